"""S-parameter files: Touchstone, MDIF and MDM."""
