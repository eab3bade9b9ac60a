"""Missing cells and bad cells: CellwisePCA, and RobustPCA with nan_policy="impute"."""

import pickle

import dask.array
import dask.dataframe
import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import classical, has_a_subgroup, rotation, sections, subspace_angle
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils import get_tags

import robpp
from robpp import (
    CellwisePCA,
    ExactFitWarning,
    InputError,
    MajorityWarning,
    OutlierDetector,
    RobustPCA,
)

FITS = {
    "cellwise": CellwisePCA,
    "impute": lambda k=None, **options: RobustPCA(k, nan_policy="impute", **options),
}
both = pytest.mark.parametrize("make", FITS.values(), ids=FITS)


def factors(rng, n, p, k=2, noise=0.3):
    """Rows of rank k plus noise, and their axes. The first n rows do not depend on the later."""
    axes = rotation(rng, p)[:k]
    loadings = axes * np.linspace(2, 1, k)[:, None] * np.sqrt(p / k / 2)
    draws = rng.standard_normal((n, k + p))
    return draws[:, :k] @ loadings + noise * draws[:, k:], axes


def hidden(rng, X, share=0.2):
    return np.where(rng.random(X.shape) < share, np.nan, X)


def normal_em(X, steps=200):
    """The maximum-likelihood mean and covariance of incomplete normal rows, row by row."""
    mean, covariance = np.nanmean(X, 0), np.diag(np.nanvar(X, 0))
    patterns, kinds = np.unique(np.isnan(X), axis=0, return_inverse=True)
    for _ in range(steps):
        filled, lost = X.copy(), np.zeros_like(covariance)
        for kind, gone in enumerate(patterns):
            rows, seen = kinds.ravel() == kind, ~gone
            slopes = np.linalg.solve(covariance[seen][:, seen], covariance[seen][:, gone])
            filled[np.ix_(rows, gone)] = mean[gone] + (X[rows][:, seen] - mean[seen]) @ slopes
            left = covariance[gone][:, gone] - covariance[gone][:, seen] @ slopes
            lost[np.ix_(gone, gone)] += rows.sum() * left
        mean, covariance = filled.mean(0), np.cov(filled.T, bias=True) + lost / len(X)
    return mean, covariance


def implied(model):
    cells = sections(model)["cells"]
    loadings = cells["loadings"] * cells["noise"][:, None]
    return cells["center"], loadings @ loadings.T + np.diag(cells["noise"] ** 2)


def conditional(model, row, target, given):
    center, covariance = implied(model)
    slopes = np.linalg.solve(covariance[given][:, given], covariance[given, target])
    variance = covariance[target, target] - covariance[target, given] @ slopes
    return center[target] + (row - center)[given] @ slopes, np.sqrt(variance)


@both
def test_the_fit_is_that_of_maximum_likelihood(make, rng):
    X = hidden(rng, factors(rng, 3000, 6)[0] + 5, 0.3)
    pca = make(None).fit(X)
    mean, covariance = normal_em(X[pca.support_])
    # Sampling errors are ten times as large.
    assert_allclose(pca.center_, mean, atol=0.004)
    assert_allclose(pca.get_covariance(), covariance, atol=0.008)
    assert pca.n_support_ > 2980


def test_residuals_and_imputed_values_are_those_of_the_definition(rng):
    X = hidden(rng, factors(rng, 300, 12, 3)[0])
    X[::3, 4] += 6
    pca = CellwisePCA().fit(X)
    found, filled = pca.diagnose(X), pca.impute(X, outliers=True)
    assert found.cell_is_outlier[::3, 4][~np.isnan(X[::3, 4])].all()
    checked = 0
    for row, residuals, flags, new in zip(
        X, found.cell_residuals, found.cell_is_outlier, filled, strict=True
    ):
        kept = ~np.isnan(row) & ~flags
        # The limit is higher in a row of large residuals.
        if np.nanmedian(np.abs(residuals)) > 1 or (residuals[kept] ** 2).mean() > 2:
            continue
        checked += 1
        for j in range(12):
            mean, spread = conditional(pca, row, j, kept & (np.arange(12) != j))
            assert_allclose(residuals[j], (row[j] - mean) / spread, atol=1e-8)
            assert_allclose(new[j], row[j] if kept[j] else mean, atol=0 if kept[j] else 1e-9)
    assert checked > 200


@both
@pytest.mark.parametrize("k", [0, 2])
def test_variances_are_consistent(make, k, rng):
    X = factors(rng, 40_000, 8)[0] if k else rng.standard_normal((40_000, 8)) * np.arange(1, 9)
    pca = make(None).fit(hidden(rng, X))
    assert_allclose(pca.explained_variance_, classical(X)[0], rtol=0.02)
    assert_allclose(np.mean(pca.explained_variance_ / classical(X)[0]), 1, atol=0.006)


