import itertools

import numpy as np
import pytest
from helpers import SCATTERS, assert_same_axes, classical, rotation, sample
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats
from sklearn.covariance import EmpiricalCovariance, MinCovDet
from sklearn.preprocessing import StandardScaler

from robpp import ExactFitWarning, ScatterPCA
from robpp.covariance import MCDCovariance, MMCovariance, SCovariance, StahelDonohoCovariance


def test_tuning_constants_are_the_papers(rng):
    mm = MMCovariance().fit(sample(rng, 60, 5))
    assert_allclose([mm.b_, mm.c0_, mm.c1_], [1.803, 4.652, 6.596], atol=5e-4)


def test_from_15_columns_mm_keeps_the_s_estimate(rng):
    X = sample(rng, 150, 15)
    assert_array_equal(MMCovariance().fit(X).covariance_, SCovariance().fit(X).covariance_)
    assert (mm := MMCovariance().fit(X[:, :14])).c1_ > mm.c0_


def test_counterfeit_notes_match_r(forged, expected):
    mm, wanted = MMCovariance().fit(forged), expected["forged_mm"]
    assert_allclose([mm.c0_, mm.c1_, mm.scale_], [wanted[k] for k in ("c0", "c1", "s_scale")], 1e-5)
    assert_allclose(mm.location_, wanted["location"], rtol=1e-7)
    assert_allclose(np.linalg.eigvalsh(mm.shape_)[::-1], wanted["shape_eigenvalues"], rtol=1e-5)
    flagged = np.flatnonzero(mm.mahalanobis(forged) > stats.chi2.ppf(0.999, 6)) + 1
    assert flagged.tolist() == wanted["outlier_rows"]


def test_location_efficiency_gives_the_papers_example(forged):
    pca = ScatterPCA(estimator=MMCovariance(efficiency_of="location")).fit(forged)
    shape = pca.explained_variance_ / stats.gmean(pca.explained_variance_)
    assert_allclose(shape, [10.25, 1.94, 1.05, 0.51, 0.39, 0.24], atol=0.006)
    assert_allclose(pca.components_[0], [-0.070, 0.028, -0.019, 0.813, -0.569, -0.094], atol=6e-4)
    proportions = pca.explained_variance_ratio_.cumsum()[:5]
    assert_allclose(proportions, [0.713, 0.848, 0.921, 0.956, 0.983], atol=6e-4)


@pytest.mark.parametrize("shape", [(80, 4), (3000, 30)])
def test_the_s_estimate_solves_its_equations(shape, rng):
    X = sample(rng, *shape)
    s = SCovariance(breakdown=0.3).fit(X)
    centered = X - s.location_
    squares = (centered * np.linalg.solve(s.covariance_, centered.T).T).sum(axis=1)
    assert_allclose(s.mahalanobis(X), squares, rtol=1e-9)
    rest = np.maximum(1 - squares / s.c0_**2, 0)
    assert_allclose((1 - rest**3).mean(), 0.3, rtol=1e-10)
    assert_allclose(s.weights_, rest**2, atol=1e-9)
    weighted = np.cov(X.T, aweights=rest**2)
    assert_allclose(weighted / np.linalg.det(weighted) ** (1 / shape[1]), s.shape_, atol=1e-7)


@given(st.integers(0, 10_000))
def test_mcd_finds_the_best_of_all_subsets(seed):
    X = np.random.default_rng(seed).standard_t(2, (12, 2))
    best = min(itertools.combinations(range(12), 7), key=lambda s: np.linalg.det(np.cov(X[s, :].T)))
    mcd = MCDCovariance(reweight=False).fit(X)
    assert tuple(np.flatnonzero(mcd.raw_support_)) == best
    assert_allclose(mcd.location_, X[best, :].mean(axis=0))


@pytest.mark.parametrize("estimator", [*(kind() for kind in SCATTERS), MCDCovariance(0.75, False)])
def test_consistent_at_the_normal_model(estimator, rng):
    X = rng.standard_normal((40_000, 3))
    covariance = estimator.fit(X).covariance_
    assert_allclose(covariance, np.eye(3), atol=0.05)
    # Beside the same rows' own variance, little but a wrong factor is left.
    assert np.trace(covariance) == pytest.approx(X.var(axis=0).sum(), rel=0.01)


