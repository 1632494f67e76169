"""No command costs the user a file, and a folder holds one consistent set of results."""

import fcntl
import hashlib
import json
import os
import shutil
import time
from contextlib import ExitStack
from pathlib import Path

from mpi4py import MPI

import meshio
import pytest
from folders import COMMANDS, FIT, MANIFEST, QUICK, REPORT, RUN, STUDY, desk, give  # noqa: F401
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import ROOT, summary
from usage import SHEET, contents, write_case

import transport_fem as tf
from transport_fem.outputs.folder.names import RUN_FILES
from transport_fem.outputs.folder.result_folder import ResultFolder
from transport_fem.outputs.folder.write_plan import WritePlan

pytestmark = [pytest.mark.cli, pytest.mark.usefixtures("desk")]
OUT, STORED = Path("out"), ROOT / "tests" / "stored"
EVERYTHING = (
    "run a.toml --set output.fields=2 output.checkpoint_every=1 output.probes=0.5 "
    "boundary.left.table=curve.csv"
)


def put(name, text="mine"):
    (OUT / name).parent.mkdir(parents=True, exist_ok=True)
    (OUT / name).write_text(text)


def assert_refused_at_once(words, name, monkeypatch):
    before = contents(".")
    with monkeypatch.context() as patch:
        patch.setattr(tf.Simulation, "step", None)
        assert str(OUT / name) in give(words, 2).err
    assert contents(".") == before


@pytest.mark.parametrize(
    ("words", "name"),
    [
        *((EVERYTHING, name) for name in sorted(RUN - {REPORT})),
        *((EVERYTHING, name) for name in ("probes.csv", "fields.pvd", "fields.0001.vtu")),
        (EVERYTHING, "checkpoint.npz"),
        (EVERYTHING, "case-files/feed-1-left.csv"),
        (EVERYTHING, "case-files"),
        (EVERYTHING, ".unfinished"),
        (EVERYTHING, MANIFEST),
        *(("fit", name) for name in sorted(FIT - {REPORT})),
        ("fit-isotherm", "fit.png"),
        *(("converge", name) for name in sorted(STUDY - {REPORT})),
    ],
)
def test_a_users_file_in_the_way_is_refused_before_any_work(words, name, monkeypatch):
    put(name)
    assert_refused_at_once(words, name, monkeypatch)


@pytest.mark.parametrize(("words", "files"), [("run", RUN), ("fit", FIT), ("converge", STUDY)])
def test_a_users_own_report_stays_and_stops_no_command(words, files, caplog):
    put(REPORT)
    users_report = (OUT / REPORT).read_bytes()
    give(words)
    assert files <= contents(OUT).keys() and (OUT / REPORT).read_bytes() == users_report
    assert "report.html is your own" in caplog.text


def test_an_edited_result_is_neither_replaced_nor_removed(monkeypatch):
    give(EVERYTHING)
    result = tf.run(tf.load_case("a.toml"))
    for name in ("case.toml", "probes.csv", "fields.0000.vtu", "case-files/feed-1-left.csv"):
        written = (OUT / name).read_bytes()
        (OUT / name).write_bytes(written + b"\n")
        for words in ("run", "fit", f"{EVERYTHING} --resume"):
            assert_refused_at_once(words, name, monkeypatch)
        with pytest.raises(tf.InputError, match=f"{name}, which was edited"):
            result.save(OUT)
        (OUT / name).write_bytes(written)
    give("run")
    assert set(contents(OUT)) == {*RUN, MANIFEST}
    assert not (OUT / "case-files").exists()


def test_files_that_are_not_in_the_way_stay():
    users_files = [
        "probes.csv", "fit.json", "fields.0007.vtu", "checkpoint.npz", "case-files/mesh.msh",
        ".unfinished/outlet.csv", ".unfinished/fields.0000.vtu", "incomplete/summary.json",
    ]  # fmt: skip
    for name in users_files:
        put(name)
    for _ in range(2):
        give("run a.toml --set output.fields=2 boundary.left.table=curve.csv")
    give("run")
    untouched = {name for name, content in contents(OUT).items() if content == b"mine"}
    assert untouched == set(users_files)
    assert set(contents(OUT)) == {*RUN, MANIFEST, *users_files}


