"""RobustPLS and RobustSIMCA on real tables with planted faults: ``python benches/calibration.py``.

The faults and the figures are those of ``calibration.py`` and ``classes.py`` in the ``checks``
folder beside the data.
"""

import runpy
import warnings
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
from common import DATA, Floats, print_table
from joblib import Parallel, delayed
from sklearn import datasets
from sklearn.preprocessing import scale

import robpp

SPLITS = 40
CALIBRATION, CLASSES = (
    SimpleNamespace(**runpy.run_path(str(DATA.parent / f"checks/{name}.py")))
    for name in ("calibration", "classes")
)
FITS = {
    "`PLSRegression(k)`": CALIBRATION.plain,
    "`RobustPLS(k)`": lambda X, y, k: robpp.RobustPLS(k).fit(X, y),
    "`RobustPLS()`": lambda X, y, k: robpp.RobustPLS().fit(X, y),
}


def errors() -> Iterator[list[str]]:
    for name, fit in FITS.items():
        jobs = (
            delayed(CALIBRATION.judge)(*own[1:], fit, SPLITS) for own in CALIBRATION.data_sets()
        )
        found = np.mean(Parallel(-1)(jobs), axis=0)
        yield [name, *(f"{value:.2f}" for value in [*found, found[1:].mean()])]


def coverage(X: Floats, y: Floats, scenario: str) -> float:
    covered = []
    for split in range(SPLITS):
        rng = np.random.default_rng(split)
        train, test = np.split(rng.permutation(len(y)), [min(round(0.7 * len(y)), 200)])
        pls = robpp.RobustPLS().fit(*CALIBRATION.spoil(X[train], y[train], scenario, rng)[:2])
        lower, upper = pls.predict_interval(X[test])
        covered.append(np.mean((lower <= y[test]) & (y[test] <= upper)))
    return float(np.mean(covered))


def coverages() -> Iterator[list[str]]:
    for scenario in CALIBRATION.SCENARIOS[:2]:
        found = [coverage(X, y, scenario) for _, X, y, _ in CALIBRATION.data_sets()]
        yield [scenario, *(f"{share:.1%}" for share in [*found, np.mean(found)])]


def class_models() -> Iterator[list[str]]:
    X, y = datasets.load_breast_cancer(return_X_y=True)
    more = ("iris", *datasets.load_iris(return_X_y=True), 2), ("breast cancer", scale(X), y, 5)

    def fit(X: Floats, y: Any, k: int) -> robpp.RobustSIMCA:
        return robpp.RobustSIMCA(k).fit(X, y)

    for name, X, y, k in *CLASSES.data_sets(), *more:
        found = (CLASSES.judge(X, y, k, fit, wrong, SPLITS) for wrong in (0, 0.2))
        yield [f"{name}, k = {k}", *(f"{share:.0%}" for own in found for share in own)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", robpp.MajorityWarning)
    header = ["fit", *CALIBRATION.SCENARIOS, "mean of the faults"]
    print_table("Error over that of PLS on the good rows", header, errors())
    names = [name for name, *_ in CALIBRATION.data_sets()]
    print_table("Coverage of 95% intervals", ["training rows", *names, "mean"], coverages())
    measures = ["predicted rightly", "own accepted", "others rejected"]
    print_table("Right labels, then 20% wrong", ["table", *measures * 2], class_models())
