"""A seeded sweep of sharp-front cases with default settings: `make sweep`.

Each case is a step or a pulse into a clean column. It passes if it ends, stays within
1e-10 of the feed's range, and closes its mass budget to 1e-8. With no options, this writes the
tables of docs/fronts.md.
"""

from __future__ import annotations

import argparse
import sys
from dataclasses import dataclass

import numpy as np
from common import EXAMPLES, median_and_most, publish, table

import transport_fem as tf

EXCURSION, MASS_ERROR = 1e-10, 1e-8
KINDS = ("linear", "langmuir", "freundlich", "sips", "bi-langmuir", "formula")


@dataclass(frozen=True)
class Outcome:
    """How one case went."""

    excursion: float
    mass_error: float
    steps: int
    seconds: float


def draw(number: int, most_cells: int = 400) -> tuple[tf.Problem, float]:
    """The case of a number, and its feed."""
    random = np.random.default_rng([2026, number])

    def between(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    feed, load, exponent = between(1e-9, 1e3), between(0.01, 1e4), between(0.2, 2)
    porosity, affinity = random.uniform(0.2, 0.9), load / feed
    # Mostly the solid holds 0.1 to 100 times the feed; in one case of five, about 10 in any units.
    held = 10.0 if random.random() < 0.2 else feed * between(0.1, 100)
    capacity = held * (1 + load) / load
    isotherm = {
        "linear": tf.Linear(held / feed),
        "langmuir": tf.Langmuir(capacity, affinity),
        "freundlich": tf.Freundlich(held / feed**exponent, exponent),
        "sips": tf.Sips(held * (1 + load**-exponent), affinity, exponent),
        "bi-langmuir": tf.BiLangmuir(capacity / 2, affinity, held, between(0.01, 1e4) / feed),
        "formula": tf.FormulaIsotherm(f"{held / np.log1p(load):.6e}*log(1 + {affinity:.6e}*C)"),
    }[KINDS[number % len(KINDS)]]
    dispersion = 0.0 if random.random() < 0.25 else 1 / between(1, 1e6)
    bed = tf.Sorption(porosity=porosity, velocity=1.0, dispersion=dispersion, isotherm=isotherm)
    arrival = porosity + (1 - porosity) * float(isotherm.sorbed(np.float64(feed))) / feed
    steps = [[0.0, feed], [arrival * between(0.02, 1.2), 0.0]][: random.integers(1, 3)]
    boundaries = {"left": tf.Inflow(steps=steps), "right": tf.Outflow()}
    mesh = tf.interval(1.0, round(between(20, most_cells)))
    time = tf.Time(arrival * random.uniform(1.2, 3))
    return tf.Problem(bed, mesh, boundaries, time, output=tf.Output(estimate=False)), feed


def solve(number: int, most_cells: int = 400) -> Outcome:
    """Run the case of a number."""
    problem, feed = draw(number, most_cells)
    result = tf.run(problem)
    low, high = min(result.min, result.outlet.min()), max(result.max, result.outlet.max())
    excursion = max(0.0, -low, high - feed) / feed
    return Outcome(excursion, result.mass_error, result.steps, result.seconds["solve"])


def riemann_error(result: tf.Result) -> float:
    """The L1 error of the `riemann` example."""
    x, C = result.profile()
    fine = np.linspace(0, 1, 20001)[1:]
    # Behind the shock, g(C) = 0.5 + 10 / (1 + 2 C)^2 equals (t - 1.8) / x.
    fan = (np.sqrt(10 / np.maximum(0.8 / fine - 0.5, 1e-9)) - 1) / 2
    exact = np.where(fine < 2.6 / (0.5 + 10 / 3), np.clip(fan, 0, 1), 0)
    return np.abs(np.interp(fine, x[:, 0], C[:, 0]) - exact).mean()


def solid_body_error(result: tf.Result) -> float:
    """The L1 error of the `solid-body` example, at the nodes."""
    (x, y), C = result.profile()[0].T, result.profile()[1][:, 0]
    slotted = (np.hypot(x - 0.5, y - 0.75) <= 0.15) & ((abs(x - 0.5) >= 0.025) | (y >= 0.85))
    cone = np.maximum(1 - np.hypot(x - 0.5, y - 0.25) / 0.15, 0)
    hump = (1 + np.cos(np.pi * np.minimum(np.hypot(x - 0.25, y - 0.5) / 0.15, 1))) / 4
    return np.abs(C - slotted - cone - hump).mean()


def examples() -> str:
    """The table of the two examples with known solutions."""
    rows = []
    for name, label, error in (
        ("riemann", "a shock and a fan, 200 cells", riemann_error),
        ("solid-body", "one turn, 128 by 128 cells", solid_body_error),
    ):
        result = tf.run(tf.load_case(EXAMPLES / f"{name}.toml"))
        figures = f"{error(result):.4f}", f"{result.min:g} to {result.max:g}"
        rows.append([f"`{name}`: {label}", *figures, f"{result.mass_error:.0e}"])
    return table(["example", "L1 error", "range", "mass error"], rows)


def main() -> int:
    """Run the sweep, show its worst figures, and give 1 if any case failed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--cases", type=int, default=300)
    options = parser.parse_args()
    outcomes, failures = [], 0
    for number in range(options.first, options.first + options.cases):
        try:
            outcome = solve(number)
        except tf.SolverError as error:
            failures += 1
            print(f"case {number}: {error}", flush=True)
            continue
        outcomes.append(outcome)
        if outcome.excursion > EXCURSION or outcome.mass_error > MASS_ERROR:
            failures += 1
            print(f"case {number}: {outcome}", flush=True)
    figures = {
        "cases": options.cases,
        "failures": failures,
        "largest excursion": f"{max(outcome.excursion for outcome in outcomes):.2g}",
        "largest mass error": f"{max(outcome.mass_error for outcome in outcomes):.1e}",
        "steps: median, most": median_and_most((outcome.steps for outcome in outcomes), ".0f"),
        "seconds: median, most": median_and_most((outcome.seconds for outcome in outcomes), ".2g"),
    }
    keep = options == parser.parse_args([])
    publish("fronts.md", "sweep", table(figures, [figures.values()]), keep)
    publish("fronts.md", "examples", examples(), keep)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
