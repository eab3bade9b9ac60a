"""A table's shape and container choose an algorithm, and change no verdict on a plain case.

Each pair of shapes lies on the two sides of one switch.
"""

import numpy as np
import pytest
from helpers import has_a_subgroup, subspace_angle
from scipy import sparse

from robpp import PCA, RobustPCA

SWITCHES = {
    "the search compresses": [(600, 20), (600, 21)],
    "axes are iterated for": [(1000, 95), (1000, 96)],
    "the core is found on a sketch": [(768, 30), (769, 30)],
    "the search samples": [(8192, 30), (8193, 30)],
    "the search samples many columns": [(8192, 120), (8193, 120)],
    "the core supports all axes": [(310, 40), (360, 40)],
    "limits come from held-out rows": [(400, 40), (430, 40)],
    "the rows are reduced to their span": [(81, 80), (80, 80), (79, 80)],
    "nearly square rows are not reduced": [(200, 300), (200, 301)],
    "the bulk is sampled": [(2048, 30), (2049, 30)],
    "limits come from theory": [(4096, 256), (4097, 256)],
    "a covariance is iterated on": [(1000, 512), (1000, 513)],
    "a wide table is iterated on": [(512, 8192), (513, 8192)],
}
SHAPES = [
    pytest.param(shape, id=f"{name}: {shape}")
    for name, shapes in SWITCHES.items()
    for shape in shapes
]


def factor_rows(shape):
    """Rows to fit and new ones, of three factors. The last column has small units."""
    (n, p), rng = shape, np.random.default_rng(0)
    scores = rng.normal(size=(n + 1000, 3)) * [3, 2.5, 2]
    rows = scores @ rng.normal(size=(3, p)) + rng.normal(size=(n + 1000, p))
    rows[:, -1] = 0.01 * rng.normal(size=n + 1000)
    return rows[:n], rows[n:]


def assert_is_the_fit_of_the_good_rows(fit, X, n_bad):
    assert not fit.support_[:n_bad].any()
    assert fit.support_[n_bad:].mean() >= 0.98
    used = X[fit.support_] - X[fit.support_].mean(axis=0)
    # The residual of each axis, as a full decomposition of a wide table is slow.
    image = fit.components_ @ used.T @ used / (len(used) - 1)
    assert subspace_angle(fit.components_, np.linalg.qr(image.T)[0].T) < 1e-4
    np.testing.assert_allclose(np.linalg.norm(image, axis=1), fit.explained_variance_, rtol=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("estimator", [PCA, RobustPCA])
def test_junk_goes_and_the_rate_holds_on_both_sides(estimator, shape):
    X, new = factor_rows(shape)
    n_bad = len(X) // 25
    X[:n_bad] *= 100
    fit = estimator(3).fit(X)
    assert_is_the_fit_of_the_good_rows(fit, X, n_bad)
    assert 0.015 < fit.diagnose(new).is_outlier.mean() < 0.1


@pytest.mark.parametrize("shape", SHAPES)
def test_an_error_in_a_column_of_small_units_goes_on_both_sides(shape):
    X, _ = factor_rows(shape)
    n_bad = len(X) // 25
    X[:n_bad, -1] += 1
    assert_is_the_fit_of_the_good_rows(RobustPCA(3).fit(X), X, n_bad)


@pytest.mark.parametrize("width", [95, 96])
def test_a_code_in_a_dummy_among_large_units_goes(width, rng):
    X = 1000 * rng.normal(size=(1000, width))
    X[:, 0] = rng.random(1000) < 0.3
    X[:10, 0] = 999
    assert np.flatnonzero(~RobustPCA(2).fit(X).support_).tolist() == list(range(10))


def test_far_cells_that_most_rows_have_leave_no_row_out(rng, outside):
    long_tails = rng.standard_t(3, (100, 2000)) * rng.uniform(0.1, 3, 2000)
    assert RobustPCA(2).fit(long_tails).n_support_ >= 96
    # Nearly every frame has a car in it.
    assert RobustPCA(2).fit(outside("highway.npz")["X"]).support_.all()


def test_a_handful_of_normal_rows_has_no_far_cell(rng):
    assert all(RobustPCA(1).fit(rng.normal(size=(5, 3))).support_.all() for _ in range(100))


def mostly_zeros(shape, are_counts):
    """About ten cells in each row."""
    rng = np.random.default_rng(0)
    values = 1 + rng.poisson(0.7, shape) if are_counts else rng.normal(size=shape)
    return np.where(rng.random(shape) < 10 / shape[1], values, 0.0)


@pytest.mark.parametrize("are_counts", [False, True])
@pytest.mark.parametrize("fault", ["shift", "code"])
@pytest.mark.parametrize(
    ("shape", "container"),
    [
        ((2000, 100), np.asarray),
        # The last table that is made dense whole, and the first that is not.
        ((20971, 200), sparse.csr_array),
        ((20972, 200), sparse.csr_array),
        # The last whose sample is made dense, and the first that is searched in its scores.
        ((8200, 512), sparse.csr_array),
        ((8200, 513), sparse.csr_array),
    ],
)
@has_a_subgroup
def test_a_table_of_mostly_zeros_loses_its_planted_rows_alone(shape, container, fault, are_counts):
    X, n_bad = mostly_zeros(shape, are_counts), shape[0] // 10
    if fault == "shift":
        X[:n_bad, :10] += 0.6 * np.median(np.linalg.norm(X, axis=1))
        X[:n_bad, :10] += np.random.default_rng(1).normal(0, 0.1, (n_bad, 10))
    else:
        X[:n_bad, 3] = 999
    support = RobustPCA(5).fit(container(X)).support_
    assert not support[:n_bad].any()
    assert support[n_bad:].mean() > 0.985


def test_a_search_in_scores_sees_the_rows_that_are_far_outside_its_axes(rng):
    X = mostly_zeros((8200, 2000), are_counts=False)
    X[:100] = np.where(rng.random((100, 2000)) < 0.1, rng.normal(size=(100, 2000)), 0)
    support = RobustPCA(4).fit(sparse.csr_array(X)).support_
    assert not support[:100].any()
    assert support[100:].mean() > 0.99


@pytest.mark.parametrize("shape", [(500, 20), (2000, 60), (22_000, 200), (8200, 513)])
@pytest.mark.parametrize("sizes", [(0, 1), (0.8, 1.2)])
def test_the_rows_that_fill_one_column_of_a_sparse_table_are_no_subgroup(shape, sizes, rng):
    is_filled = rng.random(shape) < 0.4 / np.arange(1, shape[1] + 1) ** 0.6
    X = sparse.csr_array(is_filled * rng.uniform(*sizes, shape))
    assert RobustPCA(3).fit(X).support_.mean() > 0.98


@pytest.mark.parametrize("seed", range(4))
def test_the_long_tail_of_sparse_counts_stays(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.lognormal(2, 2, (200, 1))
    X = np.round(sizes * rng.lognormal(0, 1.5, (200, 50)))
    X *= rng.random(X.shape) < 0.5 * sizes / (sizes + 15)
    X[:, 0] += np.arange(200) % 3
    assert RobustPCA(2).fit(X).support_.mean() > 0.9
