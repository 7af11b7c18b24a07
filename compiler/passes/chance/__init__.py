"""Chance constraints and value-at-risk."""
