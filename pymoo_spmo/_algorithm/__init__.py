"""The optimiser as a pymoo algorithm."""
