"""The further runs that judge a resolution, within the memory and the work that are allowed."""

from __future__ import annotations

import math
from dataclasses import replace

from transport_fem.base.errors import InputError, SolverError
from transport_fem.meshes.collective_cache import LARGEST
from transport_fem.meshes.files import MeshFile
from transport_fem.meshes.finding import cells_of
from transport_fem.meshes.memory import available_memory, bytes_needed
from transport_fem.meshes.shapes import Grid, Lines
from transport_fem.models.problem import Problem
from transport_fem.models.settings import Output
from transport_fem.simulation.core import Run
from transport_fem.simulation.progress import ProgressBar
from transport_fem.simulation.resolution.knobs import particle_nodes
from transport_fem.simulation.signals import stop_if_signalled

CHOOSING, ESTIMATING = "choosing the resolution", "estimating the error"
"""The purposes that a progress bar names."""
WORK_LIMIT = 1e8
"""The most unknowns times steps of one run in a search, unless the user says otherwise."""


class BeyondLimits(Exception):
    """No finer run can be made, or would help. Cause and `cure` are parts of sentences."""

    def __init__(self, cause: str, cure: str = "") -> None:
        super().__init__(cause)
        self.cure = cure


FAILURES = (BeyondLimits, InputError, SolverError)


def work_of(run: Run) -> float:
    """The unknowns times the steps tried."""
    return _unknowns(run.problem, run) * (run.stepper.steps + run.stepper.rejected)


def finish(run: Run, purpose: str, limit: float = math.inf) -> Run:
    """Take a run to its end, with at most `limit` of work."""
    stepper, most = run.stepper, limit / _unknowns(run.problem, run)
    with ProgressBar(stepper.end, run.comm.rank == 0, purpose) as bar:
        while not run.finished:
            run.step(math.inf)
            bar.update(stepper.t)
            stop_if_signalled(run.comm)
            if stepper.steps + stepper.rejected > most:
                raise _overworked(limit)
    return run


def beside(run: Run, problem: Problem, purpose: str, limit: float = math.inf) -> Run:
    """The finished run of a problem that differs from that of `run` in its resolution, and whose
    curves are wanted only to compare."""
    check_limits(run, problem, limit)
    if _unknowns(problem, run) <= _unknowns(run.problem, run):
        limit = math.inf
    output = Output(samples=2, probes=problem.output.probes, plots=False)
    other = Run(replace(problem, output=output), run.comm)
    if problem.time.accuracy != run.problem.time.accuracy:
        # Steps that grow as fast as they may would be the same in both, and so would their errors.
        other.stepper.dt *= 2.5
    return finish(other, purpose, limit)


def check_limits(run: Run, problem: Problem, limit: float) -> None:
    """Refuse what can be foreseen, from a finished run, to be too much beside it. Collective."""
    growth = _unknowns(problem, run) / _unknowns(run.problem, run)
    if growth <= 1:
        return
    dimension = run.discrete.layout.dimension
    if work_of(run) * growth ** (1 + 0.5 / dimension) > limit:
        raise _overworked(limit)
    cell, cells, degree, species, shells = _extent(problem, run)
    # The least that it needs is about two thirds of what it takes, and `run` stays too.
    needed: float = 2 * bytes_needed(cell, cells, degree, species, shells)
    if problem.flow and dimension == 3:
        unknowns = 4 * cells * min(degree, 2) ** 3
        needed += 100 * unknowns ** (4 / 3) if problem.flow.solver == "direct" else 400 * unknowns
    if needed > LARGEST and needed > available_memory(run.comm):
        raise BeyondLimits(
            f"a finer run would need about {needed / 1e9:.3g} GB of memory", "run on more machines"
        )


def _overworked(limit: float) -> BeyondLimits:
    return BeyondLimits(
        f"a finer run would take more than output.work_limit = {limit:.3g} unknowns times steps",
        "raise that limit",
    )


def _extent(problem: Problem, run: Run) -> tuple[str, int, int, int, int]:
    """The shape and number of the cells, the degree, the species and the shells."""
    (cell, cells), mesh = cells_of(run.discrete.discretisation.domain), problem.mesh
    if isinstance(mesh, Grid | Lines):
        cells = mesh.cell_count
    elif isinstance(mesh, MeshFile):
        halvings = mesh.refinements - run.problem.mesh.refinements
        cells = math.ceil(cells * 2 ** (run.discrete.layout.dimension * halvings))
    shells = max(particle_nodes(problem).values(), default=0)
    return (
        cell,
        cells,
        problem.space.element_degree or 1,
        run.discrete.specification.species_count,
        shells,
    )


def _unknowns(problem: Problem, run: Run) -> float:
    cell, cells, degree, species, shells = _extent(problem, run)
    per_vertex = {"triangle": 2, "tetrahedron": 6}.get(cell, 1)
    return cells / per_vertex * degree**run.discrete.layout.dimension * species * (1 + shells)
