"""What the models say about the recommended design. `explain` and `plots` show it."""
