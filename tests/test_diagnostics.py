import numpy as np
import pytest
from helpers import ALL, classical, diagnose, has_a_subgroup, rotation, sample
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.covariance import EmpiricalCovariance

import robpp
from robpp import (
    OutlierDetector,
    ProjectionPursuitPCA,
    RobustPCA,
    ScatterPCA,
    imb_cutoff,
    iml_cutoff,
)

PCAS = [ProjectionPursuitPCA, RobustPCA, ScatterPCA]


@pytest.mark.parametrize("kind", PCAS)
def test_measures_equal_their_definitions(kind, rng):
    X = sample(rng, 120, 6)
    pca = kind(3, standardize=True).fit(X)
    new = 2 * sample(rng, 30, 6)
    centered = (new - pca.center_) / pca.feature_scale_
    scores = centered @ pca.components_.T
    z2, found = scores**2 / pca.explained_variance_, pca.diagnose(new)
    assert_allclose(pca.transform(new), scores)
    assert_allclose(found.score_distance, np.sqrt(z2.sum(axis=1)))
    residuals = centered - scores @ pca.components_
    assert_allclose(found.orthogonal_distance, np.linalg.norm(residuals, axis=1))
    assert_allclose(found.iml, np.sqrt(((z2 - 1) ** 2).sum(axis=1) / 2))
    assert_allclose(found.imb, np.sqrt(z2.sum(axis=1) ** 2 - (z2**2).sum(axis=1)))


@pytest.mark.parametrize("kind", PCAS)
def test_single_rows_get_the_answers_of_a_batch_whatever_was_asked_before(kind, rng):
    X = sample(rng, 300, 6)
    asked = [
        (kind(k).fit(X * unit), level) for k, unit, level in [(2, 1, 0.9), (2, 5, 0.9), (3, 5, 0.9)]
    ]
    asked.append((asked[-1][0], 0.99))
    wanted = [pca.diagnose(X, level) for pca, level in asked]
    assert len({tuple(found.cutoffs.values()) for found in wanted}) == 4
    for row in range(3):
        for (pca, level), batch in zip(asked, wanted, strict=True):
            found = pca.diagnose(X[[row]], level)
            assert found.cutoffs == batch.cutoffs
            assert_allclose(found.orthogonal_distance, batch.orthogonal_distance[row])


@pytest.mark.parametrize(
    ("shape", "rank", "kept"),
    [((90, 5), 5, 4), ((90, 5), 3, 3), ((20, 50), 50, 19), ((9000, 4), 4, 3)],
)
def test_the_default_detector_leaves_room_for_an_orthogonal_distance(shape, rank, kept, rng):
    X = rng.uniform(size=(shape[0], rank)) @ rotation(rng, shape[1])[:rank]
    found, wanted = OutlierDetector().fit(X).estimator_, RobustPCA(kept).fit(X)
    assert_allclose(found.components_, wanted.components_, atol=1e-10)
    assert_allclose(*(list(pca.diagnose(X).cutoffs.values()) for pca in (found, wanted)))


def test_the_four_kinds(rng):
    pca = RobustPCA(2).fit(sample(rng, 200, 4))
    found = pca.diagnose([[0, 0, 0, 0], [40, 0, 0, 0], [0, 0, 9, 0], [40, 0, 9, 0]])
    assert found.kind.tolist() == ["regular", "good leverage", "orthogonal outlier", "bad leverage"]
    assert found.is_outlier.tolist() == [False, True, True, True]
    assert found.to_frame()["kind"].tolist() == found.kind.tolist()
    stricter = pca.diagnose([[0, 0, 0, 0]], level=0.999).cutoffs
    assert all(stricter[name] > cutoff for name, cutoff in found.cutoffs.items())
    with pytest.raises(ValueError, match="level"):
        pca.diagnose([[0, 0, 0, 0]], level=97.5)


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("shift", [0, 1e9])
@pytest.mark.parametrize("extra", [0, 2])
@pytest.mark.filterwarnings("ignore::robpp.ExactFitWarning")
def test_full_rank_fits_have_no_orthogonal_outliers(name, shift, extra, rng):
    X = sample(rng, 200, 3) @ rotation(rng, 3 + extra)[:3] + shift
    model = ALL[name]().set_params(n_components=None).fit(X[:120], np.arange(120) % 2)
    assert model.n_components_ == 3
    assert not diagnose(model, X).orthogonal_distance.any()


TABLE_1 = {
    0.95: [[2.927, 3.514, 4.316, 5.604], [3.088, 5.058, 8.463, 15.910]],
    # The paper misprints the last one as 17.190.
    0.975: [[3.788, 4.381, 5.215, 6.494], [3.933, 6.131, 9.846, 17.84]],
    0.99: [[4.974, 5.558, 6.375, 7.637], [5.088, 7.535, 11.630, 20.190]],
}


