"""Settings of the whole suite, and its tiers: see docs/development.md."""

import os
from collections import Counter
from pathlib import Path

import pytest
import support
from browser import browse, chromium  # noqa: F401

# Some hundred processes import the package, and each would compile its source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# A test file that runs itself on several ranks imports the helpers of this folder.
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).parent)])
)

TIERS = ("unit", "verification", "mpi", "cli")


def tier_of(test):
    """A function's own mark wins over that of its file."""
    return next((mark.name for mark in test.iter_markers() if mark.name in TIERS), "unit")


def pytest_addoption(parser):
    parser.addoption("--tier", choices=TIERS, help="run only the tests of this tier")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    quick_cases = Counter()
    for test in items:
        limit = test.get_closest_marker("long_after")
        if limit and not test.get_closest_marker("long"):
            quick_cases[test.function] += 1
            if quick_cases[test.function] > limit.args[0]:
                test.add_marker("long")
    if tier := config.getoption("tier"):
        config.hook.pytest_deselected(items=[test for test in items if tier_of(test) != tier])
        items[:] = [test for test in items if tier_of(test) == tier]


@pytest.fixture(autouse=True)
def _keep_unit_tests_quick(request):
    """A test of the unit tier fails if it sets up a run or starts Python."""
    if tier_of(request.node) != "unit":
        yield
        return

    def refuse(*_, **__):
        pytest.fail("This is no unit test. Mark it as verification, mpi or cli.")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("transport_fem.simulation.run.discretise", refuse)
        patch.setattr(support, "launcher", refuse)
        yield
