"""What a laboratory reads off a RobustPLS: test figures, scores, and several responses."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import linregress
from sklearn import config_context
from sklearn.cross_decomposition import PLSRegression
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, GroupKFold
from test_pls import mixtures

import robpp
from robpp import InputError, RobustPLS, RobustSIMCA


def test_the_figures_of_a_test_set_are_the_textbooks(rng, tmp_path):
    X, Y = mixtures(rng, 160, q=2)
    Y = pd.DataFrame(Y, columns=["fat", "water"])
    pls, new, given = RobustPLS(4).fit(X[:100], Y[:100]), X[100:], 1.1 * Y[100:] + 0.05
    given.iloc[:7, 1] = np.nan
    found = pls.validate(new, given[["water", "fat"]], level=0.8)
    lower, upper = pls.predict_interval(new, 0.8)
    for j, rows in enumerate([slice(None), slice(7, None)]):
        y, predicted = given.to_numpy()[rows, j], pls.predict(new)[rows, j]
        sep = np.std(predicted - y, ddof=1)
        wanted = [
            len(y),
            np.sqrt(np.mean((predicted - y) ** 2)),
            np.mean(predicted - y),
            sep,
            linregress(predicted, y).slope,
            r2_score(y, predicted),
            y.std(ddof=1) / sep,
            np.mean((lower[rows, j] <= y) & (y <= upper[rows, j])),
        ]
        assert_allclose(found.to_frame().iloc[j], wanted)
        assert_allclose(
            [found.rmsep[j], found.rpd[j], found.coverage[j]], np.take(wanted, [1, 6, 7])
        )
    assert str(found).splitlines()[3].startswith("fat")
    robpp.report(pls, new, tmp_path / "page.html", y=given)
    assert f"{found.rmsep[1]:.4g}" in (tmp_path / "page.html").read_text(encoding="utf-8")
    single = RobustPLS(4).fit(X[:100], Y.fat[:100])
    assert isinstance(single.validate(new, given.fat).rmsep, float)
    with pytest.raises(InputError, match="too few rows"):
        single.validate(new[:1], given.fat[:1])


@pytest.mark.filterwarnings("ignore:the model predicts y")
@pytest.mark.parametrize("q", [1, 3, 70])
@pytest.mark.parametrize("standardize", [False, True])
def test_scores_and_their_inverse_are_scikit_learns(q, standardize, rng):
    X, Y = mixtures(rng, 50, q=4)
    Y = Y @ rng.standard_normal((4, q)) + rng.normal(3, 0.1, (50, q))
    ours = RobustPLS(3, standardize=standardize, max_outlier_fraction=0).fit(X, Y)
    theirs = PLSRegression(3, scale=standardize, tol=1e-28, max_iter=10**5).fit(X, Y)
    for name in "x_scores_", "y_scores_", "y_weights_":
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-7)
    scores = theirs.transform(X, Y)
    assert_allclose(ours.transform(X, Y), scores, atol=1e-7)
    for found, wanted in zip(
        *(fit.inverse_transform(*scores) for fit in (ours, theirs)), strict=True
    ):
        assert_allclose(found, wanted, atol=1e-7)
    fitted = {"x": (X, ours.inverse_transform(scores[0])), "y": (Y, ours.predict(X))}
    for side, pair in fitted.items():
        explained = r2_score(
            *pair, multioutput="uniform_average" if standardize else "variance_weighted"
        )
        assert getattr(ours, f"{side}_explained_variance_ratio_").sum() == pytest.approx(explained)


def test_the_score_counts_the_values_that_are_known(rng):
    X, Y = mixtures(rng, 60, q=2)
    pls = RobustPLS(4).fit(X, Y)
    found = pls.predict(X)
    assert pls.score(X, Y) == pytest.approx(r2_score(Y, found))
    Y[:20, 0] = np.nan
    wanted = r2_score(Y[20:, 0], found[20:, 0]), r2_score(Y[:, 1], found[:, 1])
    assert pls.score(X, Y) == pytest.approx(np.mean(wanted))


def test_a_file_holds_no_scores_of_the_fitted_rows(rng, tmp_path):
    X, y = mixtures(rng, 50)
    robpp.save(pls := RobustPLS(3).fit(X, y), tmp_path / "model.json")
    assert f"{pls.y_scores_[0, 0]:.12f}"[:-1] not in (tmp_path / "model.json").read_text()
    loaded = robpp.load(tmp_path / "model.json")
    assert not hasattr(loaded, "x_scores_")
    assert_array_equal(loaded.transform(X, y), pls.transform(X, y))


def test_the_plots_of_scores_and_loadings_show_its_components(rng):
    X, y = mixtures(rng, 50, 12)
    pls = RobustPLS(3).fit(X, y)
    ax = robpp.plot.scores(pls, X, components=(0, 2), color=y)
    assert_allclose(ax.collections[0].get_offsets(), pls.x_scores_[:, [0, 2]])
    assert ax.get_ylabel() == f"Component 3 ({pls.x_explained_variance_ratio_[2]:.1%})"
    bars = robpp.plot.loadings(pls, components=[1]).patches
    assert_allclose([bar.get_height() for bar in bars], pls.x_loadings_[:, 1])
    pyplot.close("all")


@pytest.mark.parametrize("standardize", [False, True])
def test_a_row_that_lacks_some_responses_gives_the_others(standardize, rng):
    X, Y = mixtures(rng, 1120, q=3)
    given = Y[:120].copy()
    given[:60, 1] = given[50:90, 2] = np.nan
    given[[5, 95], [2, 1]] += 3
    pls = RobustPLS(standardize=standardize).fit(X[:120], given)
    assert_array_equal(np.flatnonzero(~pls.support_), [5, 95])
    scores = np.c_[np.ones(120), pls.x_scores_]
    for j, rows in enumerate(~np.isnan(given.T)):
        root = np.sqrt(pls.weights_[rows])
        slopes = np.linalg.lstsq(scores[rows] * root[:, None], given[rows, j] * root, rcond=None)[0]
        assert_allclose(pls.predict(X[:120])[:, j], scores @ slopes, atol=1e-8)
    found = pls.validate(X[120:], Y[120:])
    assert (found.rmsep < 0.12).all()
    assert (found.coverage > 0.88).all()
    kinds = pls.diagnose(X[:120], given).kind
    assert kinds[5] == "wrong reference value"
    assert np.mean(kinds == "regular") > 0.85
    given[7] = np.nan
    with pytest.raises(InputError, match="NaN at row 7"):
        pls.fit(X[:120], given)


@pytest.mark.parametrize("standardize", [False, True])
def test_a_constant_response_among_others_is_predicted_as_such(standardize, rng):
    X, y = mixtures(rng, 60)
    pls = RobustPLS(4, standardize=standardize).fit(X, np.c_[np.full(60, 0.1), y])
    assert_array_equal(pls.predict(X)[:, 0], 0.1)
    assert_allclose(
        pls.predict(X)[:, 1], RobustPLS(4, standardize=standardize).fit(X, y).predict(X), atol=0.02
    )


@pytest.mark.parametrize("kind", [RobustPLS, RobustSIMCA])
def test_a_splitters_groups_reach_the_fit_under_metadata_routing(kind, rng):
    X, y = mixtures(rng, 60)
    y, groups = y if kind is RobustPLS else y > 0, np.arange(60) // 2
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(kind(), {"n_components": [4]}, cv=GroupKFold(3), error_score="raise")
        best = search.fit(X, y, groups=groups).best_estimator_
    told, untold = kind(4).fit(X, y, groups), kind(4).fit(X, y)
    answer = "p_values" if kind is RobustSIMCA else "predict_interval"
    assert_array_equal(getattr(best, answer)(X), getattr(told, answer)(X))
    assert not np.array_equal(getattr(best, answer)(X), getattr(untold, answer)(X))


def test_explained_variances_count_only_the_values_that_are_there(rng):
    X = rng.standard_normal((60, 3)) @ rng.standard_normal((3, 10)) + rng.normal(0, 0.1, (60, 10))
    Y = X[:, :3] + rng.normal(0, 0.3, (60, 3))
    Y[np.arange(45), rng.integers(3, size=45)] = np.nan
    pls = RobustPLS(4, max_outlier_fraction=0).fit(X, Y)
    left = np.nanmean((Y - pls.predict(X)) ** 2, axis=0).sum() / np.nanvar(Y, axis=0).sum()
    assert_allclose(pls.y_explained_variance_ratio_.sum(), 1 - left)
