"""Common principal components of given matrices, and the results of the model's tests."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from robpp import _core
from robpp._input.reading import read_array
from robpp._running import parameters
from robpp._running.reports import emit
from robpp._running.run import Run
from robpp._running.threads import thread_count
from robpp._types import Data, Floats


class LikelihoodRatio(NamedTuple):
    """Flury's test. A small ``pvalue`` speaks against common axes."""

    statistic: float
    df: int
    pvalue: float


class ResamplingTest(NamedTuple):
    """What :meth:`CommonPCA.resampling_test` returns.

    Attributes
    ----------
    statistic : float
        The sum, over groups and pairs of components, of the group's size times ``arctanh(r)**2``.
    pvalue : float
        A small one speaks against common axes.
    correlations, limits : ndarray of shape (groups, k, k)
        The scores' correlations, and the size that each stays within if the axes are common.
    """

    statistic: float
    pvalue: float
    correlations: Floats
    limits: Floats


def common_components(covariances: Data, sample_sizes: Sequence[int]) -> tuple[Floats, Floats]:
    """Solves Flury's likelihood equations by the Flury-Gautschi algorithm.

    Parameters
    ----------
    covariances : array-like of shape (groups, p, p)
        Positive definite matrices.
    sample_sizes : sequence of int

    Returns
    -------
    components : ndarray of shape (p, p)
        Orthonormal rows, by decreasing pooled variance.
    variances : ndarray of shape (groups, p)

    Examples
    --------
    >>> components, variances = common_components([[[2, 1], [1, 2]], [[5, 4], [4, 5]]], [30, 30])
    >>> variances.round(6)
    array([[3., 1.],
           [9., 1.]])
    """
    matrices = [read_array(matrix) for matrix in covariances]
    if len({matrix.shape for matrix in matrices}) != 1 or matrices[0].ndim != 2:
        raise ValueError("covariances must be one or more square matrices of the same size")
    sizes = [parameters.integer("sample_sizes", size, 2) for size in sample_sizes]
    found = _core.common_axes(np.array(matrices), sizes, Run(thread_count(None)))
    emit(found["warnings"])
    return found["components"], found["variances"]
