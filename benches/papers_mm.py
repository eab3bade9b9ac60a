"""Salibian-Barrera, Van Aelst and Willems (2006)."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from common import Floats, angles, beside, classical, figures, print_table, replicate
from scipy import linalg, optimize

from robpp import ScatterPCA
from robpp.covariance import MCDCovariance, MMCovariance, SCovariance
from robpp.influence import mm_efficiency

SAMPLES = 1000
SIZES = (50, 100, 200)
VARIANCES, AXES = (
    part.T[::-1] for part in np.linalg.eigh(linalg.toeplitz([1, 0.8, 0.6, 0.4, 0.2]))
)
SHAPE = VARIANCES / np.exp(np.log(VARIANCES).mean())
EXPLAINED = (SHAPE.cumsum() / SHAPE.sum())[:4]
DIMENSIONS = (2, 3, 4, 5, 10, 15, 20)
TABLE_1 = """
    .970 .967 .966 .964 .960 .958 .957
    .950 .950 .950 .950 .950 .950 .950
    .878 .921 .937 .944 .952 .952 .952
    .580 .722 .800 .846 .933 .958 .970
    .377 .579 .702 .778 .915 .950 .965
    .515 .652 .743 .803 .920 .952 .966"""
#: Classical, MM, S, MCD and reweighted MCD: clean, then with outliers.
TABLES_2_AND_3 = """
    .115 .161 .345 .548 .456  1.086 1.477 1.525 1.447 1.531
    .119 .166 .353 .559 .466  .131 .184 .434 .643 .520
    .136 .191 .400 .613 .514  .140 .195 .435 .644 .529
    .275 .422 .732 .917 .826  .247 .366 .683 .885 .771
    .186 .271 .554 .791 .688  .166 .237 .498 .731 .618"""
#: For clean data and then 20% outliers, a line for each n: the coverages, then the lengths.
INTERVALS = {
    ("eigenvalues", "bca"): """
        96.2 95.4 91.9 89.5 86.5  6.584 2.021 .431 .242 .130
        94.7 96.0 92.1 89.9 91.3  4.360 1.324 .304 .170 .114
        95.6 96.1 95.9 92.4 93.5  2.996 .904 .215 .123 .089
        94.4 92.8 90.3 88.5 82.8  7.100 2.172 .458 .271 .135
        93.8 93.8 90.9 86.8 88.2  4.751 1.432 .320 .189 .120
        93.3 94.2 93.6 89.5 87.2  3.232 .987 .231 .139 .097""",
    ("eigenvalues", "asymptotic"): """
        91.5 93.3 94.5 97.5 94.9  7.286 2.152 .526 .302 .186
        92.4 96.0 94.3 97.9 96.8  4.533 1.355 .337 .196 .132
        94.3 95.7 95.8 96.8 97.1  3.048 .915 .224 .133 .093
        92.5 92.7 92.9 97.0 95.0  8.090 2.386 .601 .349 .211
        91.9 93.9 95.7 96.6 95.4  5.053 1.499 .371 .223 .147
        94.4 96.0 96.2 95.0 94.6  3.316 1.004 .247 .150 .104""",
    ("explained", "bca"): """
        94.7 96.8 95.0 90.6  .220 .085 .047 .020
        94.1 95.4 95.3 93.4  .155 .058 .032 .016
        96.0 95.4 95.3 94.8  .108 .039 .022 .011
        94.2 94.4 93.1 89.7  .237 .124 .079 .045
        94.2 94.7 91.2 90.3  .167 .065 .037 .017
        93.8 93.4 91.4 90.3  .119 .045 .026 .013""",
    ("explained", "asymptotic"): """
        90.5 90.2 83.9 73.9  .189 .067 .035 .016
        90.9 91.3 88.5 84.6  .134 .048 .026 .013
        91.8 90.8 90.1 90.0  .095 .034 .019 .009
        90.4 89.7 86.5 75.7  .206 .075 .040 .018
        89.5 89.3 87.8 85.2  .146 .053 .029 .014
        90.2 91.6 90.6 89.0  .104 .038 .021 .011""",
}
#: In the same order: the Monte Carlo mean angles, then the bootstrap's.
TABLES_6_AND_7 = """
    .121 .169 .369 .567 .462  .134 .193 .395 .566 .434
    .084 .115 .235 .382 .327  .087 .124 .270 .428 .341
    .057 .080 .166 .258 .221  .059 .083 .176 .292 .245
    .135 .188 .431 .651 .529  .149 .220 .443 .618 .471
    .090 .126 .282 .466 .394  .095 .136 .313 .480 .373
    .063 .088 .179 .310 .274  .065 .092 .204 .343 .282"""


def draw(n: int, radius: float, rng: np.random.Generator) -> Floats:
    """With a ``radius``, a fifth of the rows lie that far out in the plane of the last two axes."""
    scores = rng.standard_normal((n, 5)) * np.sqrt(VARIANCES)
    if radius:
        turn = rng.uniform(0, 2 * np.pi, n // 5)
        scores[: n // 5] = radius * np.c_[np.zeros((n // 5, 3)), np.cos(turn), np.sin(turn)]
    return scores @ AXES


def outlier_radius() -> float:
    """The paper does not state it. This one gives classical PCA its published first angle."""

    def miss(radius: float) -> float:
        rng = np.random.default_rng(0)
        firsts = [classical(draw(50, radius, rng))[1][0] for _ in range(2000)]
        return angles(np.array(firsts), AXES[0]).mean() - 1.086

    return optimize.brentq(miss, 3, 8, xtol=0.01)


def estimator_angles(radius: float, rng: np.random.Generator) -> Floats:
    X, mcd = draw(50, radius, rng), MCDCovariance(n_jobs=1)
    matrices = [
        np.cov(X.T),
        *(kind(n_jobs=1).fit(X).covariance_ for kind in (MMCovariance, SCovariance)),
    ]
    matrices += [mcd.fit(X).raw_covariance_, mcd.covariance_]
    return angles(np.linalg.eigh(matrices)[1].swapaxes(1, 2)[:, ::-1], AXES)


def one_bootstrap(n: int, radius: float, rng: np.random.Generator) -> Floats:
    """Coverage and length of each kind of interval, then the angles, in rows of 5."""
    warnings.filterwarnings("ignore", ".*not positive definite")
    X = draw(n, radius, rng)
    pca = ScatterPCA(n_jobs=1, random_state=int(rng.integers(2**31))).fit(X)
    result, rows = pca.bootstrap(X, 1000), []
    for what, method in INTERVALS:
        low, high = result.confidence_interval(what, method=method)
        truth = SHAPE if what == "eigenvalues" else np.r_[EXPLAINED, 1]
        rows += [100 * ((low <= truth) & (truth <= high)), high - low]
    # Formula (28) as printed, whose factor is smaller by (p - 1) / p.
    printed = np.abs((low + high) / 2 - truth) <= np.sqrt(4 / 5) * (high - low) / 2
    rows += [100 * printed, np.sqrt(4 / 5) * (high - low)]
    return np.array([*rows, angles(pca.components_, AXES), result.angles.mean(axis=0)])


def interval_rows(ours: Floats, theirs: Floats, cases: list[str]) -> Iterator[list[str]]:
    for case, (coverage, length), published in zip(cases, ours, theirs, strict=True):
        (covered, lengths), k = np.split(published, 2), len(published) // 2
        # Both coverages have Monte Carlo error.
        error = np.sqrt((coverage[:k] * (100 - coverage[:k]) + covered * (100 - covered)) / SAMPLES)
        cells = beside(coverage[:k], covered, 1), beside(length[:k], lengths, 3)
        yield [
            case,
            *map(", ".join, cells),
            f"{np.abs((coverage[:k] - covered) / error).max():.1f}",
        ]


def main() -> None:
    ours = np.hstack(
        [[mm_efficiency(p, efficiency=e, keep_s=False) for p in DIMENSIONS] for e in (0.95, None)]
    ).T
    names = [
        f"{kind}, {part}" for kind in ("MM", "S") for part in ("location", "shape", "variance")
    ]
    rows = (
        [name, *beside(a, b, 3)] for name, a, b in zip(names, ours, figures(TABLE_1), strict=True)
    )
    print_table("MM paper, Table 1: efficiency", ["", *(f"p = {p}" for p in DIMENSIONS)], rows)

    radius = outlier_radius()
    ours = np.hstack(
        [replicate(partial(estimator_angles, r), SAMPLES, 1).mean(0) for r in (0, radius)]
    )
    names = ["classical", "MM", "S", "MCD", "reweighted MCD"]
    cells = (beside(a, b, 3) for a, b in zip(ours, figures(TABLES_2_AND_3), strict=True))
    rows = (
        [name, ", ".join(c[:5]), ", ".join(c[5:])] for name, c in zip(names, cells, strict=True)
    )
    header = ["", "clean", f"20% outliers at {radius:.2f}"]
    print_table("MM paper, Tables 2 and 3: mean angles at n = 50", header, rows)

    runs = [(n, r) for r in (0, radius) for n in SIZES]
    cases = [f"{n}{', outliers' * (r > 0)}" for n, r in runs]
    means = np.array([replicate(partial(one_bootstrap, *run), SAMPLES, 2).mean(0) for run in runs])
    printed = (("explained", "asymptotic, (28) as printed"), INTERVALS["explained", "asymptotic"])
    for place, ((what, method), table) in enumerate([*INTERVALS.items(), printed]):
        title = f"MM paper, Tables {'4 and 5' if place < 2 else '8 and 9'}: {what}, {method}"
        rows = interval_rows(means[:, 2 * place : 2 * place + 2], figures(table), cases)
        print_table(title, ["n", "coverage in %", "length", "largest gap in standard errors"], rows)
    cells = (
        beside(a[-2:].ravel(), b, 3) for a, b in zip(means, figures(TABLES_6_AND_7), strict=True)
    )
    rows = (
        [case, ", ".join(c[:5]), ", ".join(c[5:])] for case, c in zip(cases, cells, strict=True)
    )
    print_table("MM paper, Tables 6 and 7: mean angles", ["n", "Monte Carlo", "bootstrap"], rows)
