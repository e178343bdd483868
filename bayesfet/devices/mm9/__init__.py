"""Philips MOS Model 9, level 903."""
