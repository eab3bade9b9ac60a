"""How many threads a call may use."""

import os
import sys
import warnings

import joblib
import sklearn  # noqa: F401  (It loads the OpenMP runtime.)
from threadpoolctl import ThreadpoolController

from robpp._running import parameters


def _set_in_environment(name: str) -> int | None:
    # OpenMP takes a list, with the outermost level first.
    first = os.environ.get(name, "").partition(",")[0].strip()
    return int(first) if first.isdecimal() and int(first) > 0 else None


with warnings.catch_warnings():
    # It warns of runtimes that do not go together, which is no matter of ours.
    warnings.simplefilter("ignore")
    _OPENMP_RUNTIMES = ThreadpoolController().select(user_api="openmp").lib_controllers
#: Stands in where scikit-learn was built with no OpenMP.
_OPENMP_AT_IMPORT = _set_in_environment("OMP_NUM_THREADS")


def _openmp_limit() -> int | None:
    """What scikit-learn's loops obey: the variable at their import, and threadpoolctl since."""
    return min((runtime.num_threads for runtime in _OPENMP_RUNTIMES), default=_OPENMP_AT_IMPORT)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _default_count() -> int | None:
    if (asked := _set_in_environment("RAYON_NUM_THREADS")) is not None:
        return min(asked, _cores())
    limits = _openmp_limit(), _set_in_environment("LOKY_MAX_CPU_COUNT")
    least = min(filter(None, limits), default=None)
    # With no limit Rust counts the cores, and allows for a container's quota.
    return least if least and least < _cores() else None


def thread_count(n_jobs: int | None) -> int | None:
    """Negative counts are as in joblib. ``None`` is all cores that the process may use."""
    if n_jobs is None:
        return _default_count()
    if (count := parameters.integer("n_jobs", n_jobs)) == 0:
        raise ValueError("invalid n_jobs: got 0; give a number of threads, or None for all cores")
    return count if count > 0 else max(1, int(joblib.cpu_count()) + 1 + count)
