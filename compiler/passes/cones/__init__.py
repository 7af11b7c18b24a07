"""From convex constraints to (c, A, b, K)."""
