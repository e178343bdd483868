"""EPFL-EKV 2.6."""
