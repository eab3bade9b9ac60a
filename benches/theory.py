"""The asymptotic standard errors against simulation: ``python benches/theory.py``."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from common import Floats, print_table, replicate

from robpp import CommonPCA, ProjectionPursuitPCA, ScatterPCA
from robpp.covariance import SCovariance
from robpp.influence import CommonTheory, MMTheory, PursuitTheory, standard_errors

SAMPLES = 600
ROWS = 1200
VARIANCES = np.array([[9.0, 3, 1], [30, 4, 0.8]])
SIZES = [1, 2]
COMMON: dict[str, dict[str, Any]] = {
    "common, plug-in": {"method": "plugin", "reweight": False},
    "common, linear pursuit": {"criterion": "linear", "reweight": False},
    "common, log pursuit": {"reweight": False},
    "common, reweighted pursuit": {"reweight": True},
    "common, reweighted plug-in": {"method": "plugin", "reweight": True},
}


def cases() -> Iterator[tuple[str, Any, Any]]:
    for scale in "std", "m", "qn":
        estimator = ProjectionPursuitPCA(scale=scale, search="refined")
        yield f"pursuit, {scale}", estimator, PursuitTheory(VARIANCES[0], scale=scale)
    yield "S", ScatterPCA(estimator=SCovariance()), MMTheory(VARIANCES[0], estimator=SCovariance())
    yield "MM", ScatterPCA(), MMTheory(VARIANCES[0])
    for name, options in COMMON.items():
        yield name, CommonPCA(**options), CommonTheory(VARIANCES, sizes=SIZES, **options)


def one_fit(estimator: Any, n: int, rng: np.random.Generator) -> Floats:
    y = (3 * np.arange(n) >= n) * int(isinstance(estimator, CommonPCA))
    estimator.set_params(n_jobs=1).fit(rng.standard_normal((n, 3)) * np.sqrt(VARIANCES[y]), y)
    return np.r_[
        estimator.components_[np.triu_indices(3, 1)], estimator.explained_variance_.ravel()
    ]


def row(name: str, estimator: Any, theory: Any, n: int, count: int) -> list[str]:
    spread = replicate(partial(one_fit, estimator, n), count, 0).std(axis=0, ddof=1)
    errors = standard_errors(theory, n)
    ratios = spread / np.r_[errors.loadings[np.triu_indices(3, 1)], errors.eigenvalues.ravel()]
    cells = (", ".join(f"{r:.2f}" for r in part) for part in (ratios[3:], ratios[:3]))
    return [name, str(n), str(count), *cells]


def rows() -> Iterator[list[str]]:
    for name, estimator, theory in cases():
        if name.endswith("qn"):
            # Its search is slow, and its errors approach their limit slowly.
            yield row(name, estimator, theory, ROWS // 8, SAMPLES)
            yield row(name, estimator, theory, ROWS, SAMPLES // 4)
            yield row(
                name, estimator.set_params(max_candidates=100), theory, 20 * ROWS, SAMPLES // 4
            )
        else:
            yield row(name, estimator, theory, ROWS, SAMPLES)


if __name__ == "__main__":
    header = ["estimator", "rows", "samples", "eigenvalues", "loadings"]
    print_table("Simulated over asymptotic standard error", header, rows())
