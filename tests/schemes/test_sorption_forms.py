"""The quotient-rule terms that the sorption forms write out, against UFL's own derivative."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from exact import grid

import transport_fem as tf
from transport_fem.fem.context.placeholders import PlaceholderTable
from transport_fem.fem.discretisation import discretise
from transport_fem.fem.solvers.assembly import VectorAssembler
from transport_fem.fem.solvers.compiler import compile_form
from transport_fem.fem.stored import stored_amount, storing
from transport_fem.forms.sorption import old_g_over_g, over_g
from transport_fem.forms.terms import Step
from transport_fem.schemes.discrete import discrete_problem

pytestmark = pytest.mark.verification


@pytest.mark.long_after(1)
@pytest.mark.parametrize("isotherm", [tf.Langmuir(10.0, 2.0), tf.Freundlich(2.0, 0.6)])
@pytest.mark.parametrize("weight", [over_g, old_g_over_g])
def test_written_gradient_of_the_weight_is_ufls(weight, isotherm):
    model = tf.Sorption(porosity=0.4, velocity=0.0, isotherm=isotherm, initial=1.0)
    problem = tf.Problem(model, grid("triangle", 3), {}, tf.Time(1.0), space=tf.Space(degree=2))
    discrete = discrete_problem(
        discretise(problem.normalised, MPI.COMM_WORLD), problem.normalised.numerics
    )
    x, y = discrete.nodes.points.T
    C, C_old = map(discrete.nodes.function, (0.2 + x * y, 0.9 - 0.5 * x + 0.3 * y**2))
    context, placeholders = discrete.context, PlaceholderTable("stored")
    S = stored_amount(context, storing(problem.materials, problem.time.scheme, placeholders))
    step = Step(C_old, None, None, context.dx, S, None, None, None)
    z, flux = weight(context.v, C, step), ufl.grad(C_old)

    def load(gradient):
        form = compile_form(ufl.dot(flux, gradient) * context.dx)
        numbers = discrete.equation.numbers, placeholders.numbers(context.layout)
        return VectorAssembler(form.given(*numbers), context.nodes.space)()

    derived = load(ufl.grad(z.value))
    assert abs(derived).max() > 0.01
    np.testing.assert_allclose(load(z.gradient), derived, rtol=0, atol=1e-13)
