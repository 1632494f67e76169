"""Which species are conditions and not solutes."""

import pytest
from transfer import rig

import transport_fem as tf
from transport_fem.models.keys import as_tables

PHASES = [tf.Phase("load", 0.5, 1.0, 1.0)]
READS = tf.Langmuir({"A": 5.0}, {"A": "exp(-pH)"})


def problem(regions=None, **model):
    model = {"species": ["pH", "A", "C"], "isotherm": READS} | model
    return rig(PHASES, model=model, regions=regions or {}, parameters={"none": 0.0})


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"isotherm": tf.Langmuir(["none", 5.0, 0.0], "exp(-pH)")},
        {"isotherm": tf.BiLangmuir([0, 0, 0], 1.0, [0, 5, 0], "exp(-pH)")},
        {"isotherm": tf.FormulaIsotherm(["0", "C * pH", "0"])},
        {"isotherm": tf.StericMassAction("pH", 100.0, {"A": 1.0}, 2.0, 3.0), "initial": 1.0},
        {"isotherm": tf.Linear({"A": 1.0}), "kinetics": tf.Kinetics({"A": "2 * pH"})},
        {"isotherm": None, "kinetics": tf.Kinetics(uptake={"A": "A - pH * q_A"})},
        {"reactions": [tf.Reaction("pH * A", {"A": -1, "C": 1})]},
        {"isotherm": None, "modifiers": "pH"},
    ],
)
def test_a_species_that_only_steers_the_binding_is_a_modifier(model):
    assert problem(**model).modifiers == ("pH",)


@pytest.mark.parametrize(
    "model",
    [
        {"modifiers": []},
        {"isotherm": tf.Langmuir([0.0, 5.0, 0.0], 1.0)},
        {"isotherm": tf.Langmuir(5.0, "exp(-pH)")},
        {"decay": {"pH": 0.1}},
        {"decay": {"A": 0.1}, "products": {"A": {"pH": 1.0}}},
        {"reactions": [tf.Reaction("A", {"pH": 1})]},
        {"regions": {"guard": tf.Region(where="x < 1", isotherm=tf.Linear({"pH": 1.0}))}},
    ],
)
def test_any_other_species_is_a_solute(model):
    assert problem(**model).modifiers == ()


def test_a_modifier_must_be_a_species():
    with pytest.raises(tf.InputError, match=r'modifiers holds "ph", which is not a species'):
        problem(modifiers=["ph"])


def test_an_empty_list_is_saved_and_the_default_is_not():
    assert as_tables(problem(modifiers=[]))["model"]["modifiers"] == []
    assert "modifiers" not in as_tables(problem())["model"]


@pytest.mark.verification
def test_a_run_resumes_with_other_modifiers(tmp_path):
    output = tf.Output(estimate=False, checkpoint_every=0.2)
    tf.run(rig(PHASES, output=output), tmp_path)
    result = tf.run(rig(PHASES, model={"modifiers": ["C"]}, output=output), tmp_path, resume=True)
    assert result.summary()["modifiers"] == ["C"]
