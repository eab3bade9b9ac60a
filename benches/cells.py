"""Missing and bad cells: ``python benches/cells.py [part ...]``.

The parts are simulated, harder, real, repairs, video, stability, alarms, few and limits.

robpy needs an older scikit-learn and NumPy, so it runs under the Python in ``ROBPY_PYTHON``, if
that is set.
"""

import os
import pickle
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from common import DATA, Floats, outside_data, print_table, replicate, rotation, subspace_angle
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.impute import IterativeImputer, KNNImputer

from robpp import CellwisePCA, RobustPCA

PARTS = ["simulated", "harder", "real", "repairs", "video", "stability", "alarms", "few", "limits"]
NOISE = 0.3
SIZES = [(100, 20, 2), (100, 200, 4), (300, 50, 3), (2000, 50, 5), (50, 500, 3), (300, 10, 3)]


class Dirt(NamedTuple):
    missing: float = 0
    cells: float = 0
    #: What a bad cell holds, in standard deviations of its column.
    value: float = 0
    rows: float = 0
    #: Changes the rows before they are spoilt, or gives the cells to hide.
    change: Callable[[np.random.Generator, Floats], Floats] | None = None
    hide: Callable[[np.random.Generator, Floats], Any] | None = None


def runs(rng: np.random.Generator, X: Floats, share: float) -> Any:
    n, p = X.shape
    return (np.arange(p) - rng.integers(0, p, (n, 1))) % p < share * p


def first_column(rng: np.random.Generator, X: Floats) -> Any:
    return (np.arange(X.shape[1]) == 0) & (rng.random(X.shape) < 0.9)


def skewed_noise(rng: np.random.Generator, X: Floats) -> Floats:
    return X + 2 * NOISE * (rng.exponential(size=X.shape) - 1)


SCENARIOS = {
    "clean": Dirt(),
    "20% missing": Dirt(0.2),
    "10% cells at 3": Dirt(0, 0.1, 3),
    "20% cells at 2": Dirt(0, 0.2, 2),
    "20% cells at 5": Dirt(0, 0.2, 5),
    "20% rows, 20% missing": Dirt(0.2, rows=0.2),
    "all three": Dirt(0.2, 0.1, 4, 0.1),
}
HARDER = {
    "a run of 40% missing in each row": Dirt(hide=partial(runs, share=0.4)),
    "the same, 10% cells at 4": Dirt(0, 0.1, 4, hide=partial(runs, share=0.4)),
    "70% missing": Dirt(0.7),
    "one column 90% missing": Dirt(hide=first_column),
    "lowest 20% of each column missing": Dirt(hide=lambda _, X: np.quantile(X, 0.2, axis=0) > X),
    "exponential noise": Dirt(change=skewed_noise),
    "log-normal columns": Dirt(change=lambda _, X: X.std(0) * np.exp(X / X.std(0))),
    "35% cells at 5": Dirt(0, 0.35, 5),
}


def least_squares(X: Floats, truth: Floats) -> Floats:
    """The components of low-rank least squares on the cells that are there, from the true ones."""
    seen = np.isfinite(X)
    values, center, loadings = np.where(seen, X, 0), np.nanmean(X, axis=0), truth.T
    # Without it, a row of few cells would get wild scores.
    ridge = NOISE**2 * len(truth) / X.shape[1]

    def solve(mask: Any, targets: Floats, design: Floats) -> Floats:
        width = design.shape[1]
        pairs = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
        grams = (mask @ pairs).reshape(-1, width, width) + ridge * np.eye(width)
        return np.linalg.solve(grams, ((mask * targets) @ design)[..., None])[..., 0]

    for _ in range(30):
        scores = solve(seen, values - center, loadings)
        found = solve(seen.T, values.T, np.c_[np.ones(len(X)), scores])
        center, loadings = found[:, 0], np.linalg.qr(found[:, 1:])[0]
    return loadings.T


