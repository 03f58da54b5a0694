"""The same seed and thread count give the same bits, wherever the arrays lie in memory."""

import numpy as np
import pytest
from scipy import sparse

import sketchkern as sk
from sketchkern.linalg import skinny

RANDOM = np.random.default_rng(0)
X = RANDOM.standard_normal((203, 21)) * (RANDOM.random((203, 21)) < 0.5) / 3
Y = np.sin(X[:, 0]) + X[:, 1]


@pytest.mark.numerical
@pytest.mark.parametrize("sides", [skinny.LEFT, skinny.RIGHT, skinny.LEFT + skinny.RIGHT])
def test_skinny_products_wherever_their_arrays_lie(sides):
    m, n = 7, 203
    left, right = int(sides != skinny.RIGHT), int(sides != skinny.LEFT)
    shapes = [(m, n), (left, m), (right, n), (left, n), (right, m)]
    contents = [RANDOM.standard_normal(shape) for shape in shapes]
    results = set()
    for seed in range(40):
        memory, arrays, start = np.empty(20_000), {}, 0
        for k in np.random.default_rng(seed).permutation(5):
            arrays[k] = np.ndarray(shapes[k], float, memory, 8 * start)
            arrays[k][...] = contents[k]
            start += contents[k].size + 2000 * (seed % 2)
        skinny.add_products(arrays[0], n, sides, *(arrays[k] for k in range(1, 5)))
        results.add(arrays[3].tobytes() + arrays[4].tobytes())
    assert len(results) == 1


def sketched(features, kernel):
    return sk.KernelRidge(solver="sketch", features=features, kernel=kernel, n_components=37)


ESTIMATORS = {
    "direct": sk.KernelRidge(solver="direct"),
    "cg": sk.KernelRidge(solver="cg", n_components=37),
    "laplacian": sk.KernelRidge(solver="cg", kernel="laplacian"),
    "fourier": sketched("fourier", "rbf"),
    "relu": sketched("relu", "arccos"),
    "tensorsketch": sketched("tensorsketch", "poly"),
    "tensortree": sketched("tensortree", "poly"),
    "rownorm": sketched("rownorm", "rbf"),
    "adaptive": sketched("adaptive", "poly"),
    "rpcholesky": sketched("rpcholesky", "rbf"),
    "tuned": sk.KernelRidgeCV(),
    "k-space": sk.KSpacePCA(n_components=3),
    "streaming": sk.StreamingKernelPCA(n_components=3),
    "distributed": sk.DistributedKernelPCA(n_components=3),
}


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array], ids=["dense", "sparse"])
@pytest.mark.parametrize("name", ESTIMATORS)
def test_repeated_fits(name, form):
    estimator, results, litter = ESTIMATORS[name].set_params(random_state=0), set(), []
    for sizes in np.random.default_rng(1).integers(1, 600, (8, 30)):
        litter += [np.empty(size) for size in sizes][::2]  # so that each fit gets other addresses
        rows = form(X.copy())
        estimator.fit(rows, Y)
        apply = estimator.predict if hasattr(estimator, "predict") else estimator.transform
        results.add(apply(rows).tobytes())
    assert len(results) == 1
