"""A compiler for distributionally robust optimization."""
