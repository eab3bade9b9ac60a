"""The counterfeit Swiss bank notes, some of which do not look like the rest."""

from pathlib import Path

import numpy as np

import robpp

notes = robpp.datasets.load_banknotes(as_frame=True)
X = notes.data[notes.target == "counterfeit"].set_axis(np.arange(1, 101))

pca = robpp.RobustPCA(3, subgroups="drop").fit(X)
print(pca.summary(), end="\n\n")

diagnostics = pca.diagnose(X)
print(diagnostics.summary(), end="\n\n")
print("Flagged notes:", *X.index[diagnostics.is_outlier])

path = Path("banknotes.html").resolve()
robpp.report(pca, X, path, title="Counterfeit Swiss bank notes")
print(f"\nOpen the report in a browser: {path}")
