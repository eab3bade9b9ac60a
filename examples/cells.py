"""Simulated spectra in which every row has spikes, and a third have a gap."""

import numpy as np
from matplotlib import pyplot

import robpp

rng = np.random.default_rng(0)
channels = np.arange(120)
bands = np.exp(-(((channels - np.c_[[30, 60, 90]]) / np.c_[[12, 20, 15]]) ** 2))
truth = rng.normal(1, [0.3, 0.2, 0.1], (90, 3)) @ bands
spikes = rng.random(truth.shape) < 0.05
spectra = truth + rng.normal(0, 0.01, truth.shape) + spikes * rng.uniform(0.2, 2, truth.shape)
spectra[::3, 50:70] = np.nan

pca = robpp.CellwisePCA().fit(spectra)
print(pca.summary())
flagged, seen = pca.diagnose(spectra).cell_is_outlier, ~np.isnan(spectra)
print(f"flagged: {flagged[spikes & seen].mean():.1%} of the spikes,", end=" ")
print(f"{flagged[~spikes & seen].mean():.1%} of the other cells")
repaired = pca.impute(spectra, outliers=True)
print(f"largest error of a filled cell: {np.abs(repaired - truth)[~seen].max():.3f}")

left, right = pyplot.subplots(1, 2, figsize=(14, 5), layout="constrained")[1]
robpp.plot.cell_map(pca, spectra, ax=left)
right.plot(spectra[0], ".", label="measured")
right.plot(repaired[0], label="repaired")
right.legend()
pyplot.savefig("cells.png")
