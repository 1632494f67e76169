"""The runs of a search or of an error estimate, within the limits of work and memory.

`run_starter` is the one place where a Resolution becomes a Run.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

from transport_fem.base.errors import InputError, SolverError
from transport_fem.base.parallel import Comm
from transport_fem.base.threads import single_threaded_blas
from transport_fem.fem.context.reuse import LastRunFormCache
from transport_fem.meshes.collective_cache import MAX_CACHED_BYTES
from transport_fem.meshes.lookup import cell_shape_and_count
from transport_fem.meshes.memory import available_memory, bytes_needed
from transport_fem.meshes.shapes import Grid
from transport_fem.models.problem import Problem
from transport_fem.models.resolution import Resolution
from transport_fem.models.settings import Output
from transport_fem.simulation.progress import ProgressBar
from transport_fem.simulation.resolution.applying import resolution_of, with_resolution
from transport_fem.simulation.run import Run
from transport_fem.simulation.signals import stop_if_signalled

type RunStarter = Callable[[Resolution], Run]
"""Sets up one problem at any resolution, as a Run at t = 0. Collective."""

CHOOSING, ESTIMATING = "choosing the resolution", "estimating the error"
"""The purposes that a progress bar names."""
# The most unknowns times steps of one run in a search, unless the user says otherwise. A grid in 3D
# or a site takes few steps, so that the first would allow millions of nodes and many gigabytes.
WORK_LIMIT, _LOW_WORK_LIMIT = 1e8, 1e7
_CELLS_PER_BOX = {"triangle": 2, "tetrahedron": 6}


class RefinementLimitError(Exception):
    """No finer run can be made, or would help. The cause and the `cure` are parts of sentences."""

    def __init__(self, cause: str, cure: str = "") -> None:
        super().__init__(cause)
        self.cure = cure


RUN_FAILURES = (RefinementLimitError, InputError, SolverError)
"""The errors of a run at another resolution that leave the user's own run standing."""


def run_starter(
    problem: Problem,
    comm: Comm,
    *,
    resampled: bool = False,
    curves_only: bool = False,
    held_forms: LastRunFormCache | None = None,
) -> RunStarter:
    """The function that sets up a problem's runs. Their curves can be `resampled` afterwards, or
    they record `curves_only`, which is all that a comparison needs."""
    output = problem.output
    if curves_only:
        output = Output(samples=2, probes=output.probes, plots=False, limit=output.limit)
        if problem.lines:
            problem = replace(problem, lines=None)

    def start(resolution: Resolution) -> Run:
        return Run(
            with_resolution(problem, resolution, output),
            comm,
            resampled=resampled,
            held_forms=held_forms,
        )

    return start


class SearchRuns:
    """Makes the runs of one search, within its limit of work. Every call is collective."""

    def __init__(
        self, problem: Problem, comm: Comm, resampled: bool, held_forms: LastRunFormCache | None
    ) -> None:
        self.comm, self._problem = comm, problem
        self._resampled, self._held_forms = resampled, held_forms
        grid = problem.mesh
        is_3d = isinstance(grid, Grid) and grid.dimension == 3 and not grid.cells
        few_steps = is_3d or problem.site
        self.work_limit = problem.output.work_limit or (
            _LOW_WORK_LIMIT if few_steps else WORK_LIMIT
        )
        self.started, self._count = perf_counter(), 0
        self.last: Resolution | None = None
        """The resolution of the last run that was set up."""

    def start(self, resolution: Resolution, base: Run | None = None) -> Run:
        """A run at t = 0. It is refused if it is too large, judging by a finished `base`."""
        if base:
            check_limits(base, resolution, self.work_limit)
        # The mesh of the base is built already, and may stay.
        start = run_starter(
            base.problem if base else self._problem,
            self.comm,
            resampled=self._resampled,
            held_forms=self._held_forms,
        )
        run, self.last = start(resolution), resolution
        return run

    def finish(
        self, run: Run, limited: bool = False, after_step: Callable[[], None] = lambda: None
    ) -> Run:
        """Step a run to its end. If it is `limited`, it is given up at the limit of work."""
        self._count += 1
        purpose = f"{CHOOSING}, run {self._count}"
        work_limit = self.work_limit if limited else math.inf
        return run_to_end(run, purpose, work_limit, after_step, self.started)

    def finished(self, resolution: Resolution, base: Run | None = None) -> Run:
        """A finished run. With a finished `base`, it is held to the limits."""
        return self.finish(self.start(resolution, base), limited=bool(base))


