"""Times the PCAs beside scikit-learn's on every shape: ``python benches/sweep.py [word ...]``.

A word picks the rows that have it in their names. Each row runs in a fresh process. The fits take
turns there, with a pause in which the other library's threads go to sleep, and each keeps its
quickest call. scikit-learn is timed on all cores and on one, which is sometimes faster. Memory is
the rise of the peak resident size in a first call, in a process of its own.
"""

import json
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import DATA, outside_data, print_table
from scipy import sparse
from sklearn import decomposition
from speed import documents, duration, resident
from threadpoolctl import threadpool_info, threadpool_limits

import robpp

JUNK = 0.02
TURNS = 2
SECONDS = 0.3
#: OpenBLAS's threads spin for about half of this after a call.
PAUSE = 0.2
#: The fits that count in the means take scikit-learn so many seconds or more.
LEAST = {"PCA": 0.02, "RobustPCA": 0.1}
FITS = {"plain": decomposition.PCA, "PCA": robpp.PCA, "RobustPCA": robpp.RobustPCA}


class Case(NamedTuple):
    name: str
    data: Callable[[], Any]
    count: int | float | None
    junk: float = 0.0


def decaying(n: int, p: int, kind: str) -> Any:
    """Normal rows about a centre, with the variances 1, 1/2, 1/3, ... along mixed axes."""
    rng = np.random.default_rng(1)
    rows = rng.standard_normal((n, p), np.float32) / np.sqrt(np.arange(1, p + 1, dtype=np.float32))
    # A few reflections cost far less than a rotation of many columns.
    mirrors = np.linalg.qr(rng.standard_normal((p, min(p // 2, 32)), np.float32))[0]
    rows -= 2 * (rows @ mirrors) @ mirrors.T
    return np.add(rows, rng.normal(0, 0.1, p).astype(np.float32), out=rows).astype(kind, copy=False)


def genotypes(n: int, p: int) -> Any:
    """Counts of an allele in five populations."""
    rng = np.random.default_rng(1)
    shares = np.clip(rng.uniform(0.05, 0.5, p) + rng.normal(0, 0.06, (5, p)), 0.01, 0.99)
    return rng.binomial(2, shares[rng.integers(5, size=n)]).astype(float)


def hashed(n: int, p: int, words: int) -> Any:
    """Documents whose words have been spread over ``p`` columns, as a hashing vectoriser does."""
    rows = documents(n, 20_000, words)
    columns = np.random.default_rng(1).integers(p, size=20_000)[rows.indices]
    return sparse.csr_array(sparse.coo_array((rows.data, (rows.tocoo().row, columns)), (n, p)))


def cells(is_sparse: bool) -> Any:
    """The logarithms of single cells' counts of genes."""
    if not (DATA / "pbmc.npz").exists():
        return None
    values = np.load(DATA / "pbmc.npz")["X"].astype(np.float32)
    return sparse.csr_array(values) if is_sparse else values


def with_junk(X: Any, share: float) -> Any:
    """Rows in a unit that is a hundred times too small."""
    factors = np.where(np.random.default_rng(2).random(X.shape[0]) < share, 100, 1).astype(X.dtype)
    if sparse.issparse(X):
        return sparse.csr_array(X.multiply(factors[:, None]))
    X *= factors[:, None]
    return X


#: The rows, columns, precision and components of the simulated dense tables.
DENSE = [
    (1_000_000, 50, "float32", 5),
    (1_000_000, 20, "float64", None),
    (300_000, 768, "float32", 64),
    (100_000, 384, "float32", 50),
    (100_000, 384, "float64", 0.9),
    (20_000, 784, "float32", 0.95),
    (20_000, 2000, "float32", 50),
    (10_000, 100, "float64", 10),
    (5000, 500, "float64", None),
    (5000, 768, "float32", 100),
    (2000, 2000, "float32", 0.9),
    (900, 900, "float64", 30),
    (900, 900, "float64", None),
    (200, 50_000, "float64", 10),
    (200, 50_000, "float32", None),
]


def cases() -> Iterator[Case]:
    tables: list[tuple[str, Callable[[], Any], Any]] = [
        *((f"{n:,} x {p:,}, {kind}", partial(decaying, n, p, kind), k) for n, p, kind, k in DENSE),
        ("genotypes, 957 x 14,389", partial(genotypes, 957, 14_389), 10),
        ("tablets, 460 x 650", partial(outside_data, "tablets"), 10),
        ("tablets, 460 x 650", partial(outside_data, "tablets"), None),
        ("glass spectra, 180 x 750", partial(outside_data, "glass_spectra"), 0.99),
        ("single cells, 2638 x 2000", partial(cells, False), 30),
        ("sparse, single cells", partial(cells, True), 30),
        ("sparse, 50,000 x 20,000", partial(documents, 50_000, 20_000, 42), 50),
        ("sparse, 3000 x 262,144", partial(hashed, 3000, 1 << 18, 26), 8),
        ("sparse, 2000 x 1,048,576", partial(hashed, 2000, 1 << 20, 34), 8),
    ]
    for name, data, count in tables:
        asked = "all" if count is None else f"{count:.0%}" if count < 1 else f"k = {count}"
        yield Case(f"{name}, {asked}", data, count)
        yield Case(f"{name}, {asked}, junk", data, count, JUNK)


def table_of(case: Case) -> Any:
    X = case.data()
    return with_junk(X, case.junk) if case.junk and X is not None else X


def quickest(calls: dict[str, Callable[[], Any]], turns: int = TURNS) -> dict[str, float]:
    times = dict.fromkeys(calls, np.inf)
    for _ in range(turns):
        for name, call in calls.items():
            time.sleep(PAUSE)
            end = time.perf_counter() + SECONDS
            while (start := time.perf_counter()) < end:
                call()
                times[name] = min(times[name], time.perf_counter() - start)
    return times


def variance_along(fit: Any, X: Any) -> float:
    """The variance of ``X`` along the components, which is larger for better ones."""
    return float(fit.transform(X).var(axis=0, dtype=float).sum())


def measure(case: Case, names: list[str]) -> dict[str, float]:
    """With one name, that fit's megabytes. Otherwise the seconds of each, and their accuracy."""
    if (X := table_of(case)) is None:
        return {}
    calls = {name: partial(FITS[name](case.count, random_state=0).fit, X) for name in names}
    if len(calls) == 1:
        # Both libraries set up their threads and buffers in a first call of any size.
        FITS[names[0]](2).fit(decaying(600, 300, "float64"))
        Path("/proc/self/clear_refs").write_text("5")
        before = resident("VmRSS")
        calls[names[0]]()
        return {names[0]: resident("VmHWM") - before}
    found = quickest(calls)
    with threadpool_limits(1):
        found["plain"] = min(found["plain"], quickest({"plain": calls["plain"]}, 1)["plain"])
    if isinstance(case.count, int) and not case.junk:
        ours = robpp.PCA(case.count, max_outlier_fraction=0).fit(X)
        found["variance"] = variance_along(ours, X) / variance_along(calls["plain"](), X)
    return found


def in_a_process(place: int, *names: str) -> dict[str, float]:
    command = [sys.executable, __file__, "--case", str(place), *names]
    return dict(json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout))


def rows(words: list[str]) -> Iterator[list[str]]:
    ratios: dict[str, list[float]] = {name: [] for name in LEAST}
    for place, case in enumerate(cases()):
        if not any(word in case.name for word in words or [""]):
            continue
        if not (found := in_a_process(place, *FITS)):
            continue
        memory = {} if case.junk else in_a_process(place, "PCA") | in_a_process(place, "plain")
        for name, least in LEAST.items():
            ratios[name] += [found[name] / found["plain"]] * (found["plain"] >= least)
        yield [
            case.name,
            duration(found["plain"]),
            *(f"{found[name] / found['plain']:.2f}" for name in LEAST),
            " / ".join(f"{size:.0f}" for size in memory.values()),
            f"{found['variance']:.5f}" if "variance" in found else "",
        ]
    for title, summary in (
        ("geometric mean", lambda all: np.exp(np.log(all).mean())),
        ("worst", max),
    ):
        yield [
            title,
            "",
            *(f"{summary(all):.2f}" if all else "" for all in ratios.values()),
            "",
            "",
        ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["--case"]:
        print(json.dumps(measure(list(cases())[int(sys.argv[2])], sys.argv[3:])))
    else:
        header = ["table", "scikit-learn", "PCA", "RobustPCA", "MB, PCA / plain", "variance"]
        # OPENBLAS_CORETYPE can hold it to kernels that are slower than the processor's best.
        kernels = threadpool_info()[0].get("architecture", "its own")
        print_table(
            f"Time over that of scikit-learn's PCA, with {kernels} kernels",
            header,
            rows(sys.argv[1:]),
        )
