"""Rounded, coarse and tied columns: right variances, and warnings that are true and few."""

import numpy as np
import pandas as pd
import pytest
from helpers import ALL, SCATTERS, fit, sample
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_diabetes, load_digits

from robpp import (
    CellwisePCA,
    CommonPCA,
    ExactFitWarning,
    InputError,
    ProjectionPursuitPCA,
    RobustPCA,
    ScatterPCA,
    SparseRobustPCA,
)
from robpp.covariance import MCDCovariance, MMCovariance, SCovariance, StahelDonohoCovariance

DIABETES = load_diabetes(as_frame=True).data


def with_ones(rng, share, n=300):
    """Four normal columns, the first shifted by a 0/1 column."""
    X = np.c_[rng.standard_normal((n, 4)), np.arange(n) < round(share * n)]
    X[:, 0] += X[:, 4]
    return X


def only_warning(estimator, X):
    with pytest.warns(ExactFitWarning) as caught:
        estimator.fit(X)
    (warning,) = caught
    return warning.message


@pytest.mark.parametrize("kind", SCATTERS)
@settings(max_examples=6)
@given(seed=st.integers(0, 1000), parts=st.sampled_from([3, 6]), single=st.booleans())
def test_rounded_shares_give_the_fit_of_the_unrounded(kind, seed, parts, single):
    shares = 100 * np.random.default_rng(seed).dirichlet(np.full(parts, 20), 150)
    with pytest.warns(ExactFitWarning, match="150 of 150 rows.*are dependent"):
        exact = kind().fit(shares)
    model = kind().fit(shares.round(2).astype("f4" if single else "f8"))
    found, wanted = (np.linalg.eigvalsh(m.covariance_) for m in (model, exact))
    # S and MM solve the same equations if most totals are exact. Otherwise, and for a subset or
    # random directions, the fits agree only within their sampling error.
    same = kind in SCATTERS[:2] and np.isclose(shares.round(2).sum(axis=1), 100).mean() > 0.5
    assert_allclose(found[1:], wanted[1:], rtol=0.01 if same else 0.15)
    assert found[0] < 0.01**2
    assert np.isfinite(model.dist_).all()


def test_a_total_that_is_wrong_is_still_an_outlier(rng):
    shares = (100 * rng.dirichlet(np.full(6, 20), 150)).round(2)
    shares[:5, 2] += 0.5
    model = MMCovariance().fit(shares)
    assert not model.weights_[:5].any()
    assert model.dist_[:5].min() > 1000


@pytest.mark.parametrize("kind", SCATTERS)
@pytest.mark.parametrize("share", [0.35, 0.45, 0.495, 0.55])
def test_a_balanced_0_1_column_is_measured_like_the_others(kind, share, rng):
    X = with_ones(rng, share, 600)
    spoiled = np.r_[X, [[0, 0, 0, 0, 9], [0, 30, 0, 0, 1], [1e30] * 5]]
    model = kind().fit(spoiled)
    assert_allclose(model.covariance_, np.cov(X.T), atol=0.12)
    assert_allclose(model.covariance_[4], np.cov(X.T)[4], atol=0.04)
    assert_allclose(model.location_, X.mean(axis=0), atol=0.08)
    assert model.dist_[600:].min() > 200
    assert model.dist_[:600].max() < 30


@pytest.mark.parametrize("kind", SCATTERS)
def test_a_coarse_column_is_regressed_on_the_fit_of_the_others(kind, rng):
    X = with_ones(rng, 0.4)
    model, others = kind().fit(X), kind().fit(X[:, :4])
    assert_allclose(model.covariance_[:4, :4], others.covariance_, rtol=1e-9)
    design, roots = np.c_[np.ones(300), X[:, :4]], np.sqrt(others.weights_)
    fitted, (residual,), *_ = np.linalg.lstsq(design * roots[:, None], X[:, 4] * roots, rcond=None)
    assert_allclose(model.location_[4], fitted @ np.r_[1, others.location_])
    assert_allclose(model.covariance_[4, :4], fitted[1:] @ others.covariance_)
    assert_allclose(1 / model.precision_[4, 4], residual / others.weights_.sum())


