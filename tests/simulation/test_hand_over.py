"""Runs that start from the Result of another."""

import gc
import weakref
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import summary

import transport_fem as tf

pytestmark = pytest.mark.verification

LOAD = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
WASH = LOAD | {"left": tf.Inflow(0.0)}
BED = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.05, isotherm=tf.Langmuir(2, 1))
SLOW = replace(BED, isotherm=tf.Linear(5.0), kinetics=tf.Kinetics(0.2))
PAIR = replace(BED, species=["A", "B"], isotherm=tf.Langmuir(2, [1, 3]), kinetics=tf.Kinetics(2))


def column(model, ends=LOAD, end=0.6, **more):
    return tf.solve(model, tf.interval(1.0, 20), ends, end=end, **more)


def assert_masses_kept(first, second):
    for name in set(first.species) & set(second.species):
        assert second.budgets[name].initial == pytest.approx(first.budgets[name].final, rel=1e-12)


@pytest.mark.long_after(1)
@pytest.mark.parametrize("model", [SLOW, PAIR])
def test_loading_and_washing_in_two_runs_is_as_in_one(model):
    more = {"regions": {"tight": tf.Region(where="x > 0.5", porosity=0.3)}, "tolerance": 1e-6}
    whole = column(model, LOAD | {"left": tf.Inflow(steps=[[0, 1], [0.6, 0]])}, 1.2, **more)
    first = column(model, **more)
    second = column(replace(model, initial=first), WASH, **more)
    assert_masses_kept(first, second)
    assert second.outlet[::2] == pytest.approx(whole.outlet[100:], abs=1e-4)
    assert second.mass_error < 1e-12 and second.warnings == []


def test_kinetic_sites_give_back_what_they_hold_to_a_flushed_bed():
    """In still water C relaxes to total / (porosity + solid K), far above any value it has."""
    still = replace(SLOW, velocity=0.0, initial=1.0)
    flushed = column(replace(still, decay=1e5), {}, 1e-3)
    assert flushed.profile()[1].max() < 1e-4
    rested = column(replace(still, initial=flushed), {}, 100)
    assert rested.profile()[1] == pytest.approx(flushed.budgets["C"].final / 3, rel=1e-4)


@pytest.mark.parametrize("before", ["conservative", "backward-euler"])
@pytest.mark.parametrize("after", ["conservative", "backward-euler"])
def test_the_mass_is_kept_between_any_schemes(before, after):
    first = column(BED, scheme=before, step=0.05)
    second = tf.Simulation(
        replace(first.problem, model=replace(BED, initial=first), time=tf.Time(1, after))
    ).result()
    assert_masses_kept(first, second)
    assert second.profile()[1] == pytest.approx(first.profile()[1], abs=2e-3 * (before != after))
    assert second.warnings == []


@settings(max_examples=12, deadline=None, derandomize=True)
@given(
    porosity=st.floats(0.1, 1),
    coefficient=st.floats(0, 20),
    fraction=st.sampled_from([None, 0.0, 0.4]),
    kinetic=st.booleans(),
)
def test_other_materials_keep_each_amount(porosity, coefficient, fraction, kinetic):
    full = replace(SLOW, initial=1.0, velocity=0.0, kinetics=SLOW.kinetics if kinetic else None)
    first = column(full, {}, 0.1)
    other = replace(
        full, initial=first, porosity=porosity, isotherm=tf.Linear(coefficient),
        kinetics=None if fraction is None else tf.Kinetics(5.0, fraction),
    )  # fmt: skip
    second = column(other, {}, 50)
    assert second.budgets["C"].initial == pytest.approx(3, rel=1e-12)
    settled = 3 / (porosity + (1 - porosity) * coefficient)
    assert second.profile()[1] == pytest.approx(settled, rel=1e-3)


