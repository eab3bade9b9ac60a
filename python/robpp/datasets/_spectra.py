"""Simulated near-infrared spectra of minced meat."""

from typing import Any

import numpy as np
from sklearn.utils import Bunch

from robpp._results.frames import make_frame, make_table
from robpp._running import parameters
from robpp._running.run import seed_of
from robpp._types import Floats, Seed

_WAVELENGTHS = np.arange(850, 1050, 2)
#: Each band's centre and width in nm, and its absorbance in the pure substance.
_BANDS = {
    "fat": [(930, 11, 0.9), (895, 16, 0.2), (1037, 18, 0.35)],
    "water": [(972, 24, 1.0), (1005, 38, 0.35), (840, 25, 0.08)],
    "protein": [(908, 13, 0.45), (1020, 20, 0.6)],
    "filler": [(990, 9, 0.8), (915, 9, 0.3)],
}
_NOISE, _LABORATORY_ERROR = 3e-4, 0.5


def _pure(substance: str, shifts: Any = 0.0) -> Floats:
    centres, widths, heights = np.transpose(_BANDS[substance])
    offsets = (_WAVELENGTHS - np.reshape(shifts, (-1, 1)))[..., None] - centres
    return np.asarray(np.exp(-((offsets / widths) ** 2) / 2) @ heights)


def _scanned(fat: Floats, filler: Floats, rng: np.random.Generator) -> Floats:
    n, slope = len(fat), np.linspace(-1, 1, len(_WAVELENGTHS))
    protein = (1 - fat) * rng.normal(0.22, 0.015, n)
    # Warmth moves the bands of water.
    water = (1 - fat - protein)[:, None] * _pure("water", rng.normal(0, 0.5, n))
    meat = fat[:, None] * _pure("fat") + protein[:, None] * _pure("protein") + water
    mixed = (1 - filler)[:, None] * meat + filler[:, None] * _pure("filler")
    # The grain scatters light, which lengthens its path and lifts the baseline.
    path, offset, tilt = rng.normal([1, 2.5, 0.1], [0.04, 0.2, 0.03], (n, 3)).T[..., None]
    return np.asarray(path * mixed + offset + tilt * slope + rng.normal(0, _NOISE, mixed.shape))


def make_spectra(
    n_samples: int = 200,
    *,
    n_wrong_values: int = 0,
    n_adulterated: int = 0,
    n_bad_scans: int = 0,
    return_X_y: bool = False,
    as_frame: bool = False,
    random_state: Seed = 0,
) -> Any:
    """Simulated near-infrared spectra of minced meat, with a laboratory's value for its fat.

    The bands of fat, water and protein overlap at 100 wavelengths from 850 to 1048 nm. Scattered
    light changes each spectrum's size and baseline, and the temperature moves its water band. The
    laboratory's standard error is 0.5% fat. Every seed gives new samples on the same instrument.

    Parameters
    ----------
    n_samples : int, default 200
    n_wrong_values : int, default 0
        So many samples have a value that is off by 8% to 25% fat, as after a swap of labels.
    n_adulterated : int, default 0
        So many others hold 3% to 8% of a filler, which has bands of its own.
    n_bad_scans : int, default 0
        In so many others, the absorbance jumps in the middle of the scan.
    return_X_y : bool, default False
        Return only ``data`` and ``target``.
    as_frame : bool, default False
        Make the arrays pandas objects, with the wavelengths as the columns' labels.
    random_state : int, RandomState, Generator or None, default 0

    Returns
    -------
    Bunch, or a pair of data and target
        ``data`` has a spectrum in each row, and ``feature_names`` the wavelengths. ``target`` is
        the laboratory's fat in percent, and ``true_target`` the real one. ``fault`` is "none",
        "wrong value", "adulterated" or "bad scan" for each sample.

    Examples
    --------
    >>> meat = make_spectra(50, n_adulterated=3)
    >>> meat.data.shape, int((meat.fault == "adulterated").sum())
    ((50, 100), 3)
    """
    n = parameters.integer("n_samples", n_samples, 1)
    counts = {
        "wrong value": parameters.integer("n_wrong_values", n_wrong_values, 0),
        "adulterated": parameters.integer("n_adulterated", n_adulterated, 0),
        "bad scan": parameters.integer("n_bad_scans", n_bad_scans, 0),
    }
    if (faulty := sum(counts.values())) > n:
        raise ValueError(f"{faulty} faulty samples were asked for, but n_samples is only {n}")
    rng = np.random.default_rng(seed_of(random_state))
    fault = np.repeat([*counts, "none"], [*counts.values(), n - faulty])[rng.permutation(n)]
    fat, filler = (
        0.02 + 0.5 * rng.beta(1.5, 2.5, n),
        rng.uniform(0.03, 0.08, n) * (fault == "adulterated"),
    )
    data, true = _scanned(fat, filler, rng), 100 * fat * (1 - filler)
    has_jumped = rng.uniform(880, 1020, (n, 1)) < _WAVELENGTHS
    data += rng.uniform(0.05, 0.3, (n, 1)) * has_jumped * (fault == "bad scan")[:, None]
    errors = rng.uniform(8, 25, n) * np.where(true > 26, -1, 1) * (fault == "wrong value")
    target = np.maximum(true + rng.normal(0, _LABORATORY_ERROR, n) + errors, 0).round(1)
    found: dict[str, Any] = {"target": target, "true_target": true, "fault": fault}
    if as_frame:
        data = make_table(data, _WAVELENGTHS.tolist(), "pandas", None)
        found = dict(make_frame(found, "pandas").items())
        found["target"] = found["target"].rename("fat")
    if return_X_y:
        return data, found["target"]
    return Bunch(
        data=data, feature_names=_WAVELENGTHS.tolist(), DESCR=make_spectra.__doc__, **found
    )
