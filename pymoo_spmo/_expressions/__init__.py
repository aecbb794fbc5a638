"""The one language of formulas and rules. An expression is parsed, and never run as code."""
