"""SPICE model parameters from transistor measurements, with error bars."""
