"""The samplers against full enumerations of small feature spaces."""

import numpy as np
import pytest

from sketchkern.features.sampled import columns, leverage
from sketchkern.features.sampled.distinct import Sample, draw_distinct
from sketchkern.features.sampled.lifting import Lifting
from sketchkern.features.sampled.pilot import Pilot
from sketchkern.features.sampled.rownorm import RowNormSampler
from sketchkern.features.sampled.thinning import thin_by_direction, thin_by_leverage
from sketchkern.features.sampled.walk import Walk
from sketchkern.kernels.choice import make_kernel
from tests.oracles import kernels, sampling

RIDGE = 0.3
CASES = {
    "poly": (make_kernel("poly", 0.5, 3, 2.0), 4),
    "homogeneous": (make_kernel("poly", 0.5, 4, 0.0), 3),
    "gaps": (make_kernel([0.5, 0, 1, 0.2], 0.5), 4),
    "rbf": (make_kernel("rbf", 0.1), 2),
    "inverse-poly": (make_kernel("inverse-poly", 0.03), 2),
    "bucketed": (make_kernel("poly", 0.5, 2, 1.0), 14),
}


@pytest.fixture(params=CASES)
def case(request, monkeypatch):
    kernel, width = CASES[request.param]
    if request.param == "bucketed":  # in two tiers above the columns
        monkeypatch.setattr(columns, "MOST_UNBUCKETED", 4)
        monkeypatch.setattr(columns, "FAN", 3)
    X = kernels.uneven_rows(30, width)
    lifting = Lifting(X, kernel)
    monomials, Phi = sampling.lifted(kernel, X, lifting.degree)
    np.testing.assert_allclose(Phi @ Phi.T, kernels.kernel_matrix(kernel, X), atol=1e-10)
    return lifting, monomials, Phi


def leverage_walk(lifting, Phi, seed):
    """Return a walk for B = half of Φ's columns, and (B Bᵀ + λI)^(-1/2) Φ."""
    root = sampling.inverse_root(Phi[:, ::2] @ Phi[:, ::2].T, RIDGE)
    H = np.random.default_rng(seed).standard_normal((len(Phi), leverage.WIDTH))
    sketches = leverage.Sketches(lifting, columns.Columns(lifting, 7), seed)
    return Walk(sketches.scores(root @ H)), root @ Phi


def assert_frequencies(counts, monomials, probabilities, total):
    assert set(counts) <= set(monomials)
    expected = total * probabilities
    found = np.array([counts.get(monomial, 0) for monomial in monomials])
    assert (abs(found - expected) <= 5 * np.sqrt(expected) + 3).all()


@pytest.mark.parametrize("total", [200_000, 10**10], ids=["one by one", "in bulk"])
def test_row_norm_draws_follow_the_squared_norms(case, total):
    lifting, monomials, Phi = case
    sampler, shares = RowNormSampler(lifting, 7), sampling.row_norm_shares(Phi)
    sampler.most_direct = 10**6
    np.testing.assert_allclose(sampler.probabilities(monomials)[0], shares, rtol=1e-9)
    assert_frequencies(sampler.draw(total, np.random.default_rng(1)), monomials, shares, total)


@pytest.mark.parametrize("seed", range(3))
def test_leverage_draws_have_the_reported_probabilities(case, seed):
    lifting, _, Phi = case
    walk, rng = leverage_walk(lifting, Phi, seed)[0], np.random.default_rng(seed)
    monomials = list(walk.draw(10**14, rng))
    probabilities, exact = walk.probabilities(monomials)
    assert exact.all()
    assert probabilities.sum() == pytest.approx(1, abs=1e-9)
    assert_frequencies(walk.draw(10**8, rng), monomials, probabilities, 10**8)


def leverage_ratios(case, seed):
    """Return each monomial's share of the leverage, and its probability over that share."""
    lifting, monomials, Phi = case
    walk, whitened = leverage_walk(lifting, Phi, seed)
    walk.draw(10**14, np.random.default_rng(seed))
    shares = sampling.row_norm_shares(whitened)
    seen = np.flatnonzero(shares > 1e-10)
    return shares[seen], walk.probabilities([monomials[i] for i in seen])[0] / shares[seen]


@pytest.mark.parametrize("seed", range(3))
def test_a_wide_sketch_meets_definition_3_1_for_every_monomial(case, seed, monkeypatch):
    monkeypatch.setattr(leverage, "WIDTH", 512)
    assert leverage_ratios(case, seed)[1].min() >= 1 / 4


@pytest.mark.parametrize("seed", range(3))
def test_the_default_sketch_meets_definition_3_1_where_the_leverage_is(case, seed):
    shares, ratios = leverage_ratios(case, seed)
    bucketed = case[0].X.shape[1] > columns.MOST_UNBUCKETED
    assert shares[ratios < 1 / 4].sum() < (0.05 if bucketed else 1e-5)
    assert shares @ abs(np.log(ratios)) < 0.5


