"""From observations to a posterior: start values, a pilot fit, then one of three joint fits."""
