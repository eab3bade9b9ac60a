import numpy as np
import pytest
from helpers import assert_same_axes, classical, sample
from numpy.testing import assert_allclose, assert_array_equal

import robpp
from robpp import ExactFitWarning, ProjectionPursuitPCA

SCALES = ["qn", "mad", "mad_star", "sn", "m", "std"]


@pytest.mark.parametrize("key", ["hbk_qn", "hbk_mad", "octane_qn", "biscuit_qn", "pollution_qn"])
def test_fits_match_r(key, expected, outside):
    name, scale = key.split("_")
    X, wanted = outside(name), expected[key]
    if name == "biscuit":
        X = np.diff(X[:, 50:651])
    options = {"scale": scale, "standardize": name == "pollution"}
    pca = ProjectionPursuitPCA(len(wanted["eigenvalues"]), **options).fit(X)
    assert_allclose(pca.explained_variance_, wanted["eigenvalues"], rtol=1e-5)
    assert_allclose(pca.diagnose(X).score_distance, wanted["score_distances"], rtol=1e-5)
    if "center" in wanted:
        origin = np.median(X, axis=0) if name == "pollution" else 0
        assert_allclose((pca.center_ - origin) / pca.feature_scale_, wanted["center"], atol=1e-7)
        assert_same_axes(pca.components_, wanted["components"], 1e-7)


def test_hbk_gives_the_papers_eigenvalues_with_its_constant(hbk):
    # The paper has 2.2219, and the small-sample factor n / (n + 1.4) for odd n.
    scores = ProjectionPursuitPCA().fit_transform(hbk)
    papers = robpp.qn(scores, finite_correction=False) * 2.2219 / 2.21914 * 75 / 76.4
    assert_allclose(papers**2, [3.47, 2.63, 2.47, 0.67], atol=0.006)


def test_wide_loadings_stay_orthonormal_through_the_implosion(rng):
    X = rng.standard_normal((50, 1200))
    with pytest.warns(ExactFitWarning, match="or use the refined search"):
        pca = ProjectionPursuitPCA(45).fit(X)
    assert_allclose(pca.components_ @ pca.components_.T, np.eye(45), atol=1e-12, rtol=0)
    assert pca.explained_variance_[-1] == 0
    assert np.isfinite(pca.diagnose(X).score_distance).all()
    with pytest.warns(ExactFitWarning):
        assert (ProjectionPursuitPCA().fit(X).explained_variance_ > 0).all()


@pytest.mark.parametrize("scale", SCALES)
def test_the_refined_search_does_not_implode(scale, rng):
    pca = ProjectionPursuitPCA(scale=scale, search="refined").fit(rng.standard_normal((20, 200)))
    assert pca.n_components_ == 19
    assert pca.explained_variance_[-1] > 1e-3 * pca.explained_variance_[0]


@pytest.mark.parametrize("shape", [(80, 6), (15, 40)])
def test_refined_standard_deviation_is_classical_pca(shape, rng):
    X = sample(rng, *shape)
    pca = ProjectionPursuitPCA(5, scale="std", search="refined").fit(X)
    variances, components = classical(X)
    assert_allclose(pca.explained_variance_, variances[:5], rtol=1e-10)
    assert_allclose(pca.explained_variance_ratio_, variances[:5] / variances.sum(), rtol=1e-10)
    assert_same_axes(pca.components_, components[:5], 1e-8)


@pytest.mark.parametrize("name", ["qn", "mad", "sn", "m"])
def test_the_refined_search_beats_a_fine_grid_in_the_plane(name, rng):
    X = rng.standard_normal((80, 2)) * [1.4, 1]
    scale = getattr(robpp, "m_scale" if name == "m" else name)
    turn = np.linspace(0, np.pi, 2000)
    best = scale(X @ [np.cos(turn), np.sin(turn)]).max()
    pca = ProjectionPursuitPCA(1, scale=name, search="refined").fit(X)
    assert_allclose(pca.explained_variance_, scale(pca.transform(X)) ** 2, rtol=1e-10)
    assert pca.explained_variance_[0] >= best**2


def test_candidates_are_sampled_by_the_seed_above_the_limit(rng):
    X = sample(rng, 300, 8)

    def first(**options):
        return ProjectionPursuitPCA(1, **options).fit(X).explained_variance_[0]

    assert first(max_candidates=None) == first(max_candidates=300, random_state=5)
    sampled = [first(max_candidates=10, random_state=seed) for seed in (0, 0, 1)]
    assert sampled[0] == sampled[1] != sampled[2]
    assert max(sampled) <= first(max_candidates=None)


def test_centres(rng):
    X = sample(rng, 41, 3) + 5
    wanted = [robpp.l1_median(X), np.median(X, axis=0), X.mean(axis=0), [1, 2, 3], [0, 0, 0]]
    for center, point in zip(["l1_median", "median", "mean", [1, 2, 3], None], wanted, strict=True):
        pca = ProjectionPursuitPCA(1, center=center).fit(X)
        assert_allclose(pca.center_, point, atol=1e-10)
        cosines = (X - point) @ pca.components_[0] / np.linalg.norm(X - point, axis=1)
        assert_allclose(np.abs(cosines).max(), 1)
    with pytest.raises(ValueError, match="center: must hold 3"):
        ProjectionPursuitPCA(center=[1, 2]).fit(X)


def test_standardising_a_tied_column_warns_and_keeps_it_finite(rng):
    X = np.c_[sample(rng, 60, 3), rng.random(60) < 0.3, np.full(60, 7.0)]
    with pytest.warns(ExactFitWarning, match="Qn zero in column 3;"):
        pca = ProjectionPursuitPCA(2, standardize=True).fit(X)
    assert_array_equal(pca.feature_scale_, [*robpp.qn(X[:, :3]), 1, 1])
