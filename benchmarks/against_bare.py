"""The cost of a step against a bare DOLFINx script for the same form, and the cost of `bounded`.

The bare scripts are written as an experienced user would: constants, one compilation, matrices
that do not change assembled once, and the same quadrature, linear solver and accuracy as ours.
They keep no budget and sample no curve.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from common import EXAMPLES, in_turn, table, timed
from dolfinx import fem
from dolfinx import mesh as dmesh
from dolfinx.fem import petsc
from petsc4py import PETSc
from ufl import dot, grad

import transport_fem as tf
from transport_fem.models.schemes import DECLARATIONS

STEPS = 40
HUMP = "0.1 + 0.8*exp(-((x - 0.35)/0.08)^2)"
DIRECT = {"ksp_type": "preonly", "pc_type": "lu"}
KRYLOV = {"ksp_type": "bcgs", "pc_type": "ilu", "ksp_rtol": 1e-11}


class Bare:
    """The space and the measures of a script, on the unit interval or square."""

    def __init__(self, cells: tuple[int, ...], degree: int) -> None:
        if len(cells) == 1:
            self.mesh = dmesh.create_unit_interval(MPI.COMM_SELF, *cells)
        else:
            self.mesh = dmesh.create_unit_square(
                MPI.COMM_SELF, *cells, dmesh.CellType.quadrilateral
            )
        self.V = fem.functionspace(self.mesh, ("Lagrange", degree))
        self.v, self.trial = ufl.TestFunction(self.V), ufl.TrialFunction(self.V)
        self.C, self.old, self.predicted = (fem.Function(self.V) for _ in range(3))
        top, quadrature = len(cells) - 1, {"quadrature_degree": 2 * degree + 2}
        self.sides = [
            dmesh.locate_entities_boundary(self.mesh, top, lambda x, at=at: x[0] == at)
            for at in (0, 1)
        ]
        facets, tags = (
            np.concatenate(self.sides),
            np.repeat([1, 2], [len(side) for side in self.sides]),
        )
        marks = dmesh.meshtags(
            self.mesh, top, np.sort(facets), tags[np.argsort(facets)].astype(np.int32)
        )
        self.dx = ufl.Measure("dx", self.mesh, metadata=quadrature)
        self.ds = ufl.Measure("ds", self.mesh, subdomain_data=marks, metadata=quadrature)
        self.u = fem.Constant(self.mesh, np.eye(len(cells))[0])
        self.options = DIRECT if len(cells) == 1 else KRYLOV

    def number(self, value: float) -> Any:
        return fem.Constant(self.mesh, value)

    def timer(self, step: Callable[[], object]) -> Callable[[], float]:
        def run() -> None:
            for _ in range(STEPS):
                self.old.x.array[:] = self.C.x.array
                step()

        def seconds() -> float:
            self.C.interpolate(lambda x: 0.1 + 0.8 * np.exp(-(((x[0] - 0.35) / 0.08) ** 2)))
            return timed(run)

        return seconds

    def newton(self, F: Any) -> Callable[[], object]:
        options = self.options | {
            "snes_rtol": 1e-9,
            "snes_stol": 1e-10,
            "snes_error_if_not_converged": True,
        }
        return petsc.NonlinearProblem(
            F, self.C, petsc_options_prefix="bare_", petsc_options=options
        ).solve

    def linear(self, F: Any, result: Any) -> Callable[[], object]:
        a, L = ufl.system(ufl.replace(F, {self.C: self.trial}))
        return petsc.LinearProblem(
            a, L, u=result, petsc_options_prefix="bare_", petsc_options=self.options
        ).solve


def bare_sorption(bare: Bare, scheme: str, step: float) -> Callable[[], object]:
    C, old, v, dx, ds, u = bare.C, bare.old, bare.v, bare.dx, bare.ds, bare.u
    dt, w, solid, b, D, feed = map(bare.number, (step, 0.5, 5.0, 2.0, 1e-2, 0.1))

    def S(C: Any) -> Any:
        return w * C + solid * b * C / (1 + b * C)

    def g(C: Any) -> Any:
        return w + solid * b / (1 + b * C) ** 2

    def B(C: Any, z: Any) -> Any:
        return (
            dot(D * grad(C) - u * C, grad(z)) * dx + u[0] * z * C * ds(2) - u[0] * feed * z * ds(1)
        )

    m, guess = (C + old) / 2, (bare.predicted + old) / 2
    nonlinear = {
        "trapezoid": (C - old) * v * dx + dt / 2 * (B(C, v / g(C)) + B(old, v / g(old))),
        "trapezoid-scaled": g(old) * (C - old) * v * dx
        + dt / 2 * (B(C, v * g(old) / g(C)) + B(old, v)),
        "midpoint": (C - old) * v * dx + dt * B(m, v / g(m)),
        "midpoint-scaled": g(m) * (C - old) * v * dx + dt * B(m, v),
        "backward-euler": (S(C) - S(old)) * v * dx + dt * B(C, v),
        "crank-nicolson": (S(C) - S(old)) * v * dx + dt / 2 * (B(C, v) + B(old, v)),
        "implicit-midpoint": (S(C) - S(old)) * v * dx + dt * B(m, v),
    }
    if scheme in nonlinear:
        return bare.newton(nonlinear[scheme])
    frozen = g(old) * (C - old) * v * dx + dt * B(m, v)
    if scheme == "extrapolated-euler":
        return bare.linear(frozen, C)
    second = g(guess) * (C - old) * v * dx + dt * B(m, v)
    if scheme == "midpoint-linearised":
        second = (C - old) * v * dx + dt * B(m, v / g(guess))
    predict, correct = bare.linear(frozen, bare.predicted), bare.linear(second, C)
    return lambda: (predict(), correct())


def bare_burgers(bare: Bare, scheme: str, step: float) -> Callable[[], object]:
    C, old, v, dx, dt, viscosity = (
        bare.C,
        bare.old,
        bare.v,
        bare.dx,
        *map(bare.number, (step, 1e-2)),
    )

    def B(C: Any) -> Any:
        return (C * C.dx(0) * v + viscosity * dot(grad(C), grad(v))) * dx

    flux = B(C) if scheme == "backward-euler" else 0.5 * (B(C) + B(old))
    return bare.newton((C - old) * v * dx + dt * flux)


def bare_advection(bare: Bare, scheme: str, step: float) -> Callable[[], object]:
    u, v, a, dx, dt = bare.trial, bare.v, bare.u, bare.dx, bare.number(step)
    A = v * dot(a, grad(u)) * dx
    K = dot(a, grad(v)) * dot(a, grad(u)) * dx - a[0] * v * dot(a, grad(u)) * bare.ds(2)
    left = {"crank-nicolson": dt / 2 * A, "tg2": 0, "tg3": dt**2 / 6 * K}[scheme] + u * v * dx
    right = -dt * A if scheme == "crank-nicolson" else -dt * A - dt**2 / 2 * K
    inflow = fem.locate_dofs_topological(bare.V, bare.mesh.topology.dim - 1, bare.sides[0])
    held = fem.dirichletbc(0.0, inflow, bare.V)
    matrix, load = (
        petsc.assemble_matrix(fem.form(left), [held]),
        fem.form(ufl.action(right, bare.old)),
    )
    matrix.assemble()
    ksp = PETSc.KSP().create(MPI.COMM_SELF)
    ksp.setOperators(matrix)
    ksp.setType("preonly")
    ksp.pc.setType("lu")
    b, du = matrix.createVecs()

    def advance() -> None:
        b.zeroEntries()
        petsc.assemble_vector(b, load)
        held.set(b.array_w)
        ksp.solve(b, du)
        bare.C.x.array[:] += du.array_r

    return advance


def pair(kind: str, scheme: str, cells: tuple[int, ...], degree: int) -> float:
    """Our time over the bare script's, which must reach the same solution."""
    velocity, step = (
        [1.0, 0.0][: len(cells)],
        0.0125 if kind == "sorption" else 0.1 / (cells[0] * degree),
    )
    bed = {"porosity": 0.5, "dispersion": 1e-2, "isotherm": tf.Langmuir(10, 2)}
    model, script = {
        "sorption": (tf.Sorption(velocity=velocity, initial=HUMP, **bed), bare_sorption),
        "advection": (tf.Advection(velocity=velocity, initial=HUMP), bare_advection),
        "burgers": (tf.Burgers(viscosity=1e-2, initial=HUMP), bare_burgers),
    }[kind]
    left = tf.Outflow() if kind == "burgers" else tf.Inflow(0.1)
    mesh = tf.interval(1.0, *cells) if len(cells) == 1 else tf.rectangle(1.0, cells)
    time, bare = tf.Time(STEPS * step, scheme, step), Bare(cells, degree)
    ends, space = {"left": left, "right": tf.Outflow()}, tf.Space(degree=degree)
    problem = tf.Problem(model, mesh, ends, time, space=space, output=tf.Output(estimate=False))
    contestants = {
        "ours": lambda: tf.run(problem).seconds["solve"],
        "bare": bare.timer(script(bare, scheme, step)),
    }
    seconds = in_turn(contestants, 9 if len(cells) == 1 else 3)
    np.testing.assert_allclose(
        np.sort(tf.run(problem).function.x.array), np.sort(bare.C.x.array), atol=1e-6
    )
    return seconds["ours"] / seconds["bare"]


