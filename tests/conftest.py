import json
import os
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from hypothesis import settings

from robpp.datasets import load_banknotes, load_hbk

matplotlib.use("Agg")
settings.register_profile("quick", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("quick")

SHARED = Path(os.environ.get("ROBPP_SHARED", Path(__file__).parents[2] / "shared"))


def _shared(name):
    if not (SHARED / name).exists():
        pytest.skip(f"{name} does not ship with the project; set ROBPP_SHARED to its folder")
    return SHARED / name


@pytest.fixture(scope="session")
def shared():
    return _shared


@pytest.fixture(scope="session")
def expected():
    """R's numbers. Those of the bundled data ship with the project."""

    class Numbers(dict):
        def __missing__(self, key):
            return json.loads(_shared("expected.json").read_text())[key]

    return Numbers(json.loads((Path(__file__).parent / "from_r.json").read_text()))


@pytest.fixture(scope="session")
def outside():
    def load(name):
        if name == "hbk":
            return load_hbk().data
        if name.endswith(".npz"):
            return np.load(_shared(f"data/{name}"))
        if name.endswith(".gz"):
            return np.loadtxt(_shared(f"data/{name}"), delimiter=",")
        return np.loadtxt(_shared(f"data/{name}.csv"), delimiter=",", skiprows=1)

    return load


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def hbk():
    return load_hbk().data


@pytest.fixture
def forged():
    return load_banknotes().data[100:]
