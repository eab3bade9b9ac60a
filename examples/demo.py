"""The counterfeit Swiss bank notes, some of which do not look like the rest."""

import numpy as np

import robpp

notes = robpp.datasets.load_banknotes()
X = notes.data[notes.target == "counterfeit"]

pca = robpp.RobustPCA(3, subgroups="drop").fit(X)
print("Columns:", ", ".join(f"x{j} = {name}" for j, name in enumerate(notes.feature_names)))
print(pca.summary(), end="\n\n")

diagnostics = pca.diagnose(X)
print(diagnostics.summary(), end="\n\n")
print("Flagged notes, counted from 1:", *np.flatnonzero(diagnostics.is_outlier) + 1)
