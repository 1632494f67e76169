"""Problems with known solutions, for the tests and for `benchmarks/verify.py`.

Each formula keeps one shape whatever its numbers, so that its forms are compiled once.
"""

from dataclasses import replace
from importlib.resources import files

import numpy as np
from scipy.special import ive

import transport_fem as tf
from transport_fem.base.formula import parse
from transport_fem.schemes.table import SCHEMES

SORPTION_ORDERS = {name: e.order for name, e in SCHEMES.items() if "sorption" in e.drivers}
CELLS = {"interval": 1, "quadrilateral": 2, "triangle": 2, "hexahedron": 3, "tetrahedron": 3}
CHEMISTRY = {
    "load-wash-elute": 150, "membrane-gradient": 200, "protein-a": 100, "film-limited": 400,
    "salt-modulated": 400, "reactor": 400, "chain": 200, "mobile-immobile": 200,
}  # fmt: skip
"""The examples of chemistry, each with as many linear cells as give its reference curve."""


FIXED = {
    "breakthrough": (40, 4, 1e-6),
    "pulse": (120, 4, 1e-6),
    "two-component": (100, 4, 1e-6),
    "channel": ([32, 32], 2, 1e-4),
    "load-wash-elute": (30, 4, 1e-5),
    "membrane-gradient": (12, 4, 1e-5),
    "protein-a": (20, 4, 1e-5),
    "film-limited": (80, 4, 1e-5),
    "salt-modulated": (32, 4, 1e-5),
    "reactor": (40, 4, 1e-5),
    "chain": (20, 4, 1e-5),
    "mobile-immobile": (20, 4, 1e-5),
}
"""For the examples that leave their resolution open: cells, a degree and a tolerance that serve."""


def shipped(name, overrides=None):
    """An example as it is."""
    return tf.load_case(files("transport_fem") / "examples" / f"{name}.toml", overrides)


def case(name, overrides=None):
    """An example at a fixed resolution, and with no estimate of its error."""
    keys = "mesh.cells", "space.degree", "time.tolerance"
    fixed = dict(zip(keys, FIXED.get(name, ()), strict=False)) | {"output.estimate": False}
    return shipped(name, fixed | (overrides or {}))


def grid(cell, cells, **options):
    """The unit interval, square or cube."""
    shape = (tf.interval, tf.rectangle, tf.box)[CELLS[cell] - 1]
    return shape(1.0, cells, **options, **({} if cell == "interval" else {"cell": cell}))


def misfit(found, wanted):
    """The worst difference of any curve, over its own peak."""
    return (abs(found - wanted).max(axis=0) / wanted.max(axis=0)).max()


def values(result):
    return result.profile()[1][:, 0]


def smooth(scheme, form="divergence", kind="inflow", drive=0.0, **changes):
    """smooth.toml, plus `drive` times a feed and a source that depend on time."""
    return case(
        "smooth",
        {
            "time.scheme": scheme,
            "space.advection_form": form,
            "boundary.left.kind": kind,
            "boundary.left.value": f"0.1 + {0.3 * drive}*sin(2*t)^4",
            "model.source": f"{drive}*x*sin(3*t)^2",
        }
        | changes,
    )


def order_in_time(problem, steps):
    """The order from the final profiles of three runs, and the last of those runs."""
    times = [replace(problem.time, step=problem.time.end / (steps * k)) for k in (1, 2, 4)]
    results = [tf.run(replace(problem, time=time)) for time in times]
    coarse, fine = np.linalg.norm(np.diff([values(result) for result in results], axis=0), axis=1)
    return np.log2(coarse / fine), results[-1]


# The factors of the manufactured solution, each with its first and second derivative.
_FACTORS = (
    ("(1 + cos(pi*x))", "(-pi*sin(pi*x))", "(-pi*pi*cos(pi*x))"),
    ("(1 - cos(2*y))", "(2*sin(2*y))", "(4*cos(2*y))"),
    ("exp(-z)", "(-exp(-z))", "exp(-z)"),
)
_DISPERSION = [[0.5, 0.1, 0.05], [0.1, 0.3, 0.02], [0.05, 0.02, 0.4]]


