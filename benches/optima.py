"""How good our optima are beside R's: ``python benches/optima.py``."""

from collections.abc import Iterator

import numpy as np
from common import Floats, gaussian, outside_data, print_table, run_r

import robpp
from robpp.covariance import MCDCovariance, SCovariance
from robpp.datasets import load_banknotes, load_hbk


def data_sets(shapes: list[tuple[int, int, int]]) -> Iterator[tuple[str, list[Floats]]]:
    yield "hbk", [load_hbk().data]
    yield "counterfeit notes", [load_banknotes().data[100:]]
    if (pollution := outside_data("pollution")) is not None:
        yield "pollution", [pollution / robpp.qn(pollution)]
    for n, p, count in shapes:
        # Every other sample has 20% outliers.
        yield f"{n} x {p}", [gaussian(n, p, 0.2 * (seed % 2), seed) for seed in range(count)]


def spread(ratios: list[float]) -> str:
    return f"{min(ratios):.4f}, {np.mean(ratios):.4f}, {max(ratios):.4f}"


def refined_sets() -> Iterator[tuple[str, list[Floats]]]:
    yield from data_sets(
        [(30, 2, 20), (200, 2, 20), (100, 3, 20), (100, 4, 20), (500, 5, 10), (200, 20, 10)]
    )
    yield "100 x 50", [gaussian(100, 50, seed=seed) for seed in range(6)]
    yield "1000 x 20", [gaussian(1000, 20, seed=seed) for seed in range(3)]
    if (octane := outside_data("octane")) is not None:
        yield "octane", [octane]


def refined_rows() -> Iterator[list[object]]:
    for name, samples in refined_sets():
        row: list[object] = [name, len(samples)]
        for scale in "qn", "mad":
            # Our scale of their direction, so that the constants are the same.
            found = run_r(samples, f"PCAgrid(X, 1, method = '{scale}')$loadings[, 1]")
            pca = robpp.ProjectionPursuitPCA(1, scale=scale, search="refined")
            ratios = [
                pca.fit(X).explained_variance_[0] / getattr(robpp, scale)(X @ direction) ** 2
                for X, direction in zip(samples, found, strict=True)
            ]
            row.append(spread(ratios))
        yield row


def scatter_rows() -> Iterator[list[object]]:
    def size(rows: Floats) -> float:
        return np.exp(np.linalg.slogdet(np.cov(rows.T))[1] / rows.shape[1])

    shapes = [(50, 5, 20), (200, 5, 20), (100, 20, 10), (1000, 10, 10), (10_000, 20, 2)]
    for name, samples in data_sets(shapes):
        subsets = run_r(samples, "covMcd(X)$best")
        scales = run_r(samples, "det(getCov(CovMMest(X)))^(1 / (2 * ncol(X)))")
        mcd = [
            size(X[MCDCovariance().fit(X).raw_support_]) / size(X[subset.astype(int) - 1])
            for X, subset in zip(samples, subsets, strict=True)
        ]
        s = [
            SCovariance().fit(X).scale_ / scale[0] for X, scale in zip(samples, scales, strict=True)
        ]
        yield [name, len(samples), spread(mcd), spread(s)]


if __name__ == "__main__":
    title = "First eigenvalue of the refined search over PCAgrid's: least, mean, most"
    print_table(title, ["data", "samples", "Qn", "MAD"], refined_rows())
    header = [
        "data",
        "samples",
        "p-th root of the determinant over covMcd's",
        "S-scale over rrcov's",
    ]
    print_table("Scatter objectives: least, mean, most", header, scatter_rows())
