"""RobustPLS and RobustSIMCA on real tables with planted faults, and on clean ones.

``python benches/calibration.py [faults] [clean] [classes]``

The faults and the figures are those of ``calibration.py`` and ``classes.py`` in the ``checks``
folder beside the data.
"""

import runpy
import sys
import warnings
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
from common import DATA, Floats, outside_data, print_table
from joblib import Parallel, delayed
from sklearn import datasets
from sklearn.model_selection import GroupKFold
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


#: Training rows, their values and their specimens; and test rows with their values.
Split = tuple[Floats, Floats, Any, Floats, Floats]


def halves(X: Floats, y: Floats, count: int) -> Split:
    return X[:count], y[:count], np.arange(count), X[count:], y[count:]


def mixed(amounts: Floats, rng: np.random.Generator, noise: float = 0.02) -> Floats:
    """Spectra of overlapping bands."""
    centers = np.linspace(0.2, 0.8, amounts.shape[1])[:, None]
    bands = np.exp(-0.5 * ((np.linspace(0, 1, 60) - centers) / 0.12) ** 2)
    return np.asarray(amounts @ bands + rng.normal(0, noise, (len(amounts), 60)))


def soil_carbon(rng: np.random.Generator) -> Split:
    """With its published split."""
    data = np.load(DATA / "soil_carbon.npz")
    rows = np.r_[rng.permutation(np.flatnonzero(data["train"])), np.flatnonzero(~data["train"])]
    return halves(data["X"][rows].astype(float), data["y"][rows], data["train"].sum())


def exponential(rng: np.random.Generator) -> Split:
    factors = rng.standard_normal((2200, 3))
    return halves(mixed(factors, rng), np.exp(factors[:, 0]), 200)


def interaction(rng: np.random.Generator) -> Split:
    factors = rng.standard_normal((2100, 3))
    y = factors[:, 0] * (1 + factors[:, 1]) + rng.normal(0, 0.1, 2100)
    return halves(mixed(factors, rng), y, 100)


def u_shape(rng: np.random.Generator) -> Split:
    factors = rng.standard_normal((2100, 3))
    return halves(mixed(factors, rng), factors[:, 0] ** 2 + rng.normal(0, 0.1, 2100), 100)


def growing_noise(rng: np.random.Generator) -> Split:
    amounts = np.c_[rng.exponential(1, 2200), rng.standard_normal((2200, 2))]
    return halves(mixed(amounts, rng), amounts[:, 0] * rng.normal(1, 0.1, 2200), 200)


def rare_dummy(rng: np.random.Generator) -> Split:
    X = np.c_[rng.standard_normal((2200, 3)), rng.random(2200) < 0.1]
    return halves(X, X.sum(axis=1) + rng.normal(0, 0.1, 2200), 200)


def rare_analyte(rng: np.random.Generator) -> Split:
    y = (rng.random(2100) < 0.2) * rng.uniform(0.5, 3, 2100)
    amounts = np.c_[rng.standard_normal((2100, 3)), y]
    return halves(mixed(amounts, rng), y + rng.normal(0, 0.03, 2100), 100)


def three_scans(rng: np.random.Generator) -> Split:
    """Gasoline, with a baseline of its own in each scan."""
    data = np.load(DATA / "calibration/gasoline.npz")
    specimens = np.repeat(rng.permutation(len(data["y"])), 3)
    X = data["X"][specimens] + rng.normal(0, 0.02, (len(specimens), 1))
    y = data["y"][specimens]
    return X[:120], y[:120], specimens[:120], X[120:], y[120:]


def eight_mixtures(rng: np.random.Generator) -> Split:
    amounts = rng.random((508, 4))
    return halves(mixed(amounts, rng, 0.001), amounts[:, 0], 8)


def real_spectra(X: Floats, y: Floats) -> Callable[[np.random.Generator], Split]:
    def split(rng: np.random.Generator) -> Split:
        rows = rng.permutation(len(y))
        return halves(X[rows], y[rows], min(round(0.7 * len(y)), 200))

    return split


def cross_validated(X: Floats, y: Floats, specimens: Any) -> Any:
    """scikit-learn's PLS with the best of up to 20 components, by held-out specimens."""
    count = len(np.unique(specimens))
    folds = list(GroupKFold(min(10, count)).split(X, y, specimens))
    most = min(20, X.shape[1], count - 3)
    squares = np.zeros(most)
    for train, held in folds:
        pls = CALIBRATION.plain(X[train], y[train], most)
        predictions = y[train].mean() + (pls.transform(X[held]) * pls.y_loadings_).cumsum(axis=1)
        squares += ((predictions - y[held, None]) ** 2).sum(axis=0)
    return CALIBRATION.plain(X, y, 1 + int(squares.argmin()))


