"""Kernel PCA, and regression, CCA and k-means on its components."""
