"""The stopping rule, the loss, rewiring rules and allowed sites. Nothing here knows a model."""
