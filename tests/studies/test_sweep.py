"""A sweep's table: each row is the single run of its values."""

import json
import shutil
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EXAMPLES, long, python, summary, table
from sweeps import BARE, DISPERSIONS, FRAIL, GRID, LAB, POROSITIES, rows, sweep
from usage import SHEET, contents, on_two_ranks, run, write_case

import transport_fem as tf
from transport_fem.inputs.overrides import parse_overrides, parse_sweeps

pytestmark = pytest.mark.cli


@pytest.fixture(autouse=True)
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_case("a.toml", BARE)


def check_row(row, folder, *assignments, case="a.toml"):
    """Every number of the single run is in the row, to the last digit, and so are its curves."""
    single = run(case, "single", "--set", *assignments)

    def check(name, value):
        if isinstance(value, list):
            names = (one["name"] if name == "phases" else k for k, one in enumerate(value, 1))
            value = dict(zip(names, value, strict=True))
        if isinstance(value, dict):
            return sum(check(f"{name}.{key}", entry) for key, entry in value.items())
        if isinstance(value, str | bool):
            return 0
        assert row.get(name, "") == ("" if value is None else str(value)), name
        return 1

    found = summary(single)
    assert row["warnings"] == " ".join(found.pop("warnings")) and row["status"] == "done"
    assert sum(check(name, value) for name, value in found.items() if name != "seconds") > 30
    for file in single.glob("*.csv"):
        assert (Path(folder) / row["folder"] / file.name).read_bytes() == file.read_bytes()


@pytest.mark.mpi
@pytest.mark.long
@pytest.mark.parametrize("changes", [{}, long({"mesh.cells": None}), long(SHEET)], ids=str)
def test_three_by_four_is_the_same_on_two_ranks_and_equals_the_single_runs(changes):
    write_case("a.toml", BARE | changes)
    lone = ["sweep", "a.toml", "--over", "model.porosity=0.4", "--out", "lone"]
    both, alone = on_two_ranks([["sweep", "a.toml", *GRID, "--out", "two"], lone])
    assert (both.status, alone.status) == (0, 0) and "12 runs: 12 done" in both.out
    assert sweep(*GRID).out.count(" of 12  model.porosity = ") == 12
    assert rows() == rows("two")
    assert list(rows()[0])[:2] == ["model.porosity", "model.dispersion"]
    assert rows("lone")[0].items() <= rows()[0].items()
    for row, values in zip(rows(), product(POROSITIES, DISPERSIONS), strict=True):
        assert (row["model.porosity"], row["model.dispersion"]) == tuple(map(str, values))
        check_row(row, "out", f"model.porosity={values[0]}", f"model.dispersion={values[1]}")


def test_rows_equal_the_single_runs_with_the_resolution_left_open():
    write_case("a.toml", {"mesh.cells": None, "time.end": 3.0})
    sweep("--over", "model.dispersion=0.0002,0.2")
    assert len({row["resolution.cells.1"] for row in rows()}) == 2
    for row in rows():
        check_row(row, "out", f"model.dispersion={row['model.dispersion']}")


@pytest.mark.long
def test_what_follows_from_a_swept_key_follows_it():
    """The wash has the load's flow rate, and lasts five volumes of whatever column it is."""
    Path("lab.toml").write_text(LAB)
    over = {"phase.load.flow_rate": ["0.5 mL/min", "120 mL/h"], "column.length": ["25 mm", 5]}
    words = ["phase.load.flow_rate=0.5 mL/min,'120 mL/h'", "column.length=25 mm,5"]
    assert "figures.C.peak_time (min)" in sweep("--over", *words, case="lab.toml").out
    ends = [(0.2 + 5 * np.pi * 0.35**2 * L) / Q for Q, L in product([0.5, 2], [2.5, 5])]
    assert [float(row["phases.wash.end"]) for row in rows()] == pytest.approx(ends)
    check_row(rows()[3], "out", "phase.load.flow_rate=120 mL/h", "column.length=5", case="lab.toml")
    for stated in ("lab.toml", tf.load_case("lab.toml")):
        means = tf.sweep(stated, over)["figures.C.mean"]
        assert means.shape == (2, 2)
        assert means.ravel().tolist() == [float(row["figures.C.mean"]) for row in rows()]