def manufactured(kind, cell, cells, scheme, axisymmetric=False, step=0.025, **space):
    """C = 0.3 + 0.1 (1 + t) X Y Z, whose gradient vanishes on the right and at the bottom.

    Sorption meets every kind of boundary: inflow on the left, outflow on the right, a wall at the
    bottom, a flux at the top, and values at the front and back. The other models take values on
    the left.
    """
    axes = range(CELLS[cell])

    def d(*along, growth="(1 + t)"):
        return "*".join(["0.1", growth, *(_FACTORS[i][along.count(i)] for i in axes)])

    C, rate = f"(0.3 + {d()})", d(growth="1")
    tensor = [row[: len(axes)] for row in _DISPERSION[: len(axes)]]
    if kind != "sorption":
        D = {"diffusion": f"(0.2 + {C}^2)", "burgers": "0.3", "advection": "0"}[kind]
        tensor = [[D if i == j else None for j in axes] for i in axes]

    def dispersed(i, *along):
        return "(" + " + ".join(f"{D}*{d(j, *along)}" for j, D in enumerate(tensor[i]) if D) + ")"

    spreading = " + ".join(
        [dispersed(i, i) for i in axes] + [f"{dispersed(1)}/y" for _ in range(axisymmetric)]
    )
    along_x = [1.0, 0.0, 0.0][: len(axes)]
    boundaries = {"left": tf.Value(C), "right": tf.Outflow()}
    if kind == "sorption":
        g = f"(0.5 + 2/(1 + 2*{C})^2)"
        model = tf.Sorption(
            porosity=0.5, velocity=along_x, dispersion=tensor, isotherm=tf.Langmuir(2.0, 2.0)
        )
        source = f"{g}*{rate} + {d(0)}"
        boundaries["left"] = tf.Inflow(f"{C} - {dispersed(0)}")
    elif kind == "diffusion":
        model = tf.Diffusion(diffusivity="0.2 + C^2")
        source = f"{rate} - 2*{C}*({' + '.join(f'({d(i)})^2' for i in axes)})"
        del boundaries["right"]
    elif kind == "burgers":
        model, source = tf.Burgers(viscosity=0.3), f"{rate} + {C}*{d(0)}"
    else:
        model, source = tf.Advection(velocity=along_x), f"{rate} + {d(0)}"
        boundaries["left"] = tf.Inflow(C)
    if len(axes) > 1 and kind != "advection":
        boundaries["top"] = tf.Flux(dispersed(1))
    if len(axes) > 2 and kind != "advection":
        boundaries["all"], boundaries["bottom"] = tf.Value(C), tf.Wall()
    return tf.Problem(
        replace(model, initial=C, exact=C, source=f"{source} - ({spreading})"),
        grid(cell, cells, **({"axisymmetric": True} if axisymmetric else {})),
        boundaries,
        tf.Time(0.1, scheme, step),
        space=tf.Space(**space),
    )


def order_in_space(problem):
    """The order from the errors on a mesh and on its refinement, and the finer run."""
    coarse, fine = tf.run(problem), tf.run(replace(problem, mesh=problem.mesh.refined()))
    return np.log2(coarse.error_l2 / fine.error_l2), fine


def wave(scheme, cells, courant, degree, source=0.0, stretch=0.0, theta=None, **space):
    """A wave that enters on the left at the velocity 1 + stretch x, and grows by a source."""
    C = f"(1 + {source}*sin(3*t))*sin(6*(x - t))"
    growth = f"{3 * source}*cos(3*t)*sin(6*(x - t))"
    stretched = f"{6 * stretch}*x*(1 + {source}*sin(3*t))*cos(6*(x - t))"
    return tf.Problem(
        tf.Advection(
            velocity=f"1 + {stretch}*x", initial=C, exact=C, source=f"{growth} + {stretched}"
        ),
        tf.interval(1.0, cells),
        {"left": tf.Inflow(C), "right": tf.Outflow()},
        tf.Time(1.0, scheme, courant / cells, theta=theta),
        space=tf.Space(degree=degree, **space),
    )


def carried(scheme, cell, cells, end, step=None, velocity=(1.0, 0.7, 0.4), initial=None, **space):
    """A rough field in a uniform flow, which washes it out through the far sides."""
    rough = "sin(1e4*(" + " + ".join(f"{k + 1}*{x}" for k, x in enumerate("xyz"[: CELLS[cell]]))
    return tf.Problem(
        tf.Advection(velocity=velocity[: CELLS[cell]], initial=initial or rough + " + 1)^2)"),
        grid(cell, cells),
        {"all": tf.Inflow(0.0)},
        tf.Time(end, scheme, step),
        space=tf.Space(**space),
    )


def named_limit(problem):
    """The limit that the refusal of a far too long step names."""
    try:
        tf.Simulation(replace(problem, time=replace(problem.time, step=problem.time.end)))
    except tf.InputError as error:
        return float(str(error).split("The limit is ")[1].split(";")[0])
    raise AssertionError("The step was not refused.")


def cole(**changes):
    """Burgers' equation from sin(pi x) with viscosity 1, probed at x = 0.1 ... 0.9."""
    settings = {"viscosity": 1.0, "scheme": "backward-euler", "step": 2.5e-5} | changes
    return tf.Problem(
        tf.Burgers(viscosity=settings["viscosity"], initial="sin(pi*x)"),
        tf.interval(1.0, 40),
        {"all": tf.Value(0.0)},
        tf.Time(0.1, settings["scheme"], settings["step"]),
        space=tf.Space(degree=2),
        solver=tf.Solver(nonlinear=settings.get("nonlinear")),
        output=tf.Output(probes=[[k / 10] for k in range(1, 10)]),
    )


