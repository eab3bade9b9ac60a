"""How time and memory grow with ten times the rows, and with ten times the columns.

``python benches/growth.py`` fails if either grows over twice as fast as the method's work does;
that margin is for leaving the caches.
"""

import sys
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from common import print_table
from speed import best_turns, duration, factors, time_python

MARGIN = 2
#: Below this many MB the allocator's and the threads' own memory hide a fit's.
LEAST_MEMORY = 4


class Method(NamedTuple):
    code: str
    n: int
    p: int
    #: The powers of n and of p in its work.
    powers: tuple[int, int]


METHODS = [
    Method("RobustPCA(5).fit(X)", 20_000, 30, (1, 2)),
    Method("CellwisePCA(5).fit(X)", 20_000, 30, (1, 2)),
    Method("SparseRobustPCA(5).fit(X)", 20_000, 30, (1, 2)),
    # Every row is a candidate direction, up to 5000.
    Method("ProjectionPursuitPCA(5).fit(X)", 500, 20, (2, 1)),
    Method("ProjectionPursuitPCA(5, search='refined').fit(X)", 400, 10, (2, 1)),
    Method("CommonPCA(2).fit(X, np.arange(len(X)) % 2)", 1000, 8, (2, 2)),
    Method("ScatterPCA(5).fit(X)", 2000, 6, (1, 2)),
    Method("MCDCovariance().fit(X)", 2000, 6, (1, 2)),
    Method("StahelDonohoCovariance().fit(X)", 2000, 6, (1, 2)),
]


def rows(missed: list[str]) -> Iterator[list[str]]:
    for code, n, p, powers in METHODS:
        shapes, cells = [(n, p), (10 * n, p), (n, 10 * p)], []
        (seconds, memory), *larger = best_turns(
            [partial(time_python, code, factors(*shape), 2) for shape in shapes]
        )
        for shape, power, (longer, more) in zip(shapes[1:], powers, larger, strict=True):
            cells += [f"{longer / seconds:.1f} ({10**power})", f"{more:.0f}"]
            is_slow = longer > MARGIN * 10**power * seconds
            if is_slow or more > MARGIN * 10 * max(memory, LEAST_MEMORY):
                missed.append(f"{code} at {shape}")
        yield [
            f"`{code.partition('.fit')[0]}`, {n} x {p}",
            duration(seconds),
            f"{memory:.0f}",
            *cells,
        ]


if __name__ == "__main__":
    missed: list[str] = []
    header = ["fit", "time", "MB", "10 times the rows", "MB", "10 times the columns", "MB"]
    print_table("Growth of the time, with that of the work in brackets", header, rows(missed))
    if missed:
        sys.exit(f"growing too fast: {'; '.join(missed)}")
