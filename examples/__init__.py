"""Models to copy."""
