"""Whatever ends a run, a fit or a study, its work is kept and so are earlier results."""

import contextlib
import csv
import errno
import io
import itertools
import json
import os
import pty
import resource
import shutil
import signal
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from folders import COMMANDS, FAILS, FIT, MANIFEST, RUN, STUDY, desk, give, stopped  # noqa: F401
from support import ROOT, launcher, python, summary, table
from usage import contents

import transport_fem as tf
from transport_fem.cli import main
from transport_fem.simulation.run import Run
from transport_fem.studies.fitting import least_squares

pytestmark = [pytest.mark.cli, pytest.mark.usefixtures("desk")]
OUT, BESIDE = Path("out"), Path("out/incomplete")
SAVING = {"output.fields": 4, "output.checkpoint_every": 0.2}
SAVES = "run a.toml --set output.fields=4 output.checkpoint_every=0.2"
FAR_FIT = f"{COMMANDS['fit']} model.dispersion=0.1"
STOPS = [signal.SIGINT, signal.SIGTERM, signal.SIGHUP]


@pytest.fixture(autouse=True)
def no_signal_is_ignored():
    """The tests themselves may run under nohup or in the background."""
    before = {number: signal.signal(number, signal.default_int_handler) for number in STOPS}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


def at_step(monkeypatch, count, action, kind=tf.Simulation):
    """Do something before a step, counted over all runs. A fit's trials are of the `kind` Run."""
    step, steps = kind.step, itertools.count(1)

    def counted(*arguments):
        if next(steps) == count:
            action()
        step(*arguments)

    monkeypatch.setattr(kind, "step", counted)


def snapshots(folder):
    rows = ElementTree.parse(Path(folder) / "fields.pvd").findall(".//DataSet")
    assert len(rows) == len(list(Path(folder).glob("*.vtu")))
    return {float(row.get("timestep")): Path(folder, row.get("file")).read_bytes() for row in rows}


def levels(folder):
    with (folder / "convergence.csv").open() as file:
        return [(row["level"], row.get("status")) for row in csv.DictReader(file)]


def test_a_failed_run_leaves_complete_results_and_goes_beside_them():
    give(SAVES)
    before = contents(OUT)
    assert "are in out/incomplete, marked" in give(f"{SAVES} {FAILS}", 1).err
    assert contents(OUT).items() > before.items()
    assert (summary(BESIDE)["complete"], summary(BESIDE)["time_reached"]) == (False, 0.5)
    assert list(snapshots(BESIDE)) == [0, 0.5]
    give(f"{SAVES} time.end=2 --resume")
    assert list(snapshots(OUT))[:4] == [0, 0.5, 1, 1.5]
    assert not BESIDE.exists()


@pytest.mark.long
def test_a_stopped_run_goes_on_from_beside_the_complete_results():
    give(SAVES, out="whole")
    give(f"{SAVES} model.porosity=0.4")
    before = contents(OUT)
    for moment, number in zip((0.6, 0.9, 1.1), STOPS, strict=True):
        stop = stopped(moment, SAVING, resume=moment > 0.6, number=number)
        assert f"{number.name} at t = {moment}" in str(stop)
        assert "is in out/incomplete/checkpoint.npz" in str(stop)
        assert summary(BESIDE)["time_reached"] == stop.result.time_reached == pytest.approx(moment)
        assert contents(OUT).items() > before.items()
    give(f"{SAVES} --resume")
    assert set(contents(OUT)) == set(contents("whole"))
    assert table(OUT / "outlet.csv") == pytest.approx(table("whole/outlet.csv"), abs=1e-12)
    assert snapshots(OUT)[0.5] == snapshots("whole")[0.5]


