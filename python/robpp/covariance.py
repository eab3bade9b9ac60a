"""Affine equivariant robust estimators of location and scatter."""

from robpp._scatter import MCDCovariance, MMCovariance, SCovariance, StahelDonohoCovariance

__all__ = ["MCDCovariance", "MMCovariance", "SCovariance", "StahelDonohoCovariance"]
