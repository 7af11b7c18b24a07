"""A package that extends droc without editing it."""
