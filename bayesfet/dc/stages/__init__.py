"""Staged extraction: a chain of local fits, as in IC-CAP, that finds the start values."""
