"""A control chart that joins the evidence of consecutive rows."""

from dataclasses import dataclass

from robpp._types import Bools, Floats


@dataclass(frozen=True, eq=False)
class Chart:
    """What :meth:`Diagnostics.chart` returns.

    Attributes
    ----------
    statistic : ndarray of shape (n,)
        On the scale of a standard normal variable.
    limit : float
        What it stays within for regular rows, with the probability of the level.
    """

    statistic: Floats
    limit: float

    @property
    def is_alarm(self) -> Bools:
        """Whether each row's statistic is above the limit."""
        return self.statistic > self.limit
