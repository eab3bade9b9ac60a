"""Times R and robpp on the same data: ``python benches/speed.py [word in a row's name ...]``.

Each contestant runs alone in a fresh process, which gives the median of the calls that fit in half
a second, after a first call unless that alone takes longer. The contestants take three such turns,
and each keeps its best. Memory is the rise of the peak resident size during the first call, which
is read from Linux's /proc. It fails if a row is under its floor.
"""

import os
import pickle
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from common import DATA, Floats, gaussian, outside_data, print_table, run_r
from scipy import sparse
from sklearn.datasets import load_digits

SECONDS = 0.5
#: A shared machine is slow for seconds at a time, and one such spell must not decide a ratio.
TURNS = 3
#: A call of so many seconds outlasts those spells, and gets one turn.
LONG = 5


class Case(NamedTuple):
    name: str
    data: Callable[[], Floats | None]
    ours: str
    #: R code, or Python code after "python:".
    peer: str | None = None
    #: The floor: about 60% of the measured speed-up. Work of under 10 ms has none.
    target: float | None = None
    #: Runs before the timing, for a Python peer too.
    setup: str = ""
    #: What the peer is called, unless its code starts with that.
    peer_name: str = ""


def pursuit(n: int, p: int, k: int, scale: str, target: float | None, dirt: float = 0) -> Case:
    name = f"pursuit, {scale}, {n} x {p}, k = {k}" + f", {dirt:.0%} outliers" * (dirt > 0)
    peer = f"PCAproj(X, {k}, method = '{scale}', update = FALSE)"
    ours = f"ProjectionPursuitPCA({k}, scale='{scale}').fit(X)"
    return Case(name, lambda: gaussian(n, p, dirt), ours, peer, target)


def scatter(
    name: str, n: int, p: int, peer: str | None, target: float | None, note: str = ""
) -> Case:
    ours = f"{name}Covariance().fit(X)"
    return Case(f"{name}, {n} x {p}{note}", lambda: gaussian(n, p, 0.1), ours, peer, target)


def counterfeit_notes() -> Floats:
    from robpp.datasets import load_banknotes

    return load_banknotes().data[100:]


