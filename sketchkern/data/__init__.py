"""Rows in memory: validation, blocks, labels and scaling."""