def test_variances_are_consistent_among_many_bad_cells(rng):
    X = rng.standard_normal((30_000, 10)) * np.arange(1, 11)
    pca = CellwisePCA(None).fit(np.where(rng.random(X.shape) < 0.15, 200, X))
    assert_allclose(np.mean(pca.explained_variance_ / classical(X)[0]), 1, atol=0.008)


@both
def test_wide_rows_keep_their_variances_and_shares(make, rng):
    X = factors(rng, 60, 400, 3, noise=1)[0]
    pca, plain = make(3).fit(hidden(rng, X, 0.3)), RobustPCA(3).fit(X)
    assert_allclose(pca.explained_variance_, plain.explained_variance_, rtol=0.06)
    assert_allclose(pca.explained_variance_ratio_, plain.explained_variance_ratio_, rtol=0.06)
    assert_allclose(make(None).fit(hidden(rng, X)).explained_variance_ratio_.sum(), 1)


@pytest.mark.parametrize(("n", "p", "k"), [(200, 30, 2), (80, 300, 4), (12_000, 20, 3)])
@has_a_subgroup
def test_missing_cells_bad_cells_and_bad_rows_at_once(n, p, k, rng):
    X, axes = factors(rng, n, p, k)
    bad_rows = np.arange(n) < n // 10
    bad_cells = (rng.random(X.shape) < 0.1) & ~bad_rows[:, None]
    shift = rng.standard_normal(p)
    dirty = np.where(bad_cells, 5 * X.std(0), X) + 1.5 * np.outer(bad_rows, shift)
    dirty = hidden(rng, dirty)
    pca = CellwisePCA().fit(dirty)
    assert pca.n_components_ == k
    clean_error = subspace_angle(classical(X[~bad_rows])[1][:k], axes)
    assert subspace_angle(pca.components_, axes) < 1.5 * clean_error
    found, seen = pca.diagnose(dirty), ~np.isnan(dirty)
    assert pca.support_[bad_rows].mean() < 0.02
    assert found.is_outlier[bad_rows].mean() > 0.98
    assert found.is_outlier[~bad_rows].mean() < 0.1
    assert found.cell_is_outlier[bad_cells & seen].mean() > 0.98
    assert found.cell_is_outlier[~bad_cells & seen & ~bad_rows[:, None]].mean() < 0.01
    assert np.isnan(found.cell_residuals[~seen]).all()
    assert not found.cell_is_outlier[~seen].any()
    errors = (pca.impute(dirty, outliers=True) - X)[(bad_cells | ~seen) & ~bad_rows[:, None]]
    assert errors.std() < 0.36


@has_a_subgroup
def test_a_cluster_that_one_column_shows_most_is_not_repaired_into_the_fit():
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X, axes = factors(rng, 1000, 10, 3)
        shift = np.eye(10)[0] + 0.2 * rng.standard_normal(10)
        shift -= shift @ axes.T @ axes
        X[:200] += 4.7 * shift / np.linalg.norm(shift)
        X = hidden(rng, X)
        # Without that cell, a row of the cluster may be as near as any other.
        assert CellwisePCA(3).fit(X).support_[:200][~np.isnan(X[:200, 0])].mean() < 0.05


@pytest.mark.parametrize("shape", [(200, 7), (30, 90), (9000, 5)])
@has_a_subgroup
def test_imputing_changes_nothing_on_complete_rows(shape, rng):
    X = factors(rng, *shape)[0]
    X[:5] += 9
    plain, pca = RobustPCA(2).fit(X), RobustPCA(2, nan_policy="impute").fit(X)
    for name in "components_", "explained_variance_", "center_", "support_":
        assert_array_equal(getattr(pca, name), getattr(plain, name))
    assert_array_equal(pca.transform(X), plain.transform(X))
    assert_array_equal(pca.diagnose(X).p_value, plain.diagnose(X).p_value)
    mixed = np.r_[X[:20], hidden(rng, X[20:])]
    assert_allclose(pca.diagnose(mixed).p_value[:20], plain.diagnose(X).p_value[:20], atol=1e-9)
    assert np.sqrt(np.mean((pca.impute(mixed) - X)[np.isnan(mixed)] ** 2)) < 0.7


