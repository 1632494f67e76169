"""The table of schemes. It names the drivers without importing them, so it needs no DOLFINx."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import Any


@dataclass(frozen=True)
class Entry:
    """A scheme: its order in time, and for each model its driver as "module.Class"."""

    order: int
    drivers: Mapping[str, str]
    description: str
    iterates: bool = False
    """Whether a step is a nonlinear solve, as opposed to linear solves only."""
    conserves: bool = False
    """Whether it loses mass only to the tolerance of its solves."""
    reads_start: bool = False
    """Whether a step takes the data at its very start for their values over a part of it."""

    def driver(self, model: str) -> Any:
        """The class that takes this scheme's steps for a kind of model."""
        module, name = self.drivers[model].split(".")
        return getattr(import_module(f"transport_fem.schemes.{module}"), name)


SCHEMES = {
    "conservative": Entry(
        4,
        dict.fromkeys(
            ["sorption", "diffusion", "advection", "burgers"], "conservative.Conservative"
        ),
        "The default. Rosenbrock steps on the stored amount; conserves mass",
        conserves=True,
    ),
    "extrapolated-euler": Entry(
        1,
        {"sorption": "sorption.ExtrapolatedEuler"},
        "A half step with g frozen, extrapolated; order 2 for a linear isotherm",
    ),
    "extrapolated-euler-predicted": Entry(
        2,
        {"sorption": "sorption.ExtrapolatedEulerPredicted"},
        "The same again, with g from the first half step",
    ),
    "trapezoid": Entry(
        2,
        {"sorption": "sorption.Trapezoid"},
        "Trapezoid rule on the equation over g",
        iterates=True,
        reads_start=True,
    ),
    "trapezoid-scaled": Entry(
        2,
        {"sorption": "sorption.TrapezoidScaled"},
        "The same, times the old g",
        iterates=True,
        reads_start=True,
    ),
    "midpoint": Entry(
        2, {"sorption": "sorption.Midpoint"}, "Midpoint rule on the equation over g", iterates=True
    ),
    "midpoint-linearised": Entry(
        2, {"sorption": "sorption.MidpointLinearised"}, "The same, with g predicted"
    ),
    "midpoint-scaled": Entry(
        2,
        {"sorption": "sorption.MidpointScaled"},
        "Midpoint rule with g on the left",
        iterates=True,
    ),
    "midpoint-scaled-linearised": Entry(
        2, {"sorption": "sorption.MidpointScaledLinearised"}, "The same, with g predicted"
    ),
    "backward-euler": Entry(
        1,
        dict.fromkeys(["sorption", "diffusion", "burgers"], "implicit.BackwardEuler")
        | {"advection": "advection.BackwardEuler"},
        "Backward Euler on the stored amount; conserves mass",
        iterates=True,
        conserves=True,
    ),
    "crank-nicolson": Entry(
        2,
        dict.fromkeys(["diffusion", "burgers"], "implicit.CrankNicolson")
        | {"advection": "advection.Theta"},
        "The mean of the fluxes at the two time levels",
        iterates=True,
        conserves=True,
        reads_start=True,
    ),
    "theta": Entry(
        2,
        {"advection": "advection.Theta"},
        "The theta method; order 1 unless theta is 1/2",
        conserves=True,
        reads_start=True,
    ),
    "tg2": Entry(
        2,
        {"advection": "advection.TaylorGalerkin2"},
        "Taylor-Galerkin (Lax-Wendroff); explicit",
        conserves=True,
        reads_start=True,
    ),
    "tg3": Entry(
        3,
        {"advection": "advection.TaylorGalerkin3"},
        "Third-order Taylor-Galerkin; explicit",
        conserves=True,
        reads_start=True,
    ),
}