def test_one_order_gives_an_unbiased_inverse_probability():
    X, kernel = kernels.uneven_rows(30, 3), make_kernel("poly", 0.5, 4, 0.0)
    lifting, (monomials, Phi) = Lifting(X, kernel), sampling.lifted(kernel, X, 4)
    walk, rng = leverage_walk(lifting, Phi, 0)[0], np.random.default_rng(0)
    walk.draw(10**9, rng)
    truth, ratios = walk.probabilities(monomials)[0], []
    for _ in range(150):
        again = Walk(walk.scores)
        again.most_prefixes = 0
        again.draw(10**9, rng)
        ratios.append(truth / again.probabilities(monomials)[0])
    assert np.std(ratios) > 0.05
    error = abs(np.mean(ratios, axis=0) - 1)
    assert (error <= 4.5 * np.std(ratios, axis=0) / np.sqrt(len(ratios)) + 1e-9).all()


class Table:
    """A sampler with listed probabilities."""

    def __init__(self, shares, exact=True):
        self.shares, self.exact = np.array(shares), exact

    def draw(self, count, rng):
        return {(i,): n for i, n in enumerate(rng.multinomial(count, self.shares)) if n}

    def probabilities(self, monomials):
        return self.shares[[i for (i,) in monomials]], np.full(len(monomials), self.exact)


@pytest.mark.parametrize(("exact", "certain"), [(True, []), (False, []), (True, [(3,)])])
def test_inclusion_weights_average_to_one(exact, certain):
    table, rng = Table([0.6, 0.2, 0.1, 0.05, 0.03, 0.02], exact), np.random.default_rng(0)
    weights = np.zeros((4000, 6))
    for row in weights:
        sample = draw_distinct(table, 4, rng, certain)
        row[[i for (i,) in sample.monomials]] = sample.weights
    assert ((weights > 0).sum(axis=1) == 4).all()
    assert (abs(weights.mean(axis=0) - 1) <= 4 * weights.std(axis=0) / np.sqrt(4000)).all()


def test_a_small_space_is_exhausted_however_uneven():
    sample = draw_distinct(Table([1e-11, 1e-5, 1 - 1e-5 - 1e-11]), 9, np.random.default_rng(0))
    assert sample.exhausted
    np.testing.assert_allclose(sample.weights, [1, 1, 1])


def test_thinning_is_unbiased_and_keeps_what_cannot_be_replaced():
    rng = np.random.default_rng(0)
    B = np.column_stack([30 * np.eye(5)[0], rng.normal(0, 1, (5, 7)) * np.arange(5)[:, None]])
    pool, weights = Sample([(i,) for i in range(8)], np.full(8, 2.0), False), np.zeros((600, 8))
    for row in weights:
        sample = thin_by_leverage(pool, B.T @ B, 6, 5.0, rng)
        row[[i for (i,) in sample.monomials]] = sample.weights / 2
    assert ((weights > 0).sum(axis=1) == 6).all()
    assert (weights[:, 0] == 1).all()
    assert (abs(weights.mean(axis=0) - 1) <= 4 * weights.std(axis=0) / np.sqrt(600)).all()


def test_thinning_by_direction_is_unbiased_and_even():
    rng, weights = np.random.default_rng(0), np.zeros((1000, 9))
    monomials = [(), *((column,) * power for power in range(1, 5) for column in (0, 1))]
    scores = np.array([99, 1, 4, 2, 3, 3, 2, 4, 1.0])
    for row in weights:
        sample = thin_by_direction(Sample(monomials, np.ones(9), False), scores, 5, rng)
        row[[monomials.index(monomial) for monomial in sample.monomials]] = sample.weights
    assert (weights[:, 0] == 1).all()
    assert ((weights[:, 1::2] > 0).sum(axis=1) == 2).all()
    assert (abs(weights.mean(axis=0) - 1) <= 4 * weights.std(axis=0) / np.sqrt(1000)).all()


def test_the_pilot_applies_the_inverse_root(case):
    lifting, monomials, Phi = case
    H = np.random.default_rng(0).standard_normal((len(Phi), 3))
    pilot = Pilot(lifting, Sample(monomials[:8], np.full(8, 3.0), False), H)
    wanted = RIDGE**0.5 * sampling.inverse_root(3 * Phi[:, :8] @ Phi[:, :8].T, RIDGE) @ H
    np.testing.assert_allclose(pilot.whiten(RIDGE / lifting.trace), wanted, atol=1e-9)


@pytest.mark.parametrize("n_buckets", [10, 300, 5000])
def test_a_bucket_is_one_column_or_a_small_share_of_the_data(n_buckets):
    X = sampling.word_counts(200, 3000, 0)
    index = columns.Columns(Lifting(X, CASES["poly"][0]), n_buckets)
    buckets = index.edges[-2]
    several = np.diff(buckets) > 1
    assert np.diff(index.by_column[0][buckets])[several].max(initial=0) < 2 * X.nnz / n_buckets
    assert all(np.diff(firsts).max() <= columns.FAN for firsts in index.firsts[:-1])
