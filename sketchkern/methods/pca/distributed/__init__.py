"""Communication-efficient distributed kernel PCA, and k-means on its components."""