def measure() -> str:
    """The two tables."""
    schemes = [
        ("sorption", name) for name, scheme in DECLARATIONS.items() if "sorption" in scheme.models
    ][1:]
    schemes += [("advection", name) for name in ("crank-nicolson", "tg2", "tg3")]
    schemes += [("burgers", name) for name in ("backward-euler", "crank-nicolson")]
    rows = [
        [
            kind,
            f"`{name}`",
            *(f"{pair(kind, name, *size):.2f}" for size in (((100,), 2), ((96, 96), 1))),
        ]
        for kind, name in schemes
    ]
    return table(["model", "scheme", "1D, 201 unknowns", "2D, 9,409 unknowns"], rows)


def measure_bounded() -> str:
    """The channel at degree 1, with and without bounds."""
    rows = []
    for cells in (32, 64, 128):
        problems = {
            word: tf.load_case(
                EXAMPLES / "channel.toml",
                {"mesh.cells": cells, "space.stabilisation": word, "output.estimate": False},
            )
            for word in ("bounded", "none")
        }
        seconds = in_turn(
            {word: lambda p=p: tf.run(p).seconds["solve"] for word, p in problems.items()}, 3
        )
        bounded, plain = seconds.values()
        rows.append(
            [f"{cells} by {cells}", f"{bounded:.2f}", f"{plain:.2f}", f"**{bounded / plain:.2f}**"]
        )
    return table(["cells", "`bounded`, s", "`none`, s", "ratio"], rows)
