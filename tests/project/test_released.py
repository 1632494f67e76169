"""Programs and pickles of version 0.1 keep working. Never write the stored files again."""

import inspect
import pickle
import pkgutil
from dataclasses import replace

import numpy as np
import pytest
from support import ROOT, python
from usage import write_case

import transport_fem as tf

pytestmark = pytest.mark.verification

STORED = ROOT / "tests" / "stored" / "python-1"


@pytest.mark.unit
def test_released_paths_lead_to_the_same_things_with_the_same_arguments():
    """Each line has a path and the arguments: optional with ?, and by keyword only after *."""
    for line in (STORED / "names.txt").read_text().splitlines():
        path, *words = line.split()
        thing, name = pkgutil.resolve_name(path), path.partition(":")[2]
        # The base class of the drivers had the name before `tf.Scheme` did.
        is_public = name in tf.__all__ and path != "transport_fem.schemes.base:Scheme"
        assert not is_public or thing is getattr(tf, name), line
        if not words:
            continue
        signature = inspect.signature(thing)
        own = {"self": None} if "self" in signature.parameters else {}
        given = {word.rstrip("?"): word for word in words if word != "*"}
        signature.bind(**own, **given)
        signature.bind(**own, **{name: word for name, word in given.items() if name == word})
        in_order = [word.rstrip("?") for word in words[: [*words, "*"].index("*")]]
        bound = signature.bind_partial(*own, *in_order)
        assert list(bound.arguments) == [*own, *in_order], line


# The paths that the manual of version 0.2 gave.
DOCUMENTED = [
    "inputs.tables.extraction:Columns",
    "results.budget:Budget",
    "studies.convergence.table:Convergence",
    "studies.convergence.table:Level",
    "studies.fitting.curves:CurveFit",
    "studies.fitting.found:Fit",
    "studies.fitting.isotherms:IsothermFit",
    "studies.fitting.several:FittedExperiment",
    "studies.fitting.several:JointFit",
    "studies.sweep.runs:SweptRun",
    "studies.sweep.table:Sweep",
]
# The modules of version 0.1 whose code has moved.
MOVED = [
    "arrays", "checks", "drawing", "errors", "inputs.text", "interrupts", "parallel", "record",
    "results.result", "running", "studies.convergence_table", "studies.isotherm_fit",
    "studies.least_squares",
]  # fmt: skip


@pytest.mark.unit
@pytest.mark.parametrize("path", DOCUMENTED)
def test_a_class_is_where_the_manual_said(path):
    assert inspect.isclass(pkgutil.resolve_name(f"transport_fem.{path}"))


@pytest.mark.unit
@pytest.mark.parametrize("path", MOVED)
def test_a_module_that_has_moved_still_offers_its_names(path):
    module = pkgutil.resolve_name(f"transport_fem.{path}:")
    assert all(hasattr(module, name) for name in module.__all__)


@pytest.mark.unit
@pytest.mark.parametrize(
    "path",
    ["parallel:together", "parallel:total", "parallel:largest", "inputs.tables:TIME_NAMES"],
)
def test_a_name_that_has_changed_or_moved_is_still_found(path):
    assert pkgutil.resolve_name(f"transport_fem.{path}")


@pytest.mark.cli
def test_released_paths_import_in_every_way_and_load_no_dolfinx_early():
    script = """
import sys
import transport_fem
assert transport_fem.errors.InputError is transport_fem.InputError
import transport_fem.checks
from transport_fem import drawing
from transport_fem.record import checked
from transport_fem.studies import isotherm_fit
assert transport_fem.checks.positive is sys.modules["transport_fem.base.checks"].positive
assert not hasattr(transport_fem, "solving")
assert not {"dolfinx", "mpi4py", "ufl"} & set(sys.modules)
from transport_fem.running import run
from transport_fem.simulation import Simulation
print(run is transport_fem.run, Simulation is transport_fem.simulation.Simulation)
"""
    assert python("-c", script).stdout.split() == ["True", "True"]


def test_released_pickles_load_and_work():
    kept = pickle.loads((STORED / "objects.pickle").read_bytes())
    result = tf.run(kept["problem"])
    assert result.outlet[:, 0] == pytest.approx(kept["outlet"], abs=1e-3)
    assert result.budgets["C"].inflow == pytest.approx(kept["budgets"]["C"].inflow)
    assert kept["fit"].isotherm.sorbed(np.array([1.0])) == pytest.approx([2])
    assert kept["fit"].summary()["complete"] and "Refined in" in kept["study"].report()
    assert kept["table"].values.tolist() == [[0, 0], [1, 2]]
    assert isinstance(kept["error"], tf.SolverError)
    assert [replace(one) for one in kept["descriptions"]] == kept["descriptions"]


def test_any_field_of_a_result_can_be_replaced(tmp_path):
    pulse = {"boundary.left.value": None, "boundary.left.steps": [[0, 1], [1.2, 0]]}
    result = tf.run(tf.load_case(write_case(tmp_path / "a.toml", pulse)))
    early = result.breakthrough_time(0.1)
    assert replace(result, t=60 * result.t).breakthrough_time(0.1) == pytest.approx(60 * early)
    assert replace(result, outlet=result.outlet / 20).breakthrough_time(0.1) is None
    assert replace(result, warnings=[]).summary() == result.summary() | {"warnings": []}

    named = replace(result.problem, model=replace(result.problem.model, species="dye"))
    doubled = result.function.copy()
    doubled.x.array[:] *= 2
    other = replace(result, problem=named, functions=[doubled])
    assert (other.species, result.species) == (("dye",), ("C",))
    assert other.profile()[1] == pytest.approx(2 * result.profile()[1])


@pytest.fixture(scope="module")
def second_release():
    """What version 0.2 pickled: its examples, some problems with their curves, and other things."""
    return pickle.loads((STORED.with_name("python-2") / "objects.pickle").read_bytes())


def test_the_examples_that_version_0_2_pickled_load_as_problems(second_release):
    assert len(second_release["examples"]) > 20
    for name, problem in second_release["examples"].items():
        assert replace(problem) == problem, name
        assert pickle.loads(pickle.dumps(problem)) == problem, name


def test_the_problems_that_version_0_2_pickled_give_its_curves(second_release):
    for name, problem in second_release["problems"].items():
        result, (t, outlet) = tf.run(problem), second_release["curves"][name]
        assert result.t == pytest.approx(t), name
        assert result.outlet == pytest.approx(outlet, abs=1e-3 * outlet.max()), name


def test_the_other_things_that_version_0_2_pickled_load(second_release):
    things = second_release["others"]
    assert things["output"] == tf.Output() and tf.Output().samples == 201
    assert things["experiment"].problem == second_release["problems"]["given"]
    assert things["isotherm fit"].isotherm.sorbed(np.array([1.0])) == pytest.approx([1])
    assert things["budgets"]["C"].inflow == pytest.approx(0.5)
    assert things["table"].values.shape[1] == 2


def test_particles_give_the_times_of_a_linear_driving_force():
    """A sphere has R / 3k for its film, and Glueckauf's R^2 / 15 e D for its pores."""
    particles = tf.Particles(radius=0.3, porosity=0.5, film_coefficient=2.0, pore_diffusion=0.1)
    (film,), (pores,) = particles.resistances(["C"])
    assert (film, pores) == pytest.approx((0.05, 0.12))
