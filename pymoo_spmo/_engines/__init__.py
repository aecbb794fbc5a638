"""Engines fit Gaussian processes and compute NESPI. `base` says what each must offer."""
