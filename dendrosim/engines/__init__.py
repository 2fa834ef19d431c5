"""Training and simulation of flat networks. Engines know no YAML and no files."""