@single_threaded_blas()
def run_to_end(
    run: Run,
    purpose: str,
    work_limit: float = math.inf,
    after_step: Callable[[], None] = lambda: None,
    since: float | None = None,
) -> Run:
    """Step a run to its end, under a progress bar that names a `purpose`, for which the user has
    waited `since` some moment. Collective."""
    stepper, most_steps = run.stepper, work_limit / _size_at(run).unknowns
    with ProgressBar(stepper.end, run.comm.rank == 0, purpose, since) as bar:
        while not run.finished:
            run.step(math.inf)
            after_step()
            bar.update(stepper.t)
            stop_if_signalled(run.comm)
            if stepper.steps + stepper.rejected > most_steps:
                raise too_much_work(work_limit)
    return run


def comparison_run(
    base: Run, start: RunStarter, resolution: Resolution, purpose: str, work_limit: float = math.inf
) -> Run:
    """A finished run at another resolution, to compare with a finished `base`. Only a run that is
    larger than the base is held to the limit of work. Collective."""
    check_limits(base, resolution, work_limit)
    if _size_at(base, resolution).unknowns <= _size_at(base).unknowns:
        work_limit = math.inf
    run = start(resolution)
    if resolution.tolerance_in_force != base.problem.time.accuracy:
        run.stepper.perturb_first_step()
    return run_to_end(run, purpose, work_limit)


def work_of(run: Run) -> float:
    """A run's unknowns times the steps that it has tried."""
    return _size_at(run).unknowns * (run.stepper.steps + run.stepper.rejected)


def check_limits(base: Run, resolution: Resolution, work_limit: float) -> None:
    """Refuse a resolution that, judging by a finished run, would take too much work, or more
    memory than that run leaves. Collective."""
    size, flow = _size_at(base, resolution), base.problem.flow
    growth = size.unknowns / _size_at(base).unknowns
    if growth <= 1:
        return
    if work_of(base) * growth ** (1 + 0.5 / size.dimension) > work_limit:
        raise too_much_work(work_limit)
    # The least that a run needs is about two thirds of what it takes, and the base stays too.
    needed: float = 2 * bytes_needed(
        size.cell_type, size.cells, size.degree, size.species, size.particle_nodes
    )
    if flow and not flow.modflow and size.dimension == 3:
        unknowns = 4 * size.cells * min(size.degree, 2) ** 3
        needed += 100 * unknowns ** (4 / 3) if flow.solver == "direct" else 400 * unknowns
    if needed > MAX_CACHED_BYTES and needed > available_memory(base.comm):
        raise RefinementLimitError(
            f"a finer run would need about {needed / 1e9:.3g} GB of memory", "run on more machines"
        )


def too_much_work(work_limit: float) -> RefinementLimitError:
    """The error that ends a search at its limit of work."""
    return RefinementLimitError(
        f"a finer run would take more than output.work_limit = {work_limit:.3g} "
        "unknowns times steps",
        "raise that limit",
    )


class _RunSize(NamedTuple):
    """The counts that a run's work and memory grow with."""

    dimension: int
    cell_type: str
    cells: int
    degree: int
    species: int
    particle_nodes: int

    @property
    def unknowns(self) -> float:
        vertices = self.cells / _CELLS_PER_BOX.get(self.cell_type, 1)
        return vertices * self.degree**self.dimension * self.species * (1 + self.particle_nodes)


def _size_at(run: Run, resolution: Resolution | None = None) -> _RunSize:
    """The size of a run, or of its problem at another resolution."""
    present, dimension = resolution_of(run.problem), run.discrete.layout.dimension
    resolution = resolution or present
    cell_type, cells = cell_shape_and_count(run.discrete.discretisation.domain)
    if by_axis := resolution.cells or [len(x) - 1 for x in resolution.lines or ()]:
        cells = _CELLS_PER_BOX.get(cell_type, 1) * math.prod(by_axis)
    elif resolution.refinements is not None and present.refinements is not None:
        cells = math.ceil(cells * 2 ** (dimension * (resolution.refinements - present.refinements)))
    elif resolution.subdivisions and present.subdivisions:
        layers = (resolution.sublayers or 1) / (present.sublayers or 1)
        cells = math.ceil(cells * layers * (resolution.subdivisions / present.subdivisions) ** 2)
    return _RunSize(
        dimension=dimension,
        cell_type=cell_type,
        cells=cells,
        degree=resolution.degree or 1,
        species=run.discrete.specification.species_count,
        particle_nodes=resolution.most_particle_nodes,
    )