def test_an_extension_that_is_killed_leaves_the_complete_run_and_goes_on():
    give(SAVES)
    before, first = contents(OUT), snapshots(OUT)
    longer = tf.load_case("a.toml", SAVING | {"time.end": 3})

    def copy(simulation):
        if simulation.t > 2.25 and not Path("killed").exists():
            shutil.copytree(OUT, "killed")

    tf.run(longer, OUT, resume=True, watch=copy)
    assert contents("killed").items() > before.items()
    tf.run(longer, "killed", resume=True)
    assert set(contents("killed")) == set(contents(OUT))
    assert list(snapshots("killed")) == [0, 0.5, 1, 1.5, 2, 3]
    assert snapshots("killed").items() > first.items()


def test_snapshots_stay_when_a_resumed_run_asks_for_none():
    give(SAVES)
    before = snapshots(OUT)
    for end in (1.5, 2):
        give(f"run a.toml --resume --set time.end={end}")
        assert snapshots(OUT) == before


def test_a_checkpoint_takes_no_snapshots_of_another_run():
    stopped(0.6, SAVING)
    give(f"run a.toml {FAILS} output.fields=4", 1)
    theirs = snapshots(OUT)[0.5]
    give(f"{SAVES} --resume")
    assert snapshots(OUT).get(0.5) != theirs


@pytest.mark.long
def test_edited_incomplete_results_stay_too():
    give("run")
    stopped(0.3)
    (BESIDE / "outlet.csv").write_text("mine")
    assert "in out/incomplete-2, marked" in str(stopped(0.6, resume=True))
    give("run a.toml --resume")
    assert (BESIDE / "outlet.csv").read_text() == "mine"
    assert not (OUT / "incomplete-2").exists()


def test_an_incomplete_result_is_saved_beside_a_complete_one(caplog):
    give("run")
    tf.Simulation(tf.load_case("a.toml")).result().save(OUT)
    assert (summary(OUT)["complete"], summary(BESIDE)["complete"]) == (True, False)
    assert "in out/incomplete" in caplog.text


def test_a_signal_in_the_last_step_ends_a_script_but_not_the_command(monkeypatch):
    stopped(1.5)
    assert summary(OUT)["complete"]
    at_step(monkeypatch, 15, lambda: signal.raise_signal(signal.SIGTERM))
    give("run")


def test_a_watcher_whose_reader_has_gone_costs_no_work():
    def watch(simulation):
        if simulation.t > 0.75:
            raise BrokenPipeError

    with pytest.raises(BrokenPipeError, match="--resume"):
        tf.run(tf.load_case("a.toml"), OUT, watch=watch)
    assert summary(OUT)["time_reached"] == pytest.approx(0.8)
    give("run a.toml --resume")


@pytest.mark.parametrize(("error", "status"), [(MemoryError(), 2), (tf.InputError("Bad."), 2)])
def test_other_errors_in_a_step_keep_the_curve_so_far(monkeypatch, error, status):
    def fail():
        raise error

    at_step(monkeypatch, 6, fail)
    assert "are in out, marked incomplete" in give("run", status).err
    assert table(OUT / "outlet.csv")[-1, 0] == pytest.approx(0.5)


def test_a_stopped_fit_keeps_its_best_trial(monkeypatch):
    number = signal.SIGINT
    problem = tf.load_case("a.toml", {"model.dispersion": 0.1})
    t, measured = table("curve.csv").T
    at_step(monkeypatch, 18, lambda: signal.raise_signal(number), Run)
    assert "best trial is in out, marked" in give(FAR_FIT, 128 + number).err
    assert set(contents(OUT)) == {*FIT, MANIFEST}
    found = json.loads((OUT / "fit.json").read_text())
    assert not found["complete"] and number.name in found["warnings"][0]
    assert found["parameters"]["model.dispersion"]["standard_error"] is None

    def rmse(case):
        result = tf.run(case)
        return np.sqrt(np.mean((np.interp(t, result.t, result.outlet[:, 0]) - measured) ** 2))

    assert found["rmse"] == pytest.approx(
        rmse(tf.load_case("out/case.toml", {"output.samples": 16})), rel=1e-5
    )
    assert found["rmse"] < rmse(problem)


