"""Exact kernel ridge regression by sketching and preconditioning."""
