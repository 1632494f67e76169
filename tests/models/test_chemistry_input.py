"""Tables by name and parameters; and chemistry that is refused, or that fails in a run."""

import pickle
import re
from dataclasses import dataclass, replace

import numpy as np
import pytest
from exact import case as example
from support import EXAMPLES, long, summary
from usage import attempt, on_two_ranks, run, write_case

import transport_fem as tf
from transport_fem.models.keys import changed, numbers_at

PAIR = {"model.species": ["A", "B"]}


def outlet(tmp_path, changes):
    return tf.run(tf.load_case(write_case(tmp_path / "a.toml", changes))).outlet


@pytest.mark.verification
@pytest.mark.long
def test_tables_by_name_are_lists_with_defaults(tmp_path):
    def case(form):
        values = {
            "model.initial": 0.2, "model.source": "0.1*x", "model.decay": 0.3,
            "model.sorbed_decay": 0.1, "boundary.left.value": 1.0, "model.isotherm.capacity": 2.0,
            "model.kinetics.equilibrium_fraction": 0.5,
        }  # fmt: skip
        return PAIR | {"model.kinetics.rate": 2.0} | {k: form(v) for k, v in values.items()}

    by_name, listed = (outlet(tmp_path, case(f)) for f in (lambda v: {"B": v}, lambda v: [0.0, v]))
    np.testing.assert_allclose(by_name, listed, rtol=0, atol=1e-12)
    assert by_name[-1, 1] > 0.5


@pytest.mark.verification
@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    "changes",
    [
        {"space.degree": 3},
        {"space.stabilisation": "supg", "region.a": {"where": "x > 0.5", "porosity": 0.3}},
        {"mesh.size": [1.0, 0.001], "mesh.cells": [10, 2], "model.velocity": [1.0, 0.0]},
    ],
    ids=["plain", "supg", "bounded flat cells"],
)
def test_each_species_has_its_own_dispersion(tmp_path, changes):
    changes = changes | {"model.isotherm": "none", "time.step": 0.02, "time.end": 0.6}
    both = outlet(tmp_path, changes | PAIR | {"model.dispersion": {"B": "0.1*(1 + x)"}})
    alone = [outlet(tmp_path, changes | {"model.dispersion": D}) for D in (0.0, "0.1*(1 + x)")]
    np.testing.assert_allclose(both, np.hstack(alone), rtol=0, atol=1e-4)


def test_a_regions_table_leaves_the_other_species_as_in_the_model():
    bed = tf.Sorption(
        porosity=0.5, velocity=1.0, species=["A", "B"], decay=[1, 2], dispersion=[0.3]
    )
    material = tf.Region(decay={"A": 5}, dispersion={"B": 0.1}).applied_to(bed)
    assert material.decay == {"A": 5, "B": 2} and material.dispersion == {"A": (0.3,), "B": 0.1}


@pytest.mark.verification
@pytest.mark.long
@pytest.mark.parametrize("scheme", ["conservative", "midpoint"])
def test_any_formula_may_use_parameters(tmp_path, scheme):
    def case(k, a, Q):
        return {
            "time": {"end": 1.0, "scheme": scheme, "step": 0.05},
            "model.initial": f"{k}*x", "model.source": f"{k}*exp({a}*t)",
            "model.velocity": f"10*{k}",
            "model.dispersion": f"{k}/2", "model.isotherm.capacity": Q, "model.exact": f"{k}*x",
            "boundary.left.value": f"where(t < 5*{k}, 1, 0)",
            "region.a": {"where": f"x > 5*{k}", "dispersion": k},
        }  # fmt: skip

    parameters = {"parameters": {"µ": 0.1, "lambda": -2.0, "exp": 3.0, "unused": 1.0}}
    named = outlet(tmp_path, case("µ", "lambda", "exp") | parameters)
    np.testing.assert_allclose(named, outlet(tmp_path, case(0.1, -2.0, 3.0)), rtol=0, atol=1e-13)


@pytest.mark.verification
def test_an_error_norm_counts_the_species_that_have_an_exact_solution():
    bed = tf.Sorption(porosity=1.0, velocity=0.0, species=["A", "B"], initial=2.0, exact={"B": 5})
    assert tf.solve(bed, tf.interval(1.0, 2), {}, end=1.0).error_l2 == pytest.approx(3.0)


