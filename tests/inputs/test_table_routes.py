"""Tables, paths and lists as they reach the product: in a case file, by --set and as options."""

import json
import math
import os
from pathlib import Path

import pytest
from scipy.special import erfc
from usage import attempt, write_case

import transport_fem as tf
from transport_fem.cli.arguments import parse
from transport_fem.cli.data import batch_data, curve_data
from transport_fem.cli.files import files_read
from transport_fem.inputs.overrides import parse_overrides
from transport_fem.inputs.tables import READING_KEYS

LOG = (
    "Well;Date;pH;Br\nA;01/03/2024;7;9\nA;02/03/2024;7;9\nB;01/03/2024;7;<2\nB;02/03/2024;7;1.250\n"
)
CHOICES = {
    "columns": "Br", "series": "B", "decimal": "comma", "non_detects": "half", "time_unit": "h",
    "time_zero": "2024-02-29", "time_format": "d/m/y",
}  # fmt: skip


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def feed(changes, notes=None):
    return tf.load_case("a.toml", changes, notes).boundaries["left"].table


def measured(*words):
    return curve_data(parse(["fit", "a.toml", "--vary", "x", *words]), None, ["C"], ())[0].tolist()


def test_every_option_has_one_name_on_all_routes():
    Path("log.csv").write_text(LOG)
    assert set(READING_KEYS) == {*CHOICES, "sheet"}
    expected = [[24, 1], [48, 1250]]
    assert tf.read_table("log.csv", **CHOICES).values.tolist() == expected
    write_case("a.toml", {"boundary.left": {"kind": "inflow", "table": "log.csv", **CHOICES}})
    assert feed({}) == ((24, 1), (48, 1250))
    write_case("a.toml")
    words = [
        f"boundary.left.{key}={value}" for key, value in (CHOICES | {"table": "log.csv"}).items()
    ]
    assert feed(parse_overrides(words)) == ((24, 1), (48, 1250))
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in CHOICES.items()]
    assert measured("--data", "log.csv", *flags) == expected
    Path("batch.csv").write_text("Soil;Ce;q\nA;1;9\nA;2;9\nB;<2;3\nB;1.250;4\n")
    options = parse(["fit-isotherm", "batch.csv", "--kind", "linear", *flags[1:4]])
    assert batch_data(options).values.tolist() == [[1, 3], [1250, 4]]


@pytest.mark.parametrize("times", [("2024-03-01", "2024-03-02"), ("0:00:00", "24:00:00")])
def test_dates_and_durations_need_the_unit_of_the_case(times):
    Path("log.csv").write_text("When,C,pH\n{},1,7\n{},2,6\n".format(*times))
    write_case("a.toml", {"boundary.left.table": "log.csv"})
    for route in (lambda: feed({}), lambda: measured("--data", "log.csv")):
        with pytest.raises(tf.InputError, match=r"unit of time is unknown.*time_unit.*--time-unit"):
            route()
    assert feed({"boundary.left.time_unit": "min"}) == ((0, 1), (1440, 2))


def test_reading_keys_go_with_their_file():
    for name in ("one.csv", "two.csv"):
        Path(name).write_text("t,A,B\n0,1,2\n")
    write_case("a.toml", {"boundary.left.table": "one.csv", "boundary.left.columns": [1, 3]})
    assert feed({"boundary.left.table": "two.csv"}) == ((0, 2),)
    for change in ({"value": 1}, {"table": [[0, 5]]}, {"kind": "wall"}):
        notes = []
        feed_keys = {f"boundary.left.{key}": value for key, value in change.items()}
        tf.load_case("a.toml", feed_keys, notes)
        assert any(note.startswith("boundary.left.columns is left out") for note in notes)
    with pytest.raises(tf.InputError, match='Did you mean "time_unit"'):
        feed({"boundary.left.timeunit": "h"})
    with pytest.raises(tf.InputError, match=r"right\.series would be ignored"):
        feed({"boundary.right.series": "A"})


@pytest.mark.cli
def test_several_data_files_are_fitted_together():
    """The data are Ogata and Banks's solution for pore values of 2 and 0.04."""

    def exact(t):
        spread = 2 * math.sqrt(0.04 * t)
        return (erfc((0.4 - 2 * t) / spread) + math.exp(20) * erfc((0.4 + 2 * t) / spread)) / 2

    for name, times in {"a.csv": (0.1, 0.2, 0.3, 0.4), "b.csv": (0.15, 0.25)}.items():
        Path(name).write_text("".join(f"{t},{exact(t)}\n" for t in times))
    changes = {"mesh.cells": 100, "model.isotherm.capacity": 0.0, "output.probes": 0.4}
    write_case("a.toml", changes | {"boundary.left.kind": "value"})
    outcome = attempt(
        *["fit", "a.toml", "--data", "a.csv", "--data", "b.csv", "--vary", "model.dispersion"]
    )
    assert outcome.status == 0, outcome.err
    summary = json.loads(Path("a-fit/fit.json").read_text())
    assert summary["points"] == 6
    assert summary["parameters"]["model.dispersion"]["value"] == pytest.approx(0.02, rel=0.03)


def test_dated_files_share_a_start_only_if_told_so():
    Path("a.csv").write_text("2024-03-01,1\n2024-03-02,2\n")
    Path("b.csv").write_text("2024-03-05,3\n2024-03-07,4\n")
    words = ["--data", "a.csv", "--data", "b.csv", "--time-unit", "d"]
    with pytest.raises(tf.InputError, match=r"start at different times.*--time-zero"):
        measured(*words)
    assert measured(*words, "--time-zero", "2024-03-01") == [[0, 1], [1, 2], [4, 3], [6, 4]]
    assert measured(*words, "--time-zero", "first") == [[0, 1], [0, 3], [1, 2], [2, 4]]


