"""RobustPCA's fit of rows that Rust cannot see at once: a sample, then passes over blocks."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from robpp import _core
from robpp._input.table import Table, span_of
from robpp._remote.device import DeviceRows
from robpp._remote.rows import remote_rows
from robpp._running.parameters import RobustOptions
from robpp._running.run import Run
from robpp._types import Floats

#: What a worker needs to judge rows.
Filter = Sequence[Floats]


def fit_by_passes(
    sample: Floats,
    n_rows: int,
    options: RobustOptions,
    run: Run,
    *,
    scales: Callable[[], Floats],
    add_up: Callable[[Filter], Floats],
    verdicts: tuple[Any, Any] | None = None,
) -> tuple[_core.Model, int]:
    """``add_up`` gives the total of ``chunk_sums`` over all rows, under a filter.

    It may leave the rows' labels and support in the ``verdicts``. The count of the used rows
    is returned too.
    """
    divisors = scales() if options.pca.standardize else np.ones(sample.shape[1])

    def one_pass(rule: Filter) -> Floats:
        if run.progress:
            run.progress("a pass over the chunks", 0, 0)
        return add_up(rule)

    return _core.fit_by_passes(sample, n_rows, options, divisors.tolist(), one_pass, verdicts, run)


def fit_table(table: Table, options: RobustOptions, run: Run) -> _core.Model:
    """In blocks, the result is that of the converted table to the bit."""
    if table.block_size is None:
        return _core.fit_robust(table.values, options, run)
    n_rows = table.n_rows
    indices = _core.sample_indices(table.values.shape, options=options, seed=run.seed)
    # Each block would start a bar of its own.
    quiet = run._replace(progress=None)
    if isinstance(table.values, DeviceRows):
        if len(indices) == n_rows:
            return _core.fit_robust(np.asarray(table.values), options, run)
        width = table.values.shape[1]
        divisors = _column_scales(table, quiet) if options.pca.standardize else np.ones(width)
        return _core.fit_robust_remote(remote_rows(table), options, divisors.tolist(), run)
    sample = _sampled_rows(table, indices.astype(np.intp), quiet)
    if len(sample) == n_rows:
        return _core.fit_robust(sample, options, run)
    labels, support = np.empty(n_rows, dtype=np.int32), np.empty(n_rows, dtype=bool)

    def add_up(rule: Filter, start: int = 0, stop: int = n_rows) -> Floats:
        if stop - start > table.block_rows and (middle := _core.parting_row(start, stop)):
            return add_up(rule, start, middle) + add_up(rule, middle, stop)
        rows = table.block(start, stop).values
        sums, labels[start:stop], support[start:stop] = _core.chunk_sums(rule, rows, quiet)
        return sums

    scales, verdicts = partial(_column_scales, table, quiet), (labels, support)
    return fit_by_passes(
        sample, n_rows, options, run, scales=scales, add_up=add_up, verdicts=verdicts
    )[0]


def _sampled_rows(table: Table, indices: Any, run: Run) -> Floats:
    parts = []
    for block in table.blocks():
        with block.labelled_errors():
            _core.check_finite(block.values, run)
        start = block.labels.first_row
        inside = span_of(indices, start, start + len(block.values))
        parts.append(block.values[indices[inside] - start])
    return np.concatenate(parts)


def _column_scales(table: Table, run: Run) -> Floats:
    n_rows, width = table.values.shape
    step = max(1, table.block_rows * width // n_rows)
    scales = np.empty(width)
    for first in range(0, width, step):
        columns = np.require(np.asarray(table.values[:, first : first + step]), np.float64, "A")
        scales[first : first + step] = _core.feature_scales(columns, run)
    return scales
