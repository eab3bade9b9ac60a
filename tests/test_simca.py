"""RobustSIMCA."""

import datetime
import html
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import assert_same_axes, classical
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn.datasets import load_breast_cancer, load_digits, load_iris, load_wine
from sklearn.model_selection import cross_val_score
from sklearn.preprocessing import scale

from robpp import InputError, RobustSIMCA, plot, report


def classes(rng, n, p=30, ranks=(2, 3, 5)):
    """Each lies about its own plane, which is the same in every call."""
    fixed = np.random.default_rng(1)
    parts = [
        fixed.normal(0, 1, p)
        + rng.standard_normal((n, rank)) @ fixed.normal(0, 1, (rank, p))
        + rng.normal(0, 0.5, (n, p))
        for rank in ranks
    ]
    return np.concatenate(parts), np.repeat(np.arange(len(ranks)), n)


def test_each_class_is_the_pca_of_its_rows(rng):
    X, y = classes(rng, 80)
    X[:4] += 9
    simca = RobustSIMCA().fit(X, y)
    assert [pca.n_components_ for pca in simca.estimators_] == [2, 3, 5]
    assert_array_equal(np.flatnonzero(~simca.support_), np.arange(4))
    for label, pca in enumerate(simca.estimators_):
        variances, axes = classical(X[simca.support_ & (y == label)])
        assert_allclose(pca.explained_variance_, variances[: pca.n_components_])
        assert_same_axes(pca.components_, axes[: pca.n_components_], 1e-9)
        assert_array_equal(simca.p_values(X)[:, label], pca.diagnose(X).p_value)
        assert "rows used" in str(pca.summary())
    given = RobustSIMCA({0: 1, 1: 4, 2: 0.5}).fit(X, y).estimators_
    assert [pca.n_components_ for pca in given] == [1, 4, 2]


@pytest.mark.parametrize(("n", "p", "level"), [(12, 30, 0.95), (25, 300, 0.95), (150, 30, 0.8)])
def test_a_class_accepts_its_share_of_new_rows_and_no_others(n, p, level, rng):
    shares = []
    for _ in range(12):
        simca = RobustSIMCA(3, level=level).fit(*classes(rng, n, p, (2, 3)))
        X, y = classes(rng, 200, p, (2, 3))
        accepted, own = simca.accepts(X), y[:, None] == [0, 1]
        shares.append([accepted[own].mean(), accepted[~own].mean(), simca.score(X, y)])
    assert_allclose(np.mean(shares, axis=0), [level, 0, 1], atol=0.035)


def test_a_row_can_belong_to_several_classes_or_none(rng):
    X = rng.standard_normal((200, 5)) * [5, 1, 1, 1, 1]
    X[100:] = X[100:, ::-1]
    simca = RobustSIMCA(1).fit(X, ["a"] * 100 + ["b"] * 100)
    rows = [[0, 0, 0, 0, 0], [8, 0, 0, 0, 0], [0, 0, 0, 0, 8], [0, 0, 9, 0, 0]]
    assert simca.accepts(rows).tolist() == [[1, 1], [1, 0], [0, 1], [0, 0]]
    assert simca.predict(rows)[1:3].tolist() == ["a", "b"]
    table = simca.acceptances(rows, ["a", "a", "b", "new"]).to_frame()
    assert list(table.columns) == ["rows", "a", "b", "none", "several"]
    assert table.to_numpy().tolist() == [[2, 1, 0.5, 0, 0.5], [1, 0, 1, 0, 0], [1, 0, 0, 1, 0]]


@pytest.mark.parametrize("library", [pd, pl])
def test_wrong_labels_are_listed_with_the_class_that_fits(library, rng):
    X, y = classes(rng, 60)
    names = np.array(["oak", "ash", "elm"])
    wrong = np.flatnonzero(np.arange(180) % 5 == 0)
    given = y.copy()
    given[wrong] = (y[wrong] + 1) % 3
    simca = RobustSIMCA().fit(library.DataFrame(X), library.Series(names[given]))
    found = simca.wrong_labels()
    rows = found["row"] if library is pl else found.index
    listed = dict(zip(rows, zip(found["label"], found["fits_better"], strict=True), strict=True))
    assert set(wrong) <= listed.keys()
    assert len(listed) <= len(wrong) + 3
    assert np.mean([listed[i] == (names[given[i]], names[y[i]]) for i in wrong]) > 0.85
    assert (simca.predict(library.DataFrame(X)) == names[y]).all()


def test_one_class_alone_finds_the_foreign_rows():
    X, y = load_digits(return_X_y=True)
    found = []
    for seed in range(5):
        rng = np.random.default_rng(seed)
        threes, others = rng.permutation(X[y == 3]), rng.permutation(X[y != 3])
        simca = RobustSIMCA(10).fit(np.r_[threes[:104], others[:26]])
        accepted = [simca.accepts(rows).mean() for rows in (threes[104:], others[26:])]
        found.append([simca.support_[104:].sum(), *accepted])
    kept, own, foreign = np.mean(found, axis=0)
    assert kept < 3
    assert own > 0.85
    assert foreign < 0.08


