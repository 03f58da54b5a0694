"""Kernel ridge regression: sketched, exact and tuned."""
