"""What the tests share: example cases, outside data, and running commands on several ranks."""

import json
import runpy
import shutil
import subprocess
import sys
from importlib.resources import files
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
EXAMPLES = Path(str(files("transport_fem") / "examples"))
MPIRUN = shutil.which("mpirun", path=Path(sys.executable).parent) or shutil.which("mpirun")


def shared(name):
    """A file of other people's data, which is kept beside the project. Skips if it is absent."""
    if not (SHARED / name).exists():
        pytest.skip(f"{name} is outside data that is not part of the project")
    return SHARED / name


def long(*values):
    """One set of a test's parameters, which `make test` leaves to `make test-long`."""
    return pytest.param(*values, marks=pytest.mark.long)


def table(path):
    """The numbers of a CSV file with one header line."""
    return np.loadtxt(path, delimiter=",", skiprows=1, ndmin=2)


def reference(name):
    """A converged curve from another solver."""
    return table(ROOT / "benchmarks" / "reference" / f"{name}.csv")


def benchmark(name):
    """The names in a script of benchmarks/. Its module `common` must not hide that of the demos."""
    with patch.object(sys, "path", [str(ROOT / "benchmarks"), *sys.path]):
        others = sys.modules.pop("common", None)
        try:
            return runpy.run_path(str(ROOT / "benchmarks" / f"{name}.py"))
        finally:
            sys.modules.pop("common", None)
            sys.modules.update({"common": others} if others else {})


def summary(folder):
    return json.loads((Path(folder) / "summary.json").read_text())


def launcher(ranks=1):
    """The start of a command line that runs Python on some ranks."""
    return [MPIRUN, "-n", str(ranks), sys.executable] if ranks > 1 else [sys.executable]


def python(*arguments, ranks=1, status=0, **options):
    """Run Python in new processes, and check the exit status."""
    command = [*launcher(ranks), *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done


def command(*arguments, **options):
    """Run `transport-fem` in new processes. It must never show a traceback."""
    done = python("-m", "transport_fem", *arguments, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def orders(errors):
    """The observed orders of errors at successively halved resolutions."""
    return np.log2(np.divide(errors[:-1], errors[1:]))


def check_on_two_ranks(function, tolerance=1e-8):
    """Check that a test module's function gives the same dictionary of numbers on two ranks."""
    script = (
        "import json, runpy, sys; from mpi4py import MPI\n"
        "found = runpy.run_path(sys.argv[1])[sys.argv[2]]()\n"
        "if MPI.COMM_WORLD.rank == 0: print(json.dumps(found, default=lambda a: a.tolist()))"
    )
    one = function()
    done = python("-c", script, function.__code__.co_filename, function.__name__, ranks=2)
    two = json.loads(done.stdout)
    assert one.keys() == two.keys()
    for name in one:
        np.testing.assert_allclose(two[name], one[name], rtol=0, atol=tolerance, err_msg=name)
