"""Sparse tables whose columns are mostly empty, and their diagnostics by products."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import decomposition

import robpp
from robpp import PCA, RobustPCA

pytestmark = pytest.mark.filterwarnings("ignore::robpp.SubgroupWarning")

WIDTH = 20_000
COLUMNS = np.sort(np.random.default_rng(1).choice(WIDTH, 300, replace=False))


def narrow_table():
    rng = np.random.default_rng(0)
    X = rng.poisson(3 / np.arange(1, 301) ** 0.6, (400, 300)).astype(float)
    X[:30, 200] = 9999
    return X


def spread_out(X):
    cells = sparse.coo_array(X)
    return sparse.csr_array((cells.data, (cells.row, COLUMNS[cells.col])), (len(X), WIDTH))


@pytest.mark.parametrize("kind", [PCA, RobustPCA])
@pytest.mark.parametrize("weights", [None, np.arange(400) % 3], ids=["plain", "weighted"])
def test_empty_columns_change_nothing_but_the_numbers_of_the_others(kind, weights, tmp_path):
    X = spread_out(narrow_table())
    fit = kind(3).fit(X, sample_weight=weights)
    counts = np.ones(400, int) if weights is None else weights
    assert not fit.support_[:30].any()
    assert fit.support_[30:][counts[30:] > 0].mean() > 0.97
    used = np.repeat(narrow_table(), counts * fit.support_, axis=0)
    plain = decomposition.PCA(3, svd_solver="full").fit(used)
    assert_allclose(fit.components_[:, COLUMNS], plain.components_, atol=1e-7)
    assert_allclose(fit.mean_[COLUMNS], plain.mean_, atol=1e-12)
    assert np.count_nonzero(fit.components_.any(axis=0) | (fit.mean_ != 0)) <= 300
    assert fit.subgroups_[0].columns == [COLUMNS[200]]
    assert fit.subgroups_[0].shift[COLUMNS[200]] == pytest.approx(9999, abs=1)
    assert f"x{COLUMNS[200]}" in str(fit.summary())
    assert all(f"column {COLUMNS[200]}" in str(warning) for warning in fit.warnings_)
    robpp.save(fit, tmp_path / "fit.json")
    assert_array_equal(robpp.load(tmp_path / "fit.json").diagnose(X).subgroup[:30], 1)


def test_a_missing_cell_is_named_by_its_own_column():
    X = narrow_table()
    X[77, 5] = np.nan
    for call in (PCA(3).fit, RobustPCA(3).fit, PCA(3).fit(spread_out(X[78:])).diagnose):
        with pytest.raises(ValueError, match=rf"row 77.*column {COLUMNS[5]}"):
            call(spread_out(X))


@pytest.mark.parametrize("count", [1, 3, 40, None])
@pytest.mark.parametrize("kind", [PCA, RobustPCA])
def test_the_distances_of_sparse_rows_are_those_of_dense_ones(kind, count):
    X = narrow_table()[:, 150:210]
    X[:, 0], X[:, 1], X[:, 2] = 72.3, 0, X[:, 3] + X[:, 4]
    fit = kind(count).fit(X)
    X[40, 0], X[41, 1], X[42, 9], X[43] = (
        72.4,
        1,
        1e200,
        fit.inverse_transform(fit.transform(X[43:44])),
    )
    found, wanted = fit.diagnose(sparse.csr_array(X)), fit.diagnose(X)
    for name in ("score_distance", "orthogonal_distance", "iml", "imb"):
        assert_allclose(getattr(found, name), getattr(wanted, name), rtol=1e-6, atol=1e-7)
    assert_array_equal(found.kind, wanted.kind)
    assert_array_equal(found.subgroup, wanted.subgroup)
