"""Robust estimators of a table's mean and covariance, with scikit-learn's interface.

Start with :class:`MMCovariance`, or with :class:`RobustLedoitWolf` if there are few rows for each
column.
"""

from robpp._scatter import (
    MCDCovariance,
    MMCovariance,
    RobustLedoitWolf,
    SCovariance,
    SpatialSignCovariance,
    StahelDonohoCovariance,
)

__all__ = [
    "MCDCovariance",
    "MMCovariance",
    "RobustLedoitWolf",
    "SCovariance",
    "SpatialSignCovariance",
    "StahelDonohoCovariance",
]