def test_nothing_is_written_through_a_link(monkeypatch):
    give(EVERYTHING)
    for name in ("outlet.csv", "case-files"):
        (OUT / name).rename("moved")
        (OUT / name).symlink_to("../moved")
        assert_refused_at_once(EVERYTHING, name, monkeypatch)
        Path("moved").rename("away")
        assert_refused_at_once(EVERYTHING, name, monkeypatch)
        (OUT / name).unlink()
        Path("away").rename(OUT / name)
    Path("link").symlink_to("out")
    give("run", out="link")
    assert set(contents(OUT)) == {*RUN, MANIFEST}
    (OUT / "pulse.toml").symlink_to("../nothing")
    assert "pulse.toml exists" in give("new pulse", 2).err
    assert not Path("nothing").exists()


def test_inputs_may_lie_in_the_folder(monkeypatch):
    write_case("a.toml", QUICK | {"time.end": 0.6, "output.samples": 7})
    give("run")
    measured = (OUT / "outlet.csv").read_bytes()
    give("run out/case.toml")
    assert (OUT / "outlet.csv").read_bytes() == measured
    fed = "a.toml --set boundary.left.table=out/outlet.csv"
    assert_refused_at_once(f"run {fed}", "outlet.csv", monkeypatch)
    give("fit out/case.toml --data out/outlet.csv --vary model.porosity --set model.decay=0.01")
    assert set(contents(OUT)) == {*FIT, "outlet.csv", MANIFEST}
    assert (OUT / "outlet.csv").read_bytes() == measured
    give("converge out/case.toml --levels 2 --set model.decay=1")
    assert set(contents(OUT)) == {*STUDY, "case.toml", MANIFEST}


def test_a_mesh_is_copied_with_the_files_above_it_and_runs_again_in_place():
    Path("meshes/deep").mkdir(parents=True)
    points, cells = [[0.0, 0], [1, 0], [1, 1], [0, 1]], [("quad", [[0, 1, 2, 3]])]
    meshio.Mesh(points, cells).write("meshes/a.xdmf")
    text = Path("meshes/a.xdmf").read_text().replace("a.h5", "../a.h5")
    Path("meshes/deep/a.xdmf").write_text(text)
    write_case("a.toml", SHEET | QUICK | {"mesh": {"file": "meshes/deep/a.xdmf"}})
    put("a.h5")
    give("run")
    shutil.rmtree("meshes")
    give("run out/case.toml")
    assert {"case-files/a.h5", "case-files/deep/a.xdmf"} < set(contents(OUT))
    assert (OUT / "a.h5").read_text() == "mine"


@pytest.mark.long_after(1)
@pytest.mark.parametrize("mesh", ["a.xdmf", "a.inp"])
@pytest.mark.parametrize("store", ["my store", "meshes/parts"])
def test_a_part_of_a_mesh_that_is_named_from_the_root_is_copied_too(mesh, store):
    store, meshes = Path(store).absolute(), Path("meshes").absolute()
    for folder in (store, meshes):
        folder.mkdir(parents=True, exist_ok=True)
    points, cells = [[0.0, 0], [2, 0], [2, 1], [0, 1]], [("quad", [[0, 1, 2, 3]])]
    meshio.Mesh(points, cells).write(store / "a.xdmf")
    text = (store / "a.xdmf").read_text().replace("a.h5", f"{store}/a.h5")
    (meshes / "a.xdmf").write_text(text)
    (meshes / "a.inp").write_text(f'*INCLUDE, INPUT="{store}/cells.inp"\n')
    element = "*ELEMENT, TYPE=CPS4\n1, 1, 2, 3, 4\n"
    (store / "cells.inp").write_text(f"*NODE, INPUT={store}/nodes.inp\n{element}")
    (store / "nodes.inp").write_text("1, 0, 0\n2, 2, 0\n3, 2, 1\n4, 0, 1\n")
    write_case("a.toml", SHEET | QUICK | {"mesh": {"file": str(meshes / mesh)}})
    give("run")
    before = (OUT / "outlet.csv").read_text()
    for folder in (store, meshes):
        shutil.rmtree(folder)
    give("run out/case.toml")
    assert (OUT / "outlet.csv").read_text() == before


