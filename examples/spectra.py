"""Simulated spectra with more channels than samples, of which a fifth hold a contaminant."""

import numpy as np
import pandas as pd
from matplotlib import pyplot

import robpp

rng = np.random.default_rng(0)
wavelengths = np.arange(1100, 1700, 2)
bands = np.exp(-(((wavelengths - np.c_[[1200, 1350, 1550, 1430]]) / np.c_[[30, 50, 40, 12]]) ** 2))
amounts = rng.normal(1, [0.3, 0.2, 0.1, 0], (50, 4))
amounts[:40, 3] = 0
spectra = pd.DataFrame(
    amounts @ bands + rng.normal(0, 0.005, (50, len(wavelengths))),
    columns=wavelengths.astype(str),
    index=[f"batch {i + 1}" for i in range(50)],
)

pca = robpp.RobustPCA(0.99).fit(spectra)
print(pca.summary())
print(pca.diagnose(spectra).to_frame().query("is_outlier"))

axes = pyplot.subplots(1, 3, figsize=(14, 4), layout="constrained")[1]
robpp.plot.outlier_map(pca, spectra, ax=axes[0])
robpp.plot.loadings(pca, ax=axes[1])
robpp.plot.contributions(pca, spectra, "batch 45", ax=axes[2])
pyplot.savefig("spectra.png")
