"""Distributions that are symmetric about a point."""
