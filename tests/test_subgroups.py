"""Separate groups of rows are found and shown, and one switch decides their fate."""

import pickle
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from helpers import rotation, with_sections
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_digits, load_wine

from robpp import (
    CellwisePCA,
    InputError,
    MajorityWarning,
    OutlierDetector,
    ProjectionPursuitPCA,
    RobustPCA,
    SparseRobustPCA,
    SubgroupWarning,
    plot,
)

KINDS = [RobustPCA, SparseRobustPCA, CellwisePCA]


def population(rng, n, p):
    return rng.standard_normal((n, p)) / np.sqrt(np.arange(1, p + 1))


def mixture(rng, n, p, shares=(0.2, 0.1), distance=30):
    """Groups that are shifted along random directions, and two lone outliers; with their labels."""
    X, labels = population(rng, n, p), np.zeros(n, int)
    ways, first = np.linalg.qr(np.random.default_rng(p).standard_normal((p, 4)))[0].T, 0
    # CellwisePCA takes a shift in a few columns for bad cells.
    ways = ways if p < 30 else np.sign(ways) / np.sqrt(p)
    for label, share in enumerate(shares, 1):
        rows = slice(first, first := first + round(share * n))
        X[rows] += distance * ways[label - 1]
        labels[rows] = label
    X[-2:] += 3 * distance * ways[2:]
    labels[-2:] = -1
    return X, labels


def assert_consistent(pca):
    labels = pca.subgroup_labels_
    assert [group.label for group in pca.subgroups_] == list(range(1, labels.max() + 1))
    assert [group.size for group in pca.subgroups_] == np.bincount(labels + 1)[2:].tolist()
    used = [0, *(group.label for group in pca.subgroups_ if group.used)]
    assert_array_equal(pca.support_, np.isin(labels, used))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(300, 30), (100, 400), (20_000, 30)])
@pytest.mark.parametrize("setting", ["keep", "drop"])
def test_each_group_is_found_and_follows_the_switch(kind, shape, setting, rng):
    X, labels = mixture(rng, *shape)
    pca = kind(2, subgroups=setting).fit(X)
    assert np.mean(pca.subgroup_labels_ == labels) > 0.98
    assert_array_equal(pca.subgroup_labels_[-2:], -1)
    assert [group.used for group in pca.subgroups_] == [setting == "keep"] * 2
    assert_consistent(pca)
    assert_allclose(pca.center_, X[pca.support_].mean(axis=0), atol=0.1)
    new, wanted = mixture(rng, 200, shape[1])
    assert np.mean(pca.diagnose(new).subgroup == wanted) > 0.95
    assert_array_equal(pca.diagnose(new).subgroup[-2:], -1)


@pytest.mark.parametrize("standardize", [False, True])
def test_a_group_has_its_shift_its_gap_and_its_columns(standardize, rng):
    X = rng.uniform(0, 1, (2000, 5)) * [100, 10, 10, 10, 0] + 1e4
    X[:200] += [50, 0, -40, 0, 0]
    frame = pd.DataFrame(X, columns=list("abcde"))
    with warnings.catch_warnings(action="ignore"):
        pca = RobustPCA(2, standardize=standardize).fit(frame)
    (group,), labels = pca.subgroups_, pca.subgroup_labels_
    assert (group.size, group.used, group.columns) == (200, False, ["c"])
    assert_allclose(
        group.shift, X[labels == 1].mean(axis=0) - X[labels == 0].mean(axis=0), atol=1e-8
    )
    # In column c alone, the empty stretch is 3 times the range.
    assert 2.3 < group.gap < 3.1
    assert "subgroup 1: 200 rows (10%), left out, gap " in (text := str(pca.summary()))
    assert f"; c {group.shift[2]:+.3g}" in text


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("share", [0.06, 0.3])
def test_one_warning_names_the_group_and_both_settings(kind, share, rng):
    X = population(rng, 300, 30)
    X[: round(300 * share)] += 12 * (np.arange(30) % 2)
    X[: round(300 * share), 29] += 12
    with pytest.warns(MajorityWarning) as caught:
        kind(2).fit(pd.DataFrame(X).add_prefix("c"))
    (warning,) = caught
    assert warning.category is SubgroupWarning
    for part in f"a group of {round(300 * share)} rows", "'c29'", '="keep"', '="drop"':
        assert part in str(warning.message)
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", MajorityWarning)
        kind(2).fit(X)


