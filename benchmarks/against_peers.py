"""Time to solution at equal accuracy, against CADET, MODFLOW 6, FiPy and PyFVTool."""

from __future__ import annotations

from itertools import groupby

import numpy as np
from common import OUTPUT, table
from entrants import OURS, UNTUNED, Entrant, entrants

from transport_fem.report.pictures import drawing

# The most rounds, and the seconds after which an entrant sits the others out.
ROUNDS, ENOUGH = 101, 6.0


def race(group: list[Entrant]) -> None:
    """Run them in turn, so that all meet the same noise, and note the median seconds of each."""
    seconds: list[list[float]] = [[] for _ in group]
    for _ in range(ROUNDS):
        for one, own in zip(group, seconds, strict=True):
            if sum(own) >= ENOUGH:
                continue
            if one.solver in (OURS, UNTUNED):
                # In a fit, a run follows one like it. The very first may also compile.
                one()
            own.append(one())
    for one, own in zip(group, seconds, strict=True):
        one.seconds = float(np.median(own))


def measure() -> dict[str, str]:
    """Run all, draw the work-precision plot, and give the tables."""
    everyone, tuned, untuned = sorted(entrants(), key=lambda e: (e.case, -e.target)), [], []
    for (case, target), each in groupby(everyone, lambda e: (e.case, e.target)):
        race(group := list(each))
        own = {one.solver: one for one in group if one.solver in (OURS, UNTUNED)}
        peers = [one for one in group if one.solver not in own]
        if peers[0].solver.startswith("CADET"):
            peers = [min(peers, key=lambda one: one.seconds)]
        tuned += [[case, f"{target:.0e}", *_beside(own[OURS], peer)] for peer in peers]
        if UNTUNED in own:
            fastest = min(peers, key=lambda one: one.seconds)
            untuned.append([case, *_beside(own[UNTUNED], fastest)])
    draw(everyone)
    header = ["our error", "ours, ms", "peer", "its error", "its ms", "over ours"]
    return {
        "untuned": table(["case", *header], untuned),
        "tuned": table(["case", "target", *header], tuned),
    }


def _beside(own: Entrant, peer: Entrant) -> list[str]:
    def figures(one: Entrant) -> list[str]:
        missed = " (missed)" * bool(one.error > one.target)
        return [f"{one.error:.1e}{missed}", f"{1e3 * one.seconds:,.1f}"]

    ratio = peer.seconds / own.seconds
    return [*figures(own), peer.solver, *figures(peer), f"**{ratio:.{1 if ratio >= 1 else 2}f}**"]


def draw(everyone: list[Entrant]) -> None:
    cases = ["breakthrough", "pulse", "two-component", "channel"]
    solvers = list(dict.fromkeys(entrant.solver for entrant in everyone))
    canvas = drawing.figure(8.5, 6.5)
    for ax, case in zip(canvas.subplots(2, 2).flat, cases, strict=True):
        for k, solver in enumerate(solvers):
            own = sorted(
                (e.error, e.seconds) for e in everyone if (e.case, e.solver) == (case, solver)
            )
            if own:
                ax.loglog(*np.transpose(own), "o-", color=drawing.colour(k), label=solver)
        drawing.tidy(ax, "error of the outlet curve", "seconds", case, legend=True)
    drawing.save(canvas, OUTPUT / "work-precision.png")
