"""Ways to answer a model: by one conic program, a sequence of them, or an eigenvalue."""