def factors(n: int, p: int) -> Floats:
    """Five strong factors and noise; a tenth of the rows are shifted."""
    rng = np.random.default_rng(1)
    rows = rng.standard_normal((n, 5)) * [1, 0.8, 0.6, 0.5, 0.4] @ rng.standard_normal((5, p))
    rows += rng.normal(0, 0.3, (n, p))
    rows[: n // 10] += rng.normal(0, 2, p)
    return rows


def two_groups(n: int, p: int) -> Floats:
    """Even and odd rows, which share two strong axes over flat noise."""
    rows = np.random.default_rng(1).standard_normal((n, p))
    rows[:, :2] *= np.resize([[6, 4], [4.2, 5.2]], (n, 2))
    return rows


def documents(n: int, p: int, words: int) -> Any:
    """Counts of words with Zipf's frequencies. A third of a row's are from one of 100 topics."""
    rng, shares = np.random.default_rng(1), 1 / np.arange(30, p + 30)
    common = rng.choice(p, (n, words), p=shares / shares.sum())
    topical = rng.integers(0, p, (100, 40))[
        rng.integers(0, 100, (n, 1)), rng.integers(0, 40, (n, words))
    ]
    columns = np.where(rng.random((n, words)) < 1 / 3, topical, common).ravel()
    return sparse.csr_array((np.ones(n * words), (np.arange(n * words) // words, columns)), (n, p))


def cellwise(n: int, p: int, target: float) -> Case:
    """Beside RobustPCA on the same rows before any cell was hidden or spoilt."""
    name, ours = f"CellwisePCA, factors, {n} x {p}", "CellwisePCA(5).fit(Y)"
    return Case(name, lambda: factors(n, p), ours, "python:" + ROBUST, target, SPOILT)


def sparse_factors(n: int, p: int) -> Floats:
    """Three factors, each on a tenth of the columns; a tenth of the rows are shifted."""
    rng = np.random.default_rng(1)
    rows = rng.standard_normal((n, 3)) * [2.5, 2, 1.5] @ (np.arange(p) // (p // 10) == np.c_[:3])
    rows += rng.standard_normal((n, p))
    rows[: n // 10] += rng.normal(0, 3, p)
    return rows


def near_ties(name: str, change: str, target: float) -> Case:
    """Beside the normal rows that it is made from."""
    fit = "ProjectionPursuitPCA(1).fit(%s)"
    rows = np.random.default_rng(1).standard_normal((8000, 10))
    name, peer = f"pursuit, k = 1, 8000 x 10, {name}", "python:" + fit % "X"
    return Case(name, lambda: rows, fit % "Y", peer, target, f"Y = {change}")


def with_response(n: int, p: int) -> Floats:
    """Factors, and last a response that follows them. Another tenth of its values are wrong."""
    rows, rng = factors(n, p), np.random.default_rng(2)
    values = rows[:, :20].mean(axis=1) + rng.normal(0, 0.05, n) + 3 * (np.arange(n) % 10 == 0)
    return np.c_[rows, values]


def pls(name: str, data: Callable[[], Floats], floor: float | None) -> Case:
    """Beside scikit-learn's 10-fold search over 1 to 15 components."""
    search = "GridSearchCV(PLSRegression(scale=False), {'n_components': range(1, 16)}, cv=10)"
    setup = (
        "from sklearn.cross_decomposition import PLSRegression\n"
        "from sklearn.model_selection import GridSearchCV\n"
        "X, y = X[:, :-1].copy(), X[:, -1]"
    )
    ours, peer = "RobustPLS().fit(X, y)", f"python:{search}.fit(X, y)"
    return Case(f"RobustPLS, {name}", data, ours, peer, floor, setup)


def simca(name: str, data: Callable[[], Floats], k: int, floor: float | None) -> Case:
    """The classes are in the last column."""
    ours = f"RobustSIMCA({k}).fit(X[:, :-1], X[:, -1])"
    peer = f"for (own in split(data.frame(X[, -ncol(X)]), X[, ncol(X)])) PcaHubert(own, {k})"
    return Case(f"RobustSIMCA, {name}, k = {k}", data, ours, peer, floor, "", "PcaHubert")


def stream(n: int, p: int, k: int, floor: float | None) -> Case:
    """Twenty batches of so many rows, after five others."""
    setup = f"""
import copy
from sklearn.decomposition import IncrementalPCA
def follow(pca, rows):
    for batch in np.split(rows, len(rows) // {n}):
        pca.partial_fit(batch)
    return pca
X = np.random.default_rng(0).permutation(X)
ours, plain = (follow(kind({k}), X[: 5 * {n}]) for kind in (RobustPCA, IncrementalPCA))
"""
    ours, peer = (f"follow(copy.copy({own}), X[5 * {n} :])" for own in ("ours", "plain"))
    name = f"partial_fit, 20 x {n} x {p}, k = {k}"
    return Case(
        name, lambda: factors(25 * n, p), ours, "python:" + peer, floor, setup, "IncrementalPCA"
    )


def real_cases() -> Iterator[Case]:
    spectra = {name: outside_data(name) for name in ("tablets", "glass_spectra")}
    tables = {path.stem: np.load(path)["X"] for path in sorted(DATA.glob("tables/*.npz"))}
    found = {name: X for name, X in (spectra | tables).items() if X is not None}
    for path in sorted(DATA.glob("calibration/*.npz")):
        X, y = (np.load(path)[part] for part in "Xy")
        # The soils are weighed again on their curve.
        floor = 3.5 if path.stem == "soil" else 6
        yield pls(f"{path.stem}, {len(X)} x {X.shape[1]}", np.c_[X, y].copy, floor)
    for name, X in found.items():
        if name in spectra or len(X) >= 400:
            label, floor = f"RobustPCA, {name}, {len(X)} x {X.shape[1]}", REAL_FLOORS.get(name)
            yield Case(label, X.copy, ROBUST, "PcaHubert(X, 5)", floor)
    for name, X in found.items():
        if name in spectra or len(X) >= 1000:
            case = pursuit(*X.shape, 5, "qn", {"tablets": 65, "glass_spectra": None}.get(name, 300))
            yield case._replace(name=f"pursuit, {name}, {len(X)} x {X.shape[1]}", data=X.copy)


REAL_FLOORS = {"tablets": 3.5, "glass_spectra": 3.6, "aloi": 7, "cardio": 10, "letter": 7.5}
REAL_FLOORS |= {"optdigits": 14, "pageblocks": 10, "satellite": 21, "shuttle": 9}
ROBUST = "RobustPCA(5).fit(X)"
SPOILT = """
draws = np.random.default_rng(2).random(X.shape)
Y = np.where(draws < 0.2, np.nan, np.where(draws > 0.92, 4 * X.std(axis=0), X))
"""
SPARSE, DENSE = "SparseRobustPCA().fit(X)", "python:RobustPCA('auto').fit(X)"
SPCAGRID = "sPCAgrid(X, 3, method = 'qn', lambda = 1)"
HALVES = "CommonPCA(2%s).fit(X, np.arange(len(X)) %% 2)"
SKLEARN = "python:MinCovDet(random_state=0).fit(X)"
POOLED = "python:ProjectionPursuitPCA(5).fit(X)"
GROUPS = "CommonPCA(5, scale='qn', search='observations'%s).fit(X, np.arange(2100) %% 3)"
CASES = [
    pursuit(1000, 20, 5, "qn", None),
    pursuit(2000, 50, 5, "qn", 300),
    pursuit(200, 20, 5, "qn", None),
    pursuit(180, 750, 10, "qn", None),
    pursuit(2000, 50, 5, "mad", 22),
    pursuit(1000, 20, 5, "qn", None, dirt=0.2),
    pursuit(39, 226, 5, "qn", None)._replace(
        name="pursuit, qn, octane, k = 5", data=lambda: outside_data("octane")
    ),
    Case("Qn of 10^6 values", lambda: gaussian(10**6, 1), "qn(X)", "Qn(X[, 1])", 24),
    Case(
        "L1-median, 10^5 x 50", lambda: gaussian(10**5, 50), "l1_median(X)", "l1median_VaZh(X)", 17
    ),
    Case(
        "refined, qn, 1000 x 20, k = 5",
        lambda: gaussian(1000, 20),
        "ProjectionPursuitPCA(5, search='refined').fit(X)",
        "PCAgrid(X, 5, method = 'qn')",
        185,
    ),
    Case(
        "RobustPCA, 2000 x 50, k = 5",
        lambda: gaussian(2000, 50, 0.1),
        "RobustPCA(5).fit(X)",
        "PcaHubert(X, 5)",
        16,
    ),
    Case("RobustPCA, 10^6 x 50", lambda: gaussian(10**6, 50, 0.1), "RobustPCA(5).fit(X)"),
    Case("RobustPCA, 200 x 50,000", lambda: gaussian(200, 50_000), "RobustPCA(5).fit(X)"),
    scatter("MM", 1000, 10, "CovMMest(X)", None),
    scatter("MM", 10_000, 10, "CovMMest(X)", 130),
    Case("ScatterPCA, 2000 x 500", lambda: gaussian(2000, 500, 0.1), "ScatterPCA(5).fit(X)"),
    scatter("MCD", 2000, 500, None, None),
    scatter("MCD", 1000, 10, "covMcd(X)", 6.5),
    scatter("MCD", 10_000, 20, "covMcd(X)", 5),
    scatter("MCD", 1000, 10, SKLEARN, None, ", against scikit-learn"),
    scatter("MCD", 10_000, 20, SKLEARN, None, ", against scikit-learn"),
    Case(
        "bootstrap: fit, 999 resamples and BCa, 100 x 6",
        counterfeit_notes,
        "result = ScatterPCA().fit(X).bootstrap(X)\n"
        "for what in 'eigenvalues', 'loadings', 'explained': result.confidence_interval(what)",
        "CovMMest(X)",
        1.2,
    ),
    Case(
        "CommonPCA pursuit, 3 x 700 x 50",
        lambda: gaussian(2100, 50),
        GROUPS % ", reweight=False",
        POOLED,
        0.3,
    ),
    Case("CommonPCA, also reweighted", lambda: gaussian(2100, 50), GROUPS % "", POOLED),
    Case(
        "CommonPCA, reweighted or not, 1200 x 120",
        lambda: two_groups(1200, 120),
        HALVES % "",
        "python:" + HALVES % ", reweight=False",
        0.45,
    ),
    Case(
        "RobustPCA, factors, 1500 x 166", lambda: factors(1500, 166), ROBUST, "PcaHubert(X, 5)", 15
    ),
    Case(
        "transform of PCA, 100000 x 384, k = 50",
        lambda: gaussian(100_000, 384).astype(np.float32),
        "ours.transform(X)",
        "python:plain.transform(X)",
        0.54,
        "import robpp; ours, plain = robpp.PCA(50).fit(X), PCA(50).fit(X)",
    ),
    pls("factors, 20000 x 1000", lambda: with_response(20_000, 1000), 20),
    simca("digits, 1797 x 64", lambda: np.column_stack(load_digits(return_X_y=True)), 10, 8),
    simca("4 x 500 x 200", lambda: np.c_[factors(2000, 200), np.arange(2000) % 4], 5, 3),
    *(stream(*row) for row in [(100, 20, 3, 1), (1000, 50, 5, 3), (500, 1000, 10, 12)]),
    cellwise(100, 200, 0.16),
    *(cellwise(n, 50, floor) for n, floor in [(2000, 0.16), (100_000, 0.095), (1_000_000, 0.07)]),
    Case("sparse, blocks, 100 x 100", lambda: sparse_factors(100, 100), SPARSE, SPCAGRID),
    Case("sparse, blocks, 200 x 20,000", lambda: sparse_factors(200, 20_000), SPARSE, DENSE, 0.35),
    Case("sparse, factors, 200 x 20,000", lambda: factors(200, 20_000), SPARSE, DENSE, 0.22),
    near_ties("one column times 100", "X * np.r_[100, np.ones(9)]", 0.17),
    near_ties("0/1 columns", "1.0 * (X > 0)", 0.48),
    near_ties("ratings", "X.round().clip(-2, 2)", 0.48),
    Case(
        "diagnose of one row, p = 20",
        lambda: gaussian(500, 20),
        "pca.diagnose(X[:1])",
        setup=f"pca = {ROBUST}",
    ),
]


def resident(field: str) -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(float(line.split()[1]) for line in lines if line.startswith(field)) / 1024


def serve() -> None:
    """The child process: reads code and data, prints seconds and megabytes."""
    setup, code, X = pickle.load(sys.stdin.buffer)
    names = {"X": X, "np": np}
    exec("from robpp import *; from robpp.covariance import *", names)
    exec("from sklearn.covariance import MinCovDet", names)
    exec("from sklearn.decomposition import PCA", names)
    warnings.simplefilter("ignore", UserWarning)
    exec(setup, names)
    compiled = compile(code, "case", "exec")

    def call() -> float:
        start = time.perf_counter()
        exec(compiled, names)
        return time.perf_counter() - start

    Path("/proc/self/clear_refs").write_text("5")
    before, first = resident("VmRSS"), call()
    memory, times = resident("VmHWM") - before, [first] * (first > SECONDS)
    while sum(times) < SECONDS:
        times.append(call())
    print(np.median(times), memory)


def time_python(code: str, X: Floats, threads: int, setup: str = "") -> Floats:
    environment = os.environ | {"RAYON_NUM_THREADS": str(threads)}
    command, given = [sys.executable, __file__, "--serve"], pickle.dumps((setup, code, X))
    done = subprocess.run(command, input=given, stdout=subprocess.PIPE, check=True, env=environment)
    return np.array(done.stdout.split(), dtype=float)


def time_r(code: str, X: Floats) -> Floats:
    body = f"""
        resident <- function(field) as.numeric(gsub("[^0-9]", "",
            grep(field, readLines("/proc/self/status"), value = TRUE))) / 1024
        call <- function() {{
            start <- Sys.time(); {code}; as.numeric(Sys.time() - start, units = "secs")
        }}
        gc(); cat("5", file = "/proc/self/clear_refs")
        before <- resident("VmRSS"); first <- call(); memory <- resident("VmHWM") - before
        times <- if (first > {SECONDS}) first else c()
        while (sum(times) < {SECONDS}) times <- c(times, call())
        c(median(times), memory)"""
    return run_r([X], body)[0]


def best_turns(timers: list[Callable[[], Floats]]) -> list[Floats]:
    """Each timer's seconds and megabytes in its quickest turn."""
    best = [timer() for timer in timers]
    for _ in range(TURNS - 1):
        for place, timer in enumerate(timers):
            if best[place][0] < LONG:
                best[place] = min(best[place], timer(), key=lambda turn: turn[0])
    return best


def duration(seconds: float) -> str:
    return f"{seconds:.3g} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def factor(ratio: float) -> str:
    return f"{ratio:.0f}x" if ratio >= 100 else f"{ratio:.3g}x"


def rows(cases: list[Case], missed: list[str]) -> Iterator[list[str]]:
    for case in cases:
        if (X := case.data()) is None:
            continue
        timers: list[Callable[[], Floats]]
        timers = [partial(time_python, case.ours, X, threads, case.setup) for threads in (1, 2)]
        if code := (case.peer or "").removeprefix("python:"):
            in_python = partial(time_python, code, X, 2, case.setup)
            timers.append(partial(time_r, code, X) if code == case.peer else in_python)
        one, two, *theirs = best_turns(timers)
        peer = ratio = peer_memory = ""
        target, is_met = "", True
        if case.peer:
            seconds, memory = theirs[0]
            peer = f"`{case.peer_name or code.partition('(')[0]}` {duration(seconds)}"
            ratio, peer_memory = factor(seconds / two[0]), f"{memory:.0f}"
            if case.target:
                target, is_met = factor(case.target), seconds / two[0] >= case.target
        if not is_met:
            missed.append(case.name)
        timings = [duration(one[0]), duration(two[0])]
        floor = target + " **missed**" * (not is_met)
        yield [case.name, peer, *timings, ratio, floor, f"{two[1]:.0f}", peer_memory]


def main(words: list[str]) -> None:
    (has_openblas,) = run_r([np.zeros((1, 1))], "grepl('openblas', extSoftVersion()['BLAS'])")
    if not has_openblas.all():
        print("R does not use OpenBLAS here, so these speed-ups are too high.")
    cases, missed = [*CASES, *real_cases()], list[str]()
    chosen = [case for case in cases if any(word in case.name for word in words or [""])]
    header = ["work", "peer", "1 thread", "2 threads", "speed-up", "floor", "MB", "peer's MB"]
    print_table("Speed", header, rows(chosen, missed))
    if missed:
        sys.exit(f"under their floors: {'; '.join(missed)}")


if __name__ == "__main__":
    if sys.argv[1:] == ["--serve"]:
        serve()
    else:
        main(sys.argv[1:])
