"""Making the prepared model of a problem, or of a flow sheet."""

from __future__ import annotations

from dataclasses import replace

from transport_fem.base.checks import instance
from transport_fem.base.parallel import Comm
from transport_fem.fem.context.reuse import LastRunFormCache
from transport_fem.meshes.communicators import rank_group
from transport_fem.models.problem import Problem
from transport_fem.simulation.loop import ranks_of
from transport_fem.simulation.prepared import PreparedModel
from transport_fem.simulation.resolution.chosen import ChosenResolution
from transport_fem.simulation.resolution.search import choose_resolution, guess_resolution
from transport_fem.simulation.run import Run
from transport_fem.simulation.sheet.prepared import PreparedSheet, prepare_sheet


def prepare(problem: Problem, comm: Comm | None = None) -> PreparedModel:
    """Set a problem up once, to `run` it for many sets of numbers.

    A resolution that the problem leaves open is chosen now, and held. `comm` is as in `run`.
    """
    instance(Problem)("problem", problem)
    comm = ranks_of(problem, comm)
    if problem.sheet:
        return prepare_sheet(problem, comm)
    resolved, held_forms = choose_resolution(problem, comm), LastRunFormCache(rank_group(comm))
    if resolved.run is None:
        resolved = replace(resolved, run=Run(resolved.problem, comm, held_forms=held_forms))
    return PreparedModel(problem, resolved.chosen, comm, resolved, held_forms)


def prepare_roughly(problem: Problem, comm: Comm) -> PreparedModel:
    """Prepare a problem with a rough choice of any cells that it leaves out."""
    if problem.sheet:
        return prepare_sheet(problem, comm, roughly=True)
    return PreparedModel(problem, guess_resolution(problem, comm), comm)


def prepared_at(problem: Problem, chosen: ChosenResolution, comm: Comm) -> PreparedModel:
    """The prepared model of a problem, at a resolution that was chosen for other values of it."""
    return (PreparedSheet if problem.sheet else PreparedModel)(problem, chosen, comm)