def test_a_file_that_appears_during_the_run_costs_nothing():
    give("run")
    before = contents(OUT)
    problem = tf.load_case("a.toml", {"time.end": 1, "output.checkpoint_every": 0.5})
    with pytest.raises(tf.InputError, match=r"out/outlet.csv, .* results are in out/new"):
        tf.run(problem, OUT, watch=lambda _: put("outlet.csv"))
    assert contents(OUT).items() > (before | {"outlet.csv": b"mine"}).items()
    assert (summary("out/new")["complete"], summary("out/new")["time_reached"]) == (True, 1)
    assert set(contents("out/new")) == {*RUN, MANIFEST, "checkpoint.npz"}


@pytest.mark.long
def test_a_folder_holds_the_results_of_one_case():
    for words, expected in [
        ("fit", FIT),
        ("run out/case.toml", FIT | RUN),
        ("run", RUN),
        ("converge", RUN | STUDY),
        ("fit", FIT),
        ("fit-isotherm", FIT - {"case.toml"}),
        ("converge", STUDY),
        ("run a.toml --set time.end=1", RUN),
    ]:
        give(words)
        assert set(contents(OUT)) == {*expected, MANIFEST}, words


@pytest.mark.verification
def test_saving_a_result_again_keeps_the_snapshots_of_its_run():
    result = tf.run(tf.load_case("a.toml", {"output.fields": 2}), OUT)
    before = contents(OUT)
    result.save(OUT)
    assert contents(OUT) == before
    tf.run(tf.load_case("a.toml")).save(OUT)
    assert set(contents(OUT)) == {*RUN, MANIFEST}


def test_the_manifest_lists_the_hash_of_every_file():
    give(EVERYTHING)
    files = contents(OUT)
    manifest = json.loads(files.pop(MANIFEST))
    del files["checkpoint.npz"]
    assert manifest["format"] == 1
    assert manifest["files"] == {k: [hashlib.sha256(v).hexdigest()] for k, v in files.items()}
    put(MANIFEST, json.dumps(manifest | {"format": 2}))
    assert "later version" in give("run", 2).err


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    ("stored", "words", "expected"),
    [
        ("run-1", "run", RUN),
        ("run-1", "fit", FIT | {"checkpoint.npz"}),
        ("checkpoint-1", "run", RUN),
        ("fit-1", "fit", FIT),
        ("fit-1", "run", RUN),
        ("isotherm-fit-1", "fit-isotherm", FIT - {"case.toml"}),
        ("convergence-1", "converge", STUDY),
        ("manifest-1", "run", RUN),
    ],
)
def test_stored_folders_count_as_untouched(stored, words, expected):
    """The stored files stand for users' own. Never write them again."""
    shutil.copytree(STORED / stored, OUT)
    pictures = {"run-1": RUN, "convergence-1": STUDY} | dict.fromkeys(
        ["fit-1", "isotherm-fit-1"], FIT
    )
    for name in pictures.get(stored, set()) - set(contents(OUT)):
        if name.endswith(".png"):
            put(name, "left out of the sample for its size")
    put("case-files/notes.txt")
    put("flow.vtu")
    give(words)
    assert set(contents(OUT)) == {*expected, MANIFEST, "case-files/notes.txt", "flow.vtu"}


