"""Helpers that every stage uses. They know nothing of cells."""
