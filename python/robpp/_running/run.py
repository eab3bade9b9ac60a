"""How a call into Rust runs: threads, seed and progress bar."""

import os
import sys
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from robpp._running import parameters
from robpp._types import Seed


class Run(NamedTuple):
    threads: int | None = None
    seed: int = 0
    progress: Callable[[str, int, int], None] | None = None


#: Dask already runs a task on each core.
ONE_THREAD = Run(threads=1)


def thread_count(n_jobs: int | None) -> int | None:
    """Negative counts are as in joblib; ``None`` and -1 mean all cores."""
    if n_jobs is None or (count := parameters.integer("n_jobs", n_jobs)) == -1:
        return None
    if count == 0:
        raise ValueError("invalid n_jobs: got 0; give a number of threads, or None for all cores")
    return count if count > 0 else max(1, (os.cpu_count() or 1) + 1 + count)


def seed_of(random_state: Seed) -> int:
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31))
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
