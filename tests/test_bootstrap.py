import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import sample
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from robpp import ScatterPCA
from robpp.covariance import MCDCovariance, MMCovariance, SCovariance
from robpp.influence import standard_errors

WHAT = ["variances", "eigenvalues", "loadings", "explained"]


@pytest.fixture
def result(forged):
    return ScatterPCA().fit(forged).bootstrap(forged)


def test_the_first_proportion_has_the_interval_of_frb(forged):
    low, high = ScatterPCA().fit(forged).bootstrap(forged, 9999).confidence_interval("explained")
    # FRB's ends come from 999 resamples, which leaves them uncertain by about 0.005.
    assert_allclose([low[0], high[0]], [0.630, 0.769], atol=0.012)


@pytest.mark.parametrize("estimator", [MMCovariance(), SCovariance()])
def test_standard_errors_agree_with_theory_in_a_large_sample(estimator, rng):
    X = rng.standard_normal((6000, 3)) @ [[3, 1, 1], [-1, 2, 0], [0, 0.3, 1]]
    pca = ScatterPCA(estimator=estimator).fit(X)
    result, theory = pca.bootstrap(X, 2000), standard_errors(pca)
    assert_allclose(result.standard_error("eigenvalues"), theory.shape_eigenvalues, rtol=0.08)
    assert_allclose(result.standard_error("loadings"), theory.loadings, rtol=0.1)
    for what in WHAT:
        ends = [result.confidence_interval(what, method=m) for m in ("bca", "asymptotic")]
        assert_allclose(*(high - low for low, high in ends), rtol=0.12, atol=1e-12)


def test_intervals_follow_their_definitions(result):
    values, estimate = result.eigenvalues, result.estimate("eigenvalues")
    ends = np.quantile(values, [0.05, 0.95], axis=0, method="weibull")
    assert_allclose(result.confidence_interval("eigenvalues", 0.9, "percentile"), ends)
    assert_allclose(
        result.confidence_interval("eigenvalues", 0.9, "basic"), 2 * estimate - ends[::-1]
    )
    assert_allclose(result.standard_error("eigenvalues"), values.std(axis=0, ddof=1))


def test_bca_has_the_acceleration_of_a_jackknife(forged):
    def first(rows):
        return np.linalg.eigvalsh(MMCovariance().fit(rows).shape_)[-1]

    result = ScatterPCA().fit(forged).bootstrap(forged, 20_000)
    values, estimate = result.eigenvalues[:, 0], result.estimate("eigenvalues")[0]
    left_out = np.array([first(np.delete(forged, i, axis=0)) for i in range(100)])
    bias = stats.norm.ppf((values < estimate).mean())
    # The shares of the resamples below the ends give the acceleration back.
    ends = np.array(result.confidence_interval("eigenvalues", 0.95))[:, 0]
    reached = stats.norm.ppf((values[:, None] < ends).mean(axis=0)) - bias
    implied = 1 / (bias + stats.norm.ppf([0.025, 0.975])) - 1 / reached
    assert_allclose(implied, -stats.skew(left_out) / 60, rtol=0.25)


@pytest.mark.parametrize("method", ["bca", "basic", "percentile", "asymptotic"])
@pytest.mark.parametrize("what", WHAT)
def test_one_sided_intervals_share_their_ends_with_two_sided(method, what, result):
    low, high = result.confidence_interval(what, 0.9, method)
    less, greater = (result.confidence_interval(what, 0.95, method, s) for s in ("less", "greater"))
    assert_allclose([greater[0], less[1]], [low, high])
    assert (less[0] == -np.inf).all()
    assert (greater[1] == np.inf).all()


def test_loadings_angles_and_counts(result, forged):
    components = ScatterPCA().fit(forged).components_
    assert_allclose(result.estimate("loadings"), components, atol=1e-12)
    cosines = (result.loadings * components).sum(axis=2)
    assert (cosines >= 0).all()
    assert_allclose(np.cos(result.angles), cosines, atol=1e-12)
    assert len(result.angles) + result.n_dropped == 999
    # As the paper concludes.
    assert [result.n_components_for(share) for share in (0.7, 0.88)] == [2, 3]


def trimmed_size(squares, p):
    """What gives the rows within the 99.9% limit the mean square of normal ones."""
    limit, factor = stats.chi2.ppf(0.999, p), 1
    wanted = stats.chi2(p).expect(lambda square: square, ub=limit, conditional=True)
    for _ in range(50):
        within = squares[squares <= limit * factor]
        factor = within.sum() / (len(within) - 1) / wanted
    return factor


@pytest.mark.parametrize("share", [0, 0.2, 0.4])
def test_far_outliers_leave_the_variances_and_their_intervals_right(share, rng):
    truth, ratios, covered = np.array([9, 4, 2, 1]), [], []
    for _ in range(60):
        X = rng.standard_normal((250, 4)) * np.sqrt(truth)
        X[: round(250 * share)] += 100 * rng.standard_normal((round(250 * share), 4))
        pca = ScatterPCA().fit(X)
        low, high = pca.bootstrap(X, 300).confidence_interval("variances")
        ratios.append(pca.explained_variance_ / truth)
        covered.append((low < truth) & (truth < high))
    assert_allclose(np.mean(ratios), 1, atol=0.03)
    assert np.mean(covered) > 0.88
    published = np.linalg.eigvalsh(pca.estimator_.covariance_)[::-1]
    factor = trimmed_size(pca.estimator_.mahalanobis(X), 4)
    assert_allclose(pca.explained_variance_, factor * published, rtol=1e-6)


