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
    """Run the entrants in turn, so that all meet the same noise, and note their median seconds."""
    seconds: list[list[float]] = [[] for _ in group]
    for _ in range(ROUNDS):
        for entrant, times in zip(group, seconds, strict=True):
            if sum(times) >= ENOUGH:
                continue
            if entrant.solver in (OURS, UNTUNED):
                # In a fit, a run follows one like it. The very first may also compile.
                entrant()
            times.append(entrant())
    for entrant, times in zip(group, seconds, strict=True):
        entrant.seconds = float(np.median(times))


def measure() -> dict[str, str]:
    """Run all, draw the work-precision plot, and give the tables."""
    everyone, tuned, untuned = sorted(entrants(), key=lambda e: (e.case, -e.target)), [], []
    for (case, target), members in groupby(everyone, lambda e: (e.case, e.target)):
        race(group := list(members))
        ours = {entrant.solver: entrant for entrant in group if entrant.solver in (OURS, UNTUNED)}
        peers = [entrant for entrant in group if entrant.solver not in ours]
        if peers[0].solver.startswith("CADET"):
            peers = [min(peers, key=lambda entrant: entrant.seconds)]
        tuned += [[case, f"{target:.0e}", *_beside(ours[OURS], peer)] for peer in peers]
        if UNTUNED in ours:
            fastest = min(peers, key=lambda entrant: entrant.seconds)
            untuned.append([case, *_beside(ours[UNTUNED], fastest)])
    draw(everyone)
    header = ["our error", "ours, ms", "peer", "its error", "its ms", "over ours"]
    return {
        "untuned": table(["case", *header], untuned),
        "tuned": table(["case", "target", *header], tuned),
    }


def _beside(ours: Entrant, peer: Entrant) -> list[str]:
    def figures(entrant: Entrant) -> list[str]:
        missed = " (missed)" if entrant.error > entrant.target else ""
        return [f"{entrant.error:.1e}{missed}", f"{1e3 * entrant.seconds:,.1f}"]

    ratio = peer.seconds / ours.seconds
    return [*figures(ours), peer.solver, *figures(peer), f"**{ratio:.{1 if ratio >= 1 else 2}f}**"]


def draw(everyone: list[Entrant]) -> None:
    cases = ["breakthrough", "pulse", "two-component", "channel"]
    solvers = list(dict.fromkeys(entrant.solver for entrant in everyone))
    canvas = drawing.figure(8.5, 6.5)
    for ax, case in zip(canvas.subplots(2, 2).flat, cases, strict=True):
        for k, solver in enumerate(solvers):
            points = sorted(
                (e.error, e.seconds) for e in everyone if (e.case, e.solver) == (case, solver)
            )
            if points:
                ax.loglog(*np.transpose(points), "o-", color=drawing.colour(k), label=solver)
        drawing.tidy(ax, "error of the outlet curve", "seconds", case, legend=True)
    drawing.save(canvas, OUTPUT / "work-precision.png")
