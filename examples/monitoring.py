"""Watching a simulated process: fit, calibrate, save, load, follow the stream, and report."""

import warnings

import numpy as np
import pandas as pd

import robpp

rng = np.random.default_rng(0)
sensors = [f"{kind} {unit}" for kind in ("flow", "pressure", "temperature") for unit in "ABCD"]
# The noise has long tails, so the cut-offs of a normal distribution would raise too many alarms.
readings = rng.standard_normal((4000, 3)) @ rng.standard_normal((3, 12))
readings += 0.2 * rng.standard_t(6, (4000, 12))
minutes = pd.date_range("2025-03-03", periods=4000, freq="5min", name="time")
log = pd.DataFrame(50 + readings * np.repeat([3, 0.1, 1], 4), index=minutes, columns=sensors)
log.iloc[200:240, 1] += 12  # an old fault in the history
log.iloc[2500:, 9] += np.linspace(0, 0.2, 1500)  # a slow drift, which is no fault
log.iloc[3700:, 6] += 0.2  # a step, which is one
history, good, live = log[:1500], log[1500:2500], log[2500:]

# Faults often show along the minor axes alone, so the model keeps all components.
pca = robpp.RobustPCA(standardize=True, subgroups="drop", half_life=2000)
robpp.save(pca.fit(history).calibrate(good), "plant.json")
print(pca.summary())

pca = robpp.load("plant.json")
for start in range(0, len(live), 100):
    batch = live[start : start + 100]
    alarms = pca.diagnose(batch, level=0.99).is_outlier
    with warnings.catch_warnings(record=True, action="always") as raised:
        pca.partial_fit(batch)
    print(f"{batch.index[0]}: {alarms.sum():3} alarms", *(f"; {own.message}" for own in raised))

robpp.report(pca, live[-400:], "plant.html", level=0.99, title="The last 400 readings")
print("The report is in plant.html.")
