"""The lower bounds in pyproject.toml. `make install-test` installs them all, and runs this too."""

import tomllib
from importlib import metadata

import numpy as np
import pytest
import threadpoolctl
from packaging.requirements import Requirement
from support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
REQUIRED = {
    requirement.name: requirement.specifier
    for requirement in map(Requirement, PROJECT["dependencies"])
}
# The last version of each that was seen to fail with NumPy 2.0 and Python 3.12.
FAILING = {
    "h5py": "3.10.0",  # It cannot be imported.
    "matplotlib": "3.8.3",  # It asks for NumPy 1.
    "pint": "0.24.4",  # It lacks mH2O, and earlier ones cannot be imported beside flexparser 0.4.
    "threadpoolctl": "3.4.0",  # It does not find the OpenBLAS of NumPy's wheels.
}


@pytest.mark.parametrize("name", FAILING)
def test_a_version_that_fails_is_ruled_out(name):
    assert FAILING[name] not in REQUIRED[name]


def test_each_requirement_has_a_lower_bound_that_the_installed_version_meets():
    for name, versions in REQUIRED.items():
        assert ">=" in {clause.operator for clause in versions}, name
        assert metadata.version(name) in versions, name


def test_the_threads_of_numpys_blas_can_be_limited():
    np.ones((2, 2)) @ np.ones((2, 2))
    with threadpoolctl.threadpool_limits(1):
        pools = threadpoolctl.threadpool_info()
    assert {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"} == {1}
