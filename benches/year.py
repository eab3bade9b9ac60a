"""A simulated year of a plant, monitored by the manual's loop: ``python benches/year.py``.

The plant has 30 sensors that are read every quarter of an hour. Its means and its relations drift
with the seasons, and the feed has gaps. A model that is left alone with ``partial_fit`` is compared
with a fixed one that is told the drift.
"""

import pickle
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import Floats, print_table
from numpy.typing import NDArray
from scipy.signal import lfilter

import robpp

SENSORS, FACTORS, DAY = 30, 4, 96
MONTH = 30 * DAY
#: The history and the good rows come before the year.
START, END = 2 * MONTH, 14 * MONTH
LEVEL, BATCH, YEARS = 0.01, 24, 10
Bools = NDArray[np.bool_]


class Year(NamedTuple):
    feed: Floats
    #: The same without the drift.
    steady: Floats
    recurring: Bools
    lasting: Bools
    frozen: Bools


def during(month: float, days: float) -> Bools:
    first = START + month * MONTH
    return (first <= np.arange(END)) & (np.arange(END) < first + days * DAY)


def simulate(seed: int) -> Year:
    rng = np.random.default_rng(seed)
    loadings, turn = rng.standard_normal((2, FACTORS, SENSORS))
    factors = lfilter([0.6], [1, -0.8], rng.standard_normal((END, FACTORS)), axis=0)
    steady = factors @ loadings + rng.standard_normal((END, SENSORS))
    # The history and the good rows are from the top of the season, where it moves least.
    season = 1 - np.cos(2 * np.pi * (np.arange(END)[:, None] - MONTH) / (END - START))
    drift = season * (rng.normal(0, 0.7, SENSORS) + 0.15 * factors @ turn)

    # The fault comes back for a day in every ten, from the second month on.
    recurring = during(1, 330) & (np.arange(END) // DAY % 10 == 0)
    lasting, frozen = during(8.1, 6), during(4.2, 1)
    steady[recurring, 3] += 8
    steady[lasting, 10:13] += 5
    steady[rng.random(steady.shape) < 0.02] = np.nan
    steady[during(6.2, 7), 20] = np.nan
    feed = steady + drift
    feed[frozen] = feed[frozen][0]
    stuck = during(10.1, 5)
    feed[stuck, 25] = np.nanmedian(feed[stuck, 25])
    return Year(feed, steady, recurring, lasting, frozen | stuck)


def fitted(rows: Floats) -> robpp.RobustPCA:
    pca = robpp.RobustPCA(standardize=True, subgroups="drop", nan_policy="impute", half_life=1000)
    return pca.fit(rows[:MONTH]).calibrate(rows[MONTH:START])


def monitor(feed: Floats) -> tuple[Bools, Bools, list[int]]:
    """The alarms, the rows of batches that were reported as frozen, and each month's size."""
    pca, sizes = fitted(feed), []
    alarms, reported = np.zeros((2, END), bool)
    for start in range(START, END, BATCH):
        rows = slice(start, start + BATCH)
        alarms[rows] = pca.diagnose(feed[rows]).p_value <= LEVEL
        with warnings.catch_warnings(record=True, action="always") as caught:
            pca.partial_fit(feed[rows])
        reported[rows] = any(found.category is robpp.FrozenFeedWarning for found in caught)
        if (start + BATCH) % MONTH == 0:
            sizes.append(len(pickle.dumps(pca)))
            with tempfile.TemporaryDirectory() as folder:
                robpp.save(pca, Path(folder, "plant.json"))
                pca = robpp.load(Path(folder, "plant.json"))
    return alarms, reported, sizes


def figures(alarms: Bools, year: Year) -> list[float]:
    is_good = ~(year.recurring | year.lasting | year.frozen)
    months = [slice(start, start + MONTH) for start in range(START, END, MONTH)]
    rates = [alarms[month][is_good[month]].mean() for month in months]
    return [np.mean(rates), max(rates), alarms[year.recurring].mean(), alarms[year.lasting].mean()]


def rows() -> Iterator[list[str]]:
    found: dict[str, list[list[float]]] = {}
    reports, growth = [], []
    for seed in range(YEARS):
        year = simulate(seed)
        alarms, reported, sizes = monitor(year.feed)
        reports.append([reported[year.frozen].mean(), reported[~year.frozen].mean()])
        growth.append(max(sizes) / min(sizes))
        found.setdefault("`partial_fit`", []).append(figures(alarms, year))
        for name, table in ("fixed, and told the drift", year.steady), ("fixed", year.feed):
            fixed = fitted(table).diagnose(table).p_value <= LEVEL
            found.setdefault(name, []).append(figures(fixed, year))
    for name, years in found.items():
        mean, worst = np.mean(years, axis=0), np.max(years, axis=0)[1]
        yield [name, *(f"{share:.1%}" for share in (*mean[:2], worst, *mean[2:]))]
    frozen, others = np.mean(reports, axis=0)
    print(f"\nReported as frozen: {frozen:.0%} of the frozen rows, and {others:.2%} of the others.")
    print(f"The largest monthly pickle is {max(growth):.3f} times the smallest.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header = ["model", "false alarms", "in the worst month", "in the worst of all"]
    print_table(f"Means of {YEARS} years", [*header, "recurring fault", "lasting fault"], rows())
