"""Draws the README's picture: ``python docs/figure.py``."""

from pathlib import Path

from matplotlib import pyplot

import robpp

X = robpp.datasets.load_banknotes(as_frame=True).data[100:]
pca = robpp.RobustPCA(3).fit(X)
left, right = pyplot.subplots(1, 2, figsize=(10, 3.8), layout="constrained")[1]
robpp.plot.outlier_map(pca, X, ax=left)
robpp.plot.contributions(pca, X, 166, ax=right)
pyplot.savefig(Path(__file__).with_name("outliers.png"), dpi=90)
