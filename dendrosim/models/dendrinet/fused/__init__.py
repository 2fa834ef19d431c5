"""The fused engine: numba kernels for the built-in mechanisms on the CPU."""
