"""Centring and scaling the random variables, and what the facts imply of them."""
