"""RobustPLS on clean data that a linear model of the majority does not fit."""

import numpy as np
import pytest
from helpers import has_a_subgroup
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cross_decomposition import PLSRegression
from sklearn.datasets import load_diabetes

from robpp import RobustPLS, SubgroupWarning


def mixed(amounts, rng, noise=0.02):
    centers = np.linspace(0.2, 0.8, amounts.shape[1])[:, None]
    bands = np.exp(-0.5 * ((np.linspace(0, 1, 60) - centers) / 0.12) ** 2)
    return amounts @ bands + rng.normal(0, noise, (len(amounts), 60))


def over_plain(pls, X, y, count, k):
    """The error on the rows after the first `count`, over that of plain PLS."""
    plain = PLSRegression(k, scale=False).fit(X[:count], y[:count])
    errors = (np.linalg.norm(fit.predict(X[count:]) - y[count:]) for fit in (pls, plain))
    return next(errors) / next(errors)


@pytest.fixture
def soil(outside):
    data = outside("soil_carbon.npz")
    rows = np.argsort(~data["train"], kind="stable")
    return data["X"][rows].astype(float), data["y"][rows].astype(float), data["train"].sum()


@has_a_subgroup
def test_the_richest_soils_stay(soil):
    X, y, n = soil
    pls = RobustPLS().fit(X[:n], y[:n])
    assert pls.support_[np.argsort(y[:n])[-28:]].sum() >= 24
    assert pls.validate(X[n:], y[n:]).rmsep < 1.3 * pls.rmsecv_[pls.n_components_ - 1]


@has_a_subgroup
def test_curved_soils_have_the_plain_error_and_get_advice(soil):
    X, y, n = soil
    pls = RobustPLS().fit(X[:n], y[:n])
    # Plain PLS takes 20 components by cross-validation.
    assert over_plain(pls, X, y, n, 20) < 1.15
    assert pls.validate(X[n:], y[n:]).coverage > 0.9
    assert "try fitting its logarithm" in str(pls.summary())


