"""Watching a simulated process: fit on dirty history, calibrate on good rows, then raise alarms."""

import numpy as np
import pandas as pd
from matplotlib import pyplot

import robpp

rng = np.random.default_rng(0)
sensors = [f"{kind} {unit}" for kind in ("flow", "pressure", "temperature") for unit in "ABCD"]
drivers = rng.standard_normal((3, 12))
# The noise has long tails, so the cut-offs of a normal law would raise too many alarms.
readings = rng.standard_normal((2000, 3)) @ drivers + 0.2 * rng.standard_t(4, (2000, 12))
minutes = pd.date_range("2025-03-03", periods=2000, freq="5min", name="time")
log = pd.DataFrame(50 + readings * np.repeat([3, 0.1, 1], 4), index=minutes, columns=sensors)
log.iloc[200:290, 1] += 12
log.iloc[1800:, 6] += np.linspace(0, 1, 200)
history, good, live = log[:600], log[600:1600], log[1600:]

pca = robpp.RobustPCA("auto", standardize=True).fit(history).calibrate(good)
print(pca.summary())

found = pca.diagnose(live, level=0.99)
alarms = found.to_frame(causes=1)[found.discoveries(fdr=0.05)]
print(f"{len(alarms)} alarms, the first at {alarms.index[0]}")
print(alarms["cause_1"].value_counts())

left, right = pyplot.subplots(1, 2, figsize=(12, 4), layout="constrained", width_ratios=[2, 1])[1]
robpp.plot.control_chart(found, ax=left)
robpp.plot.contributions(pca, live, alarms.index[-1], ax=right)
pyplot.savefig("monitoring.png")
