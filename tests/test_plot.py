import numpy as np
import pandas as pd
import pytest
from helpers import sample
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn import config_context

from robpp import CommonPCA, RobustPCA, ScatterPCA, plot
from robpp.covariance import MMCovariance
from robpp.influence import PursuitTheory

#: As a formula this does not parse, so drawing it as one raises an error.
BROKEN = r"$\nope^$"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture
def X(rng):
    frame = pd.DataFrame(sample(rng, 60, 4), columns=[BROKEN, "b", "c", "d"])
    frame.iloc[7] = [40, 20, 9, 9]
    return frame.rename(index={7: BROKEN})


def rendered(ax):
    ax.figure.canvas.draw()
    return ax


def points(ax):
    return np.concatenate([collection.get_offsets() for collection in ax.collections])


ROW_PLOTS = [plot.outlier_map, plot.scores, plot.biplot, plot.score_boxplots, plot.iml_imb]


@pytest.mark.parametrize("draw", ROW_PLOTS)
@pytest.mark.parametrize("model", [RobustPCA(2), RobustPCA(whiten=True), CommonPCA(2)])
@pytest.mark.parametrize("far", [40, -1.7e308])
def test_outliers_carry_their_labels_as_plain_text(draw, model, far, X):
    X.iloc[7, 0], groups = far, ["_a", BROKEN] * 30
    ax = pyplot.subplots()[1]
    options = {"groups": groups} if isinstance(model, CommonPCA) else {}
    assert rendered(draw(model.fit(X, groups), X, ax=ax, **options)) is ax
    assert BROKEN in [text.get_text() for text in ax.texts]


def test_the_outlier_map_draws_the_diagnostics(X):
    found = RobustPCA(2).fit(X).diagnose(X)
    ax = plot.outlier_map(found)
    assert_allclose(
        np.sort(points(ax), axis=0).T, np.sort([found.score_distance, found.orthogonal_distance])
    )
    assert ax.lines[0].get_xdata()[0] == found.score_distance_cutoff
    assert ax.lines[1].get_ydata()[0] == found.orthogonal_distance_cutoff


def test_the_ellipse_is_at_the_chi_squared_level(X):
    pca = RobustPCA(2).fit(X)
    outline = plot.scores(pca, X, level=0.9).lines[0].get_xydata()
    assert_allclose((outline**2 / pca.explained_variance_).sum(axis=1), -2 * np.log(0.1))


def test_scree_loadings_and_spectra(X, rng):
    pca = RobustPCA(2).fit(X)
    assert_allclose(plot.scree(pca).lines[0].get_ydata(), pca.explained_variance_)
    bars = rendered(plot.loadings(pca)).patches
    assert_allclose([bar.get_height() for bar in bars], pca.components_.ravel())
    spectra = pd.DataFrame(sample(rng, 30, 80), columns=[str(1100 + 2 * j) for j in range(80)])
    curve = plot.loadings(pca.fit(spectra)).lines[1].get_xydata()
    assert_allclose(curve.T, [np.arange(1100, 1260, 2), pca.components_[1]])
    assert len(rendered(plot.scree(CommonPCA().fit(X, ["a", BROKEN] * 30))).lines) == 2


def test_contributions_add_up_to_the_distances(X):
    pca = RobustPCA(2, standardize=True).fit(X)
    found = pca.diagnose(X)
    bars = rendered(plot.contributions(pca, X, BROKEN)).patches
    sums = np.reshape([bar.get_height() for bar in bars], (2, 4)).sum(axis=1)
    wanted = [getattr(found, name)[7] / cutoff for name, cutoff in found.cutoffs.items()]
    assert_allclose(np.sqrt(sums), wanted[:2])
    with pytest.raises(ValueError, match="'nobody' does not name"):
        plot.contributions(pca, X, "nobody")


@pytest.mark.parametrize("model", [ScatterPCA(), MMCovariance()])
def test_classical_distances_are_mahalanobis_distances(model, X):
    centered = (X - X.mean()).to_numpy()
    wanted = np.sqrt((centered @ np.linalg.inv(X.cov()) * centered).sum(axis=1))
    ax = rendered(plot.distance_distance(model.fit(X), X))
    assert_allclose(np.sort(points(ax)[:, 0]), np.sort(wanted))


def test_bootstrap_plots(X):
    result = ScatterPCA().fit(X).bootstrap(X)
    ax = rendered(plot.bootstrap_intervals(result, "loadings", component=1))
    drawn = np.array(ax.collections[0].get_segments())[:, :, 1].T
    assert_allclose(drawn, np.array(result.confidence_interval("loadings"))[:, 1])
    for ax in plot.loading_histogram(result, BROKEN), plot.angle_histogram(result):
        assert sum(bar.get_height() for bar in rendered(ax).patches) == len(result.angles)
    assert rendered(plot.influence_distance(result)).texts[0].get_text() == BROKEN


@pytest.mark.parametrize("projection", [None, "3d"])
@pytest.mark.parametrize("what", ["eigenvalue", "eigenvector"])
def test_influence_surfaces(what, projection):
    ax = pyplot.figure().add_subplot(projection=projection)
    assert (
        len(rendered(plot.influence_surface(PursuitTheory([2, 1]), what, ax=ax)).collections) == 1
    )
    assert ax.get_xlim()[1] >= 5 * np.sqrt(2) - 1e-9


def test_many_rows_are_drawn_as_few_marks_with_the_farthest_kept(rng):
    X = sample(rng, 10**6, 4)
    X[123, 3] = 50
    ax = rendered(plot.outlier_map(RobustPCA(2).fit(X), X))
    assert len(points(ax)) < len(X) / 10
    assert ax.texts[0].get_text() == "123"


@pytest.mark.parametrize("output", ["pandas", "polars"])
@pytest.mark.parametrize("name", ["distance_distance", "outlier_map", "scores", "biplot"])
def test_plots_do_not_depend_on_scikit_learns_output(name, output, hbk):
    def points():
        ax = getattr(plot, name)(RobustPCA(2).fit(hbk), hbk)
        return np.concatenate([cloud.get_offsets() for cloud in ax.collections])

    wanted = points()
    with config_context(transform_output=output):
        np.testing.assert_allclose(points(), wanted)
