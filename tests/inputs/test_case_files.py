"""Case files as people save and change them, and the case.toml that a run leaves."""

import csv
import json
import runpy
import shutil
from xml.etree import ElementTree

import meshio
import numpy as np
import pytest
from support import ROOT, summary, table
from usage import attempt, run, write_case

import transport_fem as tf


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252"])
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    clean = write_case(tmp_path / "a.toml", {"model.species": "Füllstoff µ"})
    text = f"# Säule bei 20 °C\n{clean.read_text()}".replace("\n", newline)
    (tmp_path / "b.toml").write_bytes(text.encode(encoding))
    assert tf.load_case(tmp_path / "b.toml") == tf.load_case(clean)


def test_pasted_no_break_spaces_count_as_spaces_outside_quotes(tmp_path):
    clean = write_case(tmp_path / "a.toml", {"region": {"a\u00a0b": {"where": "x>0"}}})
    (tmp_path / "b.toml").write_text(clean.read_text().replace(" ", "\u00a0"))
    assert tf.load_case(tmp_path / "b.toml") == tf.load_case(clean)


def test_an_override_displaces_the_keys_that_it_leaves_without_meaning(tmp_path):
    notes, case = [], write_case(tmp_path / "a.toml")
    changes = {"model.isotherm.kind": "linear", "model.isotherm.coefficient": 2}
    problem = tf.load_case(case, changes | {"boundary.left.steps": [[0, 1], [1, 0]]}, notes)
    assert problem.model.isotherm == tf.Linear(2)
    assert problem.boundaries["left"] == tf.Inflow(steps=[[0, 1], [1, 0]])
    assert len(notes) == 3


@pytest.mark.verification
def test_a_formula_may_span_lines(tmp_path):
    case = write_case(tmp_path / "a.toml", {"model.initial": "where(x < 0.5,\n  x^2,\n  0)"})
    x, C = tf.Simulation(tf.load_case(case)).result().profile()
    assert pytest.approx(np.where(x < 0.5, x**2, 0)) == C


@pytest.mark.cli
@pytest.mark.long
def test_case_toml_runs_again_without_the_original_files(tmp_path):
    inputs = tmp_path / "inputs"
    (inputs / "data").mkdir(parents=True)
    source = runpy.run_path(str(ROOT / "demos" / "geometry.py"))["write_capsule"]
    meshio.read(source(inputs / "a.msh", cell_size=0.7)).write(inputs / "data" / "bed.xdmf")
    (inputs / "data" / "feed.csv").write_text("Feed\nt;c\n0;0\n0,1;1,25\n")
    changes = {
        "mesh": {"file": "data/bed.xdmf"},
        "model.velocity": None,
        "flow.permeability": 1.0,
        "boundary": {
            "1": {"kind": "inflow", "table": "data\\feed.csv", "flow_rate": 50.0},
            "2": {"kind": "outflow"},
        },
    }
    run(write_case(inputs / "a.toml", changes), tmp_path / "first")
    shutil.rmtree(inputs)
    moved = (tmp_path / "first").rename(tmp_path / "moved")
    first = table(moved / "outlet.csv")
    assert first[-1, 1] > 0.1
    for _ in range(2):
        assert table(run(moved / "case.toml", moved) / "outlet.csv") == pytest.approx(first, 1e-9)


@pytest.mark.cli
@pytest.mark.long
@pytest.mark.parametrize(
    "names",
    [
        ['a,"b";c', r"<Cu²⁺ & $\x$>", "_蛋白 'x'"],
        ["2", "1", "3.5"],
        ["time", "A", "A_sorbed"],
        ["# a", "a (mg/L)", "A"],
    ],
)
def test_species_names_stay_plain_text(tmp_path, names):
    feed = [[0, 1, 2, 3], [1, 3, 2, 0]]
    changes = {"model.species": names, "boundary.left.table": feed, "time.end": 0.1}
    case = write_case(tmp_path / "a.toml", changes | {"output": {"probes": 0.5, "fields": 1}})
    out = run(case, tmp_path / "out")
    headers = {"outlet": ["t", *names], "profile": ["x", *names]}
    for file, header in (headers | {"probes": ["t", *(f"{n}@1" for n in names)]}).items():
        lines = (out / f"{file}.csv").read_text(encoding="utf-8").splitlines()
        assert next(csv.reader(lines)) == header
    assert list(summary(out)["species"]) == names
    arrays = ElementTree.parse(out / "fields.0000.vtu").findall(".//PointData/DataArray")
    assert [array.get("Name") for array in arrays][:3] == names
    assert len({array.get("Name") for array in arrays}) == 6
    assert tf.load_case(out / "case.toml") == tf.load_case(case)


@pytest.mark.cli
@pytest.mark.parametrize("name", ["a\nb", "", "t"])
def test_names_that_cannot_stay_plain_are_refused(tmp_path, name):
    outcome = attempt(
        "run", write_case(tmp_path / "a.toml"), "--set", f"model.species={json.dumps(name)}"
    )
    assert (outcome.status, "model.species" in outcome.err) == (2, True)
