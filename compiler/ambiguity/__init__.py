"""One folder for each kind of ambiguity set."""
