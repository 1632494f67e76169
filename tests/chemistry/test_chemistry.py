"""Binding and reactions, against their equations integrated by SciPy, and against their limits."""

import re
import tomllib
from dataclasses import replace

import numpy as np
import pytest
from exact import case as example
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support import ROOT, long
from usage import write_case

import transport_fem as tf
from transport_fem.chemistry.medium import PorousMediumChemistry

pytestmark = pytest.mark.verification

NAMES = ["salt", "A", "B"]
L, K, CHARGE, SHIELDING = 600.0, *np.array([[0.2, 0.6], [3.0, 4.0], [20.0, 30.0]])
STERIC = tf.StericMassAction("salt", L, [0, *K], [0, *CHARGE], [0, *SHIELDING])


def batch(end=1.0, regions=None, parameters=None, **keys):
    """The result in a still, uniform bed, half of which is water."""
    bed = tf.Sorption(porosity=0.5, velocity=0.0, **{"species": NAMES} | keys)
    settings = {"regions": regions or {}, "parameters": parameters}
    result = tf.solve(bed, tf.interval(1.0, 2), {}, end=end, tolerance=1e-9, **settings)
    assert result.mass_error < 1e-11 and result.min >= 0
    return result


def final(result):
    return result.profile()[1][0]


def integrated(rates, start, end=1.0):
    solved = solve_ivp(lambda _, y: rates(y), (0, end), start, "LSODA", rtol=1e-11, atol=1e-14)
    return solved.y[:, -1]


def steric(salt, C, L=L, K=K, charge=CHARGE, shielding=SHIELDING):
    """Each protein's q."""

    def q(log_ratio):
        return K * C * np.exp(charge * log_ratio)

    def excess(log_ratio):
        return np.log((charge + shielding) @ q(log_ratio) + salt * np.exp(log_ratio)) - np.log(L)

    return q(brentq(excess, -40, np.log(L / salt) + 1e-9, xtol=1e-15))


@pytest.mark.long
@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.integers(0, 10**6))
def test_steric_mass_action_and_its_inverse_at_any_load(seed):
    random = np.random.default_rng(seed)
    charge, shielding = random.uniform(0.5, 15, 2), random.uniform(0, 100, 2)
    affinity, typical = (
        10 ** random.uniform(-12, 2, 2),
        10 ** random.uniform([1, -6, -6], [3, 1, 1]),
    )
    isotherm = tf.StericMassAction("salt", L, [0, *affinity], [0, *charge], [0, *shielding])
    bed = tf.Sorption(porosity=0.5, velocity=0.0, species=NAMES, isotherm=isotherm)
    storage = PorousMediumChemistry([bed], None, 1, typical * [1, 0, 0], typical, 1.0).flowing
    C = typical[:, None] * random.uniform(0.02, 1, (3, 10)) ** [[1], [5], [5]]
    q = np.transpose([steric(one[0], one[1:], L, affinity, charge, shielding) for one in C.T])
    totals = storage.equilibrium(C).y
    np.testing.assert_allclose(totals, (C + np.array([L - charge @ q, *q])) / 2, rtol=1e-9)
    back = storage.equilibrium(storage.concentration(totals)).y
    np.testing.assert_allclose(back, totals, rtol=1e-7, atol=1e-16 * typical.max())


@pytest.mark.long
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_steric_mass_action_holds_with_the_solids_amounts_in_any_unit(unit):
    isotherm = replace(STERIC, ionic_capacity=L * unit, affinity=[0, *K * unit ** (1 - CHARGE)])
    result = batch(isotherm=isotherm, solid_density=1 / unit, initial=[80.0, 1.0, 0.5])
    sorbed = [2 * result.budgets[name].final for name in "AB"] - np.array([1.0, 0.5])
    assert sorbed == pytest.approx(steric(80.0, np.array([1.0, 0.5])), rel=1e-9)


@pytest.mark.long
def test_steric_mass_action_with_one_protein_at_equilibrium():
    """B is left out of `rate`. The totals are constant, so q_A alone has to be integrated."""
    start, rate = np.array([80.0, 1.0, 0.5]), 1e-6

    def state(q_A, q_B):
        q = np.array([q_A, q_B])
        return totals - [L - CHARGE @ q, *q], L - (CHARGE + SHIELDING) @ q

    def balanced(q_A, totals=None):
        def excess(q_B):
            C, free = state(q_A, q_B) if totals is not None else (start, L - 34 * q_B)
            return q_B - K[1] * C[2] * (free / C[0]) ** 4

        return brentq(excess, 0, (L - 23 * q_A) / 34, xtol=1e-14)

    totals = start + np.array([L - 4 * balanced(0.0), 0, balanced(0.0)])

    def uptake(q):
        C, free = state(q[0], balanced(q[0], totals))
        return rate * (K[0] * C[1] * free**3 - q * C[0] ** 3)

    (q_A,) = integrated(uptake, [0.0])
    kinetics = tf.Kinetics({"A": rate}, law="mass-action")
    result = batch(isotherm=STERIC, kinetics=kinetics, initial=start, initial_sorbed={"A": 0})
    np.testing.assert_allclose(final(result), state(q_A, balanced(q_A, totals))[0], rtol=1e-7)


