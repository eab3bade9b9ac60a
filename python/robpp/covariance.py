"""Robust estimators of location and scatter; all but the spatial signs are affine equivariant."""

from robpp._scatter import (
    MCDCovariance,
    MMCovariance,
    SCovariance,
    SpatialSignCovariance,
    StahelDonohoCovariance,
)

__all__ = [
    "MCDCovariance",
    "MMCovariance",
    "SCovariance",
    "SpatialSignCovariance",
    "StahelDonohoCovariance",
]
