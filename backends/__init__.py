"""Solvers and file formats for conic programs."""