@has_a_subgroup
def test_without_repairs_a_bad_cell_makes_its_row_an_outlier(rng):
    X = hidden(rng, factors(rng, 200, 10)[0])
    X[:20, 3] = np.r_[np.full(10, 15.0), np.full(10, -1.7e308)]
    pca = RobustPCA(2, nan_policy="impute").fit(X)
    found = pca.diagnose(X)
    assert not pca.support_[:20].any()
    assert found.is_outlier[:20].all()
    assert found.cell_is_outlier[:20, 3].all()
    assert np.abs(pca.impute(X, outliers=True)[:20]).max() < 10
    X[5, 6] = np.inf
    for call in pca.transform, pca.impute, pca.fit:
        with pytest.raises(InputError, match="infinity at row 5, column 6"):
            call(X)


@both
@pytest.mark.parametrize(("p", "k", "kept"), [(20, 2, 2), (12, 4, 2), (8, 2, 8), (150, 3, 3)])
@pytest.mark.parametrize("units", [1, 1e4])
def test_incomplete_rows_are_flagged_as_often_as_complete_ones(make, p, k, kept, units, rng):
    X = factors(rng, 10_000, p, k)[0] * np.r_[units, np.linspace(1, 3, p - 1)]
    pca, new = make(kept).fit(hidden(rng, X[:2000], 0.1)), X[2000:]
    whole = pca.diagnose(new)
    for share in 0.2, 0.5:
        part = pca.diagnose(hidden(rng, new, share))
        for name in "score_distance", "orthogonal_distance":
            rates = [(getattr(d, name) > d.cutoffs[name]).mean() for d in (whole, part)]
            assert abs(rates[0] - rates[1]) < 0.012, (share, name)
        assert abs((part.p_value < 0.3).mean() - (whole.p_value < 0.3).mean()) < 0.05


@both
@has_a_subgroup
def test_rows_one_at_a_time_get_the_same_answers(make, rng):
    X = hidden(rng, factors(rng, 300, 9)[0])
    X[::7, 2] = 11
    pca = make(2).fit(X)
    calls = [
        pca.transform,
        lambda rows: pca.impute(rows, outliers=True),
        lambda rows: pca.diagnose(rows).cell_residuals,
        lambda rows: pca.diagnose(rows).p_value,
        pca.contributions,
    ]
    for call in calls:
        assert_allclose(np.concatenate([call(row[None]) for row in X]), call(X), atol=1e-9)


@both
def test_contributions_and_causes_come_from_the_cells_that_are_there(make, rng):
    X = hidden(rng, factors(rng, 300, 9)[0])
    X[:10] += 3 * rng.standard_normal((10, 9))
    pca = make(2).fit(X)
    found = pca.diagnose(X)
    for name in "score", "orthogonal":
        parts = pca.contributions(X, name)
        assert_allclose(parts.sum(1), getattr(found, f"{name}_distance") ** 2)
        assert not parts[np.isnan(X)].any()
    causes = found.to_frame(causes=1)["cause_1"].dropna()
    assert len(causes) == found.is_outlier.sum() > 9
    assert not any(np.isnan(X[row, int(name[1:])]) for row, name in causes.items())


@both
def test_correlations_and_later_variances_allow_for_missing_cells(make, rng):
    X = factors(rng, 6000, 8, noise=1)[0]
    holed = hidden(rng, X, 0.4)
    pca = make(2).fit(holed)
    assert_allclose(pca.correlations(holed), pca.correlations(X), atol=0.03)
    assert_allclose(pca.remaining_variances(holed).sum(), classical(X)[0][2:].sum(), rtol=0.02)


@both
def test_calibration_takes_incomplete_rows(make, rng):
    X = hidden(rng, factors(rng, 9000, 10)[0] * rng.lognormal(0, 0.4, (9000, 1)))
    pca = make(2).fit(X[:1000]).calibrate(X[1000:5000])
    assert_allclose((pca.diagnose(X[5000:]).p_value <= 0.05).mean(), 0.05, atol=0.012)


@both
@pytest.mark.parametrize("shape", [(150, 8), (40, 120), (9000, 6)])
@has_a_subgroup
def test_threads_layout_and_precision_do_not_change_a_bit(make, shape, rng):
    X = hidden(rng, factors(rng, *shape)[0]).astype(np.float32)
    X[::9, 1] = 25
    one = make(2, n_jobs=1).fit(X)
    for other in make(2, n_jobs=3).fit(X), make(2).fit(np.asfortranarray(X, dtype=float)):
        assert_array_equal(other.components_, one.components_)
        assert_array_equal(other.impute(X, outliers=True), one.impute(X, outliers=True))


@pytest.mark.parametrize("seed", range(10))
def test_round_off_has_no_say_in_the_draws(seed):
    # Skewed rows lie near the majority's border, so other draws would keep other rows.
    rng = np.random.default_rng(seed)
    skewed = np.exp(rng.standard_normal((200, 3)) @ rng.standard_normal((3, 5)) / 2)
    X = hidden(rng, skewed + rng.standard_normal((200, 5)) / 10, 0.1)
    pca = RobustPCA(2, nan_policy="impute")
    wanted = pca.fit(X).support_
    for other in 3 * X, X / 10, X + 7.3:
        assert_array_equal(pca.fit(other).support_, wanted)


