"""How often a separate group of rows gets into a fit, and how often one population shows a group.

``python benches/planted_groups.py [planted] [clusters] [single] [digits] [--no-peers]``

A share of a table's rows is moved by 1.5 or 4 times the clean rows' range along the direction that
parts them best, so an empty stretch always lies between. A move counts only if it adds more
variance than an average column has. A group is in a fit if over a tenth of its rows are.
"""

import itertools
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from common import DATA, Floats, classical, print_table, replicate, rotation, run_r
from real_tables import labelled, standardised
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score

from robpp import CellwisePCA, RobustPCA, SparseRobustPCA

SIZES = (60, 5), (200, 10), (200, 30), (600, 50), (2000, 20), (2000, 60), (2000, 120)
SHARES = 0.05, 0.15, 0.3, 0.42
DIRECTIONS = "first axis", "middle axis", "last axis", "random", "one column"
SHAPES = "shifted", "tight", "smeared", "three groups"
#: For each normal and each real table. The peers get the first few.
CASES, PEER_CASES = {"normal": 60, "real": 30}, 6
#: Which rows each peer takes for regular. Where it stops, it counts as having kept none.
PEERS = "PcaHubert(X, 2)@flag", "PcaHubert(X, 2, alpha = 0.5)@flag", "covMcd(X)$mcd.wt"


def clean_tables(kind: str, rng: np.random.Generator) -> Iterator[Floats]:
    if kind == "normal":
        for n, p in SIZES:
            yield rng.standard_normal((n, p)) * np.arange(1, p + 1) ** -0.75 @ rotation(rng, p)
    else:
        for table in labelled():
            yield standardised(rng.permutation(table.rows[~table.is_anomaly])[:800].astype(float))


