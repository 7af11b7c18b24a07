"""Properties of an ambiguity set: emptiness, null sets, Slater's condition."""