def test_a_stored_run_goes_on_with_its_snapshots():
    shutil.copytree(STORED / "run-1", OUT)
    give("run out/case.toml --resume --set time.end=2")
    assert (OUT / "fields.pvd").read_text().count("<DataSet") == 3
    assert contents(OUT)["fields.0001.vtu"] == contents(STORED / "run-1")["fields.0001.vtu"]


@pytest.mark.verification
def test_a_stored_run_that_was_killed_goes_on_through_another_kill():
    shutil.copytree(STORED / "run-1", "case")
    (OUT / ".unfinished").mkdir(parents=True)
    shutil.copy("case/checkpoint.npz", OUT)
    for file in Path("case").glob("*.vtu"):
        shutil.copy(file, OUT / ".unfinished")

    def copy(simulation):
        if simulation.t > 2 and not Path("killed").exists():
            shutil.copytree(OUT, "killed")

    problem = tf.load_case("case/case.toml", {"time.end": 3})
    tf.run(problem, OUT, resume=True, watch=copy)
    tf.run(problem, "killed", resume=True)
    for folder in (OUT, Path("killed")):
        assert (folder / "fields.pvd").read_text().count("<DataSet") == 3
        assert not (folder / ".unfinished").exists()


@pytest.mark.parametrize("name", ["summary.json", "case.toml"])
def test_a_folder_without_hashes_needs_both_its_summary_and_its_case(name):
    shutil.copytree(STORED / "run-1", OUT)
    put(name)
    before = contents(OUT)
    assert "would replace your own" in give("run", 2).err
    assert contents(OUT) == before


def publish(folder, names, text):
    with ResultFolder(folder, MPI.COMM_SELF) as result_folder:
        result_folder.declare(WritePlan(names, supersedes=RUN_FILES))
        for name in names:
            (result_folder.staging / name).parent.mkdir(exist_ok=True)
            (result_folder.staging / name).write_text(json.dumps({"from": text}))
        result_folder.publish(complete=True)


@pytest.mark.long_after(1)
@pytest.mark.parametrize(("module", "name"), [(time, "sleep"), (fcntl, "flock")])
def test_a_run_that_waited_for_another_to_end_then_holds_the_folder(monkeypatch, module, name):
    """The other ends between two attempts, or between the opening of the lock and its taking."""
    with ExitStack() as first:
        first.enter_context(ResultFolder(OUT, MPI.COMM_SELF))
        real = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given: (first.close(), real(*given)))
        with ResultFolder(OUT, MPI.COMM_SELF) as second:
            assert second.staging.is_dir()
            with (
                pytest.raises(tf.InputError, match="Another run"),
                ResultFolder(OUT, MPI.COMM_SELF),
            ):
                pass


NAMES = st.sets(st.sampled_from(["outlet.csv", "fields.0000.vtu", "case-files/a", "fit.png"]))


@settings(derandomize=True, deadline=None, suppress_health_check=list(HealthCheck), max_examples=30)
@given(first=NAMES, second=NAMES, third=NAMES, moment=st.integers(0, 12))
def test_a_kill_while_publishing_leaves_a_folder_that_is_accepted(first, second, third, moment):
    for folder in (OUT, "killed"):
        shutil.rmtree(folder, ignore_errors=True)
    put("probes.csv")
    publish(OUT, {*first, "summary.json"}, "first")
    changes = iter(range(100))

    def noting(change):
        def after_a_copy(*arguments, **options):
            if next(changes, None) == moment:
                shutil.copytree(OUT, "killed")
            return change(*arguments, **options)

        return after_a_copy

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "replace", noting(os.replace))
        patch.setattr(os, "unlink", noting(os.unlink))
        publish(OUT, {*second, "summary.json"}, "second")
    left = Path("killed") if Path("killed").exists() else OUT
    visible = {name: text for name, text in contents(left).items() if not name.startswith(".")}
    if "summary.json" in visible:
        assert len(set(visible.values()) - {b"mine"}) == 1, "a summary vouches for a mixed set"
    publish(left, {*third, "summary.json"}, "third")
    assert set(contents(left)) == {*third, "summary.json", "probes.csv", MANIFEST}
