"""Each call of docs/from-r.md beside R's, on hbk and the counterfeit notes.

FRB and multigroup are not in Debian; the tests hold numbers that they printed.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from common import Floats, angles, print_table, run_r
from scipy import linalg

import robpp
from robpp import ProjectionPursuitPCA, RobustPCA, ScatterPCA
from robpp.covariance import (
    MCDCovariance,
    MMCovariance,
    SCovariance,
    SpatialSignCovariance,
    StahelDonohoCovariance,
)

K = 2
TABLES = [robpp.datasets.load_hbk().data, robpp.datasets.load_banknotes().data[100:]]
Comparison = Callable[[Floats], str]


def values(call: str, ours: Callable[[Floats], Floats]) -> Comparison:
    def compare(X: Floats) -> str:
        return f"{np.abs(ours(X) / run_r([X], call)[0] - 1).max():.0e}"

    return compare


def ratios(found: Floats) -> str:
    low, high = (f"{ratio:.3f}" for ratio in (found.min(), found.max()))
    return low if low == high else f"{low} to {high}"


def pca(call: str, ours: Callable[[Floats], Any]) -> Comparison:
    """The largest angle between the components, and our variances over R's."""
    if call.startswith("PCA"):
        parts = f"c(m$sdev[1:{K}]^2, m$loadings[, 1:{K}])"
    else:
        parts = f"c(getEigenvalues(m)[1:{K}], getLoadings(m)[, 1:{K}])"

    def compare(X: Floats) -> str:
        variances, loadings = np.split(run_r([X], f"m <- {call}; {parts}")[0], [K])
        model = ours(X).fit(X)
        angle = np.degrees(angles(model.components_, loadings.reshape(K, -1)).max())
        return f"{angle:.2f} degrees; {ratios(model.explained_variance_ / variances)}"

    return compare


def scatter(call: str, ours: Any) -> Comparison:
    """Our variance over R's, in the directions where that is least and largest."""
    part = "m$cov" if call.startswith("covMcd") else "getCov(m)"

    def compare(X: Floats) -> str:
        theirs = run_r([X], f"m <- {call}; {part}")[0].reshape(X.shape[1], -1)
        return ratios(linalg.eigvalsh(ours.fit(X).covariance_, theirs))

    return compare


def subset_sizes(X: Floats) -> str:
    theirs = run_r([X], "covMcd(X, alpha = 0.75)$quan")[0][0]
    return f"{MCDCovariance(0.75).fit(X).raw_support_.sum()} rows, and {theirs:.0f} in R"


def rows() -> Iterator[list[str]]:
    pursuit = f'PCAproj(X, {K}, method = "qn", update = FALSE'
    calls: list[tuple[Callable[..., Comparison], str, Any, str]] = [
        (values, "apply(X, 2, Qn)", robpp.qn, ""),
        (values, "apply(X, 2, Sn)", robpp.sn, ""),
        (values, "apply(X, 2, mad)", robpp.mad, ""),
        (values, "l1median(X)", robpp.l1_median, ""),
        (pca, pursuit + ")", lambda X: ProjectionPursuitPCA(K), ""),
        (
            pca,
            f"PCAproj(X, {K}, update = FALSE)",
            lambda X: ProjectionPursuitPCA(K, scale="mad"),
            "",
        ),
        (pca, pursuit + ", scale = Qn)", lambda X: ProjectionPursuitPCA(K, standardize=True), ""),
        (
            pca,
            pursuit + ", scale = Qn)",
            lambda X: ProjectionPursuitPCA(K, standardize=True, center=robpp.l1_median(X)),
            ", about the unscaled L1-median",
        ),
        (
            pca,
            f'PCAgrid(X, {K}, method = "qn")',
            lambda X: ProjectionPursuitPCA(K, search="refined"),
            "",
        ),
        (pca, f"PcaHubert(X, {K})", lambda X: RobustPCA(K), ""),
        (scatter, "CovSest(X)", SCovariance(), ""),
        (scatter, "CovMMest(X)", MMCovariance(), ""),
        (scatter, "covMcd(X)", MCDCovariance(), ""),
        (scatter, "covMcd(X, alpha = 0.75)", MCDCovariance(0.75), ""),
        (scatter, "CovSde(X)", StahelDonohoCovariance(), ""),
        (pca, "PcaCov(X)", lambda X: ScatterPCA(K, estimator=MCDCovariance()), ""),
        (pca, "PcaLocantore(X)", lambda X: ScatterPCA(K, estimator=SpatialSignCovariance()), ""),
    ]
    for kind, call, ours, note in calls:
        yield [f"`{call}`{note}", *map(kind(call, ours), TABLES)]
    yield ["the subset at 0.75", *map(subset_sizes, TABLES)]


def print_hbk() -> None:
    X, clean = TABLES[0], np.cov(TABLES[0][14:].T)
    print("\nOn hbk, variance over the clean rows' in the best and worst direction:")
    pairs = {"CovSde": StahelDonohoCovariance(), "CovMcd": MCDCovariance()}
    for call, ours in (pairs | {"CovMMest": MMCovariance()}).items():
        theirs = run_r([X], f"getCov({call}(X))")[0].reshape(4, 4)
        both = (ratios(linalg.eigvalsh(m, clean)) for m in (ours.fit(X).covariance_, theirs))
        print(call, "ours {}, R's {}".format(*both))


if __name__ == "__main__":
    print_table("Beside R", ["R", "hbk", "counterfeit notes"], rows())
    print_hbk()
