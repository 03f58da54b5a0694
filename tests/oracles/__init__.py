"""Plain NumPy versions of what the package computes fast."""
