"""Which rows robpp.PCA leaves out: the gross errors, and no real structure."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import datasets, decomposition

import robpp
from robpp import PCA

#: All rows are compared, or a panel of them; with few columns, and with more than rows.
SHAPES = [(300, 12), (30_000, 12), (120, 700)]
containers = pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])


def measurements(rng, n, p):
    return rng.standard_normal((n, 3)) @ rng.standard_normal((3, p)) + rng.normal(20, 1, (n, p))


def spoil(rows, kind, rng):
    match kind:
        case "noise":
            rows += rng.normal(0, 40, rows.shape)
        case "large unit":
            rows *= 100
        case "small unit":
            rows /= 1000
        case "code":
            rows[:, 5] = -999
        case "zeros":
            rows[:] = 0
        case "sentinel":
            rows[:] = 1e308


def left_out(X, **options):
    return np.flatnonzero(~PCA(1, **options).fit(X).support_)


@pytest.mark.parametrize("name", ["iris", "wine", "breast_cancer", "diabetes", "digits"])
@pytest.mark.parametrize("standardised", [False, True])
def test_a_clean_table_gets_scikit_learns_result(name, standardised):
    X = getattr(datasets, f"load_{name}")().data
    X = X / np.where(standardised & (X.std(axis=0) > 0), X.std(axis=0), 1)
    pca, plain = PCA(0.95).fit(X), decomposition.PCA(0.95, svd_solver="full").fit(X)
    assert pca.support_.all()
    assert_allclose(pca.components_, plain.components_, atol=1e-9)
    assert_allclose(pca.explained_variance_ratio_, plain.explained_variance_ratio_, rtol=1e-9)
    assert pca.transform(X).var(axis=0).sum() > 0.95 * X.var(axis=0).sum()
    assert "0 left out as outliers" in str(pca.summary())


def test_the_crash_of_2020_counts_in_a_portfolios_volatility(shared):
    returns = pd.read_csv(shared("data/stocks.csv.gz"), index_col=0, parse_dates=True).loc["2020"]
    covariance = PCA(5).fit(returns).get_covariance()
    assert np.sqrt(252 * covariance.mean()) == pytest.approx(0.354, abs=0.001)
    rng = np.random.default_rng(0)
    for _ in range(10):
        assert not left_out(
            returns.sample(frac=0.85, random_state=rng).iloc[:, rng.random(20) < 0.7]
        ).size


@containers
def test_the_platelets_stay(container, outside):
    assert not left_out(container(outside("pbmc.npz")["X"].astype(np.float32))).size


def test_rare_classes_stay(rng):
    X = rng.standard_normal((2000, 200))
    X[:14, :20] += 10
    assert not left_out(X).size
    common = rng.beta(0.5, 0.5, 3000).clip(0.01, 0.99)
    other = rng.beta(2 * common, 2 * (1 - common))
    genotypes = np.r_[rng.binomial(2, common, (565, 3000)), rng.binomial(2, other, (5, 3000))]
    assert not left_out(genotypes).size
    assert not left_out(genotypes / genotypes.std(axis=0).clip(1e-9)).size


def test_a_rare_class_stays_beside_the_errors_of_a_large_table(rng):
    X = rng.standard_normal((100_000, 30))
    X[:12, :10] += 8
    X[-3000:] *= 30
    assert_array_equal(left_out(X), np.arange(97_000, 100_000))


@pytest.mark.parametrize("p", [2, 5, 50])
@pytest.mark.parametrize("sizes", [[300, 200], [600, 60, 20]])
def test_clusters_stay(p, sizes):
    for seed in range(5):
        assert not left_out(
            datasets.make_blobs(sizes, p, cluster_std=0.6, random_state=seed)[0]
        ).size


@pytest.mark.parametrize("n", [3, 5, 8, 12, 20])
def test_tiny_tables_keep_their_rows_and_lose_a_code(n, rng):
    iris = datasets.load_iris().data
    tables = [rng.standard_normal((n, p)) for p in (1, 2, 10) for _ in range(30)]
    tables += [rng.permutation(iris)[:n] for _ in range(30)]
    assert np.mean([not left_out(X, max_outlier_fraction=0.5).size for X in tables]) > 0.9
    X = rng.standard_normal((n, 4))
    X[1, 2] = -9999
    assert_array_equal(left_out(X, max_outlier_fraction=0.5), [1])


def test_a_very_long_tail_stays_whatever_the_seed(rng):
    X = rng.lognormal(0, 2, (5000, 10))
    assert max(left_out(X, random_state=seed).size for seed in range(8)) < 25


def test_rows_at_a_floor_of_zero_stay(rng):
    sun = np.maximum(0, np.sin(rng.uniform(-0.35, 1.35, (1500, 1)) * np.pi))
    assert not left_out(sun * rng.uniform(0.7, 1, (1500, 6))).size


def test_a_population_that_differs_in_one_column_stays(rng):
    X = rng.standard_normal((1000, 10))
    X[:300, 0] += 25
    assert not left_out(X).size


def test_the_model_holds_no_rows_own_measurement(rng):
    X = rng.standard_normal((200, 5))
    X[7, 2] = 8765.4321
    pca = PCA(2).fit(X)
    assert str(pca.summary()).endswith("1 row: far out in x2 alone")
    assert "8765" not in str(pca._left_out)


def test_two_codes_and_two_units_are_named_apart(rng):
    X = rng.normal(50, 1, (1000, 5))
    X[:16, 2], X[16:28, 2] = 999, 9999
    X[28:36] *= 10
    X[36:40] *= 1000
    assert str(PCA(2).fit(X).summary()).splitlines()[-4:] == [
        "16 rows: far out in x2 alone, at about 999",
        "12 rows: far out in x2 alone, at about 9999",
        "8 rows: about 10 times an ordinary row, as if in another unit",
        "4 rows: about 1000 times an ordinary row, as if in another unit",
    ]


def test_a_wider_second_population_stays(rng):
    X = rng.standard_normal((400, 10))
    X[:150] = 3 * X[:150] + rng.normal(0, 8, 10)
    assert not left_out(X).size


@pytest.mark.parametrize("shape", [(1500, 2), (1500, 20), (1500, 300), (50_000, 10)])
def test_long_tails_stay(shape, rng):
    student = rng.standard_normal(shape) / np.sqrt(rng.chisquare(4, (shape[0], 1)) / 4)
    for X in student, rng.lognormal(0, 1, shape):
        used = PCA(1).fit(X).support_
        # The last row or two of a tail can stand alone, far beyond all others.
        farthest = np.argsort(np.linalg.norm(X - X.mean(axis=0), axis=1))[-2:]
        assert np.delete(used, farthest).all()


@pytest.mark.parametrize(
    ("rows", "columns", "value", "reason"),
    [
        (slice(90), 42, -999, "90 rows (subgroup 1): far out in x42 alone, at about -999"),
        (slice(90), 0, -999, "90 rows (subgroup 1): far out in x0 alone, at about -999"),
        (slice(3), 0, -999, "3 rows: far out in x0 alone, at about -999"),
        (slice(400), 0, -999, "400 rows (subgroup 1): far out in x0 alone, at about -999"),
        (slice(25), slice(None), -999, "25 rows: -999 in every column"),
        (slice(5, 6), 0, 99999, "1 row: far out in x0 alone, at about 99999"),
    ],
)
@containers
def test_codes_among_the_digits_go(rows, columns, value, reason, container):
    X = datasets.load_digits().data
    X[rows, columns] = value
    pca, good = PCA(5).fit(container(X)), np.delete(X, rows, axis=0)
    assert_array_equal(np.flatnonzero(~pca.support_), np.arange(len(X))[rows])
    plain = decomposition.PCA(5).fit(good)
    assert_allclose(pca.components_, plain.components_, atol=1e-9)
    share = 1 - len(good) * good.var(axis=0).sum() / (len(X) * X.var(axis=0).sum())
    assert pca._left_out["variance_share"] == pytest.approx(share)
    assert f"with {share:.1%} of the table's variance" in str(pca.summary()) or share > 0.999
    assert reason in str(pca.summary())


@pytest.mark.parametrize("subgroups", ["keep", "auto"])
def test_a_code_in_a_dummy_goes_and_its_rare_level_stays(subgroups, rng):
    X = np.c_[rng.standard_normal((50_000, 5)), np.arange(50_000) < 100]
    X[31_234, 5] = 99999
    used = PCA(2, subgroups=subgroups).fit(X).support_
    assert not used[31_234]
    assert used[:100].mean() > 0.98


@pytest.mark.parametrize("count", [1, 3, 40])
def test_a_dummys_rare_level_stays_in_any_usual_coding(count, rng):
    others, dummy = rng.standard_normal((2000, 5)), np.arange(2000) < count
    for X in np.c_[others / 1000, dummy], np.c_[others, dummy / dummy.std()]:
        assert not left_out(X).size


def test_the_amounts_in_a_column_of_mostly_zeros_stay(rng):
    amounts = (rng.random(1000) < 0.05) * rng.lognormal(6, 0.7, 1000)
    assert not left_out(np.c_[rng.standard_normal((1000, 5)), amounts]).size


def test_a_code_goes_even_beside_a_far_larger_column():
    X = datasets.load_breast_cancer().data
    X[7, 4] = -999
    assert_array_equal(left_out(X), [7])


@pytest.mark.parametrize("kind", ["noise", "large unit", "small unit", "code", "zeros", "sentinel"])
@pytest.mark.parametrize("share", [0.03, 0.45])
@pytest.mark.parametrize("shape", SHAPES)
@containers
def test_up_to_45_percent_of_gross_errors_go(kind, share, shape, container, rng):
    X, count = measurements(rng, *shape), int(share * shape[0])
    spoil(X[:count], kind, rng)
    order = rng.permutation(len(X))
    found = left_out(container(X[order]), max_outlier_fraction=0.5)
    assert_array_equal(np.sort(order[found]), np.arange(count))


@pytest.mark.parametrize("subgroups", ["keep", "auto"])
def test_sentinels_in_every_tenth_row(subgroups, rng):
    X = rng.standard_normal((3000, 400))
    X[::10] = 1e308
    pca = PCA(3, subgroups=subgroups).fit(X)
    assert not pca.support_[::10].any()
    assert pca.n_support_ > 2690
    assert "with over 99.9% of the table's variance" in str(pca.summary())


@pytest.mark.parametrize("n", [1500, 40_000])
def test_each_group_is_named_with_its_reason_and_known_again(n, rng):
    kinds = ["large unit", "code", "zeros", "noise"]
    X, new = measurements(rng, 2 * n, 12).reshape(2, n, 12)
    labels = np.repeat([1, 2, 3, -1, 0], n * np.array([6, 5, 4, 3, 82]) // 100)
    for rows in X, new:
        for kind, label in zip(kinds, [1, 2, 3, -1], strict=True):
            first, last = np.flatnonzero(labels == label)[[0, -1]]
            spoil(rows[first : last + 1], kind, rng)
    pca = pickle.loads(pickle.dumps(PCA(3).fit(pd.DataFrame(X).add_prefix("c"))))
    assert_array_equal(pca.subgroup_labels_, labels)
    assert (pca.diagnose(new).subgroup == labels).mean() > 0.995
    for group in pca.subgroups_:
        shift = X[labels == group.label].mean(axis=0) - X[labels == 0].mean(axis=0)
        assert_allclose(group.shift, shift, atol=1e-8)
        assert not group.used
    assert pca.subgroups_[1].columns == ["c5"]
    assert str(pca.summary()).splitlines()[-4:] == [
        f"{n * 6 // 100} rows (subgroup 1): about 100 times an ordinary row, as if in another unit",
        f"{n * 5 // 100} rows (subgroup 2): far out in c5 alone, at about -999",
        f"{n * 4 // 100} rows (subgroup 3): 0 in every column",
        f"{n * 3 // 100} rows: far from the other rows, and in no group",
    ]
    pyplot.close(robpp.plot.subgroups(pca, X[:1500]).figure)


def test_a_far_group_with_no_mark_of_an_error_is_not_left_out_in_silence(rng):
    X = rng.standard_normal((300, 8))
    X[:30] += 100 * np.array([1, -1] * 4)
    with pytest.warns(robpp.SubgroupWarning, match=r"group of 30 rows \(10%\) was left out"):
        assert_array_equal(left_out(X), np.arange(30))
    with warnings.catch_warnings(action="error"):
        assert left_out(X, max_outlier_fraction=0.5).size == 30
    X[30:100] *= 50
    with pytest.warns(robpp.MajorityWarning, match="100 of 300 rows"):
        left_out(X)


def test_under_a_cap_the_farthest_rows_go(rng):
    X = rng.standard_normal((200, 8))
    X[:10] *= 1000
    X[10:30] *= 30
    assert_array_equal(left_out(X, max_outlier_fraction=0.05), np.arange(10))


def test_most_rows_may_be_equal(rng):
    X = measurements(rng, 300, 8)
    X[:200], X[-1] = 0, 1e30
    assert_array_equal(left_out(X), [299])


@settings(max_examples=60)
@given(n=st.integers(30, 400), p=st.integers(2, 40), seed=st.integers(0, 10**6))
def test_the_verdicts_ignore_order_unit_container_and_threads(n, p, seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_t(4, (n, p)) * rng.lognormal(0, 1, p) * (rng.random((n, p)) < 0.7)
    X[: n // 10] *= 30
    rows, columns = rng.permutation(n), rng.permutation(p)

    def support(table, **options):
        return PCA(1, max_outlier_fraction=0.5, **options).fit(table).support_

    wanted = support(X)
    assert wanted.sum() > n / 2
    assert_array_equal(support(X[rows][:, columns]), wanted[rows])
    assert_array_equal(support(-X * 1e-100, n_jobs=1), wanted)
    assert_array_equal(support(sparse.csr_array(X)), wanted)
