"""robpp.PCA in the place of scikit-learn's, before a classifier: ``python benches/drop_in.py``."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from common import DATA, Floats, print_table
from sklearn import datasets, decomposition
from sklearn.model_selection import StratifiedKFold
from sklearn.neighbors import KNeighborsClassifier

import robpp

JUNK = 0.08


def tables() -> Iterator[tuple[str, Floats, Any]]:
    for name in "digits", "wine", "iris", "breast_cancer":
        yield name, *getattr(datasets, f"load_{name}")(return_X_y=True)
    for path in sorted(DATA.glob("tables/*.npz")):
        with np.load(path) as table:
            if table["X"].shape[1] >= 9 and np.bincount(table["y"].astype(int)).min() >= 10:
                yield path.stem, table["X"].astype(float), table["y"]


def accuracies(X: Floats, y: Any, junk: float) -> Floats:
    """Of 5 nearest neighbours on a third of the standardised columns' components, in five folds.

    The junk is loud noise among the rows that the PCA is fitted to. The classifier never sees it.
    """
    rng, k, found = np.random.default_rng(0), min(max(2, X.shape[1] // 3), 15), []
    X = (X - X.mean(axis=0)) / np.where(X.std(axis=0) > 0, X.std(axis=0), 1)
    for train, test in StratifiedKFold(5, shuffle=True, random_state=0).split(X, y):
        noise = rng.normal(0, 8, (int(junk * len(train)), X.shape[1]))
        for kind in decomposition.PCA, robpp.PCA:
            scores = kind(k, random_state=0).fit(np.r_[X[train], noise]).transform(X)
            model = KNeighborsClassifier().fit(scores[train], y[train])
            found.append(100 * model.score(scores[test], y[test]))
    return np.reshape(found, (-1, 2)).mean(axis=0)


def rows() -> Iterator[list[str]]:
    found = []
    for name, X, y in tables():
        found.append(np.r_[accuracies(X, y, 0), accuracies(X, y, JUNK)])
        yield [name, *(f"{value:.1f}" for value in found[-1])]
    yield [f"mean of {len(found)}", *(f"{value:.2f}" for value in np.mean(found, axis=0))]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header = ["table", "clean: scikit-learn", "robpp", "8% junk: scikit-learn", "robpp"]
    print_table("Percent of the rows classified rightly", header, rows())
