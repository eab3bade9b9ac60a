"""Threads, forks, signals and progress."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import ALL, fit, sample
from numpy.testing import assert_array_equal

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
