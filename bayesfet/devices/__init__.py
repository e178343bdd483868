"""Device models: their parameters, each declared once, and their equations in PyTensor."""
