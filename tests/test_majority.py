"""Which rows RobustPCA keeps when the clean ones are not one normal cloud."""

import numpy as np
import pytest
from helpers import assert_same_axes, classical, has_a_subgroup, rotation, sample
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_iris

from robpp import ExactFitWarning, MajorityWarning, RobustPCA

TABLES = ["aloi", "cardio", "donors", "letter", "pageblocks", "satellite", "shuttle"]


def smooth_spectra(rng, n):
    waves = np.sin(np.pi * np.outer(np.arange(1, 41), np.linspace(0, 1, 200)))
    return rng.standard_normal((n, 40)) / np.arange(1, 41) @ waves


def treated(rng, controls, cases, effect):
    X = rng.standard_normal((controls + cases, 2000))
    X[controls:, :100] += effect
    return X


@pytest.mark.filterwarnings("ignore::robpp.ExactFitWarning")
@pytest.mark.parametrize("name", TABLES)
@has_a_subgroup
def test_a_real_table_keeps_its_normal_rows_and_no_planted_one(name, outside, rng):
    table = outside(f"tables/{name}.npz")
    X = table["X"][~table["y"]]
    X = X[:, X.std(axis=0) > 0]
    seen, new = np.split(rng.permutation((X - X.mean(axis=0)) / X.std(axis=0)), [750])
    planted = seen[:100] + 5 * np.sqrt(X.shape[1]) * rotation(rng, X.shape[1])[0]
    pca = RobustPCA(3).fit(np.r_[seen, planted])
    assert pca.support_[:750].mean() > 0.85
    assert not pca.support_[750:].any()
    assert pca.diagnose(new).is_outlier.mean() < 0.17


@pytest.mark.parametrize("k", [3, 10, None])
@pytest.mark.parametrize("shuffled", [False, True])
@has_a_subgroup
def test_replicates_go_out_together(k, shuffled, rng):
    kept, flagged = [], []
    for _ in range(8):
        X = np.repeat(smooth_spectra(rng, 25), 3, axis=0) + rng.normal(0, 0.001, (75, 200))
        pca = RobustPCA(k).fit(rng.permutation(X) if shuffled else X)
        new = smooth_spectra(rng, 200) + rng.normal(0, 0.001, (200, 200))
        kept.append(pca.support_.mean())
        flagged.append(pca.diagnose(new).is_outlier.mean())
    assert np.mean(kept) > 0.95
    assert np.mean(flagged) <= 0.15


def test_a_bad_specimen_and_a_bad_scan_are_found_among_replicates(rng):
    X = np.repeat(smooth_spectra(rng, 25), 3, axis=0) + rng.normal(0, 0.001, (75, 200))
    X[:3, 50:60] += 6
    X[30, 120:130] += 6
    assert np.flatnonzero(~RobustPCA(3).fit(X).support_).tolist() == [0, 1, 2, 30]


def test_fish_have_one_answer(outside, rng):
    X = outside("fish")
    first = RobustPCA(2).fit(X)
    assert first.n_support_ >= 141
    for seed in range(12):
        order = rng.permutation(len(X))
        pca = RobustPCA(2, random_state=seed).fit(X[order])
        assert_array_equal(pca.support_, first.support_[order])


@pytest.mark.filterwarnings("ignore::UserWarning")
@given(
    seed=st.integers(0, 1000),
    shape=st.sampled_from([(30, 80), (60, 4), (150, 100), (300, 6)]),
    tied=st.booleans(),
)
def test_neither_the_order_of_the_rows_nor_the_seed_matters(seed, shape, tied):
    rng = np.random.default_rng(seed)
    X = np.exp(rng.standard_normal(shape))
    X = np.round(2 * X) if tied else X
    order = rng.permutation(len(X))
    plain, shuffled = RobustPCA(2).fit(X), RobustPCA(2, random_state=seed).fit(X[order])
    assert_array_equal(shuffled.support_, plain.support_[order])
    assert_allclose(*(list(pca.diagnose(X).cutoffs.values()) for pca in (plain, shuffled)), 1e-6)


