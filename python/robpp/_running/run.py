"""How a call into Rust runs: threads, seed and progress bar."""

import os
import sys
from collections.abc import Callable
from typing import NamedTuple

import joblib
import numpy as np
from sklearn.utils import check_random_state

from robpp._running import parameters
from robpp._types import Seed


class Run(NamedTuple):
    threads: int | None = None
    seed: int = 0
    progress: Callable[[str, int, int], None] | None = None


#: Dask already runs a task on each core.
ONE_THREAD = Run(threads=1)


def _at_most_all_cores(count: int) -> int:
    # Counting them all reads a file, which a small fit would notice.
    if sys.platform == "linux" and count <= len(os.sched_getaffinity(0)):
        return count
    return min(count, os.cpu_count() or 1)


def _limit_from_environment() -> int | None:
    """joblib and Dask limit their workers' threads through these variables."""
    for name in "RAYON_NUM_THREADS", "OMP_NUM_THREADS", "LOKY_MAX_CPU_COUNT":
        # OpenMP takes a list, with the outermost level first.
        first = os.environ.get(name, "").partition(",")[0].strip()
        if first.isdecimal() and int(first) > 0:
            return _at_most_all_cores(int(first))
    return None


def thread_count(n_jobs: int | None) -> int | None:
    """Negative counts are as in joblib. ``None`` is all cores that the environment allows."""
    if n_jobs is None:
        return _limit_from_environment()
    if (count := parameters.integer("n_jobs", n_jobs)) == 0:
        raise ValueError("invalid n_jobs: got 0; give a number of threads, or None for all cores")
    return count if count > 0 else max(1, int(joblib.cpu_count()) + 1 + count)


def seed_of(random_state: Seed) -> int:
    if random_state is None or isinstance(random_state, np.random.RandomState):
        return int(check_random_state(random_state).randint(2**31))
    if isinstance(random_state, np.random.Generator):
        return int(random_state.integers(2**31))
    return parameters.integer("random_state", random_state, 0)


class ProgressBar:
    """One line that rewrites itself, which terminals and notebooks both understand."""

    WIDTH = 24

    def __init__(self, title: str) -> None:
        self.title = title
        self.line = ""

    def __call__(self, stage: str, done: int, total: int) -> None:
        filled = self.WIDTH * done // total if total else 0
        bar = f" [{'#' * filled:-<{self.WIDTH}}] {done}/{total}" if total else " ..."
        self.show(f"{self.title}: {stage or 'preparing'}{bar}")

    def show(self, line: str, end: str = "") -> None:
        if line != self.line:
            print(f"\r{line:<{len(self.line)}}", end=end, file=sys.stderr, flush=True)
            self.line = line

    def close(self, finished: bool) -> None:
        outcome = f"[{'#' * self.WIDTH}] done" if finished else "stopped"
        self.show(f"{self.title}: {outcome}", end="\n")
