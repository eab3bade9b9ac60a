"""Control charts, and calibrations on consecutive rows."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import factors
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats

from robpp import RobustPCA, plot


def test_200_consecutive_rows_of_tennessee_are_too_few(outside):
    data = outside("tennessee.npz")
    pca = RobustPCA(standardize=True).fit(data["train"])
    for rows in np.split(data["normal"][:800], 4):
        with pytest.warns(UserWarning, match="longer stretch of time"):
            pca.calibrate(rows)


def wandering(rng, n, memory):
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], factors(rng, n, 8), axis=0)


def test_a_calibration_on_few_correlated_rows_warns(rng):
    pca = RobustPCA(3).fit(factors(rng, 2000, 8))
    with pytest.warns(UserWarning, match=r"300 rows .* worth about \d\d? independent"):
        pca.calibrate(wandering(rng, 300, 0.95))
    pca.calibrate(wandering(rng, 10_000, 0.95))
    for _ in range(30):
        pca.calibrate(factors(rng, 60, 8))


@pytest.mark.parametrize("rule", [{"smoothing": 0.2}, {"run": 3}])
def test_a_charts_limit_holds_and_it_finds_a_small_change(rule, rng):
    pca = RobustPCA(3).fit(factors(rng, 3000, 8))

    def share(rows):
        return pca.diagnose(rows, 0.99).chart(**rule).is_alarm.mean()

    assert share(factors(rng, 30_000, 8)) == pytest.approx(0.01, abs=0.005)
    changed = factors(rng, 2000, 8) + np.eye(8)[5]
    assert share(changed) > np.mean(pca.diagnose(changed).p_value < 0.01)
    assert share(wandering(rng, 30_000, 0.9)) > 0.05
    pca.calibrate(wandering(rng, 30_000, 0.9))
    assert share(wandering(rng, 30_000, 0.9)) == pytest.approx(0.01, abs=0.005)


def test_the_chart_draws_the_statistic_in_the_order_of_time(rng):
    X = pd.DataFrame(factors(rng, 300, 8), index=rng.permutation(300))
    pca = RobustPCA(3).fit(X)
    scores = pd.Series(stats.norm.isf(pca.diagnose(X.sort_index()).p_value.clip(1e-4, 1 - 1e-4)))
    line, limit = plot.control_chart(pca, X, smoothing=0.3).lines
    assert_allclose(line.get_ydata(), signal.lfilter([0.3], [1, -0.7], scores), atol=1e-9)
    assert limit.get_ydata()[0] == pytest.approx(1.96 * np.sqrt(0.3 / 1.7), abs=1e-4)
    line = plot.control_chart(pca, X, run=4).lines[0]
    assert_allclose(line.get_ydata()[3:], scores.rolling(4).min()[3:], atol=1e-9)
    with pytest.raises(ValueError, match="a chart has one rule"):
        plot.control_chart(pca, X, run=4, smoothing=0.3)
    pyplot.close("all")


@pytest.mark.parametrize("level", [0.99, 0.9999, 1 - 1e-7])
@pytest.mark.parametrize("is_calibrated", [False, True])
def test_a_run_of_one_row_is_the_rule_for_single_rows(level, is_calibrated, rng):
    pca = RobustPCA(3).fit(factors(rng, 500, 8))
    pca = pca.calibrate(factors(rng, 100, 8)) if is_calibrated else pca
    found = pca.diagnose(factors(rng, 3000, 8) * np.geomspace(1, 1e4, 3000)[:, None], level)
    assert_array_equal(found.chart(run=1).is_alarm, found.p_value <= 1 - level)
    for rule in {"run": 1}, {"run": 3}, {"smoothing": 0.9}:
        assert found.chart(**rule).is_alarm[-1]


@pytest.mark.filterwarnings("ignore:each of these")
@pytest.mark.parametrize("rule", [{"smoothing": 0.05}, {"smoothing": 0.2}, {"run": 3}])
def test_a_charts_limit_holds_on_average_after_few_good_rows(rule, rng):
    pca, new = RobustPCA(3).fit(factors(rng, 2000, 8)), factors(rng, 3000, 8)
    shares = [
        pca.calibrate(factors(rng, 100, 8)).diagnose(new, 0.99).chart(**rule).is_alarm.mean()
        for _ in range(150)
    ]
    assert 0.003 < np.mean(shares) < 0.015


@pytest.mark.parametrize("rule", [{"smoothing": 0.2}, {"run": 4}])
@pytest.mark.parametrize("size", [1, 3, 20])
def test_a_chart_carries_on_from_the_batch_before(rule, size, rng):
    pca, X = RobustPCA(3, nan_policy="impute").fit(factors(rng, 300, 8)), factors(rng, 60, 8)
    X[[20, 21, 39]] = np.nan
    charts = [None]
    for batch in [X[:size], X[:0], *np.split(X[size:], 60 // size - 1)]:
        earlier = pickle.loads(pickle.dumps(charts[-1]))
        charts.append(pca.diagnose(batch).chart(**rule, after=earlier))
    whole = pca.diagnose(X).chart(**rule)
    assert_allclose(np.concatenate([chart.statistic for chart in charts[1:]]), whole.statistic)
    with pytest.raises(ValueError, match="another rule"):
        pca.diagnose(X).chart(run=2, after=whole)


@pytest.mark.parametrize("form", ["zoned", "naive", "objects"])
def test_the_hour_in_which_the_clocks_go_back_stays_in_its_order(form, rng):
    pca, X = RobustPCA(3).fit(factors(rng, 500, 8)), factors(rng, 300, 8)
    time = pd.date_range("2025-10-26 00:00", periods=300, freq="min", tz="Europe/Berlin")
    time = {"zoned": time, "naive": time.tz_localize(None), "objects": time.to_pydatetime()}[form]
    X[150:170, 5] += 10
    line = plot.control_chart(pca, X, time=time, run=3).lines[0]
    assert_allclose(line.get_ydata(), pca.diagnose(X).chart(run=3).statistic)
    pyplot.close("all")


def test_an_empty_row_is_a_gap_in_the_chart(rng):
    X = rng.standard_normal((200, 4))
    pca = RobustPCA(nan_policy="impute").fit(X)
    X[50:60] = np.nan
    distance, _limit = plot.control_chart(pca, X).lines
    assert list(np.flatnonzero(np.isnan(distance.get_ydata()))) == list(range(50, 60))
