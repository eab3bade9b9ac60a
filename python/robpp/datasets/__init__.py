"""Two small classic data sets, and two simulations with known faults."""

import csv
from importlib import resources
from typing import Any

import numpy as np
from sklearn.utils import Bunch

from robpp._results.frames import make_frame
from robpp.datasets._process import make_process
from robpp.datasets._spectra import make_spectra

__all__ = ["load_banknotes", "load_hbk", "make_process", "make_spectra"]


def _read(name: str) -> tuple[list[str], Any]:
    header, *rows = csv.reader(resources.files(__name__).joinpath(name).read_text().splitlines())
    return header, np.array(rows)


def _bundle(
    names: list[str], cells: Any, target: Any, about: str | None, return_X_y: bool, as_frame: bool
) -> Any:
    data = cells.astype(np.float64)
    if as_frame:
        data = make_frame(dict(zip(names, data.T, strict=True)), "pandas")
        target = make_frame({"target": target}, "pandas")["target"]
    if return_X_y:
        return data, target
    return Bunch(data=data, target=target, feature_names=names, DESCR=about)


def load_hbk(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """The artificial data of Hawkins, Bradu and Kass (1984, Technometrics 26, 197-208).

    75 rows of 4 columns. ``target`` is true for the first 14, which are outliers.

    Returns a bunch with ``data``, ``target`` and ``feature_names``, or with ``return_X_y`` the
    first two. ``as_frame`` makes them pandas objects.

    Parameters
    ----------
    return_X_y : bool, default False
    as_frame : bool, default False

    Returns
    -------
    Bunch, or a pair of data and target
    """
    names, cells = _read("hbk.csv")
    return _bundle(names, cells, np.arange(75) < 14, load_hbk.__doc__, return_X_y, as_frame)


def load_banknotes(*, return_X_y: bool = False, as_frame: bool = False) -> Any:
    """The Swiss bank notes of Flury and Riedwyl (1988, Multivariate Statistics).

    6 lengths in millimetres of 200 notes. ``target`` is "genuine" for the first 100 and
    "counterfeit" for the rest. The parameters and the result are as in :func:`load_hbk`.

    Parameters
    ----------
    return_X_y : bool, default False
    as_frame : bool, default False

    Returns
    -------
    Bunch, or a pair of data and target
    """
    names, cells = _read("banknotes.csv")
    about = load_banknotes.__doc__
    return _bundle(names[1:], cells[:, 1:], cells[:, 0], about, return_X_y, as_frame)