@pytest.mark.parametrize("kind", SCATTERS)
@settings(max_examples=8)
@given(seed=st.integers(0, 1000), n=st.sampled_from([40, 400]))
def test_affine_equivariance(kind, seed, n):
    rng = np.random.default_rng(seed)
    X, matrix = rng.standard_t(4, (n, 4)), rng.standard_normal((4, 4)) * [1e-40, 1, 1e3, 1e40]
    plain, mapped = kind().fit(X), kind().fit((X + 2) @ matrix)
    assert_allclose(mapped.location_, (plain.location_ + 2) @ matrix, rtol=1e-6)
    assert_allclose(mapped.covariance_, matrix.T @ plain.covariance_ @ matrix, rtol=1e-6)
    assert_allclose(mapped.mahalanobis((X + 2) @ matrix), plain.mahalanobis(X), rtol=1e-6)


@pytest.mark.parametrize("kind", SCATTERS)
@settings(max_examples=6)
@given(seed=st.integers(0, 1000), power=st.integers(3, 300), p=st.sampled_from([2, 25]))
def test_breakdown(kind, seed, power, p):
    X = np.random.default_rng(seed).standard_normal((400, p))
    X[:160] += 10.0**power
    model = kind().fit(X)
    assert np.linalg.norm(model.location_) < 3
    assert model.mahalanobis(X)[:160].min() > model.mahalanobis(X)[160:].max()


@pytest.mark.parametrize("kind", SCATTERS)
@settings(max_examples=6)
@given(seed=st.integers(0, 1000), off=st.sampled_from([0, 10, 25]))
def test_exact_fits_are_made_within_their_plane(kind, seed, off):
    rng = np.random.default_rng(seed)
    X, axes = sample(rng, 100, 3), rotation(rng, 3)
    X[off:, 2] = 0
    with pytest.warns(ExactFitWarning, match=f"{100 - off} of 100 rows"):
        model = kind().fit(X @ axes + 5)
    assert np.abs(model.covariance_ @ axes[2]).max() < 1e-9
    assert_array_equal(np.isinf(model.mahalanobis(X @ axes + 5)), np.arange(100) < off)


def test_few_rows_lower_the_breakdown_point(rng):
    with pytest.warns(UserWarning, match="lowered to 0.167"):
        assert np.linalg.eigvalsh(MMCovariance().fit(sample(rng, 9, 6)).covariance_)[0] > 0


@pytest.mark.parametrize(
    "estimator", [ScatterPCA(), ScatterPCA(estimator=MinCovDet()), SCovariance()]
)
def test_wide_data_are_sent_to_robust_pca(estimator, rng):
    with pytest.raises(ValueError, match="use RobustPCA"):
        estimator.fit(sample(rng, 10, 10))


@pytest.mark.parametrize(
    "estimator",
    [SCovariance(0.6), MMCovariance(efficiency=95), MMCovariance(efficiency_of="scale"),
     MCDCovariance(0.2), MCDCovariance(reweight="yes"), ScatterPCA(estimator="mcd"),
     ScatterPCA(estimator=StandardScaler())],
)  # fmt: skip
def test_bad_options_are_named(estimator, hbk):
    (name,) = (k for k, v in vars(estimator).items() if v != vars(type(estimator)())[k])
    with pytest.raises((ValueError, TypeError), match=f"invalid {name}"):
        estimator.fit(hbk)


def test_scikit_learns_estimators_plug_in(hbk):
    pca = ScatterPCA(estimator=EmpiricalCovariance()).fit(hbk)
    assert_same_axes(pca.components_, classical(hbk)[1], 1e-10)
    assert_allclose(pca.explained_variance_ * 75 / 74, classical(hbk)[0])
    assert ScatterPCA(2, estimator=MinCovDet()).fit(hbk).diagnose(hbk).is_outlier[:14].all()


def test_stahel_donoho_weights_in_one_column_follow_their_definition(rng):
    x = rng.standard_t(2, 101)
    outlyingness = np.abs(x - np.median(x)) / stats.median_abs_deviation(x, scale="normal")
    wanted = 1 / np.maximum(1, outlyingness**2 / stats.chi2.ppf(0.95, 1))
    assert_allclose(StahelDonohoCovariance(trim=False).fit(x[:, None]).weights_, wanted)
    core = x[wanted == 1]
    factor = 0.95 / stats.chi2.cdf(stats.chi2.ppf(0.95, 1), 3) * (1 + 1 / len(core))
    near = (
        np.abs(x - core.mean())
        <= stats.t.ppf(0.995, len(core) - 1) * core.std(ddof=1) * factor**0.5
    )
    assert_allclose(StahelDonohoCovariance().fit(x[:, None]).weights_, wanted * near)
    assert 0 < near[wanted < 1].mean() < 1


