"""PCA of tables that are never loaded whole, against the same tables in memory."""

import tracemalloc

import dask.array
import dask.dataframe
import h5py
import numpy as np
import pandas as pd
import pytest
import zarr
from numpy.testing import assert_allclose, assert_array_equal

from robpp import PCA

pytestmark = pytest.mark.filterwarnings("ignore::robpp.SubgroupWarning")


def dirty(n=40_000, p=30):
    X = np.random.default_rng(0).normal(size=(n, p)) * 300 / np.arange(1, p + 1) + 100
    X[::97] *= 20
    X[5::31, 20] = -9999
    return X.round()


def in_hdf5(X, folder, chunks=(999, 7)):
    return h5py.File(folder / "x.h5", "w").create_dataset("x", data=X, chunks=chunks)


def in_a_map(X, folder):
    np.save(folder / "x.npy", X.astype(np.int16))
    return np.load(folder / "x.npy", mmap_mode="r")


FORMS = {
    "dask": lambda X, _: dask.array.from_array(X, (3001, 11)),
    "frame": lambda X, _: dask.dataframe.from_pandas(
        pd.DataFrame(X).add_prefix("c"), npartitions=7
    ),
    "hdf5": in_hdf5,
    "contiguous hdf5": lambda X, folder: in_hdf5(X, folder, None),
    "zarr": lambda X, _: zarr.array(X, chunks=(5000, 30)),
    "map": in_a_map,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("options", [{}, {"n_components": 3, "subgroups": "auto"}], ids=str)
def test_blocks_give_the_fit_in_memory(form, options, tmp_path):
    X = dirty()
    found, wanted = PCA(**options).fit(FORMS[form](X, tmp_path)), PCA(**options).fit(X)
    assert not found.support_[5::31].any()
    assert_array_equal(found.support_, wanted.support_)
    assert_allclose(found.components_, wanted.components_, atol=1e-9)
    assert_allclose(found.explained_variance_, wanted.explained_variance_, rtol=1e-10)
    assert_allclose(found.mean_, wanted.mean_, rtol=1e-12)
    assert found.diagnose(X).cutoffs == pytest.approx(wanted.diagnose(X).cutoffs)
    assert (form == "frame") == hasattr(found, "feature_names_in_")


@pytest.mark.parametrize("form", FORMS)
def test_they_are_never_held_whole(form, tmp_path):
    X = dirty(400_000)
    given = FORMS[form](X, tmp_path)
    tracemalloc.start()
    with dask.config.set(scheduler="synchronous"):
        PCA(2).fit(given)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < X.nbytes / 2


@pytest.mark.parametrize("form", ["dask", "frame"])
def test_its_scores_and_diagnostics_stay_lazy(form):
    X = dirty(3000)
    given, pca = FORMS[form](X, None), PCA(2)
    assert_allclose(pca.fit_transform(given).compute(), pca.transform(X), atol=1e-9)
    assert_array_equal(pca.diagnose(given).to_frame().compute().kind, pca.diagnose(X).kind)


def test_a_table_too_wide_for_a_sample_and_one_with_weights():
    X = dirty(600, 30_000).astype(np.float32)
    found, wanted = PCA(2).fit(dask.array.from_array(X, (150, -1))), PCA(2).fit(X)
    assert_array_equal(found.support_, wanted.support_)
    assert found.components_.dtype == np.float32
    assert_allclose(found.components_, wanted.components_, atol=1e-4)
    X, weights = dirty(), np.arange(40_000) % 3
    found = PCA(2).fit(dask.array.from_array(X, (3001, -1)), sample_weight=weights)
    assert_allclose(found.components_, PCA(2).fit(X, sample_weight=weights).components_, atol=1e-9)


@pytest.mark.parametrize("form", ["dask", "frame", "hdf5"])
def test_a_missing_cell_is_named(form, tmp_path):
    X = dirty()
    X[31_000, 4] = np.nan
    with pytest.raises(ValueError, match=r"row 31000.*(column 4|c4)"):
        PCA(2).fit(FORMS[form](X, tmp_path))
