"""Writing the report."""

import os
from datetime import datetime
from importlib import metadata, resources
from typing import Any

from robpp import _core
from robpp._input.frames import library_of
from robpp._running import parameters
from robpp._running.reports import muted
from robpp._types import Data


def report(
    fit: Any,
    X: Data,
    path: str | os.PathLike[str],
    *,
    y: Data = None,
    level: float | None = None,
    title: str | None = None,
) -> None:
    """Writes one HTML page on what a fit finds in some rows, for a colleague who has no Python.

    The page holds all of its pictures, makes no request to a network, and prints on A4 or letter.
    It needs matplotlib and Jinja, which the extra ``plot`` installs.

    Parameters
    ----------
    fit : fitted PCA, OutlierDetector, RobustPLS or RobustSIMCA, or a pipeline that has one
    X : table of shape (n, p)
        The fitted rows or new ones.
    path : str or path
    y : values or labels, or None, default None
        The rows' reference values for ``RobustPLS``, their classes for ``RobustSIMCA``, or their
        groups for ``CommonPCA``, which needs them.
    level : float or None, default None
        The probability that a good row stays within each cut-off; by default a detector's, or
        else 0.975. Class models keep their own.
    title : str or None, default None

    Returns
    -------
    None
    """
    try:
        import jinja2

        from robpp._reporting.contents import contents
    except ImportError as error:
        problem = "a report needs matplotlib and Jinja: pip install matplotlib jinja2"
        raise ImportError(problem) from error
    if library_of(X) == "dask":
        raise TypeError("a report needs its rows in memory; pass a computed sample of the data")
    # What the calls would warn of is written on the page.
    with muted():
        found = contents(fit, X, y, parameters.optional_number("level", level))
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = resources.files("robpp._reporting").joinpath("page.html").read_text("utf-8")
    page = environment.from_string(template).render(
        title=title or f"{found.name} report",
        date=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
        versions={name: metadata.version(name) for name in ("robpp", "numpy", "scikit-learn")},
        found=found,
    )
    _core.write_file(os.fspath(path), page.encode(errors="replace"))
