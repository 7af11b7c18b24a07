"""Lagrangian duality for worst-case expectations."""
