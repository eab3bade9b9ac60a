"""Watching a simulated process: fit, calibrate, save, load, follow the stream, and report."""

import warnings

import robpp
from robpp.datasets import make_process

# The history holds an old fault, and the live readings end in a new one.
history = make_process(1500, fault="bias", fault_start=1460, as_frame=True).data
reference = make_process(1000, as_frame=True, random_state=1).data
live = make_process(1500, fault="leak", fault_start=1200, as_frame=True, random_state=2).data

# Faults often show along the minor axes alone, so the model keeps all components.
pca = robpp.RobustPCA(standardize=True, subgroups="drop", half_life=2000)
robpp.save(pca.fit(history).calibrate(reference), "plant.json")
print(pca.summary())

pca = robpp.load("plant.json")
for start in range(0, len(live), 100):
    batch = live[start : start + 100]
    alarms = pca.diagnose(batch, level=0.99).is_outlier
    with warnings.catch_warnings(record=True, action="always") as raised:
        pca.partial_fit(batch)
    print(f"{batch.index[0]}: {alarms.sum():3} alarms", *(f"; {one.message}" for one in raised))

robpp.report(pca, live[-400:], "plant.html", level=0.99, title="The last 400 readings")
print("The report is in plant.html.")
