"""On flat cells the default scheme takes no more steps, and gives the same curve."""

from dataclasses import replace

import numpy as np
import pytest
from support import python

import transport_fem as tf

pytestmark = pytest.mark.verification

ENDS = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
BED = tf.Sorption(porosity=0.5, velocity=[1.0, 0.0], dispersion=0.01, isotherm=tf.Langmuir(1, 3))
MODELS = {
    "sorption": BED,
    "plug flow": replace(BED, dispersion=0.0),
    "burgers": tf.Burgers(viscosity=0.005),
    "diffusion": tf.Diffusion(diffusivity="0.01 + C/10", initial="where(x < 0.3, 1, 0)"),
}


def section(model, layers, cell="quadrilateral", ends=ENDS):
    mesh = tf.rectangle([1.0, 0.005], [20, layers], cell=cell)
    ends = {} if model.kind == "diffusion" else ends
    return tf.Problem(model, mesh, ends, tf.Time(1.0), output=tf.Output(probes=[[0.4, 0.001]]))


def assert_alike(thick, thin, accuracy):
    assert abs(thin.probes - thick.probes).max() < accuracy < np.ptp(thick.probes) / 10
    assert thin.steps <= 1.3 * thick.steps
    assert thin.min >= 0 and thin.max <= 1 and thin.mass_error < 1e-9


@pytest.mark.long_after(1)
@pytest.mark.parametrize("kind", MODELS)
def test_layers_do_not_change_a_section(kind):
    one, *many = (tf.run(section(MODELS[kind], layers)) for layers in (1, 3, 16))
    for result in many:
        assert_alike(one, result, 1e-6)


def steep_sections():
    steep = replace(BED, isotherm=tf.Freundlich(0.5, 0.6))
    one, many = (tf.run(section(steep, layers)) for layers in (1, 16))
    assert abs(many.probes - one.probes).max() < 5e-3 < np.ptp(one.probes) / 10
    assert many.steps <= 2 * one.steps
    assert many.min >= 0 and many.max <= 1 and many.mass_error < 1e-9


def test_layers_cost_few_steps_under_an_isotherm_that_is_infinitely_steep():
    steep_sections()


def test_flat_triangles():
    assert_alike(*(tf.run(section(BED, layers, "triangle")) for layers in (1, 16)), 0.05)


def test_an_inlet_over_half_the_thickness_costs_no_more_steps():
    ends = ENDS | {"left": tf.Value("where(y > 0.0026, 1, 0)")}
    problem = section(replace(BED, isotherm=None), 16, ends=ends)
    bounded, plain = tf.run(problem), tf.run(replace(problem, space=tf.Space(stabilisation="none")))
    assert bounded.steps < 2 * plain.steps and bounded.min == 0
    assert abs(bounded.probes - plain.probes).max() < 0.03


def aquifer(layers):
    """A thin aquifer in map coordinates, around a lens of clay."""
    return tf.solve(
        tf.Sorption(porosity=0.25, dispersivity=[8.0, 1.5]),
        tf.box([300.0, 120.0, 4.0], [12, 6, layers], origin=[431000.0, 5712000.0, 80.0]),
        {"left": tf.Inflow(1.0, pressure=92.0), "right": tf.Outflow(pressure=90.0)},
        end=2500.0,
        flow=tf.Flow(8.0),
        regions={"lens": tf.Region(where="hypot(x - 431150, y - 5712050) < 35", permeability=1e-5)},
        output=tf.Output(probes=[[431220.0, 5712040.0, 81.0]]),
    )


@pytest.mark.mpi
@pytest.mark.long
def test_a_thin_aquifer_on_two_ranks():
    python(__file__, ranks=2)


if __name__ == "__main__":
    assert_alike(aquifer(1), aquifer(12), 1e-5)
    steep_sections()
