"""Croux and Ruiz-Gazen (2005), and Hubert, Rousseeuw and Verboven (2002)."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from common import Floats, angles, beside, classical, figures, outside_data, print_table, replicate

from robpp import ProjectionPursuitPCA, qn
from robpp.datasets import load_hbk
from robpp.influence import pursuit_efficiency

PRECISION = {(50, 5): 0.964, (50, 10): 0.920, (50, 20): 0.817}
PRECISION |= {(200, 5): 0.985, (200, 10): 0.940, (200, 20): 0.851}
SMALL = np.array([4.0, 3, 2, 1])
LARGE = np.r_[5, 4, 3, 2, 1, np.linspace(0.15, 0.01, 15)]
#: Variances, then the outliers' share, their shifted axis and their variance factor.
SIMULATIONS = {
    "sim1": (SMALL, 0.0, None, 1),
    "sim2": (SMALL, 0.1, None, 9),
    "sim3": (SMALL, 0.1, 3, 1),
    "sim4": (LARGE, 0.0, None, 1),
    "sim5": (LARGE, 0.1, 5, 1),
    "sim6": (LARGE, 0.1, 4, 0.05),
}
#: Mean angles, mean eigenvalues and their mean squared errors: PCA's line, then RAPCA's.
PUBLISHED = {
    "sim1": """.31 .41 .31 .16  4.16 2.98 1.95 .95  .31 .12 .08 .02
               .42 .53 .41 .26  4.23 3.18 2.11 1.04  .39 .18 .13 .03""",
    "sim2": """.44 .65 .48 .23  8.00 5.22 3.22 1.61  18.69 5.70 1.82 .50
               .43 .52 .47 .25  5.43 3.94 2.67 1.35  2.61 1.20 .62 .19""",
    "sim3": """1.50 1.33 1.41 1.53  10.30 4.06 2.90 1.93  40.13 1.36 .92 .94
               .66 .81 1.05 1.02  5.01 4.06 3.25 2.37  1.38 1.36 1.73 2.00""",
    "sim4": """.38 .50 .46 .33 .22  5.29 3.93 2.93 1.91 .93  .48 .20 .12 .09 .02
               .54 .76 .68 .60 .57  5.12 3.83 2.87 1.92 .96  .53 .25 .15 .12 .03""",
    "sim5": """1.45 1.30 1.35 1.39 1.49  9.54 5.23 3.79 2.81 1.93  20.76 1.91 .82 .79 .93
               .57 .74 .85 .94 1.15  5.30 4.07 3.25 2.51 1.78  .55 .21 .24 .41 .74""",
    "sim6": """1.53 1.32 1.28 1.38 1.55  10.04 4.82 3.50 2.56 1.72  25.47 1.07 .45 .42 .58
               .72 .98 1.09 1.23 1.23  5.55 4.65 3.81 3.12 2.24  .70 .64 .81 1.43 1.71""",
}


def precision(n: int, p: int, rng: np.random.Generator) -> list[float]:
    X = rng.standard_normal((n, p)) * np.sqrt(np.arange(1, p + 1))
    searches = ("observations", "refined")
    fits = (ProjectionPursuitPCA(1, scale="std", search=search).fit(X) for search in searches)
    return [fit.explained_variance_[0] / classical(X)[0][0] for fit in fits]


def precision_rows() -> Iterator[list[str]]:
    for (n, p), theirs in PRECISION.items():
        plain, refined = replicate(partial(precision, n, p), 200, n + p).mean(axis=0)
        yield [f"{n} x {p}", *beside([plain], [theirs], 3), f"{refined:.3f}"]


def simulate(name: str, rng: np.random.Generator) -> Floats:
    variances, share, axis, factor = SIMULATIONS[name]
    p, k, bad = len(variances), min(5, len(variances)), round(100 * share)
    X = rng.standard_normal((100, p)) * np.sqrt(variances)
    X[:bad] = X[:bad] * np.sqrt(factor) + (0 if axis is None else 10 * np.eye(p)[axis])
    pca = ProjectionPursuitPCA(k).fit(X)
    fits = classical(X, k), (pca.explained_variance_, pca.components_)
    return np.array([[angles(v, np.eye(p)[:k]), s, (s - variances[:k]) ** 2] for s, v in fits])


def simulation_rows() -> Iterator[list[str]]:
    for seed, name in enumerate(SIMULATIONS):
        ours = replicate(partial(simulate, name), 1000, seed).mean(axis=0)
        theirs = figures(PUBLISHED[name]).reshape(ours.shape)
        for method, mine, published in zip(("PCA", "RAPCA"), ours, theirs, strict=True):
            cells = (", ".join(beside(a, b, 2)) for a, b in zip(mine, published, strict=True))
            yield [name, method, *cells]


def hbk_rows() -> Iterator[list[str]]:
    X = load_hbk().data
    for name, rows, pca, rapca in [
        ("all", X, [223.12, 5.54, 1.69, 0.91], [3.47, 2.63, 2.47, 0.67]),
        ("15 to 75", X[14:], [1.33, 1.09, 0.96, 0.30], [1.60, 1.33, 1.24, 0.37]),
    ]:
        robust = ProjectionPursuitPCA().fit(rows).explained_variance_
        yield [
            name,
            ", ".join(beside(classical(rows)[0], pca, 2)),
            ", ".join(beside(robust, rapca, 2)),
        ]


def largest(values: Floats, count: int) -> str:
    return ", ".join(f"{row + 1} ({values[row]:.1f})" for row in np.argsort(-values)[:count])


def example_rows() -> Iterator[list[str]]:
    if (X := outside_data("pollution")) is not None:
        for name, scales in ("standard deviation", X.std(axis=0)), ("Qn", qn(X)):
            pca, name = ProjectionPursuitPCA().fit(X / scales), f"pollution over its {name}"
            z = pca.transform(X / scales) / np.sqrt(pca.explained_variance_)
            # The paper's first axis points to the south-east of the USA, where row 37 lies.
            yield [f"{name}, first score", largest(z[:, 0] * np.sign(z[36, 0]), 4), "6, 11, 31, 37"]
            yield [f"{name}, first two", largest(np.hypot(*z.T[:2]), 3), "no extreme row"]
            yield [f"{name}, all", largest(np.linalg.norm(z, axis=1), 3), "29, 48, 18"]
    if (X := outside_data("biscuit")) is not None:
        X = np.diff(X[:, 50:651])
        found = ProjectionPursuitPCA(6).fit(X).diagnose(X)
        past = (found.score_distance > found.score_distance_cutoff).sum()
        yield [
            "biscuit, past the cut-off",
            largest(found.score_distance, past),
            "23; 24; 7, 19, 20",
        ]


def main() -> None:
    published = {"std": (100, 100), "mad": (36, 0), "qn": (82, 67)}
    rows = [[s, *beside(100 * np.array(pursuit_efficiency(s)), t, 1)] for s, t in published.items()]
    for scale in "m", "biweight":
        value, vector = pursuit_efficiency(scale)
        rows.append([scale, f"{100 * value:.1f} (at most 100)", f"{100 * vector:.1f} (at most 33)"])
    print_table(
        "Croux and Ruiz-Gazen, Table 1: efficiency in %",
        ["scale", "eigenvalue", "eigenvector"],
        rows,
    )
    title = "Croux and Ruiz-Gazen, Table 2: share of the largest variance that is found"
    print_table(title, ["n x p", "observations", "refined"], precision_rows())
    print_table("Hubert et al., Table 2: eigenvalues of hbk", ["rows", "PCA", "RAPCA"], hbk_rows())
    header = ["", "", "mean angles", "mean eigenvalues", "mean squared errors"]
    print_table("Hubert et al., Tables 3 and 4", header, simulation_rows())
    header = ["data", "our rows (standardised distance)", "the paper's rows"]
    print_table("The two papers' examples", header, example_rows())
