"""Vectors, exp and log, tiles, Adam and compiling. Nothing here knows a neuron."""
