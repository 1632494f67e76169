"""The commands, their words and what they print."""

import io
import json
import os
import subprocess
import sys

import pytest
from support import EXAMPLES, launcher, python, summary
from usage import attempt, run, write_case

import transport_fem as tf
from transport_fem.models.schemes import DECLARATIONS
from transport_fem.results.digits import rounded_text
from transport_fem.simulation import progress

pytestmark = pytest.mark.cli


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    "words",
    [
        "a.toml --set time.end=0.5 mesh.cells=10",
        "a.toml --set time.end=0.5 --set mesh.cells=10",
        "--set time.end=0.5 mesh.cells=10 a.toml",
        "--set=time.end=0.5 a.toml --set mesh.cells=10",
        "--set time.end=9 time.end=.5 mesh.cells=[10] time.scheme=conservative a.toml",
    ],
)
def test_set_stands_before_or_after_the_case(tmp_path, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    write_case("a.toml")
    assert attempt("run", *words.split()).status == 0
    assert (summary("a-results")["time_reached"], summary("a-results")["dofs"]) == (0.5, 11)


def test_help_and_faults_in_a_case_import_no_dolfinx(tmp_path):
    write_case(tmp_path / "a.toml", {"model.porosity": 1.4})
    script = """
import contextlib, json, sys
from transport_fem.cli import main
statuses = []
for words in ("--help", "run --help", "--version", "schemes", "new", "run a.toml", "run b.toml"):
    try:
        statuses.append(main(words.split()))
    except SystemExit as stop:
        statuses.append(stop.code)
print(json.dumps([statuses, list(sys.modules)]))
"""
    statuses, modules = json.loads(python("-c", script, cwd=tmp_path).stdout.splitlines()[-1])
    assert statuses == [0, 0, 0, 0, 0, 2, 2]
    assert not {"dolfinx", "mpi4py", "petsc4py", "ufl", "matplotlib", "scipy"} & set(modules)


def test_schemes_lists_every_scheme_with_its_order():
    rows = [line.split()[:2] for line in attempt("schemes").out.splitlines()[1:]]
    assert rows == [[name, str(entry.order)] for name, entry in DECLARATIONS.items()]


def test_new_writes_each_example_and_overwrites_nothing(tmp_path):
    names = [line.split()[0] for line in attempt("new").out.splitlines()]
    assert set(names) == {path.name.split(".")[0] for path in EXAMPLES.iterdir()}
    for name in names:
        assert attempt("new", name, "--out", tmp_path).status == 0
        assert tf.load_case(tmp_path / f"{name}.toml").time.end > 0
    (tmp_path / "pulse.toml").write_text("mine")
    assert attempt("new", "pulse", "--out", tmp_path).status == 2
    assert (tmp_path / "pulse.toml").read_text() == "mine"


def test_the_closing_report(tmp_path):
    outcome = attempt("run", write_case(tmp_path / "a.toml"), "--out", tmp_path / "out")
    found = summary(tmp_path / "out")
    times = found["species"]["C"]["breakthrough"]
    early, late = (rounded_text(time, found["error_estimate"]) for time in times.values())
    assert f"10 % at t = {early}, 50 % at t = {late}" in outcome.out
    assert (
        f"final {rounded_text(found['mass']['final'], found['error_estimate'], 1.5)}, inflow 1.5,"
        in outcome.out
    )
    assert outcome.out.endswith(f"Results are in {tmp_path / 'out'}\n")


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_the_progress_bar_shows_on_a_terminal_only(tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.0)
    monkeypatch.setattr(os, "environ", {"TERM": "xterm"})
    case = write_case(tmp_path / "a.toml")
    run(case, tmp_path / "out")
    monkeypatch.setattr(sys, "stderr", Terminal())
    tf.run(tf.load_case(case))
    shown = sys.stderr.getvalue()
    assert "of 1.5" in shown and "%" in shown
    assert shown.rindex("\x1b[?25h") > shown.rindex("\x1b[?25l"), "the cursor stays hidden"


def test_a_search_counts_its_runs_on_a_terminal(tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0.0)
    monkeypatch.setattr(os, "environ", {"TERM": "xterm", "COLUMNS": "80"})
    monkeypatch.setattr(sys, "stderr", Terminal())
    tf.run(tf.load_case(write_case(tmp_path / "a.toml", {"mesh.cells": None})))
    for count in 1, 2:
        assert f"choosing the resolution, run {count}: t = " in sys.stderr.getvalue()


@pytest.mark.long
def test_a_reader_that_leaves_early_is_no_crash(tmp_path):
    words = ["-m", "transport_fem", "run", EXAMPLES / "smooth.toml", "--out", tmp_path]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*launcher(), *words], **pipes) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0
