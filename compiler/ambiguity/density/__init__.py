"""Sum-of-squares densities."""
