"""Simulated readings of a cooled reactor."""

from typing import Literal

import numpy as np
from scipy.signal import lfilter
from sklearn.utils import Bunch

from robpp._results.frames import make_frame
from robpp._running import parameters
from robpp._running.run import seed_of
from robpp._types import Floats, Seed

#: Each sensor's standard error, in its own unit.
_NOISE = {
    "feed flow": 0.4,
    "feed temperature": 0.15,
    "pump pressure": 0.02,
    "pump current": 0.15,
    "reactor temperature": 0.08,
    "reactor pressure": 0.01,
    "coolant valve": 0.4,
    "coolant flow": 0.6,
    "coolant inlet": 0.1,
    "coolant outlet": 0.12,
    "product flow": 0.4,
    "product purity": 0.06,
}
#: The sensors in which each fault shows.
_CAUSES = {
    None: [],
    "leak": ["product flow"],
    "bias": ["reactor pressure"],
    "fouling": ["coolant valve", "coolant flow", "coolant outlet"],
    "stuck": ["coolant inlet"],
}
#: Readings that are simulated first, so that the plant has settled.
_RUN_IN = 200


def _wandering(rng: np.random.Generator, n: int, memory: float) -> Floats:
    """Of unit variance; each value keeps this share of the one before."""
    steps = rng.normal(0, np.sqrt(1 - memory**2), _RUN_IN + n)
    return np.asarray(lfilter([1], [1, -memory], steps)[_RUN_IN:])


def _true_values(rng: np.random.Generator, n: int, fouling: Floats) -> list[Floats]:
    """In the order of the sensors."""
    load, weather, strength = (_wandering(rng, n, memory) for memory in (0.7, 0.8, 0.5))
    feed, inlet = 100 + 4 * load, 15 + 1.5 * weather
    heat = feed * (1 + 0.02 * strength)
    # The controller sends as much coolant as takes that heat away.
    coolant = 120 * heat / 100 * 25 / (40 - inlet) * (1 + fouling)
    temperature = 80 + 0.1 * (heat - 100)
    return [
        feed,
        25 + weather,
        2 + 3 * (feed / 100) ** 2,
        12 + 0.2 * feed,
        temperature,
        3 + 0.05 * (temperature - 80) + 0.004 * (feed - 100),
        coolant / 2.4,
        coolant,
        inlet,
        inlet + 18 * heat / coolant,
        0.97 * feed,
        96 + 0.3 * strength - 0.15 * load,
    ]


def make_process(
    n_samples: int = 1000,
    *,
    fault: Literal["leak", "bias", "fouling", "stuck"] | None = None,
    fault_start: int | None = None,
    as_frame: bool = False,
    random_state: Seed = 0,
) -> Bunch:
    """Simulated readings of a cooled reactor's 12 sensors, one every five minutes.

    The load, the weather and the strength of the feed wander, and the sensors follow them through
    the balances of mass and heat. They have different units, and noise with long tails. Every seed
    gives another stretch of time in the same plant.

    Parameters
    ----------
    n_samples : int, default 1000
    fault : {"leak", "bias", "fouling", "stuck"} or None, default None
        With "leak", 4% of the product is lost. With "bias", the reactor's pressure reads a little
        high, which few single rows show. With "fouling", the plant needs 1% more coolant for every
        100 rows. With "stuck", the sensor of the coolant's inlet repeats its last value.
    fault_start : int or None, default None
        The first faulty row. ``None`` is the middle one. The fault lasts to the end.
    as_frame : bool, default False
        Make the arrays pandas objects, with the times as their index.
    random_state : int, RandomState, Generator or None, default 0

    Returns
    -------
    Bunch
        ``data`` has a reading in each row, and ``feature_names`` the sensors. ``target`` is true
        for the faulty rows, and ``causes`` lists the sensors in which the fault shows.

    Examples
    --------
    >>> plant = make_process(300, fault="leak", fault_start=200)
    >>> plant.data.shape, int(plant.target.sum()), plant.causes
    ((300, 12), 100, ['product flow'])
    """
    n = parameters.integer("n_samples", n_samples, 1)
    start = n // 2 if fault_start is None else parameters.integer("fault_start", fault_start, 0)
    if fault not in tuple(_CAUSES):
        raise ValueError(f"invalid fault: got {fault!r}; give one of {list(_CAUSES)}")
    if start >= n:
        raise ValueError(f"invalid fault_start: must be below n_samples={n}, got {start}")
    rng, is_faulty = (
        np.random.default_rng(seed_of(random_state)),
        (np.arange(n) >= start) & bool(fault),
    )
    values = _true_values(rng, n, 1e-4 * is_faulty.cumsum() * (fault == "fouling"))
    # Student's distribution with 8 degrees of freedom has the variance 4/3.
    sensors = {
        name: true + noise * rng.standard_t(8, n) * np.sqrt(0.75)
        for (name, noise), true in zip(_NOISE.items(), values, strict=True)
    }
    if fault == "leak":
        sensors["product flow"][start:] *= 0.96
    elif fault == "bias":
        sensors["reactor pressure"][start:] += 0.04
    elif fault == "stuck":
        sensors["coolant inlet"][start:] = sensors["coolant inlet"][max(start - 1, 0)]
    data, target = np.column_stack(list(sensors.values())), is_faulty
    if as_frame:
        times = np.datetime64("2025-03-03T00:00", "s") + np.timedelta64(5, "m") * np.arange(n)
        data = make_frame(sensors, "pandas", times)
        target = make_frame({"target": is_faulty}, "pandas", times)["target"]
    about = make_process.__doc__
    return Bunch(
        data=data,
        target=target,
        feature_names=list(sensors),
        causes=list(_CAUSES[fault]),
        DESCR=about,
    )
