"""The journal: the file that records every event of a run, and the problem that it is of."""