@both
@pytest.mark.parametrize("shape", [(120, 8), (40, 100)])
@settings(max_examples=5)
@given(seed=st.integers(0, 1000))
@has_a_subgroup
def test_units_origin_and_order_do_not_matter(make, shape, seed):
    rng = np.random.default_rng(seed)
    X = hidden(rng, factors(rng, *shape)[0], 0.1) + 1e9 - 1e9
    X[::9, 1] = 25
    plain = make(2).fit(X)
    for factor, shift in (1e-100, 0), (1e100, 0), (1, 1e9):
        moved = make(2).fit(X * factor + shift)
        assert_allclose(moved.components_, plain.components_, atol=1e-6)
        assert_allclose(moved.explained_variance_ / factor**2, plain.explained_variance_, 1e-6)
    order = rng.permutation(len(X))
    shuffled = make(2).fit(X[order])
    assert_array_equal(shuffled.components_, plain.components_)
    assert_array_equal(shuffled.support_, plain.support_[order])
    units = 2.0 ** rng.integers(-30, 30, shape[1])
    first, second = (make(2, standardize=True).fit(table) for table in (X, X * units))
    assert_allclose(second.components_, first.components_, atol=1e-9)


@pytest.mark.parametrize("shape", [(120, 8), (40, 100)])
@pytest.mark.parametrize("sentinel", [np.inf, -np.inf, 1e30, -1.7e308, -999])
def test_infinity_and_sentinels_are_bad_cells(shape, sentinel, rng):
    X, axes = factors(rng, *shape)
    bad = rng.random(shape) < 0.08
    bad[0] = True
    dirty = np.where(bad, sentinel, X)
    pca = CellwisePCA(2).fit(dirty)
    assert subspace_angle(pca.components_, axes) < 1.5 * subspace_angle(classical(X)[1][:2], axes)
    found = pca.diagnose(dirty)
    assert found.cell_is_outlier[bad].all()
    assert found.is_outlier[0]
    assert not pca.support_[0]
    assert found.is_outlier[bad.any(axis=1)].all()
    lenient = CellwisePCA(2, bad_cells="ignore").fit(dirty).diagnose(dirty)
    assert lenient.is_outlier[1:].mean() < 0.15
    assert_array_equal(found.subgroup, lenient.subgroup)
    assert not np.isnan([found.score_distance, found.orthogonal_distance, found.p_value]).any()
    assert not np.isnan(pca.contributions(dirty)).any()
    assert np.isfinite(pca.transform(dirty)).all()
    assert np.abs(pca.impute(dirty, outliers=True) - X)[1:].max() < 3
    assert np.isfinite(pca.impute(dirty, outliers=True)).all()
    assert_array_equal(pca.impute(dirty), dirty)


@both
def test_empty_rows_and_rows_of_one_cell(make, rng):
    X = hidden(rng, factors(rng, 100, 7, 3)[0]) + 10
    X[0], X[1], X[1, 0] = np.nan, np.nan, 10.5
    pca = make(3).fit(X)
    assert list(pca.support_[:2]) == [False, True]
    assert_array_equal(pca.components_, make(3).fit(X[1:]).components_)
    found = pca.diagnose(X)
    assert np.isnan([found.score_distance[0], found.orthogonal_distance[0], found.p_value[0]]).all()
    assert (found.kind[0], found.is_outlier[0], found.subgroup[0]) == ("empty", False, -1)
    assert found.summary().to_frame().loc["empty", "rows"] == 1
    assert found.orthogonal_distance[1] == 0
    later = pca.diagnose(X[[2, 3, 0, 4]]).chart(smoothing=0.3).statistic
    assert_array_equal(later, pca.diagnose(X[2:5]).chart(smoothing=0.3).statistic[[0, 1, 1, 2]])
    assert pca.score(X) == pca.score(X[1:])
    assert_allclose(pca.impute(X)[0], pca.center_, atol=0.02)
    assert_allclose(pca.transform(X)[0], 0, atol=0.02)
    assert np.isfinite(pca.transform(X)).all()
    assert np.isfinite(pca.score(X))
    with pytest.raises(InputError, match="too few rows"):
        make(1).fit(np.r_[X[:1], X[:1], np.ones((1, 7))])


