"""Sparse components, and spherical PCA."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_axes, classical, has_a_subgroup, rotation, sample, subspace_angle
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal

import robpp
from robpp import ExactFitWarning, InputError, RobustPCA, ScatterPCA, SparseRobustPCA
from robpp.covariance import SpatialSignCovariance


def blocks(rng, n, p, size=4, spreads=(3, 2.5, 2)):
    """Three factors on the first blocks of columns, and their axes."""
    axes = np.zeros((3, p))
    for c in range(3):
        axes[c, c * size : (c + 1) * size] = rng.choice([-1, 1], size)
    X = rng.standard_normal((n, 3)) * spreads @ axes + rng.standard_normal((n, p))
    return X, axes / np.sqrt(size)


def basis(components):
    return np.linalg.qr(components.T)[0].T


@pytest.fixture
def correlated(rng):
    """Rows whose sparse components overlap, with a few outliers."""
    X = rng.standard_normal((400, 9)) * np.linspace(3, 0.5, 9) @ rotation(rng, 9) + 5
    X[:20] += 12
    return X


@pytest.mark.parametrize(("n", "p", "size"), [(100, 20, 4), (100, 600, 20), (9000, 30, 5)])
@pytest.mark.parametrize("share", [0, 0.35])
@has_a_subgroup
def test_the_fit_finds_the_blocks_among_outliers(n, p, size, share, rng):
    X, axes = blocks(rng, n, p, size)
    bad = np.arange(n) < share * n
    X[bad] += 4 * rng.standard_normal(p)
    pca = SparseRobustPCA(max_outlier_fraction=0.5).fit(X)
    assert not pca.support_[bad].any()
    assert (pca.used_features_ == axes.any(axis=0)).mean() >= 0.95
    assert pca.n_nonzero_.sum() < 1.2 * 3 * size
    dense = subspace_angle(classical(X[~bad])[1][:3], axes)
    assert subspace_angle(basis(pca.components_), axes) < 0.7 * dense
    assert pca.diagnose(X).is_outlier[bad].all()


def test_factors_of_equal_variance_are_parted(rng):
    X, axes = blocks(rng, 100, 40, 6, (2, 2, 2))
    for counts in "auto", 6:
        found = SparseRobustPCA(3, n_nonzero=counts).fit(X).components_
        assert (np.abs(found @ axes.T).max(axis=0) > 0.98).all()


def test_each_count_goes_to_its_own_component(rng):
    loadings = np.zeros((3, 30))
    loadings[0, :10], loadings[1, 10:13], loadings[2, 13:19] = 2, 3.5, 2.5
    X = rng.standard_normal((150, 3)) @ loadings + rng.standard_normal((150, 30))
    pca = SparseRobustPCA(n_nonzero=np.array([3, 6, 10])).fit(X)
    assert_array_equal(pca.components_ != 0, loadings[[1, 2, 0]] != 0)


def test_dense_factors_lose_little(rng):
    errors = np.zeros(2)
    for _ in range(10):
        axes = rotation(rng, 60)[:3]
        X = rng.standard_normal((100, 3)) * [15, 11, 8] @ axes + rng.standard_normal((100, 60))
        fits = SparseRobustPCA(3).fit(X), RobustPCA(3).fit(X)
        errors += [subspace_angle(basis(pca.components_), axes) for pca in fits]
    assert errors[0] < 1.15 * errors[1]


@pytest.mark.parametrize("shape", [(90, 7), (30, 80)])
@pytest.mark.parametrize("options", [{}, {"standardize": True, "whiten": True}])
def test_with_all_columns_it_is_robust_pca(shape, options, rng):
    X = sample(rng, *shape)
    dense = RobustPCA(3, **options).fit(X)
    for count in shape[1], 1000, [shape[1]] * 3:
        pca = SparseRobustPCA(3, n_nonzero=count, **options).fit(X)
        assert_array_equal(pca.transform(X), dense.transform(X))
        assert_array_equal(pca.diagnose(X).p_value, dense.diagnose(X).p_value)


def test_one_component_is_the_best_on_its_columns_and_near_the_best_of_all(rng):
    shares = []
    for _ in range(20):
        X = rng.standard_normal((200, 8)) * np.linspace(3, 0.5, 8) @ rotation(rng, 8)
        pca = SparseRobustPCA(1, n_nonzero=3).fit(X)
        covariance, used = np.cov(X[pca.support_].T), pca.used_features_
        variances, axes = np.linalg.eigh(covariance[used][:, used])
        assert_allclose(pca.explained_variance_, variances[-1], rtol=1e-6)
        assert_same_axes(pca.components_[:, used], axes[:, -1:].T, 1e-3)
        subsets = map(list, itertools.combinations(range(8), 3))
        shares.append(
            variances[-1] / max(np.linalg.eigvalsh(covariance[s][:, s])[-1] for s in subsets)
        )
    assert np.mean(shares) > 0.98


@pytest.mark.parametrize("standardize", [False, True])
@has_a_subgroup
def test_scores_variances_and_distances_are_those_of_the_definitions(correlated, standardize):
    X = correlated
    pca = SparseRobustPCA(4, n_nonzero=5, standardize=standardize).fit(X)
    L, rows = pca.components_, (X - pca.center_) / pca.feature_scale_
    assert_array_equal(pca.n_nonzero_, 5)
    assert_allclose(np.linalg.norm(L, axis=1), 1)
    scores = np.linalg.lstsq(L.T, rows.T, rcond=None)[0].T
    covariance, clean = np.cov(scores[pca.support_].T), rows[pca.support_]
    assert np.abs(np.triu(np.corrcoef(scores[pca.support_].T), 1)).max() > 0.05
    assert np.abs(np.triu(L @ L.T, 1)).max() > 0.05
    assert_allclose(pca.transform(X), scores, atol=1e-10)
    assert_allclose(pca.score_covariance_, covariance, atol=1e-10)
    assert_allclose(pca.inverse_transform(scores), scores @ L * pca.feature_scale_ + pca.center_)
    spanned = [np.var(clean @ basis(L[:c]).T, axis=0, ddof=1).sum() for c in range(1, 5)]
    assert_allclose(pca.explained_variance_.cumsum(), spanned)
    assert_allclose(pca.explained_variance_ratio_.sum() * clean.var(0, ddof=1).sum(), spanned[-1])
    found, inverse = pca.diagnose(X), np.linalg.inv(covariance)
    assert_allclose(found.score_distance**2, ((scores @ inverse) * scores).sum(axis=1))
    assert_allclose(pca.contributions(X), (rows - scores @ L) ** 2, atol=1e-9)
    assert_allclose(found.orthogonal_distance, np.linalg.norm(rows - scores @ L, axis=1))
    in_units = L * pca.feature_scale_
    assert_allclose(pca.get_covariance(), in_units.T @ covariance @ in_units, atol=1e-10)
    regular = ~pca.diagnose(X, 0.999).is_outlier
    assert_allclose(pca.correlations(X), np.corrcoef(np.c_[X, scores][regular].T)[:9, 9:])
    left = (clean.var(0, ddof=1).sum() - spanned[-1]) / 5
    law = L.T @ covariance @ L + left * (np.eye(9) - basis(L).T @ basis(L))
    likelihoods = multivariate_normal(cov=law).logpdf(rows) - np.log(pca.feature_scale_).sum()
    assert_allclose(pca.score(X), np.median(likelihoods))
    white = pca.set_params(whiten=True).fit(X).transform(X)
    assert_allclose(white[pca.support_].std(axis=0, ddof=1), 1)
    assert_allclose(pca.transform(pca.inverse_transform(white)), white, atol=1e-10)


@pytest.mark.parametrize(("n", "p"), [(60, 300), (2000, 20)])
@pytest.mark.parametrize("count", ["auto", 3, 15])
def test_new_rows_are_flagged_at_the_stated_rate(n, p, count, rng):
    rates = []
    for _ in range(6):
        X = blocks(rng, n + 1000, p, 6)[0]
        rates.append(
            SparseRobustPCA(3, n_nonzero=count).fit(X[:n]).diagnose(X[n:]).is_outlier.mean()
        )
    assert 0.025 < np.mean(rates) < 0.075


@pytest.mark.parametrize("shape", [(120, 15), (50, 200)])
@pytest.mark.parametrize("count", ["auto", 5])
@settings(max_examples=4)
@given(seed=st.integers(0, 1000))
def test_threads_units_origin_and_order_do_not_matter(shape, count, seed):
    rng = np.random.default_rng(seed)
    X = blocks(rng, *shape)[0] + 1e9 - 1e9
    X[:5] = 1e30

    def fit(rows, **options):
        return SparseRobustPCA(3, n_nonzero=count, **options).fit(rows)

    plain = fit(X, n_jobs=1)
    assert_array_equal(fit(X, n_jobs=3).diagnose(X).p_value, plain.diagnose(X).p_value)
    for moved in X * 1e-100, X * 1e100, X + 1e9, rng.permutation(X):
        assert_allclose(fit(moved).components_, plain.components_, atol=1e-5)
    order = rng.permutation(shape[1])
    assert_allclose(fit(X[:, order]).components_, plain.components_[:, order], atol=1e-5)


def test_an_unused_column_is_no_constant(rng):
    X = np.c_[blocks(rng, 300, 14)[0], rng.random(300) < 0.5, np.full(300, 3.0)]
    pca = SparseRobustPCA(3, n_nonzero=4, standardize=True).fit(X)
    assert not pca.used_features_[12:].any()
    assert pca.diagnose(X).is_outlier.mean() < 0.1
    X[0, 15], X[1, 13] = 3.1, -1.7e308
    assert pca.diagnose(X).orthogonal_distance[0] == np.inf
    assert pca.diagnose(X).is_outlier[1]
    assert np.abs(pca.transform(X)[1]).max() < 10


def test_rows_of_exact_rank_get_exact_zeros(rng):
    axes = blocks(rng, 1, 20)[1]
    X = rng.standard_normal((200, 3)) * [3, 2, 1] @ axes
    pca = SparseRobustPCA().fit(X[:100])
    assert_same_axes(pca.components_, axes, 1e-9)
    assert_array_equal(pca.n_nonzero_, 4)
    assert pca.diagnose(X[100:]).is_outlier.mean() < 0.08


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=200)
@given(n=st.integers(2, 20), p=st.integers(1, 8), seed=st.integers(0, 10**6))
def test_any_small_table_gets_independent_components(n, p, seed):
    rng = np.random.default_rng(seed)
    X = (rng.standard_normal((n, p)) @ rng.standard_normal((p, p))).round(rng.choice([0, 9]))
    X = X[:, rng.integers(0, p, p)] if seed % 3 == 0 else X
    count = int(rng.integers(1, p + 1)) if seed % 4 else "auto"
    try:
        pca = SparseRobustPCA(None if seed % 2 else "auto", n_nonzero=count).fit(X)
    except InputError as error:
        if error.kind == "exact_fit":
            return
        raise
    assert np.linalg.matrix_rank(pca.components_) == pca.n_components_
    assert count == "auto" or pca.n_nonzero_.max() <= count
    assert pca.explained_variance_ratio_.sum() < 1 + 1e-9
    assert np.isfinite([pca.diagnose(X).p_value, pca.transform(X).sum(axis=1)]).all()


@pytest.mark.parametrize("counts", [0, -1, 0.5, "few", None, True, [], [2, 0], [2, 2, 2], [[2, 2]]])
def test_bad_counts_are_named(counts, hbk):
    with pytest.raises((TypeError, ValueError), match="n_nonzero"):
        SparseRobustPCA(2, n_nonzero=counts).fit(hbk)


def test_the_summary_lists_the_columns(rng):
    X = pd.DataFrame(blocks(rng, 200, 150, 40, (3, 2, 1))[0]).add_prefix("nm")
    text = str(SparseRobustPCA(n_nonzero=[40, 40, 2]).fit(X).summary())
    assert "82 of 150 columns used" in text
    assert "PC2 has 40: nm40 to nm79" in text
    assert "PC3 has 2: nm" in text
    assert "+0.00" not in text


@has_a_subgroup
def test_the_plots_show_the_cost_of_sparsity_and_correlated_scores(correlated):
    pca = SparseRobustPCA(4, n_nonzero=5).fit(correlated)
    curve, own, dense = robpp.plot.sparsity(pca, correlated).lines
    counts, shares = curve.get_data()
    assert (counts[0], counts[-1]) == (1, 9)
    assert shares[0] < 0.8 * shares[-1]
    assert_allclose(shares[list(counts).index(5)], own.get_ydata())
    assert_allclose(dense.get_ydata(), RobustPCA(4).fit(correlated).explained_variance_ratio_.sum())
    outline = robpp.plot.scores(pca, correlated).lines[0].get_xydata()
    squares = ((outline @ np.linalg.inv(pca.score_covariance_[:2, :2])) * outline).sum(axis=1)
    assert_allclose(squares, -2 * np.log(0.025))
    for plot in robpp.plot.biplot, robpp.plot.scree, robpp.plot.score_boxplots:
        assert plot(pca, correlated).has_data()
    pyplot.close("all")


@pytest.mark.filterwarnings("ignore::robpp.MajorityWarning")
def test_the_glass_spectra_have_the_same_outliers_in_few_wavelengths(outside):
    X = outside("glass_spectra.csv.gz")
    pca = SparseRobustPCA(4, n_nonzero=50).fit(X)
    sparse, dense = (fit.diagnose(X).is_outlier for fit in (pca, RobustPCA(4).fit(X)))
    assert pca.used_features_.mean() < 0.25
    assert (sparse == dense).mean() > 0.95


def test_spatial_signs_are_those_of_the_definition(forged):
    centered = forged - robpp.l1_median(forged)
    signs = centered / np.linalg.norm(centered, axis=1, keepdims=True)
    axes = np.linalg.eigh(signs.T @ signs)[1]
    wanted = axes * robpp.qn(centered @ axes) ** 2 @ axes.T
    assert_allclose(SpatialSignCovariance().fit(forged).covariance_, wanted, atol=1e-9)


@pytest.mark.parametrize("name", ["hbk", "forged"])
def test_spherical_pca_has_the_directions_of_rrcov(name, expected, request):
    pca = ScatterPCA(estimator=SpatialSignCovariance()).fit(request.getfixturevalue(name))
    assert_same_axes(pca.components_, expected["locantore"][name], 1e-6)


def test_spatial_signs_are_consistent_and_equivariant(rng):
    X, turn = rng.standard_normal((20_000, 4)) * [4, 3, 2, 1], rotation(rng, 4)
    plain = SpatialSignCovariance().fit(X)
    assert_allclose(np.linalg.eigvalsh(plain.covariance_), [1, 4, 9, 16], rtol=0.04)
    moved = SpatialSignCovariance().fit(X @ turn * 1e-100)
    assert_allclose(moved.covariance_ * 1e200, turn.T @ plain.covariance_ @ turn, atol=1e-7)
    far, extreme = X.copy(), X.copy()
    far[:2000, 1], extreme[:2000, 1] = -1e9, -1.7e308
    first, second = (SpatialSignCovariance().fit(rows).covariance_ for rows in (far, extreme))
    assert_allclose(first, second, atol=1e-4)


def test_spatial_signs_say_when_rows_lie_flat_or_coincide(rng):
    X = sample(rng, 80, 3)
    with pytest.warns(ExactFitWarning, match="80 of 80 rows lie in a subspace of dimension 3"):
        SpatialSignCovariance().fit(np.c_[X, X.sum(axis=1)])
    X[30:] = [0.1, 0.2, 0.3]
    with pytest.raises(InputError, match="exact fit"):
        SpatialSignCovariance().fit(X)
    with pytest.raises(InputError, match="more rows than columns"):
        SpatialSignCovariance().fit(X.T)


def test_spatial_signs_refuse_units_that_would_pass_for_an_exact_fit(rng):
    X = sample(rng, 100, 6) * np.r_[1e13, np.ones(5)]
    with pytest.raises(ValueError, match="standardise the columns"):
        SpatialSignCovariance().fit(X)
    assert ScatterPCA(estimator=SpatialSignCovariance(), standardize=True).fit(X).n_components_ == 6


@pytest.mark.parametrize("sentinel", [1e30, 1e200, -1.7e308])
def test_a_sentinel_in_an_unused_column_leaves_the_score_distance(sentinel, rng):
    X = sample(rng, 100, 10)
    pca = SparseRobustPCA(n_nonzero=pd.Series([2, 2])).fit(X)
    spoilt = X[:3].copy()
    spoilt[:, np.flatnonzero(~pca.used_features_)[0]] = sentinel
    assert_allclose(pca.diagnose(spoilt).score_distance, pca.diagnose(X[:3]).score_distance)


@pytest.mark.parametrize(("n", "p"), [(400, 40), (100, 200), (12_000, 20)])
def test_missing_cells_leave_the_zeros_and_the_variances(n, p, rng):
    X, axes = blocks(rng, n + 2000, p, size=6)
    X[: n // 10] += 4 * rng.standard_normal((n // 10, p))
    holed = np.where(rng.random(X.shape) < 0.3, np.nan, X)
    whole = SparseRobustPCA(3).fit(X[:n])
    pca = SparseRobustPCA(3, nan_policy="impute").fit(holed[:n])
    assert pca.used_features_[:18].all()
    assert pca.used_features_[18:].sum() <= 2
    assert np.degrees(subspace_angle(basis(pca.components_), axes)) < 10
    assert_allclose(pca.explained_variance_, whole.explained_variance_, rtol=0.1)
    assert_allclose(pca.explained_variance_ratio_, whole.explained_variance_ratio_, rtol=0.1)
    dense = RobustPCA(3, nan_policy="impute").fit(holed[:n])
    assert_array_equal(pca.support_, dense.support_)
    assert 0.02 < pca.diagnose(holed[n:]).is_outlier.mean() < 0.08
    assert np.std((pca.impute(holed[n:]) - X[n:])[np.isnan(holed[n:])]) < 1.25
    same = SparseRobustPCA(3, nan_policy="impute").fit(X[:n])
    assert_array_equal(same.components_, whole.components_)
    with pytest.raises(InputError, match="NaN at row"):
        SparseRobustPCA(3).fit(holed)
