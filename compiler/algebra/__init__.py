"""Building, bounding and rewriting expressions."""
