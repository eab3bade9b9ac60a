"""The scatter estimators on small samples: the MCD's factor and limits, and bootstrap coverage.

Arguments choose among "factor", "flags", "coverage" and "outliers".
"""

import sys
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from common import Floats, print_table, replicate, run_r
from scipy import optimize, stats

from robpp import ScatterPCA
from robpp.covariance import MCDCovariance

METHODS = ["bca", "percentile", "basic", "asymptotic"]


def log_size(rows: Floats) -> float:
    return float(np.linalg.slogdet(np.atleast_2d(np.cov(rows.T)))[1] / rows.shape[1])


def raw_shrinkage(n: int, p: int, fraction: float, rng: np.random.Generator) -> list[float]:
    """The share of rows trimmed, and the log shrinkage before and after the small-sample factor."""
    X = rng.standard_normal((n, p))
    mcd = MCDCovariance(fraction, reweight=False, n_jobs=1).fit(X)
    share = mcd.raw_support_.mean()
    consistency = share / stats.chi2.cdf(stats.chi2.ppf(share, p), p + 2)
    subset = log_size(X[mcd.raw_support_]) + np.log(consistency * (1 - 1 / (share * n)))
    return [1 - share, log_size(X) - subset, log_size(X) - 2 * np.log(mcd.scale_)]


def print_factor() -> None:
    """Fits the law of src/scatter/mcd.rs anew, and shows what the one in force leaves."""
    cells = []
    for p in 1, 2, 3, 5, 8, 12, 20, 32:
        for rows_a_column in 2, 3, 5, 10, 25:
            n = rows_a_column * p + 4
            count = max(4, 160 // p // (1 + rows_a_column // 5))
            for fraction in 0.5, 0.75, 0.9:
                found = replicate(partial(raw_shrinkage, n, p, fraction), count, len(cells))
                cells.append([n, p, *found.mean(axis=0), found[:, 1].std() / np.sqrt(count)])
    n, p, trimmed, before, after, error = np.transpose(cells)

    def misfit(c: Floats) -> Floats:
        return (c[0] * trimmed ** c[1] * p ** c[2] / n ** c[3] - before) / np.hypot(error, 0.005)

    a, b, c, d = optimize.least_squares(misfit, [5, 1, 0.5, 1]).x
    print(f"\nlog shrinkage = {a:.3g} trimmed^{b:.3g} p^{c:.3g} / n^{d:.3g}")
    print(f"its root mean square: {np.sqrt(np.mean(before**2)):.3f} without the factor,", end=" ")
    print(f"{np.sqrt(np.mean(after**2)):.3f} with it")


def flag_rows() -> Iterator[list[str]]:
    rng = np.random.default_rng(0)
    for n, p in (20, 2), (30, 5), (30, 10), (50, 10), (100, 5), (200, 20), (1000, 10):
        bound, bad, cells = stats.chi2.ppf(0.975, p), n // 5, []
        for reach, counted in (0, slice(None)), (1.5, slice(bad)), (2, slice(bad)):
            samples = rng.standard_normal((50 if n < 200 else 20, n, p))
            samples[:, :bad, 0] += reach * np.sqrt(bound)
            ours = [MCDCovariance().fit(X).dist_ for X in samples]
            theirs = run_r(list(samples), "m <- covMcd(X); mahalanobis(X, m$center, m$cov)")
            shares = [(np.array(found)[:, counted] > bound).mean() for found in (ours, theirs)]
            cells.append("{:.0%} ({:.0%})".format(*shares))
        yield [f"{n} x {p}", *cells]


def intervals(n: int, p: int, degrees: float, rng: np.random.Generator) -> list[Floats]:
    warnings.simplefilter("ignore")
    X = elliptical(n, p, degrees, rng)
    result = ScatterPCA(n_jobs=1).fit(X).bootstrap(X)
    return [np.array(result.confidence_interval("variances", method=m)) for m in METHODS]


def elliptical(n: int, p: int, degrees: float, rng: np.random.Generator) -> Floats:
    radii = np.sqrt(degrees / rng.chisquare(degrees, (n, 1)))
    return rng.standard_normal((n, p)) * radii * 2.0 ** -np.arange(p)


def coverage_rows() -> Iterator[list[str]]:
    for name, degrees in ("normal", 1e9), ("t, 3 degrees of freedom", 3):
        large = elliptical(400_000, 5, degrees, np.random.default_rng(0))
        true = ScatterPCA().fit(large).explained_variance_
        for n in 50, 100, 400:
            low, high = np.moveaxis(replicate(partial(intervals, n, 5, degrees), 400, n), 2, 0)
            held = ((low < true) & (true < high)).mean(axis=(0, 2))
            yield [name, str(n), *(f"{share:.1%}" for share in held)]


def with_outliers(share: float, rng: np.random.Generator) -> list[float]:
    """The variances over the true ones, as published and as fitted; and the intervals' coverage."""
    X, true = elliptical(400, 5, 1e9, rng), 4.0 ** -np.arange(5)
    X[: round(400 * share)] += 100 * rng.standard_normal((round(400 * share), 5))
    pca = ScatterPCA(n_jobs=1).fit(X)
    low, high = pca.bootstrap(X).confidence_interval("variances")
    published = np.linalg.eigvalsh(pca.estimator_.covariance_)[::-1]
    figures = published / true, pca.explained_variance_ / true, (low < true) & (true < high)
    return [float(np.mean(each)) for each in figures]


def outlier_rows() -> Iterator[list[str]]:
    for share in 0, 0.2, 0.4:
        *ratios, held = replicate(partial(with_outliers, share), 200, 0).mean(axis=0)
        yield [f"{share:.0%}", *(f"{ratio:.2f}" for ratio in ratios), f"{held:.1%}"]


if __name__ == "__main__":
    parts = sys.argv[1:] or ["factor", "flags", "coverage", "outliers"]
    if "factor" in parts:
        print_factor()
    if "flags" in parts:
        header = ["size", "clean rows", "a fifth at 1.5 times the cut-off", "at twice"]
        print_table("Rows that the MCD flags at 0.975, with covMcd's", header, flag_rows())
    if "coverage" in parts:
        print_table("95% intervals for the variances", ["rows", "n", *METHODS], coverage_rows())
    if "outliers" in parts:
        header = ["far outliers", "`MMCovariance`", "`ScatterPCA`", "its intervals cover"]
        print_table("Variances over the true ones", header, outlier_rows())
