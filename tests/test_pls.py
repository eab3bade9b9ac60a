"""RobustPLS."""

import itertools
import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.cross_decomposition import PLSRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from robpp import InputError, MajorityWarning, RobustPLS, SubgroupWarning, plot


def mixtures(rng, n, p=60, q=None, noise=0.1):
    """Spectra of four bands, and noisy concentrations of the first ones."""
    amounts = rng.standard_normal((n, 4))
    bands = np.exp(-0.5 * ((np.linspace(0, 1, p) - np.c_[[0.2, 0.35, 0.6, 0.75]]) / 0.12) ** 2)
    y = amounts[:, : q or 1] + rng.normal(0, noise, (n, q or 1))
    return amounts @ bands + rng.normal(0, 0.02, (n, p)), y if q else y[:, 0]


def error(pls, rng, **shape):
    X, y = mixtures(rng, 500, noise=0, **shape)
    return np.sqrt(np.mean((pls.predict(X) - y) ** 2))


def nipals(X, Y, weights, k):
    """The coefficients and the VIP of weighted PLS, by deflating both tables."""
    X, Y = (np.sqrt(weights)[:, None] * (Z - np.average(Z, 0, weights)) for Z in (X, Y))
    found = []
    for _ in range(k):
        w = np.linalg.svd(X.T @ Y, full_matrices=False)[0][:, 0]
        t = X @ w
        p, q = X.T @ t / (t @ t), Y.T @ t / (t @ t)
        X, Y = X - np.outer(t, p), Y - np.outer(t, q)
        found.append((w, p, q, (t @ t) * (q @ q)))
    W, P, Q, explained = map(np.transpose, zip(*found, strict=True))
    return Q @ np.linalg.solve(W.T @ P, W.T), np.sqrt(len(W) * W**2 @ explained / explained.sum())


@given(
    shape=st.sampled_from([(30, 200), (80, 12), (40, 40)]),
    q=st.sampled_from([None, 1, 3]),
    k=st.integers(1, 6),
    standardize=st.booleans(),
    seed=st.integers(0, 99),
)
@pytest.mark.filterwarnings("ignore:the model predicts")
def test_with_all_weights_1_it_is_scikit_learns(shape, q, k, standardize, seed):
    X, y = mixtures(np.random.default_rng(seed), *shape, q)
    ours = RobustPLS(k, standardize=standardize, max_outlier_fraction=0).fit(X, y)
    theirs = PLSRegression(k, scale=standardize, tol=1e-28, max_iter=10**5).fit(X, y)
    assert_array_equal(ours.weights_, 1)
    for name in "coef_", "x_weights_", "x_loadings_", "x_rotations_":
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-9)
    assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-10)
    assert_allclose(ours.transform(X), theirs.transform(X), atol=1e-9)
    assert_allclose(ours.predict(X).reshape(len(X), -1), X @ ours.coef_.T + ours.intercept_)


def test_the_last_step_is_weighted_pls(rng):
    X, Y = mixtures(rng, 90, q=2)
    X[:9] += rng.normal(0, 0.15, X[:9].shape)
    Y[-9:, 1] += 3
    pls = RobustPLS(4).fit(X, Y)
    assert ((pls.weights_[:9] > 0) & (pls.weights_[:9] < 0.5)).all()
    assert_array_equal(np.flatnonzero(~pls.support_), np.arange(81, 90))
    coefficients, vip = nipals(X, Y, pls.weights_, 4)
    assert_allclose(pls.coef_, coefficients, atol=1e-11)
    assert_allclose(pls.vip_, vip)


def test_the_cross_validated_errors_are_those_of_refits(rng):
    X, y = mixtures(rng, 47)
    folds, squares = np.argsort(np.argsort(y)) % 10, np.zeros(5)
    for fold, k in itertools.product(range(10), range(5)):
        held = folds == fold
        others = PLSRegression(k + 1, scale=False).fit(X[~held], y[~held])
        squares[k] += np.sum((others.predict(X[held]) - y[held]) ** 2)
    assert_allclose(RobustPLS(5, max_outlier_fraction=0).fit(X, y).rmsecv_, np.sqrt(squares / 47))