def trial(size: tuple[int, int, int], dirt: Dirt, rng: np.random.Generator) -> list[float]:
    """Our angle, that of least squares on the good cells, and the share of those flagged."""
    (n, p, k), axes = size, rotation(rng, size[1])
    loadings = axes[:k] * np.linspace(2, 1, k)[:, None] * np.sqrt(p / k / 2)
    X = rng.standard_normal((n, k)) @ loadings + NOISE * rng.standard_normal((n, p))
    X = dirt.change(rng, X) if dirt.change else X
    bad_rows = np.arange(n) < dirt.rows * n
    bad_cells = (rng.random((n, p)) < dirt.cells) & ~bad_rows[:, None]
    gone = (rng.random((n, p)) < dirt.missing) | (dirt.hide(rng, X) if dirt.hide else False)
    X = np.where(bad_cells, dirt.value * np.sqrt((loadings**2).sum(axis=0) + NOISE**2), X)
    X = np.where(gone, np.nan, X + 1.5 * np.sqrt(p) * np.outer(bad_rows, axes[k]))
    warnings.simplefilter("ignore", UserWarning)
    pca, good = CellwisePCA(k).fit(X), ~(gone | bad_cells | bad_rows[:, None])
    oracle = least_squares(np.where(good, X, np.nan)[~bad_rows], axes[:k])
    errors = [subspace_angle(found, axes[:k]) for found in (pca.components_, oracle)]
    return [*errors, pca.diagnose(X).cell_is_outlier[good].mean()]


def simulated(title: str, scenarios: dict[str, Dirt], sizes: list[tuple[int, int, int]]) -> None:
    def cell(size: tuple[int, int, int], dirt: Dirt) -> str:
        ours, oracle, flagged = replicate(partial(trial, size, dirt), 30, 0).mean(axis=0)
        return f"{ours / oracle:.2f} ({flagged:.1%})"

    header = ["scenario", *(f"{n} x {p}, k = {k}" for n, p, k in sizes)]
    rows = ([name, *(cell(size, dirt) for size in sizes)] for name, dirt in scenarios.items())
    print_table(f"{title}: error over the oracle's (good cells flagged)", header, rows)


def real_tables(most: int) -> Iterator[tuple[str, Floats]]:
    """Up to so many of each table's normal rows, in the columns that vary."""
    tables = {path.stem: np.load(path) for path in sorted(DATA.glob("tables/*.npz"))}
    found = {name: table["X"][table["y"] == 0] for name, table in tables.items()}
    for name in "biscuit", "tablets":
        if (spectra := outside_data(name)) is not None:
            found[name] = spectra[:, ::10]
    for name, X in found.items():
        X = np.random.default_rng(0).permutation(X)[:most].astype(float)
        yield name, X[:, X.std(axis=0) > 0]


ROBPY = """
import pickle, sys, time, warnings, logging, pandas
from robpy.outliers import DDC
from robpy.covariance import CellMCD
warnings.simplefilter("ignore"); logging.disable()
X, found = pickle.load(sys.stdin.buffer), []
X = pandas.DataFrame(X)
for method in lambda: DDC().fit(X).impute(X), lambda: CellMCD().fit(X.to_numpy()).X_imputed:
    start = time.perf_counter()
    try:
        found.append((pandas.DataFrame(method()).to_numpy().tolist(), time.perf_counter() - start))
    except Exception:
        found.append(None)
pickle.dump(found, sys.stdout.buffer)
"""


def imputations(X: Floats) -> list[tuple[Any, float] | None]:
    """Each method's table and seconds; None where it refuses the data."""
    found: list[tuple[Any, float] | None] = []
    for method in (
        lambda: CellwisePCA(standardize=True).fit(X).impute(X),
        lambda: KNNImputer().fit_transform(X),
        lambda: IterativeImputer(random_state=0).fit_transform(X),
    ):
        start = time.perf_counter()
        found.append((method(), time.perf_counter() - start))
    if not (python := os.environ.get("ROBPY_PYTHON")):
        return [*found, None, None]
    done = subprocess.run(
        [python, "-c", ROBPY], input=pickle.dumps(X.tolist()), stdout=subprocess.PIPE, check=True
    )
    return [*found, *pickle.loads(done.stdout)]


