"""Hashing and linear sketches."""
