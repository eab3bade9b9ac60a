"""Weights, against repeated rows and against NumPy's weighted covariance."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_axes, factors, subspace_angle
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context, decomposition
from sklearn.cross_decomposition import PLSRegression
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline

import robpp
from robpp import PCA, RobustPCA, RobustPLS

KINDS = [PCA, RobustPCA, RobustPLS]


def bounded(rng, n, p):
    """With no tails, so that no fit leaves a row out."""
    loadings = rng.standard_normal((4, p)) * np.c_[[6, 4, 2, 1]]
    return 10 + rng.uniform(-1, 1, (n, 4)) @ loadings + rng.uniform(-0.5, 0.5, (n, p))


def response(rng, X):
    return X[:, :3] @ [1, -2, 1] + rng.uniform(-1, 1, len(X))


def result(fit):
    return (
        np.r_[fit.coef_.ravel(), fit.intercept_] if hasattr(fit, "coef_") else fit.get_covariance()
    )


@pytest.mark.parametrize("shape", [(200, 6), (60, 300), (9000, 8), (1500, 600)])
@pytest.mark.parametrize("kind", [PCA, RobustPCA])
def test_whole_weights_give_plain_pca_of_repeated_rows(kind, shape, rng):
    X, weights = bounded(rng, *shape), rng.integers(0, 4, shape[0])
    weights[X[:, 0] > 10] *= 5
    fit = kind(3).fit(X, sample_weight=weights)
    plain = decomposition.PCA(3, svd_solver="full").fit(X.repeat(weights, axis=0))
    assert_array_equal(fit.support_, weights > 0)
    assert_same_axes(fit.components_, plain.components_, 1e-7)
    variances = "explained_variance", "explained_variance_ratio", "noise_variance"
    for name in "mean", "singular_values", *variances:
        assert_allclose(getattr(fit, f"{name}_"), getattr(plain, f"{name}_"), rtol=1e-8)
    assert_array_equal(pickle.loads(pickle.dumps(fit)).singular_values_, fit.singular_values_)


@pytest.mark.parametrize("options", [{"n_components": 0.9}, {"standardize": True, "whiten": True}])
def test_the_options_of_a_robust_fit_see_the_weights(options, rng):
    X, weights = bounded(rng, 150, 5) * [1, 10, 100, 1, 0.1], rng.integers(1, 5, 150)
    weights[X[:, 2] > 1000] *= 4
    fit = RobustPCA(**options).fit(X, sample_weight=weights)
    repeated = RobustPCA(**options, max_outlier_fraction=0).fit(X.repeat(weights, axis=0))
    assert_allclose(fit.transform(X), repeated.transform(X), atol=1e-8)


@pytest.mark.parametrize("standardize", [False, True])
def test_whole_weights_give_plain_pls_of_repeated_rows(standardize, rng):
    X, weights = bounded(rng, 120, 8), rng.integers(0, 4, 120)
    y, weights = response(rng, X), weights * np.where(X[:, 0] > 10, 5, 1)
    plain = PLSRegression(3, scale=standardize).fit(X.repeat(weights, axis=0), y.repeat(weights))
    fit = RobustPLS(3, standardize=standardize, max_outlier_fraction=0).fit(X, y, None, weights)
    assert_allclose(fit.predict(X), plain.predict(X))
    assert_allclose(np.abs(fit.transform(X)), np.abs(plain.transform(X)), atol=1e-9)
    default = RobustPLS(3, standardize=standardize).fit(X, y, sample_weight=weights)
    assert_allclose(default.predict(X), plain.predict(X), atol=0.02)
    assert_array_equal(default.support_, weights > 0)


@pytest.mark.parametrize("factor", [1e-200, 1e-3])
@pytest.mark.parametrize("kind", [PCA, RobustPCA])
def test_small_weights_are_relative(kind, factor, rng):
    X, weights = bounded(rng, 100, 5), rng.exponential(size=100)
    assert_allclose(result(kind().fit(X, None, factor * weights)), np.cov(X.T, aweights=weights))
    assert_allclose(
        result(kind().fit(X, None, 1e300 * weights)), np.cov(X.T, aweights=weights, ddof=0)
    )


@pytest.mark.parametrize("kind", KINDS)
def test_a_row_of_weight_zero_has_no_say(kind, rng):
    X, weights = factors(rng, 300, 6), rng.uniform(1, 3, 300)
    y, is_counted = response(rng, X), np.arange(300) % 3 == 0
    X[3] *= 100
    X[~is_counted], y[~is_counted] = 1e3 * rng.standard_normal((200, 6)), np.nan
    X[1, 2], X[2, 0] = np.nan, np.inf
    for given, alone in (weights * is_counted, weights[is_counted]), (is_counted, None):
        fit = kind(3).fit(X, y, sample_weight=given)
        wanted = kind(3).fit(X[is_counted], y[is_counted], sample_weight=alone)
        assert_array_equal(result(fit), result(wanted))
        assert_array_equal(fit.support_[is_counted], wanted.support_)
        assert not fit.support_[~is_counted].any()
        assert fit.diagnose(X[:1]).cutoffs == wanted.diagnose(X[:1]).cutoffs
    assert kind is RobustPLS or "left out as outliers (1.0% of the weight), 200 of" in str(
        fit.summary()
    )
    X[6, 1] = np.nan
    with pytest.raises(ValueError, match="NaN at row 6, column 1"):
        kind(3).fit(X, y, sample_weight=is_counted)


@pytest.mark.parametrize("make", [*KINDS, lambda k: RobustPCA(k, standardize=True)])
def test_a_large_weight_excuses_no_gross_error(make, rng):
    X, weights = bounded(rng, 200, 6), rng.integers(1, 4, 200).astype(float)
    y = response(rng, X)
    clean = make(3).fit(X[2:], y[2:], sample_weight=weights[2:])
    X[0] *= 100
    X[1, 2], weights[:2] = -999, 1e9
    fit = make(3).fit(X, y, sample_weight=weights)
    assert_array_equal(np.flatnonzero(~fit.support_), [0, 1])
    assert np.linalg.norm(result(fit) - result(clean)) < 0.03 * np.linalg.norm(result(clean))


@pytest.mark.parametrize("shape", [(300, 12), (3000, 1500)])
@pytest.mark.parametrize("kind", [PCA, RobustPCA])
def test_sparse_and_single_tables_take_weights(kind, shape, rng):
    X = sparse.random(*shape, density=20 / max(shape[1], 40), random_state=0, format="csr")
    X, weights = (
        X.multiply(np.r_[6, 4, np.ones(shape[1] - 2)]).tocsr(),
        rng.integers(0, 4, shape[0]),
    )
    for rows, rtol in (X, 1e-6), (X.toarray().astype(np.float32), 1e-3):
        fit = kind(2, max_outlier_fraction=0).fit(rows, sample_weight=weights)
        wanted = np.linalg.eigvalsh(np.cov(X.toarray().T, fweights=weights))[:-3:-1]
        assert_allclose(fit.explained_variance_, wanted, rtol=rtol)


@pytest.mark.parametrize("shape", [(1500, 8), (80, 120)])
@pytest.mark.parametrize("standardize", [False, True])
def test_missing_cells_take_weights(shape, standardize, rng):
    X = bounded(rng, *shape)
    first = PCA(1).fit_transform(X)[:, 0]
    weights, options = (
        np.where(np.abs(first) < first.std() / 2, 30, 1),
        {"standardize": standardize},
    )
    whole = RobustPCA(2, nan_policy="impute", **options).fit(X, sample_weight=weights)
    assert_array_equal(whole.components_, RobustPCA(2, **options).fit(X, None, weights).components_)
    gappy = np.where(rng.random(shape) < 0.1, np.nan, X)
    fit = RobustPCA(2, nan_policy="impute", **options).fit(gappy, sample_weight=weights)
    unweighted = RobustPCA(2, **options).fit(X)
    errors = [np.linalg.norm(result(other) - result(whole)) for other in (fit, unweighted)]
    assert errors[0] < 0.15 * errors[1]
    assert np.isfinite(whole.impute(gappy)).all()


@pytest.mark.parametrize("shape", [(400, 10), (60, 200), (20_000, 10)])
@pytest.mark.parametrize("kind", KINDS)
def test_the_limits_hold_under_unequal_weights(kind, shape, rng):
    shares = []
    for _ in range(1 if shape[0] > 1000 else 5):
        X, weights = factors(rng, *shape), 1000 * rng.lognormal(size=shape[0])
        fit, new = (
            kind(3).fit(X, response(rng, X), sample_weight=weights),
            factors(rng, 2000, shape[1]),
        )
        shares.append(fit.diagnose(new).is_outlier.mean())
        if kind is RobustPLS:
            (low, high), y = fit.predict_interval(new), response(rng, new)
            assert np.mean((low < y) & (y < high)) > 0.88
    assert 0.01 < np.mean(shares) < 0.08


def test_a_stream_goes_on_from_a_weighted_fit(rng):
    fit = RobustPCA(3).fit(factors(rng, 400, 6), sample_weight=rng.uniform(100, 300, 400))
    before = fit.components_
    fit.partial_fit(factors(rng, 400, 6))
    assert subspace_angle(fit.components_, before) < 0.05
    assert_allclose(fit.singular_values_**2, fit.explained_variance_ * (fit.n_support_ - 1))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, 1, -2, *[1] * 47], r"row 2 \('c'\) is negative"),
        ([1, np.nan, *[1] * 48], "row 1 .* is NaN"),
        ([np.inf, *[1] * 49], "row 0 .* is infinite"),
        (np.zeros(50), "all zero"),
        (np.ones(49), "50 rows but 49 in sample_weight"),
        (np.ones((50, 2)), r"one number for each row, got shape \(50, 2\)"),
        (["heavy"] * 50, "in sample_weight"),
        (pd.Series(np.ones(50)), "the indexes of X and sample_weight differ"),
    ],
)
def test_bad_weights_are_refused_with_their_cause(kind, weights, message, rng):
    X = pd.DataFrame(factors(rng, 50, 4), index=[chr(97 + i) for i in range(50)])
    with pytest.raises(robpp.InputError, match=message):
        kind(2).fit(X, X[0], sample_weight=weights)


def test_routed_weights_reach_a_pca_only_on_request(rng):
    X, weights = bounded(rng, 100, 5), rng.integers(1, 9, 100)
    with config_context(enable_metadata_routing=True):
        last = Ridge().set_fit_request(sample_weight=True)
        for pca, given in (PCA(2), None), (PCA(2).set_fit_request(sample_weight=True), weights):
            make_pipeline(pca, last).fit(X, X[:, 0], sample_weight=weights)
            assert_allclose(pca.mean_, np.average(X, 0, given))
