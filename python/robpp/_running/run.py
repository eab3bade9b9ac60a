"""How a call into Rust runs: its threads, seed and progress bar."""

import sys
from collections.abc import Callable
from typing import NamedTuple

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
