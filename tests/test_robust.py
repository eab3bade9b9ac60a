import tracemalloc

import numpy as np
import pytest
from helpers import assert_same_axes, classical, has_a_subgroup, rotation, sample, subspace_angle
from numpy.testing import assert_allclose, assert_array_equal

from robpp import ExactFitWarning, RobustPCA

SPREADS = np.sqrt(np.r_[5, 4, 3, 2, 1, np.linspace(0.15, 0.01, 15)])


@pytest.mark.parametrize(
    ("bad", "distance", "spread"),
    [(0, 0, 1), (10, 10, 1), (35, 10, 1), (45, 10, 1), (40, 10, 0), (20, 4, 1), (20, 0, 5)],
)
@pytest.mark.filterwarnings("ignore::robpp.MajorityWarning")
def test_the_subspace_is_as_good_as_that_of_the_clean_rows(bad, distance, spread, rng):
    errors = np.zeros(2)
    for _ in range(15):
        X, axes = rng.standard_normal((100, 20)) * SPREADS, rotation(rng, 20)
        X[:bad] = spread * X[:bad] + distance * np.eye(20)[5]
        found = RobustPCA(5).fit(X @ axes).components_, classical(X[bad:] @ axes)[1][:5]
        errors += [subspace_angle(components, axes[:5]) for components in found]
    assert errors[0] <= 1.15 * errors[1]


@has_a_subgroup
def test_in_few_dimensions_the_limits_stop_short_of_a_near_cluster(rng):
    for _ in range(100):
        X = rng.standard_normal((100, 4)) * np.sqrt([8, 4, 2, 1])
        X[:10, 3] = 7.5
        assert not RobustPCA(3).fit(X).support_[:10].any()


@pytest.mark.parametrize(
    "shape", [(200, 6), (40, 300), (20_000, 6), (200, 250), (1500, 120), (9000, 100)]
)
@has_a_subgroup
def test_the_fit_is_classical_pca_of_its_support(shape, rng):
    X = sample(rng, *shape)
    X[: len(X) // 5, 2] += 40
    pca = RobustPCA(2).fit(X)
    variances, components = classical(X[pca.support_])
    assert not pca.support_[: len(X) // 5].any()
    assert pca.n_support_ > 0.76 * len(X)
    assert_same_axes(pca.components_, components[:2], 1e-9)
    assert_allclose(pca.center_, X[pca.support_].mean(axis=0), atol=1e-10)
    assert_allclose(pca.explained_variance_, variances[:2], rtol=0.02)
    assert_array_equal(RobustPCA(0.99).fit(X).support_, pca.support_)


@pytest.mark.parametrize("shape", [(900, 40), (200, 150), (1000, 300)])
@pytest.mark.parametrize("kind", ["shifted", "noisy", "point mass"])
@has_a_subgroup
def test_outliers_outside_the_leading_axes_survive_the_sketch(shape, kind, rng):
    X, bad = rng.standard_normal(shape) * np.r_[6, 4, 3, np.full(shape[1] - 3, 0.3)], shape[0] // 5
    if kind == "noisy":
        X[:bad, 3:] *= 3
    else:
        X[:bad] = X[:bad] * (kind == "shifted") + np.r_[0, 0, 0, np.full(shape[1] - 3, 0.7)]
    support = RobustPCA(3).fit(X).support_
    assert not support[:bad].any()
    assert support[bad:].mean() > 0.98


def test_many_columns_of_low_rank_or_of_no_structure(rng):
    X = rng.standard_normal((200, 3)) @ rng.standard_normal((3, 240))
    with pytest.raises(ValueError, match=r"rank.*which is 3"):
        RobustPCA(4).fit(X)
    pca = RobustPCA(3).fit(X := rng.standard_normal((200, 240)))
    assert_same_axes(pca.components_, classical(X[pca.support_])[1][:3], 1e-9)


def test_variances_are_consistent_at_the_normal_model(rng):
    X = sample(rng, 400_000, 4)
    assert_allclose(RobustPCA().fit(X).explained_variance_, classical(X)[0], rtol=2e-3)


@has_a_subgroup
def test_known_outliers_are_found(hbk, outside):
    octane, alcohol = outside("octane"), [24, 25, 35, 36, 37, 38]
    for X, bad in (hbk, list(range(14))), (octane, alcohol):
        for k in 2, None:
            pca = RobustPCA(k).fit(X)
            assert np.flatnonzero(~pca.support_).tolist() == bad
            assert pca.diagnose(X).is_outlier[bad].all()


@pytest.mark.parametrize(
    ("n", "p", "k"),
    [(100, 5, 2), (80, 15, None), (50, 100, None), (40, 400, 2), (40, 400, None), (150, 200, 4)],
)
def test_few_new_clean_rows_are_flagged(n, p, k, rng):
    rates = [
        RobustPCA(k).fit(sample(rng, n, p)).diagnose(sample(rng, 300, p)).is_outlier.mean()
        for _ in range(15)
    ]
    assert 0.005 < np.mean(rates) <= 0.1


@pytest.mark.parametrize("n", [100, 12_000])
@pytest.mark.filterwarnings("ignore::robpp.MajorityWarning")
def test_a_majority_in_a_plane_is_an_exact_fit(n, rng):
    X, bad = sample(rng, n, 3), 3 * n // 10
    X[bad:, 2] = 0
    X[:bad, 2] += 3
    X = X @ rotation(rng, 3)
    with pytest.warns(ExactFitWarning, match="dimension 2"):
        pca = RobustPCA().fit(X)
    assert pca.n_components_ == 2
    assert_array_equal(pca.diagnose(X).orthogonal_distance > 0, np.arange(n) < bad)


@pytest.mark.parametrize("n", [200, 20_000])
@pytest.mark.filterwarnings("ignore::robpp.MajorityWarning")
def test_coarse_columns_make_no_outliers(n, rng):
    assert RobustPCA().fit(rng.integers(1, 4, (n, 2))).n_support_ > 0.99 * n
    X = np.c_[sample(rng, n, 3), rng.random(n) < 0.3]
    X[:20, 2] = 30
    support = RobustPCA(2, subgroups="drop").fit(X).support_
    assert not support[:20].any()
    assert support[20:].mean() > 0.99
    with pytest.warns(ExactFitWarning, match="every row outside it"):
        assert not RobustPCA(2).fit(X * [1, 1, 1, 100]).support_[X[:, 3] == 1].any()


def test_a_float32_memory_map_is_read_in_place(tmp_path, rng):
    np.save(tmp_path / "rows.npy", sample(rng, 100_000, 20).astype(np.float32))
    mapped = np.load(tmp_path / "rows.npy", mmap_mode="r")
    # This sees NumPy's allocations; benches/out_of_core.py measures the whole process.
    tracemalloc.start()
    pca = RobustPCA(2).fit(mapped)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < mapped.nbytes / 10
    assert_array_equal(pca.components_, RobustPCA(2).fit(mapped.astype(float)).components_)
