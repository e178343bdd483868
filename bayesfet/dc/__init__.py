"""The DC workflow: from measured sweeps to a posterior over the parameters of a card."""
