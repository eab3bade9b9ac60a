"""The Qn of each column of chunked data, from histograms that add up."""

import math

import numpy as np
from scipy.signal import fftconvolve

from robpp import _core
from robpp._dask.chunks import Chunks
from robpp._input.table import Table
from robpp._running.run import Run
from robpp._scale import qn
from robpp._types import Floats

_BINS = 1 << 13
#: Bins for each Qn of the sample; the grid then reaches 64 Qn from the median on either side.
_RESOLUTION = 64


def _histograms(table: Table, origins: Floats, widths: Floats) -> Floats:
    counts = np.empty((len(origins), _BINS))
    for j, (origin, width) in enumerate(zip(origins, widths, strict=True)):
        with np.errstate(over="ignore"):
            places = np.clip((table.values[:, j] - origin) / width + 1, 0, _BINS + 1)
        counts[j] = np.bincount(places.astype(np.intp), minlength=_BINS + 2)[1:-1]
    return counts


def column_scales(chunks: Chunks, sample: Floats, run: Run) -> Floats:
    """The sample's scales, sharpened by one pass over all rows.

    A column with many ties, or with many values off the grid, keeps the sample's Qn: the
    histogram would be further off than that is.
    """
    scales = _core.feature_scales(sample, run)
    widths = scales / _RESOLUTION
    origins = np.median(sample, axis=0) - widths * _BINS / 2
    counts = chunks.total(_histograms, origins, widths)
    n, factor = chunks.n_rows, _core.qn_factor(chunks.n_rows)
    scales[qn(sample) > 0] *= factor / _core.qn_factor(len(sample))
    for j, column in enumerate(counts):
        ordered = np.sort(sample[:, j])
        on_grid = np.abs(ordered / 2 - ordered[len(ordered) // 2] / 2) < widths[j] * _BINS / 4
        if len(np.unique(ordered[on_grid])) < on_grid.sum() / 2:
            continue
        pairs = fftconvolve(column, column[::-1])[_BINS - 1 :]
        pairs[0] = (pairs[0] - column.sum()) / 2
        # Sentinels off the grid are close to each other only when they are equal.
        _, repeats = np.unique(ordered[~on_grid], return_counts=True)
        tied = (repeats * (repeats - 1) / 2).sum() * (
            (n - column.sum()) / max(1, repeats.sum())
        ) ** 2
        # Pairs up to m bins apart are, on average, those up to m + 1/2 widths apart.
        lags = np.interp(math.comb(n // 2 + 1, 2), tied + pairs.cumsum(), np.arange(_BINS) + 0.5)
        if abs((sharpened := factor * lags * widths[j]) / scales[j] - 1) < 0.06:
            scales[j] = sharpened
    return scales