@pytest.mark.cli
def test_the_scatter_of_batch_data_is_not_fitted():
    rows = "".join(f"{C},{C / 20},{20 * 0.4 * C / (1 + 0.4 * C)},0.1\n" for C in (0.5, 1, 3, 9, 27))
    Path("batch.csv").write_text(f"Ce,SD,qe,SD\n{rows}")
    assert attempt("fit-isotherm", "batch.csv", "--kind", "langmuir").status == 0
    parameters = json.loads(Path("batch-fit/fit.json").read_text())["parameters"]
    assert [entry["value"] for entry in parameters.values()] == pytest.approx([20, 0.4])


@pytest.mark.cli
@pytest.mark.parametrize(
    "words",
    [
        "run a.toml --out a --out b",
        "converge a.toml --levels 4 --levels 3",
        "fit a.toml --data a --vary x --columns 1,2 --columns 1,3",
        "fit-isotherm a.csv --kind linear --kind sips",
        "new pulse --out=a --out=b",
    ],
)
def test_an_option_of_one_value_is_refused_twice(words):
    outcome = attempt(*words.split())
    assert (outcome.status, "is given twice" in outcome.err) == (2, True)


def test_a_case_from_a_pipe_is_not_read_twice():
    os.mkfifo("pipe")
    assert files_read(parse(["run", "pipe"])) == [Path("pipe")]


def test_a_probe_is_not_dropped_from_a_fit_to_the_outlet():
    case = tf.load_case(write_case("a.toml"))
    with pytest.raises(tf.InputError, match="probe = 2 would be ignored"):
        tf.fit(case, [0.1, 0.2], [0, 1], vary=["model.porosity"], against="outlet", probe=2)


def test_lists_accumulate_and_a_replaced_key_is_named(capsys):
    assert parse(["converge", "a", "--schemes", "a,b", "--schemes", "c"]).schemes == ["a", "b", "c"]
    options = parse(
        ["fit", "a", "--data", "a", "--vary", "x", "--species", "A", "--species", "cis-1,2-DCE,B"]
    )
    assert options.species == ["A", "cis-1,2-DCE", "B"]
    parse(["run", "a", "--set", "time.end=9", "--set", "mesh.cells=4", "time.end=2"])
    assert (
        capsys.readouterr().out
        == "--set time.end=9 is left out, since time.end=2 comes after it.\n"
    )
    notes = []
    tf.load_case(write_case("a.toml"), {"time.step": 0.1, "time": {"end": 1}}, notes)
    assert notes == ["time.step is left out, since time is set after it."]


@pytest.mark.parametrize(
    ("word", "value"),
    [
        ("model.species=A,B", ["A", "B"]),
        ("model.species=2,4-D,p,p'-DDT,N,N-DMF", ["2,4-D", "p,p'-DDT", "N,N-DMF"]),
        ("model.species=[A, B]", ["A", "B"]),
        ('model.species="A,B"', "A,B"),
        ("model.species=1,2-DCA", "1,2-DCA"),
        ("model.species=Cr(III),Cr(VI)", ["Cr(III)", "Cr(VI)"]),
        ("mesh.cells=10,20", [10, 20]),
        ("model.velocity=1.5,0", [1.5, 0]),
        ("model.velocity=max(y, 0),0", ["max(y, 0)", 0]),
        ("model.initial=where(x<1,1,0)", "where(x<1,1,0)"),
        ("boundary.left.steps=[0,1],[2,0]", [[0, 1], [2, 0]]),
        ("boundary.left.table=feed 1,5.csv", "feed 1,5.csv"),
        ("solver.petsc.pc_composite_pcs=ilu,jacobi", "ilu,jacobi"),
    ],
)
def test_set_reads_bare_commas_as_a_list(word, value):
    assert list(parse_overrides([word]).values()) == [value]


@pytest.mark.parametrize("word", ["model.decay=0,1", "output.probes=0,5", "model.species=A,,B"])
def test_set_refuses_a_doubtful_comma(word):
    with pytest.raises(tf.InputError, match=r"one number or two|empty entry"):
        parse_overrides([word])


def test_a_mesh_file_is_found_from_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "bed.msh").touch()
    assert tf.MeshFile("~/bed.msh").file == tmp_path / "bed.msh"


@pytest.mark.parametrize(
    "path",
    [
        "~data/feed.csv",
        r"~data\feed.csv",
        r"~data\curve.csv",
        "~/home/feed.csv",
        r"~\home\feed.csv",
    ],
)
def test_a_path_is_found_or_named_as_missing(path, tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "user"))
    case = write_case(tmp_path / "a.toml", {"boundary.left.table": "PATH"})
    case.write_text(case.read_text().replace("PATH", path))
    name = path[-8:]
    with pytest.raises(tf.InputError, match=f"there is no file .*{name}"):
        feed({})
    with pytest.raises(tf.InputError, match=f"{name} does not exist"):
        measured("--data", path)
    file = Path(path.replace("\\", "/").replace("~/", "user/"))
    file.parent.mkdir(parents=True)
    file.write_text("0,1\n2,3\n")
    assert feed({}) == ((0, 1), (2, 3))
    assert measured("--data", path) == tf.read_table(path).values.tolist() == [[0, 1], [2, 3]]
    write_case(file.with_name("b.toml"), {"mesh": {"file": f"..\\{file.parent.name}\\{file.name}"}})
    assert tf.load_case(path.replace(file.name, "b.toml")).mesh.file.samefile(file)
