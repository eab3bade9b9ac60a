"""Discoveries among many rows, and the warnings on a fit's limits."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from robpp import _core, _earlier
from robpp._running.reports import Found, Labels, Report, emit
from robpp._running.run import ONE_THREAD
from robpp._types import Floats

#: The default level of ``diagnose``.
USUAL_LEVEL = 0.975


class Laws:
    """What pickles before format 9 have in the place of ``Limits``."""

    def __new__(cls, *fields: Any) -> Any:
        return _earlier.limits(*fields)


def warn_of(found: Iterable[Found], group: Any = None) -> None:
    """Raises the warnings on some limits, which may be those of a ``group``."""
    place = None if group is None else 0
    emit((Report(*warning).in_group(place) for warning in found), Labels(groups=[group]))


def discovery_threshold(p_values: Floats, fdr: float, least: float) -> float:
    """``least`` is the smallest p-value that the reference rows can give."""
    threshold = _core.discovery_threshold(p_values, fdr, ONE_THREAD)
    count = int(np.count_nonzero(p_values <= least)) if least else 0
    # About this many good rows get the least p-value by chance.
    chance = len(p_values) * least
    if threshold < 0 and count > chance + 3 * np.sqrt(chance) + 1:
        Labels().warn(
            "few_rows",
            f"{count} rows are further out than all good ones, but the good rows are too "
            f"few for any discovery among {len(p_values)} rows; calibrate on "
            f"{int(np.ceil(len(p_values) / (count * fdr)))} or more, or raise fdr",
        )
    return threshold