def test_a_group_under_a_twentieth_is_listed_with_no_warning(rng):
    (group,) = RobustPCA(2).fit(mixture(rng, 500, 10, [0.03])[0]).subgroups_
    assert (group.size, group.used) == (15, False)


@pytest.mark.parametrize("share", [0.05, 0.15, 0.3, 0.42])
def test_a_near_group_along_a_minor_axis_is_seen_and_can_be_dropped(share, rng):
    for _ in range(5):
        X, bad = population(rng, 1000, 40), round(1000 * share)
        X[:bad, 30] += 10 / np.sqrt(31)
        pca = RobustPCA(2, subgroups="drop").fit(X @ rotation(rng, 40))
        assert np.mean(pca.subgroup_labels_[:bad] == 1) > 0.97
        assert pca.support_[bad:].mean() > 0.99


def test_a_small_group_in_many_columns_is_left_out_by_default(rng):
    X, way = population(rng, 5000, 512), rotation(rng, 512)[0]
    X[:250] += 12 * (X @ way).std() * way
    with warnings.catch_warnings(action="ignore"):
        assert not RobustPCA(5).fit(X).support_[:250].any()


def test_a_large_near_group_is_used_by_default(rng):
    X = population(rng, 1000, 10)
    X[:400, 8] += 8 / 3
    (group,) = RobustPCA(2).fit(X).subgroups_
    assert group.used
    assert abs(group.size - 400) < 10


@pytest.mark.parametrize("n", [400, 20_000])
@pytest.mark.parametrize("setting", ["auto", "keep", "drop"])
@pytest.mark.parametrize("cap", [0, 0.12, 0.199, 0.25, 0.3])
def test_the_cap_holds_under_every_setting(n, setting, cap, rng):
    X = mixture(rng, n, 8, distance=9)[0]
    with warnings.catch_warnings(action="ignore", category=SubgroupWarning):
        pca = RobustPCA(2, subgroups=setting, max_outlier_fraction=cap).fit(X)
    assert n - pca.n_support_ <= cap * n
    assert_consistent(pca)
    assert setting != "drop" or cap < 0.12 or n - pca.n_support_ >= 0.099 * n


def test_drop_leaves_out_no_more_than_half(rng):
    pca = RobustPCA(2, subgroups="drop").fit(mixture(rng, 600, 8, (0.31, 0.29))[0])
    assert sorted(group.used for group in pca.subgroups_) == [False, True]


@pytest.mark.parametrize("law", ["normal", "exponential", "student"])
@pytest.mark.parametrize("shape", [(30, 3), (100, 20), (40, 300), (100, 2000), (1000, 10)])
def test_one_population_has_no_subgroups(law, shape, rng):
    draw = {
        "normal": lambda: rng.standard_normal(shape),
        "exponential": lambda: rng.exponential(1, shape),
        "student": lambda: rng.standard_normal(shape) / np.sqrt(rng.chisquare(3, (shape[0], 1))),
    }[law]
    assert sum(bool(RobustPCA(1, subgroups="keep").fit(draw()).subgroups_) for _ in range(60)) <= 2


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(("specimens", "p"), [(40, 3), (20, 5), (25, 200), (300, 4)])
def test_replicates_are_no_subgroups(noise, specimens, p, rng):
    tables = (np.repeat(rng.standard_normal((specimens, p)), 5, axis=0) for _ in range(20))
    fits = (RobustPCA(1, subgroups="keep").fit(rng.normal(X, noise)) for X in tables)
    with warnings.catch_warnings(action="ignore"):
        assert sum(any(group.size > 10 for group in pca.subgroups_) for pca in fits) <= 1


def test_a_very_far_group_is_still_one(rng):
    X = population(rng, 200, 3)
    X[:40, 0] += 1e5
    assert RobustPCA(subgroups="keep").fit(X).support_[:40].all()


