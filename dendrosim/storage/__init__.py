"""The files that hold networks and results."""
