"""How near the dense fits of PCA come to the machine's limits: ``python benches/peaks.py``.

The peak for products is that of two large matrices, by NumPy or by ``transform``, whichever is
faster. The bandwidth is that of NumPy's product of a matrix with a vector. A fit needs at least one
symmetric product of its shorter side, and one reading of the table. The share on one thread follows
from the times on one and on two by Amdahl's law, so it also counts waiting for memory.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np
from common import print_table
from speed import duration
from sweep import DENSE, decaying, quickest

import robpp


def operations_a_second(kind: str) -> float:
    pca = robpp.PCA().fit(decaying(2000, 768, kind))
    left, right = decaying(50_000, 768, kind), pca.components_.T
    times = quickest({"NumPy": lambda: left @ right, "ours": lambda: pca.transform(left)})
    return 2 * left.size * 768 / min(times.values())


def bytes_a_second() -> float:
    matrix, vector = np.ones((100_000, 1000)), np.ones(1000)
    return matrix.nbytes / quickest({"": lambda: matrix @ vector})[""]


def rows(peaks: dict[str, float], bandwidth: float) -> Iterator[list[str]]:
    for n, p, kind, count in DENSE:
        X = decaying(n, p, kind)
        times = quickest({str(j): partial(robpp.PCA(count, n_jobs=j).fit, X) for j in (1, 2)})
        one, two = times.values()
        shares = (
            n * p * min(n, p) / peaks[kind] / two,
            X.nbytes / bandwidth / two,
            max(0, 2 * two / one - 1),
        )
        name = f"{n:,} x {p:,}, {kind}, n_components={count}"
        yield [name, duration(two), *(f"{share:.0%}" for share in shares)]


if __name__ == "__main__":
    found, reading = (
        {kind: operations_a_second(kind) for kind in ("float32", "float64")},
        bytes_a_second(),
    )
    rates = ", ".join(f"{rate / 1e9:.0f} GFLOP/s in {kind}" for kind, rate in found.items())
    header = ["table", "time", "of the peak for products", "of the bandwidth", "on one thread"]
    print_table(f"{rates}, and {reading / 1e9:.0f} GB/s", header, rows(found, reading))