@pytest.mark.parametrize("setting", ["auto", "keep", "drop"])
def test_a_group_that_the_cells_explain_is_not_listed(setting, outside):
    with warnings.catch_warnings(action="ignore"):
        pca = CellwisePCA(standardize=True, subgroups=setting).fit(outside("fish"))
    assert_consistent(pca)
    assert all(group.size >= 5 for group in pca.subgroups_)
    assert pca.n_support_ > pca.n_samples_ / 2


@pytest.mark.parametrize("junk", ["scattered", "noisy", "sentinel"])
@pytest.mark.parametrize("p", [6, 40])
def test_keep_takes_no_junk_for_a_group(junk, p, rng):
    for _ in range(10):
        X = population(rng, 300, p)
        X[:40, 0] += 25
        noise = rng.standard_normal((24, p))
        X[-24:] += {"scattered": 1000 * noise, "noisy": 30 * noise, "sentinel": 1e30}[junk]
        support = RobustPCA(2, subgroups="keep").fit(X).support_
        assert not support[-24:].any()
        assert support[:40].mean() > 0.9


def test_a_minority_cultivar_is_named_or_kept():
    X, y = load_wine(return_X_y=True)
    X = ((X - X.mean(axis=0)) / X.std(axis=0))[np.r_[np.flatnonzero(y == 0), 130:144]]
    with pytest.warns(SubgroupWarning, match="a group of 14 rows"):
        RobustPCA(2).fit(X)
    assert RobustPCA(2, subgroups="keep").fit(X).support_[-14:].all()


@pytest.mark.filterwarnings("ignore::robpp.ExactFitWarning")
@pytest.mark.parametrize("pair", [(0, 6), (6, 1), (3, 4), (7, 2)])
def test_keep_keeps_a_minority_digit_and_no_junk(pair, rng):
    digits, y = load_digits(return_X_y=True)
    X = np.r_[digits[y == pair[0]][:160], digits[y == pair[1]][:40]]
    junk = X[::20] + rng.normal(0, 20, (10, 64))
    support = RobustPCA(2, subgroups="keep").fit(np.r_[X, junk]).support_
    assert support[160:200].mean() > 0.9
    assert not support[200:].any()


def test_a_faulty_block_of_a_plant_is_dropped_and_then_detected(outside):
    plant = outside("tennessee.npz")
    rows, pca = np.r_[plant["train"][:420], plant["fault4"][160:240]], RobustPCA(standardize=True)
    detector = OutlierDetector(pca.set_params(subgroups="drop"), contamination=0.01).fit(rows)
    assert np.mean(detector.calibrate(plant["normal"]).predict(plant["fault4"][240:]) < 0) > 0.99


@settings(max_examples=15)
@given(
    seed=st.integers(0, 1000), unit=st.sampled_from([1e-100, 1, 1e100]), p=st.sampled_from([5, 120])
)
def test_neither_order_nor_units_nor_rotation_nor_threads_matter(seed, unit, p):
    rng = np.random.default_rng(seed)
    X, order = mixture(rng, 150, p, distance=12)[0], rng.permutation(150)
    plain = RobustPCA(2, subgroups="drop", n_jobs=1).fit(X)
    other = clone(plain).set_params(n_jobs=2).fit(unit * X[order] @ rotation(rng, p))
    assert_array_equal(other.subgroup_labels_, plain.subgroup_labels_[order])
    assert_allclose(*([group.gap for group in pca.subgroups_] for pca in (plain, other)), 1e-6)


@pytest.mark.parametrize("setting", ["keep", "drop"])
def test_chunks_give_the_groups_of_the_whole_table(setting, rng, tmp_path):
    X = np.round(10 * mixture(rng, 30_000, 6)[0]).astype(np.int32)
    np.save(tmp_path / "rows.npy", X)
    lazy, pca = da.from_array(X, chunks=(7000, 6)), RobustPCA(2, subgroups=setting)
    tables = X.astype(float), np.load(tmp_path / "rows.npy", mmap_mode="r"), lazy
    whole, mapped, chunked = (clone(pca).fit(table) for table in tables)
    assert_array_equal(mapped.subgroup_labels_, whole.subgroup_labels_)
    assert chunked.subgroup_labels_ is None
    assert [g.size for g in chunked.subgroups_] == [g.size for g in whole.subgroups_] != []
    assert_allclose(chunked.components_, whole.components_, atol=1e-9)
    frame = pd.DataFrame(X)
    for rows in lazy, pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=3):
        assert_array_equal(chunked.diagnose(rows).subgroup.compute(), whole.diagnose(X).subgroup)


