"""Every demo runs, draws its picture, and prints numbers that are known from elsewhere."""

import contextlib
import io
import logging
import re
import runpy
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, python, reference

from transport_fem.schemes.table import SCHEMES

pytestmark = pytest.mark.verification

DEMOS = ROOT / "demos"
NUMBER = r"(?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]\d+)?"
SORPTION_SCHEMES = [name for name, entry in SCHEMES.items() if "sorption" in entry.drivers]


class Printed(str):
    """A demo's output."""

    def row(self, label):
        """The numbers after a label that starts one line, and only one."""
        (rest,) = re.findall(rf"^ *{re.escape(label)}[: ](.*)", self, re.MULTILINE)
        return [float(number) for number in re.findall(NUMBER, rest)]

    def number(self, label):
        return self.row(label)[0]


@pytest.fixture
def demo(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(DEMOS)
    # A demo may set the level, which this puts back.
    caplog.set_level(logging.WARNING, "transport_fem")

    def run(name, ranks=1):
        if ranks > 1:
            text = python(DEMOS / f"{name}.py", ranks=ranks).stdout
        else:
            with contextlib.redirect_stdout(io.StringIO()) as stream:
                runpy.run_path(str(DEMOS / f"{name}.py"), run_name="__main__")
            text = stream.getvalue()
        (plot,) = map(Path, re.findall("The plot is in (.*)", text))
        assert plot.parent == Path("output", name)
        assert plot.read_bytes().startswith(b"\x89PNG")
        assert "Warning" not in text
        return Printed(text)

    return run


def full(porosity, capacity, affinity=2.0):
    """What a unit volume of a Langmuir bed holds at C = 1."""
    return porosity + (1 - porosity) * capacity * affinity / (1 + affinity)


@pytest.mark.unit
def test_every_demo_has_a_test():
    names = {path.stem for path in DEMOS.glob("*.py")} - {"common", "geometry"}
    assert {f"test_{name}" for name in names} <= globals().keys()


@pytest.mark.unit
def test_every_demo_states_its_equation():
    for path in set(DEMOS.glob("*.py")) - {DEMOS / "common.py", DEMOS / "geometry.py"}:
        assert re.search(r"^    \S.* = ", path.read_text().split('"""')[1], re.M), path.name


@pytest.mark.mpi
@pytest.mark.long_after(1)
@pytest.mark.parametrize("ranks", [1, 2])
def test_column(demo, ranks):
    printed = demo("column", ranks)
    t, C = reference("breakthrough").T
    front = (C > 0.01) & (C < 0.99)
    _, t10, _, t50 = printed.row("breakthrough")
    assert [t10, t50] == pytest.approx(np.interp([0.1, 0.5], C[front], t[front]), rel=1e-3)
    assert printed.number("Retained, from the curve") == pytest.approx(full(0.5, 10), rel=1e-4)


@pytest.mark.long
def test_membrane(demo):
    printed = demo("membrane")
    assert printed.number("Retained, from the curve") == pytest.approx(2 * full(0.7, 10), rel=1e-3)
    assert printed.number("Time to 10 %, with the streak") < printed.number("Time to 10 %, even")


@pytest.mark.mpi
@pytest.mark.long
def test_bed_3d(demo):
    retained = demo("bed_3d", ranks=2).number("Retained, from the curve")
    assert retained == pytest.approx(2 * full(0.4, 3), rel=1e-3)


@pytest.mark.mpi
@pytest.mark.long
def test_pump_and_treat(demo):
    printed = demo("pump_and_treat", ranks=2)
    before, after = (
        printed.number(f"TCE in the supply well after 12 years, {name}")
        for name in ("without the remedy", "with it")
    )
    assert 0 < after < before / 10 < 0.5
    removed = printed.number("Removed by the extraction wells")
    assert 0.5 < removed / printed.number("Released by the site") < 1
    assert printed.number("Relative mass error") < 1e-9


@pytest.mark.long
def test_all_schemes(demo):
    printed = demo("all_schemes")
    for name in SORPTION_SCHEMES:
        t50, _, mass_error = printed.row(name)
        # The front is late by as much as mass was lost; being skewed, its middle is a little early.
        assert t50 == pytest.approx(full(0.5, 10), rel=0.005 + 1.3 * mass_error), name
    assert printed.row("conservative")[2] <= 1e-10


@pytest.mark.long
def test_sorption_orders(demo):
    printed = demo("sorption_orders")
    for name in SORPTION_SCHEMES:
        assert printed.number(name) == pytest.approx(SCHEMES[name].order, abs=0.1), name


@pytest.mark.long
def test_cosine_hill(demo):
    printed = demo("cosine_hill")
    assert printed.count("refused") == 1
    _, limit = printed.row("tg2 at Courant 0.75 is refused")
    assert 50 * limit == pytest.approx(3**-0.5, rel=0.02)
    errors = [printed.number(f"{name} at Courant 0.5") for name in ("tg3", "tg2", "tg2, lumped")]
    assert errors == sorted(errors)


@pytest.mark.long
def test_rotating_cone(demo):
    printed = demo("rotating_cone")
    for name in ("crank-nicolson", "tg2", "tg3"):
        assert printed.row(name) == pytest.approx([1, 0], abs=0.025), name
    assert printed.row("conservative")[1] == 0


@pytest.mark.long
def test_burgers_front(demo):
    printed = demo("burgers_front")
    assert printed.number("Slope of the front") == pytest.approx(-152.00516, rel=1e-3)
    residuals = [norm for norm in printed.row("Newton's residuals") if 1e-11 < norm < 0.1]
    assert len(residuals) >= 3
    assert all(after < before**2 for before, after in pairwise(residuals))


@pytest.mark.long
def test_nonlinear_diffusion(demo):
    printed = demo("nonlinear_diffusion")
    newton, taylor, picard = (
        printed.number(f"Iterations in ten steps, {name}")
        for name in ("newton", "taylor", "picard")
    )
    assert newton <= taylor <= 80 < picard
    assert printed.number("Largest difference between picard and taylor") < 1e-6
    for mean in ("linear", "arithmetic", "geometric", "harmonic", "tvd"):
        assert printed.number(f"Mean error when steady, {mean}") < 0.005 * 5


@pytest.mark.long
def test_capsule(demo):
    printed = demo("capsule")
    housing = 2 * np.pi * (1.5**2 * 3 + (10**2 + 10 * 1.5 + 1.5**2) * 4 / 3)
    held = 0.7 * housing + np.pi * 10**2 * 3 * full(0.7, 10)
    assert printed.number("Retained, capsule") == pytest.approx(held, rel=1e-3)
    assert printed.number("Retained, ideal") == pytest.approx(held, rel=1e-3)
    assert printed.number("Time to 10 %, capsule") < 0.6 * printed.number("Time to 10 %, ideal")


@pytest.mark.long
def test_barrier(demo):
    printed = demo("barrier")
    layers_in_parallel = (3 * 30 + 7 * 8) * 0.4 / 40
    assert printed.number("Flow rate without the barrier") == pytest.approx(layers_in_parallel)
    assert printed.number("Relative mass error") <= 1e-10
    unprotected = printed.number("Days to 10 %, without the barrier")
    assert printed.number("Days to 10 %, with it") > 3 * unprotected


@pytest.mark.long
def test_cartridge(demo):
    volume = 4 * 12 * np.sin(np.pi / 12)
    retained = demo("cartridge").number("Retained, from the curve")
    assert retained == pytest.approx(volume * full(0.4, 3), rel=1e-3)


@pytest.mark.long
def test_fit_column(demo):
    printed = demo("fit_column")
    assert "synthetic" in printed
    truth = {"isotherm.capacity": 10, "isotherm.affinity": 2, "dispersion": 0.03}
    for key, value in truth.items():
        fitted, error, *_ = printed.row(f"model.{key}")
        assert abs(fitted - value) < 3 * error < 0.1 * value


def test_displacement(demo):
    assert demo("displacement").number("Plateau of A") == pytest.approx(5 + 125**0.5, rel=1e-3)


@pytest.mark.mpi
@pytest.mark.long
def test_moving_bed(demo):
    printed = demo("moving_bed", ranks=2)
    assert printed.row("Window of the triangle theory") == pytest.approx([0.854, 1.208], abs=1e-3)
    assert min(printed.row("1.00")) > 0.995
    # Outside the window, the solute that goes the wrong way spoils one outlet.
    (extract, raffinate), (later_extract, later_raffinate) = map(printed.row, ("0.80", "1.30"))
    assert max(extract, later_raffinate) < 0.7 and min(raffinate, later_extract) > 0.99


@pytest.mark.long
def test_salt_gradient(demo):
    printed, (t, _, *curves) = demo("salt_gradient"), reference("load-wash-elute").T
    for name, curve in zip(["lysozyme", "cytochrome", "ribonuclease"], curves, strict=True):
        assert printed.row(name)[:2] == pytest.approx([curve.max(), t[curve.argmax()]], rel=0.01)


@pytest.mark.long
def test_solvent_chain(demo):
    printed, peaks = demo("solvent_chain"), reference("chain")[:, 1:].max(axis=0)
    found = [printed.number(name) for name in ("PCE", "TCE", "DCE", "VC")]
    assert found == pytest.approx(peaks, rel=2e-3)
    assert printed.row("TCE")[1] == pytest.approx(0.79 * printed.row("PCE")[2], abs=0.01)


@pytest.mark.mpi
@pytest.mark.long
def test_buckley_leverett(demo):
    printed = demo("buckley_leverett", ranks=2)
    assert printed.number("L1 error in the core") < 4e-3
    (before_arrival,) = printed.row("Oil recovered before the water arrives, at t = 0.45")
    assert before_arrival == pytest.approx(0.45, rel=1e-4)
    # A straight core gives 0.76 by Welge's construction, and this pattern leaves corners unswept.
    assert 0.6 < printed.number("Oil recovered by one pore volume") < 0.76
    assert printed.row("Range of the saturation") == pytest.approx([0, 1], abs=1e-3)
    assert printed.number("Relative mass error") < 1e-8


@pytest.mark.mpi
@pytest.mark.long
def test_own_scheme(demo):
    printed = demo("own_scheme", ranks=2)
    assert printed.number("Order of tr-bdf2") == pytest.approx(2, abs=0.05)
    assert printed.number("Held at the end") == pytest.approx(full(0.5, 2, 1), rel=1e-4)
    assert printed.row("mass")[-1] < 1e-8


@pytest.mark.long
def test_order_table(demo):
    printed = demo("order_table")
    rows = re.findall(r"^(\w+), (\S+) +(\S+)$", printed, re.MULTILINE)
    assert {scheme for _, scheme, _ in rows} == set(SCHEMES)
    for model, scheme, order in rows:
        assert float(order) == pytest.approx(SCHEMES[scheme].order, abs=0.15), (model, scheme)
    measured = {scheme: float(order) for model, scheme, order in rows if model != "kinetics"}
    quoted = re.findall(
        r"^\| `(\S+)` .*\| \d; (\S+) \|", (ROOT / "docs/schemes.md").read_text(), re.M
    )
    assert {scheme: float(order) for scheme, order in quoted} == pytest.approx(measured, abs=0.02)


@pytest.mark.mpi
@pytest.mark.long
def test_stokes_brinkman(demo):
    printed = demo("stokes_brinkman", ranks=2)
    assert printed.number("Flow rate") == pytest.approx(1, rel=1e-6)
    assert printed.number("Held at the end") == pytest.approx(1.2 + 0.8 * full(0.7, 10), rel=2e-3)
    assert printed.number("Relative mass error") < 1e-8
