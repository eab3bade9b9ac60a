"""SciPy's sparse tables in PCA and RobustPCA."""

import numpy as np
import pytest
from helpers import subspace_angle
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import decomposition

from robpp import PCA, InputError, RobustPCA

pytestmark = pytest.mark.filterwarnings("ignore::robpp.ExactFitWarning")
both = pytest.mark.parametrize("kind", [PCA, RobustPCA])


def counts(rng, n, p, filled=0.03):
    """Of cells of four types, with unequal depths."""
    rates = rng.gamma(0.5, 1, (4, p)) * rng.gamma(1, 1, p)
    rates *= filled / rates.mean(axis=1, keepdims=True)
    mixtures = rng.dirichlet(np.ones(4), n) * rng.lognormal(0, 0.2, (n, 1))
    return np.log1p(rng.poisson(mixtures @ rates))


@both
@pytest.mark.parametrize("shape", [(300, 40, 0.5), (600, 700), (9000, 100, 0.3)])
@pytest.mark.parametrize("container", [sparse.csr_array, sparse.csc_matrix])
def test_the_result_is_that_of_the_dense_table(kind, shape, container, rng):
    X = counts(rng, *shape)
    pca, dense = kind(3).fit(container(X)), kind(3).fit(X)
    assert_array_equal(pca.support_, dense.support_)
    assert pca.support_.mean() > 0.95
    assert_allclose(pca.components_, dense.components_, atol=1e-7)
    assert_allclose(pca.transform(container(X)), pca.transform(X), atol=1e-10)
    found, wanted = pca.diagnose(container(X)), pca.diagnose(X)
    assert_allclose(found.p_value, wanted.p_value, atol=1e-10)
    assert_array_equal(found.subgroup, wanted.subgroup)
    assert found.to_frame(causes=1)["cause_1"].equals(wanted.to_frame(causes=1)["cause_1"])


@both
@pytest.mark.parametrize("shape", [(3000, 2000), (800, 6000), (20_000, 300, 0.1)])
def test_a_large_table_loses_its_junk_and_keeps_its_other_rows(kind, shape, rng):
    X = counts(rng, *shape)
    X[:30] *= rng.uniform(5, 30, X[:30].shape)
    pca = kind(3).fit(sparse.csr_array(X))
    assert not pca.support_[:30].any()
    assert pca.support_[30:].mean() > 0.99
    plain = decomposition.PCA(3, svd_solver="arpack").fit(sparse.csr_array(X[pca.support_]))
    assert subspace_angle(pca.components_, plain.components_) < 1e-6
    assert_allclose(pca.explained_variance_ratio_, plain.explained_variance_ratio_)
    assert_allclose(pca.mean_, plain.mean_, atol=1e-12)
    alike = PCA(3, subgroups=pca.subgroups)
    assert_array_equal(alike.fit(X).support_, pca.support_)


@both
def test_a_table_too_large_to_be_dense_is_fitted(kind, rng):
    n = p = 200_000
    rows, columns = np.arange(8 * n) // 8, (p * rng.random(8 * n) ** 6).astype(int)
    X = sparse.coo_array((rng.uniform(0.5, 1, 8 * n), (rows, columns)), (n, p))
    pca = kind(2).fit(X)
    assert pca.support_.mean() > 0.9
    assert_allclose(pca.transform(X)[pca.support_].var(axis=0, ddof=1), pca.explained_variance_)


@both
def test_cells_that_are_stored_twice_add_up_and_stay_as_given(kind, rng):
    values, columns = rng.random(400), rng.integers(0, 6, 400)
    X = sparse.csr_array((values.copy(), columns.copy(), np.arange(0, 401, 8)), (50, 6))
    assert_allclose(kind(2).fit(X).components_, kind(2).fit(X.toarray()).components_, atol=1e-12)
    assert_array_equal(X.indices, columns)
    assert_array_equal(X.data, values)


@both
def test_bad_sparse_input_is_named(kind, rng):
    X = counts(rng, 50, 6, 2)
    pca, X[7, 2] = kind(2).fit(X), np.nan
    for call in pca.fit, pca.transform, pca.diagnose:
        with pytest.raises(InputError, match="NaN at row 7, column 2"):
            call(sparse.csr_array(X))
    with pytest.raises(InputError, match=r"standardize: .* scale a large sparse table first"):
        RobustPCA(2, standardize=True).fit(sparse.eye(3000))
