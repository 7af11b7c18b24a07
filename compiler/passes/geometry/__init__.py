"""Supports, and the cells into which events cut them."""
