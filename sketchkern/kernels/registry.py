"""Every kernel by name, with the place of its class. Reading this imports none of them."""

KERNELS = {
    "rbf": "sketchkern.kernels.stationary.Gaussian",
    "poly": "sketchkern.kernels.dot.Polynomial",
    "linear": "sketchkern.kernels.dot.LinearKernel",
    "laplacian": "sketchkern.kernels.stationary.Laplacian",
    "arccos": "sketchkern.kernels.dot.ArcCosine",
    "inverse-poly": "sketchkern.kernels.dot.InversePolynomial",
    "matern": "sketchkern.kernels.stationary.Matern",
    "cosine": "sketchkern.kernels.mapped.Cosine",
    "chi2": "sketchkern.kernels.stationary.ChiSquared",
    "sigmoid": "sketchkern.kernels.dot.Sigmoid",
}
ALIASES = {"gaussian": "rbf", "polynomial": "poly"}

# The defaults of the parameters that several layers show.
COEF0, NU, POLY_DEGREE, ARCCOS_DEGREE = 1.0, 1.5, 3, 1