def one_range(clean: Floats, direction: str, number: int, rng: np.random.Generator) -> Floats:
    """The move by the rows' whole range. ``number`` tells several groups apart."""
    variances, axes = classical(clean)
    rank = int(np.sum(variances > 1e-6 * variances[0]))
    spreads, axes = np.sqrt(variances[:rank]), axes[:rank]
    if direction == "random":
        way = rng.standard_normal(rank)
    elif direction == "one column":
        way = axes[:, rng.integers(clean.shape[1])] / spreads
    else:
        axis = {"first": number, "middle": rank // 2 - number, "last": -1 - number}
        way = np.eye(rank)[axis[direction.removesuffix(" axis")] % rank]
    way = way / np.linalg.norm(way)
    low, high = np.quantile(clean @ axes.T @ (way / spreads), [0.0025, 0.9975])
    return np.asarray((high - low) * (way * spreads) @ axes)


def planted(
    clean: Floats, count: int, rng: np.random.Generator
) -> Iterator[tuple[Floats, int, float]]:
    """Tables whose first rows are moved, how many those are, and by how many ranges."""
    grid = list(itertools.product(SHARES, DIRECTIONS, SHAPES, (1.5, 4)))
    for share, direction, shape, ranges in (grid[i] for i in rng.permutation(len(grid))[:count]):
        X, bad, groups = clean.copy(), round(share * len(clean)), 1 + 2 * (shape == "three groups")
        if shape == "tight":
            X[:bad] = 0.1 * X[:bad] + 0.9 * clean.mean(axis=0)
        moves = np.array([one_range(clean, direction, number, rng) for number in range(groups)])
        lengths = rng.uniform(1, 5, (bad, 1)) if shape == "smeared" else 1
        X[:bad] += ranges * lengths * moves[np.arange(bad) % groups]
        if np.linalg.eigvalsh(np.cov(X.T) - np.cov(X[bad:].T))[-1] > X[bad:].var(axis=0).mean():
            yield X, bad, ranges


def planted_rows(peers: bool) -> Iterator[list[str]]:
    for kind in ["normal", "real"][: 1 + (DATA / "tables").exists()]:
        rng, ours, far, theirs = np.random.default_rng(0), [], [], []
        for clean in list(clean_tables(kind, rng)):
            cases = list(planted(clean, CASES[kind], rng))
            for X, bad, ranges in cases:
                usual, strict = (RobustPCA(2, subgroups=way).fit(X) for way in ("auto", "drop"))
                kept = [usual.support_, usual.subgroup_labels_ == 0, strict.support_]
                ours.append([np.mean(np.asarray(rows)[:bad]) > 0.1 for rows in kept])
                far += ours[-1][:1] * (ranges == 4)
            if peers:
                calls = (f"tryCatch({call}, error = function(e) 0 * X[, 1])" for call in PEERS)
                found = run_r([X for X, *_ in cases[:PEER_CASES]], f"c({', '.join(calls)})")
                for flags, (_, bad, _) in zip(found, cases, strict=False):
                    theirs.append(flags.reshape(len(PEERS), -1)[:, :bad].mean(axis=1) > 0.1)
        shares = [np.mean(far), *np.mean(ours, axis=0), *(np.mean(theirs, axis=0) if peers else [])]
        yield [f"{kind} ({len(ours)} cases)", *(f"{share:.1%}" for share in shares)]


def cluster_rows() -> Iterator[list[str]]:
    """Each cluster is raised by 2.5 in 12 columns of its own, with a noise of 0.3."""

    def share(kind: type, count: int, size: int, rng: np.random.Generator) -> float:
        X = 0.3 * rng.standard_normal((count * size, max(108, 12 * count)))
        X[:, : 12 * count] += 2.5 * np.kron(np.eye(count), np.ones((size, 12)))
        return float(np.mean(~kind(2, n_jobs=1).fit(X).support_))

    for count, size in (3, 30), (6, 25), (8, 10), (20, 6):
        kinds = RobustPCA, SparseRobustPCA, CellwisePCA
        shares = (replicate(partial(share, kind, count, size), 30, 0) for kind in kinds)
        yield [
            f"{count} of {size} rows",
            *(f"{each.mean():.1%} ({each.max():.0%})" for each in shares),
        ]


def single_rows() -> Iterator[list[str]]:
    Draw = Callable[[np.random.Generator, tuple[int, int]], Floats]
    laws: dict[str, Draw] = {
        "normal": lambda rng, shape: rng.standard_normal(shape),
        "exponential": lambda rng, shape: rng.exponential(1, shape),
        "Student, 3 degrees": lambda rng, shape: rng.standard_t(3, shape),
    }

    def share(draw: Draw, n: int, p: int) -> str:
        def shows_a_group(rng: np.random.Generator) -> bool:
            X = draw(rng, (n, p)) / np.sqrt(np.arange(1, p + 1))
            with warnings.catch_warnings(action="ignore"):
                return bool(RobustPCA(1).fit(X).subgroups_)

        samples = 1000 if n * p < 10**5 else 200 if n < 5000 else 30
        return f"{replicate(shows_a_group, samples, n).mean():.1%}"

    for n, p in (30, 3), (100, 20), (40, 300), (100, 2000), (1000, 10), (5000, 500):
        yield [f"{n} x {p}", *(share(draw, n, p) for draw in laws.values())]


def digit_rows() -> Iterator[list[str]]:
    """160 images of one digit and 40 of another, and 10 copies with noise of this size."""
    images, digits = load_digits(return_X_y=True)
    pairs = list(itertools.permutations(range(10), 2))
    for noise in 0, 8, 20:
        rng, figures = np.random.default_rng(noise), []
        for most, few in pairs:
            X = np.r_[images[digits == most][:160], images[digits == few][:40]]
            junk = X[rng.choice(200, 10 * (noise > 0))]
            rows = np.r_[X, junk + rng.normal(0, noise, junk.shape)]
            fits = [PCA(2).fit(X), PCA(2).fit(rows)]
            fits += [RobustPCA(2, subgroups=way).fit(rows) for way in ("auto", "keep")]
            found = (KMeans(2, n_init=3, random_state=0).fit_predict(f.transform(X)) for f in fits)
            scores = [adjusted_rand_score(np.arange(200) >= 160, labels) for labels in found]
            figures.append([*scores, fits[-1].support_[200:].sum() / 10])
        *scores, kept = np.mean(figures, axis=0)
        yield [str(noise or "none"), *(f"{score:.2f}" for score in scores), f"{kept:.1%}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    peers = "--no-peers" not in sys.argv
    parts = [word for word in sys.argv[1:] if word != "--no-peers"] or [
        "planted",
        "clusters",
        "single",
        "digits",
    ]
    if "planted" in parts:
        header = [
            "tables",
            "far ones in the fit",
            "in the fit",
            "and not reported",
            'in the fit under "drop"',
        ]
        header += ["ROBPCA 0.75", "ROBPCA 0.5", "MCD"] * peers
        print_table("Planted groups", header, planted_rows(peers))
    if "clusters" in parts:
        header = ["clusters", "RobustPCA", "SparseRobustPCA", "CellwisePCA"]
        print_table("Rows of equal clusters that are left out: mean (most)", header, cluster_rows())
    if "single" in parts:
        header = ["rows", "normal", "exponential", "Student, 3 degrees"]
        print_table("Samples of one population that show a subgroup", header, single_rows())
    if "digits" in parts:
        header = ["junk", "PCA of the good rows", "PCA", '"auto"', '"keep"', "junk kept"]
        print_table("Adjusted Rand index of k-means on two scores", header, digit_rows())
