"""From for-all constraints to convex ones."""