def test_other_digits_claim_the_rows_that_lie_too_near_to_be_outliers(rng):
    X, y = load_digits(return_X_y=True)
    wrong = rng.random(len(y)) < 0.2
    given = np.where(wrong, (y + rng.integers(1, 10, len(y))) % 10, y)
    simca = RobustSIMCA(10, n_jobs=1)
    assert simca.fit(X[::2], given[::2]).support_[wrong[::2]].mean() < 0.05
    assert simca.score(X[1::2], y[1::2]) > 0.95
    assert_array_equal(
        RobustSIMCA(10, n_jobs=3).fit(X[::2], given[::2]).p_values(X), simca.p_values(X)
    )


@pytest.mark.parametrize("is_told", [False, True])
def test_replicates_do_not_tighten_the_limits(is_told, rng):
    X = np.repeat(classes(rng, 25, 200, [3])[0], 4, axis=0)
    X += rng.normal(0, 0.3 if is_told else 0.02, X.shape)
    new = classes(rng, 300, 200, [3])[0]
    new += rng.normal(0, 0.3 if is_told else 0.02, new.shape)
    groups = np.arange(100) // 4 if is_told else None
    assert RobustSIMCA(3).fit(X, groups=groups).accepts(new).mean() > 0.85
    assert RobustSIMCA(3).fit(X, groups=np.arange(100)).accepts(new).mean() < 0.7


def test_units_sentinels_and_all_components(rng):
    X, y = load_wine(return_X_y=True)
    simca = RobustSIMCA(3, standardize=True).fit(X, y)
    moved = X * 10.0 ** rng.integers(-100, 100, 13)
    other = RobustSIMCA(3, standardize=True).fit(moved, y)
    assert_allclose(other.p_values(moved), simca.p_values(X), atol=1e-9)
    assert_array_equal(other.predict(moved), simca.predict(X))
    spoilt = X.copy()
    spoilt[::20, 4] = -1.7e308
    for k in 3, 13:
        other = RobustSIMCA(k, standardize=True).fit(spoilt, y)
        assert not other.support_[::20].any()
        assert not other.accepts(spoilt[::20]).any()
        assert other.score(X, y) > 0.95


def test_bad_input_is_refused_by_its_cause(rng):
    X, y = classes(rng, 10)
    for simca, labels, message in [
        (RobustSIMCA(), ["a"] * 28 + ["b"] * 2, "class 'b': too few rows"),
        (RobustSIMCA(12), y, "class 0: n_components=12 is more than the rank"),
        (RobustSIMCA({0: 1, 2: 1}), y, "no number for class 1"),
        (RobustSIMCA(level=95), y, "invalid level"),
        (RobustSIMCA(), [None, *y[1:]], "the class label of row 0 is missing"),
    ]:
        with pytest.raises(InputError, match=message):
            simca.fit(X, labels)
    with pytest.raises(InputError, match="class 1: exact fit"):
        RobustSIMCA(1).fit(np.where(y[:, None] == 1, 0, X), y)
    with pytest.raises(InputError, match="indexes of X and y differ"):
        RobustSIMCA().fit(pd.DataFrame(X), pd.Series(y)[::-1])


def test_the_coomans_plot_parts_the_rows_as_accepts_does(rng):
    simca = RobustSIMCA().fit(*classes(rng, 40))
    X, y = classes(rng, 100)
    ax = plot.coomans(simca, X, y, classes=[2, 0])
    points = np.concatenate([cloud.get_offsets() for cloud in ax.collections])
    assert_array_equal(points < 1, simca.accepts(X)[:, [2, 0]] & (points != 1))
    assert np.mean(points == 1) < 0.02
    assert ax.get_xlabel().startswith("Distance from 2")
    with pytest.raises(ValueError, match="there is no class 7"):
        plot.coomans(simca, X, classes=[7, 0])
    pyplot.close("all")


@pytest.mark.parametrize("name", ["tablets", "mash", "soil", "tecator", "wilt"])
def test_a_class_keeps_its_own_kinds_and_tails(name, outside):
    if name == "tablets":
        spectra = scale(outside("tablets.csv.gz")[:, :530], axis=1)
    elif name == "wilt":
        table = outside(f"tables/{name}.npz")
        spectra = table["X"][table["y"] == 0].astype(float)
    else:
        spectra = outside(f"calibration/{name}.npz")["X"]
    count = min(155, round(0.7 * len(spectra)))
    orders = (np.random.default_rng(seed).permutation(spectra) for seed in range(8))
    shares = [RobustSIMCA().fit(rows[:count]).accepts(rows[count:]).mean() for rows in orders]
    assert np.mean(shares) > 0.92


