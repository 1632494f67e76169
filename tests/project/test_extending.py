"""The manual's new isotherm, uptake law and scheme need nothing but what it shows."""

import csv
import json
import re
import shutil

import numpy as np
import pytest
from support import EXAMPLES, ROOT, command
from usage import write_case

pytestmark = pytest.mark.cli


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """A folder with a copy of the package, which commands started there import."""
    folder = tmp_path_factory.mktemp("extended")
    package = shutil.copytree(EXAMPLES.parent, folder / "transport_fem")
    page = (ROOT / "docs" / "extending.md").read_text().partition("## Joining")[0]
    blocks = re.findall(
        r"in `(\w+/\w+\.py)`[^#]*?```python\n(.*?)```", page[page.index("## Add") :], re.S
    )
    assert len(blocks) == page.count("```python") == 7
    for name, code in blocks:
        with (package / name).open("a") as file:
            file.write(f"\n\n{code}")
    return folder


@pytest.mark.long
def test_the_new_scheme_has_its_order_on_the_new_isotherm(extended):
    settings = ["model.isotherm.kind=toth", "model.isotherm.exponent=0.8"]
    schemes = ["--schemes", "trapezoid-mean-g,conservative", "--levels", 3]
    command("converge", EXAMPLES / "smooth.toml", *schemes, "--set", *settings, cwd=extended)
    with (extended / "smooth-convergence" / "convergence.csv").open() as file:
        orders = [float(row["order"]) for row in csv.DictReader(file) if row["order"]]
    assert orders == pytest.approx([2, 4], abs=0.15)


def test_the_new_isotherm_can_be_fitted(extended):
    C = np.geomspace(0.01, 30, 12)
    q = 7 * 2 * C / (1 + (2 * C) ** 0.6) ** (1 / 0.6)
    np.savetxt(extended / "batch.csv", np.c_[C, q], delimiter=",", header="C,q", comments="")
    command("fit-isotherm", "batch.csv", "--kind", "toth", cwd=extended)
    fitted = json.loads((extended / "batch-fit" / "fit.json").read_text())["parameters"]
    assert [entry["value"] for entry in fitted.values()] == pytest.approx([7, 2, 0.6], rel=1e-6)


@pytest.mark.long
def test_the_new_uptake_law_fills_the_new_isotherm_at_its_exact_pace(extended):
    """Both nodes of one cell are held at C, so that q = q*^2 k t / (1 + q* k t)."""
    C, b, k, n = np.array([[1.0, 0.5], [2.0, 3.0], [0.7, 40.0], [0.6, 0.9]])
    changes = {
        "mesh.cells": 1,
        "model.species": ["A", "B"],
        "model.velocity": 0.0,
        "model.isotherm": {"kind": "toth", "capacity": 7, "affinity": [*b], "exponent": [*n]},
        "model.kinetics": {"rate": [*k], "law": "second-order"},
        "boundary": {"all": {"kind": "value", "value": [*C]}},
        "time": {"end": 1.5, "tolerance": 1e-8},
    }
    command("run", write_case(extended / "held.toml", changes), "--out", "held", cwd=extended)
    budgets = json.loads((extended / "held" / "summary.json").read_text())["species"]
    full = 7 * b * C / (1 + (b @ C) ** n) ** (1 / n)
    q = full**2 * k * 1.5 / (1 + full * k * 1.5)
    for item in ("final", "inflow"):
        assert [one["mass"][item] for one in budgets.values()] == pytest.approx(
            (C + q) / 2, rel=1e-6
        )
