"""A problem in its user's own terms, and the external program that may evaluate it."""
