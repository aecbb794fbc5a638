"""What a run knows: its trials, and the observations that follow from them."""