def test_a_fit_that_does_not_converge_goes_beside_one_that_did(monkeypatch):
    give("fit-isotherm")
    before = contents(OUT)
    monkeypatch.setattr(least_squares, "MAX_STEPS", 1)
    outcome = give(FAR_FIT, 1)
    assert "did not converge" in outcome.err and "INCOMPLETE" in outcome.out
    assert contents(OUT).items() > before.items()
    assert not json.loads((BESIDE / "fit.json").read_text())["complete"]


def test_a_fit_stopped_in_its_first_trial_leaves_nothing(monkeypatch):
    at_step(monkeypatch, 2, lambda: signal.raise_signal(signal.SIGINT), Run)
    assert give("fit", 130).err == "Stopped by SIGINT.\n"
    assert not OUT.exists()


@pytest.mark.long_after(2)
@pytest.mark.parametrize(
    ("cause", "status"),
    [(signal.SIGINT, 130), (tf.SolverError("No."), 1), (tf.InputError("No."), 2), (MemoryError, 2)],
)
def test_a_study_keeps_its_finished_levels(monkeypatch, cause, status):
    def end():
        if status > 128:
            return signal.raise_signal(cause)
        raise cause

    at_step(monkeypatch, 15 + 30 + 2, end)
    assert "levels are in out, marked" in give("converge a.toml --levels 3", status).err
    assert levels(OUT) == [("0", "incomplete"), ("1", "incomplete")]
    assert set(contents(OUT)) == {*STUDY, MANIFEST}


def test_a_stopped_study_goes_beside_a_complete_one(monkeypatch):
    give("converge")
    at_step(monkeypatch, 17, lambda: signal.raise_signal(signal.SIGHUP))
    give("converge", 129)
    assert (levels(OUT), levels(BESIDE)) == ([("0", None), ("1", None)], [("0", "incomplete")])


def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    return writer


def closed_terminal():
    window, terminal = pty.openpty()
    os.close(window)
    return terminal


def unheard(words, make):
    """The status of a command whose output and errors cannot be written."""
    with (
        os.fdopen(make(), "w", buffering=1) as out,
        os.fdopen(make(), "w", buffering=1) as err,
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        return main(words.split())


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    "make", [closed_pipe, closed_terminal, lambda: os.open("/dev/full", os.O_WRONLY)]
)
def test_output_that_cannot_be_written_changes_neither_results_nor_status(make):
    fed = "run a.toml --set boundary.left.table=curve.csv --out out"
    assert unheard(fed, make) == 0 and summary(OUT)["complete"]
    assert unheard(f"{COMMANDS['fit-isotherm']} --out out", make) == 0
    assert (OUT / "fit.json").exists()
    assert unheard(f"run a.toml {FAILS}", make) == 1
    assert unheard("run missing.toml", make) == 2
    assert unheard("schemes", make) == (0 if make in (closed_pipe, closed_terminal) else 2)


@contextlib.contextmanager
def files_of_at_most(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    ("words", "size", "name", "kept"),
    [
        ("run", 100, "case.toml", None),
        ("run a.toml --set output.samples=4000", 40_000, "outlet.csv", "profile.csv"),
        (SAVES, 2500, "checkpoint.npz", "outlet.csv"),
        (f"{SAVES} mesh.cells=400", 2500, "fields.0000.vtu", "outlet.csv"),
        ("fit-isotherm", 100, "fit.json", None),
        ("new lab-column", 1000, "lab-column.csv", None),
    ],
)
def test_a_full_disk_names_the_file_and_keeps_what_fits(words, size, name, kept):
    give("run")
    before = contents(OUT)
    with files_of_at_most(size):
        message = give(words, 2).err
    assert f"out/{name}" in message and os.strerror(errno.EFBIG) in message
    if kept:
        assert contents(OUT).items() > before.items()
        assert (BESIDE / kept).exists() and not (BESIDE / name).exists()
        assert not summary(BESIDE)["complete"]
    else:
        assert contents(OUT) == before