@pytest.mark.parametrize("kind", SCATTERS)
@pytest.mark.parametrize("others", ["measured", "few ones", "sentinels"])
def test_rows_off_an_exact_fit_do_not_touch_its_variances(kind, others, rng):
    X = np.c_[rng.standard_normal((300, 4)), np.zeros(300)]
    off = {"measured": 135, "few ones": 30, "sentinels": 90}[others]
    X[:off, 4] = {"measured": rng.standard_normal(off), "few ones": 1, "sentinels": 1e30}[others]
    warning = only_warning(model := kind(), X)
    assert f"{300 - off} of 300 rows" in str(warning)
    assert warning.column == 4
    assert_allclose(model.covariance_[:4, :4], kind().fit(X[off:, :4]).covariance_, rtol=0.02)
    assert not model.weights_[:off].any()


@pytest.mark.parametrize("kind", SCATTERS)
def test_rare_values_of_several_columns_are_too_many_to_be_outliers(kind, rng):
    X = np.c_[sample(rng, 400, 3), rng.random((400, 4)) < 0.12]
    warning = only_warning(model := kind(), X)
    assert "column 3, column 4, column 5 and column 6;" in str(warning)
    assert_allclose(np.diag(model.covariance_), X.var(axis=0), rtol=0.2)


@pytest.mark.parametrize("kind", SCATTERS)
def test_columns_of_mostly_zeros_never_leave_a_minority(kind, rng):
    X = rng.standard_normal((400, 5))
    X[:, 2:] *= rng.random((400, 3)) < 0.35
    only_warning(coded := kind(), np.c_[X, 1e30 * (np.arange(400) < 20)])
    assert coded.covariance_[5, 5] == 0
    warning = only_warning(model := kind(), X)
    assert warning.column == 2
    assert_allclose(np.diag(model.covariance_), X.var(axis=0), rtol=0.25)


@pytest.mark.parametrize("kind", SCATTERS)
def test_a_table_of_0_1_columns_alone_gets_its_covariance(kind, rng):
    X = (rng.random((300, 3)) < 0.4).astype(float)
    assert_allclose(kind().fit(X).covariance_, np.cov(X.T, ddof=0), atol=1e-12)


def test_a_fit_that_closes_in_on_tied_values_names_their_column(rng):
    X = pd.DataFrame(rng.standard_normal((300, 4)), columns=["a", "b", "rain", "d"])
    X.loc[:134, "rain"] = 0
    warning = only_warning(MCDCovariance(), X)
    assert (warning.column, "far too small" in str(warning)) == ("rain", True)
    # The remedies that it gives.
    assert MCDCovariance(0.9).fit(X).covariance_[2, 2] > 0.25
    assert MMCovariance().fit(X).covariance_[2, 2] > 0.25


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("kind", [RobustPCA, ProjectionPursuitPCA, ScatterPCA])
def test_diabetes_gets_no_warning(kind, standardize):
    assert (
        kind(4, standardize=standardize).fit(DIABETES).diagnose(DIABETES).is_outlier.mean() < 0.15
    )


@pytest.mark.parametrize("kind", [MMCovariance, StahelDonohoCovariance])
def test_digits_has_the_variances_of_its_rows(kind):
    X = load_digits().data
    only_warning(model := ScatterPCA(5, estimator=kind()), X)
    wanted = np.linalg.eigvalsh(np.cov(X.T))[::-1][:5]
    assert_allclose(model.explained_variance_, wanted, rtol=0.12)


def test_the_bootstrap_names_the_columns_that_it_cannot_resample(rng):
    with pytest.raises(InputError, match="share one value in column 'sex'") as caught:
        ScatterPCA().fit(DIABETES).bootstrap(DIABETES)
    assert caught.value.column == "sex"
    X = np.c_[(100 * rng.dirichlet([20] * 3, 150)).round(2), rng.standard_normal(150)]
    with pytest.raises(InputError, match=r"column 1 and column 2 are dependent but for rounding"):
        ScatterPCA().fit(X).bootstrap(X)
    X[:, 0] = 7
    only_warning(pca := ScatterPCA(), X)
    with pytest.raises(InputError, match="column 0 is constant"):
        pca.bootstrap(X)


def test_a_lower_breakdown_point_bootstraps_a_0_1_column(rng):
    X = with_ones(rng, 0.45)
    result = ScatterPCA(estimator=SCovariance(0.25)).fit(X).bootstrap(X, 50)
    assert_array_equal(result.variances.shape, [50, 5])


