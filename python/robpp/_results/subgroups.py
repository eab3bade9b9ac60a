"""A group of rows that is separate from the main population."""

from dataclasses import dataclass, field
from typing import Any

from robpp._types import Floats


@dataclass(frozen=True, eq=False)
class Subgroup:
    """A cluster of rows that a nearly empty stretch separates from the main population.

    A subgroup has at least 2% of the rows, and at least 5.

    Attributes
    ----------
    label : int
        What its rows have in ``subgroup_labels_``: 1 for the largest subgroup, 2 for the next.
    size : int
        How many rows it has.
    used : bool
        Whether those are in the fit.
    gap : float
        The width of that stretch, as a multiple of the range of the rows before it.
    shift : ndarray of shape (p,)
        Its mean less the main population's, in the data's units.
    columns : list
        Up to five columns in which it differs most, relative to the spread within the two
        populations. They are the table's labels, or positions if it has none.
    """

    label: int
    size: int
    used: bool
    gap: float
    shift: Floats = field(repr=False)
    columns: list[Any]