@pytest.mark.parametrize("n", [3000, 20_000])
@pytest.mark.parametrize(("width", "noise"), [(0.1, 0.002), (0.1, 0.02), (0.3, 0.002)])
def test_a_scene_of_mixtures_keeps_its_rare_materials(n, width, noise, rng):
    materials = np.exp(-(((np.linspace(0, 1, 60) - np.c_[[0.2, 0.4, 0.6, 0.8]]) / width) ** 2))
    X = rng.dirichlet([0.3, 0.15, 0.08, 0.05], n) @ materials + rng.normal(0, noise, (n, 60))
    pca = RobustPCA(3).fit(X)
    assert pca.n_support_ >= 0.85 * n
    assert pca.explained_variance_[2] > 0.6 * classical(X)[0][2]
    assert pca.diagnose(X).is_outlier.mean() < 0.15


@has_a_subgroup
def test_tablets_lose_only_rows_that_stand_apart(outside):
    X = outside("tablets.csv.gz")
    pca = RobustPCA(6).fit(X)
    assert pca.n_support_ > 0.88 * len(X)
    assert pca.n_support_ < len(X)
    assert pca.diagnose(X).is_outlier[~pca.support_].all()


def test_glass_measured_after_the_cleaning_is_flagged(outside):
    X = outside("glass_spectra.csv.gz")
    with pytest.warns(MajorityWarning):
        pca = RobustPCA(4).fit(X)
    assert not pca.support_[142:].any()
    assert pca.diagnose(X).is_outlier[142:].all()


@has_a_subgroup
def test_the_counterfeit_notes_lose_their_second_forger(forged):
    second = np.array([11, 16, 38, 48, 60, 61, 62, 67, 68, 71, 80, 82, 87, 92, 94]) - 1
    assert_array_equal(np.flatnonzero(~RobustPCA(3).fit(forged).support_), second)


@pytest.mark.parametrize("effect", [0, 2])
def test_one_noisy_sample_of_six_is_found_and_no_other(effect, rng):
    found = []
    for trial in range(30):
        X = treated(rng, 3, 3, effect)
        assert RobustPCA(1).fit(X).support_.all()
        X[trial % 6] += rng.normal(0, 2, 2000)
        found.append(np.flatnonzero(~RobustPCA(1).fit(X).support_).tolist() == [trial % 6])
    assert np.mean(found) >= 0.9


def test_a_noisy_airway_sample_is_found(outside, rng):
    X = outside("airway.csv.gz")
    assert RobustPCA(2).fit(X).support_.all()
    for row in range(8):
        spoilt = X.copy()
        spoilt[row] += rng.standard_normal(X.shape[1])
        assert np.flatnonzero(~RobustPCA(2).fit(spoilt).support_).tolist() == [row]


@pytest.mark.parametrize("effect", [1, 2, 3, 5, 20])
def test_a_treated_group_is_kept_or_named_and_the_cap_keeps_it(effect, rng, recwarn):
    X = treated(rng, 12, 8, effect)
    if RobustPCA(2).fit(X).n_support_ < 20:
        assert "8 of 20 rows (40%)" in (message := str(recwarn.pop(MajorityWarning).message))
        assert "they form a group" in message
    scores = RobustPCA(2, max_outlier_fraction=0.15).fit_transform(X)[:, 0]
    assert abs(np.corrcoef(scores, np.arange(20) >= 12)[0, 1]) > 0.95
    assert not recwarn


def test_no_iris_species_is_dropped_in_silence(recwarn):
    X = load_iris().data
    assert RobustPCA(2).fit(X).n_support_ > 140 or recwarn.pop(MajorityWarning)
    assert RobustPCA(2, max_outlier_fraction=0.15).fit(X).n_support_ > 140


