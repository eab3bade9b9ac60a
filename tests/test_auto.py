"""What must not change the automatic count of components."""

import numpy as np
import pytest

from robpp import (
    CellwisePCA,
    CommonPCA,
    ProjectionPursuitPCA,
    RobustPCA,
    ScatterPCA,
    SparseRobustPCA,
)

pytestmark = pytest.mark.filterwarnings("ignore::robpp.ExactFitWarning")
WIDE = [RobustPCA, SparseRobustPCA, CellwisePCA, ProjectionPursuitPCA, CommonPCA]
KINDS = [*WIDE, ScatterPCA]


def three_factors(rng, n, p):
    signal = 1.5 * rng.standard_normal((n, 3)) @ rng.standard_normal((3, p))
    return signal + rng.standard_normal((n, p))


def count(kind, X):
    options = {"search": "observations", "reweight": False} if kind is CommonPCA else {}
    return kind("auto", **options).fit(X, 2 * np.arange(len(X)) // len(X)).n_components_


@pytest.mark.parametrize("kind", KINDS)
def test_constant_and_copied_columns(kind, rng):
    X = three_factors(rng, 500, 20)
    for more in np.full((500, 10), 3.3), X[:, :10], 5 - X[:, [0] * 10] * np.arange(1, 11), X:
        assert count(kind, np.c_[X, more]) == 3


@pytest.mark.parametrize("kind", KINDS)
# The MM iteration can crawl on rounded copies, and says so.
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_copies_that_were_rounded_in_other_units(kind, rng):
    X = three_factors(rng, 500, 20)
    for copies, digits in (10, 4), (10, 1), (3, 2), (20, 2):
        assert count(kind, np.c_[X, (1.8 * X[:, :copies] + 32).round(digits)]) == 3


def test_factors_over_faint_noise_are_no_copies(rng):
    X = rng.standard_normal((500, 6)) @ rng.standard_normal((6, 10))
    assert count(RobustPCA, X + 1e-3 * rng.standard_normal(X.shape)) == 6


def test_the_same_in_wide_and_in_large_tables(rng):
    for X in three_factors(rng, 60, 20), three_factors(rng, 9000, 20):
        assert count(RobustPCA, np.c_[X, X, X, np.ones((len(X), 30))]) == 3


@pytest.mark.parametrize("kind", WIDE)
@pytest.mark.parametrize("noise", [0, 0.05])
def test_repeated_rows(kind, noise, rng):
    X = np.repeat(three_factors(rng, 40, 200), 3, axis=0)
    assert count(kind, X + noise * rng.standard_normal(X.shape)) == 3


@pytest.mark.filterwarnings("ignore:120 rows of 60 columns")
def test_a_few_repeated_rows_and_a_scatter_of_repeats(rng):
    assert count(RobustPCA, three_factors(rng, 60, 1000)[np.r_[:60, 0, 0, 0, 1, 1]]) == 3
    assert count(ScatterPCA, np.tile(three_factors(rng, 40, 60), (3, 1))) == 3


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("variances", [[60, 6, 5, 4], [1e4, 60, 6, 5, 4]])
def test_a_strong_first_factor_hides_no_later_one(kind, variances, rng):
    spreads = np.sqrt(np.r_[variances, np.ones(100 - len(variances))])
    assert count(kind, rng.standard_normal((500, 100)) * spreads) == len(variances)


def test_factors_with_no_noise_are_all_kept_also_as_copies(rng):
    assert count(RobustPCA, np.repeat(rng.standard_normal((300, 3)) * [9, 3, 1], 5, axis=1)) == 3