@pytest.mark.parametrize("digits", [15, 2, 1])
def test_a_redundant_column_hides_no_class(digits):
    X, y = load_iris(return_X_y=True)
    shares = np.round(100 * X / X.sum(axis=1, keepdims=True), digits)
    simca = RobustSIMCA(0.9).fit(shares, y)
    assert len({pca.n_components_ for pca in simca.estimators_}) > 1
    assert simca.score(shares, y) > 0.95


def test_probabilities_and_decisions_agree_with_the_predictions(rng):
    X, y = load_wine(return_X_y=True)
    simca, rows = RobustSIMCA(2, standardize=True).fit(X, y), np.r_[X, np.full((1, 13), 1e300)]
    found, likelihoods = simca.predict_proba(rows), simca.decision_function(rows)
    temperature = np.ptp(likelihoods[0]) / np.ptp(np.log(found[0]))
    assert_allclose(found, softmax(likelihoods / temperature, axis=1), atol=1e-12)
    assert_array_equal(simca.predict_proba(rows).argmax(axis=1), simca.predict(rows))
    assert cross_val_score(simca, X[y < 2], y[y < 2], scoring="roc_auc").mean() > 0.98
    assert cross_val_score(simca, X, y, scoring="roc_auc_ovr").mean() > 0.98


def cancer_splits():
    X, y = load_breast_cancer(return_X_y=True)
    for seed in range(4):
        seen, new = np.split(np.random.default_rng(seed).permutation(len(y)), [379])
        yield RobustSIMCA().fit(X[seen], y[seen]), X[new], y[new]


def test_a_wide_class_does_not_claim_the_tail_of_a_narrow_one():
    shares = [
        [simca.accepts(X[y == 1])[:, 1].mean(), simca.support_.mean()]
        for simca, X, y in cancer_splits()
    ]
    assert (np.mean(shares, axis=0) > [0.92, 0.98]).all()


def test_probabilities_are_as_sure_as_the_predictions_are_right():
    found = [
        [simca.predict_proba(X).max(axis=1).mean(), simca.score(X, y)]
        for simca, X, y in cancer_splits()
    ]
    sureness, accuracy = np.mean(found, axis=0)
    assert sureness == pytest.approx(accuracy, abs=0.03)


def test_a_cap_takes_back_the_nearest_rows(rng):
    X, y = classes(rng, 50)
    X[:5] += 50
    X[5:10] += 5
    assert_array_equal(np.flatnonzero(~RobustSIMCA(2).fit(X, y).support_[:50]), np.arange(10))
    capped = RobustSIMCA(2, max_outlier_fraction=0.1).fit(X, y)
    assert_array_equal(np.flatnonzero(~capped.support_[:50]), np.arange(5))
    plain = RobustSIMCA(2, max_outlier_fraction=0).fit(X, y)
    assert_same_axes(plain.estimators_[0].components_, classical(X[:50])[1][:2], 1e-9)
    del plain.max_outlier_fraction
    assert pickle.loads(pickle.dumps(plain)).max_outlier_fraction is None
    with pytest.raises(InputError, match="invalid max_outlier_fraction"):
        RobustSIMCA(max_outlier_fraction=0.7).fit(X, y)


@pytest.mark.parametrize(
    "names",
    [
        [datetime.date(2025, 1, day) for day in (1, 2, 3)],
        list(np.datetime64("2025-01-01", "ns") + np.timedelta64(1, "D") * np.arange(3)),
        list(pd.date_range("2025", periods=3, tz="UTC")),
        [("lot", number) for number in range(3)],
    ],
)
@pytest.mark.parametrize("library", [pd, pl])
def test_dates_and_tuples_are_labels_in_every_table(names, library, rng, tmp_path):
    X, codes = classes(rng, 30)
    codes[0], X = 1, library.DataFrame(X)
    y = [names[code] for code in codes]
    simca = RobustSIMCA().fit(X, y)
    assert simca.score(X, y) == pytest.approx(89 / 90)
    for table in simca.summary(), simca.acceptances(X, y):
        assert list(table.to_frame().index) == names
    if library is pd:
        assert simca.wrong_labels().loc[0].tolist() == [names[1], names[0]]
    else:
        assert (
            "2025" in str(found := simca.wrong_labels()["fits_better"][0])
        ) or found == "('lot', 0)"
    for labels in y, None:
        report(simca, X, tmp_path / "page.html", y=labels)
        page = html.unescape((tmp_path / "page.html").read_text(encoding="utf-8"))
        assert str(names[2])[-6:-3] in page
    pyplot.close(plot.coomans(simca, X, y, classes=names[1:]).figure)


def test_too_many_classes_are_refused_at_once(rng):
    with pytest.raises(InputError, match="1001 classes, and class models take up to 1000"):
        RobustSIMCA().fit(rng.standard_normal((3003, 2)), np.arange(3003) // 3)
