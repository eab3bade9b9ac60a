"""RobustPCA's large fit, with Dask visiting the chunks."""

from dataclasses import replace
from typing import Any

import dask
import numpy as np

from robpp import _core
from robpp._dask.chunks import Chunks, empty_table, whole_rows
from robpp._dask.scales import column_scales
from robpp._estimator import Estimator
from robpp._input.table import Table
from robpp._running.run import Run
from robpp._types import Data, Floats, State

_SAMPLE_LIMIT = 4 << 30
#: Dask already runs a task on each core.
_ONE_THREAD = Run(threads=1)


def _sampled_rows(table: Table, indices: Any) -> Floats:
    _core.check_finite(table.values, _ONE_THREAD)
    return np.asarray(table.values[indices])


def _sums(table: Table, rule: State) -> tuple[int, Floats, Floats, Floats]:
    return _core.chunk_sums(rule, table.values, _ONE_THREAD)


def _draw_sample(chunks: Chunks, indices: Any, width: int) -> Floats:
    if 8 * len(indices) * width > _SAMPLE_LIMIT:
        raise ValueError(
            f"the search needs {len(indices)} rows of {width} columns in memory, which passes "
            "its limit of 4 GiB for Dask data; select or bin the columns"
        )

    def within(start: int, stop: int) -> list[Any]:
        first, last = np.searchsorted(indices, [start, stop])
        return [indices[first:last] - start]

    return np.concatenate(dask.compute(*chunks.tasks(_sampled_rows, within)))


def fit_chunks(
    estimator: Estimator, X: Data, shared: tuple[float | None, bool, bool], cap: float | None
) -> tuple[State, Table]:
    """The fitted state, and the sample that it started from."""
    X = whole_rows(X)
    columns = empty_table(X)
    width = columns.values.shape[1]
    chunks = Chunks(X)
    # An error from a chunk has its labels already.
    with estimator._fitting(Table(columns.values)) as run:
        # The rows that a fit in memory would draw, whatever the chunks are.
        shape = chunks.n_rows, width
        indices = _core.sample_indices(shape, shared, cap, run.seed).astype(np.intp)
        sample = replace(columns, values=_draw_sample(chunks, indices, width), index=None)
        sample.refuse_identifiers()
        if len(indices) == chunks.n_rows:
            state = _core.fit_robust(sample.values, shared, cap, False, run)
            state["n_support_"] = int(state["support_"].sum())
        else:
            state = _reweight(chunks, sample.values, shared, cap, run)
    return state | {"support_": None, "n_samples_": chunks.n_rows}, sample


def _reweight(
    chunks: Chunks,
    sample: Floats,
    shared: tuple[float | None, bool, bool],
    cap: float | None,
    run: Run,
) -> State:
    scales, found = np.ones(sample.shape[1]), list[tuple[str, str]]()
    if shared[1]:
        scales, found = column_scales(chunks, sample, run)
    fit = _core.LargeFit(sample, chunks.n_rows, shared, cap, scales.tolist(), run)
    state = None
    while state is None:
        if run.progress:
            run.progress("a pass over the chunks", 0, 0)
        count, total, products, refused = chunks.total(_sums, fit.filter())
        state = fit.absorb(count, total, products, refused.tolist(), run)
    return state | {"n_support_": count, "warnings": found + state["warnings"]}