@pytest.mark.parametrize("shape", [(200, 5), (60, 400), (20_000, 5)])
@has_a_subgroup
def test_the_warning_counts_the_rows_and_tells_a_group_from_scatter(shape, rng):
    X, bad = sample(rng, *shape) * np.r_[100, np.ones(shape[1] - 1)], 3 * shape[0] // 10
    shifted, scattered = X.copy(), X.copy()
    shifted[:bad, 2] += 100
    scattered[:bad] *= 200
    for rows, words in (shifted, "they form a group"), (scattered, "they are scattered"):
        with pytest.warns(MajorityWarning, match=f"{words}.*max_outlier_fraction") as caught:
            pca = RobustPCA(2).fit(rows)
        assert str(caught[0].message).startswith(f"{len(X) - pca.n_support_} of {len(X)} rows")
        assert not RobustPCA(2, max_outlier_fraction=0.5).fit(rows).support_[:bad].any()
    # A fifth is no cause for a warning.
    assert not RobustPCA(2).fit(shifted[bad // 2 :]).support_[: bad // 2].any()


@pytest.mark.parametrize("n", [100, 20_000])
@pytest.mark.parametrize("cap", [0, 0.05, 0.199, 0.2, 0.29])
def test_the_cap_holds_and_takes_in_no_more_outliers_than_it_must(n, cap, rng):
    X = rng.uniform(-1, 1, (n, 4))
    X[: n // 5] += 10 ** rng.uniform(1, 12, (n // 5, 1))
    pca = RobustPCA(1, max_outlier_fraction=cap).fit(X)
    assert n - pca.n_support_ <= cap * n
    assert pca.support_[: n // 5].any() == (cap < 0.2)


def test_a_cap_of_zero_gives_classical_pca(hbk):
    pca, (variances, components) = RobustPCA(max_outlier_fraction=0).fit(hbk), classical(hbk)
    assert_allclose(pca.explained_variance_, variances)
    assert_same_axes(pca.components_, components, 1e-10)


@has_a_subgroup
def test_allowing_for_half_keeps_out_a_large_near_cluster(rng):
    X = rng.standard_normal((1000, 20)) * np.sqrt(np.r_[5:0:-1, np.linspace(0.15, 0.01, 15)])
    X[:300, 5] += 3
    support = RobustPCA(5, max_outlier_fraction=0.5).fit(X).support_
    assert support[:300].mean() < 0.03 < 0.99 < support[300:].mean()


@pytest.mark.parametrize("value", [-0.1, 0.6, np.nan, "0.2", True])
def test_a_bad_cap_is_named(value, hbk):
    with pytest.raises((ValueError, TypeError), match="max_outlier_fraction"):
        RobustPCA(max_outlier_fraction=value).fit(hbk)


@pytest.mark.parametrize("least", [0, 3])
def test_a_column_of_mostly_zeros_makes_no_outliers(least, rng):
    X = np.c_[sample(rng, 400, 3), rng.uniform(least, 6, 400) * (rng.random(400) < 0.3)]
    with pytest.warns(ExactFitWarning, match="the rows near it are kept"):
        assert RobustPCA(2).fit(X).n_support_ > 380


@pytest.mark.filterwarnings("ignore::robpp.ExactFitWarning")
@pytest.mark.parametrize("spread", [0, 0.1])
@has_a_subgroup
def test_outliers_between_its_values_leave_a_0_1_column_coarse(spread, rng):
    X = np.c_[sample(rng, 400, 3), rng.random(400) < 0.2]
    X[:40] += [0, 0, 30, 0.05] + spread * rng.random((40, 4))
    support = RobustPCA(2).fit(X).support_
    assert not support[:40].any()
    assert support[40:].mean() > 0.99


@pytest.mark.parametrize("law", ["exponential", "log-normal", "student"])
def test_the_cut_offs_follow_long_tails(law, rng):
    draw = {
        "exponential": lambda shape: rng.exponential(1, shape),
        "log-normal": lambda shape: np.exp(0.6 * rng.standard_normal(shape)),
        "student": lambda shape: rng.standard_t(5, shape),
    }[law]
    X = draw((6000, 6)) * [6, 3, 1, 0.5, 0.3, 0.2]
    pca = RobustPCA(2).fit(X)
    found = pca.diagnose(X[pca.support_])
    for name in "score_distance", "orthogonal_distance":
        assert 0.018 < np.mean(getattr(found, name) > found.cutoffs[name]) < 0.028
