"""A membrane adsorber in its housing, fed by a Stokes-Brinkman flow from plain DOLFINx.

    -mu laplace u + (mu / K) u + grad p = 0,    div u = 0,
    d/dt (w C + rho (1 - w) q) + div(u C - D grad C) = 0,    q_t = k (q*(C) - q)

The permeability K is finite in the membrane alone, where the solute binds by Langmuir's isotherm
q* at the rate k. The feed enters at one corner of the housing and leaves at the opposite one. The
transport takes implicit midpoint steps with SUPG, and takes the Taylor-Hood velocity as it is.
"""

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from common import map_stops, picture, run_with_stops, say
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

import transport_fem as tf

PORT, PERMEABILITY = 0.4, 1e-3
housing = mesh.create_rectangle(
    MPI.COMM_WORLD, [[0, 0], [1, 2]], [20, 40], ghost_mode=mesh.GhostMode.shared_facet
)
inlet = mesh.locate_entities_boundary(housing, 1, lambda x: (x[0] < 1e-9) & (x[1] < PORT + 1e-9))
outlet = mesh.locate_entities_boundary(
    housing, 1, lambda x: (x[0] > 1 - 1e-9) & (x[1] > 2 - PORT - 1e-9)
)

elements = [
    basix.ufl.element("P", "triangle", 2, shape=(2,)),
    basix.ufl.element("P", "triangle", 1),
]
space = fem.functionspace(housing, basix.ufl.mixed_element(elements))
(u, p), (v, q) = ufl.TrialFunctions(space), ufl.TestFunctions(space)
drag = ufl.conditional(abs(ufl.SpatialCoordinate(housing)[0] - 0.5) < 0.2, 1 / PERMEABILITY, 0)
stokes = ufl.inner(ufl.grad(u), ufl.grad(v)) - p * ufl.div(v) - q * ufl.div(u)
# A parabola with the flow rate 1 at the inlet, and no slip on the walls.
fed = fem.Function(space.sub(0).collapse()[0])
fed.interpolate(
    lambda x: np.outer([1, 0], (x[0] < 1e-9) * np.maximum(6 * x[1] * (PORT - x[1]) / PORT**3, 0))
)
held = np.setdiff1d(mesh.exterior_facet_indices(housing.topology), outlet)
dofs = fem.locate_dofs_topological((space.sub(0), fed.function_space), 1, held)
flow = LinearProblem(
    (stokes + drag * ufl.dot(u, v)) * ufl.dx,
    ufl.dot(fem.Constant(housing, (0.0, 0.0)), v) * ufl.dx,
    bcs=[fem.dirichletbc(fed, dofs, space.sub(0))],
    petsc_options_prefix="flow",
    petsc_options={"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
).solve()

ports = np.union1d(inlet, outlet)
tags = mesh.meshtags(housing, 1, ports, np.where(np.isin(ports, inlet), 1, 2).astype(np.int32))
membrane = tf.Region(
    where="0.3 < x < 0.7", porosity=0.7, isotherm=tf.Langmuir(10, 2), kinetics=tf.Kinetics(5.0)
)
problem = tf.Problem(
    tf.Sorption(porosity=1.0, velocity=flow.sub(0).collapse(), dispersion=0.06),
    tf.Domain.from_tags(housing, tags, names={"inlet": 1, "outlet": 2}),
    {"inlet": tf.Inflow("1 - exp(-(t/0.3)^2)"), "outlet": tf.Outflow()},
    tf.Time(end=10.0, scheme="implicit-midpoint", step=0.025),
    regions={"membrane": membrane},
    space=tf.Space(stabilisation="supg"),
    output=tf.Output(estimate=False),
)
stops, result = run_with_stops(problem, [0.6, 1.6, 3.2])

say(f"Flow rate: {result.flow_rate:.6f}")
say(f"Time to 10 %: {result.breakthrough_time(0.1):.3f}")
say(f"Held at the end: {result.budgets['C'].final:.4f}")
say(f"Relative mass error: {result.mass_error:.0e}")

with picture("stokes_brinkman", 10, 3.7) as figure:
    *maps, curve = figure.subplots(1, 4, width_ratios=[1, 1, 1, 3])
    map_stops(figure, maps, stops)
    for axes in maps:
        axes.vlines([0.3, 0.7], 0, 2, colors="0.35", linestyles="--", linewidth=0.8)
    curve.plot(result.t, result.outlet)
    curve.set(title="Breakthrough", xlabel="time", ylabel="outlet concentration")
