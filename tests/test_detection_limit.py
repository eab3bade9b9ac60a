"""Missing cells that are known to lie below a limit."""

import dask.array
import numpy as np
import pandas as pd
import pytest
from helpers import classical, has_a_subgroup
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.spatial.distance import pdist, squareform
from scipy.stats import norm

from robpp import CellwisePCA, InputError, RobustPCA

FITS = {
    "cellwise": CellwisePCA,
    "impute": lambda k, **options: RobustPCA(k, nan_policy="impute", **options),
}
both = pytest.mark.parametrize("make", FITS.values(), ids=FITS)
NOISE = 0.3


def three_factors(rng, n, p):
    loadings = rng.standard_normal((3, p)) * [[1], [0.7], [0.5]]
    return rng.standard_normal((n, 3)) @ loadings + NOISE * rng.standard_normal((n, p))


def censored(X, limit):
    return np.where(limit > X, np.nan, X)


def error(filled, X, cells):
    return np.sqrt(np.mean((filled - X)[cells] ** 2)) / NOISE


@both
@pytest.mark.parametrize("axis", [None, 0])
@pytest.mark.parametrize("bad_rows", [0, 8])
@has_a_subgroup
def test_the_lowest_cells_are_imputed_about_as_well_as_their_noise_allows(
    make, axis, bad_rows, rng
):
    X = three_factors(rng, 80, 60)
    limit, good = np.quantile(X, 0.3, axis=axis), np.arange(80) >= bad_rows
    X[~good] += 3 * rng.standard_normal((bad_rows, 60))
    holed = censored(X, limit)
    pca, gone = make(3, detection_limit=limit).fit(holed), np.isnan(holed)
    filled = pca.impute(holed)
    assert error(filled, X, gone & good[:, None]) < 1.1
    assert error(make(3).fit(holed).impute(holed), X, gone & good[:, None]) > 1.4
    assert (filled < limit)[gone].all()
    assert_array_equal(filled[~gone], X[~gone])
    assert not pca.support_[~good].any()
    assert_allclose(pca.explained_variance_, classical(X[good])[0][:3], rtol=0.06)


def test_a_lone_column_gets_the_estimate_of_maximum_likelihood(rng):
    x = rng.normal(5, 2, 1000)
    values, below = x[x >= 5.5], (x < 5.5).sum()

    def cost(both):
        return -norm.logpdf(values, *both).sum() - below * norm.logcdf(5.5, *both)

    mean, spread = minimize(cost, [5, 2], method="Nelder-Mead").x
    options = {"nan_policy": "impute", "max_outlier_fraction": 0, "detection_limit": 5.5}
    pca = RobustPCA(**options).fit(censored(x, 5.5)[:, None])
    # Sampling errors are five times as large.
    assert_allclose([pca.center_[0], pca.explained_variance_[0] ** 0.5], [mean, spread], atol=0.02)
    limit = (5.5 - mean) / spread
    wanted = mean - spread * norm.pdf(limit) / norm.cdf(limit)
    assert_allclose(pca.impute([[np.nan]]), wanted, atol=0.03)


@both
def test_censored_rows_are_flagged_as_often_as_complete_ones(make, rng):
    X = three_factors(rng, 9000, 30)
    limit = np.quantile(X, 0.3)
    pca = make(3, detection_limit=limit).fit(censored(X[:3000], limit))
    rates = [pca.diagnose(rows).is_outlier.mean() for rows in (X[3000:], censored(X[3000:], limit))]
    assert_allclose(rates, 0.045, atol=0.012)


def test_cells_that_are_missing_by_chance_do_not_bend_the_cellwise_fit(rng):
    X = three_factors(rng, 200, 60) + 2 * (np.arange(60) < 30)
    limit, by_chance = np.quantile(X, 0.25), (rng.random(X.shape) < 0.05) & (X > 2)
    holed = np.where(by_chance, np.nan, censored(X, limit))
    pca = CellwisePCA(3, detection_limit=limit).fit(holed)
    assert error(pca.impute(holed), X, limit > X) < 1.2
    assert (pca.impute(holed)[by_chance] < limit).all()
    assert error(pca.impute(holed, outliers=True), X, by_chance) < 1.2


@both
def test_columns_that_one_group_alone_has_above_the_limit_are_its_markers(make, rng):
    is_marker = np.arange(300) // 20 == np.repeat(range(4), 3)[:, None]
    X = np.where(np.arange(300) < 80, 4 * is_marker - 1.0, 5) + NOISE * rng.normal(size=(12, 300))
    X[:, 80:] += np.repeat(rng.normal(0, 0.2, (4, 220)), 3, axis=0)
    pca = make(3, detection_limit=0).fit(censored(X, 0))
    # Nothing says how far below the limit the other groups lie.
    assert (pca.explained_variance_ > classical(np.maximum(X, 0))[0][:3]).all()
    assert (pca.components_[:, :80] ** 2).sum() > 0.8 * 3
    distances = squareform(pdist(pca.transform(censored(X, 0))))
    are_replicates = is_marker.astype(int) @ is_marker.T > 0
    assert distances[are_replicates].max() < distances[~are_replicates].min() / 2


