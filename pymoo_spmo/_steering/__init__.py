"""What the user wants, as learnt from choices between designs: the belief, and what to ask next."""
