"""Priors, error models and the lot, wafer and die hierarchy: the PyMC model."""
