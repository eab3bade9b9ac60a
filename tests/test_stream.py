"""What RobustPCA.partial_fit computes, and which batches it takes."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_axes, classical, factors, sections, subspace_angle
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

from robpp import InputError, RobustPCA, SkippedBatchWarning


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
    assert_allclose(pca.explained_variance_, variances, rtol=1e-10)
    assert_same_axes(pca.components_[:3], axes[:3], 1e-9)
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
    # The axes, the centre and the scales, and the baseline of the drift.
    assert sizes[-1] < 9 * 3000 * (9 + 2 + 4 + 3)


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


@pytest.mark.parametrize("start", ["fit", "partial_fit", "stored"])
def test_few_components_of_few_columns_are_exact_too(start, rng):
    X = rng.standard_normal((1000, 30)) * 0.9 ** np.arange(30)
    pca = RobustPCA(3, max_outlier_fraction=0)
    pca = pca.partial_fit(X[:100]) if start == "partial_fit" else pca.fit(X[:100])
    pca = pickle.loads(pickle.dumps(pca)) if start == "stored" else pca
    for batch in np.split(X[100:], 9):
        pca.partial_fit(batch)
    variances, axes = classical(X)
    assert_allclose(pca.explained_variance_, variances[:3], rtol=1e-9)
    assert_same_axes(pca.components_, axes[:3], 1e-8)


@pytest.mark.parametrize("size", [1, 5])
def test_first_batches_are_held_until_there_are_enough(size, rng):
    X = pd.DataFrame(factors(rng, 300, 12)).add_prefix("s")
    pca = RobustPCA(8, max_outlier_fraction=0).partial_fit(X[:0]).partial_fit(X[:size])
    with pytest.raises(NotFittedError):
        pca.transform(X)
    with pytest.raises(InputError, match=r"row 0.*column 's1'"):
        pca.partial_fit(X[50:53].assign(s1=[np.nan, 1, 2]))
    with pytest.raises(ValueError, match="columns differ"):
        pca.partial_fit(X[50:53].add_suffix("x"))
    with pytest.warns(UserWarning, match="the copy lacks them"):
        assert X.to_numpy()[0, 0].tobytes() not in pickle.dumps(pca)
    for start in range(size, 300, size):
        pca.partial_fit(X[start : start + size].iloc[:, ::-1])
    assert (pca.n_samples_, list(pca.feature_names_in_)) == (300, list(X.columns))
    assert_allclose(pca.explained_variance_, classical(X.to_numpy())[0][:8], rtol=1e-9)
    with pytest.raises(InputError, match="components"):
        RobustPCA(13).partial_fit(X[:size])


@pytest.mark.parametrize("rows", [50, 500])
def test_an_empty_batch_changes_nothing(rows, rng):
    X = pd.DataFrame(factors(rng, rows, 6))
    pca = RobustPCA(2).partial_fit(X)
    before = pickle.dumps(pca)
    assert len(pca.diagnose(X[:0]).p_value) == 0
    assert pickle.dumps(pca.partial_fit(X[:0])) == before


def test_threads_that_share_a_model_lose_no_batch(rng):
    X = factors(rng, 20_300, 10)
    pca = RobustPCA(3, max_outlier_fraction=0).fit(X[:300])

    def learn(batch):
        pca.diagnose(batch)
        return pca.partial_fit(batch).components_

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(learn, np.split(X[300:], 400)))
    assert pca.n_samples_ == len(X)
    assert_allclose(pca.explained_variance_, classical(X)[0][:3], rtol=1e-9)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_round_off_in_an_exact_fit_skips_no_batch(outside):
    table = outside("tables/aloi.npz")
    for rows in table["X"], table["X"][table["y"] == 0]:
        X, pca = np.random.default_rng(0).permutation(rows)[:2800], RobustPCA(standardize=True)
        assert all(pca.partial_fit(batch).support_.any() for batch in np.split(X, 140)[15:])


def with_gaps(rng, rows, share):
    return np.where(rng.random(rows.shape) < share, np.nan, rows)


@pytest.mark.parametrize(("p", "size"), [(10, 1), (10, 50), (80, 50)])
def test_a_stream_with_gaps_gives_the_fit_of_its_complete_rows(p, size, rng):
    X = factors(rng, 3000, p)
    gappy, pca = with_gaps(rng, with_junk(rng, X), 0.15), RobustPCA(3, nan_policy="impute")
    gappy[1000:1020] = np.nan
    for batch in [gappy[:250], *np.split(gappy[250:], 2750 // size)]:
        pca.partial_fit(batch)
    variances, axes = classical(X[np.arange(3000) % 10 < 9])
    assert subspace_angle(pca.components_, axes[:3]) < 0.06
    assert_allclose(pca.explained_variance_, variances[:3], rtol=0.07)
    new = with_gaps(rng, factors(rng, 4000, p), 0.15)
    assert pca.diagnose(new).is_outlier.mean() == pytest.approx(0.05, abs=0.025)


@pytest.mark.filterwarnings("ignore::robpp.DriftWarning")
def test_imputed_cells_follow_a_drift(rng):
    pca = RobustPCA(3, nan_policy="impute", half_life=300).fit(factors(rng, 500, 20))
    for turn in np.r_[np.linspace(0, 1, 200), np.ones(30)]:
        pca.partial_fit(with_gaps(rng, factors(rng, 50, 20, turn) + 3 * turn, 0.1))
    X = factors(rng, 2000, 20, 1.0) + 3
    hidden = np.where(np.isin(np.arange(20), [3, 9]), np.nan, X)
    errors = np.sqrt(np.mean((pca.impute(hidden) - X)[:, [3, 9]] ** 2, axis=0))
    # The noise of the first column, over its loading, and the cell's own.
    assert_allclose(errors, [0.5 * np.hypot(np.tan(1), 1), 0.5], rtol=0.12)
