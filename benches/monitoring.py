"""Streams, lags and charts on real tables: ``python benches/monitoring.py``."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from common import DATA, Floats, print_table, subspace_angle

import robpp

PLANT = np.load(DATA / "tennessee.npz")
FAULTS = [name for name in PLANT if name.startswith("fault")]
#: The rows of each fault's run before it begins.
BEFORE = 160


def alarms(name: str, k: Any, lags: int, rule: str) -> Floats:
    train, good, rows = (
        robpp.Lags(lags).fit_transform(PLANT[own]) for own in ("train", "normal", name)
    )
    pca = robpp.RobustPCA(k, standardize=True, half_life=2000).fit(train).calibrate(good)
    if rule == "smoothing":
        return pca.diagnose(rows, 0.99).chart(smoothing=0.2).is_alarm
    found = []
    for batch in np.split(rows, 48):
        found.extend(pca.diagnose(batch).p_value <= 0.01)
        if rule == "stream":
            pca.partial_fit(batch)
    return np.array(found)


def detections() -> Iterator[list[str]]:
    for label, *setting in [
        ('`"auto"` components', "auto", 0, ""),
        ("all components", None, 0, ""),
        ("all, and two lags", None, 2, ""),
        ("all, and `smoothing=0.2`", None, 0, "smoothing"),
        ("all, and `partial_fit`", None, 0, "stream"),
        ("all, two lags and `partial_fit`", None, 2, "stream"),
    ]:
        found = np.array([alarms(name, *setting) for name in FAULTS])
        shares = found[:, BEFORE:].mean(axis=1)
        yield [label, f"{found[:, :BEFORE].mean():.1%}", *(f"{share:.0%}" for share in shares)]


def short_calibrations() -> Iterator[list[str]]:
    pca, good = robpp.RobustPCA(standardize=True).fit(PLANT["train"]), PLANT["normal"]
    starts, rng = range(0, len(good) - 199, 20), np.random.default_rng(0)
    for label, orders in [
        ("consecutive", [np.roll(np.arange(len(good)), -start) for start in starts]),
        ("drawn at random", [rng.permutation(len(good)) for _ in starts]),
    ]:
        shares = [
            pca.calibrate(good[own[:200]]).diagnose(good[own[200:]], 0.99).is_outlier.mean()
            for own in orders
        ]
        yield [label, f"{np.mean(shares):.1%}", f"{max(shares):.1%}"]


def streams() -> Iterator[list[str]]:
    found = []
    for path in sorted(DATA.glob("tables/*.npz")):
        X = np.random.default_rng(0).permutation(
            np.load(path)["X"][np.load(path)["y"] == 0].astype(float)
        )
        if len(X) < 1400:
            continue
        X /= np.where(X.std(axis=0) > 0, X.std(axis=0), 1)
        whole, stream = robpp.RobustPCA(3).fit(X), robpp.RobustPCA(3)
        for batch in np.array_split(X, len(X) // 100):
            stream.partial_fit(batch)
        halves = (robpp.RobustPCA(3).fit(X[first::2]).components_ for first in (0, 1))
        angles = subspace_angle(stream.components_, whole.components_), subspace_angle(*halves)
        found.append(
            [*np.degrees(angles), sum(stream.explained_variance_) / sum(whole.explained_variance_)]
        )
        yield [path.stem, *(f"{value:.2f}" for value in found[-1])]
    yield [f"median of {len(found)}", *(f"{value:.2f}" for value in np.median(found, axis=0))]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    names = [name.replace("fault", "fault ") for name in FAULTS]
    print_table("Share of the rows that alarm", ["model", "before", *names], detections())
    print_table("False alarms after 200 good rows", ["rows", "mean", "most"], short_calibrations())
    header = ["table", "degrees from one fit", "between two halves", "variance over one fit's"]
    print_table("Batches of 100 shuffled normal rows", header, streams())