@pytest.mark.verification
def test_names_that_no_formula_can_use_stay_valid(tmp_path):
    names = {
        "model.species": ["mAb monomer", "pi"],
        "boundary.left.value": {"mAb monomer": 1, "pi": 1},
    }
    listed = outlet(tmp_path, names | {"model.isotherm": {"kind": "formula", "q": ["pi*C", "0*C"]}})
    linear = {"kind": "linear", "coefficient": {"mAb monomer": np.pi}}
    np.testing.assert_allclose(
        listed, outlet(tmp_path, names | {"model.isotherm": linear}), atol=1e-12
    )


@pytest.mark.verification
@pytest.mark.long_after(1)
@pytest.mark.parametrize("name", ["reactor", "chain", "load-wash-elute", "mobile-immobile"])
def test_a_case_survives_its_result_folder_and_a_pickle(name, tmp_path):
    problem = example(name, {"time.end": 1e-3, "mesh.cells": 2})
    tf.run(pickle.loads(pickle.dumps(problem)), tmp_path)
    assert tf.load_case(tmp_path / "case.toml") == problem


@pytest.mark.cli
def test_set_reaches_a_reaction_and_a_table(tmp_path):
    words = "model.reactions.1.rate=0", "model.reactions.1.yields.P=2", "parameters.forward=1"
    out = run(EXAMPLES / "reactor.toml", tmp_path, "--set", *words, "time.end=0.1")
    assert tf.load_case(out / "case.toml").model.reactions[0].yields["P"] == 2
    assert summary(out)["species"]["P"]["mass"]["reacted"] == 0


@pytest.mark.parametrize(
    ("key", "start", "whole"),
    [
        ("model.decay.TCE", 0.003, (0.004, 0.5, 0.002, 0.001)),
        ("model.decay.2", 0.003, (0.004, 0.5, 0.002, 0.001)),
        ("model.initial.DCE", 0.1, (0.1, 0.1, 0.5, 0.1)),
        ("model.sorbed_decay.VC", 0.0, {"PCE": 0.0005, "VC": 0.5}),
        ("model.dispersion.PCE", 0.1, {"PCE": 0.5, "TCE": 0.1, "DCE": 0.1, "VC": 0.1}),
    ],
)
def test_set_and_fit_reach_one_species_in_any_form_of_a_value(key, start, whole):
    given = {"model.initial": 0.1, "model.dispersion": 0.1}
    problem, overridden = example("chain", given), example("chain", given | {key: 0.5})
    assert getattr(overridden.model, key.split(".")[1]) == whole
    assert numbers_at(problem, key)[key][0] == start
    assert changed(problem, {key: 0.5}) == overridden


def test_a_fit_reaches_a_name_with_a_dot_and_refuses_a_key_with_its_part():
    bed = tf.Sorption(porosity=0.5, velocity=1.0, species=["v1.2", "B"], decay={"v1.2": 1.0})
    problem = tf.Problem(bed, tf.interval(1.0, 2), {"all": tf.Inflow(1.0)}, tf.Time(1.0))
    (key,) = numbers_at(problem, "model.decay")
    assert changed(problem, {key: 2.0}).model.decay == {"v1.2": 2.0}
    with pytest.raises(tf.InputError, match=r"model.initial.B is a part of model.initial\."):
        tf.fit(problem, [0, 1, 1], np.ones((3, 2)), ["model.initial", "model.initial.B"])
    with pytest.raises(tf.InputError, match=r"name it in \[parameters\]"):
        numbers_at(example("reactor"), "model.reactions.1.rate")


def test_set_replaces_and_adds_reactions():
    first, second = {"rate": "A", "yields": {"A": -1}}, {"rate": "B", "yields": {"P": 1}}
    changes = {"model.reactions.1": first, "model.reactions.2.rate": "B"}
    changes |= {"model.reactions.2.yields.P": 1, "region.a.where": "x > 0.5"}
    problem = example("reactor", changes | {"region.a.reactions.1": second})
    assert problem.model.reactions == (tf.Reaction(**first), tf.Reaction(**second))
    assert problem.regions["a"].reactions == (tf.Reaction(**second),)


