"""Bad input ends in status 2 and one message; a failed solve in status 1 and marked results."""

import datetime
import math
import re

import numpy as np
import pytest
from support import command, summary, table
from usage import SHEET, attempt, contents, on_two_ranks, run, write_case

import transport_fem as tf
from transport_fem.base.record import fields
from transport_fem.meshes.shapes import Grid

pytestmark = pytest.mark.cli

DARCY = {"model.velocity": None, "flow.permeability": 1.0, "boundary.left.pressure": 1.0}
# The changes to the column, and the cause and the cure that the message must give.
FAULTS = [
    ({"model.porosty": 0.5}, 'model.porosty is not a known key. Did you mean "porosity"'),
    ({"modle.kind": "sorption"}, r'\[modle\] is not a table.*Did you mean "model"'),
    ({"model.porosity": 1.4}, "model.porosity = 1.4 is out of range. Give .* at most 1"),
    ({"model.porosity": None}, "model.porosity is missing. Add it"),
    ({"model.isotherm.capacity": -1}, "model.isotherm.capacity = -1 .* at least 0"),
    ({"model.isotherm.exponent": 2}, 'exponent would be ignored: it belongs to kind = "freund'),
    ({"model.initial": "2x"}, "model.initial .* not a valid formula.*every product with"),
    ({"model.initial": "__import__('os')"}, '"__import__" is not a function. The choices'),
    ({"model.initial": "log(x - 0.9)"}, "model.initial has no finite value at x = .* Correct"),
    ({"model.initial": "y"}, "model.initial uses y, but the mesh is 1D. Remove y"),
    ({"model.initial": "(" * 500 + "x" + ")" * 500}, "model.initial .* not a valid formula"),
    ({"model.initial": "x+" * 6000 + "x"}, "12,001 characters, and the limit is 10,000"),
    ({"model.isotherm": {"kind": "formula", "q": "-C"}}, "isotherm falls.*never decreases"),
    ({"boundary.rihgt.kind": "outflow"}, 'no boundary "rihgt". Did you mean "right"'),
    ({"output.probes": [1.5]}, r"\[1.5\] is outside the mesh.*Move it inside"),
    ({"boundary.left.table": "feed.csv"}, "there is no file .*feed.csv. Give a path"),
    ({"boundary.left.table": "."}, "boundary.left.table: .*folder"),
    ({"mesh": {"file": "bed.msh"}}, "there is no file .*bed.msh. Give a path"),
    ({"boundary.right": None}, 'flow through the wall "right". Give boundary.right the kind'),
    (SHEET | {"model.velocity": [1.0, 0.1]}, 'flow through the wall "(top|bottom)"'),
    ({"model.velocity": -1.0}, 'boundary.right is an outflow, but the fluid enters.*"inflow"'),
    ({"mesh.cells": 10**12}, "too big for memory.*Lower mesh.cells"),
    ({"mesh.size": [1, 1, 1], "mesh.cells": 10**5}, "too big for memory.*Lower mesh.cells"),
    ({"mesh.size": 1e-200}, "mesh.size = 1e-200 is out of range"),
    ({"time.scheme": "midpiont"}, 'Did you mean "midpoint"'),
    ({"time.theta": 0.5}, "time.theta would be ignored.*Remove it"),
    ({"region.a.where": "x > 2"}, "region.a holds no cell centre. Correct"),
    ({"region.a.porosity": 0.3}, 'the mesh has no region "a"'),
    ({"solver.petsc.pc_type": "magic"}, "solver.petsc: PETSc refuses.*Correct or remove"),
    ({"flow.permeability": 1.0}, r"model.velocity and \[flow\] are both given. Keep one"),
    (DARCY | {"boundary.left.pressure": None}, "Give it a pressure or a flow_rate"),
    (DARCY | {"flow.permeability": 1e-300}, "flow.permeability .*Give a small positive"),
]
FAILING = {"time.scheme": "midpoint", "time.step": 0.1, "boundary.left.steps": [[0.5, 1.0]]} | {
    "solver": {"max_iterations": 1, "tolerance": 1e-30}
}


def assert_refused(outcome, message):
    assert outcome.status == 2, outcome.err
    assert re.fullmatch(rf"error: .*{message}.*\n", outcome.err), outcome.err


