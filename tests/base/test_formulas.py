"""A formula means the same in NumPy and in UFL."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh
from hypothesis import given, seed, settings
from hypothesis import strategies as st
from scipy.special import erfc

import transport_fem as tf
from transport_fem.base.formula import parse
from transport_fem.base.formula.intervals import INTERVALS, NumberInterval, exactly
from transport_fem.fem.context.expressions import ExpressionBuilder
from transport_fem.fem.solvers.compiler import interpolate

pytestmark = pytest.mark.verification

# Each is finite for any arguments, and together they hold the whole language.
TEMPLATES = [
    "({a} + {b})", "({a} - {b})", "({a}*{b})", "({a}/(2 + sin({b})))", "(-{a})", "(+{a})",
    "sin({a})^2", "(2 + cos({a}))**tanh({b})", "tan(tanh({a}))", "exp(-abs({a}))", "erf({a})",
    "erfc({a})", "log(1 + abs({a}))", "sqrt(1 + abs({a}))", "min({a}, {b}, {c})", "max({a},\n{b})",
    "hypot({a}, {b}, {c})", "where({a} < 0.123, {b}, {c})", "({a} >= 0.123)", "(x == x)",
    "(0.123 < {a} <= 0.789)", "({a} > 0.123 and not {b} > 0.789 or x != x)", "where(y, {a}, 2)",
    "floor({a} + 0.4321)", "mod({a} + 0.4321, 1.5)", "mod({a} + 0.4321, -0.75)",
]  # fmt: skip
FORMULAS = st.recursive(
    st.sampled_from(["x", "y", "t", "pi", "0", "2", "-1.5", "3e-1"]),
    lambda part: st.builds(str.format, st.sampled_from(TEMPLATES), a=part, b=part, c=part),
    max_leaves=12,
)


def both_ways(texts):
    """The values of formulas at some points, by UFL and by NumPy."""
    mesh = dmesh.create_unit_square(MPI.COMM_SELF, 3, 3)
    make, space = (
        ExpressionBuilder(tf.Domain(mesh, {}), 1),
        fem.functionspace(mesh, ("DG", 0, (len(texts),))),
    )
    function, (x, y, _) = fem.Function(space), space.tabulate_dof_coordinates().T
    parts = [make.scalar("formula", text, t=make.number(0.7)) for text in texts]
    interpolate(function, ufl.as_vector(parts) if len(parts) > 1 else parts[0])
    by_numpy = [np.broadcast_to(parse(text)(x=x, y=y, t=0.7), x.shape) for text in texts]
    return function.x.array.reshape(len(x), -1).T, np.array(by_numpy)


def test_each_construct():
    texts = [template.format(a="x", b="y", c="t") for template in TEMPLATES]
    np.testing.assert_allclose(*both_ways(texts), rtol=1e-13)


@pytest.mark.long
@seed(1)
@settings(max_examples=8, deadline=None, database=None)
@given(st.lists(FORMULAS, min_size=12, max_size=12))
def test_random_formulas(texts):
    np.testing.assert_allclose(*both_ways(texts), rtol=1e-10, atol=1e-12)


def test_floor_and_mod_round_down_at_any_size():
    numbers = [-2.5, -2.0, -1e-20, 0.0, 0.5, 1.5, 2.5, 3 - 4e-16, 3.0, 1e12 + 0.5]
    texts = [f"floor({number!r})" for number in numbers] + ["mod(-0.25, 1)", "mod(7, 2)"]
    for values in both_ways(texts):
        assert values[:, 0].tolist() == [*np.floor(numbers), 0.75, 1]


def test_floor_has_no_slope():
    mesh = dmesh.create_unit_interval(MPI.COMM_SELF, 3)
    function = fem.Function(fem.functionspace(mesh, ("DG", 0)))
    interpolate(
        function,
        ExpressionBuilder(tf.Domain(mesh, {}), 1)
        .scalar("formula", "floor(7*x) + mod(3*x, 2)")
        .dx(0),
    )
    np.testing.assert_allclose(function.x.array, 3)


@pytest.mark.unit
@seed(2)
@settings(max_examples=150, deadline=None, database=None)
@given(FORMULAS, st.floats(-5, 5), st.floats(1e-3, 4))
def test_intervals_hold_every_value(text, start, width):
    t = np.linspace(start, start + width, 200)
    values = parse(text)(x=np.float64(0.3), y=np.float64(0.6), t=t)
    bounds = parse(text)(INTERVALS, x=exactly(0.3), y=exactly(0.6), t=NumberInterval(t[0], t[-1]))
    rounding = 1e-12 * (1 + np.abs(values).max())
    assert bounds.low - rounding <= np.min(values) <= np.max(values) <= bounds.high + rounding


def test_erfc_keeps_its_digits_in_the_tail():
    np.testing.assert_allclose(*both_ways(["erfc(25*x)", "erfc(2 + 2*x)"]), rtol=1e-11)


@pytest.mark.unit
@pytest.mark.parametrize(
    ("text", "value"), [("-2^2", -4), ("2^3^2", 512), ("2*3^2", 18), ("2^-1", 0.5), ("1/2", 0.5)]
)
def test_precedence(text, value):
    assert parse(text)() == value


def test_ogata_and_banks_at_a_high_peclet_number():
    exact = "(erfc((x - t)/sqrt(0.04*t)) + exp(100*x)*erfc((x + t)/sqrt(0.04*t)))/2"
    result = tf.solve(
        tf.Sorption(porosity=1.0, velocity=1.0, dispersion=0.01, exact=exact),
        tf.interval(1.0, 200),
        {"left": tf.Value(1.0), "right": tf.Outflow()},
        end=0.5,
        space=tf.Space(degree=2),
    )
    x, C = (column[:, 0] for column in result.profile())
    truth = (erfc((x - 0.5) / 0.02**0.5) + np.exp(100 * x) * erfc((x + 0.5) / 0.02**0.5)) / 2
    assert abs(C - truth).max() < 1e-3
    assert result.error_l2 < 1e-3


@pytest.mark.unit
@pytest.mark.parametrize("minus", ["\u2212", "\u2013"])
def test_a_formula_copied_from_a_paper_keeps_its_signs(minus):
    assert parse(f"2\u00d7x\u00a0{minus} 5e{minus}1")(x=3.0) == 5.5
