"""What every estimator must withstand."""

import numpy as np
import pytest
from helpers import ALL, WIDE, assert_same_axes, diagnose, fit, rotation, sample, subspace_angle
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

import robpp
from robpp import ExactFitWarning, ProjectionPursuitPCA, RobustPCA, ScatterPCA

SHAPED = [(name, (90, 5)) for name in ALL] + [(name, (40, 120)) for name in WIDE]
PCAS = [ProjectionPursuitPCA, RobustPCA, ScatterPCA]
#: Climbs stop within these of their maxima; everything else is exact up to round-off.
PRECISION = {"refined": 1e-4, "common": 1e-4}


@pytest.mark.parametrize(("name", "shape"), [*SHAPED, ("robust", (9000, 5)), ("mm", (3000, 5))])
def test_thread_counts_do_not_change_a_bit(name, shape, rng):
    X = sample(rng, *shape)
    one, many = (fit(name, X, n_jobs=jobs) for jobs in (1, 3))
    assert_array_equal(one.components_, many.components_)
    assert_array_equal(one.explained_variance_, many.explained_variance_)
    assert_array_equal(one.transform(X), many.transform(X))


@pytest.mark.parametrize(("name", "shape"), SHAPED)
@pytest.mark.parametrize(("factor", "shift"), [(1e-100, 0), (1e100, 0), (1, 1e9)])
def test_units_and_origin_do_not_matter(name, shape, factor, shift, rng):
    # Shifting back and forth first makes the shifted values exact.
    X = sample(rng, *shape) + 1e9 - 1e9
    plain, moved = fit(name, X), fit(name, X * factor + shift)
    tolerance = PRECISION.get(name, 1e-6)
    assert_allclose(moved.components_, plain.components_, atol=tolerance)
    assert_allclose(moved.explained_variance_ / factor**2, plain.explained_variance_, tolerance)
    flagged = diagnose(moved, X * factor + shift).is_outlier
    assert_array_equal(flagged, diagnose(plain, X).is_outlier)


@pytest.mark.parametrize(("name", "shape"), SHAPED)
@settings(max_examples=4)
@given(seed=st.integers(0, 1000))
def test_rotating_the_data_rotates_the_fit(name, shape, seed):
    rng = np.random.default_rng(seed)
    X, axes = sample(rng, *shape), rotation(rng, shape[1])
    plain, turned = fit(name, X), fit(name, X @ axes)
    assert_same_axes(turned.components_, plain.components_ @ axes, PRECISION.get(name, 1e-7))
    assert_allclose(turned.center_, plain.center_ @ axes, atol=PRECISION.get(name, 1e-7))


@pytest.mark.parametrize(("name", "shape"), SHAPED)
@pytest.mark.parametrize("sentinel", [1e30, 9.97e36, -1.7e308])
@pytest.mark.parametrize("cells", [slice(None), 3])
def test_sentinels_act_as_any_far_outlier(name, shape, sentinel, cells, rng):
    far = sample(rng, *shape)
    extreme = far.copy()
    extreme[:6, cells] = sentinel
    far[:6, cells] = np.sign(sentinel) * 1e7
    usual, model = fit(name, far), fit(name, extreme)
    # A climb has many nearly equal maxima to end on; the other fits have one answer.
    loose = name in PRECISION
    assert subspace_angle(model.components_, usual.components_) < (0.35 if loose else 1e-3)
    assert_allclose(model.explained_variance_, usual.explained_variance_, 0.15 if loose else 1e-3)
    found = diagnose(model, extreme)
    assert found.is_outlier[:6].all()
    assert not hasattr(model, "score") or np.isfinite(model.score(extreme))
    assert not np.isnan(
        [found.score_distance, found.orthogonal_distance, found.iml, found.imb]
    ).any()


@pytest.mark.parametrize("name", ALL)
@pytest.mark.filterwarnings("ignore::robpp.MajorityWarning")
@settings(max_examples=4)
@given(seed=st.integers(0, 1000), power=st.integers(3, 200))
def test_two_fifths_of_the_rows_cannot_break_the_variances(name, seed, power):
    rng = np.random.default_rng(seed)
    X = sample(rng, 100, 4)
    X[:40] = rng.standard_normal((40, 4)) * 10.0**power
    variances = fit(name, X).explained_variance_
    assert variances.min() > 0.5
    assert variances.max() < 36 * 30


@pytest.mark.parametrize("name", ALL)
@pytest.mark.filterwarnings("ignore:.*dependent:robpp.ExactFitWarning")
def test_constant_and_collinear_columns_change_nothing(name, rng):
    X, embedding = sample(rng, 120, 4), rotation(rng, 6)[:4]
    plain, padded = fit(name, X), fit(name, np.c_[X @ embedding, np.full(120, 1e20)])
    tolerance = 0.05 if name in ("common", "sd") else PRECISION.get(name, 1e-6)
    assert_same_axes(padded.components_, np.c_[plain.components_ @ embedding, [0, 0]], tolerance)
    with pytest.raises(ValueError, match="rank"):
        ALL[name]().set_params(n_components=5).fit(X @ embedding, np.arange(120) % 2)


@pytest.mark.parametrize("name", [name for name in ALL if name != "refined"])
def test_tied_integers_and_repeated_rows_give_the_right_axes(name, rng):
    X = np.round(rng.standard_normal((300, 4)) * [6, 3, 1.3, 1.3]).astype(int)
    model = fit(name, np.r_[X, X[:150]])
    assert subspace_angle(model.components_, np.eye(4)[:2]) < 0.35
    assert diagnose(model, X).is_outlier.mean() < 0.15


