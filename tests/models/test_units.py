"""Quantities, and the words of the lab in case files: what they mean, and what is refused."""

import tomllib
from dataclasses import replace

import numpy as np
import pint
import pytest
import tomli_w
from exact import misfit, shipped
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EXAMPLES, python, summary, table
from usage import COLUMN, attempt, run, write_case

import transport_fem as tf

pytestmark = pytest.mark.cli

RIG = EXAMPLES / "rig.toml"
COARSE = {"mesh.cells": 16, "space.degree": 4, "time.tolerance": 1e-5, "output.estimate": False}
COARSELY = ["--set", *(f"{key}={str(value).lower()}" for key, value in COARSE.items())]
LAB = tf.Units("cm", "min", "g/L")


def problem(units=LAB, boundaries=None, flow=None, **model):
    words = {"porosity": 0.5, "velocity": None if flow else 1.0} | model
    ends = boundaries or {"left": tf.Inflow(1.0), "right": tf.Outflow()}
    return tf.Problem(
        tf.Sorption(**words), tf.interval(1.0), ends, tf.Time(1.0), flow=flow, units=units
    )


@pytest.mark.verification
@pytest.mark.long
def test_the_rig_in_other_units_gives_the_same_curve():
    other = {
        "units": {"length": "m", "time": "s", "volume": "uL"},
        "units.concentration": {"salt": "mol/L", "A": "mg/L", "B": "kg/m^3"},
        "column": {"length": "2.5 cm", "diameter": 0.007},
        "model.dispersion": "0.2 mm^2/min",
        "model.dispersivity": 1.5e-4,
        "model.initial": {"salt": "20 mM"},
        "model.isotherm.capacity": {"A": 6e4, "B": "60 mg/mL"},
        "model.isotherm.affinity": {"A": "3e-3*exp(-25*salt)", "B": "20*exp(-25*salt)"},
        "upstream.1.volume": 600,
        "downstream.1.dispersion": "1 cm²/s",
        "phase.load.duration": "4 min",
        "phase.load.feed": {"salt": 0.02, "A": "1 g/L", "B": 0.5},
        "phase.hold.duration": 90,
        "phase.wash.flow_rate": 25,
        "phase.wash.feed": {"salt": 0.02},
        "phase.gradient.flow_rate": "0.06 L/h",
        "phase.gradient.feed": {"salt": "20 mmol/L"},
        "phase.gradient.feed_to": {"salt": 0.5},
        "fraction.pool.from": "14.5 min",
        "fraction.pool.to": 1200,
    }
    lab, si = (tf.run(shipped("rig", COARSE | changes)) for changes in ({}, other))
    assert si.t == pytest.approx(60 * lab.t, rel=1e-12)
    assert misfit(si.outlet * [1e3, 1e-3, 1], lab.outlet) < 1e-6
    factors = {"mass": 1e6, "concentration": 1e3, "productivity": 1e3 / 60}
    wanted = {key: factors.get(key, 1) * x for key, x in lab.fractions["pool"]["A"].items()}
    assert si.fractions["pool"]["A"] == pytest.approx(wanted, rel=1e-6)
    assert si.summary()["units"]["mass"] == {"salt": "umol", "A": "ng", "B": "ug"}


@pytest.mark.unit
@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("velocity", "150 cm/h", 2.5),
        ("velocity", "1 m/d", 100 / 1440),
        ("dispersion", "1e-9 m^2/s", 6e-4),
        ("dispersion", "1e-9 m2/s", 6e-4),
        ("dispersion", "1e-9 m² s\u207b¹", 6e-4),
        ("dispersivity", "45 um", 4.5e-3),
        ("dispersivity", "45\u00b5m", 4.5e-3),
        ("dispersivity", "1 inch", 2.54),
        ("decay", "0.1 1/s", 6.0),
        ("decay", "6 /h", 0.1),
        ("initial", "250 ug/mL", 0.25),
        ("source", "6 mg/L/s", 0.36),
        ("velocity", pint.Quantity(3, "mm/s"), 18.0),
    ],
)
def test_a_quantity_becomes_a_bare_number(key, text, value):
    assert np.ravel(getattr(problem(**{key: text}).model, key))[0] == pytest.approx(value, 1e-14)


@pytest.mark.unit
@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    number=st.floats(1e-6, 1e6),
    lengths=st.tuples(
        *[st.sampled_from([("km", 1e3), ("m", 1), ("mm", 1e-3), ("ft", 0.3048)])] * 2
    ),
    times=st.tuples(*[st.sampled_from([("s", 1), ("min", 60), ("h", 3600), ("d", 86400)])] * 2),
)
def test_any_units_convert_by_their_sizes(number, lengths, times):
    ((length, a), (our_length, b)), ((time, c), (our_time, d)) = lengths, times
    given = {"velocity": f"{number} {length}/{time}", "dispersion": f"{number} {length}^2/{time}"}
    model = problem(tf.Units(our_length, our_time), **given).model
    wanted = number * a / b * d / c
    assert np.r_[model.velocity, model.dispersion] == pytest.approx([wanted, wanted * a / b], 1e-13)


