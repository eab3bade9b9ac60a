"""The package carries the licence of every crate that it is built from."""

import importlib.metadata
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.skipif(shutil.which("cargo") is None, reason="needs cargo")
def test_the_notices_name_every_linked_crate():
    command = [
        "cargo",
        "tree",
        "--locked",
        "--features",
        "python",
        "--edges",
        "normal",
        "--prefix",
        "none",
    ]
    tree = subprocess.run(command, cwd=ROOT, check=True, capture_output=True, text=True).stdout
    crates = {"{} {}".format(*line.replace(" v", " ").split()) for line in tree.splitlines()[1:]}
    notices = (ROOT / "THIRD-PARTY-NOTICES").read_text(encoding="utf-8")
    assert len(crates) > 30
    assert {crate for crate in crates if f"\n  {crate}" not in notices} == set(), "make notices"


def test_the_installed_package_has_them():
    assert "THIRD-PARTY-NOTICES" in [path.name for path in importlib.metadata.files("robpp")]
