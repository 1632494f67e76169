"""What the tests of result folders share."""

import signal
from functools import cache
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from usage import attempt, write_case

import transport_fem as tf

MANIFEST = ".transport-fem.json"
REPORT = "report.html"
RUN = {
    "summary.json",
    "outlet.csv",
    "fluxes.csv",
    "profile.csv",
    "curves.png",
    "field.png",
    "case.toml",
    REPORT,
}
FIT = {"fit.json", "fit.png", "case.toml", REPORT}
STUDY = {"convergence.csv", "order.png", "work-precision.png", REPORT}
COMMANDS = {
    "run": "run a.toml",
    "fit": "fit a.toml --data curve.csv --vary model.dispersion --set output.samples=9",
    "fit-isotherm": "fit-isotherm batch.csv --kind linear",
    "converge": "converge a.toml --levels 2",
}
QUICK = {"model.isotherm.capacity": 0.01, "time.step": 0.1, "output.samples": 16}
# Gives up at t = 0.5.
FAILS = (
    "--set time.scheme=midpoint boundary.left.steps=[[0.5,1.0]] solver.max_iterations=1 "
    "solver.tolerance=1e-30"
)


@cache
def own_curve():
    """The start of the case's own outlet curve, which a fit finds in few trials."""
    result = tf.run(tf.load_case("a.toml"))
    return "t,C\n" + "".join(f"{result.t[k]},{result.outlet[k, 0]}\n" for k in (3, 4, 5))


@pytest.fixture
def desk(tmp_path, monkeypatch):
    """A working folder with a case and data. Pictures are not rendered, which takes longest."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Figure, "savefig", lambda _, file, **__: file.write(b"picture"))
    write_case("a.toml", QUICK)
    Path("curve.csv").write_text(own_curve())
    Path("batch.csv").write_text("C,q\n1,2.1\n2,3.9\n3,6\n")
    return tmp_path


def give(words, status=0, out="out"):
    """Give a command, by its words or its name, and check its status."""
    outcome = attempt(*COMMANDS.get(words, words).split(), "--out", out)
    assert outcome.status == status, outcome.err
    return outcome


def stopped(at, changes=None, resume=False, number=signal.SIGTERM):
    """Run a.toml into `out` until a signal at a time, and return the interruption."""

    def watch(simulation):
        if simulation.t > at - 1e-9:
            signal.raise_signal(number)

    with pytest.raises(KeyboardInterrupt) as stop:
        tf.run(tf.load_case("a.toml", changes), "out", resume=resume, watch=watch)
    return stop.value
