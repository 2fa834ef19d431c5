"""Morphology files, read into lists of branches."""
