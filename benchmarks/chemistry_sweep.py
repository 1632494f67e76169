"""A seeded sweep over the models of chemistry: `make sweep`.

Each case loads two solutes on a column and then steps or ramps a salt. It passes if it ends, closes
its budget to 1e-9, and with bounds never goes below 0. With no options, this writes its table in
docs/verification.md.
"""

from __future__ import annotations

import argparse
import sys
from typing import Any

import numpy as np
from common import median_and_most, publish, table

import transport_fem as tf

MASS_ERROR = 1e-9
BINDINGS = (
    "steric", "steric-kinetic", "steric-linear", "modulated", "langmuir-kinetic", "sips",
    "implicit", "uptake-formula", "reactor", "chain",
)  # fmt: skip
WATERS = ("flowing", "particles", "immobile")


class Draw:
    """The random numbers of one case. The column and its velocity are 1."""

    def __init__(self, number: int) -> None:
        self.random = np.random.default_rng([2027, number])
        self.salt, self.unit = self.between(10, 200), self.between(1e-6, 10)
        self.feed = self.unit * self.between(0.1, 1, 2) * (self.random.random(2) > 0.15)

    def between(self, low: float, high: float, count: int | None = None) -> Any:
        return np.exp(self.random.uniform(np.log(low), np.log(high), count))

    def rates(self, count: int | None = 2) -> Any:
        """Over eight decades, around that of the flow."""
        return self.between(1e-3, 1e5, count)

    def chance(self, probability: float) -> bool:
        return bool(self.random.random() < probability)


def both(values: Any) -> dict[str, Any]:
    return dict(zip("AB", values, strict=True))


def steric(draw: Draw, kind: str) -> dict[str, Any]:
    capacity, charge = draw.between(100, 2000), draw.random.uniform(1, 15, 2)
    # Each protein elutes, with q = C, at up to ten times the salt of the load.
    affinity = (draw.salt * draw.between(0.8, 10, 2) / capacity) ** charge
    isotherm = tf.StericMassAction(
        "salt", capacity, both(affinity), both(charge), both(draw.between(1, 100, 2))
    )
    kinetics = {
        "steric": None,
        "steric-kinetic": tf.Kinetics(
            both(draw.rates() / (affinity * capacity**charge)), law="mass-action"
        ),
        "steric-linear": tf.Kinetics(both(draw.rates())),
    }
    return {"isotherm": isotherm, "kinetics": kinetics[kind]}


def binding(draw: Draw, kind: str) -> dict[str, Any]:
    """The keys of the model for one of the BINDINGS."""
    if kind.startswith("steric"):
        return steric(draw, kind)
    Q, b = draw.unit * draw.between(0.3, 30, 2), draw.between(0.1, 1e3, 2) / draw.unit
    slopes, k = draw.between(0.1, 3, 2) / draw.salt, draw.rates()
    weakening = both(
        f"{affinity}*exp(-{slope}*salt)" for affinity, slope in zip(b, slopes, strict=True)
    )
    if kind == "modulated":
        return {"isotherm": tf.Langmuir(both(Q), weakening)}
    if kind == "langmuir-kinetic":
        kinetics = tf.Kinetics(both(k), law="mass-action")
        return {"isotherm": tf.Langmuir(both(Q), weakening), "kinetics": kinetics}
    if kind == "sips":
        exponents = both(draw.between(0.4, 2, 2))
        return {"isotherm": tf.Sips(both(Q), weakening, exponents, competitive=True)}
    free = f"(1 - q_A/{Q[0]} - q_B/{Q[1]})"
    laws = [f"{Q[i]}*{weakening[n]}*{n}*{free}" for i, n in enumerate("AB")]
    if kind == "implicit":
        push = draw.random.uniform(0, 3)
        residuals = (f"q_{n}*exp({push}*q_{n}/{Q[i]}) - {laws[i]}" for i, n in enumerate("AB"))
        return {"isotherm": tf.ImplicitIsotherm(both(residuals))}
    if kind == "uptake-formula":
        uptake = both(f"{k[i]}*({laws[i]} - q_{n})" for i, n in enumerate("AB"))
        return {"kinetics": tf.Kinetics(law="formula", uptake=uptake)}
    if kind == "reactor":
        pairing = tf.Reaction(f"{k[0] / draw.unit}*A*A - {k[1]}*B", {"A": -2, "B": 1})
        return {"isotherm": tf.Langmuir(both(Q), both(b)), "reactions": [pairing]}
    exponents = draw.between(0.3, 1.2, 2)
    return {
        "isotherm": tf.Freundlich(both(Q / draw.unit**exponents), both(exponents)),
        "decay": both(k * 1e-2),
        "sorbed_decay": {"A": draw.between(1e-3, 1)},
        "products": {"A": {"B": draw.random.uniform(0.3, 1)}},
    }