def test_a_disk_that_fills_with_snapshots_still_takes_the_curve(monkeypatch):
    """Every file that is opened from some moment on must fit where others have made room."""
    room, opened, write_bytes = [], io.open, Path.write_bytes

    def used():
        return sum(map(len, contents(OUT).values()))

    def check_room(size):
        if room and used() + size > room[0]:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def open_if_there_is_room(file, mode="r", *more, **options):
        if "w" in mode:
            check_room(2000)
        return opened(file, mode, *more, **options)

    def write_if_there_is_room(path, content):
        check_room(len(content))
        return write_bytes(path, content)

    at_step(monkeypatch, 8, lambda: room.append(used()))
    monkeypatch.setattr(Path, "write_bytes", write_if_there_is_room)
    monkeypatch.setattr(io, "open", open_if_there_is_room)
    monkeypatch.setattr("builtins.open", open_if_there_is_room)
    assert "out/fields.0002.vtu: No space" in give("run a.toml --set output.fields=4", 2).err
    assert table(OUT / "outlet.csv")[-1, 0] == pytest.approx(1)
    assert list(snapshots(OUT)) == [0, 0.5]
    room.clear()
    give("run a.toml --set output.fields=4 --resume")
    assert list(snapshots(OUT)) == [0, 0.5, 1, 1.5]


RANKS = """
import itertools, json, os, signal, sys
from mpi4py import MPI
from matplotlib.figure import Figure
import transport_fem as tf
from folders import COMMANDS
from usage import attempt

Figure.savefig = lambda _, file, **__: file.write(b"picture")
step, rank, statuses = tf.Simulation.step, MPI.COMM_WORLD.rank, []

def counted(simulation):
    if next(steps) == count and rank == 1:
        os.kill(os.getpid(), signal.SIGHUP)
    step(simulation)

tf.Simulation.step = counted
signal.signal(signal.SIGHUP, signal.SIG_DFL)
for words, out, count in [
    ("run", "run", 5), ("run a.toml --resume", "run", 0), ("run", "run", 2),
    ("fit", "fit", 8), ("converge", "study", 20), ("run", "out", 0),
]:
    steps = itertools.count(1)
    statuses.append(attempt(*COMMANDS.get(words, words).split(), "--out", out).status)

def watch(simulation):
    if simulation.t > 0.25 and rank == 0:
        raise BrokenPipeError

try:
    tf.run(tf.load_case("a.toml"), "watched", watch=watch)
except BrokenPipeError:
    statuses.append("pipe")
if statuses := MPI.COMM_WORLD.gather(statuses):
    print(json.dumps(statuses))
"""


@pytest.mark.mpi
@pytest.mark.long
def test_two_ranks_end_together():
    OUT.mkdir()
    (OUT / "outlet.csv").write_text("mine")
    path = os.pathsep.join([str(ROOT / "tests"), os.environ.get("PYTHONPATH", "")])
    done = python("-c", RANKS, ranks=2, env=os.environ | {"PYTHONPATH": path})
    assert json.loads(done.stdout) == [[129, 0, 129, 129, 129, 2, "pipe"]] * 2
    assert (summary("run")["complete"], summary("run/incomplete")["complete"]) == (True, False)
    assert not json.loads(Path("fit/fit.json").read_text())["complete"]
    assert levels(Path("study")) == [("0", "incomplete")]
    assert Path("watched/checkpoint.npz").exists()


@pytest.mark.long
def test_under_nohup_a_closed_terminal_stops_nothing():
    """The signal comes again and again, so also while the libraries load."""
    job = subprocess.Popen(
        [*launcher(), "-m", "transport_fem", "run", "a.toml", "--out", "out"],
        stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True,
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN),
    )  # fmt: skip
    for _ in range(6000):
        job.send_signal(signal.SIGHUP)
        with contextlib.suppress(subprocess.TimeoutExpired):
            job.wait(0.02)
            break
    assert job.communicate(timeout=10)[0].startswith("Reached t = 1.5")
    assert job.returncode == 0 and set(contents(OUT)) == {*RUN, MANIFEST}
