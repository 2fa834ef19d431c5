"""The cable in time: backward Euler in NEURON's order, and its adjoint."""
