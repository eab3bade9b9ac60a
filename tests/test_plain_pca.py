"""scikit-learn's own tests of PCA, run from the installed package on robpp.PCA."""

import os
import re
import subprocess
import sys

from helpers import CAN_DISPATCH

PLUGIN = """
import inspect, robpp, sklearn.decomposition.tests.test_pca as tests

class PCA(robpp.PCA):
    def __init__(self, n_components=None, **options):
        super().__init__(n_components, **options | {"max_outlier_fraction": 0})
    __init__.__signature__ = inspect.signature(robpp.PCA.__init__)

tests.PCA = PCA
"""
#: The error for sparse input is worded otherwise, and whitening does not change the likelihood.
DIFFERENT = {"test_sparse_pca_solver_error", "test_pca_score"}


def test_without_outliers_left_out_it_passes_scikit_learns_tests(tmp_path):
    (tmp_path / "swap.py").write_text(PLUGIN)
    options = ["-p", "swap", "-q", "-rf", "--tb=line", "-c", os.devnull]
    options += [] if CAN_DISPATCH else ["-k", "not array_api"]
    tests = ["-p", "no:cacheprovider", "--pyargs", "sklearn.decomposition.tests.test_pca"]
    command = [sys.executable, "-m", "pytest", *options, *tests]
    env = os.environ | ({"SCIPY_ARRAY_API": "1"} if CAN_DISPATCH else {})
    output = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True).stdout
    failed = re.findall(r"^FAILED \S*::(\w+)", output, re.MULTILINE)
    passed = int(re.search(r"(\d+) passed", output)[1])
    assert set(failed) <= DIFFERENT, output
    assert passed > 9 * len(failed) + 200, output
