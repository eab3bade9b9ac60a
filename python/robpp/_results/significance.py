"""A fit's laws of its regular rows' distances, and the cut-offs and p-values that they give."""

from typing import Any, NamedTuple

import numpy as np

from robpp import _core
from robpp._running.reports import Labels, Part, Report, emit, texts_of
from robpp._running.run import ONE_THREAD
from robpp._types import Floats

#: The default level of ``diagnose``.
USUAL_LEVEL = 0.975


class Laws(NamedTuple):
    calibration: Any
    #: How many have a variance.
    components: int
    #: What ``calibrate`` has kept of the good rows, with a column for each.
    reference: Floats | None
    #: How the smallest p-values fall, and whether the fitted rows' tails are too long for them.
    tail: tuple[float, bool] | None = None

    def p_values(self, score: Floats, orthogonal: Floats) -> Floats:
        return _core.p_values(self, score, orthogonal, ONE_THREAD)

    def subgroup_labels(self, score: Floats, orthogonal: Floats, located: Floats | None) -> Any:
        return _core.subgroup_labels(self, score, orthogonal, located, ONE_THREAD)

    @property
    def is_complete(self) -> bool:
        """Whether the components span the fitted rows."""
        _, _, (location, *_), _ = self.calibration
        return bool(location == 0)

    def calibrated(self, score: Floats, orthogonal: Floats) -> "Laws":
        reference = _core.reference(self, score, orthogonal, ONE_THREAD)
        off = np.count_nonzero(orthogonal if self.is_complete else np.isinf(orthogonal))
        if 100 * off > len(score):
            Labels().warn(
                "exact_fit",
                f"{off} of the {len(score)} good rows vary where the fitted rows do not, as in a "
                "constant column, so they outrank every other outlier and hide it; drop such "
                "columns, or fit fewer components to rows that vary there",
            )
        return self._replace(reference=reference)

    def warn_of_good_rows(self, score: Floats, orthogonal: Floats) -> list[tuple[str, str]]:
        """Of a calibration's rows, in their order. Returns the kind and the text of any warning."""
        emit(found := _core.good_row_warnings(self, score, orthogonal, ONE_THREAD))
        return texts_of(found)

    def warn_if_not_normal(self, group: Any = None) -> None:
        found = map(Report._make, _core.discovery_warnings(self))
        emit((own.in_group(None if group is None else 0) for own in found), Labels(groups=[group]))

    def warn_if_too_few(self, level: float, group: Any = None) -> None:
        if self.reference is None:
            return
        good, needed = self.reference.shape[1], _core.rows_needed(level)
        if good < needed:
            prefix: list[Part | str] = [] if group is None else [("group", 0), ": "]
            Labels(groups=[group]).warn(
                "few_rows",
                *prefix,
                f"{good} rows are too few to calibrate the level {level:g}, so the cut-offs are "
                f"infinite and no row is flagged; calibrate on {needed} or more, "
                "or lower the level",
            )


def discovery_threshold(p_values: Floats, fdr: float, least: float) -> float:
    """``least`` is the smallest p-value that a calibration can give."""
    threshold = _core.discovery_threshold(p_values, fdr, ONE_THREAD)
    count = int(np.count_nonzero(p_values <= least)) if least else 0
    # About this many regular rows get the least p-value by chance.
    chance = len(p_values) * least
    if threshold < 0 and count > chance + 3 * np.sqrt(chance) + 1:
        Labels().warn(
            "few_rows",
            f"{count} rows are further out than all good ones, but the good rows are too "
            f"few for any discovery among {len(p_values)} rows; calibrate on "
            f"{int(np.ceil(len(p_values) / (count * fdr)))} or more, or raise fdr",
        )
    return threshold
