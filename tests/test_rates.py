"""The rates that verdicts promise hold for new rows, or there is a warning."""

import contextlib
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from helpers import ALL, diagnose, fit, has_a_subgroup, sample
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_breast_cancer

from robpp import (
    CellwisePCA,
    CommonPCA,
    OutlierDetector,
    ProjectionPursuitPCA,
    RobustPCA,
    ScatterPCA,
    SparseRobustPCA,
)

NOT_NORMAL = "do not follow the normal distribution.*calibrate"


def three_factors(rng, n, p, new=1000):
    rows = rng.standard_normal((n + new, 3)) @ rng.standard_normal((3, p))
    return np.split(rows + rng.standard_normal((n + new, p)), [n])


@pytest.mark.parametrize(
    ("estimator", "n", "p"),
    [
        *((None, n, 50) for n in (99, 100, 260, 500)),
        (None, 60, 500),
        (RobustPCA(), 150, 50),
        (ProjectionPursuitPCA(3), 80, 200),
        (CellwisePCA(), 80, 50),
    ],
    ids=str,
)
def test_contamination_holds_for_new_rows_and_for_the_fitted_ones(estimator, n, p, rng):
    rates = []
    for _ in range(8):
        X, new = three_factors(rng, n, p)
        detector = OutlierDetector(estimator, contamination=0.05).fit(X)
        assert abs(np.sum(detector.predict(X) < 0) - 0.05 * n) < 1
        rates.append(np.mean(detector.predict(new) < 0))
    assert 0.025 < np.mean(rates) < 0.08


def test_contamination_holds_for_new_specimens_after_replicates(rng):
    rates = []
    for _ in range(8):
        specimens, new = three_factors(rng, 50, 100)
        X = np.repeat(specimens, 3, axis=0) + rng.normal(0, 0.05, (150, 100))
        rates.append(np.mean(OutlierDetector(contamination=0.1).fit(X).predict(new) < 0))
    assert 0.04 < np.mean(rates) < 0.16


def test_the_default_detector_gains_components_one_at_a_time(rng):
    X, _ = three_factors(rng, 80, 12)
    fits = (OutlierDetector(contamination=0.05).fit(X[:n]) for n in range(20, 80))
    counts = [detector.estimator_.n_components_ for detector in fits]
    assert (counts[0], counts[-1], np.abs(np.diff(counts)).max()) == (3, 11, 1)


def test_fitted_rows_keep_their_order_and_far_ones_do_not_move_the_threshold(rng):
    X, new = three_factors(rng, 100, 50)
    X[:5] += 30 * rng.standard_normal((5, 50))
    detector, plain = (OutlierDetector(RobustPCA(3), contamination=c).fit(X) for c in (0.05, None))
    assert_array_equal(detector.predict(X) < 0, np.arange(100) < 5)
    ratios = detector.score_samples(X) / plain.score_samples(X)
    assert_allclose(ratios, ratios[0])
    assert_array_equal(detector.score_samples(new), plain.score_samples(new))
    assert (detector.predict(new + 5 * rng.standard_normal(new.shape)) < 0).all()


def test_rows_too_few_to_hold_out_get_a_warning(rng):
    with pytest.warns(UserWarning, match="breakdown|too few to hold") as caught:
        OutlierDetector(ScatterPCA(2), contamination=0.2).fit(rng.standard_normal((5, 4)))
    assert "too few to hold some out" in str(caught[-1].message)


@pytest.mark.parametrize(("kind", "n"), [(ProjectionPursuitPCA, 100), (RobustPCA, 40)])
@pytest.mark.filterwarnings("ignore::robpp.ExactFitWarning")
def test_components_too_many_to_cross_validate_get_a_warning(kind, n, rng):
    with pytest.warns(UserWarning, match=f"components are too many for {n} rows"):
        OutlierDetector(kind(), contamination=0.05).fit(three_factors(rng, n, 50)[0])


def test_scattered_bad_cells_are_no_long_tails(rng):
    X, new = three_factors(rng, 500, 20)
    X[rng.random(X.shape) < 0.05] += 10
    new[:10] *= 30
    assert CellwisePCA().fit(X).diagnose(new).discoveries()[:10].all()


@pytest.mark.parametrize(("n", "p", "k"), [(510, 50, 37), (2200, 200, 100), (510, 50, 49)])
def test_components_deep_in_the_noise_keep_their_false_alarms(n, p, k, rng):
    tables = (three_factors(rng, n, p) for _ in range(4))
    assert np.mean([RobustPCA(k).fit(X).diagnose(new).is_outlier for X, new in tables]) < 0.07


@pytest.mark.parametrize("kind", [ProjectionPursuitPCA, RobustPCA])
@pytest.mark.parametrize(("n", "p"), [(60, 200), (30, 5)])
def test_normal_rows_seldom_give_a_discovery_and_far_ones_do(kind, n, p, rng):
    found = []
    for _ in range(40):
        X, new = np.split(rng.standard_normal((n + 300, p)) * np.r_[8, 6, 4, np.ones(p - 3)], [n])
        pca = kind(3).fit(X)
        found.append(pca.diagnose(new).discoveries().any())
        new[:10, -1] += 40
        assert pca.diagnose(new).discoveries()[:10].all()
    assert np.mean(found) <= 0.1