@pytest.mark.parametrize("shape", [(60, 300), (300, 30), (5000, 20)])
def test_a_clean_table_keeps_its_weights_and_gets_its_components(shape, rng):
    pls = RobustPLS().fit(*mixtures(rng, *shape))
    assert pls.n_components_ == 4
    assert pls.support_.all()
    assert np.mean(pls.weights_ == 1) > 0.98


def wrong_values(X, y, rng):
    y += rng.choice([-1, 1], len(y)) * rng.uniform(1, 3, len(y))


def bad_leverage(X, y, rng):
    X *= 4
    X += rng.normal(0, 0.3, X.shape)
    y += 12


def tight_group(X, y, rng):
    X[:], y[:] = X[0] + 0.05 * X, y[0] + 2


def sentinels(X, y, rng):
    X[::2, 7], y[1::2] = -1.7e308, 9.97e36


@pytest.mark.parametrize("spoil", [wrong_values, bad_leverage, tight_group, sentinels])
@pytest.mark.parametrize(("n", "p"), [(100, 60), (50, 200), (3000, 20)])
@pytest.mark.parametrize("k", [4, "auto"])
def test_a_fifth_of_bad_rows_costs_little(spoil, n, p, k, rng):
    (X, y), bad = mixtures(rng, n, p), n // 5
    spoil(X[:bad], y[:bad], rng)
    pls, ideal = RobustPLS(k).fit(X, y), PLSRegression(4, scale=False).fit(X[bad:], y[bad:])
    assert pls.weights_[:bad].sum() < 0.02 * bad
    assert error(pls, rng, p=p) < 1.25 * error(ideal, rng, p=p)


@pytest.mark.parametrize("seed", range(4))
def test_two_fifths_of_the_values_may_be_off_to_one_side(seed):
    rng = np.random.default_rng(seed)
    X, y = mixtures(rng, 100)
    y[:40] += 2
    with pytest.warns(MajorityWarning, match="40 of 100 rows"):
        assert error(RobustPLS().fit(X, y), rng) < 0.1
    assert np.count_nonzero(~RobustPLS(4, max_outlier_fraction=0.1).fit(X, y).support_) <= 10


def test_a_tight_group_of_extreme_spectra_cannot_vouch_for_itself(rng):
    X, y = mixtures(rng, 100)
    X[:35], y[:35] = 3 * X[0] + 0.02 * X[:35], 3 * y[0] + 1.5
    pls = RobustPLS(4, max_outlier_fraction=0.4).fit(X, y)
    assert not pls.support_[:35].any()
    assert pls.support_[35:].all()


def test_extreme_samples_and_blanks_that_fit_are_kept(rng):
    X, y = mixtures(rng, 100, noise=0)
    X[:3], y[:3] = 5 * X[:3], 5 * y[:3]
    X[3:30], y[3:30] = rng.normal(0, 0.02, X[3:30].shape), 0
    pls = RobustPLS(4).fit(X, y + rng.normal(0, 0.1, 100))
    assert pls.support_.all()
    assert pls.weights_[3:30].min() > 0.9


def test_errors_that_grow_with_the_value_are_not_taken_for_wrong_ones(rng):
    y = rng.exponential(1, 1000)
    X = np.c_[y, rng.standard_normal((1000, 3))] @ rng.standard_normal((4, 30))
    pls = RobustPLS(4).fit(X + rng.normal(0, 0.02, X.shape), y * rng.normal(1, 0.1, 1000))
    assert pls.weights_[y > 2].mean() > 0.9