def real_rows() -> Iterator[list[str]]:
    errors, times = [], []
    for name, X in real_tables(400):
        rng, X = np.random.default_rng(1), (X - X.mean(axis=0)) / X.std(axis=0)
        draws, spikes = (
            rng.random(X.shape),
            rng.choice([-1, 1], X.shape) * rng.uniform(4, 8, X.shape),
        )
        dirty = np.where(draws < 0.1, np.nan, X + spikes * (draws > 0.95))
        found = [each or (np.nan, np.nan) for each in imputations(dirty)]
        errors.append([np.sqrt(np.mean((filled - X)[draws < 0.1] ** 2)) for filled, _ in found])
        times.append([seconds for _, seconds in found])
        yield [
            f"{name}, {X.shape[1]} columns",
            *(f"{e:.2f}".replace("nan", "") for e in errors[-1]),
        ]
    for name, values in ("error", np.array(errors)), ("time", np.array(times)):
        ratios = np.exp(np.nanmean(np.log(values / values[:, :1]), axis=0))
        yield [f"{name} over ours, geometric mean", *(f"{ratio:.3g}" for ratio in ratios)]


def repair_rows() -> Iterator[list[str]]:
    """What ``impute(outliers=True)`` overwrites, and how far it goes beyond a column's range."""
    figures = []
    for _, X in real_tables(3000):
        rng, X = np.random.default_rng(1), (X - X.mean(axis=0)) / X.std(axis=0)
        is_spike = rng.random(X.shape) < 0.05
        spiked = X + is_spike * rng.choice([-1, 1], X.shape) * rng.uniform(4, 8, X.shape)
        clean, dirty = (CellwisePCA().fit(rows).impute(rows, outliers=True) for rows in (X, spiked))
        beyond = np.maximum(X.min(axis=0) - clean, clean - X.max(axis=0)) / np.ptp(X, axis=0)
        figures.append([np.mean(clean != X), np.mean((dirty != spiked)[is_spike]), beyond.max()])
    names = "good cells overwritten", "spikes repaired", "furthest repair beyond the range"
    for name, values in zip(names, np.transpose(figures), strict=True):
        yield [name, *(f"{share:.1%}" for share in (values.mean(), values.min(), values.max()))]


def component_pursuit(X: Floats) -> Floats:
    """The low-rank part by Candes et al. (2011), with their constants."""
    step, sparse, dual = 4 * np.abs(X).mean(), np.zeros_like(X), np.zeros_like(X)
    for _ in range(150):
        left, values, right = np.linalg.svd(X - sparse + dual, full_matrices=False)
        low = left * np.maximum(values - step, 0) @ right
        rest = X - low + dual
        sparse = np.sign(rest) * np.maximum(np.abs(rest) - step / np.sqrt(max(X.shape)), 0)
        dual = rest - sparse
    return np.asarray(low)


def video_rows() -> Iterator[list[str]]:
    """A car is the pixels that are over 40 grey levels from their median."""
    X = np.load(DATA / "highway.npz")["X"].astype(float)
    road, pca = np.median(X, axis=0), CellwisePCA().fit(X)
    is_car = np.abs(X - road) > 40
    for name, background in {
        f"`CellwisePCA`, {pca.n_components_} components": pca.impute(X, outliers=True),
        "principal component pursuit": component_pursuit(X),
    }.items():
        left = np.abs(background - road)[is_car].sum() / np.abs(X - road)[is_car].sum()
        yield [name, f"{left:.1%}", f"{background.min():.0f} to {background.max():.0f}"]


def stability_rows() -> Iterator[list[str]]:
    """The largest angle between the first components of six fits, each without one other row."""
    for standardize in False, True:
        angles = []
        for _, X in real_tables(2000):
            X = np.where(np.random.default_rng(0).random(X.shape) < 0.1, np.nan, X)
            fits = (
                CellwisePCA(1, standardize=standardize).fit(np.delete(X, i, 0)) for i in range(6)
            )
            firsts = np.array([pca.components_[0] for pca in fits])
            angles.append(np.degrees(np.arccos(min(1, np.abs(firsts @ firsts.T).min()))))
        yield [str(standardize), *map("{:.0f}".format, np.quantile(angles, [0.5, 0.9, 1]))]


