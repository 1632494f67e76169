"""The settings that the benchmarks time must meet the errors that they are named for."""

import pytest
from support import ROOT, python

pytestmark = pytest.mark.cli

_CHECK = """
from entrants import OURS, UNTUNED, entrants
for one in entrants():
    if one.solver in (OURS, UNTUNED):
        one()
        assert 0 < one.error <= one.target, one
        print(one.solver == OURS)
"""


@pytest.mark.long
def test_each_case_meets_its_target():
    tuned = python("-c", _CHECK, cwd=ROOT / "benchmarks").stdout.split()
    assert tuned.count("True") == len(list((ROOT / "benchmarks" / "cases").glob("*.toml")))
    assert "False" in tuned
