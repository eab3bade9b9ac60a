"""RobustPCA on data four times the workers' memory: ``python benches/out_of_core.py``.

The rows are written to a temporary folder first, so it needs 4 GiB of disk. Peak memory is read
from Linux's /proc.
"""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import dask
import dask.array as da
import numpy as np
from common import Floats, print_table, rotation, subspace_angle
from distributed import Client, LocalCluster
from speed import resident

from robpp import RobustPCA

WORKERS, WORKER_BYTES = 2, 512 * 2**20
COLUMNS, CHUNK_ROWS = 50, 50_000
CHUNKS = -(-4 * WORKERS * WORKER_BYTES // (8 * COLUMNS * CHUNK_ROWS))
AXES = rotation(np.random.default_rng(0), COLUMNS)


def write(path: Path) -> None:
    """All outliers lie in the first tenth of the chunks."""
    rng, spreads = np.random.default_rng(1), np.r_[9, 8, 7, 6, 5, np.ones(COLUMNS - 5)]
    with path.open("wb") as file:
        for chunk in range(CHUNKS):
            rows = rng.standard_normal((CHUNK_ROWS, COLUMNS)) * spreads
            rows[:, -1] += 40 * (chunk < CHUNKS // 10)
            (rows @ AXES).tofile(file)


def read(path: Path, chunk: int) -> Floats:
    with path.with_suffix(".log").open("a") as log:
        log.write("x")
    size = CHUNK_ROWS * COLUMNS
    return np.fromfile(path, count=size, offset=8 * size * chunk).reshape(-1, COLUMNS)


def peak() -> float:
    return resident("VmHWM")


def main(path: Path) -> None:
    write(path)
    parts = (dask.delayed(read)(path, chunk) for chunk in range(CHUNKS))
    X = da.concatenate([da.from_delayed(part, (CHUNK_ROWS, COLUMNS), float) for part in parts])
    options = {"memory_limit": WORKER_BYTES, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(n_workers=WORKERS, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        Path("/proc/self/clear_refs").write_text("5")
        before, start = resident("VmRSS"), time.perf_counter()
        pca = RobustPCA(5).fit(X)
        seconds, driver = time.perf_counter() - start, peak() - before
        workers = client.run(peak).values()

    # Pages of the file are the kernel's to drop; a copy would show as anonymous memory.
    before, most, start = resident("RssAnon"), 0.0, time.perf_counter()
    mapped = np.memmap(path, mode="r", dtype=float, shape=X.shape)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(RobustPCA(5).fit, mapped)
        while wait([running], 0.05).not_done:
            most = max(most, resident("RssAnon") - before)
    mapped_seconds = time.perf_counter() - start
    rows = [
        ["data", f"{X.shape[0]:,} x {COLUMNS}, {X.nbytes / 2**20:.0f} MB"],
        ["workers' memory limit", f"{WORKERS} x {WORKER_BYTES >> 20} MB"],
        ["passes over the data", f"{len(path.with_suffix('.log').read_text()) / CHUNKS:g}"],
        ["time of the fit", f"{seconds:.1f} s, {X.shape[0] / seconds:,.0f} rows a second"],
        ["workers' peak memory", ", ".join(f"{value:.0f} MB" for value in workers)],
        ["rise of the driver's peak memory", f"{driver:.0f} MB"],
        ["angle to the true subspace", f"{subspace_angle(pca.components_, AXES[:5]):.1e}"],
        ["as a memory map", f"{mapped_seconds:.1f} s, {most:.0f} MB beside the file's pages"],
        [
            "largest difference of a loading between the two",
            f"{np.abs(pca.components_ - running.result().components_).max():.0e}",
        ],
    ]
    print_table("Larger than memory", ["", ""], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(Path(folder) / "rows")
