"""From the duals of a solved worst case back to its distribution."""