@pytest.mark.unit
def test_amounts_per_mass_of_solid_follow_its_density():
    isotherm = tf.Langmuir("20 mg/g", "1.5 mL/mg")
    model = problem(solid_density="1200 kg/m^3", isotherm=isotherm).model
    held = model.solid_density * np.ravel(model.isotherm.capacity)[0]
    assert held == pytest.approx(24.0) and np.ravel(model.isotherm.affinity)[0] == 1.5


@pytest.mark.verification
@pytest.mark.long
def test_a_darcy_flow_in_the_units_of_the_lab():
    ends = {"left": tf.Inflow("1 mg/mL", pressure="0.5 bar"), "right": tf.Outflow()}
    flow = tf.Flow("1e-12 m^2", "1 mPa s")
    result = tf.run(problem(boundaries=ends, flow=flow, dispersivity="1 mm"))
    assert result.flow_rate == pytest.approx(1e-12 / 1e-3 * 5e4 / 0.01 * 100 * 60)
    assert result.summary()["pressure_drop"] == pytest.approx(5e4)


@pytest.mark.verification
def test_rows_of_steps_take_quantities_and_formulas_stay_formulas():
    ends = {"left": tf.Inflow(steps=[[0, "5 mg/L"], ["30 s", 0]]), "right": tf.Outflow()}
    assert problem(boundaries=ends).boundaries["left"].rows == ((0, 0.005), (0.5, 0))
    named = replace(problem(), parameters={"h": "20 mm"})
    assert named.parameters["h"] == 2.0
    halved = replace(named, model=replace(named.model, velocity="3/h"))
    assert tf.run(replace(halved, mesh=tf.interval(1.0, 4))).flow_rate == pytest.approx(1.5)


@pytest.mark.long
def test_pint_is_imported_only_for_a_case_with_units(tmp_path):
    case = write_case(tmp_path / "a.toml")
    script = f"""
import sys, transport_fem as tf
tf.run(tf.load_case({str(case)!r}), {str(tmp_path / "out")!r})
print("pint" in sys.modules)
tf.load_case({str(case)!r}, {{"units.length": "ft"}})
print("pint" in sys.modules)
"""
    assert python("-c", script).stdout.split() == ["False", "True"]


@pytest.mark.long
def test_the_files_of_a_rig_and_its_case_as_run(tmp_path):
    outcome = attempt("run", RIG, "--out", tmp_path / "a", *COARSELY)
    figures, cv = summary(tmp_path / "a"), np.pi * 0.35**2 * 2.5
    ends = np.cumsum([4, 1.5, 2 * cv, 20 * cv])
    assert [phase["name"] for phase in figures["phases"]] == ["load", "hold", "wash", "gradient"]
    assert [phase["end"] for phase in figures["phases"]] == pytest.approx(ends)
    assert figures["species"]["A"]["mass"]["inflow"] == pytest.approx(2.0)
    assert figures["units"]["mass"] == {"salt": "umol", "A": "mg", "B": "mg"}
    assert "Fraction pool" in outcome.out and "breakthrough" not in outcome.out

    path = tmp_path / "a" / "phases.csv"
    assert path.read_text().splitlines()[0] == "t,volume,flow_rate,salt,A,B"
    t, volume, flow, salt, A, _ = table(path).T
    assert t.tolist() == table(tmp_path / "a" / "outlet.csv")[:, 0].tolist()
    assert volume == pytest.approx(np.interp(t, [0, *ends], [0, 2, 2, 2 + 3 * cv, 2 + 23 * cv]))
    assert flow == pytest.approx(np.array([0.5, 0, 1.5, 1])[np.searchsorted(ends[:-1], t)])
    assert salt[t > 5.5] == pytest.approx(np.interp(t[t > 5.5], ends[2:], [20, 500]))
    assert A.tolist() == (t < 4).tolist()

    again = run(tmp_path / "a" / "case.toml", tmp_path / "b")
    assert (again / "outlet.csv").read_text() == (tmp_path / "a" / "outlet.csv").read_text()
    longer = tf.load_case(again / "case.toml", {"phase.gradient.duration": "30 CV"})
    assert longer.time.end == pytest.approx(ends[-1] + 10 * cv)


