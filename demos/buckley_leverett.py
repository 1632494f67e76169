"""Water displaces oil: Buckley and Leverett's equation, in a core and in a five-spot pattern.

    C_t + div(u f(C)) = 0,    f(C) = C^2 / (C^2 + (1 - C)^2 / 2)

C is the water's saturation, f its share of the flow, and u the velocity of both fluids together.
f is S-shaped, so the entropy solution is a shock with a fan behind it. Welge's tangent to f puts
the shock's height at 1/sqrt(3), and its speed at (1 + sqrt(3))/2.

A quarter of a five-spot has water going in at one corner, and both fluids coming out at the
opposite one. Its u is a steady potential flow, found by plain DOLFINx from a stream function.
"""

from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from common import REFERENCE, picture, run_with_stops, say, shade
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

import transport_fem as tf

CELLS, END = 48, 0.5


def share(C: Any) -> Any:
    return C**2 / (C**2 + (1 - C) ** 2 / 2)


ends = {"left": tf.Value(1.0), "right": tf.Outflow()}
core = tf.solve(tf.Conservation(flux=share), tf.interval(1.0, 400), ends, end=END)
# In the fan, each saturation travels at its own speed f'(C).
fan = np.linspace(1, 3**-0.5, 400)
reach = END * fan * (1 - fan) / (fan**2 + (1 - fan) ** 2 / 2) ** 2
x, C = core.profile()
say(f"L1 error in the core: {abs(C - np.interp(x, reach, fan, right=0)).mean():.1e}")

square = mesh.create_unit_square(
    MPI.COMM_WORLD,
    CELLS,
    CELLS,
    mesh.CellType.quadrilateral,
    ghost_mode=mesh.GhostMode.shared_facet,
)
space = fem.functionspace(square, ("P", 1))
# The stream function is constant along each wall, and changes by 1 across each well.
on_walls = fem.Function(space)
on_walls.interpolate(lambda x: np.clip((x[1] - x[0]) * CELLS / 4, -0.5, 0.5))
edge = fem.locate_dofs_geometrical(space, lambda x: abs(x[:2] - 0.5).max(axis=0) > 0.4999)
psi, v = ufl.TrialFunction(space), ufl.TestFunction(space)
stream = LinearProblem(
    ufl.dot(ufl.grad(psi), ufl.grad(v)) * ufl.dx,
    fem.Constant(square, 0.0) * v * ufl.dx,
    bcs=[fem.dirichletbc(on_walls, edge)],
    petsc_options_prefix="stream",
    petsc_options={"ksp_type": "preonly", "pc_type": "lu"},
).solve()
u = ufl.as_vector([stream.dx(1), -stream.dx(0)])

reservoir = tf.Conservation(flux=lambda C: u * share(C))
# An inflow boundary brings its value where the flow enters, and lets out what leaves.
sides, no_estimate = {"all": tf.Inflow(1.0)}, tf.Output(estimate=False)
problem = tf.Problem(reservoir, square, sides, tf.Time(end=1.0), output=no_estimate)
stops, five_spot = run_with_stops(problem, [0.2, 0.45])

say(f"Oil recovered before the water arrives, at t = 0.45: {stops[-1].budgets['C'].final:.6f}")
say(f"Oil recovered by one pore volume: {five_spot.budgets['C'].final:.4f}")
say(f"Range of the saturation: {five_spot.min:z.6f} to {five_spot.max:.6f}")
say(f"Relative mass error: {five_spot.mass_error:.0e}")

with picture("buckley_leverett", 13, 3.4) as figure:
    profile, *maps = figure.subplots(1, 4, width_ratios=[1.4, 1, 1, 1])
    profile.plot(x, C, label="400 cells")
    profile.plot([*reach, reach[-1], 1], [*fan, 0, 0], label="exact", **REFERENCE)
    profile.set(title=f"The core at t = {END}", xlabel="x", ylabel="water saturation")
    profile.legend()
    for axes, stop in zip(maps, [*stops, five_spot], strict=True):
        shading = shade(axes, *stop.profile())
        axes.set(title=f"Five-spot, t = {stop.time_reached:g}", xticks=[0, 1], yticks=[0, 1])
    figure.colorbar(shading, ax=maps, ticks=[0, 0.5, 1], shrink=0.8)
