"""Runs that are killed, stopped or extended, and resumed."""

import hashlib
import io
import json
import shutil
import signal
import subprocess
import time

import numpy as np
import psutil
import pytest
from support import ROOT, launcher, long, summary, table
from usage import SHEET, attempt, contents, on_two_ranks, run, write_case

import transport_fem as tf

pytestmark = pytest.mark.cli

PULSE = {"boundary.left.steps": [[0, 1], [0.7, 0]], "output.checkpoint_every": 0.2}
# Fixed steps that are so many that a run is still going when a signal comes.
LONG = PULSE | {"time.step": 5e-4, "output.checkpoint_every": 0.002, "output.fields": 4}


def start(case, out, ranks, *words):
    """Start a run, and return once it has written a new checkpoint."""

    def stamp():
        return (out / "checkpoint.npz").exists() and (out / "checkpoint.npz").stat().st_mtime_ns

    before, deadline = stamp(), time.monotonic() + 120
    command = [*launcher(ranks), "-m", "transport_fem", "run", case, "--out", out, *words]
    job = psutil.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )  # fmt: skip
    while stamp() == before:
        assert job.poll() is None, job.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return job


def assert_uninterrupted(out, case, tolerance, changes=None):
    changes = {"output.fields": 0, "output.checkpoint_every": None} | (changes or {})
    whole, resumed = tf.run(tf.load_case(case, changes)), summary(out)
    expected = np.column_stack([whole.t, whole.outlet])
    assert table(out / "outlet.csv") == pytest.approx(expected, abs=tolerance)
    assert resumed["complete"] and resumed["mass"]["error"] < 1e-8  # two ranks solve iteratively
    for key in ("initial", "inflow", "final", "outflow"):
        assert resumed["mass"][key] == pytest.approx(whole.summary()["mass"][key], abs=tolerance)
    return whole


@pytest.mark.mpi
@pytest.mark.long
def test_killed_at_random_moments_and_resumed_on_other_ranks(tmp_path):
    case, out = write_case(tmp_path / "a.toml", LONG), tmp_path / "out"
    for k, pause in enumerate(np.random.default_rng(5).uniform(0, 0.2, 3)):
        job = start(case, out, 2 - k % 2, *["--resume"][:k])
        time.sleep(pause)
        for process in [*reversed(job.children(recursive=True)), job]:
            if process.is_running():
                process.kill()
        job.communicate(timeout=60)
    assert_uninterrupted(run(case, out, "--resume"), case, 1e-9)
    assert (out / "fields.pvd").read_text().count("<DataSet") == len(list(out.glob("*.vtu"))) == 4
    assert not (out / ".unfinished").exists()


@pytest.mark.long
@pytest.mark.parametrize("ranks", [1, long(2)])
@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_the_run_at_a_checkpoint(tmp_path, number, ranks):
    case, out = write_case(tmp_path / "a.toml", LONG | {"time.end": 1e3}), tmp_path / "out"
    job = start(case, out, ranks)
    job.send_signal(number)
    message = job.communicate(timeout=120)[1]
    assert job.returncode == 128 + number, message
    assert message.count(f"Stopped by {number.name}") == 1 and "Traceback" not in message
    assert not summary(out)["complete"]
    end = summary(out)["time_reached"] + 0.05
    run(case, out, "--resume", "--set", f"time.end={end}")
    assert_uninterrupted(out, case, 1e-6, {"time.end": end})


def test_a_signal_writes_a_checkpoint_unasked_and_spares_earlier_results(tmp_path):
    case = write_case(tmp_path / "a.toml")
    before = contents(out := run(case, tmp_path / "out"))
    with pytest.raises(KeyboardInterrupt, match="--resume"):
        tf.run(
            tf.load_case(case), out, watch=lambda s: s.t < 1 or signal.raise_signal(signal.SIGTERM)
        )
    assert contents(out).items() > before.items()
    whole = assert_uninterrupted(run(case, out, "--resume"), case, 1e-10)
    rates = np.column_stack([whole.t, *whole.fluxes.values()])
    assert table(out / "fluxes.csv") == pytest.approx(rates, abs=1e-10)
    for name, boundary in summary(out)["boundaries"].items():
        assert boundary["C"] == pytest.approx(whole.boundaries[name]["C"], abs=1e-10)


