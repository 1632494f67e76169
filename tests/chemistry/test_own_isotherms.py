"""A user's own Isotherm gives the first version's curve within the tolerance, however written."""

import math
import pickle
from dataclasses import dataclass, replace

import numpy as np
import pytest
from own_isotherms import ISOTHERMS, InArithmetic, Own, WithExp, column, outlet
from support import ROOT

import transport_fem as tf
from transport_fem.fem.isotherm_programs import in_ufl

pytestmark = pytest.mark.verification

STORED = np.genfromtxt(
    ROOT / "tests" / "stored" / "own-isotherms-1" / "outlets.csv", delimiter=",", names=True
)


@pytest.mark.long_after(3)
@pytest.mark.parametrize("isotherm", ISOTHERMS, ids=lambda one: type(one).__name__)
def test_the_curve_of_the_first_version(isotherm):
    before = STORED[type(isotherm).__name__]
    assert before.max() > 0.3
    np.testing.assert_allclose(outlet(isotherm), before, rtol=0, atol=1e-4)


@pytest.mark.long
def test_tables_serve_for_each_species_and_region_and_with_kinetics():
    def outlets(kind):
        problem, isotherm = column(None), kind((3.0, 1e-6), (2.0, 4e6))
        bed = replace(problem.model, species=["A", "B"], isotherm=isotherm, kinetics=tf.Kinetics(9))
        ends = {"left": tf.Inflow([1.0, 1e-6]), "right": tf.Outflow()}
        regions = {"b": tf.Region(where="x > 0.5", isotherm=kind(1e-3, 9.0))}
        problem = replace(problem, model=bed, boundaries=ends, regions=regions)
        return tf.run(problem).outlet / [1.0, 1e-6]

    tabulated, compiled = map(outlets, (WithExp, InArithmetic))
    assert compiled[-1].min() > 0.9
    np.testing.assert_allclose(tabulated, compiled, rtol=0, atol=1e-7)


def test_a_weak_form_says_that_it_needs_ufl():
    with pytest.raises(tf.InputError, match=r"WithExp\.sorbed takes only NumPy.*conservative"):
        tf.run(column(WithExp(), scheme="midpoint", step=0.1))


def test_data_between_measured_points():
    class Measured(Own):
        def sorbed(self, C):
            return np.interp(C, [0.0, 0.2, 10.0], [0.0, 1.0, 5.9])

    formula = tf.FormulaIsotherm("min(5*C, 0.9 + 0.5*C)")
    np.testing.assert_allclose(outlet(Measured()), outlet(formula), rtol=0, atol=1e-6)


@dataclass(frozen=True)
class WithAKind(tf.Isotherm):
    capacity: float
    kind: str

    def sorbed(self, C):
        return self.capacity * 2 * C / (1 + 2 * C * (self.kind == "langmuir"))


class Guarded(Own):
    def sorbed(self, C):
        if np.any(C > 1.5):
            raise ValueError("above the solubility")
        C *= self.affinity
        return self.capacity * C / (1 + C)


class Iterated(Own):
    def sorbed(self, C):
        q = C / (1 + self.affinity * C)
        for _ in range(60):
            q = 0.5 * (q + self.capacity * self.affinity * C / (1 + self.affinity * C))
        return q


class WithMath(Own):
    def sorbed(self, C):
        return self.capacity * C / (math.exp(-math.log(self.affinity)) + C)


class Wrapping(Own):
    def sorbed(self, C):
        return tf.Langmuir(self.capacity, self.affinity).sorbed(C)


@pytest.mark.long
@pytest.mark.parametrize(
    "isotherm",
    [WithAKind(3.0, "langmuir"), Guarded(), Iterated(), WithMath(), Wrapping()],
    ids=lambda one: type(one).__name__,
)
def test_langmuirs_isotherm_in_disguise(isotherm, tmp_path):
    problem = pickle.loads(pickle.dumps(column(isotherm)))
    saving = replace(problem.output, checkpoint_every=1)
    tf.run(replace(problem, time=tf.Time(1.0), output=saving), tmp_path)
    assert tf.run(replace(problem, time=tf.Time(1.1)), tmp_path, resume=True).complete
    wanted = outlet(tf.Langmuir(3.0, 2.0))
    np.testing.assert_allclose(tf.run(problem).outlet[:, 0], wanted, rtol=0, atol=1e-8)


@pytest.mark.long
def test_a_weak_form_takes_python_functions_of_a_parameter():
    own, built_in = (
        tf.run(column(isotherm, scheme="midpoint", step=0.1)).outlet
        for isotherm in (WithMath(), tf.Langmuir(3.0, 2.0))
    )
    np.testing.assert_allclose(own, built_in, rtol=0, atol=1e-8)


@pytest.mark.unit
@pytest.mark.parametrize("kind", [WithMath, Wrapping])
def test_numbers_that_hide_in_the_code_are_not_compiled_in(kind):
    assert in_ufl(kind(3.0, 2.0), ("C",)).program == in_ufl(kind(7.0, 0.3), ("C",)).program


@pytest.mark.parametrize("affinity", [1e-3, 1e-6])
def test_a_function_that_drowns_in_rounding_near_zero(affinity):
    noisy, clean = (outlet(kind(2 / affinity, affinity)) for kind in (WithExp, InArithmetic))
    np.testing.assert_allclose(noisy, clean, rtol=0, atol=1e-6)


@pytest.mark.long
def test_a_formula_that_is_zero_only_to_rounding():
    below, above, exact = (
        outlet(tf.FormulaIsotherm(f"sqrt(C + 0.25) - {root}"))
        for root in ("0.5000000000001", "0.4999999999999", "0.5")
    )
    np.testing.assert_allclose([below, above], [exact, exact], rtol=0, atol=1e-8)
