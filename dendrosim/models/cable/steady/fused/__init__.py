"""The steady state in compiled kernels, with samples across the vector lanes."""
