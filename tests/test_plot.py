import numpy as np
import pandas as pd
import pytest
from helpers import has_a_subgroup, sample
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy.spatial.distance import pdist
from sklearn import config_context
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import RobustScaler

from robpp import CommonPCA, OutlierDetector, RobustPCA, ScatterPCA, plot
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
@has_a_subgroup
def test_plots_do_not_depend_on_scikit_learns_output(name, output, hbk):
    def points():
        ax = getattr(plot, name)(RobustPCA(2).fit(hbk), hbk)
        return np.concatenate([cloud.get_offsets() for cloud in ax.collections])

    wanted = points()
    with config_context(transform_output=output):
        np.testing.assert_allclose(points(), wanted)


def tick_names(ax):
    return [label.get_text() for label in rendered(ax).get_xticklabels()]


@pytest.mark.parametrize("as_frame", [False, True])
def test_of_many_named_columns_the_largest_get_bars_at_their_names(as_frame):
    X = load_breast_cancer(as_frame=as_frame).data
    pca = RobustPCA(2, standardize=True, max_outlier_fraction=0.5).fit(X)
    ax = plot.loadings(pca, components=[1])
    heights = [bar.get_height() for bar in ax.patches]
    assert_allclose(heights, pca.loadings().loc[tick_names(ax), "PC2"])
    assert_allclose(np.abs(heights), np.sort(np.abs(pca.components_[1]))[::-1][:15])


@pytest.mark.parametrize(
    ("index", "kind"),
    [
        (pd.date_range("2025-01-01", periods=60, freq="h", tz="UTC"), "M"),
        (pd.period_range("2025-01", periods=60, freq="M"), "M"),
        (pd.Index(np.arange(60) * 0.5), "f"),
        (pd.MultiIndex.from_product([["a", "b"], range(30)]), "i"),
        (pd.Index([BROKEN, *map(str, range(59))]), "i"),
    ],
)
def test_a_control_chart_has_both_distances_over_the_index(index, kind, X):
    X.index = index
    found = RobustPCA(2).fit(X).diagnose(X)
    within, outside, limit = rendered(plot.control_chart(found)).lines
    assert_allclose(within.get_ydata() * found.score_distance_cutoff, found.score_distance)
    assert_allclose(
        outside.get_ydata() * found.orthogonal_distance_cutoff, found.orthogonal_distance
    )
    assert limit.get_ydata()[0] == 1
    assert within.get_xdata().dtype.kind == kind


def test_scree_shows_shares_and_the_next_variances(X):
    pca = RobustPCA(2).fit(X)
    ax = rendered(plot.scree(pca, X, log=True))
    assert_allclose(ax.lines[1].get_xydata().T, [[3, 4], pca.remaining_variances(X)])
    assert_allclose(ax.figure.axes[1].lines[0].get_ydata(), pca.explained_variance_ratio_.cumsum())
    assert (ax.get_yscale(), ax.texts[0].get_text()) == (
        "log",
        f"{pca.explained_variance_ratio_[0]:.1%}",
    )
    rest = RobustPCA().fit(X).explained_variance_[2:]
    assert_allclose(plot.scree(pca).lines[1].get_ydata(), rest.mean())


@pytest.mark.parametrize("draw", [plot.scores, plot.outlier_map])
def test_each_of_many_groups_has_its_own_colour(draw, X):
    ax = rendered(draw(RobustPCA(2).fit(X), X, groups=np.arange(60) % 10))
    assert len({tuple(cloud.get_facecolor()[0]) for cloud in ax.collections}) == 10


def test_scores_take_a_number_as_their_colour(X):
    for options in {"color": X["b"]}, {"groups": X["b"]}:
        ax = rendered(plot.scores(RobustPCA(2).fit(X), X, **options))
        assert_allclose(ax.collections[0].get_array(), X["b"])
        assert ax.figure.axes[1].get_ylabel() == "b"


def test_a_logarithmic_axis_says_so(X):
    pca = RobustPCA(2).fit(X)
    assert plot.outlier_map(pca, X).get_ylabel() == "Orthogonal distance"
    X.iloc[7] *= 1000
    ax = rendered(plot.outlier_map(pca, X))
    assert "logarithmic where shaded" in ax.get_ylabel()
    assert ax.get_ylim()[1] < 10 * pca.diagnose(X).orthogonal_distance.max()


def test_biplot_arrows_stand_apart_and_show_on_a_dark_style():
    X = load_wine(as_frame=True).data
    with pyplot.style.context("dark_background"):
        ax = rendered(plot.biplot(pca := RobustPCA(2).fit(X), X))
    arrows = [text for text in ax.texts if text.arrow_patch]
    assert {arrow.arrow_patch.get_edgecolor() for arrow in arrows} == {(1, 1, 1, 1)}
    tips = np.array([arrow.xy for arrow in arrows]) / np.sqrt(7.378 * pca.explained_variance_)
    assert len(tips) > 5
    assert pdist(tips).min() > 0.14


def test_the_ellipses_of_standardised_groups_lie_on_their_rows(rng):
    y = np.arange(200) % 2
    X = (sample(rng, 200, 3) + 40 * y[:, None]) * [100, 1, 0.01]
    model = CommonPCA(2, standardize=True).fit(X, y)
    outline = plot.scores(model, X, groups=y).lines[1].get_xydata()
    assert_allclose(outline.mean(axis=0), model.transform(X)[y == 1].mean(axis=0), atol=0.3)


@pytest.mark.parametrize("last", [RobustPCA(2), OutlierDetector(RobustPCA(2))])
def test_plots_take_a_pipeline(last, X):
    pipeline = make_pipeline(RobustScaler(), make_pipeline(last)).fit(X)
    scaled = pipeline[0].transform(X)
    for draw in [*ROW_PLOTS, plot.distance_distance]:
        ax = rendered(draw(pipeline, X))
        assert_allclose(points(ax), points(draw(pipeline[1], scaled)))
        assert BROKEN in [text.get_text() for text in ax.texts]
    assert tick_names(plot.loadings(pipeline)) == list(X)
    assert tick_names(plot.contributions(pipeline, X, BROKEN)) == list(X)
    with pytest.raises(TypeError, match="no robpp estimator"):
        plot.scree(pipeline[:1])


def test_a_control_chart_has_the_level_of_a_detector(X):
    detector = OutlierDetector(RobustPCA(2), level=0.8).fit(X)
    within, outside, _ = plot.control_chart(detector, X).lines
    assert_allclose(np.maximum(within.get_ydata(), outside.get_ydata()), -detector.score_samples(X))


def test_the_plot_of_contributions_blames_the_cause_where_they_cancel():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 4))
    X[:, 1] = X[:, 0] + rng.normal(0, 0.001, 300)
    pca, row = RobustPCA().fit(X), np.array([[1.0, 1.002, 0, 7]])
    found = pca.diagnose(row)
    assert pca.contributions(row, of="score").argmax() == 1
    heights = [bar.get_height() for bar in plot.contributions(pca, row, 0).patches]
    assert f"x{np.argmax(heights)}" == found.to_frame(causes=1).cause_1[0] == "x3"
    assert sum(heights) == pytest.approx((found.score_distance / found.score_distance_cutoff) ** 2)