def test_a_rare_class_and_an_exact_response_are_fitted(rng):
    X, y = mixtures(rng, 200, noise=0)
    assert RobustPLS(4).fit(X, y > 1.2).support_[y > 1.2].mean() > 0.5
    X = rng.standard_normal((50, 3))
    pls = RobustPLS(3).fit(X, X[:, 0])
    assert pls.support_.all()
    assert_allclose(pls.coef_, [[1, 0, 0]], atol=1e-12)
    assert "wrong reference value" not in pls.diagnose(X, X[:, 0]).kind


@pytest.mark.parametrize("scatter", [0.001, 0.2])
def test_replicates_do_not_vouch_for_each_other(scatter, rng):
    X, y = mixtures(rng, 30, 200, noise=0.3)
    groups = np.repeat([f"s{i}" for i in range(30)], 4)
    X = np.repeat(X + rng.normal(0, 0.1, X.shape), 4, axis=0) + rng.normal(0, scatter, (120, 200))
    y = np.repeat(y, 4)
    honest = RobustPLS(12).fit(X, y, groups).rmsecv_[-1]
    assert honest > 0.3
    plain = RobustPLS(12, max_outlier_fraction=0)
    assert plain.fit(X, y, np.arange(120)).rmsecv_[-1] < 0.9 * honest
    if scatter < 0.01:
        assert RobustPLS(12).fit(X, y).rmsecv_[-1] == honest