def test_a_weaker_isotherm_elutes_and_says_so():
    first = column(replace(BED, initial=1.0))
    second = column(replace(BED, initial=first, isotherm=tf.Linear(0.0)), WASH, 5)
    assert second.outlet[0] == pytest.approx(2.0)  # S(1) / porosity
    assert second.budgets["C"].outflow == pytest.approx(1.0, abs=1e-4)
    assert "keeps the amount" in "".join(second.warnings)


@pytest.mark.long
def test_species_go_by_name():
    first = column(PAIR)
    swapped = replace(PAIR, species=["B", "A"], isotherm=tf.Langmuir(2, [3, 1]), initial=first)
    second = column(swapped, WASH)
    assert second.outlet[:, ::-1] == pytest.approx(
        column(replace(PAIR, initial=first), WASH).outlet
    )
    other = column(replace(swapped, species=["B", "D"]), WASH)
    assert_masses_kept(first, other)
    assert other.budgets["D"].initial == 0
    assert [w for w in other.warnings if "of A in model.initial is left out" in w]
    assert [w for w in other.warnings if "D starts at 0" in w]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"mesh": tf.interval(1.0, 21)}, "another mesh"),
        ({"mesh": tf.interval(1.0, 20, grading=1.001)}, "another mesh"),
        ({"space": tf.Space(degree=2)}, "space.degree = 1, but this run has space.degree = 2"),
        ({"model": PAIR}, "the species C, but this model has A, B"),
    ],
)
def test_what_cannot_be_carried_over_is_refused(change, message):
    first = column(BED)
    problem = replace(first.problem, **change)
    with pytest.raises(tf.InputError, match=message):
        tf.run(replace(problem, model=replace(problem.model, initial=first)))
    with pytest.raises(tf.InputError, match="by itself"):
        replace(PAIR, initial=[first, 0])


def test_bare_functions_warn_where_they_are_not_the_state():
    def warnings(model, pick):
        first = column(model)
        mesh = first.function.function_space.mesh
        model, output = replace(model, initial=pick(first)), tf.Output(estimate=False)
        return "".join(tf.solve(model, mesh, WASH, end=0.1, output=output).warnings)

    assert "kinetic sites" in warnings(SLOW, lambda first: first.function)
    assert warnings(BED, lambda first: first.function) == ""
    both = replace(PAIR, kinetics=None)
    assert "starts B from the concentration of A" in warnings(both, lambda first: first.function)
    assert warnings(both, lambda first: first.functions) == ""


def test_a_chain_of_runs_does_not_keep_them_all():
    first = column(SLOW)
    second, earlier = column(replace(SLOW, initial=first), WASH), weakref.ref(first)
    del first
    gc.collect()
    assert earlier() is None and tf.run(second.problem).budgets == second.budgets


def test_folders_checkpoints_fits_and_studies(tmp_path):
    first = column(SLOW)
    problem = tf.Problem(
        replace(SLOW, initial=first),
        first.function.function_space.mesh,
        WASH,
        tf.Time(1, step=0.05),
    )
    whole, saving = tf.run(problem), replace(problem, output=tf.Output(checkpoint_every=1))
    tf.run(replace(saving, time=tf.Time(0.5, step=0.05)), tmp_path)
    with pytest.raises(tf.InputError, match=r"model\.initial has other values"):
        tf.run(replace(saving, model=replace(SLOW, initial=whole)), tmp_path, resume=True)
    tf.run(saving, tmp_path, resume=True)
    assert summary(tmp_path)["mass"] == pytest.approx(whole.summary()["mass"], abs=1e-12)

    guess = replace(problem, model=replace(problem.model, kinetics=tf.Kinetics(0.25)))
    found = tf.fit(guess, whole.t[::20], whole.outlet[::20], "model.kinetics.rate")
    assert found.parameters["model.kinetics.rate"] == pytest.approx(0.2, rel=1e-5)
    assert np.isfinite(tf.converge(problem, "time", 2).levels[0].error)
    with pytest.raises(tf.InputError, match="refine only the time"):
        tf.converge(replace(problem, mesh=first.problem.mesh), "both", 2)