@pytest.mark.parametrize("level", TABLE_1)
def test_influence_cutoffs_match_the_papers_table(level):
    ours = [[f(p, level) for p in (2, 3, 5, 10)] for f in (robpp.iml_cutoff, robpp.imb_cutoff)]
    assert_allclose(ours, TABLE_1[level], rtol=0.01)


def test_influence_cutoffs_beyond_the_table(rng):
    assert_allclose(robpp.iml_cutoff(1, 0.9999), (stats.chi2.ppf(0.9999, 1) - 1) / np.sqrt(2))
    z2 = rng.standard_normal((200_000, 60)) ** 2
    iml, imb = np.sqrt(((z2 - 1) ** 2).sum(1) / 2), np.sqrt(z2.sum(1) ** 2 - (z2**2).sum(1))
    for level in 0.2, 0.9, 0.999:
        assert_allclose(robpp.iml_cutoff(60, level), np.quantile(iml, level), rtol=0.01)
        assert_allclose(robpp.imb_cutoff(60, level), np.quantile(imb, level), rtol=0.01)


@pytest.mark.parametrize("estimator", [None, *(kind(2) for kind in PCAS)])
@has_a_subgroup
def test_the_detector_agrees_with_diagnose(estimator, hbk):
    detector = OutlierDetector(estimator, level=0.99).fit(hbk)
    flagged = detector.estimator_.diagnose(hbk, 0.99).is_outlier
    assert flagged[:14].all()
    assert_array_equal(detector.predict(hbk) == -1, flagged)
    assert detector.score_samples(hbk)[:14].max() < detector.score_samples(hbk)[14:].min()
    assert np.isfinite(detector.decision_function([[-1.7e308] * 4])).all()


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("k", [2, 5])
def test_the_score_is_the_median_log_likelihood_of_probabilistic_pca(k, standardize, rng):
    X = sample(rng, 200, 5) @ rng.standard_normal((5, 5))
    pca, full = (RobustPCA(count, standardize=standardize).fit(X) for count in (k, None))
    variances = full.explained_variance_.copy()
    variances[k:] = variances[k:].sum() / max(1, 5 - k)
    loadings = full.components_ * full.feature_scale_
    law = stats.multivariate_normal(pca.center_, loadings.T * variances @ loadings)
    assert pca.score(X) == pytest.approx(np.median(law.logpdf(X)))


@pytest.mark.parametrize("model", [RobustPCA(4), ScatterPCA(4, estimator=EmpiricalCovariance())])
def test_the_orthogonal_cut_off_is_that_of_rows_left_out_in_turn(model, rng):
    X = rng.standard_normal((60, 6)) * [30, 25, 20, 15, 1, 1]

    def left_out(i):
        others = np.delete(X, i, axis=0)
        return np.linalg.norm((X[i] - others.mean(axis=0)) @ classical(others)[1][4:].T)

    roots = np.array([left_out(i) for i in range(60)]) ** (2 / 3)
    wanted = (roots.mean() + roots.std(ddof=1) * stats.t.ppf(0.975, 59) * np.sqrt(61 / 60)) ** 1.5
    # The rows' own distances would give a cut-off that is 8% lower.
    assert model.fit(X).diagnose(X).orthogonal_distance_cutoff == pytest.approx(wanted, rel=0.02)


def test_cut_offs_of_many_dimensions_are_right_up_to_their_limit():
    # By the central limit theorem, 2 IML^2 has the mean 2p and the variance 56p.
    p, z = 100_000, stats.norm.ppf(0.975)
    assert iml_cutoff(p) == pytest.approx(np.sqrt(p + z * np.sqrt(14 * p)), rel=3e-3)
    assert imb_cutoff(p) == pytest.approx(stats.chi2.ppf(0.975, p), rel=1e-4)
    for cutoff in iml_cutoff, imb_cutoff:
        with pytest.raises(ValueError, match="between 1 and 100000, got 1000000"):
            cutoff(10**6)


def test_with_all_components_the_first_cause_is_the_column_that_its_neighbours_deny(rng):
    X = rng.standard_normal((4000, 3)) @ rng.random((3, 10)) + 0.15 * rng.normal(size=(4000, 10))
    fitted, new = X[:2000], X[2000:] + 0.9 * np.eye(10)[8]
    found = RobustPCA(max_outlier_fraction=0).fit(fitted).diagnose(new)
    precision = np.linalg.inv(np.cov(fitted.T))
    freed = ((new - fitted.mean(axis=0)) @ precision) ** 2 / np.diag(precision)
    causes = found.to_frame(causes=1).cause_1[found.is_outlier]
    assert list(causes) == [f"x{j}" for j in freed[found.is_outlier].argmax(axis=1)]
    assert (causes == "x8").mean() > 0.97