def changed_rig(path, changes):
    """None removes a key."""
    tables = tomllib.loads(RIG.read_text())
    for key, value in changes.items():
        *way, last = (int(word) - 1 if word.isdecimal() else word for word in key.split("."))
        place = tables
        for word in way:
            place = place[word] if isinstance(word, int) else place.setdefault(word, {})
        place[last] = value
        if value is None:
            del place[last]
    path.write_text(tomli_w.dumps(tables))
    return path


NO_COLUMN = {
    "column": None, "upstream": None, "downstream": None, "mesh.size": 2.5, "flow.permeability": 1,
    "boundary.left.kind": "inflow", "boundary.right.kind": "outflow",
}  # fmt: skip


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"column.length": "1 mL"}, 'column.length = "1 mL" is not a length'),
        (NO_COLUMN, 'phase.wash.duration = "3 CV" counts column volumes, but the case has no [col'),
        ({"phase.1.feed.D": 1.0}, "phase.load.feed.D is not a species"),
        ({"phase.4.feed_to.Salt": 1.0}, 'Did you mean "salt"'),
        ({"phase.1.until": "D > 1"}, "phase.load.until"),
        ({"phase.1.until": "A"}, "is no condition"),
        ({"phase.1.until": "A == 1"}, "asks for an exact value"),
        ({"phase.1.feed.A": -1.0}, "negative"),
        ({"phase.1.feed.A": "1 mM"}, "no molar mass"),
        ({"phase.1.flow_rate": None}, "phase.load.flow_rate is missing"),
        ({"phase.1.flow_rate": "1 mL"}, "is not a flow rate"),
        ({"phase.1.flow_rate": "-1 mL/min"}, "phase.load.flow_rate"),
        ({"phase.1.flow_rate": "1 mL/mn"}, 'the unit "mL/mn" is not known'),
        ({"phase.1.flow_rate": "1,5 mL/min"}, 'flow_rate = "1,5 mL/min" has a comma'),
        ({"phase.1.duration": None}, "phase.load.duration is missing"),
        ({"phase.1.duration": "0 CV"}, "phase.load.duration"),
        ({"phase.1.durration": 1.0}, 'Did you mean "duration"'),
        ({"phase.2.duration": "1 mL"}, "is a volume, but the phase has no flow rate"),
        ({"phase.3.flow_rate": None}, "that of the phase before"),
        ({"phase": None}, "[column] needs a flow rate"),
        ({"units": None}, "needs the table [units]"),
        ({"units.time": None}, "needs units.time"),
        ({"units.length": "mL"}, "is not a unit of length"),
        ({"units.concentration.D": "g/L"}, "units.concentration.D is not a species"),
        ({"model.porosity": "170 %"}, "model.porosity = 1.7"),
        ({"model.porosity": "0.7 mL"}, "model.porosity"),
        ({"model.velocity": 1.0}, "model.velocity and [column] are both given"),
        ({"mesh.size": 2.0}, "mesh.size"),
        ({"boundary.left.kind": "wall"}, "[boundary.left] and [column] are both given"),
        ({"column.height": 1.0}, "has no meaning for radial flow"),
        ({"column.diameter": None}, "column.diameter is missing"),
        ({"upstream.1.kind": "valve"}, "upstream.1.kind"),
        ({"upstream.2.length": 3.0}, "length and volume are both given"),
        ({"downstream.1.diameter": None}, "downstream.1.diameter is missing"),
        ({"model.initial.salt": "20 + x"}, "must then be numbers"),
        ({"fraction.1.to": 3.0}, "a later end"),
        ({"fraction.1.phase": "wash"}, "are both given"),
        ({"fraction": [{"name": "a", "phase": "gradent"}]}, 'Did you mean "gradient"'),
        ({"column.length": "2 cm**9**9**9"}, "column.length"),
    ],
)
def test_a_mistake_is_named(changes, message, tmp_path):
    outcome = attempt("run", changed_rig(tmp_path / "a.toml", changes), "--out", tmp_path / "out")
    assert outcome.status == 2 and message in outcome.err
    assert not (tmp_path / "out").exists()


def test_a_quantity_in_a_case_without_units_is_refused(tmp_path):
    outcome = attempt("run", write_case(tmp_path / "a.toml", {"mesh.size": "1 cm"}))
    assert outcome.status == 2 and "[units]" in outcome.err and "units" not in COLUMN


@pytest.mark.long
def test_the_command_keeps_the_results_of_an_until_that_never_came_true(tmp_path):
    words = ["--out", tmp_path, *COARSELY, "phase.wash.until=A > 5"]
    outcome = attempt("run", RIG, *words)
    assert outcome.status == 0 and 'Warning: phase.wash.until = "A > 5" never' in outcome.out
    assert summary(tmp_path)["complete"] and len(table(tmp_path / "outlet.csv")) == 801
