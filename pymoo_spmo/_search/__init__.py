"""Ways to choose the next point. Each is a function of a `Step`."""
