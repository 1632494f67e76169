"""The package changes nothing in the process that imports it, and a command ends as usual."""

import json
import os

import pytest
from support import python
from usage import write_case

pytestmark = pytest.mark.cli

# The libraries come first, since what their own imports change is not the package's doing.
SNAPSHOT = """
import atexit, gc, json, locale, logging, os, signal, sys, threading, warnings
from importlib import metadata
from pathlib import Path
import numpy as np
import threadpoolctl

def snapshot():
    state = {
        "environment": dict(os.environ),
        "folder": os.getcwd(),
        "collector": (gc.isenabled(), gc.get_threshold(), gc.get_freeze_count()),
        "imports": (list(sys.meta_path), list(sys.path), sys.getdlopenflags()),
        "interpreter": (sys.getrecursionlimit(), sys.getswitchinterval(), sys.excepthook),
        "streams": (sys.stdout, sys.stderr, sys.stdout.errors),
        "signals": [signal.getsignal(number) for number in signal.valid_signals()],
        "blocked signals": signal.pthread_sigmask(signal.SIG_BLOCK, []),
        "threads": threading.enumerate(),
        "thread pools": {p["filepath"]: p["num_threads"] for p in threadpoolctl.threadpool_info()},
        "warnings": list(warnings.filters),
        "logging": (list(logging.root.handlers), logging.root.level),
        "locale": locale.setlocale(locale.LC_ALL),
        "numpy": (np.geterr(), np.get_printoptions()),
        "entry points": metadata.entry_points,
    }
    if "pint" in sys.modules:
        state["units"] = id(pint.get_application_registry().get())
    if "matplotlib" in sys.modules:
        state["matplotlib"] = (str(matplotlib.rcParams), dict(vars(matplotlib.artist.Artist)))
    return state

def report_changes(before):
    after = snapshot()
    print(json.dumps([name for name in before if before[name] != after[name]]))
"""
IMPORT = """
before, exit_handlers = snapshot(), atexit._ncallbacks()
import transport_fem, transport_fem.cli
report_changes(before)
assert atexit._ncallbacks() == exit_handlers
"""
RUN = """
from mpi4py import MPI
import dolfinx.fem.petsc, matplotlib.figure, pint, scipy.optimize, scipy.interpolate
logging.basicConfig()
before = snapshot()
import transport_fem as tf
result = tf.run(tf.load_case("a.toml"), "out")
result.plot("curve.png")
tf.Column(length="10 cm", diameter="1 cm")
report_changes(before)
"""
TERMINATED = """
import os, signal, transport_fem as tf
signal.signal(signal.SIGTERM, lambda *_: print("the user's handler"))
tf.run
os.kill(os.getpid(), signal.SIGTERM)
"""
COMMAND = """
import atexit, runpy
atexit.register(print, "the user's handler")
runpy.run_module("transport_fem", run_name="__main__")
"""


def changes(script, folder):
    environment = {name: text for name, text in os.environ.items() if "NUM_THREADS" not in name}
    return json.loads(python("-c", SNAPSHOT + script, cwd=folder, env=environment).stdout)


def test_importing_the_package_changes_nothing(tmp_path):
    assert changes(IMPORT, tmp_path) == []


@pytest.mark.long
def test_a_run_and_its_plots_change_nothing(tmp_path):
    write_case(tmp_path / "a.toml")
    assert changes(RUN, tmp_path) == []


def test_a_signal_handler_survives_the_start_of_petsc():
    assert python("-c", TERMINATED).stdout == "the user's handler\n"


def test_an_exit_handler_runs_after_a_command(tmp_path):
    case = write_case(tmp_path / "a.toml", {"output.plots": False})
    printed = python("-c", COMMAND, "run", case, cwd=tmp_path).stdout
    assert printed.startswith("Reached") and printed.endswith("the user's handler\n")
