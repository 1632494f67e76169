"""The architecture page's new isotherm and new scheme need nothing but what it shows."""

import csv
import json
import re
import shutil

import numpy as np
import pytest
from support import EXAMPLES, ROOT, command


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    """A folder with a copy of the package, which commands started there import."""
    folder = tmp_path_factory.mktemp("extended")
    package = shutil.copytree(EXAMPLES.parent, folder / "transport_fem")
    page = (ROOT / "docs" / "architecture.md").read_text()
    isotherm, form, driver, entry = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    additions = {
        "models/isotherms.py": f'{isotherm}\nISOTHERMS["toth"] = Toth\n',
        "forms/sorption.py": form,
        "schemes/sorption.py": driver,
        "schemes/table.py": entry,
    }
    for name, code in additions.items():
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
