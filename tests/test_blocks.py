"""Large tables that Rust cannot read where they lie are converted a block at a time."""

import tracemalloc

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from helpers import sample
from numpy.testing import assert_array_equal

from robpp import InputError, OutlierDetector, RobustPCA, ScatterPCA


@pytest.fixture(scope="module")
def counts():
    rows = np.round(100 * sample(np.random.default_rng(0), 200_000, 30))
    rows[::50] += 900
    return rows


def mapped(rows, kind, folder):
    np.save(folder / "rows.npy", rows.astype(kind))
    return np.load(folder / "rows.npy", mmap_mode="r")


@pytest.mark.parametrize("kind", ["int16", ">f8", "float32", "dask"])
def test_the_result_is_the_same_and_the_table_is_never_whole(kind, counts, tmp_path):
    if kind == "dask":
        table = xr.DataArray(da.from_array(counts, chunks=(7000, 30)))
    else:
        table = mapped(counts, kind, tmp_path)
    wanted = RobustPCA(2).fit(counts)
    tracemalloc.start()
    pca = RobustPCA(2).fit(table)
    score, detector = pca.score(table), OutlierDetector().fit(table)
    flags, scores = detector.predict(table), pca.transform(table)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < counts.nbytes / 2
    assert_array_equal(pca.components_, wanted.components_)
    assert_array_equal(pca.support_, wanted.support_)
    assert_array_equal(flags, detector.predict(counts))
    np.testing.assert_allclose(scores, wanted.transform(counts), atol=1e-9)
    assert score == pytest.approx(wanted.score(counts), rel=1e-12)


def test_standardising_and_errors_count_in_the_whole_table(counts, tmp_path):
    rows = counts[:60_000].copy()
    rows[:, 25] = np.arange(len(rows)) % 4 == 0
    found, wanted = (RobustPCA(2, standardize=True).fit(X) for X in (rows.astype("i2"), rows))
    assert found.feature_scale_[25] == 1
    assert_array_equal(found.components_, wanted.components_)
    rows[50_000, 3] = np.nan
    for call in RobustPCA().fit, found.diagnose:
        with pytest.raises(InputError, match="row 50000, column 3"):
            call(mapped(rows, ">f4", tmp_path))


def test_a_fit_that_must_load_a_dask_backed_array_says_so(counts):
    table = xr.DataArray(da.from_array(counts[:200, :4], chunks=50))
    with pytest.warns(UserWarning, match="loads the Dask-backed array whole"):
        ScatterPCA().fit(table)
    assert_array_equal(RobustPCA().fit(table).center_, RobustPCA().fit(counts[:200, :4]).center_)
