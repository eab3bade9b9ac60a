"""Draws the manual's pictures anew: ``python docs/figures.py``."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from sklearn import datasets, decomposition

import robpp

pyplot.rcParams["savefig.dpi"] = 90
DOCS = Path(__file__).resolve().parent


def draw_swap() -> None:
    """The README's example, with each PCA."""
    X, digits = datasets.load_digits(n_class=4, return_X_y=True)
    X[:20] = np.random.default_rng(0).normal(0, 100, (20, 64))
    axes = pyplot.subplots(1, 2, figsize=(10, 4), layout="constrained")[1]
    fits = {"scikit-learn's PCA": decomposition.PCA(2), "robpp's PCA": robpp.PCA(2)}
    for ax, (title, pca) in zip(axes, fits.items(), strict=True):
        scores = pca.fit_transform(X)[20:]
        for digit in range(4):
            ax.scatter(*scores[digits[20:] == digit].T, s=12, alpha=0.8, label=str(digit))
        ax.set(title=title, xlabel="PC1", ylabel="PC2")
    axes[1].legend(title="digit", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    pyplot.savefig("swap.png")


with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    draw_swap()

    # The others are saved by the code on their pages.
    for page in DOCS.glob("*.md"):
        code = "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))
        if "savefig" in code:
            exec(code, {})
    for picture in Path().glob("*.png"):
        shutil.copy(picture, DOCS)