@pytest.mark.parametrize("kind", SCATTERS)
def test_the_score_is_the_median_normal_log_likelihood(kind, forged):
    model = kind().fit(forged)
    wanted = stats.multivariate_normal(model.location_, model.covariance_).logpdf(forged)
    assert model.score(forged) == pytest.approx(np.median(wanted))


@pytest.mark.parametrize(("n", "p", "samples"), [(30, 5, 30), (50, 10, 20), (200, 20, 4)])
def test_mcd_allows_for_a_small_sample(n, p, samples, rng):
    flagged, variances, raw_sizes, found = [], [], [], []
    for X in rng.standard_normal((samples, n, p)):
        mcd, bound = MCDCovariance().fit(X), stats.chi2.ppf(0.975, p)
        flagged.append(mcd.dist_ > bound)
        variances.append(np.trace(mcd.covariance_) / X.var(axis=0, ddof=1).sum())
        raw_sizes.append(
            np.linalg.slogdet(np.linalg.solve(np.cov(X.T), mcd.raw_covariance_))[1] / p
        )
        X[: n // 5, 0] += 2.5 * np.sqrt(bound)
        found.append(~MCDCovariance().fit(X).support_[: n // 5])
    assert np.mean(flagged) < 0.1
    assert np.mean(variances) == pytest.approx(1, abs=0.04)
    assert np.mean(raw_sizes) == pytest.approx(0, abs=0.05)
    assert np.mean(found) > 0.95


def test_with_many_rows_the_mcd_is_reweighted_as_usual(rng):
    X = rng.standard_normal((20_000, 2))
    X[:5000, 0] += 4
    mcd = MCDCovariance().fit(X)
    centered = X - mcd.raw_location_
    squares = (centered @ np.linalg.inv(mcd.raw_covariance_) * centered).sum(axis=1)
    assert np.mean(mcd.support_ != (squares <= stats.chi2.ppf(0.975, 2))) < 1e-3


def test_far_rows_add_nothing_to_stahel_donoho(hbk):
    def worst(**options):
        found = StahelDonohoCovariance(**options).fit(hbk).covariance_
        return linalg.eigvalsh(found, np.cov(hbk[14:].T))[-1]

    # rrcov's CovSde has 1.5.
    assert 1 < worst() < 1.3
    assert worst(trim=False) > 4


@pytest.mark.parametrize("kind", SCATTERS)
def test_the_attributes_of_scikit_learns_estimators(kind, forged):
    X = forged * [1e-30, 1, 1, 1, 1, 1e30]
    model = kind().fit(X)
    spreads = np.outer(*[np.sqrt(np.diag(model.covariance_))] * 2)
    assert_allclose(model.precision_ * spreads, np.linalg.inv(model.covariance_ / spreads))
    assert_array_equal(model.get_precision(), model.precision_)
    assert_array_equal(model.dist_, model.mahalanobis(X))
    with pytest.warns(ExactFitWarning):
        model.fit(np.c_[forged, forged[:, 0] - 3 * forged[:, 1]])
    assert_allclose(model.precision_, linalg.pinvh(model.covariance_, rtol=1e-10), atol=1e-7)
    assert not hasattr(kind(), "precision_")


def test_the_mcds_support_is_the_rows_of_its_mean(hbk):
    mcd = MCDCovariance().fit(hbk)
    assert_array_equal(mcd.support_, np.arange(75) >= 14)
    assert_allclose(mcd.location_, hbk[14:].mean(axis=0))


def test_with_many_columns_the_fewer_starts_still_find_the_clean_rows(rng):
    X = rng.standard_normal((900, 130))
    X[:180] *= 3
    mcd = MCDCovariance().fit(X)
    assert not mcd.raw_support_[:180].any()
    assert MMCovariance().fit(X).weights_[:180].mean() < 0.01

    def log_det(rows):
        return np.linalg.slogdet(np.cov(rows.T))[1]

    nearest = np.argsort(np.square(X).sum(axis=1))[: mcd.raw_support_.sum()]
    assert log_det(X[mcd.raw_support_]) < log_det(X[nearest])
