"""Labelled input trials, as rates or as spikes: generated tasks, arrays and data files."""