@both
def test_unlinked_columns_are_named(make, rng):
    X = pd.DataFrame(factors(rng, 60, 5)[0], columns=list("abcde"))
    apart = X.copy()
    apart.loc[:29, ["b", "e"]] = apart.loc[30:, ["a", "c", "d"]] = np.nan
    with pytest.raises(InputError, match="both in column 'b' and column 'e' and in any other"):
        make(2).fit(apart)
    apart["c"] = X["c"]
    assert make(1).fit(apart).n_support_ > 55


@both
def test_a_column_that_few_of_many_rows_have_is_learnt(make, rng):
    X = factors(rng, 30_000, 10)[0]
    holed = X.copy()
    holed[100:, 0] = np.nan
    pca = make(2).fit(holed)
    best = RobustPCA(2, nan_policy="impute").fit(X).impute(holed)
    assert np.std(pca.impute(holed) - X) < 1.15 * np.std(best - X)


@both
def test_constant_collinear_and_coarse_columns(make, rng):
    X = factors(rng, 400, 6)[0]
    X = np.c_[X, X[:, 0] + X[:, 1], np.full(400, 72.3), X[:, 2] > 0, np.round(X[:, 3])]
    holed = hidden(rng, X, 0.1)
    pca = make(3).fit(holed)
    found, filled = pca.diagnose(holed), pca.impute(holed)
    assert_array_equal(filled[:, 7], 72.3)
    assert not found.cell_is_outlier[:, 7:9].any()
    assert found.cell_is_outlier.mean() < 0.01
    assert found.is_outlier.mean() < 0.1
    assert subspace_angle(pca.components_[:2], classical(X)[1][:2]) < 0.03
    assert not pca.diagnose(X.astype(np.float32)).cell_is_outlier[:, 7].any()
    X[0, 7] = 72.4
    assert pca.diagnose(X).cell_residuals[0, 7] == np.inf


@both
def test_rows_of_exact_rank_are_completed_and_stay_regular(make, rng):
    X = factors(rng, 600, 12, 3, noise=0)[0]
    pca, holed = make(3).fit(X[:300]), hidden(rng, X[300:])
    assert_allclose(pca.impute(holed), X[300:], atol=1e-3)
    assert pca.diagnose(holed).is_outlier.mean() < 0.06
    assert_allclose(make(3).fit(holed).impute(holed), X[300:], atol=1e-2)


@both
@pytest.mark.parametrize("share", [0.01, 0.05])
def test_incomplete_rows_of_a_table_with_a_total_are_no_outliers(make, share, rng):
    X = factors(rng, 2000, 10)[0]
    X -= X.mean(axis=1, keepdims=True)
    holed = hidden(rng, X, share)
    pca, lacking = make().fit(holed), np.isnan(holed).any(axis=1)
    # Those that the search drops come back within limits that 97% of good rows keep.
    assert pca.support_[lacking].mean() > 0.95
    assert pca.diagnose(holed).is_outlier[lacking].mean() < 0.1
    assert make is CellwisePCA or np.abs(pca.impute(holed).sum(axis=1)).max() < 0.02


@both
@pytest.mark.filterwarnings("ignore::robpp.ExactFitWarning")
@pytest.mark.parametrize("share", [0, 0.1])
@pytest.mark.parametrize("seed", range(6))
def test_a_missing_flag_that_only_bad_rows_raise_makes_no_outlier(make, share, seed):
    rng = np.random.default_rng(seed)
    X = hidden(rng, factors(rng, 500, 8)[0], share)
    X[:30] += 8 * rng.standard_normal((30, 8))
    X = np.insert(X, seed % 3, np.arange(500) < 30, axis=1)
    pca, new = make(2, standardize=True).fit(X[:300]), X[300:]
    new[:, seed % 3] = np.nan
    assert pca.diagnose(new).is_outlier.mean() < 0.15
    assert not pca.impute(new)[:, seed % 3].round().any()


def test_spikes_in_a_constant_column_are_bad_cells(rng):
    X = np.c_[factors(rng, 200, 6)[0], np.ones(200)]
    X[::10, 6] = 500
    with pytest.warns(ExactFitWarning, match="column 6, and the others are so far"):
        pca = CellwisePCA(2).fit(X)
    assert pca.n_support_ > 195
    assert_array_equal(pca.impute(X, outliers=True)[:, 6], 1)


@both
@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=150)
@given(n=st.integers(1, 14), p=st.integers(1, 9), seed=st.integers(0, 10**6))
def test_any_small_table_is_fitted_or_refused_and_never_gives_nan(make, n, p, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)).round(rng.choice([0, 9]))
    odd = [np.nan] * 3 + [0, 1e30, -1.7e308] + [np.inf] * (make is CellwisePCA)
    X = np.where(rng.random((n, p)) < 0.7 * rng.random(), rng.choice(odd, (n, p)), X)
    try:
        pca = make("auto", standardize=bool(seed % 2)).fit(X)
    except InputError as error:
        if error.kind in ("too_few_rows", "empty_column", "unlinked", "exact_fit", "limit"):
            return
        raise
    found = pca.diagnose(X)
    judged = found.kind != "empty"
    assert judged[~np.isnan(X).any(axis=1)].all()
    measures = found.p_value[judged], found.iml[judged]
    for values in pca.transform(X), pca.impute(X, outliers=True), *measures:
        assert not np.isnan(values).any()
    assert_array_equal(np.isnan(found.cell_residuals), np.isnan(X))


