"""The torch engine: batched over models, on any device, with autograd."""
