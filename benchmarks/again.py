"""What a fit pays for a trial: `run` on a problem whose numbers changed since the last call."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from common import HERE, in_turn, table, timed

import transport_fem as tf


@dataclass(frozen=True)
class InNumPy(tf.Isotherm):
    """Langmuir's isotherm, in a way that UFL cannot follow."""

    affinity: float

    def sorbed(self, C: Any) -> Any:
        return 10 * self.affinity * np.asarray(C, dtype=float) / (1 + self.affinity * C)


ISOTHERMS: dict[str, Callable[[float], tf.Isotherm]] = {
    "built in": partial(tf.Langmuir, 10.0),
    "a formula": lambda b: tf.FormulaIsotherm(f"10*{b}*C/(1 + {b}*C)"),
    "a class that calls NumPy": InNumPy,
}


def measure() -> str:
    """The breakthrough case with Langmuir's isotherm, written in each way."""
    case, calls = tf.load_case(HERE / "cases" / "breakthrough-1e-3.toml"), itertools.count()
    setups: dict[str, list[float]] = {name: [] for name in ISOTHERMS}

    def trial(name: str) -> float:
        change = 1e-4 * next(calls)
        model = replace(case.model, porosity=0.5 + change, isotherm=ISOTHERMS[name](2 + change))
        problem = replace(case, model=model)
        return timed(lambda: setups[name].append(tf.run(problem).seconds["setup"]))

    seconds = in_turn({name: partial(trial, name) for name in ISOTHERMS}, 51)
    curves = {
        name: tf.run(replace(case, model=replace(case.model, isotherm=make(2.0)))).outlet
        for name, make in ISOTHERMS.items()
    }
    rows = [
        [
            name,
            f"{1e3 * seconds[name]:.1f}",
            f"{1e3 * np.median(setups[name]):.1f}",
            f"**{seconds[name] / seconds['built in']:.2f}**",
            f"{abs(curves[name] - curves['built in']).max():.0e}",
        ]
        for name in ISOTHERMS
    ]
    header = ["isotherm", "whole run, ms", "set-up, ms", "over built in", "difference of curves"]
    return table(header, rows)
