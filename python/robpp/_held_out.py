"""Refits any PCA estimator for the folds that set a threshold by ``contamination``."""

from collections.abc import Callable

import numpy as np
from sklearn.base import clone

from robpp import _core
from robpp._input.table import Table
from robpp._pca import BasePCA
from robpp._running.reports import Labels, muted
from robpp._types import Floats

#: With more components for each row, the least variances of a fold say little about the fit's.
_MOST_COMPONENTS = 0.4


def is_needed(n_rows: int, width: int) -> bool:
    """Fitting lowers a squared distance by about ``width**1.5 / n_rows`` standard deviations."""
    return n_rows < max(2000, 50 * width**1.5)


def _refitted(pca: BasePCA, rows: Floats) -> BasePCA | None:
    """With as many components, or else all that the rows have. None if they cannot be fitted."""
    twin: BasePCA = clone(pca).set_params(verbose=False)
    if not isinstance(getattr(pca, "center", None), str | None):
        # A given centre may have been matched to the table's labels.
        twin.set_params(center=pca.center_)  # type: ignore[no-untyped-call]
    for count in [pca.n_components_] * (pca.n_components is not None) + [None]:
        try:
            with muted():
                return twin.set_params(n_components=count).fit(rows)  # type: ignore[no-untyped-call, no-any-return]
        except ValueError:
            continue
    return None


def inflation(
    pca: BasePCA, table: Table, share: float, score: Callable[[BasePCA, Table], Floats]
) -> float:
    """The ``share`` quantile of held-out rows' scores, over that of the same rows when fitted.

    ``pca`` is the fit to ``table``. Scores are negative, or NaN for a row that has no say.
    """
    n_rows, width = table.values.shape
    size = min(n_rows, max(8192, 20 * width))
    rows = table.rows(np.sort(np.random.default_rng(0).choice(n_rows, size, replace=False)))
    fit = pca if size == n_rows else _refitted(pca, rows) or pca

    def held_out(fitted: list[int], held: list[int]) -> list[float]:
        if (others := _refitted(pca, rows[fitted])) is None:
            return []
        # Cut-offs come from a fit's own rows if those are plenty, and else from held-out ones.
        # A fold's ratios to its cut-offs tell nothing of a fit that went the other way.
        if others._limits.is_held_out != fit._limits.is_held_out or size >= 10 * width:
            others._fitted = others._fitted.with_limits_of(fit._fitted)
        return list(score(others, Table(rows[held])))

    known, scales = np.where(np.isfinite(rows), rows, pca.center_), pca.feature_scale_.tolist()
    scores = score(fit, Table(rows)).tolist()
    ratio = _core.inflation(known, scales, scores, share, held_out, pca._quiet_run())
    if ratio is None:
        Labels().warn(
            "few_rows",
            f"{n_rows} rows are too few to hold some out, so new rows will be flagged more often "
            "than contamination says; calibrate on other good rows",
        )
        return 1.0
    if pca.n_components_ >= max(5, _MOST_COMPONENTS * n_rows):
        Labels().warn(
            "few_rows",
            f"{pca.n_components_} components are too many for {n_rows} rows: the last ones change "
            "with each row that is held out, so the share of new rows that are flagged can be far "
            "from contamination; ask for fewer components, or calibrate on other good rows",
        )
    # The effect falls in proportion to the rows.
    return float(ratio ** (size / n_rows)) if 0 < ratio < np.inf else 1.0
