"""Each kind of table that the manual names, made by its own library, in every call."""

import dask.array as da
import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
import xarray as xr
import zarr
from helpers import sample
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal

import robpp
from robpp import CellwisePCA, CommonPCA, OutlierDetector, RobustPCA, ScatterPCA
from robpp._input import reading


def in_hdf5(X, folder, **options):
    return h5py.File(folder / "rows.h5", "w").create_dataset("rows", data=X, **options)


def mapped(X, folder):
    np.save(folder / "rows.npy", X.astype("i4"))
    return np.load(folder / "rows.npy", mmap_mode="r")


TABLES = {
    "zarr": lambda X, folder: zarr.array(X, chunks=(700, 2)),
    "zarr of integers": lambda X, folder: zarr.array(X.astype("i2"), chunks=(5000, 4)),
    "hdf5": in_hdf5,
    "chunked hdf5": lambda X, folder: in_hdf5(X, folder, chunks=(50, 4)),
    "memory map": mapped,
    "xarray": lambda X, folder: xr.DataArray(X),
    "lazy xarray": lambda X, folder: xr.DataArray(da.from_array(X, chunks=(700, 4))),
    "pandas": lambda X, folder: pd.DataFrame(X),
    "polars": lambda X, folder: pl.DataFrame(X, schema=["x0", "x1", "x2", "x3"]),
    "pyarrow": lambda X, folder: pa.table(list(X.T), names=["x0", "x1", "x2", "x3"]),
}


@pytest.mark.filterwarnings("ignore:this call loads the Dask-backed array whole")
@pytest.mark.parametrize("n", [100, 9000])
@pytest.mark.parametrize("kind", TABLES)
def test_every_call_takes_every_table(kind, n, rng, tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "_BLOCK_SIZE", 4000)
    X, y = np.round(100 * sample(rng, n, 4)), np.arange(n) % 2
    table = TABLES[kind](X, tmp_path)
    good = np.round(100 * sample(rng, 50, 4))

    def answers(rows):
        pca = RobustPCA(2, standardize=True).fit(rows)
        causes = pca.diagnose(rows).to_frame(causes=1)["cause_1"]
        yield from (
            pca.components_,
            pca.transform(rows),
            pca.score(rows),
            pca.correlations(rows)["PC1"],
        )
        yield from (pca.contributions(rows), pca.diagnose(rows).p_value)
        yield [cause == "x2" for cause in causes]
        yield robpp.plot.contributions(pca, rows, 3).patches[0].get_bbox().bounds
        yield RobustPCA(2).fit(good).calibrate(rows).diagnose(good).p_value
        yield OutlierDetector(contamination=0.1).fit(rows).decision_function(rows)
        yield CellwisePCA(2).fit(rows).impute(rows, outliers=True)
        yield from (ScatterPCA(2).fit(rows).center_, robpp.qn(rows))
        yield CommonPCA(2, method="plugin").fit(rows, y).diagnose(rows, y).score_distance

    for found, wanted in zip(answers(table), answers(X), strict=True):
        assert_allclose(np.asarray(found, dtype=float), wanted, rtol=1e-9, atol=1e-9)
    pyplot.close("all")


ENCODINGS = {
    "plain": lambda column: column,
    "dictionary": lambda column: column.dictionary_encode(),
    "dictionary with a null": lambda column: column.dictionary_encode(null_encoding="encode"),
    "dictionary of text": lambda column: column.cast(pa.string()).dictionary_encode(),
    "runs": pc.run_end_encode,
    "a slice of runs": lambda column: pc.run_end_encode(pa.concat_arrays([column] * 2))[90:],
    "decimals": lambda column: column.cast(pa.decimal128(22, 1)),
}


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_arrow_columns_keep_their_values_and_nulls(encoding, rng):
    X = np.c_[sample(rng, 90, 3), [np.nan, 1, 2] * 30]
    column = ENCODINGS[encoding](pa.array([None, 1, 2] * 30))
    table = pa.table([*X.T[:3], pa.chunked_array([column[:40], column[40:]])], names=list("abcd"))
    # With pandas 2.1 and pyarrow 14, `to_pandas` itself loses the offset of a slice of runs.
    frame = pd.DataFrame({name: pd.arrays.ArrowExtensionArray(table[name]) for name in "abcd"})
    wanted = CellwisePCA(2).fit(X)
    for rows in table, table.to_batches()[1], frame:
        assert_array_equal(wanted.impute(rows), wanted.impute(X[-len(rows) :]))
        with pytest.raises(ValueError, match=r"NaN at row \d, column 'd'"):
            RobustPCA().fit(rows)
    for values in column, table["d"], frame["d"]:
        assert robpp.mad(values, nan_policy="omit") == robpp.mad([1, 2] * 30)


def test_encoded_dates_are_refused_by_name():
    days = pa.array([None, 1, 2], pa.timestamp("s")).dictionary_encode()
    table = pa.table({"a": [1, 2, 4], "day": days})
    for rows in table, table.to_pandas(types_mapper=pd.ArrowDtype):
        with pytest.raises(TypeError, match="'day' holds dates"):
            RobustPCA().fit(rows)


def test_a_null_in_a_dictionary_of_groups_is_a_missing_label(rng):
    groups = pa.chunked_array([pa.array(["a", "b"] * 20 + [None]).dictionary_encode()])
    with pytest.raises(ValueError, match="label of row 40 is missing"):
        CommonPCA().fit(sample(rng, 41, 3), groups)
