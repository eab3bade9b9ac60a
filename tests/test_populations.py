"""Clusters and long tails stay in a fit by default, and errors beside them do not."""

import warnings

import numpy as np
import pytest
from helpers import subspace_angle
from numpy.testing import assert_array_equal
from sklearn.datasets import make_blobs

from robpp import CellwisePCA, RobustPCA, SparseRobustPCA

KINDS = [RobustPCA, SparseRobustPCA, CellwisePCA]
quiet = pytest.mark.filterwarnings("ignore::robpp.MajorityWarning")


def clusters(rng, count, size):
    X = 0.3 * rng.standard_normal((count * size, 108))
    X[:, : 12 * count] += 2.5 * np.kron(np.eye(count), np.ones((size, 12)))
    return X


def normal_rows(shared):
    for path in sorted(shared("data/tables").glob("*.npz")):
        table = np.load(path)
        X = table["X"][table["y"] == 0].astype(float)
        X = X[:, X.std(axis=0) > 0]
        yield path.stem, (X - X.mean(axis=0)) / X.std(axis=0)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("count", "size"), [(3, 30), (6, 25), (8, 10)])
def test_equal_clusters_are_all_data(kind, count, size, rng):
    for _ in range(6):
        X = clusters(rng, count, size)
        pca = kind(count - 1).fit(X)
        assert pca.support_.mean() > 0.98
        means = X.reshape(count, size, -1).mean(axis=1)
        missed = means - pca.inverse_transform(pca.transform(means))
        assert np.linalg.norm(missed) < 0.15 * np.linalg.norm(means - means.mean(axis=0))


@pytest.mark.parametrize(("columns", "count"), [(20, 8), (10, 5), (10, 3)])
def test_equal_clusters_are_data_at_any_distance(columns, count):
    for seed in range(20):
        pca = RobustPCA(2).fit(make_blobs(400, columns, centers=count, random_state=seed)[0])
        assert pca.n_support_ > 390
        assert 0 in pca.subgroup_labels_


def test_each_of_three_equal_clusters_has_one_label(rng):
    for _ in range(8):
        labels = RobustPCA(2).fit(clusters(rng, 3, 30)).subgroup_labels_.reshape(3, 30)
        assert_array_equal(np.sort(labels, axis=0), np.repeat([[0], [1], [2]], 30, axis=1))


@quiet
@pytest.mark.parametrize("error", ["unit", "shift", "code"])
def test_errors_among_clusters_are_left_out(error, rng):
    X = rng.permutation(clusters(rng, 6, 25)) + 5
    X[:15] = {"unit": 10 * X[:15], "shift": X[:15] + 6, "code": 0}[error]
    support = RobustPCA(5).fit(X).support_
    assert (support[:15].sum(), support[15:].mean() > 0.98) == (0, True)


@quiet
def test_a_near_group_is_data_beside_skewed_rows_and_foreign_to_normal_ones(rng):
    for draw, is_used in (rng.standard_normal, False), (lambda size: rng.gamma(2, 0.7, size), True):
        X = draw((800, 5)) * [5, 4, 3, 2, 0.3]
        X[:160, 4] += 5.5
        pca = RobustPCA(2).fit(X)
        assert np.mean(pca.subgroup_labels_[:160] == 1) > 0.9
        assert pca.subgroups_[0].used == is_used
        X[:160, 4] += 60
        assert not RobustPCA(2).fit(X).support_[:160].any()


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_real_tables_keep_their_rows_and_lose_far_ones(shared, rng):
    lost = []
    for _, X in normal_rows(shared):
        X = rng.permutation(X)[:800]
        lost.append(1 - RobustPCA(2).fit(X).support_.mean())
        far = X[: len(X) // 4] + 5 * rng.choice([-1, 1], X.shape[1])
        assert not RobustPCA(2).fit(np.r_[far, X]).support_[: len(far)].any()
    assert np.mean(lost) < 0.03
    assert np.sort(lost)[-2] < 0.1


@pytest.mark.parametrize("standardize", [False, True])
def test_ordinary_tables_give_no_warning(standardize, shared):
    with warnings.catch_warnings(action="ignore"):
        fits = {
            name: RobustPCA(2, standardize=standardize).fit(X) for name, X in normal_rows(shared)
        }
    # A third of the glass is of other kinds.
    assert {name for name, pca in fits.items() if pca.warnings_} <= {"glass"}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("standardize", [False, True])
def test_the_seed_has_no_say_in_a_table_with_missing_cells(standardize, shared, rng):
    X = np.load(shared("data/tables/cardio.npz"))["X"]
    X = np.where(rng.random(X.shape) < 0.2, np.nan, X)
    fits = [CellwisePCA(2, standardize=standardize, random_state=seed).fit(X) for seed in (0, 1)]
    assert_array_equal(fits[0].components_, fits[1].components_)
    others = CellwisePCA(2, standardize=standardize).fit(X[1:])
    assert subspace_angle(others.components_[:1], fits[0].components_[:1]) < 0.35


@pytest.mark.filterwarnings("ignore::robpp.MajorityWarning")
def test_many_scattered_errors_are_not_taken_for_a_lumpy_tail(rng):
    spreads = np.sqrt(np.r_[5:0:-1, np.linspace(0.15, 0.01, 15)])
    kept = []
    for _ in range(100):
        X = np.r_[rng.normal(0, 3, (40, 20)), rng.normal(size=(60, 20)) * spreads]
        kept.append(RobustPCA(5).fit(X).support_[:40])
    assert not np.any(kept)
