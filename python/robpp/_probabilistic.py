"""Probabilistic PCA (Tipping and Bishop, 1999): components, and one variance for all else."""

import numpy as np
from scipy.special import gammaln

from robpp._types import Floats


def noise_variance(variances: Floats, total: float, rank: int) -> float:
    """The mean variance of the other axes, of which a table has ``rank`` in all."""
    left = total - variances.sum(dtype=np.float64)
    has_rest = len(variances) < rank and left > 8 * np.finfo(np.float64).eps * total
    return float(left / (rank - len(variances))) if has_rest else 0.0


def with_variances(axes: Floats, variances: Floats, rest: float) -> Floats:
    """The matrix with these ``variances`` along orthonormal ``axes``, and ``rest`` across them."""
    matrix: Floats = (axes.T * (variances - rest)) @ axes
    matrix[np.diag_indices_from(matrix)] += rest
    return matrix


def precision(axes: Floats, variances: Floats, noise: float) -> Floats:
    """The inverse of :func:`with_variances`, or its pseudo-inverse if some variance is zero."""
    inverses = np.divide(1, variances, out=np.zeros_like(variances), where=variances > 0)
    return with_variances(axes, inverses, 1 / noise if noise else 0.0)


def most_likely_count(variances: Floats, rows: int) -> int:
    """The number of components by Minka's (2000) evidence, from all of a table's ``variances``."""
    p, live = len(variances), int(np.count_nonzero(variances))
    if live < p:
        # Components that leave no noise explain the rows infinitely well.
        return max(live, 1)
    if p == 1:
        return 0
    variances = variances / variances[0]
    halves = (p - np.arange(p)) / 2
    priors = np.cumsum(gammaln(halves) - halves * np.log(np.pi) - np.log(2))
    evidence, gaps, within = np.empty(p - 1), 0.0, 0.0
    with np.errstate(divide="ignore", invalid="ignore"):
        for k in range(1, p):
            kept, noise, free = variances[:k], variances[k:].mean(), p * k - k * (k + 1) / 2
            gaps += np.log(kept[-1] - variances[k:]).sum()
            within += np.log(1 / kept[-1] - 1 / kept[:-1]).sum()
            across = (p - k) * np.log(1 / noise - 1 / kept).sum()
            fit = -rows / 2 * (np.log(kept).sum() + (p - k) * np.log(noise))
            width = (free + k) * np.log(2 * np.pi / rows) - gaps - within - across
            evidence[k - 1] = priors[k - 1] + fit + width / 2
    return 1 + int(np.nan_to_num(evidence, nan=-np.inf, posinf=-np.inf).argmax())
