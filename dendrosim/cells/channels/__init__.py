"""Ion channels: how one is defined, and the formulas that the engines read from it."""
