"""The paper's model: one compartment per section, coupled one way, at steady state."""
