"""The sections of a DC fit's report."""