@pytest.mark.long
def test_langmuirs_mass_action_and_the_same_as_a_formula():
    Q, b, k = np.array([[2.0, 3.0], [5.0, 1.0], [0.7, 4.0]])

    def rates(y):
        uptake = k * (b * np.exp(-0.5) * y[:2] * Q * (1 - sum(y[2:] / Q)) - y[2:])
        return [*-uptake, *uptake]

    wanted = [50, *integrated(rates, [1.0, 0.0, 0.1, 2.0])[:2]]
    start = {"initial": {"salt": 50, "A": 1}, "initial_sorbed": {"A": 0.1, "B": 2}}
    isotherm = tf.Langmuir({"A": 2, "B": 3}, {"A": "5*exp(-salt/100)", "B": "exp(-salt/100)"})
    named = batch(isotherm=isotherm, kinetics=tf.Kinetics([0, *k], law="mass-action"), **start)
    free = "exp(-salt/100)*(1 - q_A/2 - q_B/3)"
    uptake = {"A": f"0.7*(10*A*{free} - q_A)", "B": f"4*(3*B*{free} - q_B)"}
    written = batch(kinetics=tf.Kinetics(law="formula", uptake=uptake), **start)
    np.testing.assert_allclose([final(named), final(written)], [wanted] * 2, rtol=1e-7)


@pytest.mark.long
def test_competition_on_sips_and_two_kinds_of_site():
    C, (Q, b, n) = np.array([0.3, 0.8]), np.array([[2.0, 3.0], [5.0, 1.0], [0.7, 1.4]])

    def sorbed(isotherm):
        budgets = batch(species=["A", "B"], initial=C, isotherm=isotherm).budgets
        return 2 * np.array([one.initial for one in budgets.values()]) - C

    load = (b * C) ** n
    assert sorbed(tf.Sips(Q, b, n)) == pytest.approx(Q * load / (1 + load))
    assert sorbed(tf.Sips(Q, b, n, competitive=True)) == pytest.approx(Q * load / (1 + load.sum()))
    two_sites = Q * b * C / (1 + b @ C) + n * Q * C / (1 + Q @ C)
    assert sorbed(tf.BiLangmuir(Q, b, n, Q, competitive=True)) == pytest.approx(two_sites)


@pytest.mark.long
@pytest.mark.parametrize("water", [{}, {"immobile": tf.Immobile(porosity=0.2, rate=0.0)}])
def test_reactions_and_decay_products_in_every_fluid(water):
    """Both waters have as much solid for each volume, so they stay alike."""
    solid = 0.3 / 0.7 if water else 1.0

    def rates(C):
        pairing, decay = 3 * C[0] * C[1] - 0.2 * C[2], (0.4 + 0.1 * solid * 2) * C[2]
        monod = 0.5 * C[0] / (0.1 + C[0]) * (2 * C[2])
        gained = np.array([-pairing - monod, -pairing + 0.6 * decay, pairing - decay])
        return [*gained / (1 + solid * np.array([0, 1, 2])), decay, pairing]

    *wanted, decayed, paired = integrated(lambda y: rates(y[:3]), [1.0, 0.8, 0.0, 0.0, 0.0])
    reactions = [
        tf.Reaction("forward*A*B - 0.2*P", {"A": -1, "B": -1, "P": 1}),
        tf.Reaction("0.5*A/(0.1 + A)*q_P", {"A": -1}),
    ]
    result = batch(
        species=list("ABP"), initial=[1.0, 0.8, 0.0], isotherm=tf.Linear({"B": 1, "P": 2}),
        reactions=reactions, decay={"P": 0.4}, sorbed_decay={"P": 0.1}, products={"P": {"B": 0.6}},
        parameters={"forward": 3}, **water,
    )  # fmt: skip
    np.testing.assert_allclose(final(result), wanted, rtol=1e-7)
    P, B, volume = result.budgets["P"], result.budgets["B"], 0.7 if water else 0.5
    assert [P.decayed, P.reacted] == pytest.approx([volume * decayed, volume * paired], rel=1e-7)
    assert B.reacted == pytest.approx(0.6 * P.decayed - P.reacted, rel=1e-8)


def test_a_reaction_stops_when_what_it_consumes_has_run_out():
    keys = {
        "species": ["A", "B"],
        "initial": {"A": 1},
        "reactions": tf.Reaction(2, {"A": -1, "B": 1}),
    }
    assert final(batch(0.3, **keys)) == pytest.approx([0.4, 0.6], abs=1e-8)
    assert final(batch(1.0, **keys)) == pytest.approx([0.0, 1.0], abs=1e-8)


