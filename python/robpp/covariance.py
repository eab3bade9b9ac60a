"""Robust estimators of location and scatter.

All but the spatial signs and the shrinkage estimator are affine equivariant.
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
