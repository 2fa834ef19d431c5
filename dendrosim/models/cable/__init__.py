"""The cable model: segments coupled both ways, with the physics and the units of NEURON."""