@pytest.mark.parametrize("name", ALL)
@has_a_subgroup
def test_long_tails_warn_until_the_fit_is_calibrated(name, rng):
    X, good = np.split(sample(rng, 1200, 8) / np.sqrt(rng.chisquare(4, (1200, 1)) / 4), 2)
    model, far = fit(name, X), np.r_[X[:10], 1000 * X[:100]]
    with pytest.warns(UserWarning, match=NOT_NORMAL) as caught:
        diagnose(model, far).discoveries()
    assert caught[0].message.kind == "distribution"
    model.calibrate(good, *[np.arange(600) % 2] * isinstance(model, CommonPCA))
    assert diagnose(model, far).discoveries()[10:].all()
    normal = np.r_[sample(rng, 540, 8), 30 + sample(rng, 60, 8)]
    assert diagnose(fit(name, normal), normal).discoveries()[540:].all()


def is_silently_wrong(model, rows, rng):
    seen, new, _ = np.array_split(rng.permutation(rows), 3)
    with warnings.catch_warnings(action="ignore"):
        found = model.fit(seen).diagnose(new)
    with warnings.catch_warnings(action="always", record=True) as caught:
        return found.discoveries().any() and not caught


@pytest.mark.parametrize("kind", [RobustPCA, SparseRobustPCA, ProjectionPursuitPCA, CellwisePCA])
def test_benign_tumours_give_no_discovery_in_silence(kind, rng):
    X, y = load_breast_cancer(return_X_y=True)
    model = kind("auto", standardize=True)
    assert sum(is_silently_wrong(model, X[y == 1], rng) for _ in range(20)) <= 2


def test_most_real_tables_give_no_discovery_in_silence(shared, rng):
    model, holds = RobustPCA("auto", standardize=True), []
    for table in map(np.load, sorted(shared("data/tables").glob("*.npz"))):
        rows = table["X"][table["y"] == 0]
        holds.append(sum(is_silently_wrong(model, rows, rng) for _ in range(5)) <= 1)
    assert np.mean(holds) > 0.85


SEEN = ALL | {"cellwise": lambda: CellwisePCA(2), "sparse": lambda: SparseRobustPCA(2)}
SEEN |= {"detector": OutlierDetector}


@pytest.mark.parametrize("name", SEEN)
def test_a_calibration_on_fitted_rows_warns_in_any_order_and_part(name, rng):
    X, new, y = sample(rng, 200, 5), sample(rng, 200, 5), np.arange(200) % 2
    model = SEEN[name]().fit(X, y)
    for rows, count in (X[::-1], 200), (X[50:140], 90), (np.r_[X[:40], new[:60]], 40), (new, 0):
        groups = 1 + isinstance(model, CommonPCA)
        words = f"has seen {count // groups} of these {len(rows) // groups} rows"
        expected = pytest.warns(UserWarning, match=words)
        with expected if count else contextlib.nullcontext():
            model.calibrate(rows, *[y[: len(rows)]] * isinstance(model, CommonPCA))


def test_seen_rows_are_known_in_any_form_and_among_many(rng):
    X = sample(rng, 20_000, 4).astype("f4")
    frame, lazy = pd.DataFrame(X, columns=list("abcd")), da.from_array(X, chunks=(3000, 4))
    for fitted, given in (frame, frame[list("dcba")][1:4000:2]), (lazy, X[:2000]), (X, lazy):
        with pytest.warns(UserWarning, match="the fit has seen about"):
            RobustPCA(2).fit(fitted).calibrate(given)


@pytest.mark.parametrize(("levels", "p"), [(3, 3), (5, 4), (5, 6), (9, 5)])
def test_new_ratings_that_equal_fitted_ones_by_chance_do_not_warn(levels, p, rng):
    for _ in range(10):
        X, good = rng.binomial(levels - 1, 0.5, (2, 300, p))
        RobustPCA(2).fit(X).calibrate(good)


def test_spectra_calibrated_on_themselves(outside):
    X = outside("calibration/gasoline.npz")["X"]
    with pytest.warns(UserWarning, match="has seen 40 of these 40 rows"):
        RobustPCA(10).fit(X[:40]).calibrate(X[:40])


@pytest.mark.parametrize("name", ["robust", "sparse", "pursuit", "mm", "sd", "plugin"])
def test_sentinels_in_most_rows_are_not_fitted_in_silence(name, rng):
    X = sample(rng, 200, 6)
    X[np.arange(120), np.arange(120) // 2 % 6] = 1e300
    with warnings.catch_warnings(action="always", record=True) as caught:
        model = SEEN[name]().fit(X, np.arange(200) % 2)
    assert any("replace such cells by NaN" in str(warning.message) for warning in caught)
    assert np.sum(getattr(model, "explained_variance_ratio_", 0)) < 1 + 1e-9


def test_sparse_components_of_very_different_units_warn(rng):
    X = rng.standard_normal((200, 6)) @ rng.standard_normal((6, 6)) * np.logspace(0, 9, 6)
    with pytest.warns(UserWarning, match="lost in round-off; set standardize"):
        SparseRobustPCA(None, n_nonzero=3).fit(X)
    SparseRobustPCA(None, n_nonzero=3, standardize=True).fit(X)