@pytest.mark.parametrize("pca", [RobustPCA(2, nan_policy="impute"), CellwisePCA(2)], ids=str)
def test_incomplete_rows_get_their_labels(pca, rng):
    X, labels = mixture(rng, 400, 30)
    X[rng.random(X.shape) < 0.1] = np.nan
    X[200], labels[200] = np.nan, -1
    pca = clone(pca).set_params(subgroups="keep").fit(X)
    # CellwisePCA can repair a group's rows in two ways, and then finds two groups.
    most = 1 if isinstance(pca, CellwisePCA) else 9
    assert np.mean(pca.subgroup_labels_.clip(max=most) == labels.clip(max=most)) > 0.95
    assert pca.subgroup_labels_[200] == -1
    assert_consistent(pca)
    assert np.mean(pca.diagnose(X).subgroup.clip(max=most) == labels.clip(max=most)) > 0.95


def test_fits_with_no_groups_label_lone_outliers_and_others_have_no_labels(rng):
    X, labels = mixture(rng, 200, 6, ())
    assert_array_equal(RobustPCA(2).fit(X).diagnose(X).subgroup, labels)
    assert_array_equal(RobustPCA(2).fit(X).diagnose(da.from_array(X)).subgroup.compute(), labels)
    assert ProjectionPursuitPCA(2).fit(X).diagnose(X).subgroup is None


def test_stored_groups_give_the_same_labels_and_edited_ones_are_refused(rng):
    X = mixture(rng, 200, 6)[0]
    pca = RobustPCA(2, subgroups="drop").fit(X)
    twin, found = pickle.loads(pickle.dumps((pca, pca.diagnose(X))))
    assert_array_equal(twin.diagnose(X).subgroup, found.subgroup)
    for part in "direction", "mean", "variances", "axes", "limits":

        def shorten(found, part=part):
            array = found["subgroups"]["regions"][0][part]
            array["dim"][0], array["data"] = 0, []

        with pytest.raises(InputError, match="edited or damaged"):
            with_sections(twin, shorten)


@pytest.mark.parametrize("kind", KINDS)
def test_an_unknown_setting_is_named(kind, hbk):
    with pytest.raises(ValueError, match=r"invalid subgroups.*'keep'"):
        kind(subgroups="all").fit(hbk)


def test_the_plots_show_each_group(rng):
    X = mixture(rng, 300, 6)[0]
    pca = RobustPCA(2, subgroups="keep").fit(X)
    ax = plot.subgroups(pca, X)
    names = [label.get_text() for label in ax.get_yticklabels()]
    assert [name.split("\n")[1] for name in names] == ["60 rows, used", "30 rows, used"]
    main, own, _ = (patch.get_data() for patch in ax.patches[:3])
    border = ax.collections[0].get_segments()[0][0, 0]
    assert main.edges[1:][main.values > 0].max() < border < own.edges[:-1][own.values > 0].min()
    legend = plot.scores(pca, X, groups="subgroups").get_legend().get_texts()
    assert {"main", "subgroup 1", "subgroup 2", "outlier"} < {text.get_text() for text in legend}
    assert "no subgroups" in plot.subgroups(RobustPCA(2).fit(X[100:]), X).texts[0].get_text()
    with pytest.raises(TypeError, match="has not looked for subgroups"):
        plot.subgroups(ProjectionPursuitPCA(2).fit(X), X)
    pyplot.close("all")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("codes", [20, 50])
def test_a_code_in_a_wide_table_of_counts_takes_no_good_rows_with_it(seed, codes):
    X = np.random.default_rng(seed).poisson(3 / np.arange(1, 301) ** 0.6, (266, 300)).astype(float)
    X[:codes, 200] = 9999
    pca = RobustPCA(3, subgroups="drop").fit(X)
    assert not pca.support_[:codes].any()
    assert pca.support_[codes:].mean() > 0.98
