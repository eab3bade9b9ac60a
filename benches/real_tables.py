"""RobustPCA on real tables, beside rrcov's PcaHubert.

``python benches/real_tables.py [labelled] [others] [many] [ranking]``

A table's normal rows are standardised and split at random, ``SPLITS`` times. A fit sees one part,
as it is or with a fifth of far rows planted, and is judged on the other part.
"""

import sys
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from common import DATA, Floats, classical, print_table, run_r
from gross_errors import tables_of_r
from sklearn import datasets
from sklearn.metrics import roc_auc_score

from robpp import OutlierDetector, RobustPCA

SPLITS = 5
MOST_SEEN = 800
FIGURES = [
    "error",
    "ROBPCA's",
    "trimmed",
    "ROBPCA's",
    "rows left out",
    "planted kept",
    "false alarms",
]
#: Tables that come with R's packages: where, and which columns.
FROM_R = {
    "ambientNOxCH": ("robustbase", "-1"),
    "Boston": ("MASS", "1:14"),
    "cpus": ("MASS", "2:8"),
    "crabs": ("MASS", "4:8"),
    "fruit": ("rrcov", "-1"),
    "olitos": ("rrcov", "1:25"),
    "quakes": ("datasets", "1:5"),
    "radarImage": ("robustbase", "1:5"),
}


class Table(NamedTuple):
    name: str
    rows: Floats
    is_anomaly: np.typing.NDArray[np.bool_]


def labelled() -> Iterator[Table]:
    for path in sorted(DATA.glob("tables/*.npz")):
        stored = np.load(path)
        yield Table(path.stem, stored["X"], stored["y"])


def others() -> Iterator[Table]:
    found = {
        name: getattr(datasets, f"load_{name}")().data for name in ("diabetes", "digits", "wine")
    }
    for name, (package, columns) in FROM_R.items():
        code = f"data({name}, package = '{package}'); Y <- na.omit({name}[, {columns}])"
        (values,) = run_r([np.zeros((1, 1))], f"{code}; c(ncol(Y), t(Y))")
        found[name] = values[1:].reshape(-1, int(values[0]))
    return (Table(name, rows, np.zeros(len(rows), bool)) for name, rows in found.items())


def standardised(rows: Floats) -> Floats:
    varying = rows[:, np.ptp(rows, axis=0) > 0]
    return np.asarray((varying - varying.mean(axis=0)) / varying.std(axis=0))


def component_count(rows: Floats) -> int:
    """Enough for 70% of the variance, but at most 10, and two fewer than the columns."""
    shares = np.cumsum(variances := classical(rows)[0]) / variances.sum()
    return int(min(np.sum(shares < 0.7) + 1, 10, rows.shape[1] - 2))


