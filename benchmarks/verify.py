"""Measure errors and orders against known solutions, and write the tables of docs/verification.md.

python benchmarks/verify.py [TABLE ...]
"""

import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from common import HERE, publish, reference, table

import transport_fem as tf
from transport_fem.models.schemes import DECLARATIONS
from transport_fem.models.settings import FACE_MEANS

sys.path.insert(0, str(HERE.parent / "tests"))

import exact

type Rows = Iterator[list[Any]]


def time_orders() -> Rows:
    data = {"steady": ("inflow", 0.0), "inflow": ("inflow", 1.0), "value": ("value", 1.0)}
    yield ["scheme", "declared", *data, "mass error"]
    for scheme, declared in exact.SORPTION_ORDERS.items():
        runs = [
            [
                exact.order_in_time(exact.smooth(scheme, form, *settings), 80)
                for form in ("divergence", "convective")
            ]
            for settings in data.values()
        ]
        cells = [" / ".join(f"{order:.2f}" for order, _ in pair) for pair in runs]
        yield [f"`{scheme}`", declared, *cells, f"{runs[0][0][1].mass_error:.0e}"]


def space_orders() -> Rows:
    meshes = {
        "quad 1": ("quadrilateral", 16, 1, False),
        "quad 2": ("quadrilateral", 8, 2, False),
        "tri 1": ("triangle", 16, 1, False),
        "tri 2": ("triangle", 8, 2, False),
        "hex 1": ("hexahedron", 4, 1, False),
        "tet 1": ("tetrahedron", 6, 1, False),
        "axi 1": ("quadrilateral", 16, 1, True),
    }
    yield ["model", "scheme", *meshes]
    others = dict.fromkeys(["diffusion", "burgers", "advection"], "crank-nicolson")
    for kind, other in ({"sorption": "midpoint-scaled"} | others).items():
        for scheme in ("conservative", other):
            problems = [
                exact.manufactured(kind, cell, n, scheme, axisymmetric, 0.01, degree=degree)
                for cell, n, degree, axisymmetric in meshes.values()
            ]
            yield [kind, f"`{scheme}`", *(f"{exact.order_in_space(p)[0]:.2f}" for p in problems)]


def advection_orders() -> Rows:
    yield ["scheme", "degree", "Courant number", "uniform flow", "with source and varying flow"]
    for scheme, degree, courant in [
        ("crank-nicolson", 1, 0.5), ("crank-nicolson", 3, 0.2), ("tg2", 1, 0.25), ("tg2", 3, 0.05),
        ("tg3", 1, 0.5), ("tg3", 2, 0.2), ("tg3", 3, 0.12),
    ]:  # fmt: skip
        waves = [
            exact.wave(scheme, 80, courant, degree, *data) for data in ((0.0, 0.0), (0.5, 0.4))
        ]
        orders = [tf.converge(wave, "both", 2).orders[scheme] for wave in waves]
        yield [f"`{scheme}`", degree, courant, *(f"{order:.2f}" for order in orders)]


def limits() -> Rows:
    yield ["cell", "degree", "`tg2`", "`tg2`, lumped", "`tg3`", "left after 2000 steps"]
    for cell, n, degree in [
        ("interval", 100, 1), ("interval", 40, 2), ("interval", 20, 3), ("quadrilateral", 16, 1),
        ("quadrilateral", 8, 2), ("triangle", 16, 1), ("hexahedron", 6, 1), ("tetrahedron", 6, 1),
    ]:  # fmt: skip
        courants, left = [], 0.0
        for scheme, lumped in (("tg2", None), ("tg2", True), ("tg3", None)):
            space: dict[str, Any] = {"degree": degree, "lumped": lumped}
            limit = exact.named_limit(exact.carried(scheme, cell, n, 10.0, **space))
            result = tf.run(exact.carried(scheme, cell, n, 2000 * limit, limit, **space))
            courants.append(f"{limit * n:.3f}")
            left = max(left, abs(exact.values(result)).max())
        yield [cell, degree, *courants, f"{left:.0e}" if left > 1e-16 else "0"]


def cone() -> Rows:
    yield ["scheme", "setting", "peak", "trough"]
    for scheme, label, changes in [
        ("crank-nicolson", "", {}),
        ("crank-nicolson", "`supg`", {"space.stabilisation": "supg"}),
        ("theta", "`theta = 1`", {"time.theta": 1.0}),
        ("tg2", "", {}),
        ("tg2", "`lumped`", {"space.lumped": True}),
        ("tg3", "", {}),
        ("conservative", "", {}),
        (
            "conservative",
            "`none`, not lumped",
            {"space.stabilisation": "none", "space.lumped": False},
        ),
    ]:
        final = exact.values(tf.run(exact.case("rotating-cone", {"time.scheme": scheme} | changes)))
        yield [f"`{scheme}`", label, f"{final.max():.4f}", f"{final.min():.4f}"]


