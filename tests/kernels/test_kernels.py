"""Chemistry from UFL to compiled loops, against the same equations written out in NumPy."""

import gc
from dataclasses import replace

import numpy as np
import pytest
import ufl
from hypothesis import given, settings
from hypothesis import strategies as st
from support import EXAMPLES, ROOT, python

import transport_fem as tf
from transport_fem.base.programs import IN_UFL, ScalarProgram, symbol
from transport_fem.chemistry.medium import PorousMediumChemistry
from transport_fem.chemistry.stages import NodalStages
from transport_fem.fem.solvers.rosenbrock import RosenbrockStageArrays
from transport_fem.kernels.library import in_stages, in_turn, library

pytestmark = pytest.mark.verification

SEEDED = settings(derandomize=True, max_examples=40, deadline=None, database=None)
BY_HAND = [
    (tf.Linear(3.0), lambda C: 3 * C, lambda C: 3 + 0 * C),
    (tf.Langmuir(5.0, 2.0), lambda C: 10 * C / (1 + 2 * C), lambda C: 10 / (1 + 2 * C) ** 2),
    (tf.Freundlich(2.0, 0.3), lambda C: 2 * C**0.3, lambda C: 0.6 * C**-0.7),
    (tf.Sips(3.0, 1.0, 2.0), lambda C: 3 * C**2 / (1 + C**2), lambda C: 6 * C / (1 + C**2) ** 2),
    (
        tf.BiLangmuir(1.0, 1.0, 2.0, 1e6),
        lambda C: C / (1 + C) + 2e6 * C / (1 + 1e6 * C),
        lambda C: 1 / (1 + C) ** 2 + 2e6 / (1 + 1e6 * C) ** 2,
    ),
    # Hill's equation overflows on its way to 0, and this one has a pole just beyond the data.
    (
        tf.FormulaIsotherm("1/(1 + (0.5/C)^8)"),
        lambda C: C**8 / (C**8 + 0.5**8),
        lambda C: 8 * 0.5**8 * C**7 / (C**8 + 0.5**8) ** 2,
    ),
    (
        tf.FormulaIsotherm("C/(1.01 - C)"),
        lambda C: C / (1.01 - C),
        lambda C: 1.01 / (1.01 - C) ** 2,
    ),
]


def storage_of(isotherm, feeds=(1.0,), porosity=0.3):
    names = list("ABCDEF"[: len(feeds)])
    bed = tf.Sorption(porosity=porosity, velocity=0.0, species=names, isotherm=isotherm)
    return PorousMediumChemistry([bed], None, 1, np.zeros(len(feeds)), np.array(feeds), 1.0).flowing


def slopes_of(storage, C):
    """dC/ds, as (species, species, nodes)."""
    nodes = NodalStages(storage, C.shape[1], RosenbrockStageArrays(C.shape))
    nodes.z0[:] = C
    nodes.linearise(1.0)
    return nodes.slopes.reshape(len(C), len(C), -1)


@pytest.mark.long_after(3)
@pytest.mark.parametrize(("isotherm", "q", "slope"), BY_HAND)
def test_an_isotherm_its_slope_and_its_inverse(isotherm, q, slope):
    storage, C = storage_of(isotherm), np.geomspace(1e-12, 1, 300)[None]
    s = 0.3 * C + 0.7 * q(C)
    np.testing.assert_allclose(isotherm.sorbed(C), q(C), rtol=1e-13)
    for sign in (1, -1):
        np.testing.assert_allclose(storage.stored(sign * C), sign * s, rtol=1e-13)
        np.testing.assert_allclose(
            storage.concentration(sign * s), sign * C, rtol=1e-12, atol=1e-16
        )
        found = slopes_of(storage, sign * C)[0]
        np.testing.assert_allclose(found, 1 / (0.3 + 0.7 * slope(C)), rtol=1e-9)
    zero = np.zeros((1, 1))
    assert storage.stored(zero) == storage.concentration(zero) == 0
    assert 0 <= slopes_of(storage, zero) <= 1 / 0.3


@pytest.mark.long
def test_the_slopes_of_competing_species():
    Q, b = np.array([[2.0, 5.0, 1.0], [1.0, 3.0, 40.0]])
    C = np.random.default_rng(1).uniform(0, 1, (3, 20))
    found = slopes_of(storage_of(tf.Langmuir(Q, b), [1.0] * 3), C)
    for own, P in zip(C.T, found.transpose(2, 0, 1), strict=True):
        crowding = 1 + b @ own
        dq = np.diag(Q * b) / crowding - np.outer(Q * b * own, b) / crowding**2
        np.testing.assert_allclose(P @ (0.3 * np.eye(3) + 0.7 * dq), np.eye(3), atol=1e-13)


@pytest.mark.long
@SEEDED
@given(st.integers(0, 10**6), st.sampled_from([1, 2, 3]))
def test_amounts_are_inverted_in_any_units_and_at_any_saturation(seed, species):
    random = np.random.default_rng(seed)
    feeds, held, loads = (
        10 ** random.uniform(*ends, species) for ends in ((-9, 3), (-2, 5), (-2, 8))
    )
    storage = storage_of(tf.Langmuir(feeds * held, loads / feeds), feeds, random.uniform(0.05, 0.9))
    fractions = random.uniform(-0.3, 1, (species, 100)) ** random.choice([1, 31], (species, 100))
    s = storage.stored(feeds[:, None] * fractions)
    back = storage.stored(storage.concentration(s))
    assert (abs(back - s) <= 1e-12 * abs(s) + 1e-15 * feeds[:, None]).all()


