"""Units as chromatographers and hydrogeologists write them, and those that cannot be taken."""

from dataclasses import replace

import numpy as np
import pint
import pytest
from usage import attempt, write_case

import transport_fem as tf
from transport_fem.inputs.overrides import parse_overrides
from transport_fem.models.keys import changed

GALLON, FOOT, YEAR = 3.785411784e-3, 0.3048, 365.25
SITE = tf.Units("m", "d", "mg/L")


def site(units=SITE, flow=None, ends=None, **model):
    """A flat aquifer, with a prescribed velocity unless it is given a flow."""
    model = {"porosity": 0.3, "velocity": None if flow else [1.0, 0.0]} | model
    ends = ends or {"left": tf.Inflow(1.0, pressure=2.0 if flow else None), "right": tf.Outflow()}
    mesh = tf.rectangle([10.0, 5.0], [4, 2])
    return tf.Problem(tf.Sorption(**model), mesh, ends, tf.Time(1.0), flow=flow, units=units)


def first(value):
    return np.ravel(value)[0]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("10⁴ M\u207b¹", 10),
        ("2.5\u00d710³ L/mol", 2.5),
        ("2.5 x 10^3 M^-1", 2.5),
        ("4·10\u207b² mM\u207b¹", 0.04),
        ("1e3 L.mol-1", 1),
    ],
)
def test_a_power_of_ten_is_a_power(text, value):
    problem = site(tf.Units("cm", "min", "mM"), isotherm=tf.Langmuir(1.0, text))
    assert first(problem.model.isotherm.affinity) == pytest.approx(value, 1e-14)


@pytest.mark.parametrize(
    ("key", "text", "value"),
    [
        ("model.initial", "7 ppb", 7e-3),
        ("model.initial", "7 PPM", 7),
        ("model.initial", "7 \u00b5g L\u207b¹", 7e-3),
        ("model.porosity", "20 %", 0.2),
        ("model.porosity", "35%", 0.35),
        ("model.porosity", "0.4 cm3/cm3", 0.4),
        ("boundary.right.flow_rate", "-2 ML/d", -2e3),
        ("output.accuracy", "0.5 %", 0.005),
        ("model.decay", "2 /y", 2 / YEAR),
        ("model.decay", "2/a", 2 / YEAR),
        ("time.end", "3 y", 3 * YEAR),
        ("time.end", "6 Months", YEAR / 2),
        ("flow.recharge", "250 mm/y", 0.25 / YEAR),
        ("flow.permeability", "100 gpd/ft2", 100 * GALLON / FOOT**2),
        ("boundary.right.flow_rate", "-20 gpm", -20 * 1440 * GALLON),
        ("boundary.right.flow_rate", "-20 GPD", -20 * GALLON),
        ("boundary.right.flow_rate", "-2 MGD", -2e6 * GALLON),
        ("boundary.right.flow_rate", "-2 cfs", -2 * 86400 * FOOT**3),
        ("boundary.right.flow_rate", "-3 Liters/Hour", -0.072),
    ],
)
def test_the_fields_own_units(key, text, value):
    found = changed(site(flow=tf.Flow(5.0)), {key: text})
    *way, name = key.split(".")
    holder = found.boundaries[way[1]] if way[0] == "boundary" else getattr(found, way[0])
    assert first(getattr(holder, name)) == pytest.approx(value, 1e-13)


def test_a_percentage_needs_no_units_and_serves_in_tables():
    shares = {"species": ["A", "B"], "decay": 1.0, "products": {"A": {"B": "79 %"}}}
    problem = replace(site(None, porosity="25 %", **shares), parameters={"k": "5 %"})
    assert (problem.model.porosity, problem.model.products["A"]["B"]) == (0.25, 0.79)
    assert problem.parameters["k"] == 0.05


def test_parts_per_million_are_of_the_solid_in_a_sorbed_amount():
    isotherm = tf.Langmuir("40 ppm", "0.5 L/mg")
    model = site(tf.Units("m", "d", "ppb"), solid_density="2.5 g/mL", isotherm=isotherm).model
    # A litre of solid weighs 2.5 kg, and holds 100 mg.
    assert model.solid_density * first(model.isotherm.capacity) == pytest.approx(1e5)
    assert first(model.isotherm.affinity) == pytest.approx(5e-4)
    assert tf.Units("m", "d", "ppb").summary(["C"])["mass"] == {"C": "mg"}


