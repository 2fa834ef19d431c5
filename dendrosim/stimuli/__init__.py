"""Labelled input trials: the PCC task, arrays and data files."""
