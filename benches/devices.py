"""Times the PCAs and scikit-learn's on a GPU: ``python benches/devices.py [rows] [device]``.

It needs PyTorch. The default is 1,000,000 x 768 on "cuda", in single precision with 2% of junk
rows and 64 components. Each fit keeps its quickest of three calls, and is compared with ours on
the host.
"""

import os
import sys
import time
from collections.abc import Iterator
from importlib import import_module
from typing import Any

# SciPy reads this as it is imported.
os.environ["SCIPY_ARRAY_API"] = "1"

import numpy as np
import sklearn
from common import print_table
from speed import duration
from sweep import FITS, JUNK, decaying, with_junk

COLUMNS, COMPONENTS = 768, 64


def timed(name: str, X: Any) -> tuple[float, Any]:
    times = []
    for _ in range(3):
        start = time.perf_counter()
        fit = FITS[name](COMPONENTS).fit(X)
        # Copying a result waits for the device.
        fit.components_.cpu()
        times.append(time.perf_counter() - start)
    return min(times), fit


def rows(n: int, device: str) -> Iterator[list[str]]:
    X = with_junk(decaying(n, COLUMNS, "float32"), JUNK)
    there = import_module("torch").asarray(X, device=device)
    sklearn.set_config(array_api_dispatch=True)
    plain = timed("plain", there)[0]
    for name in ("PCA", "RobustPCA"):
        (seconds, fit), host = timed(name, there), FITS[name](COMPONENTS).fit(X)
        others = (fit.support_.cpu().numpy() != host.support_).sum()
        error = np.abs(fit.components_.cpu().numpy() - host.components_).max()
        yield [
            name,
            duration(seconds),
            duration(plain),
            f"{seconds / plain:.2f}",
            str(others),
            f"{error:.0e}",
        ]


if __name__ == "__main__":
    count, place = [*sys.argv[1:], *["1000000", "cuda"][len(sys.argv) - 1 :]]
    header = ["fit", "time", "scikit-learn", "ratio", "rows judged otherwise", "loadings differ by"]
    print_table(f"{int(count):,} x {COLUMNS} on {place}", header, rows(int(count), place))
