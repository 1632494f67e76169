"""The message of a flow sheet whose cycles come to no steady state."""

from __future__ import annotations

import numpy as np

from transport_fem.results.digits import percent
from transport_fem.simulation.sheet.cycling import NEAR, SheetCycling

# A species piles up if it gains more than this share of what it is supplied in a cycle.
_PILING_UP = 0.01
# A process is called slow if it takes more than about this many cycles to settle.
_SLOW = 2000


def why_not_steady(level: SheetCycling) -> str:
    """What keeps the cycles of a level that has stalled from a steady state, and what to try."""
    record, problem = level.last, level.problem
    assert record
    opening = f"No cyclic steady state was found in {level.state.count:,} cycles"
    if level.distance < NEAR:
        slow = " Something takes thousands of cycles to settle, such as a fouling solute."
        return (
            f"{opening}: they stay about {percent(level.distance)} from one, and come no nearer."
            f"{slow if level.state.amplification > _SLOW else ''} "
            "What to try: give cycle.repeat a number, to see how the cycles go on; or ask for less "
            "with output.accuracy."
        )
    start, end = record.masses
    shares = (end - start) / (abs(record.exchanged).max(axis=1) + 1e-300)
    k = int(np.argmax(shares))
    if shares[k] < _PILING_UP:
        return (
            f"{opening}: each still changes the contents by {percent(level.log[-1].change)}. "
            "What to try: give cycle.repeat a number, to see whether they swing or settle later."
        )
    name = problem.model.names[k]
    unit = problem.units and problem.units.summary(problem.model.names)["mass"][name]
    gain = f"{end[k] - start[k]:.3g} {unit or ''}".strip()
    return (
        f"{opening}: the mass of {name} still grows by {gain} in each. What to try: "
        f"give {name} a way out, such as an outlet or decay; or give cycle.repeat a number."
    )