def cole_error(result):
    """The largest difference of the probes from Cole's series."""
    viscosity, x, n = result.problem.model.viscosity, result.probe_points, np.arange(1, 60)
    argument = 1 / (2 * np.pi * viscosity)
    terms = 2 * ive(n, argument) * np.exp(-viscosity * (n * np.pi) ** 2 * result.time_reached)
    above = 2 * np.pi * viscosity * np.sin(n * np.pi * x) @ (n * terms)
    exact = above / (ive(0, argument) + np.cos(n * np.pi * x) @ terms)
    return abs(result.probes[-1, :, 0] - exact).max()


def steep_slope(result):
    """The slope between the two probes of burgers-steep.toml. Basdevant's is -152.00516."""
    return np.diff(result.probes[-1, :, 0]).item() / np.ptp(result.probe_points)


def barenblatt(cells, scheme="conservative", power=2.0, **space):
    """The spreading mound of D = C^power, whose fronts move at a finite speed."""
    a = 1 / (power + 2)
    mound = f"max(0.1 - {power * a / 2}*x^2/(t + 0.05)^{2 * a}, 0)"
    C = f"{mound}^{1 / power}/(t + 0.05)^{a}"
    return tf.Problem(
        tf.Diffusion(diffusivity=f"C^{power}", initial=C, exact=C),
        tf.interval(2.0, cells, origin=-1.0),
        {},
        tf.Time(0.4, scheme, None if scheme == "conservative" else 0.4 / cells),
        space=tf.Space(**space),
    )


RIEMANN_PROBLEMS = {
    # The flux, the storage, the values on the left and the right, where they meet, and the end.
    "Buckley-Leverett": ("C^2/(C^2 + 0.5*(1 - C)^2)", "C", 1.0, 0.0, 0.0, 0.5),
    "cubic": ("C^3", "C", 1.0, -1.0, 0.2, 0.2),
    "quartic": ("(C^2 - 1)*(C^2 - 4)/4", "C", 2.0, -2.0, 0.5, 0.1),
    "with gravity": ("C^2/(C^2 + (1 - C)^2)*(1 - 5*(1 - C)^2)", "C", 1.0, 0.0, 0.4, 0.15),
    "two parabolas": ("where(C < 0.5, C*(1 - C)/4, C^2/2 - C/2 + 3/16)", "C", 0.0, 1.0, 0.25, 1.0),
    "sine": ("sin(C)", "C", 3.5 * np.pi, np.pi / 4, 0.5, 0.4),
    "S-shaped storage": ("C", "C + C^2/(C^2 + 0.5*(1 - C)^2)", 1.0, 0.0, 0.0, 1.0),
}


def entropy_solution(flux, storage, left, right, speeds):
    """C at some values of x / t, by Osher's formula: that between left and right at which
    F(C) - S(C) x / t is least if left < right, and otherwise largest."""
    C = np.linspace(left, right, 4001)
    objective = parse(flux)(C=C) - speeds[:, None] * parse(storage)(C=C)
    return C[(objective * np.sign(right - left)).argmin(axis=1)]


def riemann_error(result, flux, storage, left, right, start, end):
    """The L1 error of a profile on the unit interval, over the height of the jump."""
    x, (points, found) = (np.arange(4000) + 0.5) / 4000, result.profile()
    wanted = entropy_solution(flux, storage, left, right, (x - start) / end)
    return abs(np.interp(x, points[:, 0], found[:, 0]) - wanted).mean() / abs(left - right)


def riemann_result(cells, flux, storage, left, right, start, end):
    """A jump on the unit interval, solved by the default scheme."""
    model = tf.Conservation(
        flux=flux, storage=storage, initial=f"where(x < {start}, {left}, {right})"
    )
    ends, output = {"left": tf.Value(left), "right": tf.Outflow()}, tf.Output(estimate=False)
    return tf.solve(model, tf.interval(1.0, cells), ends, end=end, output=output)


WAVE = "1 + 0.5*sin(x - 2*t)"


def forced(model, scheme, mesh=None, exact=WAVE, degree=5, **space):
    """A model with a manufactured source, on a mesh that leaves the error to the steps."""
    model = replace(model, exact=exact, source="manufactured")
    return tf.Problem(
        model,
        mesh or tf.interval(1.0, 8),
        {"all": tf.Value(exact)},
        tf.Time(1.0, scheme, 0.1),
        space=tf.Space(degree=degree, **space),
        output=tf.Output(estimate=False),
    )
