"""Cells that deviate together in the same rows are structure, and CellwisePCA keeps them."""

import numpy as np
import pytest
from helpers import classical, has_a_subgroup, sections, subspace_angle
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from robpp import PCA, CellwisePCA, RobustPCA, SubgroupWarning


def marked(rng, sizes, p=200, width=20, first=0):
    """Groups that are each raised by 3 in their own columns, and which cells those are."""
    groups = np.repeat(np.arange(len(sizes)), sizes)
    is_marker = np.arange(p) // width + first == groups[:, None]
    return 3 * is_marker + 0.3 * rng.standard_normal(is_marker.shape), is_marker


def spiked(rng, X, share=0.03):
    spikes = rng.random(X.shape) < share
    return X + spikes * rng.choice([-1, 1], X.shape) * rng.uniform(3, 6, X.shape), spikes


@pytest.mark.parametrize("size", [100, 3])
def test_markers_give_the_components_of_classical_pca(size, rng):
    X, is_marker = marked(rng, [size] * 4)
    pca, (variances, axes) = CellwisePCA(3).fit(X), classical(X)
    assert np.degrees(subspace_angle(pca.components_, axes[:3])) < 1
    assert_allclose(pca.explained_variance_, variances[:3], rtol=0.01)
    for rows in X, marked(rng, [size] * 4)[0]:
        assert pca.diagnose(rows).cell_is_outlier[is_marker].mean() < 0.02


def test_spikes_among_markers_are_flagged_and_missing_markers_are_imputed(rng):
    X, is_marker = marked(rng, [100] * 4)
    dirty, spikes = spiked(rng, X)
    gone = rng.random(X.shape) < 0.1
    dirty[gone] = np.nan
    pca = CellwisePCA(3, subgroups="keep").fit(dirty)
    flagged = pca.diagnose(dirty).cell_is_outlier
    assert flagged[spikes & ~gone].mean() > 0.99
    assert flagged[spikes & ~gone & is_marker].mean() > 0.99
    assert flagged[~spikes].mean() < 0.01
    assert np.degrees(subspace_angle(pca.components_, classical(X)[1][:3])) < 2
    assert np.abs(pca.impute(dirty, outliers=True) - 3 * is_marker)[gone | flagged].max() < 0.5


@pytest.mark.parametrize("n", [200, 40_000])
def test_subgroups_decides_on_the_rows_of_a_small_group(n, rng):
    def draw():
        X, is_marker = marked(rng, [n - n // 10, n // 10], 60, 10, first=1)
        return spiked(rng, X, 0.01)[0], is_marker

    (X, is_marker), new = draw(), draw()[0]
    group = is_marker.any(axis=1)
    with pytest.warns(SubgroupWarning):
        by_default = CellwisePCA(1).fit(X)
    dropped, kept = (CellwisePCA(1, subgroups=fate).fit(X) for fate in ("drop", "keep"))
    for pca in by_default, dropped:
        assert not pca.support_[group].any()
        assert pca.explained_variance_[0] < 0.3
        assert pca.diagnose(new).is_outlier[group].all()
    assert kept.support_[group].mean() > 0.9
    assert_allclose(kept.explained_variance_, 0.09 * 9 * 10, rtol=0.1)
    assert kept.diagnose(new).cell_is_outlier[is_marker].mean() < 0.03
    for pca in dropped, kept:
        assert (pca.subgroup_labels_ == group).mean() > 0.98
        assert (pca.diagnose(new).subgroup == group).mean() > 0.98


def test_rows_of_a_dropped_group_keep_their_label_in_diagnose(rng):
    X = spiked(rng, marked(rng, [100] * 4)[0])[0]
    pca = CellwisePCA(2, subgroups="drop").fit(X)
    assert pca.n_support_ <= 300
    assert (pca.diagnose(X).subgroup == pca.subgroup_labels_).mean() > 0.98


def test_a_code_in_the_same_cells_of_many_rows_is_no_marker(rng):
    X = rng.standard_normal((200, 2)) @ rng.standard_normal((2, 30)) + rng.normal(0, 0.3, (200, 30))
    X[:30, :5] = -999
    pca = CellwisePCA(2).fit(X)
    assert pca.support_[:30].mean() > 0.9
    assert np.abs(pca.impute(X, outliers=True)).max() < 20


@settings(max_examples=20)
@given(
    n=st.sampled_from([12, 40, 300]),
    p=st.sampled_from([10, 60, 400]),
    share=st.sampled_from([0.01, 0.1]),
    seed=st.integers(0, 1000),
)
@pytest.mark.filterwarnings("ignore::robpp.MajorityWarning")
def test_scattered_spikes_are_never_taken_for_markers(n, p, share, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)) + (rng.random((n, p)) < share) * rng.uniform(8, 12, (n, p))
    rules = sections(CellwisePCA(2).fit(X)).get("cell_rules")
    assert not rules or not rules["markers"]


@has_a_subgroup
def test_the_rows_order_and_the_threads_have_no_say(rng):
    X, order = spiked(rng, marked(rng, [30] * 4)[0])[0], rng.permutation(120)
    pca, other = CellwisePCA(3, n_jobs=1).fit(X), CellwisePCA(3, n_jobs=3).fit(X[order])
    assert_array_equal(pca.components_, other.components_)
    assert_allclose(np.concatenate([pca.transform(row[None]) for row in X]), pca.transform(X))


@pytest.mark.parametrize("kind", [CellwisePCA, RobustPCA])
@pytest.mark.parametrize("sizes", [[180, 10, 10], [160, 20, 20], [360, 20, 20]])
def test_two_small_groups_of_one_size_are_both_kept(kind, sizes, rng):
    pca = kind(2, subgroups="keep").fit(marked(rng, sizes)[0])
    assert [(group.size, group.used) for group in pca.subgroups_] == [(sizes[1], True)] * 2
    assert PCA(2).fit(marked(rng, sizes)[0]).support_.all()


def test_missing_markers_of_triplicates_are_imputed(rng):
    X, is_marker = marked(rng, [3] * 4)
    gone = rng.random(X.shape) < 0.2
    holed = np.where(gone, np.nan, X)
    assert CellwisePCA(3, subgroups="keep").fit(holed).impute(holed)[gone & is_marker].mean() > 2.4


def test_new_rows_of_a_rare_group_have_their_markers_believed(rng):
    (X, is_marker), (new, _) = (marked(rng, [485, 15], first=1) for _ in range(2))
    pca = CellwisePCA(1, subgroups="keep").fit(X)
    assert pca.diagnose(new).cell_is_outlier[is_marker].mean() < 0.02
