"""The workflows and their results."""
