"""Stated rates hold for long-tailed rows, and beyond the last reference row."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_wine

from robpp import (
    PCA,
    CellwisePCA,
    CommonPCA,
    OutlierDetector,
    ProjectionPursuitPCA,
    RobustPCA,
    ScatterPCA,
    SparseRobustPCA,
    influence,
)

SPREADS = np.array([6, 4, 2, 1, 1, 1, 1, 1])
quiet = pytest.mark.filterwarnings("ignore::robpp.MajorityWarning")


def normal(rng, n):
    return rng.standard_normal((n, 8)) * SPREADS


def student(rng, n):
    return normal(rng, n) / np.sqrt(rng.chisquare(4, (n, 1)) / 4)


@pytest.mark.parametrize("kind", [PCA, RobustPCA, SparseRobustPCA, CellwisePCA])
def test_long_tailed_rows_have_the_stated_rates(kind, rng):
    rates = []
    for _ in range(10):
        found = kind(3).fit(student(rng, 1000)).diagnose(student(rng, 5000))
        rates.append([np.mean(found.p_value <= level) for level in (0.05, 0.01, 0.001)])
    ratios = np.mean(rates, axis=0) / [0.05, 0.01, 0.001]
    assert (ratios > 0.4).all()
    assert (ratios < [1.2, 1.6, 4]).all()


@quiet
@pytest.mark.parametrize("error", ["noise", "group"])
def test_errors_in_the_fitted_rows_do_not_lengthen_the_tail(error, rng):
    X = student(rng, 1000)
    X[:80] = 200 * rng.standard_normal((80, 8)) if error == "noise" else X[:80] + 60
    pca = pickle.loads(pickle.dumps(RobustPCA(3).fit(X)))
    assert (pca.diagnose(X).p_value[:80] < 0.002).all()
    wanted = RobustPCA(3).fit(X[80:]).diagnose(X, 0.99).orthogonal_distance_cutoff
    assert_allclose(pca.diagnose(X, 0.99).orthogonal_distance_cutoff, wanted, rtol=0.1)


def test_normal_rows_keep_their_short_tail(rng):
    row = np.zeros((1, 8))
    row[0, 7] = 8
    assert RobustPCA(3).fit(normal(rng, 2000)).diagnose(row).p_value < 1e-5


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_real_tables_have_about_the_stated_rates(shared, rng):
    rates = []
    for table in map(np.load, sorted(shared("data/tables").glob("*.npz"))):
        X = rng.permutation(table["X"][table["y"] == 0]).astype(float)
        seen, new = np.array_split(X[:, X.std(axis=0) > 0] / X.std(axis=0)[X.std(axis=0) > 0], 2)
        found, detector = RobustPCA("auto").fit(seen).diagnose(new), OutlierDetector().fit(seen)
        flags = found.p_value <= 0.01, found.p_value <= 0.001, found.is_outlier
        rates.append([each.mean() for each in (*flags, detector.predict(new) < 0)])
    assert (np.mean(rates, axis=0) < [0.02, 0.005, 0.07, 0.07]).all()


@pytest.mark.parametrize("draw", [normal, student])
def test_a_calibration_goes_on_beyond_its_last_row(draw, rng):
    pca, new, rates = RobustPCA(3).fit(draw(rng, 1000)), draw(rng, 20_000), []
    for _ in range(30):
        found = pca.calibrate(draw(rng, 300)).diagnose(new, 0.9995)
        rates.append([np.mean(found.p_value <= 0.001), found.is_outlier.mean()])
    assert (np.mean(rates, axis=0) < 0.0013).all()
    far = pca.diagnose(np.outer(2.0 ** np.arange(6, 12), np.ones(8)), 0.9995)
    assert far.is_outlier[1:].all()
    assert (np.diff(far.p_value) < 0).all()
    assert far.p_value[-1] < 1e-5
    assert np.isfinite(found.chart(smoothing=0.2).limit)


def test_a_detector_and_a_common_fit_go_on_too(rng):
    X, good, far, groups = normal(rng, 600), normal(rng, 200), 30 * normal(rng, 20), [0, 1] * 10
    detector = OutlierDetector(RobustPCA(3), contamination=0.001).fit(X).calibrate(good)
    assert (detector.predict(far) == -1).all()
    common = CommonPCA(3).fit(X, groups * 30).calibrate(good, groups * 10)
    assert (pickle.loads(pickle.dumps(common)).diagnose(far, groups).p_value < 0.001).all()


@pytest.mark.parametrize("contamination", [None, 0.01])
def test_a_calibration_leaves_out_gross_errors_and_counts_them(contamination, rng):
    X, good, new = (normal(rng, 960) + 100 for _ in range(3))
    dirty, fault = good.copy(), new + 7 * np.eye(8)[7]
    dirty[::96, 6] = 0
    detector = OutlierDetector(RobustPCA(3), contamination=contamination).fit(X)
    wanted = detector.calibrate(np.delete(good, np.s_[::96], axis=0)).decision_function(fault)
    with pytest.warns(UserWarning, match="10 of these 960 rows were left out"):
        detector.calibrate(dirty)
    assert_array_equal(detector.decision_function(fault), wanted)
    assert np.mean(wanted < 0) > 0.95


@pytest.mark.filterwarnings("ignore::robpp.ExactFitWarning")
@pytest.mark.parametrize("shape", [(30, 200), (60, 100), (100, 400), (60, 40)])
def test_a_pursuit_of_all_components_passes_good_rows(shape, rng):
    n, p = shape
    X = rng.standard_normal((n + 400, 3)) @ rng.standard_normal((3, p))
    old, new = np.split(X + 0.3 * rng.standard_normal(X.shape), [n])
    pca = ProjectionPursuitPCA().fit(old)
    assert pca.diagnose(new).is_outlier.mean() < 0.12
    assert pca.diagnose(new + 3 * rng.standard_normal(new.shape)).is_outlier.mean() > 0.95


def test_the_errors_of_a_qn_pursuit_are_its_spread(rng):
    pca, spreads = ProjectionPursuitPCA(search="refined"), np.array([4, 2, 1])
    fits = [pca.fit(rng.standard_normal((150, 3)) * spreads).components_ for _ in range(200)]
    errors, pairs = (
        influence.standard_errors(influence.PursuitTheory(spreads**2), 150),
        ([0, 0, 1], [1, 2, 2]),
    )
    assert_allclose(errors.loadings[pairs], np.std(fits, axis=0)[pairs], rtol=0.25)


@pytest.mark.parametrize("kind", [PCA, RobustPCA, ScatterPCA])
def test_with_all_components_a_typing_error_is_bad_leverage(kind):
    X = load_wine().data[:59]
    pca = kind().fit(X)
    assert set(pca.diagnose(X[0] * (1 + 9 * np.eye(13))).kind) == {"bad leverage"}
    extreme = pca.inverse_transform(12 * np.sqrt(pca.explained_variance_[0]) * np.eye(1, 13))
    assert pca.diagnose(extreme).kind[0] == "good leverage"


@pytest.mark.parametrize("rows", [11, 15, 30])
def test_a_small_calibration_loses_a_gross_error_too(rows, rng):
    pca = RobustPCA(3).fit(rng.normal(size=(200, 8)))
    for _ in range(10):
        good = rng.normal(size=(rows, 8))
        good[0, 1] = 100
        with pytest.warns(UserWarning, match=f"1 of these {rows} rows"):
            pca.calibrate(good)
