"""Draws the manual's pictures anew: ``python docs/figures.py``."""

import contextlib
import os
import re
import shutil
import tempfile
from pathlib import Path

from matplotlib import pyplot

import robpp

pyplot.rcParams["savefig.dpi"] = 90
DOCS = Path(__file__).resolve().parent
DATA = Path(os.environ.get("ROBPP_SHARED", DOCS.parents[1] / "shared")).resolve() / "data"
with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    for name in "calibration/tecator.npz", "octane.csv", "tennessee.npz":
        shutil.copy(DATA / name, ".")
    X = robpp.datasets.load_banknotes(as_frame=True).data[100:]
    pca = robpp.RobustPCA(3).fit(X)
    left, right = pyplot.subplots(1, 2, figsize=(10, 3.8), layout="constrained")[1]
    robpp.plot.outlier_map(pca, X, ax=left)
    robpp.plot.contributions(pca, X, 166, ax=right)
    pyplot.savefig("outliers.png")

    # The others are saved by the code on their pages.
    for page in DOCS.glob("*.md"):
        code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
        if "savefig" in code:
            exec(code, {})
    for picture in Path().glob("*.png"):
        shutil.copy(picture, DOCS)