@pytest.mark.parametrize(("n", "level"), [(15, 0.95), (80, 0.95), (80, 0.5)])
@pytest.mark.filterwarnings("ignore::robpp.MajorityWarning")
def test_intervals_cover_at_their_level(n, level, rng):
    covered = []
    for _ in range(3000 // n):
        X, y = mixtures(rng, 300)
        y[: n // 20] += 3
        lower, upper = RobustPLS(4).fit(X[:n], y[:n]).predict_interval(X[n:], level)
        covered.append(np.mean((lower < y[n:]) & (y[n:] < upper)))
    assert np.mean(covered) == pytest.approx(level, abs=0.03)


def test_intervals_widen_with_the_leverage(rng):
    X, y = mixtures(rng, 50)
    pls = RobustPLS(4).fit(X, y)
    lower, upper = pls.predict_interval(np.r_[X[:1], 30 * X[:1]])
    scores, w = np.c_[np.ones(50), pls.transform(X)], pls.weights_[:, None]
    new = np.c_[[1, 1], pls.transform(np.r_[X[:1], 30 * X[:1]])]
    factors = np.sqrt(1 + np.diag(new @ np.linalg.solve(scores.T @ (w * scores), new.T)))
    assert_allclose((upper - lower)[1] / (upper - lower)[0], factors[1] / factors[0])


def test_diagnose_tells_the_kinds_apart_and_names_the_causes(rng):
    X, Y = mixtures(rng, 2200, q=2)
    index = [f"lot {i}" for i in range(2200)]
    X = pd.DataFrame(X, index, [f"nm{1100 + 2 * j}" for j in range(60)])
    Y = pd.DataFrame(Y, index, ["fat", "water"])
    pls = RobustPLS(4).fit(X[2000:], Y[2000:])
    assert pls.diagnose(X[:2000]).is_outlier.mean() == pytest.approx(0.05, abs=0.02)
    wrong = pls.diagnose(X[:2000], Y[:2000]).kind == "wrong reference value"
    assert wrong.mean() == pytest.approx(0.025, abs=0.015)
    new, given = 0 * X[:4], 0 * Y[:4]
    given.iloc[1, 1] = given.iloc[3, 0] = 2
    new.iloc[2:, -1] = 1
    frame = pls.diagnose(new, given[["water", "fat"]]).to_frame(causes=2)
    assert list(frame.index) == index[:4]
    assert list(frame.kind) == ["regular", "wrong reference value", "good leverage", "bad leverage"]
    assert list(frame.cause_1.fillna("")) == ["", "water", "nm1218", "fat"]
    assert frame.cause_2.iloc[3] == "nm1218"
    assert_allclose(frame.fat_residual, given.fat - pls.predict(new)[:, 0])
    assert (
        list(pls.diagnose(new).to_frame(causes=1).cause_1.fillna("")) == ["", ""] + ["nm1218"] * 2
    )


def test_other_forms_and_units_give_the_same_fit(rng):
    X, y = (part.astype(np.float32).astype(float) + 1e9 - 1e9 for part in mixtures(rng, 60))
    y[:6] += 2
    pls = RobustPLS(n_jobs=1).fit(X, y)
    for form in (
        (X.tolist(), y.tolist()),
        (np.asfortranarray(X), y),
        (pl.DataFrame(X), pl.Series(y)),
    ):
        assert_array_equal(RobustPLS(n_jobs=3).fit(*form).coef_, pls.coef_)
    for a, b, shift in (1e-100, 1e100, 0), (1e100, 1, 0), (1, 1e-100, 0), (1, 1, 1e9):
        moved = RobustPLS().fit(a * X + shift, b * y + shift)
        assert_allclose(moved.weights_, pls.weights_, atol=1e-6)
        assert_allclose((moved.predict(a * X + shift) - shift) / b, pls.predict(X), atol=1e-5)
    scales = 10.0 ** rng.integers(-9, 9, 60)
    plain, scaled = (RobustPLS(standardize=True).fit(X * own, y) for own in (1, scales))
    assert_allclose(scaled.coef_ * scales, plain.coef_, atol=1e-9)
    assert_allclose(RobustPLS().fit(np.c_[X, np.ones(60)], y).coef_[:, :-1], pls.coef_)


def test_threads_change_no_bit_of_a_large_fit(rng):
    X, y = mixtures(rng, 5000, 20)
    assert_array_equal(*(RobustPLS(n_jobs=jobs).fit(X, y).coef_ for jobs in (1, 3)))


def test_bad_input_is_refused_by_its_cause(rng):
    X, y = mixtures(rng, 30)
    frame, named = pd.DataFrame(X, [f"s{i}" for i in range(30)]), pd.Series(y, name="fat")
    holed = named.set_axis(frame.index).mask(frame.index == "s4")
    for arguments, message in [
        ((frame, holed), r"y 'fat' is NaN at row 4 \('s4'\); drop"),
        ((X, np.ones(30)), "y is constant"),
        ((X, np.c_[y, np.where(np.arange(30) < 4, y, np.nan)]), "column 1 of y has 4 values"),
        ((X[:5], y[:5]), "n_samples=5, and at least 6"),
        ((X, y, np.arange(30) % 4), "n_samples=4.*replicates of a specimen count once"),
        ((X, y[1:]), "30 rows in X but 29 in y"),
        ((X, y, [1, 2]), "30 rows but 2 group labels"),
        ((frame, named), "indexes of X and y differ: at position 0, X has 's0' and y has 0"),
        ((X, ["high"] * 30), "in y, "),
    ]:
        with pytest.raises(ValueError, match=message):
            RobustPLS().fit(*arguments)
    with pytest.raises(InputError, match="rank of the rows that are used, which is 2"):
        RobustPLS(3).fit(X[:, [0, 9, 0, 9]], y)
    with pytest.raises(InputError, match='a number of components or "auto"'):
        RobustPLS(0.9).fit(X, y)
    with pytest.raises(InputError, match="2 responses, but the model has 1"):
        RobustPLS(4).fit(X, y).diagnose(X, np.c_[y, y])
    with pytest.warns(UserWarning, match="predicts y no better than its mean"):
        RobustPLS(8).fit(mixtures(rng, 100)[0], rng.standard_normal(100))


@pytest.mark.parametrize("name", ["gasoline", "tecator"])
def test_real_spectra_with_wrong_values(name, outside, rng):
    data = outside(f"calibration/{name}.npz")
    X, y, k = data["X"], data["y"], int(data["k"])
    ratios = []
    for _ in range(12):
        test, train = np.split(rng.permutation(len(y)), [len(y) // 3])
        given, bad = y[train], len(train) // 10
        given[:bad] += 2 * y.std()
        ideal = PLSRegression(k, scale=False).fit(X[train[bad:]], given[bad:])
        fits = RobustPLS(k).fit(X[train], given), ideal
        ours, ideal = (np.linalg.norm(own.predict(X[test]) - y[test]) for own in fits)
        ratios.append(ours / ideal)
    assert np.mean(ratios) < 1.2


def test_the_plots_show_the_fits_numbers(rng):
    X, y = mixtures(rng, 50)
    X, y[7] = pd.DataFrame(X, columns=1100 + 2 * np.arange(60)), y[7] + 3
    pipeline = make_pipeline(FunctionTransformer(), RobustPLS()).fit(X, y)
    pls = pipeline[-1]
    assert_array_equal(plot.rmsecv(pipeline).lines[0].get_ydata(), pls.rmsecv_)
    assert_array_equal(plot.coefficients(pls).lines[0].get_xydata().T, [X.columns, pls.coef_[0]])
    assert_array_equal(plot.vip(pls).lines[0].get_ydata(), pls.vip_)
    found = pls.diagnose(X, y)
    first = plot.predictions(pipeline, X, y).texts[0]
    assert (first.get_text(), *first.xy) == ("7", y[7], found.prediction[7])
    first = plot.regression_outlier_map(found).texts[0]
    assert (first.get_text(), first.xy[1]) == ("7", found.residual_ratio[7])
    assert plot.outlier_map(pls, X).get_xlabel() == "Score distance"
    assert "49 rows used, 1 left out" in str(pls.summary())
    pyplot.close("all")


def two_feedstocks(rng, n):
    """A third of the spectra have a further band, which says nothing of the value."""
    X, y = mixtures(rng, n)
    X[::3] += np.outer(rng.normal(1, 0.07, len(X[::3])), np.sin(np.linspace(0, 20, 60)))
    return X, y


def test_a_second_kind_of_spectrum_is_named_and_can_be_kept_in_the_range():
    rng = np.random.default_rng(0)
    (X, y), (new, _) = two_feedstocks(rng, 120), two_feedstocks(rng, 300)
    with pytest.warns(SubgroupWarning, match='33% of the spectra form a separate group.*"keep"'):
        default = RobustPLS(5).fit(X, y)
    assert default.diagnose(new[::3]).is_outlier.all()
    with warnings.catch_warnings(action="error"):
        kept, dropped = (RobustPLS(5, subgroups=own).fit(X, y) for own in ("keep", "drop"))
    assert kept.diagnose(new[::3]).is_outlier.mean() < 0.15
    assert np.median(kept.weights_[::3]) == 1
    assert_array_equal(dropped.coef_, default.coef_)


def test_a_pickle_without_the_parameter_subgroups_gets_its_default():
    pls = RobustPLS(2).fit(*mixtures(np.random.default_rng(0), 30))
    del pls.subgroups
    assert pickle.loads(pickle.dumps(pls)).get_params()["subgroups"] == "auto"


def test_a_far_value_is_drawn_nearer_and_labelled_with_the_true_one():
    X, y = mixtures(np.random.default_rng(0), 50)
    y[7] = 700
    pls = RobustPLS(4).fit(X, y)
    ax = plot.predictions(pls, X, y)
    assert ax.texts[0].get_text() == f"7 (700, {pls.predict(X)[7]:.4g})"
    assert ax.get_xlim()[1] < 20
    assert (ax.get_xlabel(), ax.get_ylabel()) == (
        "Reference y, far values drawn nearer",
        "Predicted y",
    )
    pyplot.close("all")