@pytest.mark.verification
@pytest.mark.long
def test_a_flow_in_millidarcies_under_metres_of_water():
    ends = {"left": tf.Inflow(1.0, pressure="4 mH2O"), "right": tf.Outflow()}
    result = tf.run(site(flow=tf.Flow("300 mD", "1.3 mPas"), ends=ends, dispersion=1.0))
    wanted = 0.3 * 9.869233e-13 / 1.3e-3 * 4 * 9806.65 / 10 * 5 * 86400
    assert result.flow_rate == pytest.approx(wanted, 1e-6)
    assert not result.problem.unit_warnings


def test_a_permeability_beside_bare_heads_is_refused():
    with pytest.raises(tf.InputError, match=r"3 darcy.*a viscosity.*pressures.*a conductivity"):
        site(flow=tf.Flow("3 darcy"))
    lens = {"lens": tf.Region(where="x > 5", permeability="1e-12 m^2")}
    with pytest.raises(tf.InputError, match=r"region\.lens\.permeability.*viscosity"):
        replace(site(flow=tf.Flow(5.0)), regions=lens)


@pytest.mark.parametrize(
    ("flow", "left", "warning"),
    [
        (tf.Flow("3 darcy"), {"flow_rate": 1.0}, "viscosity is taken as 1 Pa d"),
        (tf.Flow("3 darcy"), {"pressure": "1 bar"}, "viscosity is taken as 1 Pa d"),
        (tf.Flow("3 darcy", 1e-3), {"pressure": 2.0}, "0.001 is taken in Pa d"),
        (tf.Flow("3 darcy", "1 cP"), {"pressure": 2.0}, "left.pressure is taken in Pa"),
        (tf.Flow(5.0), {"pressure": "2 mH2O"}, "viscosity is taken as 1 Pa d"),
        (tf.Flow(5.0, "1 cP"), {"pressure": 2.0}, "left.pressure is taken in Pa"),
        (tf.Flow("5 m/d", 1e-3), {"pressure": 2.0}, "divided by flow.viscosity"),
    ],
)
def test_a_flow_that_may_be_meant_is_warned_of_until_it_is_changed(flow, left, warning):
    problem = site(flow=flow, ends={"left": tf.Inflow(1.0, **left), "right": tf.Outflow()})
    (found,) = changed(problem, {"model.porosity": 0.2}).unit_warnings
    assert warning in found
    assert not changed(problem, {"flow.viscosity": 2.0}).unit_warnings


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"initial": "5 ppt"}, "parts per thousand or parts per trillion"),
        (
            {"initial": "3 mM"},
            'in "mg/L": there is no molar mass in model.molar_mass. Give it in .* "mg/L"',
        ),
        ({"initial": "3 m"}, 'is not a concentration for C.*such as "mg/L"'),
        ({"initial": "3 Mg/L"}, 'Capitals matter in a unit: did you mean "mg/l"'),
        ({"initial": "3 mg/ML"}, "Capitals matter"),
        ({"initial": "3 MG/L"}, "Capitals matter"),
        ({"velocity": "3 m/D"}, 'did you mean "m/d"'),
        ({"initial": "3 %"}, "is not a concentration"),
        ({"isotherm": tf.Langmuir(1.0, "2 L/mol")}, "no molar mass"),
        ({"dispersivity": "20 %"}, "is not a length"),
        ({"dispersivity": "1,5 mm"}, "has a comma"),
        ({"velocity": "2,5 m/d"}, "has a comma"),
        ({"porosity": "0,3"}, "has a comma"),
        ({"decay": "2 /nd"}, 'the unit "/nd" is not known'),
        ({"velocity": "2 y"}, "not a valid formula"),
    ],
)
def test_a_quantity_that_cannot_be_taken_is_refused_with_the_cause(keys, message):
    with pytest.raises(tf.InputError, match=message):
        site(**keys)