def test_influence_is_that_on_classical_eigenvectors(result, forged):
    pca = ScatterPCA().fit(forged)
    scores, values = pca.transform(forged), np.linalg.eigvalsh(pca.estimator_.covariance_)[::-1]
    gaps = values[:, None] - values + np.diag(np.full(6, np.inf))
    turns = scores[:, :, None] * scores[:, None] / gaps
    assert_allclose(result.influence, np.sqrt((turns**2).sum(axis=2).mean(axis=1)))
    assert_allclose(result.distances**2, pca.estimator_.mahalanobis(forged))


def test_outliers_threads_and_units_change_nothing(forged):
    def explained(X, **options):
        return ScatterPCA(**options).fit(X).bootstrap(X, 200).explained

    far, sentinel = forged.copy(), forged.copy()
    far[:5], sentinel[:5] = 1e4, -1.7e308
    assert_allclose(explained(sentinel), explained(far), rtol=1e-7)
    assert_array_equal(explained(forged, n_jobs=1), explained(forged, n_jobs=3))
    scaled = forged * [1e-100, 1, 1, 1, 1, 1e100]
    assert_allclose(explained(scaled, standardize=True), explained(forged, standardize=True), 1e-6)


def test_resamples_that_are_not_positive_definite_are_dropped(rng):
    X = sample(rng, 20, 6)
    with pytest.warns(UserWarning, match="not positive definite"):
        result = ScatterPCA().fit(X).bootstrap(X)
    assert result.n_dropped == 999 - len(result.eigenvalues) > 100
    assert (result.eigenvalues > 0).all()


def test_refusals(forged, result, rng):
    with pytest.raises(ValueError, match="exactly the rows"):
        ScatterPCA().fit(forged).bootstrap(forged[1:])
    with pytest.raises(TypeError, match="not MCDCovariance"):
        ScatterPCA(estimator=MCDCovariance()).fit(forged).bootstrap(forged)
    with pytest.raises(ValueError, match="limit of 4 GiB"):
        ScatterPCA().fit(forged).bootstrap(forged, 10**9)
    with pytest.raises(ValueError, match="invalid what"):
        result.standard_error("angles")
    X = sample(rng, 200, 65)
    with pytest.raises(ValueError, match="limit is 64 columns"):
        ScatterPCA().fit(X).bootstrap(X)


def test_the_variances_are_the_fits_and_vary_as_refits_do(rng):
    X = sample(rng, 300, 3) * [1, 1, 1e-3]
    pca = ScatterPCA(2).fit(X)
    result = pca.bootstrap(X)
    assert_allclose(result.estimate("variances")[:2], pca.explained_variance_)
    refits = [
        ScatterPCA().fit(X[rng.integers(0, 300, 300)]).explained_variance_ for _ in range(600)
    ]
    assert_allclose(result.standard_error("variances"), np.std(refits, axis=0), rtol=0.12)
    # Their product is the scale's alone, which the shape's eigenvalues would not show.
    sizes = [np.log(values).mean(axis=1).std() for values in (result.variances, refits)]
    assert_allclose(*sizes, rtol=0.12)


def test_the_acceleration_of_a_variance_is_a_jackknifes(rng):
    X = sample(rng, 150, 2)
    left_out = [ScatterPCA().fit(np.delete(X, i, axis=0)).explained_variance_ for i in range(150)]
    found = ScatterPCA().fit(X).bootstrap(X, 2)._draws["variances"]["acceleration"]
    assert_allclose(found, -stats.skew(left_out) / (6 * np.sqrt(150)), rtol=0.1)


@pytest.mark.parametrize(
    "units", [[1e-6, 1, 1, 1e6, 1, 1], [1, 1e12, 1, 1, 1, 1], [1e-12, 1e-5, 1e-10, 1, 1e-2, 1e-7]]
)
def test_columns_in_very_different_units(units, forged):
    def relative_errors(X):
        pca = ScatterPCA().fit(X)
        result = pca.bootstrap(X, 200)
        variances = result.estimate("variances")
        size = trimmed_size(pca.estimator_.mahalanobis(X), 6) * pca.estimator_.scale_**2
        assert_allclose(np.log(variances).mean(), np.log(size))
        return result.standard_error("variances") / variances

    # Units that are already far apart decide the axes, so a wider gap changes nothing more.
    wanted = relative_errors(forged * np.power(units, 0.6))
    assert_allclose(relative_errors(forged * units), wanted, rtol=0.02)


@pytest.mark.parametrize("unit", [1e-100, 1e100])
def test_variances_and_their_errors_follow_the_unit(unit, result, forged):
    scaled = ScatterPCA().fit(forged * unit).bootstrap(forged * unit)
    assert_allclose(scaled.to_frame() / unit**2, result.to_frame(), rtol=1e-6)


def test_frames_carry_the_labels(forged):
    X = pd.DataFrame(forged, columns=[400.0, 402, 404, 406, 408, 410])
    result = ScatterPCA().fit(X).bootstrap(X)
    low, high = result.confidence_interval("variances", 0.9, "basic")
    wanted = result.estimate("variances")[1], result.variances[:, 1].std(ddof=1), low[1], high[1]
    assert_allclose(result.to_frame(level=0.9, method="basic").loc["PC2"], wanted)
    found = result.to_frame("loadings").loc[("PC2", 406.0), "high"]
    assert found == result.confidence_interval("loadings")[1][1, 3]
    X = pl.DataFrame(forged, schema=list("abcdef"), orient="row")
    frame = ScatterPCA().fit(X).bootstrap(X).to_frame("loadings")
    assert frame.row(9)[:2] == ("PC2", "d")
    assert frame["high"][9] == pytest.approx(found)
