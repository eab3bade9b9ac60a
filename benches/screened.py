"""What `Screened` does for a pipeline: ``python benches/screened.py [models] [others] [times]``.

The ideal is the same pipeline, fitted to the rows as they were before any was spoilt. All test rows
are good, and all count.
"""

import sys
import time
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from common import DATA, Floats, print_table
from gross_errors import others, spoilt, varying
from joblib import Parallel, delayed
from sklearn import decomposition
from sklearn.base import BaseEstimator, clone
from sklearn.cluster import KMeans
from sklearn.ensemble import IsolationForest
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import robpp

DRAWS = 5
MOST_ROWS = 3000
JUNK = 0.03
KINDS = {
    "no error": None,
    "wrong unit": "unit times 100",
    "code": "a code in any column",
    "loud noise": "noise of 20 deviations",
}
FITS = "plain", "only the PCA swapped", "after IsolationForest", "Screened"


def shared() -> Iterator[tuple[Floats, Any]]:
    for path in sorted(DATA.glob("tables/*.npz")):
        with np.load(path) as table:
            yield table["X"].astype(float), table["y"]


def pipeline(task: str, p: int, pca: Callable[..., Any] = decomposition.PCA) -> Any:
    last = {
        "classifier": LogisticRegression(max_iter=1000),
        "k-means": KMeans(5, n_init=4, random_state=0),
        "regression": Ridge(),
    }
    return make_pipeline(StandardScaler(), pca(min(10, max(2, p // 2)), random_state=0), last[task])


def quality(task: str, model: Any, X: Floats, y: Any) -> float:
    """The AUC, the share of the standardised variance between the clusters, or R squared from 0."""
    if task == "classifier":
        return float(roc_auc_score(y, model.decision_function(X)))
    if task == "regression":
        return max(0.0, model.score(X, y))
    Z, labels = StandardScaler().fit_transform(X), model.predict(X)
    within = sum(Z[labels == j].var(axis=0).sum() * (labels == j).mean() for j in set(labels))
    return float(1 - within / Z.var(axis=0).sum())


def fits(task: str, X: Floats, y: Any) -> Iterator[Any]:
    plain = pipeline(task, X.shape[1])
    yield clone(plain).fit(X, y)
    yield pipeline(task, X.shape[1], robpp.PCA).fit(X, y)
    kept = IsolationForest(random_state=0).fit_predict(X) > 0
    # Where the forest takes a whole class, its user would have to do without it.
    kept |= task == "classifier" and len(set(y[kept])) < 2
    yield clone(plain).fit(X[kept], y[kept])
    yield robpp.Screened(plain).fit(X, y)


def losses(task: str, X: Floats, classes: Any, seed: int) -> dict[str, list[float]]:
    warnings.simplefilter("ignore")
    rng, X, y = np.random.default_rng(seed), varying(X), classes
    if task == "regression":
        # The column that the others predict best, by its ranks.
        ranks = X.argsort(axis=0).argsort(axis=0)
        spreads = np.diag(np.linalg.pinv(np.corrcoef(X.T) + 0.01 * np.eye(X.shape[1])))
        target = np.argmax(spreads * np.array([len(set(column)) > 8 for column in X.T]))
        X, y = np.delete(X, target, axis=1), ranks[:, target] / len(X)
    size, strata = min(MOST_ROWS, len(X) // 2), classes if task == "classifier" else None
    X, X_test, y, y_test = train_test_split(
        X, y, train_size=size, stratify=strata, random_state=seed
    )
    ideal = quality(task, pipeline(task, X.shape[1]).fit(X, y), X_test, y_test)
    found = {}
    for name, kind in KINDS.items():
        rows = spoilt(X, max(2, int(JUNK * len(X))), kind, rng) if kind else X
        found[name] = [ideal - quality(task, fit, X_test, y_test) for fit in fits(task, rows, y)]
    return found


def model_rows() -> Iterator[list[str]]:
    for task in "classifier", "k-means", "regression":
        cases = (delayed(losses)(task, *table, seed) for table in shared() for seed in range(DRAWS))
        found = Parallel(n_jobs=-1)(cases)
        for name in KINDS:
            means = np.mean([case[name] for case in found], axis=0)
            yield [task, name, *(f"{mean:.4f}" for mean in means)]


def verdict_rows() -> Iterator[list[str]]:
    """Of tables that played no part in the rule. Half of the rows are fitted, and half are new."""
    found, rng = defaultdict(list), np.random.default_rng(0)
    for X, _ in others():
        X, new = np.array_split(rng.permutation(varying(X)), 2)
        count = max(2, int(JUNK * len(X)))
        for name, kind in KINDS.items():
            screen = robpp.Screened().fit(spoilt(X, count, kind, rng) if kind else X)
            rows = slice(count if kind else None)
            flagged = screen.is_gross(spoilt(new, len(new), kind, rng) if kind else new)
            found[name].append([1 - screen.support_[rows].mean(), flagged.mean()])
    for name, shares in found.items():
        yield [name, *(f"{share:.1%}" for share in np.mean(shares, axis=0))]


def seconds(call: Callable[..., Any], X: Floats) -> float:
    times = []
    for _ in range(7):
        start = time.perf_counter()
        call(X)
        times.append(time.perf_counter() - start)
    return min(times)


def time_rows() -> Iterator[list[str]]:
    rng = np.random.default_rng(0)
    for n, p in (2000, 30), (10_000, 100), (1_000_000, 50), (100_000, 384), (200, 20_000):
        X = rng.standard_normal((n, 10)) @ rng.standard_normal((10, p)) + rng.normal(size=(n, p))
        ratios = []
        for junk in 0, JUNK:
            X[: int(junk * n)] *= 100
            ours = seconds(robpp.Screened(Idle()).fit, X)
            ratios.append(f"{1e3 * ours:.3g} ms, {ours / seconds(robpp.PCA(10).fit, X):.2f}")
        yield [f"{n:,} x {p:,}", *ratios]


class Idle(BaseEstimator):
    def fit(self, X: Floats, y: None = None) -> "Idle":
        return self


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    studies = {
        "models": ("Loss against the clean pipeline", ["last step", "errors", *FITS], model_rows),
        "others": ("Rows that are called gross", ["errors", "fitted", "new"], verdict_rows),
        "times": ("Added time, and over PCA's", ["table", "clean", "3% junk"], time_rows),
    }
    for name, (title, header, rows) in studies.items():
        if name in (sys.argv[1:] or studies):
            print_table(title, header, rows())
