"""How accurate RobustPCA is, and how many clean rows it flags.

``python benches/accuracy.py [subspaces] [false-alarms] [--no-peers]``
"""

import sys
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from common import Floats, classical, print_table, rotation, run_r, subspace_angle

from robpp import CommonPCA, ProjectionPursuitPCA, RobustPCA, ScatterPCA

SAMPLES = 200
PEER_SAMPLES = 60
A = np.array([8.0, 4, 2, 1])
B = np.r_[5, 4, 3, 2, 1, np.linspace(0.15, 0.01, 15)]
C = np.r_[17, 13.5, 8, 3, 1, np.linspace(0.095, 0.001, 95)]
D = np.r_[17, 13.5, 8, 3, 1, np.linspace(0.02, 0.001, 495)]

Spoil = Callable[[Floats, np.random.Generator], Floats]


class Scenario(NamedTuple):
    name: str
    variances: Floats
    share: float = 0.0
    spoil: Spoil = lambda rows, rng: rows
    n: int = 100
    #: Turns standard normal rows into the clean law.
    law: Spoil = lambda rows, rng: rows

    @property
    def k(self) -> int:
        return 3 if self.variances is A else 5

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
        """All rows, the clean ones, and the true components."""
        p, bad = len(self.variances), round(self.share * self.n)
        rows = self.law(rng.standard_normal((self.n, p)), rng) * np.sqrt(self.variances)
        rows[:bad] = self.spoil(rows[:bad], rng)
        axes = rotation(rng, p)
        rows = rows @ axes
        return rng.permutation(rows), rows[bad:], axes[: self.k]


def shift(distance: float, *axes: int, variance: float = 1.0) -> Spoil:
    """Clusters at ``distance`` along each of the ``axes``, which count from 1."""

    def spoil(rows: Floats, rng: np.random.Generator) -> Floats:
        moved = rows * np.sqrt(variance)
        moved[np.arange(len(rows)), np.resize(axes, len(rows)) - 1] += distance
        return moved

    return spoil


def smeared(rows: Floats, rng: np.random.Generator) -> Floats:
    """Shifts along the sixth axis whose logarithms are uniform, which leaves no gap."""
    return rows + np.outer(2 * 15 ** rng.random(len(rows)), np.arange(rows.shape[1]) == 5)


def student(rows: Floats, rng: np.random.Generator) -> Floats:
    return rows / np.sqrt(rng.chisquare(3, (len(rows), 1)) / 3)


SCENARIOS = [
    Scenario("A, clean", A),
    Scenario("A, 10% at 10 e4", A, 0.1, shift(10, 4)),
    Scenario("B, clean", B),
    Scenario("B, 10% at 10 e6", B, 0.1, shift(10, 6)),
    Scenario("B, 10% tight at 10 e5", B, 0.1, shift(10, 5, variance=0.05)),
    Scenario("B, 20% at 10 e6", B, 0.2, shift(10, 6)),
    Scenario("B, 35% at 10 e6", B, 0.35, shift(10, 6)),
    Scenario("C, n = 50, 20% at 15 e6", C, 0.2, shift(15, 6), 50),
    Scenario("A, 40% at 10 e4", A, 0.4, shift(10, 4)),
    Scenario("B, 40% at 10 e6", B, 0.4, shift(10, 6)),
    Scenario("B, 45% at 10 e6", B, 0.45, shift(10, 6)),
    Scenario("A, 30% point mass at 10 e4", A, 0.3, shift(10, 4, variance=0)),
    Scenario("B, 20% point mass at 10 e6", B, 0.2, shift(10, 6, variance=0)),
    Scenario("B, 40% point mass at 10 e6", B, 0.4, shift(10, 6, variance=0)),
    Scenario("B, 30% in 3 clusters at 10", B, 0.3, shift(10, 6, 7, 8)),
    Scenario("B, 40% in 4 tight clusters at 6", B, 0.4, shift(6, 6, 7, 8, 9, variance=0.05)),
    Scenario("B, 20% radial, times 5", B, 0.2, lambda rows, rng: 5 * rows),
    Scenario("B, 40% spherical, sd 3", B, 0.4, lambda rows, rng: rng.normal(0, 3, rows.shape)),
    Scenario("B, 20% near, at 4 e6", B, 0.2, shift(4, 6)),
    Scenario("B, 10% near, at 3 e6", B, 0.1, shift(3, 6)),
    Scenario("B, 35% near, at 5 e6", B, 0.35, shift(5, 6)),
    Scenario("B, n = 1000, 30% near, at 3 e6", B, 0.3, shift(3, 6), 1000),
    Scenario("D, n = 50, clean", D, n=50),
    Scenario("D, n = 50, 20% at 15 e6", D, 0.2, shift(15, 6), 50),
    Scenario("D, n = 50, 40% at 15 e6", D, 0.4, shift(15, 6), 50),
    Scenario("D, n = 50, 30% point mass at 15 e6", D, 0.3, shift(15, 6, variance=0), 50),
    Scenario("B, 20% very near, at 2 e6", B, 0.2, shift(2, 6)),
    Scenario("A, 20% very near, at 4 e4", A, 0.2, shift(4, 4)),
    Scenario("B, 30% point mass at 3 e6", B, 0.3, shift(3, 6, variance=0)),
    Scenario("B, 20% smeared from 2 to 30 e6", B, 0.2, smeared),
    Scenario("B, 35% smeared from 2 to 30 e6", B, 0.35, smeared),
    Scenario("B, clean, t with 3 degrees", B, law=student),
    Scenario("B, clean, exponential", B, law=lambda rows, rng: rng.exponential(1, rows.shape)),
    Scenario("B, clean, log-normal", B, law=lambda rows, rng: np.exp(rows) / 2.16),
]


