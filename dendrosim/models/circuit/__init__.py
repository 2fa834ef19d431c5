"""Populations of either model that feed forward."""
