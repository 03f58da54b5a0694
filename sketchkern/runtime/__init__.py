"""Compilation, threads, memory, progress and errors."""

DEFAULT_SHARE = 0.7  # of the free memory: the budget, unless one is given