def on_clean_rows(draw: Callable[[np.random.Generator], Split], seed: int) -> list[float]:
    X, y, specimens, X_test, y_test = draw(np.random.default_rng(seed))
    with warnings.catch_warnings(action="ignore"):
        pls, plain = robpp.RobustPLS().fit(X, y), cross_validated(X, y, specimens)
    error, (lower, upper) = pls.validate(X_test, y_test).rmsep, pls.predict_interval(X_test)
    is_covered, is_high = (lower <= y_test) & (y_test <= upper), np.argsort(lower + upper)
    return [
        error / np.sqrt(np.mean((np.ravel(plain.predict(X_test)) - y_test) ** 2)),
        error / pls.rmsecv_[pls.n_components_ - 1],
        1 - pls.support_.mean(),
        is_covered.mean(),
        is_covered[is_high[-len(y_test) // 5 :]].mean(),
    ]


def clean_cases() -> Iterator[list[str]]:
    curved = soil_carbon, exponential, interaction, u_shape
    others = growing_noise, rare_dummy, rare_analyte, three_scans, eight_mixtures
    cases = {draw.__name__.replace("_", " "): draw for draw in (*curved, *others)}
    cases |= {name: real_spectra(X, y) for name, X, y, _ in CALIBRATION.data_sets()}
    found = []
    for name, draw in [*cases.items(), ("**mean**", None)]:
        if draw:
            jobs = (delayed(on_clean_rows)(draw, seed) for seed in range(SPLITS // 2))
            found.append(np.mean(Parallel(-1)(jobs), axis=0))
        own = found[-1] if draw else np.mean(found, axis=0)
        yield [name, *(f"{value:.2f}" for value in own[:2]), *(f"{v:.1%}" for v in own[2:])]


def single_classes() -> Iterator[list[str]]:
    """The share of a table's other rows that a class of up to 155 of them accepts."""
    tables = {name: X for name, X, _, _ in CALIBRATION.data_sets()}
    if (tablets := outside_data("tablets")) is not None:
        tables["tablets"] = scale(tablets[:, :530], axis=1)
    # Alcohol was added to these six.
    tables["octane"] = np.delete(tables["octane"], [24, 25, 35, 36, 37, 38], axis=0)
    for path in sorted(DATA.glob("tables/*.npz")):
        table = np.load(path)
        tables[path.stem] = table["X"][table["y"] == 0][:2000].astype(float)
    for name, X in tables.items():
        orders = (np.random.default_rng(seed).permutation(X) for seed in range(SPLITS))
        parts = (np.split(rows, [min(round(0.7 * len(X)), 155)]) for rows in orders)
        shares = [robpp.RobustSIMCA().fit(seen).accepts(new).mean() for seen, new in parts]
        yield [name, f"{np.mean(shares):.0%}"]


def foreign_digits() -> Iterator[list[str]]:
    """The shares of new rows that one digit's class accepts, of its own and of the other digits."""
    X, y = datasets.load_digits(return_X_y=True)
    for foreign in 0, 26:
        shares = []
        for split in range(SPLITS):
            rng, is_own = np.random.default_rng(split), y == split % 10
            own, others = rng.permutation(X[is_own]), rng.permutation(X[~is_own])
            simca = robpp.RobustSIMCA(10).fit(np.r_[own[:104], others[:foreign]])
            shares.append([simca.accepts(rows).mean() for rows in (own[104:], others[foreign:])])
        yield [str(foreign), *(f"{share:.0%}" for share in np.mean(shares, axis=0))]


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
    parts = sys.argv[1:] or ["faults", "clean", "classes"]
    if "faults" in parts:
        header = ["fit", *CALIBRATION.SCENARIOS, "mean of the faults"]
        print_table("Error over that of PLS on the good rows", header, errors())
        names = [name for name, *_ in CALIBRATION.data_sets()]
        print_table("Coverage of 95% intervals", ["training rows", *names, "mean"], coverages())
    if "clean" in parts:
        header = [
            "data",
            "over plain PLS",
            "over the stated error",
            "left out",
            "covered",
            "high end",
        ]
        print_table("Test error on clean data", header, clean_cases())
    if "classes" in parts:
        measures = ["predicted rightly", "own accepted", "others rejected"]
        print_table("Right labels, then 20% wrong", ["table", *measures * 2], class_models())
        print_table("One class", ["table", "own accepted"], single_classes())
        header = ["foreign rows beside 104", "own accepted", "others accepted"]
        print_table("One digit", header, foreign_digits())
