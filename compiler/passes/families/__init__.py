"""The families of extreme distributions."""