def test_impute_keeps_labels_order_and_exact_values(rng):
    X = pd.DataFrame(hidden(rng, factors(rng, 80, 5)[0]), list(range(100, 180)), list("abcde"))
    pca = CellwisePCA().fit(X)
    turned = X[list("caebd")]
    filled = pca.impute(turned)
    pd.testing.assert_frame_equal(filled.where(turned.notna()), turned, check_exact=True)
    pd.testing.assert_frame_equal(filled[X.columns], pca.impute(X), check_exact=True)
    assert_array_equal(pca.impute(X.astype("Float64")), pca.impute(X))
    assert_array_equal(pca.impute(pl.from_pandas(X))["c"], filled["c"])
    assert pca.diagnose(X).to_frame()["flagged_cells"].index.equals(X.index)
    assert f"{X.isna().sum().sum()} missing" in str(pca.diagnose(X))
    stored = pickle.loads(pickle.dumps(pca.diagnose(X)))
    assert_array_equal(stored.cell_residuals, pca.diagnose(X).cell_residuals)


@has_a_subgroup
def test_errors_name_the_remedies(hbk):
    holed = hbk.copy()
    holed[3, 1] = np.nan
    with pytest.raises(InputError, match=r"RobustPCA\(nan_policy='impute'\) or CellwisePCA"):
        RobustPCA().fit(holed)
    with pytest.raises(InputError, match=r"nan_policy.*impute"):
        RobustPCA().fit(hbk).impute(holed)
    with pytest.raises(InputError, match="invalid nan_policy: got 'omit'"):
        RobustPCA(nan_policy="omit").fit(hbk)
    refitted = RobustPCA(nan_policy="impute").fit(hbk).set_params(nan_policy="raise").fit(hbk)
    assert refitted.diagnose(hbk).cell_is_outlier is None


@both
@has_a_subgroup
def test_the_detector_takes_nan_when_its_estimator_does(make, hbk, rng):
    detector = OutlierDetector(make(2), 0.999)
    assert get_tags(detector).input_tags.allow_nan
    assert not get_tags(OutlierDetector(RobustPCA())).input_tags.allow_nan
    assert_array_equal(detector.fit_predict(hidden(rng, hbk, 0.05)) < 0, np.arange(75) < 14)


@both
def test_dask_data_are_refused_by_the_fit_and_lazy_afterwards(make, rng):
    X = pd.DataFrame(hidden(rng, factors(rng, 200, 5)[0]), columns=list("abcde"))
    frame = dask.dataframe.from_pandas(X[list("badce")], 3)
    with pytest.raises(TypeError, match=r"X\.compute\(\)"):
        make(2).fit(frame)
    pca = make(2).fit(X)
    pd.testing.assert_frame_equal(pca.impute(frame).compute(), pca.impute(X[list("badce")]))
    lazy, found = pca.diagnose(dask.array.from_array(X.to_numpy(), (70, 2))), pca.diagnose(X)
    assert_allclose(lazy.cell_residuals.compute(), found.cell_residuals, atol=1e-12)
    assert_array_equal(lazy.to_frame().compute()["flagged_cells"], found.cell_is_outlier.sum(1))
    assert str(pca.diagnose(frame).summary()) == str(found)


def test_the_cell_map_shows_each_kind_of_cell(rng):
    X = pd.DataFrame(factors(rng, 400, 10)[0], [f"r{i}" for i in range(400)], list("abcdefghij"))
    X.iloc[3, 2], X.iloc[5, 4], X.iloc[7, 6], X.iloc[200:300, 8] = 30, -30, np.nan, 30
    pca = CellwisePCA().fit(X)
    ax = robpp.plot.cell_map(pca, X[:20])
    picture = ax.images[0].get_array()
    assert (picture[3, 2], picture[5, 4], picture.mask[7, 6]) == (1, -1, True)
    assert [label.get_text() for label in ax.get_xticklabels()] == list(X.columns)
    assert [label.get_text() for label in ax.get_yticklabels()] == list(X.index[:20])
    for rows in 2, ["r3", "r5"]:
        ax = robpp.plot.cell_map(pca.diagnose(X[:100]), rows=rows)
        assert [label.get_text() for label in ax.get_yticklabels()] == ["r3", "r5"]
    blocks = robpp.plot.cell_map(pca, X).images[0].get_array()
    assert blocks.shape == (134, 10)
    assert (blocks[67:100, 8] == 1).all()
    assert blocks[1, 2] == 1 / 3
    with pytest.raises(TypeError, match="needs a CellwisePCA"):
        robpp.plot.cell_map(RobustPCA().fit(X[10:200]), X[10:200])
    pyplot.close("all")


