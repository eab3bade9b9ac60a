"""A control chart that joins the evidence of consecutive rows."""

from dataclasses import dataclass, field

from robpp._results.drift import Drift
from robpp._types import Bools, Floats


@dataclass(frozen=True, eq=False)
class Chart:
    """What :meth:`Diagnostics.chart` returns.

    Attributes
    ----------
    statistic : ndarray of shape (n,)
        On the scale of a standard normal variable.
    limit : float
        What it stays within for good rows, with the probability of the level.
    drift : Drift or None
        The model's ``drift_``, if it has one. Above 1 that is an alarm of its own, which the rows
        may no longer show.
    """

    statistic: Floats
    limit: float
    drift: Drift | None = None
    #: The ``smoothing`` and the ``run``, and what the next rows' statistics depend on.
    _rule: tuple[float | None, int | None] | None = field(default=None, repr=False)
    _memory: tuple[float, ...] = field(default=(), repr=False)

    @property
    def is_alarm(self) -> Bools:
        """Whether each row's statistic is above the limit."""
        return self.statistic > self.limit
