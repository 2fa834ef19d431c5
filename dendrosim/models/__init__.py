"""The two models, behind the interface of `interface.py`."""
