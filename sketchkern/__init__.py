"""Kernel methods for data too large for a kernel matrix."""

__version__ = "0.1.0"
