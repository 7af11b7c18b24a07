"""Worst-case distributions, and checking a result against its source."""