@pytest.mark.parametrize(("changes", "message"), FAULTS, ids=[m[:30] for _, m in FAULTS])
def test_a_fault_gets_its_cause_and_cure(tmp_path, capfd, changes, message):
    case = write_case(tmp_path / "a.toml", changes)
    assert_refused(attempt("run", case, "--out", tmp_path / "out"), rf"a\.toml: .*{message}")
    assert not (tmp_path / "out").exists()
    assert capfd.readouterr() == ("", "")


@pytest.mark.mpi
@pytest.mark.long
def test_faults_and_a_failure_on_two_ranks(tmp_path):
    changes = [*(changes for changes, _ in FAULTS), FAILING]
    cases = [write_case(tmp_path / f"{k}.toml", change) for k, change in enumerate(changes)]
    commands = [["run", case, "--out", tmp_path / "out"] for case in cases]
    *refusals, failure, blocked = on_two_ranks([*commands, ["run", cases[-1], "--out", cases[0]]])
    for outcome, (_, message) in zip(refusals, FAULTS, strict=True):
        assert_refused(outcome, message)
    assert_refused(blocked, "is a file. Give a folder")
    assert (failure.status, summary(tmp_path / "out")["complete"]) == (1, False)


@pytest.mark.mpi
@pytest.mark.long_after(1)
@pytest.mark.parametrize("changes", [{"model.porosity": 1.4}, {"output.probes": [1.5]}])
def test_mpirun_passes_on_the_status_and_one_message(tmp_path, changes):
    case = write_case(tmp_path / "a.toml", changes)
    done = command("run", case, ranks=2, status=2, cwd=tmp_path)
    assert done.stderr.count("error:") == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "required: COMMAND"),
        ("run", "required: CASE"),
        ("run none.toml", "none.toml"),
        ("run .", "folder"),
        ("run broken.toml", r"not valid TOML.*line 2"),
        ("run empty.toml", "is empty"),
        ("run a.toml --set time.end", "not KEY=VALUE"),
        ("run a.toml --set time.end.x=1", "time.end is not a table"),
        ("run a.toml --resume", "no checkpoint"),
        ("run a.toml --out a.toml/results", "Check the path"),
        ("run a.toml --out " + "x" * 300, "Check the path"),
        ("new brekthrough", 'Did you mean "breakthrough"'),
    ],
)
def test_faulty_commands(tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    write_case("a.toml")
    (tmp_path / "broken.toml").write_text("[mesh]\nsize = 0,5\n")
    (tmp_path / "empty.toml").touch()
    before = contents(tmp_path)
    assert_refused(attempt(*words.split()), message)
    assert contents(tmp_path) == before


NEVER_VALID = [math.nan, math.inf, -math.inf, 10**400, "", "=?\n", "\0", [[]], [math.nan], [""]]
NEVER_VALID += [{"a": {"b": 1}}, [{}], [[[1.0]]], [1.0, [1.0, "?"]], datetime.date(2020, 1, 1)]
SOMETIMES_VALID = [1e300, -1e300, 1e-300, 5e-324, 2**63, 0, -1, True, [], {}, [1.0] * 5]
RECORDS = {
    "mesh": Grid, "model": tf.Sorption, "model.isotherm": tf.Langmuir, "region.a": tf.Region,
    "model.kinetics": tf.Kinetics, "flow": tf.Flow, "boundary.left": tf.Inflow, "space": tf.Space,
    "time": tf.Time, "solver": tf.Solver, "output": tf.Output,
    "model.particles": tf.Particles, "model.immobile": tf.Immobile,
}  # fmt: skip
KEYS = [f"{name}.{field.key}" for name, record in RECORDS.items() for field in fields(record)]
KEYS += ["model.kind", "model.isotherm.kind", "boundary.left.kind", "boundary", "region", *RECORDS]
KEYS += ["mesh.file", "model.diffusivity", "model.viscosity", "model.direction", "model.isotherm.q"]
KEYS += ["parameters", "parameters.k", "model.reactions.1.rate", "model.reactions.1.yields.C"]
KEYS += ["model.reactions.1", "model.decay.C", "model.dispersion.C", "model.isotherm.capacity.C"]


def surroundings(key):
    """The changes to the column that give a key its meaning."""
    if key in ("model.viscosity", "model.direction"):
        return {"model": {"kind": "burgers", "viscosity": 0.1}}
    if key.endswith("diffusivity"):
        changes = {"model": {"kind": "diffusion", "diffusivity": 1}, "boundary.left.kind": "value"}
    else:
        changes = DARCY if re.search("flow|pressure|permeability", key) else {}
    needs = {
        "region.a.": {"region.a.where": "x > 0.5"},
        "model.kinetics.": {"model.kinetics.rate": 1.0},
        "model.isotherm.q": {"model.isotherm": {"kind": "formula", "q": "C"}},
        "model.particles.": {
            "model.particles": {"radius": 1, "porosity": 0.5, "pore_diffusion": 1}
        },
        "model.immobile.": {"model.immobile": {"porosity": 0.1, "rate": 1.0}},
        "model.reactions.": {"model.reactions": [{"rate": "C", "yields": {"C": -1}}]},
        "parameters.": {"model.isotherm.affinity": "k", "parameters.k": 1.0},
        "mesh.file": {"mesh": {}},
    }
    return changes | next((more for start, more in needs.items() if key.startswith(start)), {})


@pytest.mark.verification
@pytest.mark.parametrize("key", dict.fromkeys(KEYS))
@pytest.mark.long
def test_no_value_of_any_key_crashes(tmp_path, key):
    case = write_case(tmp_path / "a.toml", surroundings(key))
    for value in NEVER_VALID:
        with pytest.raises(tf.InputError, match=key.removesuffix(".C").split(".")[-1]) as refusal:
            tf.Simulation(tf.load_case(case, {key: value}))
        assert len(str(refusal.value)) < 600
    for value in SOMETIMES_VALID:
        try:
            simulation = tf.Simulation(tf.load_case(case, {key: value}))
            simulation.step()
        except (tf.InputError, tf.SolverError):
            continue
        assert np.isfinite(simulation.result().profile()[1]).all(), value


def test_a_failed_solve_keeps_its_results_marked_incomplete(tmp_path):
    outcome = attempt("run", write_case(tmp_path / "a.toml", FAILING), "--out", tmp_path / "out")
    assert outcome.status == 1
    assert re.fullmatch(r"error: .* at t = 0.5 of 1.5.*What to try.*incomplete.\n", outcome.err)
    figures = summary(tmp_path / "out")
    assert (figures["complete"], figures["time_reached"]) == (False, 0.5)
    assert "incomplete" in figures["warnings"][0]
    assert table(tmp_path / "out" / "outlet.csv")[-1, 0] == 0.5


def test_an_earlier_folder_is_replaced_whole_or_not_at_all(tmp_path, monkeypatch):
    case = write_case(tmp_path / "a.toml")
    extras = "output.fields=2", "output.probes=0.5", "output.checkpoint_every=1"
    out = run(case, tmp_path / "out", "--set", *extras)
    (out / "notes.txt").write_text("mine")
    before = contents(out)
    assert attempt("run", case, "--out", out, "--set", "output.probes=2").status == 2

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("transport_fem.outputs.files.write_json", full_disk)
        assert_refused(attempt("run", case, "--out", out, "--set", "time.end=1"), "No space left")
    assert contents(out) == before
    assert set(contents(run(case, out))) == {
        "notes.txt", "case.toml", "summary.json", "outlet.csv", "fluxes.csv", "profile.csv",
        "curves.png", "field.png", "report.html", ".transport-fem.json",
    }  # fmt: skip


def test_users_own_files_stay(tmp_path):
    (tmp_path / "probes.csv").write_text("measured")
    case = write_case(tmp_path / "a.toml")
    assert (run(case, tmp_path) / "probes.csv").read_text() == "measured"
    own = write_case(tmp_path / "case.toml")
    assert_refused(attempt("run", own, "--out", tmp_path), "would replace your own")
    assert (tmp_path / "probes.csv").exists()


def test_two_runs_cannot_share_a_folder(tmp_path):
    case, outcomes = write_case(tmp_path / "a.toml"), []

    def intrude(simulation):
        if simulation.finished:
            outcomes.append(attempt("run", case, "--out", tmp_path / "out"))

    tf.run(tf.load_case(case), tmp_path / "out", watch=intrude)
    assert_refused(outcomes[0], "Another run is writing")
    assert summary(tmp_path / "out")["complete"]