@pytest.mark.parametrize("name", ALL)
def test_an_idle_sensor_is_not_told_to_drop_its_normal_rows(name, rng):
    X = sample(rng, 80, 3)
    X[20:] = [20.0, 0, 1]
    with pytest.raises(InputError, match="every other row is an outlier") as caught:
        fit(name, X)
    assert "drop" not in str(caught.value)


@pytest.mark.parametrize("kind", SCATTERS)
def test_a_code_for_missing_is_no_step(kind, rng):
    X = np.c_[rng.standard_normal((200, 2)), np.full(200, 3), np.arange(200) % 7 == 0]
    X[:40, 2] = -999
    only_warning(model := kind(), X)
    assert model.covariance_[2, 2] == 0
    assert np.isinf(model.dist_[:40]).all()


def test_a_column_that_follows_a_constant_one_is_constant(rng):
    X = np.c_[rng.standard_normal((60, 2)), np.ones(60), np.zeros(60)]
    X[:3, 2:] = [0, 0.392]
    warning = only_warning(model := MMCovariance(), X)
    assert "column 2 and column 3 are constant" in str(warning)
    assert_array_equal(np.isinf(model.dist_), np.arange(60) < 3)


def test_a_0_1_column_that_is_rare_in_one_group_leaves_the_common_axes_whole(rng):
    X, y = np.r_[with_ones(rng, 0.4), with_ones(rng, 0.1)], np.repeat([0, 1], 300)
    with pytest.warns(ExactFitWarning) as caught:
        model = CommonPCA(method="plugin").fit(X, y)
    assert {warning.message.column for warning in caught} == {4}
    assert_allclose(model.explained_variance_, np.ones((2, 4)), atol=0.35)


OTHER_UNITS = [(3, 0), (0.1, 0), (1, 7.3), (1.7, -2)]


def counts(seed):
    rng = np.random.default_rng(seed)
    return rng.poisson(rng.gamma(2, 1, (200, 1)) * rng.uniform(0.5, 3, 8)).astype(float)


def assert_same_in_other_units(model, X):
    wanted = model.fit(X).components_
    for factor, shift in OTHER_UNITS:
        assert_allclose(model.fit(X * factor + shift).components_, wanted, atol=1e-8)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("standardize", [False, True])
def test_counts_in_other_units_keep_their_steps(seed, standardize):
    assert_same_in_other_units(RobustPCA(2, standardize=standardize), counts(seed))


@pytest.mark.parametrize("seed", range(12))
def test_counts_in_other_units_keep_their_cells(seed):
    assert_same_in_other_units(CellwisePCA(2), counts(seed))


@pytest.mark.filterwarnings("ignore::robpp.ExactFitWarning")
@pytest.mark.parametrize("seed", range(2))
def test_a_cell_that_fits_exactly_is_not_taken_for_missing(seed):
    pixels = np.random.default_rng(seed).permutation(load_digits().data)[:150]
    assert_same_in_other_units(CellwisePCA(2), pixels)


@pytest.mark.parametrize(("factor", "shift"), [*OTHER_UNITS, (0.3, 0), (0.7, 0), (1.1, 0)])
def test_a_count_at_six_steps_has_weight_in_any_units(factor, shift, rng):
    X = with_ones(rng, 0.4)
    X[:, 4] += 2
    X[-2:] = [0, 0, 0, 0, 8], [0, 0, 0, 0, 9]
    weights = MMCovariance().fit(X * factor + shift).weights_
    assert weights[-2] > 0
    assert weights[-1] == 0


@pytest.mark.parametrize("kind", [RobustPCA, CellwisePCA, SparseRobustPCA])
@pytest.mark.parametrize("standardize", [False, True])
def test_digits_gets_no_warning(kind, standardize):
    assert kind(2, standardize=standardize).fit(load_digits().data).warnings_ == []


@pytest.mark.filterwarnings("ignore::robpp.ExactFitWarning")
def test_a_column_with_nearly_half_of_ties_keeps_a_scale_like_one_with_over_half(rng):
    doses = rng.exponential(1, 2000)
    tables = (
        np.c_[doses * (np.arange(2000) >= zeros), sample(rng, 2000, 3)] for zeros in (990, 1010)
    )
    scales = [RobustPCA(2, standardize=True).fit(X).feature_scale_[0] for X in tables]
    assert_allclose(*scales, rtol=0.1)
