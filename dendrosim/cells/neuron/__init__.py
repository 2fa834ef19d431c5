"""The bridge to NEURON: a cable cell as NEURON objects or files, and back."""