def test_one_species_value_displaces_the_rows_of_a_boundary():
    notes = []
    problem = tf.load_case(EXAMPLES / "reactor.toml", {"boundary.left.value.A": 1}, notes)
    assert problem.boundaries["left"] == tf.Inflow({"A": 1})
    assert notes == ["boundary.left.steps is left out, since boundary.left.value.A is set."]


@pytest.mark.parametrize(
    ("species", "rate", "message"),
    [
        (["Cs", "Cs-137"], "0.1*Cs-137", 'cannot use "Cs-137"'),
        (["A", "B", "A-B"], "A*B - 2*A-B", 'cannot use "A-B".*spaces around the sign'),
        (["A", "q_A"], "q_A", '"q_A" has two meanings'),
        (["\u00b5", "\u03bc"], "\u00b5", "has two meanings"),
    ],
)
def test_no_formula_takes_a_species_name_for_something_else(species, rate, message):
    def problem(rate):
        reaction = tf.Reaction(rate, {species[0]: -1})
        bed = tf.Sorption(porosity=0.5, velocity=0.0, species=species, reactions=reaction)
        return tf.Problem(bed, tf.interval(1.0, 2), {}, tf.Time(1.0))

    problem(rate.replace("-", " - ") if "-" in rate else "1")
    with pytest.raises(tf.InputError, match=rf"model.reactions.1.rate = .*{message}"):
        problem(rate)


@pytest.mark.filterwarnings("error")
def test_python_takes_what_a_case_file_or_a_dict_would():
    assert tf.Region(isotherm="none").isotherm == tf.Linear(0.0)
    assert tf.Sorption(porosity=np.float32(0.5), reactions=None).reactions == ()
    problem = example("reactor")
    faster = replace(problem, parameters={"k": 1} | problem.parameters | {"forward": 9})
    assert faster.parameters == {"k": 1, "forward": 9, "backward": 0.2}


@pytest.mark.verification
@pytest.mark.long
def test_a_species_in_only_some_of_an_isotherms_tables_is_warned_of():
    changes = {"model.isotherm.capacity": {"A": 8.0}, "time.end": 0.01, "space.degree": 1}
    (warning,) = tf.run(example("salt-modulated", changes)).warnings
    assert warning.startswith("B does not sorb, since model.isotherm.capacity leaves it out")


