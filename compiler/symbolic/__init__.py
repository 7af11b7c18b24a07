"""The robust counterpart in SymPy, in the names and units of the model."""
