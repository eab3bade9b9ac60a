"""Sparse components beside sPCAgrid and scikit-learn: ``python benches/sparse_axes.py``."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from common import Floats, classical, outside_data, print_table, run_r, subspace_angle
from joblib import Parallel, delayed
from sklearn.decomposition import SparsePCA

from robpp import RobustPCA, SparseRobustPCA

ROWS, SAMPLES = 100, 20
#: The peers are fitted at every penalty. At 1000 columns that takes minutes: one sample then.
PEER_SAMPLES = 3
#: Columns, and those of each block.
SIZES = [(20, 4), (100, 10), (1000, 20)]
SPREADS = [2.5, 2, 1.5]
PENALTIES = "c(0, 0.5, 1, 2, 4, 8)"
ALPHAS = [1, 3, 6, 12]


def draw(p: int, size: int | None, share: float, seed: int) -> tuple[Floats, Floats, Any]:
    """Rows, their true axes and which are good. Without a ``size`` of blocks, factors are dense."""
    rng = np.random.default_rng(seed)
    loadings = rng.choice([-1, 1], (3, p)) * rng.uniform(0.7, 1.3, (3, p))
    loadings = loadings * (np.arange(p) // size == np.c_[:3]) if size else rng.normal(size=(3, p))
    X = rng.standard_normal((ROWS, 3)) * SPREADS @ loadings + rng.standard_normal((ROWS, p))
    good = np.arange(ROWS) >= share * ROWS
    X[~good] += 3 * rng.standard_normal(p)
    return X, np.linalg.qr(loadings.T)[0].T * loadings.any(axis=0), good


def marks(components: Floats, sample: tuple[Floats, Floats, Any]) -> list[float]:
    """The angle, that of dense PCA on the good rows, and the share of columns rightly used."""
    X, axes, good = sample
    span = np.linalg.qr(components.T)[0].T
    angles = [subspace_angle(found, axes) for found in (span, classical(X[good], 3)[1])]
    return [*angles, np.mean((np.abs(components) > 1e-10).any(axis=0) == axes.any(axis=0))]


def cell(found: Any) -> str:
    angle, dense, right = np.mean(found, axis=0)
    return f"{angle / dense:.2f}, {right:.1%}"


def at_best(fits: Any, samples: list[Any]) -> str:
    """Each sample at the penalty that lies nearest to the truth."""
    pairs = zip(fits, samples, strict=True)
    return cell([min(marks(fit, sample) for fit in own) for own, sample in pairs])


def grid(X: Floats) -> Floats:
    body = f"sapply({PENALTIES}, function(l) sPCAgrid(X, 3, 'mad', lambda = l)$loadings[, 1:3])"
    return run_r([X], body)[0].reshape(-1, 3, X.shape[1])


def lasso(X: Floats) -> list[Floats]:
    return [SparsePCA(3, alpha=a, method="cd", random_state=0).fit(X).components_ for a in ALPHAS]


def simulated() -> Iterator[list[str]]:
    cases = [(p, size, share) for p, size in SIZES for share in (0, 0.2, 0.4)]
    for p, size, share in [*cases, *((p, None, 0.2) for p, _ in SIZES)]:
        samples = list(map(partial(draw, p, size, share), range(SAMPLES)))
        ours = [marks(SparseRobustPCA(3).fit(s[0]).components_, s) for s in samples]
        few, peers = samples[: PEER_SAMPLES if p < 1000 else int(share == 0.2)], ["", ""]
        for place, peer in enumerate([grid, lasso] if size and few else []):
            peers[place] = at_best(Parallel(-1)(delayed(peer)(X) for X, *_ in few), few)
        yield [str(p), str(size or "dense"), f"{share:.0%}", cell(ours), *peers]


def glass(X: Floats) -> Iterator[list[str]]:
    dense = RobustPCA(4).fit(X).diagnose(X).is_outlier
    counts: list[Any] = [X.shape[1], "auto", 100, 50, 20]
    for count in counts:
        pca = SparseRobustPCA(4, n_nonzero=count).fit(X)
        flagged, share = pca.diagnose(X).is_outlier, pca.explained_variance_ratio_.sum()
        found = pca.used_features_.sum(), f"{share:.1%}", flagged.sum(), (flagged != dense).sum()
        yield [str(value) for value in (count, *found)]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if (spectra := outside_data("glass_spectra")) is not None:
        header = ["n_nonzero", "wavelengths", "variance", "outliers", "verdicts that differ"]
        print_table("Glass spectra, k = 4", header, glass(spectra))
    header = ["columns", "block", "outliers", "SparseRobustPCA", "sPCAgrid", "SparsePCA"]
    print_table("Angle over dense PCA's on the good rows, columns right", header, simulated())
