"""YAML protocols: their schema, loading, and the conditions they describe."""
