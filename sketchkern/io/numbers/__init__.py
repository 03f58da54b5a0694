"""Decimal text to floats, and back."""