def entropy() -> Rows:
    counts = (100, 400, 1600)
    yield ["jump", *(f"{n} cells" for n in counts), "overshoot", "mass error"]
    for name, jump in exact.RIEMANN_PROBLEMS.items():
        runs = [exact.riemann_result(n, *jump) for n in counts]
        errors = [f"{exact.riemann_error(run, *jump):.1e}" for run in runs]
        overshoot = max(runs[1].max - max(jump[2:4]), min(jump[2:4]) - runs[1].min, 0)
        yield [name, *errors, f"{overshoot:.0e}" if overshoot else 0, f"{runs[1].mass_error:.0e}"]


def fisher() -> Rows:
    yield ["scheme", "declared", "L2 at the end", "H1 at the end", "largest L2", "L2 in time"]
    for scheme, declared in DECLARATIONS.items():
        if "conservation" in declared.models:
            longer = {"time.step": 0.8, "space.degree": 6} if declared.order > 2 else {}
            level = tf.converge(exact.case("fisher", longer), "time", 3, scheme).levels[-1]  # type: ignore[arg-type]
            orders = level.order, level.order_h1, level.order_largest, level.order_integral
            yield [f"`{scheme}`", declared.order, *(f"{order:.2f}" for order in orders)]


def burgers() -> Rows:
    yield ["case", "measured"]
    yield ["Cole: largest error at nine points", f"{exact.cole_error(tf.run(exact.cole())):.1e}"]
    slope = exact.steep_slope(tf.run(exact.case("burgers-steep")))
    yield ["Steep front: slope, against -152.00516", f"{slope:.3f}"]
    for name in ("newton", "picard"):
        simulation = tf.Simulation(exact.cole(viscosity=0.05, step=0.1, nonlinear=name))
        simulation.run()
        first = ", ".join(f"{norm:.0e}" for norm in simulation.residuals[:5])
        yield [f"First residuals of `{name}` in one long step", first]


def diffusion() -> Rows:
    names = ("picard", "taylor", "newton")
    yield ["face mean", *(f"`{name}`" for name in names), "largest difference from the reference"]
    for mean in FACE_MEANS:
        runs = [
            tf.run(
                exact.case("nonlinear-diffusion", {"space.face_mean": mean, "solver.nonlinear": n})
            )
            for n in names
        ]
        gap = max(abs(exact.values(r) - reference("nonlinear-diffusion")[:, 1]).max() for r in runs)
        yield [f"`{mean}`", *(run.nonlinear_iterations for run in runs), f"{gap:.0e}"]


def barenblatt() -> Rows:
    counts = (50, 200, 800)
    yield ["diffusivity", "method", *(f"{n} cells" for n in counts)]
    methods = {"elements": {}, "volumes": {"method": "finite-volume", "face_mean": "linear"}}
    for power in (2.0, 0.5):
        for label, space in methods.items():
            runs = [tf.run(exact.barenblatt(n, power=power, **space)) for n in counts]
            yield [f"`C^{power:g}`", label, *(f"{run.error_l2:.1e}" for run in runs)]


def examples() -> Rows:
    yield ["case", "cells", "degree", "error", "estimate", "least value", "mass error"]
    for name in [*exact.FIXED, "rig", "radial"]:
        result = tf.run(exact.shipped(name))
        yield example_row(name, result, exact.misfit(result.outlet, reference(name)[:, 1:]))


def aquifers() -> Rows:
    yield ["case", "cells", "degree", "error", "estimate", "least value", "mass error"]
    for name in ("plume", "push-pull", "doublet"):
        result, (t, *truth) = tf.run(exact.shipped(name)), reference(name).T
        curves = result.probes[..., 0].T if name == "plume" else [*result.wells.values()][-1].T
        sampled = np.transpose([np.interp(t, result.t, curve) for curve in curves])
        yield example_row(name, result, exact.misfit(sampled, np.transpose(truth)))


def example_row(name: str, result: tf.Result, error: float) -> list[Any]:
    chosen = result.summary()["resolution"]
    resolution = " by ".join(map(str, chosen["cells"])), chosen["degree"]
    figures = f"{error:.1e}", f"{result.error_estimate:.1e}", f"{result.min:g}"
    return [f"`{name}`", *resolution, *figures, f"{result.mass_error:.0e}"]


TABLES: list[Callable[[], Rows]] = [
    examples, aquifers, time_orders, advection_orders, limits, cone, entropy, fisher, burgers,
    diffusion, barenblatt, space_orders,
]  # fmt: skip

if __name__ == "__main__":
    by_name = {rows.__name__: rows for rows in TABLES}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"There is no table {', '.join(unknown)}. Choose from: {', '.join(by_name)}.")
    for name in sys.argv[1:] or by_name:
        header, *rows = by_name[name]()
        publish("verification.md", name, table(header, rows))
