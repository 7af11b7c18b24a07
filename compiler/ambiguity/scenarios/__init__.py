"""Finite supports, with divergences and other facts about their probabilities."""