@pytest.mark.long
def test_adaptive_steps_at_a_sharp_front_go_on_as_they_would_have(tmp_path):
    case, out = write_case(tmp_path / "a.toml", PULSE | {"model.dispersion": 0}), tmp_path / "out"
    for k, moment in enumerate((0.3, 0.9, 1.5)):
        with pytest.raises(ZeroDivisionError):
            tf.run(tf.load_case(case), out, resume=k > 0, watch=lambda s, t=moment: 1 / (s.t < t))
    assert_uninterrupted(run(case, out, "--resume"), case, 1e-10)


KINDS = {
    "species": {"model.species": ["A", "B"], "model.kinetics.rate": [1, 5], "model.decay": 0.1},
    "triangles": SHEET | {"mesh.cell": "triangle", "space.degree": 3, "model.initial": "x*y"},
    "euler": {"time.scheme": "backward-euler"},
    "tetrahedra": {
        "mesh": {"size": [1, 1, 1], "cells": 3, "cell": "tetrahedron"},
        "model.velocity": [1, 0, 0],
        "model.initial": "y*z",
    },
}


@pytest.mark.mpi
@pytest.mark.long
def test_the_end_is_extended_on_other_ranks(tmp_path):
    """The steps are fixed, since an earlier end would otherwise change them."""
    fixed = PULSE | {"time.step": 0.05}
    cases = [write_case(tmp_path / f"{k}.toml", fixed | more) for k, more in KINDS.items()]
    for case in cases:
        run(case, case.with_suffix(""), "--set", "time.end=0.9")
    outcomes = on_two_ranks([["run", c, "--out", c.with_suffix(""), "--resume"] for c in cases])
    assert [outcome.err for outcome in outcomes] == [""] * len(cases)
    for case in cases:
        assert_uninterrupted(case.with_suffix(""), case, 1e-4)


def sealed(payload):
    return payload + hashlib.sha256(payload).digest()


def from_the_future(content):
    arrays, file = dict(np.load(io.BytesIO(content[:-32]))), io.BytesIO()
    np.savez(file, **arrays | {"header": json.dumps({"format": 2, "version": "9"})})
    return sealed(file.getvalue())


def test_damaged_and_foreign_checkpoints_are_refused_and_untouched(tmp_path):
    case = write_case(tmp_path / "a.toml", PULSE)
    out = run(case, tmp_path / "out")
    good = (out / "checkpoint.npz").read_bytes()
    for content, change, message in [
        (b"", "time.end=2", "damaged"),
        (good[:-100], "time.end=2", "damaged"),
        (good[:900] + bytes([good[900] ^ 1]) + good[901:], "time.end=2", "damaged"),
        (sealed(b"other"), "time.end=2", "damaged"),
        (from_the_future(good), "time.end=2", "Upgrade"),
        (good, "model.porosity=0.4", "another case: model.porosity differs"),
        (good, "space.degree=2", "another case: space.degree differs"),
        (good, "mesh.cells=21", "another mesh"),
        (good, "mesh.size=1.01", "another mesh"),
        (good, "time.end=1", "before the checkpoint"),
    ]:
        (out / "checkpoint.npz").write_bytes(content)
        before = contents(out)
        outcome = attempt("run", case, "--out", out, "--resume", "--set", change)
        assert (outcome.status, message in outcome.err) == (2, True), outcome.err
        assert contents(out) == before


@pytest.mark.long
def test_a_checkpoint_of_format_1_still_resumes(tmp_path):
    """The stored files stand for users' own. Never write them again."""
    out = shutil.copytree(ROOT / "tests" / "stored" / "checkpoint-1", tmp_path / "out")
    run(out / "case.toml", out, "--resume", "--set", "time.end=1.5")
    whole = assert_uninterrupted(out, out / "case.toml", 1e-4)
    # That version did not record the boundaries' masses.
    assert summary(out)["boundaries"]["right"][whole.species[0]] == {
        "inflow": None,
        "outflow": None,
    }
    rates = table(out / "fluxes.csv")[:, -1]
    known = np.isfinite(rates)
    assert known[-1] and not known[0]
    assert rates[known] == pytest.approx(whole.fluxes["right"][known, -1], abs=1e-3)
