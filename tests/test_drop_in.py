"""robpp.PCA beside scikit-learn's, RobustPCA's share of its names, and RobustLedoitWolf."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import rotation, subspace_angle
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import multivariate_normal
from sklearn import covariance, decomposition
from sklearn.datasets import load_digits

import robpp
from robpp import PCA, InputError, RobustPCA
from robpp.covariance import MMCovariance, RobustLedoitWolf

NAMES = (
    "components_",
    "explained_variance_",
    "explained_variance_ratio_",
    "singular_values_",
    "mean_",
)
#: Judged whole and by a sample; by covariance, SVD and products.
SHAPES = [(200, 12), (9000, 20), (40, 300), (2000, 600), (9000, 150), (300, 15_000)]


def factors(rng, n, p, junk=0.0):
    X = rng.standard_normal((n, 4)) * [2, 1.5, 1, 0.7] @ rng.standard_normal((4, p)) + 3
    X += 0.3 * rng.standard_normal((n, p))
    X[: int(junk * n)] += 20 * rng.standard_normal((int(junk * n), p))
    return X


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("kind", [np.float64, np.float32])
def test_it_is_scikit_learns_pca_of_the_rows_that_are_not_junk(shape, kind, rng):
    (n, p), tolerance = shape, 1e-7 if kind is np.float64 else 2e-4
    rows = factors(rng, n + 300, p, 0.08 * n / (n + 299)).astype(kind)
    X, new = rows[:n], rows[n:]
    pca, junk = PCA(4).fit(X), int(0.08 * n)
    assert not pca.support_[:junk].any()
    assert pca.support_[junk:].all()
    plain = decomposition.PCA(4, svd_solver="full").fit(X[pca.support_].astype(float))
    for name in NAMES:
        assert getattr(pca, name).dtype == kind
        assert_allclose(getattr(pca, name), getattr(plain, name), rtol=tolerance, atol=tolerance)
    assert_allclose(pca.noise_variance_, plain.noise_variance_, rtol=10 * tolerance)
    scores = pca.transform(new)
    assert scores.dtype == pca.inverse_transform(scores).dtype == kind
    assert_allclose(scores, plain.transform(new), atol=300 * tolerance)
    assert pca.diagnose(X[:junk]).is_outlier.all()
    assert 0.005 < pca.diagnose(new).is_outlier.mean() < 0.12
    other = PCA(4, n_jobs=3).fit(np.asfortranarray(X))
    assert_array_equal(other.components_, PCA(4, n_jobs=1).fit(np.asfortranarray(X)).components_)
    assert_allclose(other.components_, pca.components_, atol=tolerance)


@pytest.mark.parametrize("count", [0, 3, None, 0.9, "mle"])
def test_the_likelihood_is_that_of_its_covariance(count, rng):
    X = factors(rng, 150, 9)
    pca, plain = PCA(count, max_outlier_fraction=0).fit(X), decomposition.PCA(count).fit(X)
    assert pca.n_components_ == plain.n_components_
    assert_allclose(pca.get_covariance(), plain.get_covariance(), atol=1e-12)
    assert_allclose(pca.get_precision(), plain.get_precision(), atol=1e-10)
    wanted = multivariate_normal(pca.mean_, pca.get_covariance()).logpdf(X)
    assert_allclose(pca.score_samples(X), wanted)
    assert_allclose(pca.set_params(whiten=True).fit(X).score(X), wanted.mean())


@settings(max_examples=40)
@given(n=st.integers(12, 200), p=st.integers(2, 10), seed=st.integers(0, 10**6))
def test_minkas_choice_is_scikit_learns(n, p, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)) * rng.choice([1, 1, 1.5, 3], p)
    found = PCA("mle", max_outlier_fraction=0).fit(X).n_components_
    assert found == decomposition.PCA("mle", svd_solver="full").fit(X).n_components_


def test_it_fits_the_tables_that_robust_pca_refuses(rng):
    assert PCA(60).fit(load_digits().data).support_.all()
    one_hot = np.eye(4)[rng.choice(4, 400, p=[0.55, 0.25, 0.15, 0.05])]
    assert PCA().fit(one_hot).support_.all()
    X = np.c_[rng.standard_normal((500, 5)), np.arange(500) < 10]
    pca = PCA(whiten=True).fit((X - X.mean(axis=0)) / X.std(axis=0))
    assert pca.support_[:10].all()
    assert pca.explained_variance_[-1] > 0.7
    X[:, 5] = 50 * (np.arange(500) < 3)
    assert PCA().fit(X).support_[:3].all()
    frame = pd.DataFrame({"id": range(500), "x": X[:, 0]})
    assert list(PCA().fit(frame).feature_names_in_) == ["id", "x"]


@pytest.mark.filterwarnings("ignore::robpp.MajorityWarning")
@settings(max_examples=300)
@given(n=st.integers(1, 14), p=st.integers(1, 14), seed=st.integers(0, 10**6))
def test_any_small_table_gets_all_its_components(n, p, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)).round(rng.choice([0, 9])) * (rng.random(p) < 0.8)
    X[rng.random(n) < rng.choice([0, 0.7])] = X[0]
    pca = PCA(whiten=bool(seed % 2)).fit(X)
    assert_allclose(pca.components_ @ pca.components_.T, np.eye(min(n, p)), atol=1e-12)
    used = X[pca.support_]
    assert_allclose(pca.inverse_transform(pca.transform(used)), used, atol=1e-6)
    found = pca.diagnose(X)
    for values in pca.score_samples(X), pca.get_precision(), found.p_value:
        assert not np.isnan(values).any()
    assert str(pca.summary())


@pytest.mark.parametrize("shape", [(300, 10), (2000, 600)])
@pytest.mark.parametrize(("kind", "code"), [(float, -1.7e308), (float, 1e30), (np.float32, 3e38)])
def test_sentinels_and_units_change_nothing(shape, kind, code, rng):
    X = factors(rng, *shape).astype(kind)
    plain = PCA(3).fit(X[20:])
    for factor in 1, 1e-100 if kind is float else 1e-10, 1e100 if kind is float else 1e10:
        rows = X * kind(factor)
        rows[:10] = rows[10:20, 3] = code * factor if code == 1e30 else code
        pca = PCA(3).fit(rows)
        assert not pca.support_[:20].any()
        assert subspace_angle(pca.components_, plain.components_) < 0.005


@pytest.mark.parametrize("shape", [(600, 20), (3000, 400), (12_000, 200)])
def test_a_small_far_class_stays_unless_subgroups_are_dropped(shape, rng):
    (n, p), shift = shape, 4 * rng.standard_normal(shape[1])
    X, new = factors(rng, 2 * n, p).reshape(2, n, p)
    is_class, is_junk = np.arange(n) % 20 == 0, np.arange(n) % 20 == 1
    X[is_class] += shift
    new[is_class] += shift
    X[is_junk] += 20 * rng.standard_normal(X[is_junk].shape)
    assert_array_equal(PCA(5).fit(X).support_, ~is_junk)
    pca = pickle.loads(pickle.dumps(PCA(4, subgroups="drop").fit(X)))
    assert not pca.support_[is_class | is_junk].any()
    (group,) = pca.subgroups_
    means = [X[pca.subgroup_labels_ == label].mean(axis=0) for label in (0, 1)]
    assert_allclose(group.shift, means[1] - means[0], atol=1e-9)
    assert (pca.diagnose(new).subgroup == is_class).mean() > 0.99
    assert PCA(5, max_outlier_fraction=0.02).fit(X).n_support_ >= 0.98 * n
    for plot in robpp.plot.outlier_map, robpp.plot.subgroups:
        pyplot.close(plot(pca, X[:600]).figure)


def test_bad_input_is_named(rng):
    X = pd.DataFrame(factors(rng, 50, 4), columns=list("abcd"))
    pca, X.loc[7, "c"] = PCA(2).fit(X), np.nan
    for call in pca.fit, pca.transform, pca.score_samples:
        with pytest.raises(InputError, match="NaN at row 7, column 'c'"):
            call(X)
    with pytest.raises(ValueError, match="n_oversamples"):
        PCA(n_oversamples=0).fit(X.dropna())


@pytest.mark.parametrize("standardize", [False, True])
def test_robust_pca_has_scikit_learns_attributes(standardize, rng):
    X = factors(rng, 200, 8, 0.1)
    pca = RobustPCA(3, standardize=standardize).fit(X)
    scales = pca.feature_scale_
    plain = decomposition.PCA(3).fit(X[pca.support_] / scales)
    assert_allclose(pca.mean_, plain.mean_ * scales)
    assert_allclose(pca.singular_values_, plain.singular_values_)
    assert_allclose(pca.noise_variance_, plain.noise_variance_)
    assert_allclose(pca.get_precision(), plain.get_precision() / np.outer(scales, scales))
    assert_allclose(pca.score_samples(X), plain.score_samples(X / scales) - np.log(scales).sum())
    assert np.linalg.matrix_rank(pca.get_covariance()) == 3
    assert not hasattr(RobustPCA(), "mean_")


@pytest.mark.parametrize("shape", [(100, 200), (60, 60), (9000, 6)])
def test_the_shrunk_covariance_is_ledoit_and_wolfs_of_the_good_rows(shape, rng):
    X = factors(rng, *shape, 0.05)
    found = RobustLedoitWolf().fit(X)
    assert_array_equal(found.support_, RobustPCA(2).fit(X).support_)
    plain = covariance.LedoitWolf().fit(X[found.support_])
    for name in "location_", "covariance_", "precision_", "shrinkage_":
        assert_allclose(getattr(found, name), getattr(plain, name), atol=1e-10)
    assert_allclose(found.dist_, plain.mahalanobis(X))
    assert_allclose(RobustLedoitWolf().fit(X * 1e100).covariance_ / 1e200, found.covariance_)


def test_bad_days_do_not_raise_a_portfolios_risk(rng):
    spreads = np.r_[3, 1.5, 1, np.full(197, 0.3)]
    axes = np.linalg.qr(
        np.c_[np.ones(200), rotation(rng, 200)[:, 1:]] + rng.normal(0, 0.3, (200, 200))
    )[0]
    X, truth = rng.standard_normal((100, 200)) * spreads @ axes.T, axes * spreads**2 @ axes.T
    dirty = X + (np.arange(100) < 5)[:, None] * rng.normal(0, 3, X.shape)

    def risk(fit):
        weights = fit.precision_.sum(axis=1) / fit.precision_.sum()
        return weights @ truth @ weights

    assert risk(RobustLedoitWolf().fit(dirty)) < 1.1 * risk(covariance.LedoitWolf().fit(X))
    assert risk(RobustLedoitWolf().fit(dirty)) < 0.7 * risk(covariance.LedoitWolf().fit(dirty))
    with pytest.raises(InputError, match=r"covariance\.RobustLedoitWolf"):
        MMCovariance().fit(X)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("p", "main", "classes"), [(600, 1400, 10), (500, 1400, 10), (40, 0, 40)])
def test_many_small_classes_all_stay_while_junk_goes(p, main, classes, seed):
    rng = np.random.default_rng(seed)
    labels = np.r_[np.zeros(main, int), 1 + np.arange(2000 - main) % classes]
    X = 3 * rng.standard_normal((classes + 1, p))[labels] + rng.standard_normal((2000, p))
    used = PCA(5).fit(np.r_[X, rng.normal(0, 20, (100, p))]).support_
    assert used[:2000].all()
    assert not used[2000:].any()


@pytest.mark.parametrize("count", [200, 0.95])
def test_many_components_of_a_large_table_do_not_flag_new_rows(count, rng):
    X = factors(rng, 1100, 2000)
    assert PCA(count, max_outlier_fraction=0).fit(X[:600]).diagnose(X[600:]).is_outlier.mean() < 0.1


def test_whitening_holds_beside_a_huge_column_and_beyond_the_rank(rng):
    X = rng.standard_normal((200, 30)) * np.r_[1e8, np.ones(29)]
    pca = PCA(5, whiten=True, max_outlier_fraction=0)
    assert_allclose(pca.fit_transform(X).std(axis=0, ddof=1), 1, rtol=1e-6)
    assert not PCA(whiten=True).fit_transform(rng.standard_normal((30, 100)))[:, -1].any()


def test_frames_of_single_precision_or_of_numeric_categories(rng):
    frame = pd.DataFrame(rng.integers(0, 5, (200, 8))).add_prefix("c")
    wanted = PCA(2).fit_transform(frame)
    assert_array_equal(PCA(2).fit_transform(frame.astype("category")), wanted)
    single = PCA(2).set_output(transform="pandas").fit_transform(frame.astype(np.float32))
    assert (single.dtypes == np.float32).all()
    assert_allclose(single, wanted, atol=1e-4)
    assert "200 rows" in str(PCA(0).fit(frame).summary())
    assert PCA("mle").fit(frame[["c0"]]).n_components_ == 0


def test_rows_of_zeros_go_and_a_class_near_zero_stays(rng):
    X = rng.normal(10, 1, (300, 8))
    X[40:60] = 0
    assert_array_equal(np.flatnonzero(~PCA(2).fit(X).support_), np.arange(40, 60))
    X[40:60] = rng.normal(0, 1, (20, 8))
    assert PCA(2).fit(X).support_.all()