def residual(rows: Floats, center: Floats, components: Floats) -> Floats:
    """The mean squared distance from the subspace: of all rows, and without the worst twentieth."""
    centered = rows - center
    squares = np.square(centered - centered @ components.T @ components).sum(axis=1)
    return np.array([squares.mean(), np.sort(squares)[: 19 * len(rows) // 20].mean()])


def robpca(rows: Floats, k: int) -> tuple[Floats, Floats]:
    """NaN where rrcov stops, as it can on tied columns."""
    fit = f"tryCatch(PcaHubert(X, {k}), error = function(e) PcaHubert(X, {k}, mcd = FALSE))"
    found = f"{{fit <- {fit}; c(getCenter(fit), getLoadings(fit))}}"
    (values,) = run_r([rows], f"tryCatch({found}, error = function(e) rep(NaN, 2 * ncol(X)))")
    center, *components = values.reshape(-1, rows.shape[1])
    return center, np.array(components)


def judge(table: Table, seed: int) -> list[list[float]]:
    """FIGURES, without and with planted rows."""
    rng = np.random.default_rng(seed)
    normal = standardised(table.rows[~table.is_anomaly])
    n, p = min(len(normal) // 2, MOST_SEEN), normal.shape[1]
    seen, new = np.split(normal[rng.permutation(len(normal))], [n])
    axes = classical(seen, k := component_count(seen))[1]
    unit, figures = residual(new, seen.mean(axis=0), axes), []
    for planted in 0, n // 4:
        shift = rng.standard_normal(p) @ (np.eye(p) - axes.T @ axes)
        shift *= 5 * np.sqrt(p) / np.linalg.norm(shift)
        rows = np.r_[seen, seen[rng.integers(0, n, planted)] + shift]
        pca = RobustPCA(k).fit(rows)
        assert pca.support_ is not None
        errors = [
            residual(new, *fit) / unit for fit in ((pca.center_, pca.components_), robpca(rows, k))
        ]
        shares = [1 - pca.support_[:n].mean(), pca.support_[n:].sum() / max(planted, 1)]
        figures.append([*np.ravel(errors, order="F"), *shares, pca.diagnose(new).is_outlier.mean()])
    return figures


def subspace_rows(tables: Iterator[Table]) -> Iterator[list[str]]:
    def cells(figures: Floats) -> list[str]:
        styles = ["{:.2f}"] * 4 + ["{:.1%}"] * 3
        return [
            ", ".join(map(style.format, pair))
            for style, pair in zip(styles, figures.T, strict=True)
        ]

    results = []
    for table in tables:
        splits = np.array([judge(table, seed) for seed in range(SPLITS)])
        # Only the splits on which both methods gave a result.
        results.append(splits[np.isfinite(splits).all(axis=(1, 2))].mean(axis=0))
        yield [table.name, *cells(results[-1])]
    yield ["**mean**", *cells(np.mean(results, axis=0))]


def measured_tables_of_r() -> Iterator[Floats]:
    """Up to 4000 rows of each table in R's packages that has 120, and mostly measured columns."""
    for X in tables_of_r():
        levels = np.array([len(np.unique(column)) for column in X.T])
        if len(X) >= 120 and np.mean(levels > 8) >= 0.6:
            yield np.random.default_rng(0).permutation(X)[:4000]


def many_rows() -> Iterator[list[str]]:
    results = []
    for rows in map(standardised, measured_tables_of_r()):
        seen, new = np.split(rows, [min(len(rows) // 2, MOST_SEEN)])
        pca = RobustPCA(k := component_count(seen)).fit(seen)
        plain = residual(new, seen.mean(axis=0), classical(seen, k)[1])
        errors = residual(new, pca.center_, pca.components_) / plain
        results.append([*errors, 1 - pca.n_support_ / len(seen)])
    errors, trimmed, shares = np.transpose(results)
    means = (f"{np.exp(np.log(each).mean()):.2f}" for each in (errors, trimmed))
    yield [str(len(results)), *means, f"{shares.mean():.1%}", f"{np.mean(shares > 0.1):.0%}"]


def ranking_rows() -> Iterator[list[str]]:
    results = []
    for name, rows, is_anomaly in labelled():
        scaled = standardised(rows)
        fits = [(None, rows), (None, scaled), (RobustPCA(component_count(scaled)), scaled)]
        scores = (-OutlierDetector(pca).fit(X).score_samples(X) for pca, X in fits)
        areas = [roc_auc_score(is_anomaly, score) for score in scores]
        orders = (np.random.default_rng(seed).permutation(scaled) for seed in range(6))
        kept = [RobustPCA(1, random_state=i).fit(X).n_support_ for i, X in enumerate(orders)]
        results.append([*areas, np.ptp(kept) / len(rows)])
        yield [name, *(f"{figure:.3f}" for figure in results[-1])]
    yield ["**mean**", *(f"{figure:.3f}" for figure in np.mean(results, axis=0))]


if __name__ == "__main__":
    # Many of these tables have tied columns or a second population, and the fits say so.
    warnings.simplefilter("ignore", UserWarning)
    parts = sys.argv[1:] or ["labelled", "others", "many", "ranking"]
    if not (DATA / "tables").exists():
        parts = [part for part in parts if part in ("others", "many")]
        print(f"The labelled tables are not in {DATA}; set ROBPP_SHARED to their folder.")
    for source in labelled, others:
        if source.__name__ in parts:
            title = f"Real tables ({source.__name__}): as they are, with planted outliers"
            print_table(title, ["table", *FIGURES], subspace_rows(source()))
    if "many" in parts:
        header = ["tables", "error", "trimmed", "rows left out", "tables that lose over a tenth"]
        print_table("The tables of R's packages", header, many_rows())
    if "ranking" in parts:
        header = ["table", "AUC", "standardised", "k components", "range of the share kept"]
        print_table("Whole tables, with their anomalies", header, ranking_rows())