def test_a_reaction_of_first_order_stays_so_at_any_dilution():
    bed = tf.Sorption(porosity=0.5, velocity=0.0, species=["A"], initial=1.0)
    bed = replace(bed, reactions=[tf.Reaction("A", {"A": -1})])
    result = tf.solve(bed, tf.interval(1.0, 2), {}, end=30.0, step=0.1)
    assert np.log(final(result)) == pytest.approx([-30], abs=1e-4)


@pytest.mark.long
def test_a_reaction_of_half_order_ends_in_finite_time():
    keys = {"species": ["A"], "initial": 1.0, "reactions": [tf.Reaction("sqrt(A)", {"A": -1})]}
    assert final(batch(1.0, **keys)) == pytest.approx([0.25], rel=1e-7)
    assert final(batch(3.0, **keys)) == pytest.approx([0.0], abs=1e-9)


@pytest.mark.long_after(2)
@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize(("rate", "order"), [("3", 0.0), ("3*A^0.5", 0.5), ("3*A/(1e-8 + A)", 0.0)])
def test_a_reactant_runs_out_within_a_column(rate, order, degree):
    """With no dispersion to speak of, A^(1 - order) falls along the column in a straight line."""
    reactions = tf.Reaction(rate, {"A": -1, "B": 1})
    bed = tf.Sorption(
        species=["A", "B"], porosity=0.5, velocity=1.0, dispersion=2e-3, reactions=reactions
    )
    ends = {"left": tf.Inflow({"A": 1}), "right": tf.Outflow()}
    result = tf.solve(
        bed, tf.interval(2.0, 60 // degree), ends, end=3.0, space=tf.Space(degree=degree)
    )
    x, C = result.profile()
    A = np.maximum(1 - 1.5 * (1 - order) * x[:, 0], 0) ** (1 / (1 - order))
    np.testing.assert_allclose(C[:, 0], A, rtol=0, atol=0.02)
    assert result.outlet[-1] == pytest.approx([0, 1], abs=2e-3)
    assert result.mass_error < 1e-12 and result.steps < 1000


@pytest.mark.long
def test_a_product_is_as_accurate_in_any_units():
    def outlet(unit):
        steps = [[0.0, 10 * unit, 0, 0, 0], [730.0, 0, 0, 0, 0]]
        return tf.run(example("chain", {"boundary.left.steps": steps})).outlet / unit

    np.testing.assert_allclose(outlet(1e-12), outlet(1.0), rtol=0, atol=1e-9)


@pytest.mark.long
def test_each_region_has_its_own_reactions_products_and_start():
    regions = {
        "a": tf.Region(where="x > 0.5", reactions=[], products={"A": {"B": 0.5}}, initial_sorbed=4)
    }
    result = batch(
        species=["A", "B"], isotherm=tf.Linear(1.0), kinetics=tf.Kinetics({"A": 0.0}),
        decay={"A": 1}, initial={"A": 1}, reactions=[tf.Reaction(0.3, {"B": 1})], regions=regions,
    )  # fmt: skip
    A, B = result.budgets.values()
    assert A.initial == pytest.approx(0.5 + 0.25 * 1 + 0.25 * 4, rel=1e-12)
    assert B.reacted == pytest.approx(0.25 * 0.3 + 0.5 * 0.25 * (1 - np.exp(-1)), rel=1e-7)


COARSE = {"mesh.cells": 6, "time.tolerance": 1e-6}


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "rate"), [long("membrane-gradient", {"A": 1e2, "B": 1.0}), ("salt-modulated", 1e8)]
)
def test_fast_mass_action_gives_the_isotherm(name, rate):
    fast, equilibrium = (
        tf.run(example(name, COARSE | {"mesh.cells": 12, "model.kinetics": kinetics})).outlet
        for kinetics in ({"law": "mass-action", "rate": rate}, "none")
    )
    assert (abs(fast - equilibrium) < 1e-4 * equilibrium.max(axis=0)).all()