def alarm_rows() -> Iterator[list[str]]:
    for label, pca in [
        ("CellwisePCA", CellwisePCA(standardize=True)),
        ("RobustPCA, imputing", RobustPCA("auto", standardize=True, nan_policy="impute")),
    ]:
        rates, rng = [], np.random.default_rng(2)
        for _, X in real_tables(3000):
            new = X[len(X) // 2 :]
            pca.fit(X[: len(X) // 2])
            holed = [np.where(rng.random(new.shape) < s, np.nan, new) for s in (0, 0.2, 0.5)]
            rates.append([pca.diagnose(rows).is_outlier.mean() for rows in holed])
        yield [label, *(f"{each.mean():.1%} ({each.max():.0%})" for each in np.transpose(rates))]


def three_factors(rng: np.random.Generator, n: int, p: int, strength: float = 1) -> Floats:
    loadings = strength * rng.standard_normal((3, p)) * [[1], [0.7], [0.5]]
    return rng.standard_normal((n, 3)) @ loadings + NOISE * rng.standard_normal((n, p))


def few_rows(n: int, standardize: bool, rng: np.random.Generator) -> list[float]:
    """The shares flagged of fitted cells, of new cells, and of spikes of 8 deviations."""
    X, spikes = three_factors(rng, n + 100, 500, 0), rng.random((n, 500)) < 0.02
    spiked, pca = X[:n] + 8 * NOISE * spikes, CellwisePCA(2, standardize=standardize)
    flagged = pca.fit(X[:n]).diagnose(X).cell_is_outlier
    found = pca.fit(spiked).diagnose(spiked).cell_is_outlier
    return [flagged[:n].mean(), flagged[n:].mean(), found[spikes].mean()]


def few_rows_table() -> Iterator[list[str]]:
    for n in 8, 12, 24, 50:
        both = (replicate(partial(few_rows, n, own), 30, 0).mean(axis=0) for own in (False, True))
        yield [str(n), *("{:.2%}, {:.2%}, {:.0%}".format(*shares) for shares in both)]


def censoring(dirt: Dirt, rng: np.random.Generator) -> list[float]:
    """The error of the good rows' lowest 30% of cells, over the noise, by each fit."""
    X, good = three_factors(rng, 80, 60), np.arange(80) >= dirt.rows * 80
    limit = np.quantile(X, 0.3)
    X[~good] += 3 * rng.standard_normal(X[~good].shape)
    is_low, spikes = limit > X, (rng.random(X.shape) < dirt.cells) * rng.uniform(3, 6, X.shape)
    holed = np.where(is_low | (rng.random(X.shape) < dirt.missing), np.nan, X + spikes)
    fits = [
        CellwisePCA(3),
        CellwisePCA(3, detection_limit=limit),
        RobustPCA(3, nan_policy="impute", detection_limit=limit),
    ]
    errors = ((pca.fit(holed).impute(holed) - X)[is_low & good[:, None]] for pca in fits)
    return [np.sqrt(np.mean(each**2)) / NOISE for each in errors]


def limits_table() -> Iterator[list[str]]:
    for name, dirt in {
        "nothing else": Dirt(),
        "10% bad rows": Dirt(rows=0.1),
        "5% missing by chance": Dirt(0.05),
        "5% spikes": Dirt(cells=0.05),
    }.items():
        yield [name, *(f"{e:.2f}" for e in replicate(partial(censoring, dirt), 30, 0).mean(axis=0))]


def main(parts: list[str]) -> None:
    warnings.simplefilter("ignore")
    if "simulated" in parts:
        simulated("Simulated", SCENARIOS, SIZES)
    if "harder" in parts:
        simulated("Harder", HARDER, SIZES[:3])
    if "real" in parts:
        header = ["table", "CellwisePCA", "KNNImputer", "IterativeImputer", "DDC", "cellMCD"]
        print_table("Root mean square error of imputed cells", header, real_rows())
    if "repairs" in parts:
        print_table("Repairs of real tables", ["", "mean", "least", "most"], repair_rows())
    if "video" in parts:
        print_table("Cars on a road", ["method", "left of a car", "pixels"], video_rows())
    if "stability" in parts:
        header = ["standardize", "median table", "nine in ten", "worst"]
        print_table("Degrees by which one row turns the first component", header, stability_rows())
    if "alarms" in parts:
        header = ["fit", "complete", "20% missing", "50% missing"]
        print_table("Flagged new normal rows of real tables: mean (most)", header, alarm_rows())
    if "few" in parts:
        header = ["rows", "one unit", "standardize=True"]
        print_table("Flagged of fitted cells, new cells and spikes", header, few_rows_table())
    if "limits" in parts:
        header = ["the table also has", "no limit given", "CellwisePCA", "RobustPCA, imputing"]
        print_table("Error of cells below a limit, over the noise", header, limits_table())


if __name__ == "__main__":
    main(sys.argv[1:] or PARTS)