def test_the_known_errors_of_the_top_gear_cars_are_flagged(shared):
    cars = pd.read_csv(shared("data/topgear.csv"), index_col=0)
    skewed = ["Price", "Displacement", "BHP", "Torque", "TopSpeed"]
    cars[skewed] = np.log(cars[skewed])
    found = CellwisePCA(standardize=True).fit(cars).diagnose(cars)
    residuals = pd.DataFrame(found.cell_residuals, cars.index, cars.columns)
    assert residuals.loc["Peugeot 107", "Weight"] < -3
    assert residuals.loc["BMW i3", "MPG"] > 3
    assert residuals.loc["Ssangyong Rodius", "Acceleration"] < -3
    assert found.cell_is_outlier.mean() < 0.06


@has_a_subgroup
def test_spectra_with_few_rows_keep_their_columns_when_cells_are_missing(rng, shared):
    """With under three cells a factor, a column loses factors, which its noise must make up for."""
    X = pd.read_csv(shared("data/octane.csv")).to_numpy()
    complete, holed = RobustPCA(2).fit(X), hidden(rng, X, 0.1)
    pca = CellwisePCA(2).fit(holed)
    assert np.degrees(subspace_angle(pca.components_, complete.components_)) < 2
    assert pca.diagnose(holed).cell_is_outlier[complete.support_].mean(axis=0).max() < 0.3


def test_a_column_with_too_few_cells_for_all_factors_is_not_flagged(rng):
    X = rng.standard_normal((80, 8)) @ rng.standard_normal((8, 60)) + rng.normal(0, 0.01, (80, 60))
    X[15:, :5] = np.nan
    assert CellwisePCA().fit(X).diagnose(X).cell_is_outlier[:15, :5].mean() < 0.1


@pytest.mark.parametrize("share", [0.3, 0.4, 0.45, 0.6])
@pytest.mark.parametrize("sign", [1, -1])
def test_many_zeros_do_not_make_the_doses_bad_cells(share, sign, rng):
    X = rng.standard_normal((300, 6))
    X[:, 0] = sign * rng.gamma(2, 50, 300) * (np.arange(300) >= share * 300)
    X[-1, 0] = sign * 2000
    flagged = CellwisePCA(standardize=True).fit(X).diagnose(X).cell_is_outlier[:, 0]
    assert flagged[-1]
    assert flagged.mean() < 0.05


def test_a_common_code_is_flagged_and_its_column_is_named(rng):
    X = pd.DataFrame(factors(rng, 200, 10)[0]).add_prefix("c")
    X.loc[:79, "c3"] = -999
    with pytest.warns(MajorityWarning, match="over a third of the cells .* 'c3'"):
        pca = CellwisePCA().fit(X)
    assert pca.diagnose(X).cell_is_outlier[:80, 3].all()
    assert pca.n_support_ > 190


@both
@pytest.mark.filterwarnings("ignore:the fit has seen 100 of these 100 rows")
def test_empty_rows_count_neither_as_outliers_nor_as_good_rows(make, rng):
    X, empty = hidden(rng, factors(rng, 100, 10)[0], 0.1), np.full((150, 10), np.nan)
    padded = np.r_[empty, X]
    pca = make(2).fit(padded)
    assert f"{100 - pca.n_support_} left out as outliers, 150 empty" in str(pca.summary())
    assert "empty" not in str(pca.fit(X).summary())
    assert pca.calibrate(padded).diagnose(X).cutoffs == pca.calibrate(X).diagnose(X).cutoffs
    with pytest.raises(InputError, match="to calibrate"):
        pca.calibrate(empty)
    detector = OutlierDetector(make(2), contamination=0.1).fit(padded)
    assert (detector.predict(X) == -1).sum() == 10
    assert_array_equal(detector.predict(padded), np.r_[-np.ones(150), detector.predict(X)])
    assert_array_equal(OutlierDetector(make(2)).fit(X).predict(empty), -1)
    assert detector.calibrate(padded).offset_ == detector.calibrate(X).offset_


