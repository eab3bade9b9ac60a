"""Constant columns change no verdict, and a column that varies is not taken for one."""

import itertools

import numpy as np
import pytest
from helpers import diagnose, with_sections
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits

from robpp import (
    CellwisePCA,
    CommonPCA,
    OutlierDetector,
    ProjectionPursuitPCA,
    RobustPCA,
    ScatterPCA,
    SparseRobustPCA,
)

pytestmark = pytest.mark.filterwarnings("ignore::robpp.ExactFitWarning")
DIGITS, LABELS = load_digits(return_X_y=True)


def counts(rng, n, p):
    rates = rng.normal(0, 0.5, (n, 2)) @ rng.standard_normal((2, p)) + rng.normal(0, 1.5, p)
    return rng.poisson(np.exp(rates)) * (np.arange(p) % 4 > 0)


@pytest.mark.parametrize("kind", [RobustPCA, ProjectionPursuitPCA])
@pytest.mark.parametrize(("digit", "n"), [(9, 50), (0, 30), (1, 50), (6, 180)])
@pytest.mark.parametrize("constant", [0, 0.1])
def test_the_fit_is_that_of_the_other_columns(kind, digit, n, constant):
    X = DIGITS[digit == LABELS][:n].copy()
    varies = np.ptp(X, axis=0) > 0
    X[:, ~varies] = constant
    found, wanted = (kind(2, standardize=True).fit(rows) for rows in (X, X[:, varies]))
    assert_array_equal(found.center_[~varies], constant)
    assert_array_equal(found.components_[:, ~varies], 0)
    assert_allclose(found.components_[:, varies], wanted.components_, atol=1e-8)
    assert_array_equal(found.diagnose(X).kind, wanted.diagnose(X[:, varies]).kind)


@pytest.mark.filterwarnings("ignore::robpp.MajorityWarning")
@pytest.mark.parametrize(
    "model",
    [
        RobustPCA(2, nan_policy="impute"),
        SparseRobustPCA(2),
        CellwisePCA(2),
        ProjectionPursuitPCA(2, center="median"),
        CommonPCA(2, search="observations", reweight=False),
    ],
    ids=str,
)
def test_few_rows_of_counts_are_infinitely_far(model, rng):
    tables = [DIGITS[digit == LABELS][:n] for digit in (3, 9) for n in (30, 50)]
    for X in *tables, counts(rng, 300, 12), counts(rng, 40, 100):
        model.set_params(standardize=True).fit(X, np.arange(len(X)) % 2)
        assert np.isinf(diagnose(model, X).orthogonal_distance).mean() < 0.15


def test_a_scatter_fit_has_exact_centres_where_it_has_no_variance():
    X = DIGITS[LABELS == 6][:180]
    pca = ScatterPCA(2, standardize=True).fit(X)
    assert pca.diagnose(X).is_outlier.mean() < 0.25
    assert_array_equal(pca.center_[np.diag(pca.estimator_.covariance_) == 0], 0)


def test_a_factor_of_a_design_with_no_loading_is_no_constant():
    a, b, c = np.array(list(itertools.product(range(0, 70, 10), range(0, 21, 3), [0, 1]))).T
    X = np.c_[c, a, a, a, b, b, b]
    pca = RobustPCA(2, standardize=True).fit(X)
    assert np.abs(pca.components_[:, 0]).max() < 1e-12
    assert_allclose(pca.diagnose(X).orthogonal_distance, 0.5 / pca.feature_scale_[0])


def test_a_stored_centre_that_is_the_round_off_of_zero_counts_as_zero():
    X = DIGITS[LABELS == 9][:50]
    pca = RobustPCA(2, standardize=True).fit(X)
    wanted = pca.diagnose(X).kind
    # As format 4 has it.
    with_sections(pca, lambda found: found.pop("constant_columns"))
    pca.center_[0] = 3e-17
    assert_array_equal(pca.diagnose(X).kind, wanted)


def test_the_default_detector_fits_the_same_again(rng):
    X = np.c_[rng.standard_normal((200, 5)), np.ones(200)]
    pca = OutlierDetector().fit(X).estimator_
    assert pca.n_components_ == pca.fit(X).n_components_ == 4
