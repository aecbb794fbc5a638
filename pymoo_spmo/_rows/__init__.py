"""The one way in for results: each source makes rows, and `admit` decides what they are."""