@pytest.mark.parametrize("standardize", [False, True])
@has_a_subgroup
def test_the_order_of_the_rows_changes_nothing(soil, standardize, rng):
    X, y, order = soil[0][:300], soil[1][:300], rng.permutation(300)
    pls, other = (RobustPLS(standardize=standardize).fit(X[i], y[i]) for i in (slice(300), order))
    assert_allclose(other.weights_, pls.weights_[order], atol=1e-6)
    assert_allclose(other.predict(X), pls.predict(X), atol=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_curve_is_no_error_and_a_wrong_value_on_it_is(sign, rng):
    factors = rng.standard_normal((2200, 3))
    X, y = mixed(factors, rng), sign * np.exp(factors[:, 0])
    pls = RobustPLS().fit(X[:200], y[:200])
    assert pls.support_.mean() > 0.98
    assert over_plain(pls, X, y, 200, 3) < 1.15
    assert pls.validate(X[200:], y[200:]).coverage > 0.9
    assert ("logarithm" if sign > 0 else "its square") in str(pls.summary())
    wrong = np.flatnonzero(factors[:200, 0] < 0)[:10]
    y[wrong] += 8 * sign
    assert not RobustPLS().fit(X[:200], y[:200]).support_[wrong].any()


def three_factors(rng):
    factors = rng.standard_normal((600, 3))
    return factors, factors @ rng.standard_normal((3, 20)) + rng.normal(0, 0.05, (600, 20))


# No line predicts a U.
@pytest.mark.filterwarnings("ignore:the model predicts y no better")
@pytest.mark.parametrize(
    "relation",
    [lambda a, b: a + a * b, lambda a, b: a**2, lambda a, b: (a + 1) ** 2],
    ids=["interaction", "U", "square"],
)
def test_an_interaction_or_a_u_is_no_error_and_a_wrong_value_on_it_is(relation):
    figures = []
    for rng in map(np.random.default_rng, range(20, 30)):
        factors, X = three_factors(rng)
        y = relation(*factors.T[:2]) + rng.normal(0, 0.1, 600)
        pls = RobustPLS().fit(X[:100], y[:100])
        y[:4] += 6 * y.std()
        kept = RobustPLS().fit(X[:100], y[:100]).support_[:4].mean()
        figures.append([pls.support_.mean(), pls.validate(X[100:], y[100:]).coverage, kept])
    used, covered, wrong_kept = np.mean(figures, axis=0)
    assert used > 0.99
    assert covered > 0.92
    assert wrong_kept < 0.1


@pytest.mark.parametrize("factor", [10, 0.5])
def test_one_wrong_value_does_not_take_its_rare_kind_with_it(factor):
    errors = []
    for rng in map(np.random.default_rng, range(20, 30)):
        (factors, X), is_rare = three_factors(rng), np.arange(600) % 15 == 0
        X[is_rare] += 2 * rng.standard_normal(20)
        y = factors.sum(axis=1) + 5 * is_rare + 10 + rng.normal(0, 0.1, 600)
        y[0] *= factor
        pls = RobustPLS().fit(X[:100], y[:100])
        assert not pls.support_[0]
        errors.append(pls.validate(X[100:], y[100:]).rmsep)
    assert np.mean(errors) < 0.15


def test_rounded_values_that_are_shared_by_chance_let_no_bad_row_in(outside):
    data, kept = outside("calibration/soil.npz"), []
    for rng in map(np.random.default_rng, range(6)):
        rows = rng.permutation(len(data["y"]))[:200]
        X, y = data["X"][rows], data["y"][rows]
        X[:30] += 2 * (X[:30] - X.mean(axis=0))
        y[:30] += y.std() * rng.uniform(1, 3, 30)
        fits = (RobustPLS().fit(X, y, groups) for groups in (None, np.arange(200)))
        kept.append([pls.weights_[:30].mean() for pls in fits])
    joined, apart = np.mean(kept, axis=0)
    assert joined < apart + 0.1


def test_a_curve_excuses_no_value_beyond_a_gap():
    X, y = (part[:300] for part in load_diabetes(return_X_y=True))
    y[:5] += 600
    assert_array_equal(np.flatnonzero(~RobustPLS().fit(X, y).support_), np.arange(5))


def test_a_relation_that_saturates_keeps_its_steep_end():
    for rng in map(np.random.default_rng, range(8)):
        amounts = rng.random((60, 4))
        y = amounts[:, 0] / (0.1 + amounts[:, 0]) + rng.normal(0, 0.02, 60)
        assert RobustPLS().fit(mixed(amounts, rng, 0.01), y).support_.mean() > 0.95


@pytest.mark.parametrize("sign", [1, -1])
def test_values_at_a_limit_stay_unless_their_spectra_say_otherwise(sign, rng):
    factors, X = three_factors(rng)
    y = sign * np.maximum(factors[:, 0] + 1 + rng.normal(0, 0.01, 600), 0)
    wrong = np.flatnonzero(factors[:200, 0] > 0.5)[:5]
    y[wrong] = [0, 0, 0, 0, -20 * sign]
    assert_array_equal(np.flatnonzero(~RobustPLS().fit(X[:200], y[:200]).support_), wrong)


def test_six_mixtures_can_have_four_components(rng):
    amounts = np.repeat(np.r_[np.eye(4), [[0.0] * 4, [0.5] * 4]], 10, axis=0)
    y = amounts @ [1, 0.3, -0.5, 0.1] + rng.normal(0, 0.005, 60)
    pls = RobustPLS().fit(mixed(amounts, rng, 0.005), y, np.arange(60) // 10)
    assert pls.n_components_ == 4


def test_a_straight_relation_gets_no_advice(rng):
    for _ in range(10):
        factors = rng.standard_normal((100, 3))
        pls = RobustPLS(3).fit(mixed(factors, rng), factors[:, 0] + rng.normal(0, 0.1, 100))
        assert "try fitting" not in str(pls.summary())


def test_intervals_hold_at_both_ends_where_the_noise_grows(rng):
    covered = []
    for _ in range(10):
        amounts = np.c_[rng.exponential(1, 1200), rng.standard_normal((1200, 2))]
        X, y = mixed(amounts, rng), amounts[:, 0] * rng.normal(1, 0.1, 1200)
        lower, upper = RobustPLS(3).fit(X[:200], y[:200]).predict_interval(X[200:])
        widths = (upper - lower)[np.argsort(amounts[200:, 0])]
        assert widths[-100:].mean() > 3 * widths[:200].mean()
        is_within = ((lower < y[200:]) & (y[200:] < upper))[np.argsort(amounts[200:, 0])]
        covered.append([is_within[:200].mean(), is_within[-100:].mean()])
    assert np.mean(covered, axis=0).min() > 0.9


@pytest.mark.parametrize("k", [4, "auto"])
@pytest.mark.parametrize("wrong", [0, 10])
@pytest.mark.parametrize("seed", range(3))
def test_a_rare_dummy_gets_its_coefficient(k, wrong, seed):
    rng = np.random.default_rng(seed)
    X = np.c_[rng.normal(size=(200, 3)), rng.random(200) < 0.1]
    y = X.sum(axis=1) + 0.1 * rng.normal(size=200)
    y[:wrong] += 3 * rng.choice([-1, 1], wrong)
    pls = RobustPLS(k).fit(X, y)
    assert_allclose(pls.coef_, 1, atol=0.08)
    assert not pls.support_[:wrong].any()


@pytest.mark.parametrize("noise", [0, 0.03])
@has_a_subgroup
def test_an_analyte_in_a_fifth_of_the_samples_is_learnt(noise, rng):
    y = (rng.random(1100) < 0.2) * rng.uniform(0.5, 3, 1100)
    X = mixed(np.c_[rng.standard_normal((1100, 3)), y], rng)
    y += rng.normal(0, noise, 1100)
    assert over_plain(RobustPLS().fit(X[:100], y[:100]), X, y, 100, 4) < 1.1


def test_scans_that_share_a_value_are_held_out_together(outside, rng):
    data = outside("calibration/gasoline.npz")
    specimens = np.repeat(rng.permutation(60), 3)
    X, y = data["X"][specimens] + rng.normal(0, 0.02, (180, 1)), data["y"][specimens]
    pls = RobustPLS().fit(X[:120], y[:120])
    assert pls.n_components_ < 10
    assert pls.validate(X[120:], y[120:]).coverage > 0.8


@pytest.mark.parametrize("levels", [np.arange(10.0), np.array([0, 1, 3, 10.0])])
def test_levels_and_classes_are_not_taken_for_specimens(levels, rng):
    y = np.resize(levels, 60)
    X = mixed(np.c_[y, rng.standard_normal((60, 2))], rng)
    fits = (RobustPLS(3, max_outlier_fraction=0).fit(X, y, own) for own in (None, np.arange(60)))
    assert_array_equal(*(pls.rmsecv_ for pls in fits))


@pytest.mark.parametrize("seed", range(5))
def test_eight_mixtures_get_a_component_for_each_constituent(seed):
    rng = np.random.default_rng(seed)
    amounts = rng.random((308, 4))
    X, y = mixed(amounts, rng, 0.001), amounts[:, 0]
    pls = RobustPLS().fit(X[:8], y[:8])
    assert pls.n_components_ >= 4
    assert over_plain(pls, X, y, 8, 4) < 1.5


def time_course(rng, n):
    """A dose that is absorbed within an hour, and then falls slowly."""
    hours = rng.choice([0, 0.25, 0.5, 1, 2, 3.5, 5, 7, 9, 12, 24], n) * rng.normal(1, 0.03, n)
    dose = rng.normal(1, 0.1, n)
    level = 10 * dose * (np.exp(-0.09 * hours) - np.exp(-1.5 * hours))
    return np.c_[hours, 10 * dose], level + rng.normal(0, 0.3, n)


@pytest.mark.parametrize("seed", range(3))
def test_a_sharp_turn_is_no_wrong_value_and_hides_none(seed):
    X, y = time_course(np.random.default_rng(seed), 2150)
    pls = RobustPLS().fit(X[:150], y[:150])
    assert pls.support_.mean() > 0.97
    assert pls.validate(X[150:], y[150:]).rmsep < 1.2 * pls.rmsecv_[pls.n_components_ - 1]
    y[:4] += 40
    assert_array_equal(np.flatnonzero(~RobustPLS().fit(X[:150], y[:150]).support_)[:4], range(4))


def test_a_far_second_regime_is_not_dropped_in_silence(rng):
    X = np.c_[rng.normal(size=(150, 3)) @ rng.normal(size=(3, 20)), np.arange(150) < 33]
    y = X[:, 0] + rng.normal(0, 0.5, 150)
    X = X * np.r_[np.ones(20), 500] + rng.normal(0, 0.2, X.shape)
    with pytest.warns(SubgroupWarning, match="separate group"):
        assert RobustPLS().fit(X, y).support_[:33].mean() > 0.9


@pytest.mark.parametrize(("rows", "factor"), [(5, 10), (5, 100), (5, 1000), (20, 100)])
@pytest.mark.parametrize("count", [3, "auto"])
def test_rows_in_a_wrong_unit_do_not_vouch_for_each_other(rows, factor, count):
    X, y = load_diabetes(return_X_y=True, scaled=False)
    clean = RobustPLS(count).fit(X[rows:], y[rows:]).score(X[rows:], y[rows:])
    X[:rows] *= factor
    for weights in None, np.where(np.arange(len(X)) < rows, 1e9, 1):
        fit = RobustPLS(count).fit(X, y, sample_weight=weights)
        assert not fit.support_[:rows].any()
        assert fit.score(X[rows:], y[rows:]) > clean - 0.02


@has_a_subgroup
def test_two_far_samples_of_a_rare_kind_are_no_gross_errors(outside):
    octane = outside("calibration/octane.npz")
    rows = np.random.default_rng([0, 22, 0]).permutation(39)
    X, y = octane["X"][rows], octane["y"][rows]
    has_alcohol = np.isin(rows[:27], [24, 25, 35, 36, 37, 38])
    pls = RobustPLS(int(octane["k"])).fit(X[:27], y[:27])
    assert list(pls.support_[has_alcohol]) == [True, True]
    assert over_plain(pls, X, y, 27, pls.n_components_) < 1.5
