"""Simulated log intensities of 12 samples in 4 groups. Most missing cells are below a limit."""

import warnings

import numpy as np
from matplotlib import pyplot

import robpp

rng = np.random.default_rng(0)
groups, proteins, limit = np.repeat(np.arange(4), 3), 1000, 19.3
effects = rng.normal(0, 0.5, (4, proteins)) + 3 * (rng.random((4, proteins)) < 0.03)
truth = rng.normal(20, 2, proteins) + effects[groups] + rng.normal(0, 0.3, (12, proteins))
too_low, by_chance = truth < limit, rng.random(truth.shape) < 0.05
table = np.where(too_low | by_chance, np.nan, truth)
print(
    f"{np.isnan(table).mean():.0%} of the cells are missing, {too_low.mean():.0%} below the limit"
)

# Many proteins are seen in fewer than three samples, and the fit would say that it skips them.
warnings.filterwarnings("ignore", "there (is no value|are too few values)")
pca = robpp.CellwisePCA(3, detection_limit=limit, subgroups="keep").fit(table)
print(pca.summary())

unaware = robpp.CellwisePCA(3, subgroups="keep").fit(table)
cells = too_low & (np.isfinite(table).sum(axis=0) >= 3)
left, right = pyplot.subplots(1, 2, figsize=(11, 5), layout="constrained")[1]
for name, fit in ("without the limit", unaware), ("with the limit", pca):
    filled = fit.impute(table)[cells]
    print(f"error of the low cells {name}: {np.sqrt(np.mean((filled - truth[cells]) ** 2)):.2f}")
    right.plot(truth[cells], filled, ".", label=name)
right.axline((limit, limit), slope=1, color="black")
right.set(xlabel="true intensity", ylabel="imputed intensity")
right.legend()
left.scatter(*pca.transform(table)[:, :2].T, c=groups)
left.set(xlabel="PC1", ylabel="PC2", title="samples by group")
pyplot.savefig("proteomics.png")