@pytest.mark.long
def test_values_may_be_names_formulas_lists_and_tables():
    values = {
        "time.scheme": ["conservative", "midpoint"],
        "boundary.left.value": ["min(1, t)", "-(-1)"],
        "output.probes": ["[0.2, 0.4]"],
        "model.isotherm": ['{ kind = "langmuir", capacity = 1.0, affinity = 2.0 }'],
    }
    sweep("--over", *(f"{key}={','.join(own)}" for key, own in values.items()))
    assert [row["boundary.left.value"] for row in rows()] == ["min(1, t)", "'-(-1)"] * 2
    for row, own in zip(rows(), product(*values.values()), strict=True):
        check_row(row, "out", *map("=".join, zip(values, own, strict=True)))


SINGLE = st.integers() | st.floats(allow_nan=False) | st.booleans() | st.text("a,=[( ", max_size=5)


@pytest.mark.unit
@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(SINGLE | st.lists(SINGLE, max_size=3), min_size=1, max_size=4))
def test_a_list_of_toml_values_reads_as_each_does_alone(values):
    texts = [tomli_w.dumps({"a": value})[4:].replace("\n", "") for value in values]
    assert parse_sweeps([f"a.b={','.join(texts)}"]) == {"a.b": values}
    assert [parse_overrides([f"a.b={text}"])["a.b"] for text in texts] == values


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("model.porosty=0.3,0.4", 'Did you mean "porosity"?'),
        ("model.porosity=0.3,0.4 --set tim.end=1", 'Did you mean "time"?'),
        ("parameters.kk=1,2 --set parameters.k=1 model.isotherm.affinity=k", 'Did you mean "k"?'),
        ("boundary.rigt.kind=wall,outflow", 'Did you mean "right"?'),
        ("region.sand.porosity=0.3,0.4", 'the mesh has no region "sand"'),
        ("model.porosity=2,3", "model.porosity = 2 is out of range"),
        ("model.porosity=0,3,0,4", "with a decimal point"),
        ("model.porosity=0.3,,0.4", "Remove the spare comma"),
        ("model.porosity", "is not KEY=V1,V2"),
        ("time.end=1,2 time.end=3", "List all its values in one"),
        ("time.end=1,2 --set time.end=3", "both set and swept"),
        ("time.end=1,2 time={end=1}", "Sweep time first"),
    ],
)
def test_bad_input_is_refused_before_any_work(words, message):
    outcome = sweep("--over", *words.split(), status=2)
    assert message in outcome.err and not outcome.out and not Path("out").exists()


@pytest.mark.unit
@pytest.mark.parametrize(
    "over",
    [{}, [1], {"time.end": 1}, {"time.end": "1,2"}, {"time.end": []}, {"time.ed": [1]}, {1: [1]},
     dict.fromkeys(["time.end", "mesh.size"], range(1, 1000))],
)  # fmt: skip
def test_bad_input_is_refused_in_python(over):
    with pytest.raises(tf.InputError):
        tf.sweep(tf.load_case("a.toml"), over)


def test_a_failed_run_is_a_row_with_its_cause_and_the_rest_go_on():
    write_case("a.toml", BARE | FRAIL)
    outcome = sweep("--over", "solver.max_iterations=1,0,20", status=1)
    assert "2 of 3 runs failed" in outcome.err and "3 runs: 1 done, 2 failed" in outcome.out
    solver, refused, done = rows()
    assert "t = 0.5" in solver["cause"] and "Give a whole number" in refused["cause"]
    for row in (solver, refused):
        filled = {key for key, cell in row.items() if cell} - {"folder"}
        assert filled == {"solver.max_iterations", "status", "cause"} and row["status"] == "failed"
        assert row["cause"] in outcome.out
    assert not summary(Path("out", solver["folder"]))["complete"]
    check_row(done, "out", "solver.max_iterations=20")
    found = tf.sweep("a.toml", {"solver.max_iterations": [1, 0, 20]})
    assert np.isnan(found["max"]).tolist() == [True, True, False]
    assert [run.outlet for run in found.failures] == [None, None]


