"""Small-signal circuits from S-parameters."""
