"""Threads, forks, signals and progress."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from helpers import ALL, fit, sample
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_limits

from robpp._running import threads

PRELUDE = """
import os, signal, threading
import numpy as np
import robpp
X = np.random.default_rng(0).standard_normal((400_000, 20))
"""
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and POSIX signals")


def run(code):
    # The timeout only turns a hang into a failure.
    done = subprocess.run([sys.executable, "-c", PRELUDE + code], capture_output=True, timeout=120)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout.decode().strip()


def test_fits_from_several_threads_at_once(rng):
    X, names = sample(rng, 150, 5), list(ALL) * 2
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(lambda name: fit(name, X), names))
    for name, model in zip(names, together, strict=True):
        assert_array_equal(model.components_, fit(name, X).components_)


@posix
def test_a_forked_child_can_fit_after_its_parent():
    code = """
parent = robpp.RobustPCA(2).fit(X[:500]).components_
if (child := os.fork()) == 0:
    robpp.qn(X[:, 0])
    os._exit(int((robpp.RobustPCA(2).fit(X[:500]).components_ != parent).any()))
print(os.waitpid(child, 0)[1])
"""
    assert run(code) == "0"


@posix
def test_a_child_forked_while_a_thread_finds_p_values_can_find_its_own():
    code = """
pca = robpp.RobustPCA(2).fit(X[:500])
held, other = pca.diagnose(X[:9]), pca.diagnose(X[:9])
entered, forked = threading.Event(), threading.Event()

class Waiting(list):
    def __bool__(self):
        entered.set()
        return forked.wait()

held._limits = Waiting(held._limits)
threading.Thread(target=lambda: held.p_value).start()
entered.wait()
if (child := os.fork()) == 0:
    signal.alarm(30)
    os._exit(len(other.p_value))
forked.set()
print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]))
"""
    assert run(code) == "9"


@posix
def test_ctrl_c_stops_a_fit_that_would_take_hours():
    # The signal comes from a Python thread, which runs only if the fit has released the GIL.
    code = """
signal.signal(signal.SIGINT, signal.default_int_handler)
threading.Timer(1, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    robpp.ProjectionPursuitPCA(max_candidates=None).fit(X)
except KeyboardInterrupt:
    print(robpp.RobustPCA(2).fit(X[:100]).n_components_)
"""
    assert run(code) == "2"


@pytest.mark.parametrize("name", ALL)
def test_verbose_alone_shows_a_bar(name, rng, capsys):
    X = sample(rng, 100, 4)
    fit(name, X)
    assert capsys.readouterr().err == ""
    fit(name, X, verbose=True)
    assert capsys.readouterr().err.rstrip().endswith("####] done")


@pytest.mark.parametrize(
    ("variables", "openmp", "n_jobs", "count"),
    [
        ({}, 64, None, None),
        ({}, 3, None, 3),
        ({"OMP_NUM_THREADS": "1"}, 64, None, None),
        ({"LOKY_MAX_CPU_COUNT": "5"}, 64, None, 5),
        ({"RAYON_NUM_THREADS": "many"}, 64, None, None),
        ({"RAYON_NUM_THREADS": "2"}, 1, None, 2),
        ({}, 1, 4, 4),
        ({}, 1, -1, 6),
        ({}, 64, -2, 5),
        ({}, 64, -99, 1),
    ],
)
def test_threads_follow_threadpoolctl_and_joblib(variables, openmp, n_jobs, count, monkeypatch):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(threads, "_cores", lambda: 64)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 6)
    with threadpool_limits(openmp, user_api="openmp"):
        assert threads.thread_count(n_jobs) == count


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_a_fit_starts_as_many_threads_as_scikit_learn_would():
    code = """
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_limits

def started(limit):
    before = set(os.listdir("/proc/self/task"))
    with threadpool_limits(limit, user_api="openmp"):
        robpp.RobustPCA(2).fit(X[:200])
    return len(set(os.listdir("/proc/self/task")) - before)

def in_a_new_thread(limit=None):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(started, limit).result()

usual = in_a_new_thread()
# Dask's LocalCluster leaves this behind in the process that opened it.
os.environ["OMP_NUM_THREADS"] = "1"
print(in_a_new_thread() == usual, in_a_new_thread(1))
"""
    assert run(code) == "True 1"


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")
def test_a_joblib_worker_starts_only_its_share_of_threads():
    code = """
import joblib

def started():
    before = len(os.listdir("/proc/self/task"))
    robpp.RobustPCA(2).fit(np.random.default_rng(0).standard_normal((200, 5)))
    return len(os.listdir("/proc/self/task")) - before

workers = joblib.Parallel(n_jobs=max(2, joblib.cpu_count()))
print(*workers([joblib.delayed(started)()]))
"""
    assert run(code) == "1"


def test_no_seed_follows_numpys_global_one(rng):
    X = sample(rng, 300, 4)

    def components(seed):
        np.random.seed(seed)  # noqa: NPY002
        return fit("pursuit", X, random_state=None, max_candidates=5).components_

    assert_array_equal(components(1), components(1))
    assert (components(1) != components(2)).any()
