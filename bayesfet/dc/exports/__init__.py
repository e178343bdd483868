"""The files that carry a DC estimate into a circuit simulator."""
