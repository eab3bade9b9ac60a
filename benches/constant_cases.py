"""Small fits of every kind, on real and simulated tables with and without faults."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from common import DATA, Floats, outside_data
from scipy import sparse

import robpp
from robpp.covariance import MCDCovariance, StahelDonohoCovariance

Case = Callable[[], list[Floats]]

warnings.simplefilter("ignore")
RNG = np.random.default_rng(0)


def results(make: Callable[[], Any], X: Any, *more: Any) -> list[Floats]:
    """What a user sees of a fit."""
    fit = make().fit(X, *more)
    found = [len(fit.warnings_)]
    found += [getattr(fit, n, 0) for n in ("support_", "explained_variance_", "subgroup_labels_")]
    if isinstance(fit, robpp.RobustPLS):
        found += [fit.weights_, *fit.predict_interval(X), len(str(fit.summary()))]
    elif isinstance(fit, robpp.RobustSIMCA):
        found += [fit.predict_proba(X), fit.decision_function(X)]
    else:
        found.append(np.log(fit.diagnose(X[:500], *(m[:500] for m in more)).p_value + 1e-9))
        found += [len(str(fit.summary())), np.abs(fit.components_)]
    return [np.asarray(0 if part is None else part, dtype=float) for part in found]


def streamed(X: Floats, size: int) -> list[Floats]:
    pca = robpp.RobustPCA(3, half_life=400)
    for start in range(0, len(X), size):
        pca.partial_fit(X[start : start + size])
    return [pca.explained_variance_, pca.diagnose(X).p_value]


def with_faults(X: Floats) -> Iterator[Floats]:
    """The table itself, then with each kind of error in some of its rows."""
    yield X
    for fault in range(7):
        bad, spread = X.copy(), X.std(axis=0)
        rows = bad[: max(2, int(len(X) * RNG.choice([0.02, 0.05, 0.12, 0.3])))]
        rows[:] = [
            rows * RNG.choice([3, 10, 100]),
            np.where(np.arange(X.shape[1]) == RNG.integers(X.shape[1]), -999, rows),
            rows + RNG.choice([2, 5]) * spread * RNG.normal(size=rows.shape),
            rows + RNG.choice([1.5, 3, 6]) * spread * RNG.normal(size=X.shape[1]),
            rows * 0,
            rows + 8 * spread * (RNG.random(rows.shape) < 0.1),
            rows + 4 * spread * RNG.normal(size=(3, X.shape[1]))[np.arange(len(rows)) % 3],
        ][fault]
        yield bad


def factors(n: int, p: int) -> Floats:
    return RNG.normal(size=(n, 3)) @ RNG.normal(size=(3, p)) + RNG.normal(0, 0.4, (n, p))


def tables() -> Iterator[Floats]:
    yield from (factors(n, p) for n, p in [(8, 3), (12, 40), (20, 4), (60, 150), (250, 110)])
    yield np.repeat(factors(30, 60), 3, axis=0) + RNG.normal(0, 0.02, (90, 60))
    yield np.round(factors(300, 8) / 2)
    yield from (outside_data(name) for name in ["octane", "biscuit", "fish", "pollution"])
    for path in sorted((DATA / "tables").glob("*.npz")):
        rows = np.load(path)["X"].astype(float)
        yield rows[RNG.permutation(len(rows))[: RNG.choice([80, 300, 1000])]]


def of_tables() -> Iterator[Case]:
    for index, X in enumerate(rows for table in tables() for rows in with_faults(table)):
        yield partial(results, partial(robpp.PCA, 2), X)
        yield partial(results, partial(robpp.RobustPCA, "auto" if index % 3 else 2), X)
        holed = np.where(RNG.random(X.shape) < 0.08, np.nan, X)
        limit = np.quantile(X, 0.2, axis=0)
        others = [
            (partial(robpp.CellwisePCA, 2), X),
            (partial(robpp.CellwisePCA, "auto"), holed),
            (partial(robpp.RobustPCA, 2, nan_policy="impute"), holed),
            (partial(robpp.CellwisePCA, 2, detection_limit=limit), np.where(limit > X, np.nan, X)),
            (partial(robpp.SparseRobustPCA, 2), X),
            (partial(robpp.ProjectionPursuitPCA, 2, search="refined"), X),
            (partial(robpp.ScatterPCA, 2), X),
            (partial(robpp.ScatterPCA, 2, estimator=MCDCovariance()), X),
            (partial(robpp.ScatterPCA, 2, estimator=StahelDonohoCovariance()), X),
            (partial(robpp.CommonPCA, 2), X, np.arange(len(X)) % 2),
            (partial(robpp.RobustPCA, 2, subgroups="drop", standardize=True), X),
        ]
        if X.size < 12_000:
            yield partial(results, *others[index % len(others)])


def calibrations() -> Iterator[Case]:
    sets = [np.load(path) for path in sorted((DATA / "calibration").glob("*.npz"))]
    pairs = [(data["X"][:150, ::4].astype(float), data["y"][:150].astype(float)) for data in sets]
    for n in 8, 40, 120:
        X = factors(n, 12)
        t, noise = X[:, 0] / X[:, 0].std(), RNG.normal(0, 0.05, n)
        bends = [t, np.exp(t), np.maximum(t, -0.5) - noise * (t < -0.5), np.sin(2 * t), t * X[:, 1]]
        pairs += [(X, y + noise) for y in bends]
        analyte = (RNG.random(n) < 0.15) * RNG.uniform(1, 3, n)
        pairs.append((X + np.outer(analyte, RNG.normal(size=12)), analyte + noise))
    for X, y in pairs:
        wrong = y.copy()
        wrong[: len(y) // 8] += RNG.choice([0.5, 2, 20]) * y.std(axis=0)
        yield partial(results, robpp.RobustPLS, X, wrong)
        for rows in list(with_faults(X))[::3]:
            yield partial(results, robpp.RobustPLS, rows, y)


def classes() -> Iterator[Case]:
    for path in sorted((DATA / "tables").glob("*.npz")):
        X, y = (np.load(path)[name] for name in "Xy")
        rows = np.r_[np.flatnonzero(y == 0)[:200], np.flatnonzero(y == 1)[:100]]
        X, y = X[rows].astype(float), y[rows]
        for labels in y, np.where(RNG.random(len(y)) < 0.1, 1 - y, y), 0 * y:
            yield partial(results, robpp.RobustSIMCA, X, labels)


def large_ones() -> Iterator[Case]:
    for X in list(with_faults(factors(9000, 10)))[::2]:
        for kind in robpp.PCA, robpp.RobustPCA, robpp.CellwisePCA:
            yield partial(results, partial(kind, 2), X)
        yield partial(streamed, X[:3000][::-1], 50)
    yield partial(results, partial(robpp.PCA, 3), factors(1200, 1000))
    X = sparse.random(5000, 1000, 0.01, format="lil", random_state=0)
    X[:200, :10], X[200:220] = 3, 10 * X[200:220]
    yield partial(results, partial(robpp.RobustPCA, 3), X.tocsr())


def cases() -> Iterator[Case]:
    """Those that are refused are passed over."""
    for case in (*of_tables(), *calibrations(), *classes(), *large_ones()):
        try:
            case()
        except ValueError:
            continue
        yield case
