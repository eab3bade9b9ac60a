"""The small variances of robpp.PCA, beside a singular value decomposition in double precision."""

import numpy as np
import pytest
from helpers import subspace_angle
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import decomposition

from robpp import PCA


def graded(rng, n, p, rate, least):
    rank = min(p, 60)
    axes = np.linalg.qr(rng.standard_normal((p, rank)))[0]
    return rng.standard_normal((n, rank)) * np.maximum(rate ** np.arange(rank), least) @ axes.T


#: By the covariance, in single precision at first; by iteration on it and on the rows; and wide.
SHAPES = [(300, 60), (20_000, 60), (2000, 600), (1500, 3000), (50, 400)]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("solver", ["auto", "full"])
@pytest.mark.parametrize(("kind", "rate", "least"), [(np.float32, 0.3, 3e-6), (float, 0.07, 1e-12)])
def test_a_steep_spectrum_keeps_its_small_variances(shape, solver, kind, rate, least, rng):
    X, new = np.split(graded(rng, shape[0] + 400, shape[1], rate, least).astype(kind), [shape[0]])
    pca = PCA(10, svd_solver=solver).fit(X)
    _, singular, axes = np.linalg.svd(X - X.mean(axis=0, dtype=float), full_matrices=False)
    assert pca.support_.all()
    assert_allclose(pca.singular_values_, singular[:10], rtol=1e-4)
    assert subspace_angle(pca.components_.astype(float), axes[:10]) < 2e-3
    assert pca.diagnose(new).is_outlier.mean() < 0.12


def test_spectra_in_single_precision(outside):
    X = np.tile(outside("calibration/tecator.npz")["X"], (60, 1)).astype(np.float32)
    plain = decomposition.PCA(20, svd_solver="full").fit(X.astype(float))
    for rows in X, X[: len(X) // 60]:
        pca = PCA(20).fit(rows)
        assert_allclose(pca.explained_variance_ratio_, plain.explained_variance_ratio_, rtol=1e-4)


@pytest.mark.parametrize("shape", [(300, 20), (60_000, 20), (2000, 600), (1500, 3000)])
@pytest.mark.parametrize("kind", [np.float32, float])
def test_components_beyond_the_rank_have_no_variance(shape, kind, rng):
    X = rng.standard_normal((shape[0], 4)) @ rng.standard_normal((4, shape[1])) + 5
    pca = PCA(8, whiten=True).fit(X.astype(kind))
    assert (pca.explained_variance_[:4] > 1).all()
    assert not pca.explained_variance_[4:].any()
    assert_allclose(pca.components_ @ pca.components_.T, np.eye(8), atol=1e-6)


@pytest.mark.parametrize("shape", [(500, 30), (3000, 2000)])
def test_a_sparse_column_with_a_huge_offset(shape, rng):
    X = rng.random(shape) * (rng.random(shape) < 0.05)
    X[:, 0] = rng.integers(-2, 3, shape[0])
    plain = decomposition.PCA(1, svd_solver="arpack").fit(X)
    wanted, X[:, 0] = plain.transform(X), X[:, 0] + 1e9
    pca = PCA(1).fit(sparse.csr_array(X))
    assert pca.support_.all()
    assert_allclose(pca.explained_variance_ratio_, plain.explained_variance_ratio_, rtol=1e-9)
    assert_allclose(pca.transform(sparse.csr_array(X)), wanted, atol=1e-6)


@pytest.mark.parametrize("unit", [1e-25, 1e18, 1e30])
@pytest.mark.parametrize("n", [200, 60_000])
def test_variances_beyond_the_range_of_single_precision(unit, n, rng):
    X = (rng.standard_normal((n, 20)) * np.arange(20, 0, -1) * 10).astype(np.float32)
    rows, plain = X * np.float32(unit), PCA(3, whiten=True).fit(X)
    pca = PCA(3, whiten=True).fit(rows)
    assert_allclose(pca.explained_variance_ / unit**2, plain.explained_variance_, rtol=1e-4)
    assert pca.transform(rows).dtype == np.float32
    assert_allclose(pca.transform(rows), plain.transform(X), atol=1e-3)
    assert_allclose(pca.diagnose(rows).score_distance, plain.diagnose(X).score_distance, atol=1e-3)
    assert_allclose(pca.score(rows) + 20 * np.log(unit), plain.score(X), rtol=1e-4)