@pytest.mark.verification
def test_an_unforeseen_error_ends_only_its_own_run(monkeypatch):
    def step(simulation, step=tf.Simulation.step):
        step(simulation, 10 / (simulation.problem.model.porosity - 0.4))

    monkeypatch.setattr(tf.Simulation, "step", step)
    first, second = tf.sweep("a.toml", {"model.porosity": [0.4, 0.5]}).runs
    assert "ZeroDivisionError" in first.cause and second.status == "done"


def test_warnings_are_shown_and_kept_also_when_a_run_is_reused():
    for _ in range(2):
        outcome = sweep("--over", "mesh.cells=4,200")
        coarse, fine = json.loads(Path("out/sweep.json").read_text())["runs"]
        assert "The error is about" in coarse["warnings"][0] and not fine["warnings"]
        assert f"Warning at mesh.cells = 4: {coarse['warnings'][0]}" in outcome.out


@pytest.mark.verification
def test_python_gives_the_curves_of_each_run_with_a_folder_or_without():
    fixed, over = {"output.probes": [0.3, 0.6]}, {"model.porosity": np.array([0.4, 0.6])}
    single = tf.run(tf.load_case("a.toml", fixed | {"model.porosity": 0.6}))
    for out, reused in ((None, False), ("out", False), ("out", True)):
        last = tf.sweep("a.toml", over, set=fixed, out=out).runs[-1]
        assert (last.values, last.reused) == ({"model.porosity": 0.6}, reused)
        for name in ("t", "outlet", "probes"):
            assert np.array_equal(getattr(last, name), getattr(single, name))
        assert np.array_equal(last.profile, single.profile())
        assert set(contents(".")) == {"a.toml"} or out
    with pytest.raises(tf.InputError, match=r'Did you mean "figures\.C\.mean"'):
        tf.sweep("a.toml", over, set=fixed, out="out")["figures.C.means"]


def test_a_run_has_the_snapshots_that_its_case_asks_for():
    sweep("--over", "model.porosity=0.4", "--set", "output.fields=2")
    assert Path("out", rows()[0]["folder"], "fields.0001.vtu").is_file()
    with pytest.raises(tf.InputError, match="need a folder"):
        tf.sweep("a.toml", {"output.fields": [2]})


@pytest.mark.long
def test_an_aquifer_gives_its_wells():
    shutil.copy(EXAMPLES / "doublet.toml", "a.toml")
    fixed = {"output.accuracy": 0.1, "output.plots": False}
    last = tf.sweep("a.toml", {"model.porosity": [0.2, 0.3]}, set=fixed, out="out").runs[-1]
    check_row(rows()[1], "out", "model.porosity=0.3", "output.accuracy=0.1", "output.plots=false")
    assert np.array_equal(last.wells["pump"][:, 0], table("single/wells.csv")[:, 2])


ON_TWO_RANKS = """
import time
from dataclasses import replace
from pathlib import Path
from mpi4py import MPI
from dolfinx import mesh
import transport_fem as tf
from transport_fem.studies.run_pool import RunPool

comm = MPI.COMM_WORLD
for slow in (0, 1):
    def work(k):
        # One task cannot end before all the others have.
        while k == slow and len(list(Path().glob(f"{slow}-*"))) < 9:
            time.sleep(0.01)
        Path(f"{slow}-{k}").touch(exist_ok=False)
        return comm.rank
    ranks = RunPool(comm, []).map(work, range(10))
    assert len(ranks) == 10 and all(ranks[k] != ranks[slow] for k in range(slow + 1, 10)), ranks

apart = tf.sweep("a.toml", {"model.porosity": [0.4, 0.5, 2]})
own = replace(tf.load_case("a.toml"), mesh=mesh.create_unit_interval(comm, 20))
shared = tf.sweep(own, {"model.porosity": [0.4, 0.5, 2]}, out="out")
assert (apart["ranks"][:2] == 1).all() and (shared["ranks"][:2] == 2).all()
assert abs(apart["figures.C.mean"] - shared["figures.C.mean"])[:2].max() < 1e-4
assert len(apart.failures) == len(shared.failures) == 1
"""


@pytest.mark.mpi
@pytest.mark.long
def test_a_slow_run_idles_no_rank_and_a_mesh_of_all_ranks_is_shared():
    python("-c", ON_TWO_RANKS, ranks=2)