def test_an_amount_that_no_concentration_holds_gives_nan():
    storage = storage_of(tf.FormulaIsotherm("1 - sqrt(1 - C/2)"))
    found = storage.concentration(np.array([[0.3 + 0.7 * (1 - 0.5**0.5), 1.31, np.nan]]))[0]
    assert found[0] == pytest.approx(1, rel=1e-12) and np.isnan(found[1:]).all()


@pytest.mark.unit
def test_a_program_takes_tensor_algebra_apart():
    inputs = list(map(symbol, range(6)))
    x, A = ufl.as_vector(inputs[:2]), ufl.as_matrix([inputs[2:4], inputs[4:]])
    vector = ufl.inv(A) * abs(x) / ufl.dot(x, A.T * x) + ufl.outer(x, x)[1, :] * ufl.tr(A)
    numbers = np.random.default_rng(2).normal(size=6)
    x, A = numbers[:2], numbers[2:].reshape(2, 2)
    wanted = np.linalg.solve(A, abs(x)) / (x @ A.T @ x) + x[1] * x * A.trace()
    program = ScalarProgram.of(vector, inputs)
    for each in (program, ScalarProgram.of(program(IN_UFL, inputs), inputs)):
        assert each.on_arrays(numbers) == pytest.approx(wanted, rel=1e-13)


@pytest.mark.parametrize("space", [None, tf.Space()], ids=["as given", "bounded"])
def test_a_formula_gives_the_built_in_curve(space):
    case = tf.load_case(ROOT / "benchmarks" / "cases" / "breakthrough-1e-3.toml")
    case = replace(case, space=space or case.space)
    formula = replace(case.model, isotherm=tf.FormulaIsotherm("10*2*C/(1 + 2*C)"))
    built_in = tf.run(case).outlet
    assert built_in[-1] > 0.99
    np.testing.assert_allclose(
        tf.run(replace(case, model=formula)).outlet, built_in, atol=1e-8, rtol=0
    )


@pytest.mark.unit
def test_other_numbers_take_the_same_kernel():
    def kernel(isotherm, **keys):
        bed = tf.Sorption(velocity=0.0, isotherm=isotherm, **{"porosity": 0.4} | keys)
        return (
            PorousMediumChemistry([bed], None, 1, np.zeros(1), np.ones(1), 1.0)
            .flowing.blocks[0]
            .library
        )

    assert kernel(tf.Langmuir(1, 2)) is kernel(tf.Langmuir(0, 0), porosity=1.0, decay=3.0)
    assert kernel(tf.FormulaIsotherm("2*C^2")) is kernel(tf.FormulaIsotherm("1*C^0.5"))
    slow, none = (kernel(tf.Linear(1), kinetics=k) for k in (tf.Kinetics(1), tf.Kinetics(0, 1)))
    assert slow is none


@pytest.mark.long_after(1)
@pytest.mark.parametrize("q", ["3*(1 - exp(-2*C))", "3*log(1 + 2*C)", "5*C + (1 - exp(-C))"])
def test_a_formula_that_rounds_to_zero_keeps_its_slope_there(q):
    C = np.array([[0.0, 1e-100, -1e-30]])
    found = slopes_of(storage_of(tf.FormulaIsotherm(q)), C)
    np.testing.assert_allclose(found, 1 / (0.3 + 0.7 * 6), rtol=1e-12)


_WITH_LANES = """
import sys, transport_fem as tf
from transport_fem.kernels import library
library._VECTORS = library._VECTORS[int(sys.argv[1]):]
for path in sys.argv[2:]:
    keys = {"mesh.cells": 5, "space.degree": 2, "time.tolerance": 1e-2, "output.estimate": False}
    print(tf.run(tf.load_case(path, keys)).outlet.tolist())
"""


@pytest.mark.cli
@pytest.mark.long
def test_the_width_of_the_processors_vectors_changes_no_bit():
    cases = [EXAMPLES / f"{name}.toml" for name in ("breakthrough", "load-wash-elute", "protein-a")]
    printed = {python("-c", _WITH_LANES, narrower, *cases).stdout for narrower in range(3)}
    assert len(printed) == 1 and "nan" not in printed.pop()


def test_each_stage_gets_its_number_whether_or_not_all_calls_are_compiled():
    factors, node, unit = np.array([1.0, 10.0, 100.0]), np.zeros(1, np.int64), np.ones(1)
    for in_python in ([], [lambda stage, weight, h: None]):
        total, bound = np.zeros(1), library("algebra").bound
        by_stage = bound("add_multiples", 1, 1, 1, node, 1, unit, factors, total)
        in_stages([by_stage, *in_python, bound("add_over_h", 1, None, unit, total)], [0, 0, 1])(0.5)
        assert total[0] == 111 + 3 / 0.5


def test_calls_in_turn_take_the_arguments_that_they_name():
    bound, (values, sums), seen = library("algebra").bound, np.array([[1.0, 2.0], [0, 0]]), []
    add, clear = bound("add_over_h", 2, None, values, sums), bound("copy", 2, None, sums)
    twice = in_turn([clear, add, add], "h")
    mixed = in_turn([twice, lambda *given: seen.append([*given, *sums]), add], "stage", "h")
    del add, clear, twice
    gc.collect()
    mixed(3, 0.5)
    assert seen == [[3, 0.5, 4.0, 8.0]] and sums.tolist() == [6.0, 12.0]
