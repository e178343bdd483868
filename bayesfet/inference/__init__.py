"""The mode, the Laplace approximation and NUTS for any PyMC model. Knows nothing of transistors."""
