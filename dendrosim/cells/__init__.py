"""The objects that a script builds: sections, synapses, mechanisms, cells and networks."""
