"""Under a cap on its address space, every call finishes or raises MemoryError."""

import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's address-space cap")

#: Each call runs in a child of its own, under a cap that rises until it succeeds. The caps just
#: above what it asks for are those under which too low a guess would abort it.
SWEEP = """
import os, resource, sys, warnings
import numpy as np
from robpp import *
from robpp.covariance import *

warnings.simplefilter("ignore")
n, p = int(sys.argv[1]), int(sys.argv[2])
X = np.random.default_rng(0).standard_normal((n, p)) * np.r_[6, 3, np.ones(p - 2)]
y = np.arange(n) % 2

def sweep(setup, call):
    exec(setup, globals())
    used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
    room, refusals = 2 << 20, 0
    while True:
        resource.setrlimit(resource.RLIMIT_AS, (used + room, resource.RLIM_INFINITY))
        try:
            exec(call, globals())
            return refusals, room
        except MemoryError:
            room, refusals = int(room * 1.15), refusals + 1

for case in sys.argv[3:]:
    if os.fork() == 0:
        setup, _, call = case.rpartition(";")
        print(*sweep(setup, call.strip()), flush=True)
        os._exit(0)
    if os.wait()[1]:
        sys.exit(f"{case} did not survive")
"""
PURSUIT = "ProjectionPursuitPCA(2, max_candidates=20).fit(X)"
#: Threads that start under the cap have no heaps, which makes a fit of many small steps crawl.
STARTED = "qn([1, 2]);"
FITTED = "pca = RobustPCA().fit(X[:300]);"
TALL = [
    PURSUIT,
    "RobustPCA(2, standardize=True).fit(X)",
    "X[::9] *= 30; PCA(2).fit(X)",
    STARTED + "CellwisePCA().fit(np.where(X > 9, np.nan, X))",
    "pca = CellwisePCA().fit(X[:300]); pca.impute(X), pca.diagnose(X)",
    STARTED + "ScatterPCA(standardize=True).fit(X)",
    STARTED + "MCDCovariance().fit(X)",
    STARTED + "SpatialSignCovariance().fit(X)",
    STARTED + "SparseRobustPCA(2).fit(X)",
    STARTED + "CommonPCA(2, method='plugin').fit(X, y)",
    "pca = ScatterPCA().fit(X); pca.bootstrap(X, 10)",
    FITTED + "pca.inverse_transform(pca.transform(X))",
    FITTED + "pca.partial_fit(X)",
    FITTED + "pca.calibrate(X).diagnose(X).discoveries()",
    FITTED + "pca.contributions(X), pca.correlations(X)",
    "common = CommonPCA(2).fit(X[:300], y[:300]); common.score_correlations(X, y)",
    STARTED + "MCDCovariance().fit(np.c_[X[:, 1:4], X[:, 0] > 1])",
    STARTED + "RobustPLS(2).fit(X, X[:, 0]).diagnose(X, X[:, 0])",
    STARTED + "RobustSIMCA(2).fit(X, y).predict(X)",
    "qn(X, axis=None)",
    "l1_median(X[:, ::-1])",
]
WIDE = [
    PURSUIT,
    "RobustPCA().fit(X)",
    "CommonPCA(2, search='observations').fit(X, y)",
    "PCA().fit(X)",
    "X[::9] *= 30; PCA(2).fit(X).transform(X)",
    STARTED + "CellwisePCA(2).fit(X)",
    STARTED + "SparseRobustPCA(2).fit(X)",
    STARTED + "RobustPLS().fit(X, X[:, 0])",
    STARTED + "RobustSIMCA().fit(X, y)",
]
SCATTER = [STARTED + "ScatterPCA(5).fit(X)", STARTED + "MCDCovariance().fit(X)"]
SQUARE = [
    PURSUIT,
    "RobustPCA().fit(X)",
    "X[::9] *= 30; PCA().fit(X)",
    FITTED + "pca.get_covariance()",
]
ZEROS = "from scipy.sparse import csr_array; S = csr_array(X * (X > 2));"
SPARSE = [ZEROS + "PCA(5).fit(S).transform(S)", ZEROS + "RobustPCA(5).fit(S)"]


@pytest.mark.parametrize(
    ("n", "p", "calls"),
    [
        (200_000, 12, TALL),
        (100, 40_000, WIDE),
        (1200, 1000, SQUARE),
        (700, 200, SCATTER),
        (1500, 4000, SPARSE),
    ],
)
def test_a_call_that_lacks_memory_raises_and_later_works(n, p, calls):
    command = [sys.executable, "-c", SWEEP, str(n), str(p), *calls]
    # The timeout only turns a hang into a failure.
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    refusals = [int(line.split()[0]) for line in done.stdout.splitlines()]
    assert len(refusals) == len(calls)
    assert sum(count > 0 for count in refusals) > len(calls) / 2
