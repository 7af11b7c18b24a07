"""Unimodal and monotone distributions."""
