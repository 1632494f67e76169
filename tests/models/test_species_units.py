"""Species that meet in one equation, each in a unit of its own."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import transport_fem as tf

pytestmark = pytest.mark.verification

EXCHANGE = tf.StericMassAction("salt", 800.0, {"P": 0.05}, {"P": 3.0}, {"P": 20.0})


def bed(units, feed, end=40.0, regions=None, **model):
    names = list(units)
    model = tf.Sorption(species=names, porosity=0.5, velocity=1.0, dispersion=0.05, **model)
    ends = {"left": tf.Inflow(feed), "right": tf.Outflow()}
    return tf.Problem(
        model, tf.interval(1.0, 10), ends, tf.Time(end), regions or {},
        output=tf.Output(estimate=False), units=tf.Units("cm", "min", units, "mL"),
    )  # fmt: skip


def exchanger(unit, feed, salt="mM", **keys):
    keys = {"isotherm": EXCHANGE, "initial": {"salt": 150.0}} | keys
    return bed({"salt": salt, "P": unit}, {"salt": 150.0, "P": feed}, **keys)


@pytest.mark.parametrize("in_region", [False, True])
def test_a_protein_in_micromoles_saturates_a_bed_as_the_isotherm_says(in_region):
    regions = {"all": tf.Region(where="x > -1", isotherm=EXCHANGE)}
    keys = {"isotherm": None, "regions": regions} if in_region else {}
    result = tf.run(exchanger("uM", 500.0, **keys))
    bound = brentq(lambda q: 0.05 * 0.5 * ((800 - 23 * q) / 150) ** 3 - q, 0, 30)
    assert result.budgets["P"].final == pytest.approx(500 * (0.5 + bound), 1e-4)
    assert result.budgets["salt"].final == pytest.approx(0.5 * (150 + 800 - 3 * bound), 1e-5)
    assert result.problem.model.isotherm in (None, EXCHANGE) and not result.problem.unit_warnings


@pytest.mark.parametrize(("unit", "salt"), [("g/L", "mM"), ("g/L", "g/L"), ("mAU", "mM")])
def test_ion_exchange_without_moles_runs_on_the_bare_numbers_with_a_warning(unit, salt):
    result, bare = (tf.run(exchanger(u, 0.5, s, end=2.0)) for u, s in ((unit, salt), ("mM", "mM")))
    assert result.outlet.tolist() == bare.outlet.tolist()
    (warning,) = set(result.warnings) - set(bare.warnings)
    assert f"molar mass is known. So 1 {unit} of P counts as 1 {salt} of salt" in warning


@pytest.mark.unit
def test_a_tracer_beside_ion_exchange_may_have_any_unit():
    units = {"salt": "mM", "P": "mM", "dye": "g/L"}
    assert not bed(units, 1.0, isotherm=EXCHANGE, initial=1.0).unit_warnings


def chain(parent, daughter):
    keys = {"decay": {"A": 0.8}, "products": {"A": {"B": 0.6}}}
    return tf.run(bed({"A": parent, "B": daughter}, {"A": 2.0}, 3.0, **keys))


@pytest.mark.parametrize(
    ("parent", "daughter", "size"), [("mM", "nM", 1e6), ("ppb", "mg/L", 1e-3), ("mM", "mol/m^3", 1)]
)
def test_a_daughter_gets_its_share_of_the_amount_that_decays(parent, daughter, size):
    result = chain(parent, daughter)
    decayed, born = result.budgets["A"].decayed, result.budgets["B"].reacted
    assert born == pytest.approx(0.6 * size * decayed, 1e-9) and not result.problem.unit_warnings
    whole = result.summary()["mass"]
    assert whole["reacted"] == pytest.approx(0.6 * whole["decayed"], 1e-9)


def test_a_daughter_of_another_kind_of_unit_gets_the_bare_share_with_a_warning():
    result = chain("mg/L", "uM")
    assert result.budgets["B"].reacted == pytest.approx(0.6 * result.budgets["A"].decayed, 1e-9)
    assert any("each 1 mg/L of A that decays gives 0.6 uM of B" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("yields", "gain", "warned"),
    [({"A": -1, "B": 2}, 2, True), ({"A": "-1 mM", "B": "2 mM"}, 2000, False)],
)
def test_a_yield_is_in_its_species_unit_unless_it_states_one(yields, gain, warned, tmp_path):
    reactions = [tf.Reaction("0.8*A", yields)]
    result = tf.run(bed({"A": "mM", "B": "uM"}, {"A": 2.0}, 3.0, reactions=reactions))
    assert result.budgets["B"].reacted == pytest.approx(-gain * result.budgets["A"].reacted, 1e-9)
    assert any("gives -1 mM of A, 2 uM of B" in text for text in result.warnings) == warned
    replace(result, problem=replace(result.problem, output=tf.Output(plots=False))).save(tmp_path)
    assert (
        tf.load_case(tmp_path / "case.toml").normalised.parameters.materials.model
        == result.problem.normalised.parameters.materials.model
    )


@pytest.mark.unit
def test_a_yield_with_a_unit_needs_the_cases_units():
    problem = bed({"A": "mM"}, 1.0, reactions=[tf.Reaction("A", {"A": "-1 mM"})])
    with pytest.raises(tf.InputError, match=r"reactions\.1\.yields\.A.*\[units\]"):
        replace(problem, units=None)


def test_a_run_does_not_start_from_a_result_in_other_units():
    earlier = tf.run(bed({"C": "mM"}, 1.0, 0.2))
    with pytest.raises(
        tf.InputError, match='concentration of C in "mM", but this problem has "uM"'
    ):
        bed({"C": "uM"}, 1.0, initial=earlier)
    later = tf.run(bed({"C": "mmol/L"}, 1.0, 0.2, initial=earlier))
    assert np.isclose(later.budgets["C"].initial, earlier.budgets["C"].final)
