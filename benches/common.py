"""What the benchmarks and studies share: data, R as a peer, and Markdown tables."""

import os
import subprocess
import tempfile
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from joblib import Parallel, delayed
from numpy.typing import NDArray

Floats = NDArray[np.float64]

#: Data that may not ship with the project are read from here.
DATA = Path(os.environ.get("ROBPP_SHARED", Path(__file__).parents[2] / "shared")) / "data"


def outside_data(name: str) -> Floats | None:
    if (packed := DATA / f"{name}.csv.gz").exists():
        return np.loadtxt(packed, delimiter=",")
    path = DATA / f"{name}.csv"
    return np.loadtxt(path, delimiter=",", skiprows=1) if path.exists() else None


def rotation(rng: np.random.Generator, p: int) -> Floats:
    q, r = np.linalg.qr(rng.standard_normal((p, p)))
    return q * np.sign(np.diag(r))


def gaussian(n: int, p: int, outliers: float = 0.0, seed: int = 1) -> Floats:
    """Rotated normal rows with variances p, ..., 1. Outliers are shifted along the last axis."""
    rng = np.random.default_rng(seed)
    rows = rng.standard_normal((n, p)) * np.sqrt(np.arange(p, 0, -1))
    rows[: round(outliers * n), -1] += 10 * np.sqrt(p)
    # A rotation of very many columns would not fit, and no method here depends on it.
    return rows @ rotation(rng, p) if p <= 2000 else rows


def run_r(samples: Sequence[Floats], body: str) -> list[Floats]:
    """Evaluates R code, which sees a sample as ``X`` and ends in numbers, for each sample."""
    n, p = samples[0].shape
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "samples"
        np.array([sample.T for sample in samples]).tofile(path)
        script = f"""
            suppressMessages({{library(pcaPP); library(robustbase); library(rrcov)}})
            set.seed(1); source <- file("{path}", "rb")
            for (i in 1:{len(samples)}) {{
                X <- matrix(readBin(source, "double", {n * p}), {n}, {p})
                cat(format(as.numeric(suppressWarnings({{ {body} }})), digits = 17), "\\n")
            }}"""
        (Path(folder) / "script.R").write_text(script)
        command = ["Rscript", str(Path(folder) / "script.R")]
        output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return [np.array(line.split(), dtype=float) for line in output.splitlines()]


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Prints each row as soon as it is there."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def angles(estimated: Floats, true: Floats) -> Floats:
    """Between corresponding rows, whatever their signs."""
    return np.arccos(np.minimum(1, np.abs((estimated * true).sum(axis=-1))))


def subspace_angle(estimated: Floats, true: Floats) -> float:
    """The largest principal angle between the spans of two sets of orthonormal rows."""
    return float(np.arccos(min(1, np.linalg.svd(estimated @ true.T, compute_uv=False)[-1])))


def classical(rows: Floats, k: int | None = None) -> tuple[Floats, Floats]:
    """The variances and components of classical PCA."""
    _, singular, components = np.linalg.svd(rows - rows.mean(axis=0), full_matrices=False)
    return singular[:k] ** 2 / (len(rows) - 1), components[:k]


def replicate(task: Callable[[np.random.Generator], Any], count: int, seed: int) -> Floats:
    """Stacks the task's results over independent generators, on all cores."""

    def quietly(rng: np.random.Generator) -> Any:
        # Most studies plant a group of outliers, and the fits say so.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* rows .* were left out as outliers")
            return task(rng)

    generators = np.random.default_rng(seed).spawn(count)
    return np.array(Parallel(n_jobs=-1, batch_size=25)(map(delayed(quietly), generators)))


def beside(ours: Iterable[float], theirs: Iterable[float], digits: int) -> list[str]:
    """Each of our figures, with the paper's in brackets."""
    return [f"{a:.{digits}f} ({b:.{digits}f})" for a, b in zip(ours, theirs, strict=True)]


def figures(text: str) -> Floats:
    """A paper's table, from lines of numbers."""
    return np.array([line.split() for line in text.strip().splitlines()], dtype=float)
