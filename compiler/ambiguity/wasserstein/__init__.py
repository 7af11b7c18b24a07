"""Wasserstein balls around samples."""