def water(draw: Draw, kind: str, porosity: float) -> dict[str, Any]:
    """The keys of the model for one of the WATERS."""
    if kind == "immobile":
        stagnant = (1 - porosity) * draw.random.uniform(0.05, 0.8)
        return {"immobile": tf.Immobile(porosity=stagnant, rate=draw.rates(None))}
    if kind == "flowing":
        return {}
    radius, diffuses = draw.between(1e-4, 1e-2), draw.chance(0.75)
    spread = draw.between(0.3, 3, 3)
    particles = tf.Particles(
        radius=radius,
        porosity=draw.random.uniform(0.2, 0.9),
        film_coefficient=draw.rates(None) * radius * spread if draw.chance(0.8) else None,
        pore_diffusion=draw.rates(None) * radius**2 * spread if diffuses else None,
        surface_diffusion=draw.rates(None) * radius**2 / 100 * (diffuses and draw.chance(0.25)),
        shape=draw.random.choice(["sphere", "cylinder", "slab"]),
    )
    return {"particles": particles}


def case(number: int, most_cells: int = 60) -> tf.Problem:
    """The case of a number."""
    draw, (rest, kind) = Draw(number), divmod(number, len(BINDINGS))
    porosity = draw.random.uniform(0.3, 0.8)
    bed = tf.Sorption(
        species=["salt", "A", "B"],
        porosity=porosity,
        velocity=1.0,
        dispersion=1 / draw.between(20, 2000),
        initial={"salt": draw.salt},
        **binding(draw, BINDINGS[kind]),
        **water(draw, WATERS[rest % len(WATERS)], porosity),
    )
    load = draw.between(0.1, 20)
    wash, end = load + np.cumsum(draw.between(1, 10, 2))
    stepped, last = draw.salt * draw.between(0.3, 10, 2)
    rows = [[0, draw.salt, *draw.feed], [load, draw.salt, *draw.feed], [load, draw.salt, 0, 0]]
    rows += [[wash, draw.salt, 0, 0], [wash, stepped, 0, 0], [end, last, 0, 0]]
    ends = {"left": tf.Inflow(table=rows), "right": tf.Outflow()}
    degree = 4 if draw.chance(0.4) else 1
    mesh = tf.interval(1.0, round(draw.between(most_cells / 3, most_cells) / degree))
    space, output = tf.Space(degree=degree), tf.Output(estimate=False)
    return tf.Problem(bed, mesh, ends, tf.Time(end), space=space, output=output)


def fault(result: tf.Result) -> str | None:
    """What is wrong with a run that has ended."""
    if not result.mass_error <= MASS_ERROR:
        return f"the budget is off by {result.mass_error:.1e}"
    if not np.isfinite(result.outlet).all():
        return "its curve is not finite"
    if result.problem.stabilisation == "bounded" and min(result.min, result.outlet.min()) < 0:
        return f"it went down to {result.min:.1e}"
    return None


def main() -> int:
    """Run the sweep, show its worst figures, and give 1 if any case failed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--cases", type=int, default=300)
    options = parser.parse_args()
    figures, failures = [], 0
    for number in range(options.first, options.first + options.cases):
        try:
            result = tf.run(case(number))
            figures.append([result.mass_error, result.steps, result.seconds["solve"]])
            complaint = fault(result)
        except tf.SolverError as error:
            complaint = str(error)
        if complaint:
            failures += 1
            print(f"case {number}: {complaint}", flush=True)
    errors, steps, seconds = np.transpose(figures)
    row = {
        "cases": options.cases,
        "failures": failures,
        "largest mass error": f"{errors.max():.0e}",
        "steps: median, most": median_and_most(steps, ".0f"),
        "seconds: median, most": median_and_most(seconds, ".2g"),
    }
    keep = options == parser.parse_args([])
    publish("verification.md", "chemistry", table(row, [row.values()]), keep)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
