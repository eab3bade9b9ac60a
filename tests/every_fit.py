"""Prints a few digits of every kind of fit, for `install.sh` to compare between processors."""

import numpy as np

import robpp
from robpp.covariance import MCDCovariance

rng = np.random.default_rng(0)
tall, wide = (
    rng.standard_normal((n, 2)) @ rng.standard_normal((2, p)) + rng.normal(0, 0.3, (n, p))
    for n, p in [(300, 8), (50, 120)]
)
tall[:30] += 5 * rng.standard_normal((30, 8))
wide[:5] += 5 * rng.standard_normal((5, 120))
for kind in robpp.RobustPCA, robpp.CellwisePCA, robpp.SparseRobustPCA, robpp.ProjectionPursuitPCA:
    for rows in tall, wide:
        print(kind(2).fit(rows).explained_variance_.round(3))
for estimator in None, MCDCovariance():
    print(robpp.ScatterPCA(2, estimator=estimator).fit(tall).explained_variance_.round(3))
common = robpp.CommonPCA(2, method="plugin").fit(tall, np.arange(300) % 2)
print(common.explained_variance_.round(3))
