"""Names stay text in a CSV file, where a spreadsheet would run them."""

import csv
import json

import pytest
from folders import QUICK
from hypothesis import given, settings
from hypothesis import strategies as st
from usage import attempt, run, write_case

import transport_fem as tf
from transport_fem.base.file_formats import as_typed, write_csv

FULL_WIDTH = "\uff1d\uff0b\uff0d\uff20"


def cells(path, separator=","):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.reader(file, delimiter=separator))


def test_formulas_become_text_and_numbers_stay(tmp_path):
    names = ["=1+1", "+x", "-x", "@x", "\tx", "\rx", " =x", "-1"]
    write_csv(tmp_path / "a.csv", names, [names, [-1, -2.5e-9, "x-1", "'x", None]])
    marked = [f"'{name}" for name in names]
    assert cells(tmp_path / "a.csv") == [marked, marked, ["-1", "-2.5e-09", "x-1", "'x", ""]]


def test_full_width_signs_and_formulas_within_a_name_become_text(tmp_path):
    names = [f"{sign}1" for sign in FULL_WIDTH] + ["a;=1+1", "a; -b;@c", "a\t+b", "a;b", "a=b"]
    write_csv(tmp_path / "a.csv", names, [])
    marked = [f"'{sign}1" for sign in FULL_WIDTH] + ["a;'=1+1", "a;' -b;'@c", "a\t'+b"]
    assert cells(tmp_path / "a.csv") == [[*marked, "a;b", "a=b"]]


@settings(derandomize=True, max_examples=300, deadline=None)
@given(name=st.text("'=+-@ \t\r\n,;\"a\uff1d", max_size=6))
def test_any_text_is_inert_and_comes_back(tmp_path_factory, name):
    write_csv(path := tmp_path_factory.getbasetemp() / "text.csv", ["t", name], [])
    [[_, cell]] = cells(path)
    assert not cell.startswith(tuple("\t\r")) and as_typed(cell) == name
    for separator in ",;\t":
        for row in cells(path, separator):
            assert not any(cell.lstrip().startswith((*"=+-@", *FULL_WIDTH)) for cell in row)


@pytest.mark.parametrize(
    "names",
    [
        ["=1+1", "@x"],
        ["+ve", "-ve"],
        ["'=x", "=x"],
        ["-1", "+2"],
        ["a;=1", "a;'=1"],
        ["\uff1dA", "\uff0dB"],
        ['a;"=b"', "c,d;+e"],
    ],
)
def test_the_reader_finds_such_columns_by_name(tmp_path, names):
    write_csv(path := tmp_path / "a.csv", ["t", *names], [[0, -1, 5], [1, -2, 6], [2, -3, 7]])
    table = tf.read_table(path, count=3, species=names[::-1])
    assert list(table.names) == ["t", *names[::-1]]
    assert table.values.tolist() == [[0, 5, -1], [1, 6, -2], [2, 7, -3]]


@pytest.mark.cli
def test_a_run_with_such_a_name_is_fitted_to_its_own_curve(tmp_path):
    keys = {"model.species": ["=1+1"], "output.probes": [0.5], "output.plots": False}
    feed = {"boundary.left.table": [[0, 1], [1, 0.5]]}
    out = run(write_case(tmp_path / "a.toml", QUICK | keys | feed), tmp_path / "out")
    headers = {name: cells(out / f"{name}.csv")[0] for name in ("outlet", "probes", "profile")}
    assert headers == {
        "outlet": ["t", "'=1+1"],
        "probes": ["t", "'=1+1@1"],
        "profile": ["x", "'=1+1"],
    }
    words = ["--vary", "model.dispersion", "--set", "model.dispersion=0.06", "--against", "outlet"]
    fit = attempt(
        "fit", out / "case.toml", "--data", out / "outlet.csv", *words, "--out", tmp_path / "fit"
    )
    assert fit.status == 0, fit.err
    parameters = json.loads((tmp_path / "fit" / "fit.json").read_text())["parameters"]
    assert parameters["model.dispersion"]["value"] == pytest.approx(0.05, rel=1e-3)
