"""Robust scales and the L1-median."""

import math
from typing import Any, Literal

import numpy as np

from robpp import _core
from robpp._input.frames import column_labels
from robpp._input.reading import read_array, read_table
from robpp._running import parameters
from robpp._running.reports import Labels, emit
from robpp._running.run import Run
from robpp._running.threads import thread_count
from robpp._types import Data, Floats

NanPolicy = Literal["raise", "omit", "propagate"]


def _scale(
    x: Data,
    axis: int | None,
    nan_policy: str,
    name: str,
    finite_correction: bool = True,
    breakdown: float = 0.5,
) -> Any:
    policy = parameters.choice("nan_policy", nan_policy, ("raise", "omit", "propagate"))
    correct = parameters.flag("finite_correction", finite_correction)
    values = np.atleast_1d(read_array(x))
    finite = np.isfinite(values)
    if not (all_finite := finite.all()):
        refused = ~finite if policy == "raise" else np.isinf(values)
        if refused.any():
            raise ValueError(_non_finite_message(x, values, np.argwhere(refused)[0].tolist()))
    if axis is None:
        lanes = values.ravel()
    else:
        lanes = np.moveaxis(values, parameters.integer("axis", axis), 0)
    columns = lanes.reshape(len(lanes), math.prod(lanes.shape[1:]))
    scales = _core.scale(
        columns,
        name=name,
        finite_correction=correct,
        breakdown=breakdown,
        run=Run(thread_count(None)),
    )
    if policy == "propagate" and not all_finite:
        scales[np.isnan(columns).any(axis=0)] = np.nan
    return scales.reshape(lanes.shape[1:])[()]


def _non_finite_message(x: Data, values: Floats, place: list[int]) -> str:
    where = f"index {place[0] if values.ndim == 1 else tuple(place)}"
    if values.ndim == 2:
        labels = Labels(column_labels(x))
        where = f"{labels.word('row', place[0])}, {labels.word('column', place[1])}"
    if np.isnan(values[tuple(place)]):
        return f"the data contain NaN at {where}; pass nan_policy='omit' to leave NaNs out"
    return f"the data contain infinity at {where}; drop or replace that value"


def mad(x: Data, *, axis: int | None = 0, nan_policy: NanPolicy = "raise") -> Any:
    """A robust standard deviation: the median distance from the median, times 1.4826.

    Parameters
    ----------
    x : array-like
    axis : int or None, default 0
        The axis to reduce; ``None`` takes all values.
    nan_policy : {"raise", "omit", "propagate"}, default "raise"
        As in SciPy. Infinity is always an error.

    Returns
    -------
    float or ndarray
        Estimates the standard deviation of normal data.

    Examples
    --------
    >>> print(round(mad([1, 2, 3, 4, 1000]), 4))
    1.4826
    """
    return _scale(x, axis, nan_policy, "mad")


def qn(
    x: Data,
    *,
    axis: int | None = 0,
    finite_correction: bool = True,
    nan_policy: NanPolicy = "raise",
) -> Any:
    """A robust standard deviation, from the distances between all pairs of values.

    It is about their first quartile, times 2.21914. Up to half of the values may be outliers, and
    on normal data it has 82% of the standard deviation's efficiency. It takes O(n log n) time.
    ``finite_correction`` removes the bias of small normal samples, which gives R's
    ``robustbase::Qn``. The rest is as in :func:`mad`.

    Parameters
    ----------
    x : array-like
    axis : int or None, default 0
        ``None`` takes all values together.
    finite_correction : bool, default True
    nan_policy : {"raise", "omit", "propagate"}, default "raise"

    Returns
    -------
    float or ndarray
        With the shape of ``x`` less ``axis``.

    Examples
    --------
    >>> print(round(qn([1, 2, 3, 4, 1000]), 4))
    1.873
    """
    return _scale(x, axis, nan_policy, "qn", finite_correction)


def sn(
    x: Data,
    *,
    axis: int | None = 0,
    finite_correction: bool = True,
    nan_policy: NanPolicy = "raise",
) -> Any:
    """A robust standard deviation, from each value's median distance to the others.

    It is the median of those, times 1.1926. Up to half of the values may be outliers, and its
    efficiency on normal data is 58%. The parameters are those of :func:`qn`, and the defaults give
    R's ``robustbase::Sn``.

    Parameters
    ----------
    x : array-like
    axis : int or None, default 0
        ``None`` takes all values together.
    finite_correction : bool, default True
    nan_policy : {"raise", "omit", "propagate"}, default "raise"

    Returns
    -------
    float or ndarray
        With the shape of ``x`` less ``axis``.
    """
    return _scale(x, axis, nan_policy, "sn", finite_correction)


def m_scale(
    x: Data,
    *,
    axis: int | None = 0,
    rho: Literal["huber", "biweight"] = "huber",
    breakdown: float = 0.5,
    nan_policy: NanPolicy = "raise",
) -> Any:
    """A robust standard deviation in which far values count no more than a fixed amount.

    It is the ``s`` at which the mean of ``rho((x - median) / s)`` equals ``breakdown``. ``rho`` is
    ``u`` ("huber") or ``1 - (1 - u)**3`` ("biweight") with ``u = min(t**2 / c**2, 1)``, and ``c``
    makes the scale consistent at the normal model. ``breakdown`` is at most 0.5. The rest is as in
    :func:`mad`.

    Parameters
    ----------
    x : array-like
    axis : int or None, default 0
        ``None`` takes all values together.
    rho : {"huber", "biweight"}, default "huber"
    breakdown : float, default 0.5
        The share of outliers withstood, at most 0.5.
    nan_policy : {"raise", "omit", "propagate"}, default "raise"

    Returns
    -------
    float or ndarray
        With the shape of ``x`` less ``axis``.
    """
    loss = parameters.choice("rho", rho)
    return _scale(x, axis, nan_policy, loss, breakdown=parameters.number("breakdown", breakdown))


def l1_median(X: Data) -> Floats:
    """A robust centre: the point with the least sum of Euclidean distances to the rows.

    Parameters
    ----------
    X : table of shape (n, p)

    Returns
    -------
    ndarray of shape (p,)

    Examples
    --------
    >>> l1_median([[0, 0], [1, 1], [2, 2], [3, 3], [1e9, 1e9]])
    array([2., 2.])
    """
    table = read_table(X)
    with table.labelled_errors():
        center, found = _core.l1_median(table.values, Run(thread_count(None)))
    emit(found)
    return center