NO_ROOT = "model.isotherm={kind='implicit',residual={A='q_A^2 - q_A + 2*A'}}"
DRY = "boundary.left.table=[[0,40,1,1],[100,40,0,0],[100,0,0,0]]"
CREEPING = "radius=1,porosity=0.5,pore_diffusion={A=1},surface_diffusion={B=1}"
REFUSED = [
    ("reactor", "model.reactions.1.rate=foward*A", r'reactions.1.rate.*"foward".*mean "forward"'),
    ("reactor", "model.reactions.1.rate=x*A", r'model.reactions.1.rate.*cannot use "x"'),
    ("reactor", "model.reactions.1.yields.Q=1", r"model.reactions.1.yields.Q is not a species"),
    ("reactor", "model.reactions.3.rate=1", r'model.reactions is a list with no "3"'),
    ("reactor", "model.reactions.rate=1", r'model.reactions is a list with no "rate".*are: 1\.'),
    ("reactor", "model.reactions.1.rate=2*mAb monomer", r"rate.*needs a name of letters"),
    ("reactor", "model.initial.A=1/(forward-3)", r"model.initial.A = inf is out of range"),
    ("reactor", "reactions.rate=1", r"Write each one as \[\[model.reactions\]\]"),
    ("reactor", "particles.radius=1", r"Write that table as \[model.particles\]"),
    ("reactor", "model.parameters.k=1", r"Write that table as \[parameters\]"),
    ("reactor", "model.isotherm.decay=1", r"Put decay right below the heading \[model\]"),
    ("chain", "model.isotherm.decay=1", r"key of \[model\], which has one already. Remove this"),
    ("reactor", "region.a.kinetics.decay=1", r"Put decay right below the heading \[region.a\]"),
    ("burgers-steep", "mesh.porosity=1", r"porosity is not a known key. (Did you|The choices)"),
    ("reactor", "parameters={forward=1,backward=1,'\u00b5'=1,'\u03bc'=2}", r"cannot have that"),
    ("reactor", f"model.particles={{{CREEPING}}}", r"surface_diffusion.B would be ignored"),
    ("chain", "model.decay.PCB=1", r'model.decay is a list with no "PCB". Did you mean "PCE"'),
    ("membrane-gradient", "model.isotherm.salt=0", r"salt = 0 .*Give a name in quotes"),
    ("reactor", "model.source=k*x", r'model.source.*cannot use "k"'),
    ("reactor", "parameters.A=1", r"parameters.A cannot have that name"),
    ("reactor", "parameters.forward=fast", r"parameters.forward.*is not a number"),
    ("reactor", "model.initial={a=1}", r'model.initial.a is not a species. Did you mean "A"'),
    ("reactor", "model.initial_sorbed=1", r"model.initial_sorbed would be ignored"),
    ("reactor", "model.isotherm.coefficient.A=-forward", r"coefficient.A = -3.0 is out of range"),
    ("salt-modulated", "model.isotherm.affinity.A=exp(-Salt)", r'affinity.A.*mean "salt"'),
    ("salt-modulated", "model.isotherm.affinity.A=q_B", r'affinity.A.*cannot use "q_B"'),
    ("salt-modulated", "model.isotherm.affinity.A=1-salt/100", r"for A falls at salt = 420"),
    ("salt-modulated", "model.isotherm={kind='formula',q={A='C'}}", r'q.A.*cannot use "C"'),
    ("salt-modulated", "model.isotherm={kind='formula',q={A='A+B',B='B'}}", r"for A is not 0"),
    ("salt-modulated", NO_ROOT, r"model.isotherm.residual has no solution at salt = 20, A = 0.1"),
    ("salt-modulated", "model.kinetics={law='formula'}", r"model.kinetics.uptake is missing"),
    ("salt-modulated", "model.kinetics={uptake={A='A-q_C'}}", r'uptake.A.*cannot use "q_C"'),
    ("salt-modulated", "model.kinetics.rate={B='3-salt/100'}", r"for B is negative at salt = 30"),
    ("pulse", "model.kinetics.rate=-1-C", r"model.kinetics.rate for C is negative at C = 0\."),
    ("membrane-gradient", "model.initial=0", r"model.isotherm.salt.*model.initial has none"),
    ("membrane-gradient", DRY, r"model.isotherm.salt.*boundary.left gives none at t = 100\."),
    ("membrane-gradient", "model.isotherm.salt=NaCl", r"model.isotherm.salt.*is not known"),
    ("membrane-gradient", "model.isotherm.charge.salt=1", r"charge.salt would be ignored"),
    ("chain", "model.products.VC={VC=1}", r"model.products.VC.VC is its own daughter"),
    ("chain", "model.products.VC={ETH=1}", r"model.products.VC.ETH is not a species"),
    ("protein-a", "model.isotherm={kind='freundlich',coefficient=1,exponent=1}", "action.*kinds"),
    ("protein-a", "model.immobile={porosity=0.1,rate=1}", r"particles and immobile are both"),
    ("protein-a", "model.particles.nodes=1", r"model.particles.nodes = 1 would ignore"),
    ("protein-a", "time.scheme=midpoint model.kinetics=none", r"cannot do particles \(model.part"),
    ("film-limited", "model.particles.surface_diffusion=1", r"surface_diffusion would be ignored"),
    ("mobile-immobile", "model.immobile.porosity=0.8", r"model.immobile.porosity.*more than 1"),
    ("mobile-immobile", "time.scheme=trapezoid", r"cannot do immobile \(model.immobile\)"),
    ("pulse", "time.scheme=midpoint model.reactions={rate='C',yields={C=-1}}", "do reactions"),
    ("pulse", "time.scheme=midpoint model.isotherm={kind='implicit',residual='q_C-C'}", "implicit"),
]  # fmt: skip


