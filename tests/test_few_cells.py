"""Tables with few rows, and columns with few values or none."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import classical, subspace_angle
from numpy.testing import assert_allclose, assert_array_equal

from robpp import CellwisePCA, InputError, RobustPCA, SparseRobustPCA

FITS = {
    "cellwise": CellwisePCA,
    "impute": lambda k, **options: RobustPCA(k, nan_policy="impute", **options),
}
ALL = FITS | {"sparse": lambda k, **options: SparseRobustPCA(k, nan_policy="impute", **options)}


def two_factors(rng, n, p, noise=0.7):
    loadings = rng.standard_normal((2, p)) * [[1], [0.4]]
    return rng.standard_normal((n, 2)) @ loadings + noise * rng.standard_normal((n, p))


@pytest.mark.parametrize("n", [8, 12, 24])
@pytest.mark.parametrize("kind", ["noise", "factors", "units", "standardised"])
def test_few_rows_have_few_cells_flagged_and_no_warning(n, kind, rng):
    X = two_factors(rng, n + 200, 500) if kind == "factors" else rng.normal(size=(n + 200, 500))
    X *= rng.lognormal(0, 1, 500) if kind == "units" else 1
    pca = CellwisePCA(2, standardize=kind == "standardised").fit(X[:n])
    assert pca.diagnose(X[:n]).cell_is_outlier.mean() < 0.004
    assert pca.diagnose(X[n:]).cell_is_outlier.mean() < 0.012


def test_borrowed_noise_finds_spikes_that_a_column_alone_would_hide(rng):
    X, spikes = rng.standard_normal((8, 500)), rng.random((8, 500)) < 0.03
    X[:, 0] *= 100
    X[:, 1] /= 100
    spikes[:, :2], spikes[3, 1] = False, True
    X += 6 * spikes * np.r_[1, 0.05, np.ones(498)]
    flagged = CellwisePCA(2).fit(X).diagnose(X).cell_is_outlier
    assert flagged[spikes].mean() > 0.85
    assert_array_equal(flagged[:, :2], spikes[:, :2])


@pytest.mark.parametrize("noise", [0, 0.1])
def test_replicates_do_not_make_their_cells_bad(noise, rng):
    X = np.repeat(two_factors(rng, 40, 200), 3, axis=0) + noise * rng.standard_normal((120, 200))
    assert CellwisePCA(2).fit(X).diagnose(X).cell_is_outlier.mean() < 0.005


@pytest.mark.filterwarnings("ignore:there are too few values")
@pytest.mark.parametrize("make", FITS.values(), ids=FITS)
@pytest.mark.parametrize("seen", [1, 2, 3, 6, 9])
def test_columns_of_few_values_leave_the_shares_alone(make, seen, rng):
    X = two_factors(rng, 24, 1300)
    variances = classical(X)[0]
    X[:, :300][rng.random((24, 300)).argsort(axis=0) >= seen] = np.nan
    shares = make(2).fit(X).explained_variance_ratio_
    assert_allclose(shares, variances[:2] / variances.sum(), atol=0.035)


@pytest.mark.parametrize("make", ALL.values(), ids=ALL)
@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("seen", [0, 1, 2, 5])
def test_a_rare_column_is_named_and_has_no_say(make, standardize, seen, rng):
    X = pd.DataFrame(two_factors(rng, 2300, 12, 0.3) + 50).add_prefix("c")
    fitted, new = X[:300].copy(), X[300:].copy()
    fitted.loc[seen:, "c4"] = np.nan
    words = "too few values" if seen else "no value"
    with pytest.warns(UserWarning, match=f"{words} in column 'c4'; .* no loading") as caught:
        pca = make(2, standardize=standardize).fit(fitted)
    assert [(w.message.kind, w.message.column) for w in caught] == [("rare_column", "c4")]
    assert not pca.components_[:, 4].any()
    without = make(2, standardize=standardize).fit(fitted.drop(columns="c4"))
    spans = [np.linalg.qr(axes.T)[0].T for axes in (pca.components_, without.components_)]
    assert subspace_angle(np.delete(spans[0], 4, 1), spans[1]) < 0.02
    found = pca.diagnose(new)
    assert 0.02 < found.is_outlier.mean() < 0.09
    assert not found.cell_residuals[:, 4].any()
    assert not pca.contributions(new)["c4"].any()
    for other in new.assign(c4=1e6), new.assign(c4=np.nan):
        assert_array_equal(pca.diagnose(other).p_value, found.p_value)
        assert_array_equal(pca.transform(other), pca.transform(new))
    assert_array_equal(pca.impute(new, outliers=True)["c4"], new["c4"])
    assert np.isfinite(pca.impute(fitted)).all(axis=None)


@pytest.mark.parametrize("make", ALL.values(), ids=ALL)
def test_rare_columns_are_used_if_the_components_need_them(make, rng):
    X = two_factors(rng, 100, 3)
    X[4:, 0] = np.nan
    assert make(3).fit(X).components_[:, 0].any()


@pytest.mark.parametrize("make", ALL.values(), ids=ALL)
def test_rows_with_rare_columns_alone_are_empty_and_an_empty_table_is_refused(make, rng):
    X = two_factors(rng, 50, 6)
    X[1:, 0] = X[0, 1:] = np.nan
    X[1, 0] = 1
    with warnings.catch_warnings(action="ignore"):
        assert "1 empty" in str(make(2).fit(X).summary())
    with pytest.raises(InputError, match="are empty") as caught:
        make(2).fit(np.full((9, 3), np.nan))
    assert caught.value.kind == "empty_column"


@pytest.mark.parametrize("make", FITS.values(), ids=FITS)
def test_a_factor_of_few_columns_is_found_in_wide_rows(make, rng):
    X = 0.5 * rng.standard_normal((60, 300))
    X[:, :10] += 1.2 * rng.standard_normal((60, 1))
    pca, (variances, axes) = (
        make(1).fit(np.where(rng.random(X.shape) < 0.5, np.nan, X)),
        classical(X),
    )
    assert_allclose(pca.explained_variance_, variances[:1], rtol=0.2)
    assert np.degrees(subspace_angle(pca.components_, axes[:1])) < 25


@pytest.mark.filterwarnings("ignore:there are too few values")
@pytest.mark.parametrize("make", FITS.values(), ids=FITS)
def test_columns_seen_three_times_in_few_rows_raise_no_false_alarms(make, rng):
    X = two_factors(rng, 524, 100, 0.3)
    X[3:24, :5] = np.nan
    assert make(2, standardize=True).fit(X[:24]).diagnose(X[24:]).is_outlier.mean() < 0.15


@pytest.mark.filterwarnings("ignore:there is no value")
def test_empty_columns_leave_all_sparse_components_dense(rng):
    X = two_factors(rng, 200, 10)
    pca = SparseRobustPCA(None, nan_policy="impute").fit(np.c_[np.full((200, 2), np.nan), X])
    assert_allclose(pca.explained_variance_, classical(X[pca.support_])[0], rtol=0.02)