@pytest.mark.long
@pytest.mark.parametrize("name", ["membrane-gradient", long("load-wash-elute")])
def test_steric_mass_action_as_an_implicit_formula_gives_the_built_in(name):
    """On a bed whose fronts the mesh resolves, since the two differ in what undershoots do."""
    changes = {"model.kinetics": "none", "mesh.cells": 12, "model.dispersion": 1e-7}
    case = example(name, changes | {"model.isotherm.ionic_capacity": 200.0, "time.tolerance": 1e-6})
    isotherm, proteins = case.model.isotherm, case.model.species[1:]
    K, v, s = isotherm.affinity, isotherm.charge, isotherm.shielding
    free = " - ".join(["lambda", *(f"{v[n] + s[n]}*q_{n}" for n in proteins)])
    residual = {n: f"q_{n} - {K[n]}*{n}*(({free})/salt)^{v[n]}" for n in proteins}
    residual["salt"] = " + ".join(["q_salt - lambda", *(f"{v[n]}*q_{n}" for n in proteins)])
    model = replace(case.model, isotherm=tf.ImplicitIsotherm(residual))
    implicit = tf.run(replace(case, model=model, parameters={"lambda": isotherm.ionic_capacity}))
    built_in = tf.run(case).outlet
    assert (abs(implicit.outlet - built_in) < 1e-4 * built_in.max(axis=0)).all()
    assert implicit.mass_error < 1e-11


def modulator(salt, A, B):
    K = np.array([4.0, 9.0]) * np.exp(0.002 * salt) / (salt / 100) ** 1.5 * [A, B]
    return 8 * K / (1 + K.sum())


def frumkin(salt, A, B):
    return 6 * brentq(lambda x: x / (1 - x) * np.exp(-1.5 * x) - 2 * A, 0, 1 - 1e-12), 0


GALLERY = {
    "Mobile-phase modulator": modulator,
    "Anti-Langmuir": lambda salt, A, B: np.array([2 * A, 3 * B]) / (1 - 0.4 * A + 0.5 * B),
    "Tóth": lambda salt, A, B: (10 * 3 * A / (1 + (3 * A) ** 0.6) ** (1 / 0.6), 0),
    "Two-site Langmuir": lambda salt, A, B: (
        np.array([2 * A, 2 * B]) / (1 + 0.1 * (A + B)) + [A, 3 * B] / np.float64(1 + 2 * A + 6 * B)
    ),
    "Frumkin": frumkin,
}


@pytest.mark.long
@pytest.mark.parametrize("name", GALLERY)
def test_a_model_of_the_gallery_saturates_a_column_as_published(name, tmp_path):
    page = (ROOT / "docs" / "chemistry.md").read_text("utf-8").partition("## Gallery")[2]
    blocks = dict(re.findall(r"\*\*(.+?)\*\*.*?```toml\n(.*?)```", page, re.S))
    assert blocks.keys() == GALLERY.keys()
    tables, feed = tomllib.loads(blocks[name]), [120.0, 0.7, 0.4]
    changes = {"model.species": NAMES, "model.isotherm": None, "model.initial": {"salt": 300.0}}
    changes |= {f"model.{key}": table for key, table in tables.pop("model").items()} | tables
    changes |= {"boundary.left.value": feed, "time.end": 200.0}
    changes |= {"mesh.cells": None, "output.samples": None, "output.accuracy": 1e-2}
    result = tf.run(tf.load_case(write_case(tmp_path / "a.toml", changes)))
    held = [2 * budget.final for budget in result.budgets.values()]
    assert held == pytest.approx(np.add(feed, [0, *GALLERY[name](*feed)]), rel=1e-5)
    assert result.mass_error < 1e-11 and result.min >= 0 and not result.warnings


def test_handed_amounts_find_their_sites_when_regions_group_otherwise():
    def run(initial, *rates):
        regions = {
            f"r{k}": tf.Region(where=f"x > {k / 3}", kinetics=tf.Kinetics(rate))
            for k, rate in enumerate(rates, 1)
        }
        sites = {"isotherm": tf.Linear(1.0), "kinetics": tf.Kinetics(0.1)}
        bed = tf.Sorption(porosity=0.5, velocity=0.0, initial=initial, **sites)
        return tf.solve(bed, tf.interval(1.0, 6), {}, end=2.0, regions=regions)

    result = run(run(1.0, 0.2, 0.3), 0.2, 0.2)
    assert [result.min, result.max] == pytest.approx([1, 1], abs=1e-12) and not result.warnings


@pytest.mark.long
@pytest.mark.parametrize("law", ["linear", "mass-action"])
def test_a_species_that_is_handed_to_equilibrium_leaves_the_kinetic_sites(law):
    bed = {"species": ["A", "B"], "isotherm": tf.Langmuir(2.0, [1.0, 3.0])}
    loaded = batch(initial=1.0, kinetics=tf.Kinetics(1.0, law=law), **bed)
    later = batch(initial=loaded, kinetics=tf.Kinetics({"A": 1.0}, law=law), **bed)
    assert final(later) == pytest.approx([1, 1], abs=1e-9) and not later.warnings


@pytest.mark.long
def test_a_result_with_too_little_salt_for_the_sites_is_refused():
    loaded = batch(isotherm=STERIC, initial=[80.0, 1.0, 0.5])
    with pytest.raises(tf.InputError, match="too little salt to fill the sites"):
        batch(isotherm=replace(STERIC, ionic_capacity=2 * L), initial=loaded)
