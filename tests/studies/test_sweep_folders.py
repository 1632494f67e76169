"""A sweep keeps its runs, takes over only its own, and costs the user no file."""

import json
import shutil
import signal
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest
import sweeps
from support import ROOT, launcher, long, table
from sweeps import BARE, GRID, finished, rows, sweep, with_signal
from usage import SHEET, contents, on_two_ranks, run, write_case

import transport_fem as tf
from transport_fem.outputs.fingerprint import case_digest
from transport_fem.simulation.resolution import estimate
from transport_fem.studies.sweep import runs

pytestmark = pytest.mark.verification

TWO = {"model.porosity": [0.4, 0.5]}
RASTER = "ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 0.5\n0.05 {}\n"
MESH = (
    "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n3\n1 0 0 0\n2 {} 0 0\n3 1 0 0\n$EndNodes\n"
    "$Elements\n2\n1 1 2 1 1 1 2\n2 1 2 1 1 2 3\n$EndElements\n"
)


@pytest.fixture(autouse=True)
def case(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_case("a.toml", BARE)


def reused(over=TWO, case="a.toml"):
    found = tf.sweep(case, over, out="out")
    assert not found.failures, found.failures[0].cause
    return [run.reused for run in found.runs]


def check_goes_on(ranks=1):
    """The same command makes only the runs that are missing, and gives the whole table."""
    before = finished()
    words = ["sweep", "a.toml", *GRID, "--out", "out"]
    outcome = on_two_ranks([words])[0] if ranks > 1 else sweep(*GRID)
    assert 5 <= len(before) < 12 and outcome.status == 0
    assert outcome.out.count("done in") == 12 - len(before)
    assert before.items() < finished().items() and len(finished()) == 12
    assert {path.name for path in Path("out").iterdir() if path.is_dir()} == {"runs"}
    sweep(*GRID, out="fresh")
    assert rows() == rows("fresh")


@pytest.mark.mpi
@pytest.mark.long
@pytest.mark.parametrize(
    ("number", "first", "then"),
    [
        (signal.SIGKILL, 2, 1),
        long(signal.SIGKILL, 1, 2),
        long(signal.SIGTERM, 2, 2),
        long(signal.SIGINT, 2, 1),
    ],
)
def test_ended_halfway_it_repeats_no_finished_run(number, first, then):
    words = [sweeps.__file__, json.dumps([number, 0.5, 0.07]), "sweep", "a.toml", *GRID]
    command = [*launcher(first), *words, "--out", "out"]
    ended = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert ended.returncode == 128 + number if number != signal.SIGKILL else ended.returncode
    assert "Traceback" not in ended.stderr and len(finished()) >= ended.stdout.count("done in")
    check_goes_on(then)


@pytest.mark.cli
@pytest.mark.long
@pytest.mark.parametrize("number", [signal.SIGINT, long(signal.SIGTERM)])
def test_stopped_it_writes_the_table_so_far(number, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(tf.Simulation, "step", with_signal(number, 0.5, 0.07))
        assert "with 6 of 12 runs done" in sweep(*GRID, status=128 + number).err
    assert [row["status"] for row in rows()] == ["done"] * 6 + ["not run"] * 6
    assert not rows()[6]["max"] and not json.loads(Path("out/sweep.json").read_text())["complete"]
    check_goes_on()


@pytest.mark.long_after(1)
@pytest.mark.parametrize("out", [None, "out"])
def test_a_stop_in_python_carries_the_runs_so_far_and_spares_a_complete_table(out, monkeypatch):
    reused({"model.porosity": [0.3]})
    before = rows()
    monkeypatch.setattr(tf.Simulation, "step", with_signal(signal.SIGINT, 0.5, 0.05))
    with pytest.raises(KeyboardInterrupt) as stop:
        tf.sweep("a.toml", TWO, out=out)
    assert [run.status for run in stop.value.result.runs] == ["done", "not run"]
    assert rows() == before and (not out or len(rows("out/incomplete")) == 2)


@pytest.mark.cli
def test_a_run_that_was_stopped_in_its_estimate_is_not_finished(monkeypatch):
    def stopping(*arguments, comparison_run=estimate.comparison_run):
        signal.raise_signal(signal.SIGINT)
        return comparison_run(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(estimate, "comparison_run", stopping)
        sweep("--over", "model.porosity=0.4", status=130)
    assert reused() == [False, False] and float(rows()[0]["error_estimate"]) > 0


def test_more_values_and_other_words_for_the_same_case_reuse_what_is_there():
    assert reused() == [False, False]
    assert reused({"model.porosity": [0.5, 0.45, 0.4]}) == [True, False, True]
    Path("a.toml").write_text("# A remark.\n" + Path("a.toml").read_text())
    assert reused(TWO | {"time.end": [3, 2]}) == [True, False, True, False]
    assert reused(case=tf.load_case("a.toml")) == [True, True]


@pytest.mark.parametrize(
    ("changes", "name", "text"),
    [
        ({"boundary.left.table": "feed.csv"}, "feed.csv", "t,C\n0,1\n1,{}\n"),
        ({"mesh": {"file": "line.msh"}}, "line.msh", MESH),
        long(SHEET | {"model.dispersion": {"raster": "map.asc"}}, "map.asc", RASTER),
    ],
    ids=["table", "mesh", "raster"],
)
def test_no_run_is_taken_over_once_a_file_of_its_case_has_changed(changes, name, text):
    write_case("a.toml", BARE | changes)
    found = []
    for number in (0.4, 0.4, 0.6):
        Path(name).write_text(text.format(number))
        found.append((reused(), rows()[0]["figures.C.mean"]))
    assert [one for one, _ in found] == [[False] * 2, [True] * 2, [False] * 2]
    assert found[0][1] == found[1][1] != found[2][1]


@pytest.mark.unit
def test_a_rasters_world_file_is_part_of_the_case():
    Path("map.tif").touch()
    problem = tf.load_case("a.toml", SHEET | {"model.dispersion": {"raster": "map.tif"}})
    before = case_digest(problem)
    Path("map.tfw").write_text("1\n0\n0\n-1\n0\n0\n")
    assert case_digest(problem) not in ("", before)


@pytest.mark.long
def test_a_file_that_changes_during_the_sweep_fails_its_runs(monkeypatch):
    def step(simulation, step=tf.Simulation.step):
        Path("line.msh").write_text(MESH.format(0.6))
        step(simulation)

    write_case("a.toml", BARE | {"mesh": {"file": "line.msh"}})
    Path("line.msh").write_text(MESH.format(0.4))
    with monkeypatch.context() as patch:
        patch.setattr(tf.Simulation, "step", step)
        assert "changed during the sweep" in tf.sweep("a.toml", TWO, out="out").runs[1].cause
    Path("line.msh").write_text(MESH.format(0.4))
    assert reused() == [False, False]


@pytest.mark.cli
def test_no_run_is_taken_over_from_another_case_format_or_version(monkeypatch):
    reused()
    write_case("a.toml", BARE | {"model.isotherm.capacity": 2.001})
    assert reused() == [False, False]
    for name, value in (("FORMAT", 2), ("__version__", "99")):
        monkeypatch.setattr(runs, name, value)
        assert reused() == [False, False]
    first, second = (Path("out", row["folder"]) for row in rows())
    run("a.toml", first, "--set", "model.porosity=0.9")
    (second / "outlet.csv").unlink()
    assert (reused(), reused()) == ([False, False], [True, True])


def test_a_case_with_a_class_of_the_users_is_never_taken_over():
    @dataclass(frozen=True)
    class Own(tf.Inflow):
        pass

    problem = tf.load_case("a.toml")
    over = {"boundary.left": [Own(1.0), Own(0.5)]}
    assert reused(over, problem) == reused(over, problem) == [False, False]
    assert float(rows()[0]["max"]) == pytest.approx(2 * float(rows()[1]["max"]), rel=0.1)


@pytest.mark.cli
@pytest.mark.parametrize("name", ["sweep.csv", "sweep.json", "runs"])
def test_a_users_file_is_never_replaced(name):
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    assert name in sweep(*GRID, status=2).err
    assert contents("out") == {name: b"mine"}


@pytest.mark.cli
def test_earlier_results_that_the_case_reads_stay():
    run("a.toml", "out")
    write_case("a.toml", BARE | {"boundary.left.table": "out/outlet.csv"})
    assert (reused(), reused()) == ([False, False], [True, True])
    assert not Path("out/summary.json").exists()


def test_an_edited_run_is_neither_believed_nor_replaced():
    reused()
    (file := Path("out", rows()[0]["folder"], "outlet.csv")).write_text("t,C\n0,7\n")
    edited, other = tf.sweep("a.toml", TWO, out="out").runs
    assert "which was edited" in edited.cause and other.reused
    assert file.read_text() == "t,C\n0,7\n"


@pytest.mark.unit
def test_a_stored_sweep_of_format_1_is_taken_over_by_its_version(monkeypatch):
    """Never write the stored files again."""
    shutil.copytree(ROOT / "tests" / "stored" / "sweep-1", "out")
    before, version = rows(), json.loads(Path("out/sweep.json").read_text())["version"]
    monkeypatch.setattr(runs, "__version__", version)
    found = tf.sweep("out/column.toml", TWO, out="out")
    assert [run.reused for run in found.runs] == [True, True] and rows() == before
    stored = table(Path("out", before[1]["folder"], "outlet.csv"))
    assert found.runs[1].outlet[:, 0].tolist() == stored[:, 1].tolist()
