"""What a stream may learn from, and how it recovers."""

import pickle
import warnings

import dask.array
import numpy as np
import pandas as pd
import pytest
from helpers import factors
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import robpp
from robpp import DriftWarning, FrozenFeedWarning, Lags, RobustPCA, SkippedBatchWarning


def monitor(pca, X, size=20):
    """The manual's loop: the alarms, and the texts of the warnings by their class."""
    alarms, found = [], {}
    with warnings.catch_warnings(record=True, action="always") as caught:
        for start in range(0, len(X), size):
            alarms.extend(pca.diagnose(X[start : start + size]).p_value <= 0.01)
            pca.partial_fit(X[start : start + size])
    for warning in caught:
        found.setdefault(warning.category, []).append(str(warning.message))
    return np.array(alarms), found


@pytest.fixture
def plant(outside):
    def fit(lags=0, **options):
        rows = {name: Lags(lags).fit_transform(X) for name, X in outside("tennessee.npz").items()}
        pca = RobustPCA(standardize=True, subgroups="drop", half_life=2000, **options)
        with warnings.catch_warnings(action="ignore"):
            return pca.fit(rows["train"]).calibrate(rows["normal"]), rows

    return fit


@pytest.mark.parametrize(("period", "size"), [(1, 20), (1, 1), (40, 20)])
def test_repeated_rows_teach_nothing_and_are_reported(period, size, plant):
    pca, rows = plant()
    monitor(pca, rows["fault4"][:period])
    before = pca.components_
    found = monitor(pca, np.tile(rows["fault4"][:period], (960 // period, 1)), size)[1]
    assert list(found) == [FrozenFeedWarning]
    assert_array_equal(pca.components_, before)
    alarms, found = monitor(pca, rows["fault1"][:160])
    assert (alarms.mean() < 0.03, found, pca.warnings_) == (True, {}, [])


def test_a_feed_that_freezes_in_its_first_rows_goes_on(rng):
    X, pca = factors(rng, 1000, 6), RobustPCA(2)
    pca.partial_fit(X[:20])
    assert FrozenFeedWarning in monitor(pca, np.tile(X[19], (400, 1)))[1]
    assert monitor(pca, X[20:])[0][-500:].mean() < 0.03


@pytest.mark.parametrize("nan_policy", ["raise", "impute"])
@pytest.mark.parametrize("sensor", [0, 6, 24, 38, 50])
def test_a_frozen_sensor_is_named(sensor, nan_policy, plant):
    pca, rows = plant(nan_policy=nan_policy)
    X = rows["fault1"][:160].copy()
    X[20:, sensor] = X[20, sensor]
    assert f"frozen in column {sensor}:" in monitor(pca, X)[1][FrozenFeedWarning][0]


@pytest.mark.parametrize("count", [None, 3])
def test_a_frozen_sensor_keeps_its_variance_and_the_others_go_on(count, rng):
    pca = RobustPCA(count, half_life=300).fit(factors(rng, 1000, 8, 0.7))
    X = factors(rng, 4000, 8, 0.7) + np.linspace(0, 1, 4000)[:, None] * np.eye(8)[6]
    X[:3500, 3] = 0.1
    for batch in np.split(X[:3500], 5):
        monitor(pca, batch)
        pca = pickle.loads(pickle.dumps(pca))
    assert pca.center_[6] == pytest.approx(0.77, abs=0.1)
    assert pca.get_covariance()[3, 3] == pytest.approx(15.2, rel=0.35)
    alarms, found = monitor(pca, X[3500:])
    assert (alarms.mean() < 0.04, found) == (True, {})


def test_held_and_rounded_values_and_settings_are_not_frozen(rng):
    X = factors(rng, 6000, 8)
    X[:, 4], X[:, 5] = np.repeat(X[::15, 4], 15), X[:, 5].round()
    X[:, 6], X[:, 7] = 7.0, rng.random(6000) < 0.1
    assert FrozenFeedWarning not in monitor(RobustPCA(3).fit(X[:600]), X[600:])[1]
    ratings = rng.integers(1, 4, (3000, 3)).astype(float)
    pca = RobustPCA(2).fit(ratings[:500])
    assert (monitor(pca, ratings[500:])[1], pca.n_support_) == ({}, 3000)


@pytest.mark.parametrize("is_calibrated", [False, True])
@pytest.mark.parametrize(("count", "length"), [(None, 1), (3, 5), (3, 50)])
def test_a_fault_that_comes_back_is_not_learnt_under_a_drift(count, length, is_calibrated, rng):
    pca = RobustPCA(count, half_life=1000).fit(factors(rng, 1000, 30))
    pca = pca.calibrate(factors(rng, 1000, 30)) if is_calibrated else pca
    is_fault = np.arange(12_000) // length % 10 == 3
    X = factors(rng, 12_000, 30) + np.linspace(0, 4, 12_000)[:, None] * np.eye(30)[9]
    X[is_fault, 7] += 8 * 0.5
    alarms = monitor(pca, X)[0][-4000:]
    assert alarms[is_fault[-4000:]].mean() > 0.94
    assert alarms[~is_fault[-4000:]].mean() < 0.025


def test_tennessees_fault_11_stays_detected_with_two_lags(plant):
    pca, rows = plant(lags=2)
    fixed = np.mean(pca.diagnose(rows["fault11"][160:]).p_value <= 0.01)
    assert monitor(pca, rows["fault11"])[0][160:].mean() > fixed - 0.05


def test_a_slow_fault_shows_as_a_drift(plant, outside, tmp_path):
    pca, X = plant()[0], outside("tennessee_fault21.npz")["X"]
    assert (pca.drift_, pca.drift_.columns) == (0, [])
    assert (monitor(pca, X[:160])[1], pca.drift_ < 0.3) == ({}, True)
    assert len(monitor(pca, X[160:])[1][DriftWarning]) == 1
    robpp.save(pca, tmp_path / "plant.json")
    drift = pickle.loads(pickle.dumps(robpp.load(tmp_path / "plant.json").drift_))
    assert (drift, drift.columns, drift.is_alarm) == (pca.drift_, pca.drift_.columns, True)

    assert pca.diagnose(X[-100:]).chart(run=2).drift.is_alarm
    assert "has drifted" in robpp.plot.control_chart(pca, X[-100:]).texts[0].get_text()
    pyplot.close("all")
    robpp.report(pca, X[-100:], tmp_path / "plant.html")
    assert "further alarm" in (tmp_path / "plant.html").read_text(encoding="utf-8")
    with warnings.catch_warnings(action="ignore"):
        assert pca.calibrate(X[-300:]).drift_ == 0


def test_the_drift_is_the_centres_distance_over_the_earlier_limit(rng):
    def rows(count, shift):
        return pd.DataFrame(factors(rng, count, 8) + shift * np.eye(8)[5]).add_prefix("s")

    pca = RobustPCA(3, half_life=1000).fit(rows(5000, 0))
    limit = pca.diagnose(rows(1, 0)).orthogonal_distance_cutoff
    for shift in np.r_[np.linspace(0, 3, 100), np.full(50, 3)]:
        monitor(pca, rows(200, shift), 200)
    assert pca.drift_ == pytest.approx(3 / limit, rel=0.1)
    assert pca.drift_.columns == ["s5"]
    assert_allclose(pca.drift_.shift[4:], [0, 3, 0, 0], atol=0.06)


def random_walk(rng):
    return np.cumsum(rng.normal(size=(3000, 30)), axis=0) + rng.normal(size=(3000, 30))


@pytest.mark.parametrize("subgroups", ["auto", "drop"])
@pytest.mark.parametrize("count", [None, 5])
def test_a_wander_is_fitted_and_followed(count, subgroups, rng):
    X = random_walk(rng)
    pca = RobustPCA(count, standardize=True, half_life=300, subgroups=subgroups).fit(X[:600])
    assert pca.n_support_ > 590
    alarms, found = monitor(pca, X[600:], 10)
    assert (alarms.mean() < 0.04, SkippedBatchWarning in found) == (True, False)


@pytest.mark.filterwarnings("ignore::robpp.MajorityWarning")
def test_spikes_and_jumps_in_a_wander_are_still_left_out(rng):
    X, is_bad = random_walk(rng), np.zeros(3000, bool)
    is_bad[25:600:50] = is_bad[300:340] = is_bad[1500:1560] = True
    X[is_bad, 4] += 150
    pca = RobustPCA(standardize=True, half_life=300, subgroups="drop").fit(X[:600])
    assert not pca.support_[is_bad[:600]].any()
    assert pca.support_[~is_bad[:600]].mean() > 0.95
    alarms = monitor(pca, X[600:], 10)[0]
    assert alarms[is_bad[600:]].all()
    assert alarms[-1200:].mean() < 0.04


@pytest.mark.parametrize("shift", [3, 8])
def test_a_sorted_table_loses_a_block_of_errors(shift, rng):
    for _ in range(8):
        X = 2 * rng.normal(size=(1000, 1)) + 0.5 * rng.normal(size=(1000, 6))
        X = X[X[:, 0].argsort()]
        X[450:550, 3] += shift
        kept = [
            RobustPCA(subgroups="drop").fit(X[order]).support_[np.argsort(order)][450:550].sum()
            for order in (np.arange(1000), rng.permutation(1000))
        ]
        assert kept[0] == kept[1]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("shift", [2, 3])
def test_a_step_in_a_slow_process_is_not_learnt(shift, rng):
    shares = []
    for _ in range(6):
        slow = lfilter([0.14], [1, -0.99], rng.normal(size=(4000, 3)), axis=0)
        X = slow @ rng.normal(size=(3, 8)) + 0.3 * rng.normal(size=(4000, 8))
        X[2500:, 0] += shift
        pca = RobustPCA(standardize=True, half_life=1000).fit(X[:1000]).calibrate(X[1000:2000])
        fixed = np.mean(pca.diagnose(X[2500:]).p_value <= 0.01)
        shares.append([fixed, monitor(pca, X[2000:])[0][500:].mean()])
    assert all(streamed > fixed - 0.15 for fixed, streamed in shares if fixed > 0.9), shares
    assert np.mean(shares, axis=0)[0] > 0.5


@pytest.mark.parametrize(
    ("nan_policy", "size", "start"), [("raise", 2, 0), ("impute", 20, 0), ("raise", 20, 1100)]
)
def test_a_stream_catches_up_with_a_drift_after_a_long_fault(nan_policy, size, start, rng):
    pca = RobustPCA(half_life=300, nan_policy=nan_policy).fit(factors(rng, 1000, 8))
    X = factors(rng, 5000, 8) + (np.arange(5000)[:, None] - start).clip(0) / 1000 * np.eye(8)[6]
    X[1500:4000, 4] += 5
    alarms = monitor(pca, X, size)[0]
    assert alarms[1500:4000].mean() > 0.99
    assert alarms[4020:].mean() < (0.1 if start else 0.03)


def test_a_model_that_saw_no_order_takes_no_held_value_for_a_frozen_one(rng):
    X = factors(rng, 2000, 8)
    X[:, 4] = np.repeat(X[::20, 4], 20)
    X[1800:, 5] = X[1800, 5]
    pca = RobustPCA(3).fit(dask.array.from_array(X[:1000], chunks=(500, 8)))
    assert FrozenFeedWarning not in monitor(pca, X[1000:1800])[1]
    assert "frozen in column 5:" in monitor(pca, X[1800:])[1][FrozenFeedWarning][0]
