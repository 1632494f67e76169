"""`source = "manufactured"`: the source that UFL derives makes `exact` the solution."""

from dataclasses import replace

import pytest
from exact import CELLS, WAVE, forced, grid
from support import long

import transport_fem as tf

pytestmark = pytest.mark.verification

BED = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.05, isotherm=tf.Langmuir(2, 1))


def order_in_space(problem, levels=2):
    problem = replace(problem, time=replace(problem.time, end=0.1, step=0.01))
    return tf.converge(problem, "space", levels).levels[-1].order


@pytest.mark.long
@pytest.mark.parametrize("cell", list(CELLS)[1:])
def test_sorption_in_a_flow_with_divergence(cell):
    axes = "xyz"[: CELLS[cell]]
    exact = f"1 + 0.5*sin({' + '.join(axes)} - t)*cos(x)"
    model = replace(BED, velocity=[f"1 + {axis}*t" for axis in axes], dispersion="0.2 + 0.1*y")
    problem = forced(model, "conservative", grid(cell, 4), exact, 1, stabilisation="none")
    assert order_in_space(problem) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(
    ("model", "space"),
    [
        (tf.Diffusion(diffusivity="1 + C^2"), {}),
        long(tf.Diffusion(diffusivity="1 + C^2"), {"method": "finite-volume", "degree": None}),
        long(tf.Burgers(viscosity=0.1), {}),
        long(tf.Conservation(storage="exp(C)", flux="t*C^3", diffusivity="0.2*C"), {}),
    ],
)
def test_the_other_models(model, space):
    problem = forced(model, "crank-nicolson", **{"degree": 1} | space)
    assert order_in_space(problem) == pytest.approx(2, abs=0.15)


@pytest.mark.long
def test_an_axisymmetric_mesh():
    mesh, exact = tf.rectangle(1.0, 6, axisymmetric=True), "1 + cos(2*y)*sin(x - t)/2"
    problem = forced(tf.Diffusion(diffusivity="1 + C"), "crank-nicolson", mesh, exact, 1)
    problem = replace(problem, boundaries=dict.fromkeys(("left", "right", "top"), tf.Value(exact)))
    assert order_in_space(problem) == pytest.approx(2, abs=0.15)


@pytest.mark.long
def test_species_that_compete_decay_and_react():
    exact = {"A": WAVE, "B": "1 + 0.3*cos(2*x + t)"}
    model = replace(
        BED,
        species=["A", "B"],
        isotherm=tf.Langmuir({"A": 2.0, "B": 1.0}, {"A": 1.0, "B": 3.0}),
        decay={"A": 0.4},
        reactions=[tf.Reaction(rate="A*B", yields={"A": -1, "B": 2})],
    )
    problem = forced(model, "conservative", exact=exact)
    assert tf.run(replace(problem, time=tf.Time(1.0, step=0.02))).error_l2 < 1e-7


@pytest.mark.long
@pytest.mark.parametrize(
    "kinetics", [tf.Kinetics(2.0, 0.3), tf.Kinetics(uptake="(1 + x*sin(4*t))*(C^2 - q_C)")]
)
def test_the_default_scheme_keeps_its_order_with_kinetics(kinetics):
    """The solution has no slope at the walls, so that no boundary value moves."""
    isotherm = None if kinetics.uptake else BED.isotherm
    model = replace(
        BED, velocity=0.0, isotherm=isotherm, kinetics=kinetics, exact_sorbed="1 + 0.3*cos(3*t + x)"
    )
    problem = forced(model, "conservative", exact="1 + 0.5*cos(pi*x)*sin(2*t)", degree=7)
    finest = tf.converge(replace(problem, boundaries={}), levels=3).levels[-1]
    assert (finest.order, finest.order_sorbed) == pytest.approx((4, 4), abs=0.25)


@pytest.mark.long
def test_a_darcy_flow():
    ends = {"left": tf.Value(WAVE, pressure=1.0), "right": tf.Value(WAVE, pressure=0.0)}
    problem = forced(BED, "conservative", tf.rectangle(1.0, [8, 2]))
    model = replace(problem.model, velocity=None)
    problem = replace(problem, model=model, boundaries=ends, flow=tf.Flow(permeability=2.0))
    assert tf.run(replace(problem, time=tf.Time(1.0, step=0.02))).error_l2 < 1e-6


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"exact": None}, "exact"),
        ({"kinetics": tf.Kinetics(2.0)}, "exact_sorbed"),
        ({"immobile": tf.Immobile(porosity=0.1, rate=1.0)}, "immobile"),
    ],
)
def test_what_gives_no_source_is_refused(keys, cause):
    problem = forced(BED, "conservative")
    with pytest.raises(tf.InputError, match=cause):
        tf.run(replace(problem, model=replace(problem.model, **keys)))
