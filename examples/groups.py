"""Do genuine and counterfeit notes vary along the same axes? Common principal components."""

import numpy as np
from matplotlib import pyplot

import robpp

X, status = robpp.datasets.load_banknotes(return_X_y=True, as_frame=True)

cpc = robpp.CommonPCA().fit(X, status)
print(cpc.summary())
for group, correlations in zip(cpc.groups_, cpc.score_correlations(X, status), strict=True):
    print(f"{group}: largest correlation of scores {np.abs(np.triu(correlations, 1)).max():.2f}")

axes = pyplot.subplots(1, 3, figsize=(14, 4), layout="constrained")[1]
robpp.plot.scree(cpc, ax=axes[0])
robpp.plot.scores(cpc, X, groups=status, ax=axes[1])
robpp.plot.iml_imb(cpc, X, groups=status, ax=axes[2])
pyplot.savefig("groups.png")
