"""The norms of a convergence study, its reference slopes, and its refinement of a DOLFINx mesh."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from exact import forced
from support import check_on_two_ranks

import transport_fem as tf

pytestmark = pytest.mark.verification

HEAT = tf.Diffusion(diffusivity=1.0)


def test_each_norm_of_a_known_error():
    """C stays 0, so the error is the "exact" solution itself."""
    model = tf.Diffusion(diffusivity=1.0, initial=0.0, exact="x*sin(2*t)")
    problem = tf.Problem(model, tf.interval(1.0, 4), {}, tf.Time(1.0, "crank-nicolson", 0.01))
    level = tf.converge(problem, levels=2).levels[-1]
    assert level.error == pytest.approx(np.sin(2) / np.sqrt(3))
    assert level.error_h1 == pytest.approx(np.sin(2) * np.sqrt(4 / 3))
    assert level.error_largest == pytest.approx(1 / np.sqrt(3), rel=1e-4)
    assert level.error_integral == pytest.approx(np.sqrt((1 / 2 - np.sin(4) / 8) / 3), rel=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("has_exact", [True, False])
@pytest.mark.parametrize("degree", [1, 2])
def test_the_h1_error_falls_by_one_order_less(degree, has_exact):
    model = replace(
        HEAT, initial="cos(pi*x)", exact="cos(pi*x)*exp(-pi^2*t)" if has_exact else None
    )
    space, time = tf.Space(degree=degree, stabilisation="none"), tf.Time(0.1, step=0.002)
    study = tf.converge(tf.Problem(model, tf.interval(1.0, 8), {}, time, space=space), "space", 3)
    level = study.levels[1]
    assert level.order_h1 == pytest.approx(degree, abs=0.1)
    in_l2 = level.order, level.order_largest, level.order_integral
    assert in_l2 == pytest.approx([degree + 1] * 3, abs=0.1)


def test_the_plot_has_a_line_for_each_order_that_is_seen():
    study = tf.converge(
        forced(HEAT, "crank-nicolson"), levels=3, schemes=["backward-euler", "crank-nicolson"]
    )
    lines = {line.get_label(): line.get_xydata() for line in study.plot().get_axes()[0].lines}
    for order in (1, 2):
        run, rise = np.diff(np.log(lines[f"slope {order}"]), axis=0)[0]
        assert rise / run == pytest.approx(order)
    assert all(level.seconds > 0 for level in study.levels)
    assert "CPU time" in study.plot_work().get_axes()[0].get_xlabel()


def on_own_mesh(cell="triangle"):
    """A mesh with tags, a Function as the velocity, and UFL as the dispersion."""
    kind, ghosts = mesh.CellType[cell], mesh.GhostMode.shared_facet
    if cell in ("triangle", "quadrilateral"):
        domain = mesh.create_unit_square(MPI.COMM_WORLD, 6, 6, kind, ghost_mode=ghosts)
    elif cell == "interval":
        domain = mesh.create_unit_interval(MPI.COMM_WORLD, 6, ghost_mode=ghosts)
    else:
        domain = mesh.create_unit_cube(MPI.COMM_WORLD, 3, 3, 3, kind, ghost_mode=ghosts)
    dimension, exact = domain.topology.dim, "1 + 0.5*sin(t + 1)*cos(pi*x)"
    ends = mesh.locate_entities_boundary(domain, dimension - 1, lambda x: x[0] < 1e-9)
    tags = mesh.meshtags(domain, dimension - 1, np.sort(ends), 7)
    velocity = fem.Function(fem.functionspace(domain, ("P", 1, (dimension,))))
    velocity.interpolate(lambda x: np.eye(dimension, 1) * (1 - x[0]))
    model = tf.Sorption(
        porosity=0.5,
        velocity=velocity,
        dispersion=0.5 + ufl.SpatialCoordinate(domain)[0] * fem.Constant(domain, 0.1),
        exact=exact,
        source="manufactured",
    )
    named = tf.Domain.from_tags(domain, tags, names={"inlet": 7})
    time, space = tf.Time(0.2, step=0.02), tf.Space(stabilisation="none")
    problem = tf.Problem(model, named, {"inlet": tf.Value(exact)}, time, space=space)
    return {
        name: [level.error for level in tf.converge(studied, "space", 3).levels[:2]]
        for name, studied in {
            "exact": problem,
            "by differences": replace(
                problem, model=replace(model, exact=None, source=0.0, initial=exact)
            ),
        }.items()
    }


@pytest.mark.long
@pytest.mark.parametrize(
    "cell", ["triangle", "interval", "quadrilateral", "tetrahedron", "hexahedron"]
)
def test_a_dolfinx_mesh_is_refined_with_its_tags_and_functions(cell):
    for coarse, fine in on_own_mesh(cell).values():
        # The children of a tetrahedron have worse shapes than it, so their order is slow to settle.
        assert (1 if cell == "tetrahedron" else 1.7) < np.log2(coarse / fine) < 2.3


@pytest.mark.mpi
@pytest.mark.long
def test_two_ranks_refine_as_one_does():
    check_on_two_ranks(on_own_mesh)
