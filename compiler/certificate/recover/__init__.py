"""Recovering a worst-case distribution from the duals."""
