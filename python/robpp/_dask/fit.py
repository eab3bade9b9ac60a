"""RobustPCA's large fit, with Dask visiting the chunks."""

from dataclasses import replace
from typing import Any

import dask
import numpy as np

from robpp import _core
from robpp._dask.chunks import Chunks, empty_table, whole_rows
from robpp._dask.scales import column_scales
from robpp._estimator import Estimator
from robpp._input.table import Table, span_of
from robpp._passes import Filter, fit_by_passes
from robpp._running.parameters import RobustOptions
from robpp._running.run import ONE_THREAD
from robpp._types import Data, Floats

_SAMPLE_LIMIT = 4 << 30


def _sampled_rows(table: Table, indices: Any) -> Floats:
    _core.check_finite(table.values, ONE_THREAD)
    return np.asarray(table.values[indices])


def _aligned(values: Floats) -> Floats:
    """An array that another process has sent lies wherever its message put it."""
    return np.require(values, requirements="A")


def _sums(table: Table, rule: Filter) -> Floats:
    return _core.chunk_sums(list(map(_aligned, rule)), table.values, ONE_THREAD)[0]


def _draw_sample(chunks: Chunks, indices: Any, width: int) -> Floats:
    if 8 * len(indices) * width > _SAMPLE_LIMIT:
        raise ValueError(
            f"the search needs {len(indices)} rows of {width} columns in memory, which passes "
            "its limit of 4 GiB for Dask data; select or bin the columns"
        )

    def within(start: int, stop: int) -> list[Any]:
        return [indices[span_of(indices, start, stop)] - start]

    return np.concatenate(dask.compute(*chunks.tasks(_sampled_rows, within)))


def fit_chunks(estimator: Estimator, X: Data, options: RobustOptions) -> None:
    X = whole_rows(X)
    columns = empty_table(X)
    width = columns.values.shape[1]
    chunks = Chunks(X)
    with estimator._fitting(columns) as run:
        # The rows that a fit in memory would draw, whatever the chunks are.
        shape = chunks.n_rows, width
        indices = _core.sample_indices(shape, options=options, seed=run.seed).astype(np.intp)
        sample = replace(columns, values=_draw_sample(chunks, indices, width)).labelled(index=None)
        sample.check_measurements()
        if len(indices) == chunks.n_rows:
            model = _core.fit_robust(sample.values, options, run)
            used = model.attribute("n_support_")
        else:
            model, used = fit_by_passes(
                sample.values,
                chunks.n_rows,
                options,
                run,
                scales=lambda: column_scales(chunks, sample.values, run),
                add_up=lambda rule: _aligned(chunks.total(_sums, rule)),
            )
    counts = {"n_samples_": chunks.n_rows, "n_support_": used}
    estimator._store(sample, model.without_rows(), **counts)
