"""What a fit is asked to vary and to compare, checked against its problem."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import permutations

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import Range, listed, one_of
from transport_fem.base.errors import InputError, suggestion
from transport_fem.models.keys import numbers_at
from transport_fem.models.problem import Problem

# Numbers that say how a problem is solved, and not what it is.
_SETTINGS = (
    "time",
    "space",
    "solver",
    "output.checkpoint_every",
    "output.accuracy",
    "output.work_limit",
    "mesh.focus",
)
# Data may begin before 0 by this share of their last time, and end after the run by that share.
BASELINE, OVERRUN = 0.25, 0.01


def varied(
    problem: Problem, vary: str | Sequence[str]
) -> tuple[dict[str, float], dict[str, Range]]:
    """The starting value and the range of each number at some dotted keys."""
    start, ranges = {}, {}
    for key in listed(vary):
        if f"{key}.".startswith(tuple(f"{table}." for table in _SETTINGS)):
            raise InputError(f"{key} is a setting of the solver. Fit numbers of the model instead.")
        for name, found in numbers_at(problem, key).items():
            start[name], ranges[name] = found
    for whole_key, part in permutations(start, 2):
        if part.removeprefix(f"{whole_key}.") in problem.model.names:
            raise InputError(f"{part} is a part of {whole_key}. Vary only one of them.")
    return start, ranges


def measured_species(
    problem: Problem, species: str | Sequence[str] | None, columns: int
) -> tuple[str, ...]:
    """Those of the columns of some data; by default, all."""
    names = listed(species) if species else problem.model.names
    for name in set(names) - set(problem.model.names):
        raise InputError(f'There is no species "{name}". {suggestion(name, problem.model.names)}')
    if columns != len(names):
        raise InputError(
            f"The data have {columns} column(s) of values for the species "
            f"{', '.join(names)}. Give one for each, or name the species that were measured."
        )
    return names


def concentration_units(problem: Problem, species: Sequence[str]) -> tuple[str, ...]:
    """The unit of each of some species, or "" where the problem states none."""
    units = problem.units.of_species(problem.model.names) if problem.units else {}
    return tuple(units.get(name) or "" for name in species)


def compared(problem: Problem, against: str | None, probe: int) -> str:
    """Which curve was measured: "outlet", "probe" or "well.NAME"."""
    pumps = [f"well.{name}" for name in problem.sampled_wells]
    if len(pumps) > 1 and not (against or problem.output.probes):
        raise InputError(
            f"against is missing. Say which was measured: {', '.join(pumps)} or outlet."
        )
    default = "probe" if problem.output.probes else next(iter(pumps), "outlet")
    against = one_of("outlet", "probe", *pumps)("against", against or default)
    if against != "probe" and probe != 1:
        raise InputError(
            f"probe = {probe} would be ignored, since the fit is against the {against}. Leave it "
            "out, or fit against a probe of output.probes."
        )
    return against


def no_curve(against: str) -> InputError:
    """For a case that lacks it."""
    wanted = "output.probes" if against == "probe" else "an outflow boundary"
    return InputError(f"The case has no {against} curve to fit. Give it {wanted}.")


def within_the_run(t: Array, measured: Array, end: float) -> tuple[Array, Array, list[str]]:
    """The data without a short baseline from before the start, and a note of what was left out."""
    if t.min() < -BASELINE * t.max() or t.max() > end * (1 + OVERRUN):
        raise InputError(
            f"The data run from t = {t.min():g} to {t.max():g}, and the case from 0 to time.end = "
            f"{end:g}. Check the units of time, and change time.end or the data's times."
        )
    kept, early = t >= 0, int(np.sum(t < 0))
    rows = (
        f"{early} rows, from t = {t.min():g}, are"
        if early > 1
        else f"The row at t = {t.min():g} is"
    )
    return t[kept], measured[kept], [f"{rows} left out: the case starts at t = 0."] * bool(early)