def test_on_a_lattice_the_refined_search_needs_a_smooth_scale(rng):
    X = np.round(rng.standard_normal((300, 4)) * [6, 3, 1.3, 1.3])
    smooth, jagged = (fit("refined", X, scale=scale) for scale in ("m", "qn"))
    assert subspace_angle(smooth.components_, np.eye(4)[:2]) < 0.35
    # Qn really is larger along some diagonal of the lattice than along the true axes.
    assert (jagged.explained_variance_ >= robpp.qn(X[:, :2]) ** 2 * (1 - 1e-6)).all()


@pytest.mark.parametrize("name", ["refined", "common"])
def test_a_climb_to_a_direction_of_ties_is_an_exact_fit(name, rng):
    one_hot = np.eye(4)[np.random.default_rng(0).integers(0, 4, 40)]
    X = one_hot if name == "refined" else np.round(rng.standard_normal((60, 3)) * [2, 1, 0.5])
    model = ALL[name]().set_params(n_components=None)
    with pytest.warns(ExactFitWarning):
        model.fit(X, np.arange(len(X)) % 2)
    assert model.n_components_ == 2
    assert diagnose(model, X).is_outlier.mean() < 0.5


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize("distinct", [0, 30])
def test_a_coinciding_majority_is_an_exact_fit(name, distinct, rng):
    X = sample(rng, 80, 3)
    X[distinct:] = [0.1, 0.2, 0.3]
    with pytest.raises(ValueError, match="exact fit"):
        fit(name, X)


@pytest.mark.parametrize("name", ALL)
def test_bad_data_are_refused_by_name(name, rng):
    X = sample(rng, 40, 4)
    for value, word in (np.nan, "NaN"), (-np.inf, "infinity"):
        spoiled = X.copy()
        spoiled[7, 2] = value
        with pytest.raises(ValueError, match=f"{word} at row 7, column 2"):
            fit(name, spoiled)
        with pytest.raises(ValueError, match=f"{word} at row 7, column 2"):
            diagnose(fit(name, X), spoiled)
    for rows in X[:0], X[:1]:
        with pytest.raises(ValueError, match="too few rows"):
            fit(name, rows)
    with pytest.raises(ValueError, match="2D"):
        fit(name, X[:, 0])
    with pytest.raises(ValueError, match="rescale"):
        fit(name, X * 1e200)
    with pytest.raises(NotFittedError):
        ALL[name]().transform(X)


@pytest.mark.parametrize(
    ("option", "value"),
    [("n_components", 0), ("n_components", 1.5), ("n_components", "2"), ("n_components", True),
     ("n_components", 9), ("scale", "iqr"), ("search", None), ("center", "mode"), ("whiten", "no"),
     ("max_candidates", 0), ("n_jobs", 0), ("random_state", -1), ("random_state", 0.5)],
)  # fmt: skip
def test_bad_options_are_named_and_leave_the_last_fit_whole(option, value, hbk):
    pca = ProjectionPursuitPCA().fit(hbk)
    before = pca.components_
    with pytest.raises((ValueError, TypeError), match=option):
        pca.set_params(**{option: value}).fit(hbk[:, :3])
    assert pca.components_ is before
    assert pca.n_features_in_ == 4


@pytest.mark.parametrize("kind", PCAS)
@pytest.mark.parametrize("options", [{}, {"whiten": True, "standardize": True}])
def test_the_fitted_attributes_fit_together(kind, options, rng):
    X = sample(rng, 400, 5) @ rotation(rng, 5) + 3
    pca = kind(**options).fit(X)
    components = pca.components_
    assert_allclose(components @ components.T, np.eye(5), atol=1e-12)
    assert (components[range(5), np.abs(components).argmax(axis=1)] > 0).all()
    assert (np.diff(pca.explained_variance_) <= 0).all()
    assert_allclose(pca.explained_variance_ratio_.sum(), 1)
    assert_allclose(pca.inverse_transform(pca.transform(X)), X, atol=1e-10)
    assert_allclose(pca.get_covariance(), np.cov(X.T), atol=3)
    spreads = 1 if options else np.sqrt(pca.explained_variance_)
    assert_allclose(pca.transform(X).std(axis=0), spreads, rtol=0.15)


@pytest.mark.parametrize("kind", PCAS)
def test_a_fraction_takes_the_fewest_components_that_reach_it(kind, rng):
    X = rng.standard_normal((600, 6)) * np.sqrt([50, 25, 15, 6, 3, 1])
    for share, count in (0.3, 1), (0.65, 2), (0.85, 3), (1.0, 6):
        pca = kind(share).fit(X)
        assert pca.n_components_ == count
        assert_allclose(pca.explained_variance_ratio_[0], 0.5, atol=0.06)


def test_a_covariance_that_cannot_fit_is_refused(rng):
    X = sample(rng, 8, 25_000)
    with pytest.raises(ValueError, match="limit of 4 GiB"):
        RobustPCA(1).fit(X).get_covariance()


def test_whitening_a_zero_variance_is_refused(rng):
    with pytest.raises(ValueError, match="whiten"):
        ProjectionPursuitPCA(18, whiten=True).fit(rng.standard_normal((20, 50)))


def test_the_exact_fit_warning_points_at_the_caller(rng):
    with pytest.warns(ExactFitWarning) as caught:
        ScatterPCA().fit(np.c_[sample(rng, 50, 3), np.ones(50)])
    assert [warning.filename for warning in caught] == [__file__]
