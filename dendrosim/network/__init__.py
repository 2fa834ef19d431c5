"""Networks of cells, and the way between their objects and a model's arrays."""
