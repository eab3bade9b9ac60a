"""P-values, calibrated alarms, the automatic count of components, and detection beside peers.

Arguments choose among "normal", "discoveries", "calibrated", "contamination", "auto", "process" and
"ranking". The last needs PyOD.
"""

import sys
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from common import DATA, Floats, outside_data, print_table, replicate, rotation
from real_tables import labelled, measured_tables_of_r, standardised
from sklearn import datasets
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score

from robpp import (
    CommonPCA,
    Diagnostics,
    OutlierDetector,
    ProjectionPursuitPCA,
    RobustPCA,
    ScatterPCA,
)
from robpp.covariance import MCDCovariance

LEVELS = np.array([0.01, 0.05, 0.5])
RATES = 0.05, 0.01, 0.001
FAULTS = [1, 4, 5, 10, 11, 19]


def below(p_values: Floats) -> Floats:
    return np.asarray((p_values[:, None] <= LEVELS).mean(axis=0))


def percentages(shares: Floats) -> str:
    return ", ".join(f"{100 * share:.1f}" for share in shares)


def discovers(found: Diagnostics) -> tuple[bool, bool]:
    """Whether there is a discovery, and whether it comes with no warning."""
    with warnings.catch_warnings(action="always", record=True) as caught:
        has_any = bool(found.discoveries().any())
    return has_any, has_any and not caught


def normal_shares(kind: type, n: int, p: int, rng: np.random.Generator) -> Floats:
    old, new = np.split(rng.standard_normal((n + 500, p)) * np.r_[8, 6, 4, np.ones(p - 3)], [n])
    found = kind(3, n_jobs=1).fit(old).diagnose(new)
    return np.r_[below(found.p_value), discovers(found)[0]]


def normal_rows() -> Iterator[list[str]]:
    for n, p in (2000, 10), (100, 10), (200, 50), (60, 200), (100, 2000):
        kinds = [RobustPCA, ProjectionPursuitPCA, ScatterPCA][: 2 + (n > 2 * p)]
        found = (replicate(partial(normal_shares, kind, n, p), 100, 0).mean(0) for kind in kinds)
        yield [f"{n} x {p}", *map(percentages, found), ""][:4]


def normal_tables() -> list[tuple[str, Floats]]:
    cancer = datasets.load_breast_cancer()
    tables = [(name, rows[~is_anomaly]) for name, rows, is_anomaly in labelled()]
    return [*tables, ("breast cancer", cancer.data[cancer.target == 1])]


def discovery_rows() -> Iterator[list[str]]:
    """A third of the normal rows is fitted, and another is judged."""
    for name, rows in normal_tables():
        splits = []
        for seed in range(20):
            seen, new, _ = np.array_split(np.random.default_rng(seed).permutation(rows), 3)
            splits.append(discovers(RobustPCA("auto", standardize=True).fit(seen).diagnose(new)))
        yield [name, *map("{:.0%}".format, np.mean(splits, axis=0))]


def flagged_share(n: int, p: int, rng: np.random.Generator) -> float:
    rows = rng.standard_normal((n + 1000, 3)) @ rng.standard_normal((3, p))
    old, new = np.split(rows + rng.standard_normal(rows.shape), [n])
    return float(np.mean(OutlierDetector(contamination=0.05, n_jobs=1).fit(old).predict(new) < 0))


def contamination_rows() -> Iterator[list[str]]:
    for n, p in (20, 5), (40, 50), (99, 50), (100, 50), (500, 50), (3000, 50), (60, 500):
        shares = replicate(partial(flagged_share, n, p), 50, 0)
        yield [f"{n} x {p}", f"{shares.mean():.1%}", f"{shares.std():.1%}"]