def test_other_refusals_of_units():
    with pytest.raises(tf.InputError, match="thousand or parts per trillion"):
        tf.Units("m", "d", "ppt")
    with pytest.raises(tf.InputError, match=r"needs the table \[units\]"):
        site(None, decay="3/h")
    with pytest.raises(tf.InputError, match='coefficient = "5 mg/g" has a unit'):
        tf.Freundlich("5 mg/g", 0.7)


def test_a_key_that_takes_no_formula_reads_a_parameters_name_as_a_unit():
    problem = replace(site(), parameters={"h": 2.0})
    assert first(changed(problem, {"model.decay": "3/h"}).model.decay) == 72
    kinetic = site(isotherm=tf.Linear(1.0), kinetics=tf.Kinetics("0.4 /y"))
    assert first(kinetic.model.kinetics.rate) == pytest.approx(0.4 / YEAR)


def test_a_parameter_that_may_be_per_mass_of_solid_is_warned_of():
    problem = replace(site(solid_density="2.65 g/mL"), parameters={"Kd": "0.2 mL/g"})
    (warning,) = changed(problem, {"model.porosity": 0.2}).unit_warnings
    assert "as 2e-07" in warning and warning.endswith("the bare number 0.2.")
    assert not changed(problem, {"parameters.Kd": 0.2}).unit_warnings


@pytest.mark.parametrize(
    "text", ["2,5 mm", "2,5mm", "1 m,0,5 m", "1,5e-3 m", "2,5 CV", "12,5 %", "1,000.5 m"]
)
def test_a_comma_in_a_quantity_that_is_set_is_refused(text):
    with pytest.raises(tf.InputError, match="may be one number or two, for the comma"):
        parse_overrides([f"model.dispersivity={text}"])


def test_lists_of_quantities_can_still_be_set():
    for text in ("1 m,5 mm", "[1 m, 5 mm]", "1 m, 5 mm"):
        assert parse_overrides([f"a={text}"]) == {"a": ["1 m", "5 mm"]}
    assert parse_overrides(["a=[1,5 mm]"]) == {"a": [1, "5 mm"]}
    assert parse_overrides(["a=1,2-DCE"]) == {"a": "1,2-DCE"}


@pytest.mark.cli
def test_a_sweep_over_a_number_and_a_quantity_is_warned_of(tmp_path):
    changes = {"units": {"length": "m", "time": "s"}, "output.plots": False}
    case = write_case(tmp_path / "a.toml", changes)
    outcome = attempt("sweep", case, "--over", "mesh.size=1,5 dm", "--out", tmp_path / "out")
    assert outcome.status == 0 and 'Warning: mesh.size has 1 before "5 dm"' in outcome.out


def test_quantities_of_the_users_own_registry_keep_its_meanings():
    own = pint.UnitRegistry(on_redefinition="ignore", system="cgs")
    own.define("furrow = 40 * cm")
    own.define("gpm = imperial_gallon / minute")
    ends = {"left": tf.Inflow(own("3 ug/L"), flow_rate=own("2 gpm")), "right": tf.Outflow()}
    problem = site(
        flow=tf.Flow(5.0),
        ends=ends,
        dispersivity=own.Quantity([2.0, 0.5], "furrow"),
        porosity=own("25 percent"),
        solid_density=own("2.5 g/mL"),
    )
    assert problem.model.dispersivity == pytest.approx((0.8, 0.2))
    assert problem.boundaries["left"].flow_rate == pytest.approx(2 * 4.54609e-3 * 1440)
    assert problem.boundaries["left"].value == pytest.approx(3e-3)
    assert (problem.model.porosity, problem.model.solid_density) == (0.25, 2.5)


@pytest.mark.verification
def test_a_simulation_takes_its_times_as_quantities():
    times = pint.Quantity([0.0, 6.0, 12.0], "hour")
    simulation = tf.Simulation(site(dispersion=1.0), sample_times=times)
    while simulation.t < 0.25:
        simulation.step(until="6 h")
    assert simulation.t == 0.25 and simulation.run().t.tolist() == [0, 0.25, 0.5]