@both
@settings(max_examples=5)
@given(seed=st.integers(0, 1000))
def test_units_origin_and_threads_do_not_matter(make, seed):
    X = censored(three_factors(np.random.default_rng(seed), 100, 20), -0.5) + 1e9 - 1e9
    plain = make(3, detection_limit=-0.5, n_jobs=1).fit(X)
    assert_array_equal(make(3, detection_limit=-0.5, n_jobs=3).fit(X).impute(X), plain.impute(X))
    assert_allclose(np.concatenate([plain.impute(row[None]) for row in X]), plain.impute(X))
    for factor, shift in (1e-100, 0), (1e100, 0), (1, 1e9):
        moved = make(3, detection_limit=-0.5 * factor + shift).fit(X * factor + shift)
        assert_allclose(moved.components_, plain.components_, atol=1e-5)


@both
@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=100)
@given(n=st.integers(3, 14), p=st.integers(1, 14), seed=st.integers(0, 10**6))
def test_any_small_table_is_imputed_below_its_limit_or_refused(make, n, p, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)).round(rng.choice([0, 9]))
    limit = rng.choice([-1e300, -50, -0.5, 0, 0.7, 50, 1e300])
    X[(rng.random((n, p)) < 0.3 * rng.random()) | (min(limit, 0.7) > X)] = np.nan
    try:
        pca = make("auto", standardize=bool(seed % 2), detection_limit=limit).fit(X)
    except InputError as error:
        if error.kind in ("too_few_rows", "empty_column", "unlinked", "exact_fit", "limit"):
            return
        raise
    assert (pca.impute(X)[np.isnan(X)] < limit).all()
    for values in pca.transform(X), pca.impute(X, outliers=True), pca.diagnose(X).p_value:
        assert not np.isnan(values).any()


@both
def test_limits_are_taken_in_any_form(make, rng):
    limits = pd.Series([-0.5, np.nan, 0, np.nan], list("abcd"))
    X = pd.DataFrame(censored(three_factors(rng, 80, 4), limits.to_numpy()), columns=list("abcd"))
    wanted = make(2, detection_limit=limits.to_numpy()).fit(X).impute(X)
    forms = [limits, limits[::-1], limits.dropna(), {"c": 0, "a": -0.5}, [-0.5, None, 0, -np.inf]]
    for form in forms:
        assert_array_equal(make(2, detection_limit=form).fit(X).impute(X), wanted)
    pca = make(2, detection_limit=limits).fit(X.to_numpy())
    assert_allclose(pca.impute(dask.array.from_array(X.to_numpy(), (30, 4))).compute(), wanted)


@both
def test_wrong_limits_are_named(make, hbk):
    for limit, words in [
        ([1, 2], "got 2 limits for 4 columns"),
        (np.nan, "must be a finite number"),
        ({"x": 1}, "there is no column 'x'"),
        (np.ones((3, 3)), r"got the shape \(3, 3\)"),
    ]:
        with pytest.raises(InputError, match=f"invalid detection_limit: {words}"):
            make(2, detection_limit=limit).fit(hbk)
    with pytest.raises(TypeError, match="invalid detection_limit: got 'low'"):
        make(2, detection_limit="low").fit(hbk)
    with pytest.raises(InputError, match=r"detection_limit: .* set nan_policy"):
        RobustPCA(detection_limit=0).fit(hbk)
    with pytest.warns(UserWarning, match="most values lie below the detection limit in column 1;"):
        make(2, detection_limit=[0, 1000, 0, np.nan], subgroups="drop").fit(hbk)


@both
def test_a_failed_sample_with_no_value_is_an_outlier(make, rng):
    X = censored(three_factors(rng, 100, 40) + np.linspace(1, 9, 40), 0)
    X[0] = np.nan
    pca = make(3, detection_limit=0).fit(X)
    assert not pca.support_[0]
    assert pca.diagnose(X).is_outlier[0]


@both
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@has_a_subgroup
def test_a_limit_far_below_all_values_is_doubted(make, rng):
    X = three_factors(rng, 80, 60) + 10
    with pytest.warns(UserWarning, match="no value comes near the detection limit"):
        make(3, detection_limit=0).fit(censored(X, np.quantile(X, 0.3)))