@pytest.mark.cli
@pytest.mark.parametrize(("name", "words", "message"), REFUSED, ids=[row[2] for row in REFUSED])
def test_a_fault_is_refused_by_its_key(name, words, message, tmp_path):
    settings = words.split() if words.startswith("time") else [words]
    outcome = attempt("run", EXAMPLES / f"{name}.toml", "--out", tmp_path / "a", "--set", *settings)
    assert outcome.status == 2 and re.search(message, outcome.err), outcome.err


FAILING = {
    # The source takes A beyond 1/8, where the equation has no root.
    r"model.isotherm.residual has no solution just beyond salt = 20, A = 0.12.*, at x = 0.[5-9]": [
        "salt-modulated", NO_ROOT, "model.source={A='where(x > 0.5, 5, 0)'}", "space.degree=1",
        "boundary.left.table=[[0,20,0.01,0]]",
    ],
    r"model.isotherm.salt = \"salt\" needs salt.*ran out at x = 0.00\d+ by t = \d": [
        "membrane-gradient", "model.decay={salt=5.0}", "space.degree=1",
    ],
    r"model.reactions.1.rate has no solution just beyond A = 0.5.*at x = 0\b": [
        "reactor", "model.reactions.1.rate=A*sqrt(0.5 - A)", "space.degree=1",
    ],
}  # fmt: skip


@pytest.mark.cli
@pytest.mark.long
@pytest.mark.parametrize("ranks", [1, long(2)])
def test_a_failure_in_a_run_names_its_key_and_its_place(ranks, tmp_path):
    commands = [
        ["run", EXAMPLES / f"{name}.toml", "--out", tmp_path / name, "--set", *words]
        for name, *words in FAILING.values()
    ]
    outcomes = on_two_ranks(commands) if ranks > 1 else [attempt(*words) for words in commands]
    for message, outcome, words in zip(FAILING, outcomes, commands, strict=True):
        assert outcome.status == 1 and re.search(message, outcome.err), outcome.err
        assert not summary(words[3])["complete"]


def test_an_isotherm_that_needs_species_gives_no_q_by_itself():
    by_name = tf.Langmuir({"A": 1}, 2)
    for isotherm in (by_name, replace(by_name, capacity="salt"), tf.FormulaIsotherm("A*B")):
        with pytest.raises(tf.InputError, match="only a run gives its q"):
            isotherm.sorbed(1.0)


@dataclass(frozen=True)
class Proportional(tf.Isotherm):
    coefficient: object

    def sorbed(self, C):
        return self.coefficient * C


def subclass(base):
    return type("Mine", (base,), {})


@pytest.mark.parametrize(
    ("isotherm", "message"),
    [
        (Proportional({"A": 1.0}), "isotherm.coefficient names species"),
        (subclass(tf.Langmuir)({"A": 1.0}, 2.0), "isotherm.capacity names species"),
        (subclass(tf.Langmuir)(1.0, "1 + B"), "isotherm.affinity names species"),
        (subclass(tf.StericMassAction)("B", 10, 1, 2, 1), "can have no subclass"),
        (subclass(tf.ImplicitIsotherm)("q_A - A"), "can have no subclass"),
    ],
)
def test_a_class_of_ones_own_cannot_name_species(isotherm, message):
    with pytest.raises(tf.InputError, match=message):
        tf.Sorption(porosity=0.5, species=["A", "B"], isotherm=isotherm)


@pytest.mark.cli
def test_vary_takes_a_chemical_name_with_commas(tmp_path):
    key = "model.decay.cis-1,2-DCE"
    changes = {"model.species": "cis-1,2-DCE", "mesh.cells": 4, "time.step": 0.25, key: 0.3}
    case = write_case(tmp_path / "a.toml", changes)
    data, out = run(case, tmp_path / "a") / "outlet.csv", tmp_path / "b"
    words = "--data", data, "--out", out, "--vary", key, "--set", f"{key}=0.2"
    assert attempt("fit", case, *words).status == 0
    fitted = tf.load_case(out / "case.toml").model.decay["cis-1,2-DCE"]
    assert fitted == pytest.approx(0.3, rel=1e-4)
