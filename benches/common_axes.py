"""CommonPCA: the order of its axes beside outliers, and its test of the model."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from common import Floats, print_table, replicate
from papers_common import draw_four
from sklearn.covariance import EmpiricalCovariance

from robpp import CommonPCA

SAMPLES = 200
GROUPS = np.repeat([0, 1], 100)
SPREADS = np.sqrt([[16, 8, 2, 1], [20, 3, 6, 0.5]])[GROUPS]
KINDS = ["normal", "t, 3 degrees of freedom", "a tenth in a cluster", "skewed"]


def swaps(rng: np.random.Generator) -> bool:
    third = CommonPCA(n_jobs=1).fit(np.vstack(draw_four("C1", rng)), GROUPS).components_[2]
    return bool(abs(third[3]) > abs(third[2]))


def draw(kind: str, degrees: float, rng: np.random.Generator) -> Floats:
    """Two groups, with the second's first two axes turned by so many degrees."""
    z = rng.standard_normal((200, 4))
    if kind == KINDS[1]:
        z /= np.sqrt(rng.chisquare(3, (200, 1)) / 3)
    if kind == KINDS[3]:
        z = rng.gamma(4, 0.5, (200, 4))
    X, (sin, cos) = z * SPREADS, (f(np.radians(degrees)) for f in (np.sin, np.cos))
    X[100:, :2] = X[100:, :2] @ [[cos, sin], [-sin, cos]]
    if kind == KINDS[2]:
        X[100:120] += [0, 12, 0, 6]
    return X


def rejects(kind: str, degrees: float, rng: np.random.Generator) -> list[bool]:
    X = draw(kind, degrees, rng)
    flury = CommonPCA(method="plugin", estimator=EmpiricalCovariance(), reweight=False, n_jobs=1)
    robust = CommonPCA(n_jobs=1, random_state=int(rng.integers(2**32))).fit(X, GROUPS)
    tests = robust.resampling_test(X, GROUPS, 39), flury.fit(X, GROUPS).likelihood_ratio_test()
    return [test.pvalue <= 0.05 for test in tests]


def rejection_rows() -> Iterator[list[str]]:
    for kind in KINDS:
        rates = [replicate(partial(rejects, kind, turn), SAMPLES, 0).mean(0) for turn in (0, 40)]
        yield [kind, *("{:.0%} ({:.0%})".format(*pair) for pair in rates)]


if __name__ == "__main__":
    print(f"The last two axes swap under C1 in {replicate(swaps, 1000, 0).mean():.1%} of samples.")
    header = ["rows", "common axes", "one pair turned by 40 degrees"]
    print_table("Rejections at 5%, with those of Flury's test", header, rejection_rows())
