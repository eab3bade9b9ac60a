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

from robpp._running.run import thread_count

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

held._laws = Waiting(held._laws)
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
    ("variables", "n_jobs", "threads"),
    [
        ({}, None, None),
        ({"OMP_NUM_THREADS": "3,2"}, None, 3),
        ({"OMP_NUM_THREADS": "many"}, None, None),
        ({"OMP_NUM_THREADS": "1", "RAYON_NUM_THREADS": "2"}, None, 2),
        ({"OMP_NUM_THREADS": "1"}, 4, 4),
        ({}, -1, 6),
        ({}, -2, 5),
        ({}, -99, 1),
    ],
)
def test_threads_follow_the_environment_and_joblib(variables, n_jobs, threads, monkeypatch):
    monkeypatch.setattr(os, "environ", variables)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(joblib, "cpu_count", lambda: 6)
    assert thread_count(n_jobs) == threads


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
