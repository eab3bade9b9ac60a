import os
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from helpers import SCATTERS, has_a_subgroup, sample, subspace_angle
from numpy.testing import assert_allclose, assert_array_equal

from robpp import (
    CommonPCA,
    MajorityWarning,
    OutlierDetector,
    ProjectionPursuitPCA,
    RobustPCA,
    ScatterPCA,
)

NAMES = list("abcdef")
# Three tenths of the rows below are outliers.
pytestmark = pytest.mark.filterwarnings("ignore::robpp.MajorityWarning")


@pytest.fixture(scope="module")
def X():
    rows = sample(np.random.default_rng(0), 60_000, 6)
    # All outliers lie in the first chunks.
    rows[:18_000, 3] += 20
    rows[:100] = -1.7e308
    return rows


@pytest.fixture(scope="module")
def in_memory(X):
    with pytest.warns(MajorityWarning):
        return RobustPCA(2).fit(X)


def never_computed(X):
    def fail(block):
        raise AssertionError("the data were loaded")

    return da.from_array(X, chunks=(7000, -1)).map_blocks(fail, meta=np.empty((0, 0)))


FORMS = {
    "even": lambda X: da.from_array(X, chunks=(5000, -1)),
    "split columns": lambda X: da.from_array(X, chunks=(9000, 4)),
    "unequal and empty": lambda X: da.from_array(X, chunks=((0, 1, 40_000, 0, 19_999), -1)),
    "unknown": lambda X: (rows := da.from_array(X, chunks=(7000, -1)))[rows[:, 0] < np.inf],
    "frame": lambda X: dd.from_pandas(pd.DataFrame(X, columns=NAMES), npartitions=7),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_chunking_gives_the_fit_in_memory(form, X, in_memory):
    pca = RobustPCA(2).fit(data := FORMS[form](X))
    assert_allclose(pca.components_, in_memory.components_, atol=1e-10)
    assert_allclose(pca.explained_variance_, in_memory.explained_variance_, rtol=1e-10)
    assert (pca.n_samples_, pca.n_support_, pca.support_) == (60_000, in_memory.n_support_, None)
    assert_allclose(np.asarray(pca.transform(data).compute())[100:], pca.transform(X)[100:])
    found, wanted = pca.diagnose(data), pca.diagnose(X)
    assert_array_equal(found.is_outlier.compute(), wanted.is_outlier)
    assert_array_equal(found.kind.compute(), wanted.kind)
    assert_array_equal(found.to_frame().compute()["kind"], wanted.kind)
    assert str(found.summary()) == str(wanted.summary())


def test_the_warning_and_the_cap_are_those_of_the_fit_in_memory(X):
    lazy = FORMS["even"](rows := X[100:])
    with pytest.warns(MajorityWarning, match=r"of 59900 rows \(30%\).*form a group"):
        RobustPCA(2).fit(lazy)
    capped, wanted = (RobustPCA(2, max_outlier_fraction=0.295).fit(data) for data in (lazy, rows))
    assert capped.n_support_ == wanted.n_support_ >= 0.705 * len(rows)
    assert_allclose(capped.components_, wanted.components_, atol=1e-10)


def test_standardised_small_and_single_precision_data(X):
    tied = np.c_[X[:, :4], X[:, 4:] / 2 + X[:, :2] / 8, np.round(X[::-1, 1])]
    for rows, options in (tied, {"standardize": True}), (X[-500:], {}), (X[100:].astype("f4"), {}):
        pca = RobustPCA(2, **options).fit(da.from_array(rows, chunks=(9000, -1)))
        wanted = RobustPCA(2, **options).fit(rows)
        assert_allclose(pca.feature_scale_, wanted.feature_scale_, rtol=1e-3)
        assert subspace_angle(pca.components_, wanted.components_) < 1e-3


@pytest.mark.parametrize("kind", [RobustPCA, ProjectionPursuitPCA, ScatterPCA])
def test_scores_and_diagnostics_stay_lazy(kind, X):
    pca = kind(2).set_output(transform="pandas").fit(X[-300:])
    assert pca.transform(never_computed(X)).shape == (60_000, 2)
    found = pca.diagnose(never_computed(X))
    assert isinstance(found.kind, da.Array)
    assert isinstance(found.to_frame(), dd.DataFrame)
    assert found.cutoffs == pca.diagnose(X[-1:]).cutoffs
    assert "lazy" in repr(found)


def test_frames_keep_their_labels(X):
    frame = pd.DataFrame(X[100:], columns=NAMES, index=np.arange(59_900) * 3)
    pca = RobustPCA(2).fit(lazy := dd.from_pandas(frame, npartitions=4))
    scores = pca.transform(lazy[NAMES[::-1]]).compute()
    assert scores.index.equals(frame.index)
    assert_allclose(scores, pca.transform(frame))
    with pytest.raises(ValueError, match="column 'site' is not numeric"):
        RobustPCA().fit(lazy.assign(site="north"))


@pytest.mark.parametrize(
    "kind", [ProjectionPursuitPCA, ScatterPCA, CommonPCA, OutlierDetector, *SCATTERS]
)
def test_other_estimators_refuse_without_loading(kind, X):
    with pytest.raises(TypeError, match=r"X.compute\(\).*RobustPCA"):
        kind().fit(never_computed(X), np.zeros(len(X)))


def test_a_nan_in_a_late_chunk_is_placed(X):
    spoiled = X.copy()
    spoiled[51_234, 4] = np.nan
    with pytest.raises(ValueError, match="NaN at row 51234, column 4"):
        RobustPCA().fit(FORMS["even"](spoiled))
    with pytest.raises(ValueError, match="NaN at row 51234, column 'e'"):
        RobustPCA().fit(FORMS["frame"](spoiled))


@has_a_subgroup
def test_a_cluster_gives_the_same_fit_also_when_it_loses_a_worker(X, in_memory, tmp_path):
    folder = str(tmp_path)

    def die_in_the_pass(block, block_id=None):
        if block_id[0] == 5:
            with open(Path(folder) / "visits", "a") as visits:
                visits.write("x")
            # The first visit is for the sample.
            if (Path(folder) / "visits").read_text() == "xx":
                os._exit(1)
        return block

    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster):
        data = FORMS["even"](X)
        whole = RobustPCA(2).fit(data)
        survivor = RobustPCA(2).fit(data.map_blocks(die_in_the_pass, meta=data._meta))
    # The sample, the pass that died, and its repeat.
    assert len((tmp_path / "visits").read_text()) >= 3
    assert subspace_angle(whole.components_, in_memory.components_) < 1e-3
    assert_array_equal(survivor.components_, whole.components_)


@has_a_subgroup
def test_results_may_arrive_at_any_address(X):
    def misaligned(found):
        if isinstance(found, list | tuple):
            return type(found)(map(misaligned, found))
        if isinstance(found, np.ndarray):
            moved = np.frombuffer(b"0" + found.tobytes(), found.dtype, offset=1)
            return moved.reshape(found.shape)
        return found

    pca, data = RobustPCA(2, standardize=True), FORMS["even"](X)
    expected = pca.fit(data).components_
    with dask.config.set(scheduler=lambda graph, keys, **_: misaligned(dask.get(graph, keys))):
        assert_array_equal(pca.fit(data).components_, expected)


def test_lazy_diagnostics_go_to_parquet(tmp_path):
    rows = np.random.default_rng(0).standard_normal((300, 4))
    pca = RobustPCA(2).fit(rows)
    pca.diagnose(da.from_array(rows, chunks=100)).to_frame().to_parquet(tmp_path / "found")
    assert pd.read_parquet(tmp_path / "found")["kind"].tolist() == pca.diagnose(rows).kind.tolist()