def subspace_rows(peers: bool) -> Iterator[list[str]]:
    for seed, scenario in enumerate(SCENARIOS):
        rng, k = np.random.default_rng(seed), scenario.k
        samples, clean, truth = zip(*(scenario.draw(rng) for _ in range(SAMPLES)), strict=True)
        fits = [RobustPCA(k).fit(X) for X in samples]
        estimates = [[classical(X, k)[1] for X in clean], [fit.components_ for fit in fits]]
        estimates.append(
            [RobustPCA(k, max_outlier_fraction=0.5).fit(X).components_ for X in samples]
        )
        estimates.append([classical(X, k)[1] for X in samples])
        if peers:
            some = samples[:PEER_SAMPLES]
            estimates.append([ProjectionPursuitPCA(k).fit(X).components_ for X in some])
            for alpha in 0.75, 0.5:
                # rrcov can stop on a point mass; that counts as the largest error.
                call = f"getLoadings(PcaHubert(X, {k}, alpha = {alpha}))[, 1:{k}]"
                found = run_r(some, f"tryCatch({call}, error = function(e) rep(0, {k} * ncol(X)))")
                estimates.append([loadings.reshape(k, -1) for loadings in found])
        best, *errors = (list(map(subspace_angle, found, truth)) for found in estimates)
        ratios = [f"{np.mean(error) / np.mean(best[: len(error)]):.2f}" for error in errors]
        used = np.mean([fit.n_support_ for fit in fits]) / len(clean[0])
        yield [scenario.name, *ratios, f"{used:.3f}"]


def false_alarm_rows() -> Iterator[list[str]]:
    spectra = {"A": A, "B": B, "C": C, "D": D, "flat, p = 500": np.ones(500)}
    cases = [("A", 30, 2), ("A", 100, 3), ("B", 40, 5), ("B", 100, 5), ("B", 100, None)]
    cases += [("B", 1000, 5), ("C", 50, 5), ("C", 50, None), ("D", 50, 5), ("D", 50, 15)]
    cases += [("flat, p = 500", 50, 5)]
    rng = np.random.default_rng(0)
    for name, n, k in cases:
        spreads = np.sqrt(spectra[name])
        makers = [RobustPCA(k), ProjectionPursuitPCA(k), ProjectionPursuitPCA(k, search="refined")]
        makers += [ScatterPCA(k)] * (n > 2 * len(spreads))
        rates = np.zeros(len(makers))
        for _ in range(20):
            old, new = np.split(rng.standard_normal((n + 500, len(spreads))) * spreads, [n])
            rates += [pca.fit(old).diagnose(new).is_outlier.mean() / 20 for pca in makers]
        yield [name, str(n), str(k or "all"), *(f"{rate:.1%}" for rate in rates), ""][:7]


def common_false_alarm_rows() -> Iterator[list[str]]:
    cases = [(20, 60, None), (20, 60, 30), (20, 60, 2), (20, 30, None), (5, 60, None)]
    cases += [(60, 10, None), (60, 10, 2)]
    rng = np.random.default_rng(0)
    for n, p, k in cases:
        rates, groups = [], np.arange(2 * n + 500) % 2
        for spreads in np.ones(p), np.r_[6, 3, np.ones(p - 2)], 1 / np.arange(1, p + 1):
            rate = 0.0
            for _ in range(10):
                old, new = np.split(rng.standard_normal((len(groups), p)) * spreads, [2 * n])
                model = CommonPCA(k).fit(old, groups[: 2 * n])
                rate += model.diagnose(new, groups[2 * n :]).is_outlier.mean() / 10
            rates.append(f"{rate:.1%}")
        yield [f"{n} x {p}", str(k or "all"), *rates]


if __name__ == "__main__":
    import warnings

    from robpp import ExactFitWarning, MajorityWarning

    # All components of wide data make the search through the observations implode, as it says.
    warnings.simplefilter("ignore", ExactFitWarning)
    warnings.simplefilter("ignore", MajorityWarning)
    parts = [word for word in sys.argv[1:] if word != "--no-peers"] or ["subspaces", "false-alarms"]
    if "subspaces" in parts:
        peers = "--no-peers" not in sys.argv
        others = ["RAPCA", "ROBPCA 0.75", "ROBPCA 0.5"] * peers
        header = ["scenario", "RobustPCA", "with 0.5", "PCA", *others, "rows used / clean rows"]
        print_table("Subspace error over that of the clean rows", header, subspace_rows(peers))
    if "false-alarms" in parts:
        header = ["variances", "n", "k", "RobustPCA", "RAPCA", "refined", "MM"]
        print_table("New clean rows that are flagged", header, false_alarm_rows())
        header = ["each of two groups", "k", "flat", "two strong axes", "spreads 1, 1/2, 1/3, ..."]
        print_table("The same for CommonPCA", header, common_false_alarm_rows())
