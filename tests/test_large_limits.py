"""The large fits whose limits come from formulas, or whose products are in single precision."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from robpp import PCA, RobustPCA


def decaying(n, p, power=0.5):
    return np.random.default_rng(0).normal(size=(n, p)) / np.arange(1, p + 1) ** power + 2


@pytest.mark.parametrize("kind", [PCA, RobustPCA])
@pytest.mark.parametrize("count", [100, 0.9, None])
def test_new_rows_pass_the_orthogonal_cutoff_as_often_as_stated(kind, count):
    X = decaying(4400, 500)
    found = kind(count).fit(X[:400]).diagnose(X[400:])
    assert 0.01 < (found.orthogonal_distance > found.orthogonal_distance_cutoff).mean() < 0.05
    assert (found.score_distance > found.score_distance_cutoff).mean() < 0.04


@pytest.mark.parametrize(("power", "count"), [(0.5, 10), (0.5, 0.9), (1.5, 200)])
def test_single_precision_gives_the_rows_and_the_variances_of_double(power, count):
    X = decaying(20_000, 256, power) @ np.linalg.qr(decaying(256, 256, 0) - 2)[0]
    X[::50] *= 30
    X[7::500, 200] = 50
    X[3] = 1e35
    X = X.astype(np.float32)
    found, wanted = RobustPCA(count).fit(X), RobustPCA(count).fit(X.astype(float))
    assert not found.support_[np.r_[3, 0:20_000:50, 7:20_000:500]].any()
    assert_array_equal(found.support_, wanted.support_)
    assert_allclose(found.explained_variance_, wanted.explained_variance_, rtol=1e-4)
    assert_allclose(found.center_, wanted.center_, atol=1e-6)
