import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import robpp

SCALES = [robpp.mad, robpp.qn, robpp.sn, robpp.m_scale]


@pytest.mark.parametrize("name", ["qn", "sn", "mad"])
def test_columns_of_hbk_match_r(name, hbk, expected):
    assert_allclose(getattr(robpp, name)(hbk), expected["hbk_columns"][name], rtol=1e-5)


@pytest.mark.parametrize(
    ("n", "qn", "sn"),
    [(2, 0.399356, 0.743), (9, 0.87344, 1.131), (12, 0.75743, 1), (13, 0.9023044832, 1.0743801653),
     (14, 0.7854762105, 1), (1001, 0.9984043996, 1.00089991)],
)  # fmt: skip
def test_finite_sample_factors_are_those_of_robustbase(n, qn, sn, rng):
    x = rng.standard_normal(n)
    assert_allclose(robpp.qn(x) / robpp.qn(x, finite_correction=False), qn, rtol=1e-9)
    assert_allclose(robpp.sn(x) / robpp.sn(x, finite_correction=False), sn, rtol=1e-9)


@given(st.lists(st.integers(-4, 4) | st.floats(-1e6, 1e6), min_size=2, max_size=120))
def test_qn_and_mad_equal_their_definitions(values):
    x, half = np.array(values, dtype=float), len(values) // 2 + 1
    gaps = np.sort(np.abs(x[:, None] - x)[np.triu_indices(len(x), 1)])
    assert robpp.qn(x, finite_correction=False) == 2.21914 * gaps[half * (half - 1) // 2 - 1]
    assert_allclose(robpp.mad(x), stats.median_abs_deviation(x, scale="normal"), rtol=1e-12)


@pytest.mark.parametrize("rho", ["huber", "biweight"])
@pytest.mark.parametrize("breakdown", [0.5, 0.1])
def test_m_scales_are_consistent(rho, breakdown):
    normal = stats.norm.ppf((np.arange(100_000) + 0.5) / 100_000, 7, 3)
    assert_allclose(robpp.m_scale(normal, rho=rho, breakdown=breakdown), 3, rtol=1e-5)


@pytest.mark.parametrize("scale", SCALES)
def test_axes_and_nan_policies(scale, rng):
    x = rng.standard_normal((5, 21, 3))
    assert_array_equal(scale(x, axis=1), np.apply_along_axis(scale, 1, x))
    assert_array_equal(scale(x, axis=-1), scale(x, axis=2))
    assert scale(x, axis=None) == scale(x.ravel())
    assert isinstance(scale([1, 2, 4]), float)
    table = pd.DataFrame(x[0], columns=["a", "b", "c"])
    table.loc[4, "b"] = np.nan
    with pytest.raises(ValueError, match="NaN at row 4, column 'b'"):
        scale(table)
    assert scale(table, nan_policy="omit")[1] == scale(table["b"].dropna())
    assert np.isnan(scale(table, nan_policy="propagate")).tolist() == [False, True, False]
    with pytest.raises(ValueError, match="infinity at index 1"):
        scale([0, np.inf, 1], nan_policy="omit")
    with pytest.raises(ValueError, match="too few rows"):
        scale([])


def test_l1_median_matches_a_general_optimiser(rng):
    X = rng.standard_t(2, (60, 3))
    best = optimize.minimize(lambda c: np.linalg.norm(X - c, axis=1).sum(), X.mean(0), tol=1e-10)
    assert_allclose(robpp.l1_median(X), best.x, atol=1e-5)


@pytest.mark.parametrize("sentinels", [0, 9500])
def test_l1_median_of_many_rows_balances_their_directions(sentinels, rng):
    X = rng.standard_normal((20_000, 4)) + 50
    X[:sentinels] = -1.7e308
    offsets = X[sentinels:] - robpp.l1_median(X)
    force = (offsets / np.linalg.norm(offsets, axis=1, keepdims=True)).sum(axis=0) - sentinels / 2
    assert np.abs(force).max() < 1e-6


def test_a_column_that_is_sorted_in_pieces_keeps_its_scale(rng):
    # Gaps of d steps occur n - d times on an even grid.
    n = 2**21 + 1001
    half = n // 2 + 1
    gap = 1 + np.searchsorted(np.cumsum(n - np.arange(1, n)), half * (half - 1) // 2)
    assert_allclose(robpp.qn(rng.permutation(n), finite_correction=False), 2.21914 * gap)
