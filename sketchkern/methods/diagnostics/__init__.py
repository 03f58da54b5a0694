"""Scores, errors against the exact kernel, comparisons and advice."""
