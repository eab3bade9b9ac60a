"""RobustPCA.partial_fit, lags and control charts."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_axes, classical, sections, subspace_angle
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, stats
from sklearn.pipeline import make_pipeline

from robpp import InputError, Lags, RobustPCA, SkippedBatchWarning, plot


def factors(rng, n, p, turn=0.0):
    """Three factors. The first has turned by this angle towards the fourth column."""
    rows = rng.normal(0, 0.5, (n, p))
    rows[:, 1:3] += rng.standard_normal((n, 2)) * [4, 3]
    rows[:, [0, 3]] += rng.normal(0, 6, (n, 1)) * [np.cos(turn), np.sin(turn)]
    return rows


def with_junk(rng, rows):
    bad = np.arange(len(rows)) % 10 == 9
    return rows + bad[:, None] * rng.normal(0, 20, rows.shape)


@given(sizes=st.lists(st.integers(1, 150), min_size=1, max_size=5), seed=st.integers(0, 99))
def test_with_few_columns_it_is_the_pca_of_all_rows(sizes, seed):
    X = factors(np.random.default_rng(seed), 250 + sum(sizes), 8)
    pca = RobustPCA(max_outlier_fraction=0)
    for batch in np.split(X, np.cumsum([250, *sizes[:-1]])):
        pca.partial_fit(batch)
    variances, axes = classical(X)
    assert_allclose(pca.center_, X.mean(axis=0), atol=1e-12)
    # A stream divides by its rows, and a fit by one fewer.
    assert_allclose(pca.explained_variance_, variances, rtol=0.006)
    assert_same_axes(pca.components_[:3], axes[:3], 1e-3)
    assert (pca.n_samples_, pca.n_support_, len(pca.support_)) == (len(X), len(X), sizes[-1])


@pytest.mark.parametrize(("p", "size"), [(10, 1), (10, 100), (60, 20), (400, 50), (400, 1000)])
def test_a_stream_with_junk_gives_the_fit_of_its_good_rows(p, size, rng):
    X = with_junk(rng, factors(rng, 3000, p))
    pca, is_good = RobustPCA(3).partial_fit(X[:50]), np.arange(3000) % 10 < 9
    for start in range(50, 3000, size):
        pca.partial_fit(X[start : start + size])
    variances, axes = classical(X[is_good])
    sampling_error = subspace_angle(axes[:3], np.eye(p)[:3])
    assert subspace_angle(pca.components_, axes[:3]) < 0.3 * sampling_error
    assert_allclose(pca.explained_variance_, variances[:3], rtol=0.01)
    assert_allclose(pca.explained_variance_ratio_, variances[:3] / variances.sum(), rtol=0.01)
    assert pca.n_support_ == pytest.approx(2700, abs=8)
    assert pca.diagnose(factors(rng, 4000, p)).is_outlier.mean() == pytest.approx(0.05, abs=0.02)


def test_a_later_component_can_overtake_an_earlier_one(rng):
    pca, scales = RobustPCA(1, half_life=500), np.r_[3, 2.5, np.ones(98)]
    pca.fit(rng.standard_normal((500, 100)) * scales)
    for step in np.linspace(0, 1, 40):
        pca.partial_fit(rng.standard_normal((100, 100)) * (scales + step * np.eye(100)[1] * 2))
    assert pca.components_[0, 1] > 0.98


def test_the_state_does_not_grow_and_has_no_square_matrix(rng):
    pca, sizes = RobustPCA(3), []
    for _ in range(14):
        sizes.append(len(pickle.dumps(pca.partial_fit(factors(rng, 200, 3000)))))
    assert sizes[7] == pytest.approx(sizes[-1], abs=20)
    assert sizes[-1] < 8 * 3000 * 15


def test_a_half_life_follows_a_drift_at_the_stated_rate_of_alarms(rng):
    start = with_junk(rng, factors(rng, 500, 40))
    following, still = RobustPCA(3, half_life=300).fit(start), RobustPCA(3).fit(start)
    alarms = []
    for turn in np.linspace(0, 1, 200):
        batch = with_junk(rng, factors(rng, 50, 40, turn) + 3 * turn * np.eye(40)[9])
        found = [pca.diagnose(batch).is_outlier.reshape(-1, 10) for pca in (following, still)]
        alarms.append([own[:, :9].mean() for own in found])
        assert not following.partial_fit(batch).support_[9::10].any()
    assert np.mean(alarms, axis=0)[0] == pytest.approx(0.05, abs=0.015)
    assert np.mean(alarms, axis=0)[1] > 0.5
    assert np.arctan2(*following.components_[0, [3, 0]]) == pytest.approx(0.96, abs=0.03)


@pytest.mark.parametrize("size", [1, 40])
def test_a_lasting_step_is_not_learnt_and_the_stream_goes_on_after_it(size, rng):
    pca = RobustPCA(3, half_life=100).fit(factors(rng, 500, 10))
    stepped = factors(rng, 400, 10) + 2.5 * np.eye(10)[7]
    with pytest.warns(SkippedBatchWarning, match="skipped"):
        [pca.partial_fit(batch) for batch in np.split(stepped, 400 // size)]
    assert pca.diagnose(stepped).is_outlier.mean() > 0.85
    assert not pca.support_.any()
    assert pca.partial_fit(factors(rng, 60, 10)).support_.all()


@pytest.mark.filterwarnings("ignore::robpp.SkippedBatchWarning")
def test_tennessees_fault_4_stays_detected(outside):
    data = outside("tennessee.npz")
    pca = RobustPCA(standardize=True, half_life=500).fit(data["train"]).calibrate(data["normal"])
    alarms = []
    for batch in np.split(data["fault4"], 48):
        alarms.extend(pca.diagnose(batch, 0.99).is_outlier)
        pca.partial_fit(batch)
    assert np.mean(alarms[:160]) < 0.05
    # The flow of the reactor's cooling water, and not a level that equals its valve's setting.
    causes = pca.diagnose(data["fault4"][160:], 0.99).to_frame(causes=1).cause_1
    assert np.mean(causes == "x50") > 0.95
    assert min(np.mean(alarms[160:]), np.mean(alarms[-100:])) >= 0.95


def test_a_calibration_stays_and_says_once_when_it_is_out_of_date(rng):
    pca = RobustPCA(3).fit(factors(rng, 300, 10)).calibrate(factors(rng, 200, 10))
    cutoffs = pca.diagnose(np.zeros((1, 10))).cutoffs
    pca.partial_fit(factors(rng, 250, 10))
    with pytest.warns(UserWarning, match="calibrate again"):
        pca.partial_fit(factors(rng, 100, 10))
    assert pca.partial_fit(factors(rng, 100, 10)).diagnose(np.zeros((1, 10))).cutoffs == cutoffs
    pca.calibrate(factors(rng, 200, 10)).partial_fit(factors(rng, 700, 10))
    with pytest.warns(UserWarning, match="calibrate again"):
        pca.partial_fit(factors(rng, 100, 10))
    assert "stream" not in sections(pca.fit(factors(rng, 300, 10)))


def test_labels_units_constants_and_threads(rng):
    X = pd.DataFrame(np.c_[factors(rng, 3000, 40), np.full(3000, 7.3)]).add_prefix("s")
    X.iloc[2000, 4] = -1.7e308

    def streamed(rows, **options):
        pca = RobustPCA(3, standardize=True, **options).partial_fit(rows[:300])
        return pca.partial_fit(rows[300:].iloc[:, ::-1])

    pca = streamed(X, n_jobs=1)
    assert list(pca.feature_names_in_) == list(X.columns)
    assert not pca.support_[1700]
    assert (pca.center_[-1], pca.diagnose(X).is_outlier.mean() < 0.1) == (7.3, True)
    assert_array_equal(streamed(X, n_jobs=3).components_, pca.components_)
    assert_allclose(streamed(X * 1e-100).components_, pca.components_, atol=1e-9)


def test_a_bad_batch_is_refused_and_loses_nothing(rng):
    X = factors(rng, 100, 5)
    pca = RobustPCA(2).partial_fit(X)
    X[3, 1] = np.nan
    with pytest.raises(InputError, match="NaN at row 3, column 1"):
        pca.partial_fit(X)
    with pytest.raises(InputError, match="half_life: must be a positive"):
        pca.set_params(half_life=0).partial_fit(X[4:])
    assert pca.n_samples_ == 100
    assert not hasattr(RobustPCA(nan_policy="impute"), "partial_fit")


@given(sizes=st.lists(st.integers(1, 5), min_size=1, max_size=6), count=st.integers(0, 4))
def test_batches_get_the_lags_of_the_whole_table(sizes, count):
    X = pd.DataFrame(np.random.default_rng(0).random((sum(sizes), 2)), columns=["flow", "heat"])
    shifted = [
        X.shift(lag).fillna(X.iloc[0]).add_suffix(f"_lag{lag}") for lag in range(1, count + 1)
    ]
    wanted, ends = pd.concat([X, *shifted], axis=1), np.cumsum([0, *sizes])
    first, *others = (X[a:b] for a, b in itertools.pairwise(ends))
    carried, told = Lags(count, carry=True), Lags(count)
    found = [carried.fit_transform(first)]
    for batch in others:
        found.append(carried.transform(batch))
        assert carried.transform(batch).equals(found[-1])
    assert pd.concat(found).equals(wanted)
    assert pd.concat([told.partial_fit(own).transform(own) for own in (first, *others)]).equals(
        wanted
    )


def test_lags_say_when_the_earlier_rows_are_unknown():
    lags = Lags(2).fit(np.eye(5))
    with pytest.warns(UserWarning, match="carry=True"):
        lags.transform(np.eye(5)[:1])


@pytest.mark.filterwarnings("ignore::robpp.ExactFitWarning")
def test_two_lags_find_tennessees_fault_19(outside):
    data, shares = outside("tennessee.npz"), []
    for count in 0, 2:
        model = make_pipeline(Lags(count), RobustPCA(standardize=True)).fit(data["train"])
        good, faulty = (model[0].transform(data[name]) for name in ("normal", "fault19"))
        shares.append(model[1].calibrate(good).diagnose(faulty[160:], 0.99).is_outlier.mean())
    assert shares[0] < 0.9 < 0.97 < shares[1]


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
    with pytest.raises(ValueError, match="either smoothing or run"):
        plot.control_chart(pca, X, run=4, smoothing=0.3)
    pyplot.close("all")