def calibrated_rows(tables: list[Floats]) -> Iterator[list[str]]:
    """A third of the rows each is fitted, calibrates, and is judged."""
    results = []
    for rows in tables:
        splits = []
        for seed in range(max(2, 200 // len(tables))):
            seen, good, new = np.array_split(np.random.default_rng(seed).permutation(rows), 3)
            fits = RobustPCA("auto", standardize=True).fit(seen), OutlierDetector().fit(seen)
            before = alarm_rates(*fits, new)
            splits.append([before, alarm_rates(*(fit.calibrate(good) for fit in fits), new)])
        results.append(np.mean(splits, axis=0))
    for name, figures in zip(["before", "after"], np.swapaxes(results, 0, 1), strict=True):
        ends = zip(figures.mean(0), figures.max(0), strict=True)
        yield [name, *("{:.2%} ({:.1%})".format(*each) for each in ends)]


def alarm_rates(pca: RobustPCA, detector: OutlierDetector, new: Floats) -> list[float]:
    found = pca.diagnose(new)
    alarms = [found.is_outlier, detector.predict(new) < 0]
    return [float(each.mean()) for each in alarms + [found.p_value <= level for level in RATES]]


def finds_rank(n: int, p: int, k: int, uneven: bool, rng: np.random.Generator) -> list[bool]:
    """Factors from 3 to 1 times the weakest, which is twice what noise gives; 12% outliers."""
    spreads = np.linspace(3, 1, k) * 2 * (1 + np.sqrt(p / n))
    noise = rng.standard_normal((n, p)) * (rng.uniform(0.6, 1.2, p) if uneven else 1)
    X = (rng.standard_normal((n, k)) * spreads) @ rotation(rng, p)[:k] + noise
    X[: round(0.12 * n)] += 15 * spreads[0] * rotation(rng, p)[0]
    fits = [RobustPCA("auto", n_jobs=1).fit(X)]
    fits += [CommonPCA("auto", reweight=False, search="observations").fit(X, np.arange(n) % 2)]
    return [fit.n_components_ == k for fit in fits]


def rank_rows() -> Iterator[list[str]]:
    for n, p, k in (
        (100, 6, 2),
        (200, 10, 5),
        (200, 20, 3),
        (2000, 50, 8),
        (100, 100, 4),
        (60, 200, 3),
        (50, 1000, 5),
    ):
        found = [
            replicate(partial(finds_rank, n, p, k, uneven), 100, 0) for uneven in (False, True)
        ]
        yield [
            f"{n} x {p}",
            str(k),
            *(f"{share:.0%}" for share in np.mean(found, axis=1).T.ravel()),
        ]


def print_choices() -> None:
    tables = {name: (rows, True) for name, rows, _ in labelled()}
    for name in "wine", "breast_cancer", "diabetes":
        tables[name] = getattr(datasets, f"load_{name}")().data, True
    for name in "octane", "biscuit", "tablets", "glass_spectra":
        if (rows := outside_data(name)) is not None:
            tables[name] = rows, False
    fits = {name: RobustPCA("auto", standardize=s).fit(X) for name, (X, s) in tables.items()}
    print(*(f"{k} {v.n_components_} of {v.n_features_in_}" for k, v in fits.items()), sep=", ")


def process_rows() -> Iterator[list[str]]:
    """Faults begin at row 161. The faulty training rows are from the first 75 of each fault."""
    plant = np.load(DATA / "tennessee.npz")
    faults = [plant[f"fault{number}"][160:] for number in FAULTS]
    dirty = plant["train"].copy()
    dirty[:75] = [faults[i % 6][i] for i in range(75)]
    for name, rows in ("clean", plant["train"]), ("15% faulty", dirty):
        for pca in (
            RobustPCA(standardize=True),
            RobustPCA(standardize=True, subgroups="drop"),
            ScatterPCA(estimator=MCDCovariance()),
        ):
            detector = OutlierDetector(pca, contamination=0.01).fit(rows).calibrate(plant["normal"])
            rates = (f"{np.mean(detector.predict(fault) < 0):.3f}" for fault in faults)
            yield [name, f"`{pca}`", *rates]


def ranking_rows() -> Iterator[list[str]]:
    from pyod.models.mcd import MCD
    from pyod.models.pca import PCA

    scorers = {
        "`OutlierDetector()`": lambda X: -OutlierDetector().fit(X).score_samples(X),
        'with `RobustPCA("auto")`': lambda X: (
            -OutlierDetector(RobustPCA("auto")).fit(X).score_samples(X)
        ),
        "PyOD's `PCA`": lambda X: np.nan_to_num(PCA(random_state=0).fit(X).decision_scores_),
        "PyOD's `MCD`": lambda X: MCD(random_state=0).fit(X).decision_scores_,
        "`IsolationForest`": lambda X: -IsolationForest(random_state=0).fit(X).score_samples(X),
    }
    for name, score in scorers.items():
        areas = [roc_auc_score(y, score(standardised(X))) for _, X, y in labelled()]
        yield [name, f"{np.mean(areas):.3f}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = sys.argv[1:] or [
        "normal",
        "discoveries",
        "calibrated",
        "contamination",
        "auto",
        "process",
        "ranking",
    ]
    if not DATA.exists():
        parts = [part for part in parts if part in ("normal", "contamination", "auto")]
        print(f"The real tables are not in {DATA}; set ROBPP_SHARED to their folder.")
    if "normal" in parts:
        header = ["fitted rows", "RobustPCA", "pursuit", "MM"]
        print_table(
            "Percent of p-values up to 0.01, 0.05 and 0.5, and of fits with a discovery",
            header,
            normal_rows(),
        )
    if "discoveries" in parts:
        header = ["table", "a discovery", "with no warning"]
        print_table("Splits of the normal rows of real tables", header, discovery_rows())
    if "contamination" in parts:
        header = ["fitted rows", "flagged", "standard deviation"]
        print_table("New normal rows at a contamination of 5%", header, contamination_rows())
    if "calibrated" in parts:
        header = ["`calibrate`", "flagged", "detector", *(f"p up to {level}" for level in RATES)]
        labelled_rows = calibrated_rows([rows for _, rows in normal_tables()])
        print_table("New normal rows of real tables: mean (most)", header, labelled_rows)
        print_table("The same of R's tables", header, calibrated_rows(list(measured_tables_of_r())))
    if "auto" in parts:
        header = [
            "size",
            "rank",
            "RobustPCA",
            "with uneven noise",
            "CommonPCA",
            "with uneven noise",
        ]
        print_table("Samples in which the rank is found", header, rank_rows())
        print_choices()
    if "process" in parts:
        header = ["training rows", "fit", *(f"fault {number}" for number in FAULTS)]
        print_table("Tennessee Eastman, at 1% false alarms", header, process_rows())
    if "ranking" in parts:
        print_table("Standardised real tables", ["detector", "mean AUC"], ranking_rows())