@both
def test_masked_rows_in_a_list_and_the_distance_plot(make, rng):
    X = hidden(rng, factors(rng, 60, 8)[0], 0.1)
    pca, masked = make(2).fit(X), np.ma.array(np.nan_to_num(X, nan=-999), mask=np.isnan(X))
    assert_array_equal(pca.impute(list(masked)), pca.impute(X))
    with pytest.warns(UserWarning, match="masks are ignored"):
        pca.impute([X[0], *masked[1:]])
    ax = robpp.plot.distance_distance(pca, X)
    drawn = np.concatenate([points.get_offsets() for points in ax.collections])
    assert_allclose(np.sort(drawn[:, 1]), np.sort(pca.diagnose(X).score_distance))
    pyplot.close(ax.figure)


@pytest.mark.parametrize("whiten", [False, True])
@pytest.mark.parametrize("sparse", [False, True])
def test_least_squares_scores_are_those_of_the_definition(whiten, sparse, rng):
    X = factors(rng, 200, 12, 3)[0] * np.arange(1, 13) + 7
    options = {"nan_policy": "impute", "whiten": whiten, "standardize": True}
    pca = robpp.SparseRobustPCA(3, n_nonzero=7, **options) if sparse else RobustPCA(3, **options)
    holed = hidden(rng, X, np.linspace(0, 1, 200)[:, None])
    found = pca.fit(X).least_squares_scores(holed)
    spreads = np.sqrt(np.diag(pca.score_covariance_) if sparse else pca.explained_variance_)
    for row, scores in zip((holed - pca.center_) / pca.feature_scale_, found, strict=True):
        seen = ~np.isnan(row)
        wanted = np.linalg.lstsq(pca.components_.T[seen], row[seen], rcond=1e-6)[0]
        assert_allclose(scores * spreads**whiten, wanted, atol=1e-6, rtol=1e-6)
    assert_array_equal(pca.least_squares_scores(X), pca.transform(X))
    assert_allclose(pca.least_squares_scores(dask.array.from_array(holed, (70, 12))), found)


@both
def test_least_squares_scores_do_not_shrink_when_most_cells_are_missing(make, rng):
    X = rng.standard_normal((900, 1)) * rng.normal(0, 0.2, 2000) + rng.normal(size=(900, 2000))
    pca, holed = make(1).fit(X[:300]), hidden(rng, X[300:], 0.98)
    whole = pca.transform(X[300:])[:, 0]
    guessed, fitted = (call(holed)[:, 0] for call in (pca.transform, pca.least_squares_scores))
    assert guessed @ whole / (whole @ whole) < 0.75
    assert_allclose(fitted @ whole / (whole @ whole), 1, atol=0.1)


def test_least_squares_scores_leave_out_bad_cells(rng):
    X = factors(rng, 200, 12)[0]
    pca, gone = CellwisePCA(2).fit(X), np.eye(12, dtype=bool)
    spoilt, holed = (np.where(gone, value, X[:12]) for value in (np.inf, np.nan))
    assert_allclose(pca.least_squares_scores(spoilt), pca.least_squares_scores(holed))


@pytest.mark.parametrize("p", [8, 200])
@pytest.mark.parametrize("error", [12 * 0.3, 5000 * 0.3, np.inf])
def test_a_dead_sensor_raises_the_alarm_only_if_asked_to(p, error, rng):
    X = hidden(rng, factors(rng, 3000, p)[0], 0.05)
    X[:1000][rng.random((1000, p)) < 0.02] = 20
    ignoring, alarming = (
        OutlierDetector(CellwisePCA(2, bad_cells=word)).fit(X[:1000])
        for word in ("ignore", "alarm")
    )
    good = X[1000:][~np.isnan(X[1000:, 3])]
    dead = good + np.where(np.arange(p) == 3, error, 0)
    assert (ignoring.predict(dead) < 0).mean() < 0.08
    assert (alarming.predict(good) < 0).mean() < 0.07
    assert (alarming.predict(dead) < 0).mean() > 0.99
    found = alarming.diagnose(dead)
    assert (found.to_frame(causes=1)["cause_1"] == "x3").mean() > 0.99
    with np.errstate(over="ignore"):
        assert_allclose(alarming.contributions(dead).sum(axis=1), found.orthogonal_distance**2)
    assert_array_equal(alarming.estimator_.transform(dead), ignoring.estimator_.transform(dead))


def test_a_sensor_that_makes_a_component_alone_is_named_too(rng):
    X = factors(rng, 600, 8)[0] * np.r_[30, np.ones(7)]
    pca = CellwisePCA(2, bad_cells="alarm").fit(X[:300]).calibrate(X[300:])
    X[:, 0] += 1000
    assert (pca.diagnose(X).to_frame(causes=1)["cause_1"] == "x0").all()
    with pytest.raises(InputError, match="invalid bad_cells: got 'flag'"):
        CellwisePCA(bad_cells="flag").fit(X)
