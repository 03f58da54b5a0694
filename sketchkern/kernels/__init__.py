"""Kernel definitions, tiles of K, and K as an operator."""
