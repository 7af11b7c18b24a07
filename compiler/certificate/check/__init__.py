"""Checking a distribution or a decision against the text of the model."""
