"""The error of a finished run, from a second one at another resolution."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from functools import partial
from time import perf_counter

from transport_fem.base.errors import InputError
from transport_fem.fem.state import State
from transport_fem.models.keys import changed
from transport_fem.models.problem import Problem
from transport_fem.simulation.core import Run
from transport_fem.simulation.resolution import knobs
from transport_fem.simulation.resolution.difference import Difference, difference, has_curves
from transport_fem.simulation.resolution.inherited import at_resolution_of
from transport_fem.simulation.resolution.knobs import DEGREE, NODES, TIME
from transport_fem.simulation.resolution.trials import (
    CHOOSING,
    ESTIMATING,
    FAILURES,
    beside,
    work_of,
)

# A finer run errs about a quarter as much, so it differs by three quarters of the error.
FINER_GAIN = 4 / 3
# In 1D, up to this much work, the surer finer run is worth its cost.
_CHEAP = 5e6


@dataclass(frozen=True)
class Estimate:
    """The error is `gain` times the difference from the run `other`. If there is none, `obstacle`
    says why."""

    difference: Difference | None = None
    gain: float = 1.0
    other: Run | None = field(default=None, repr=False)
    finer: bool = False
    """Whether the other run is the better one."""
    obstacle: str = ""
    seconds: float = 0.0

    @property
    def error(self) -> float | None:
        """As a fraction of the peak. Further digits would depend on how the ranks cut the mesh."""
        return self.difference and float(f"{self.gain * self.difference.size:.3g}")


def coarser_gain(run: Run) -> float:
    """The error over the difference from a run on half the cells, as fronts of everyday width show
    it. The asymptotic orders would give less."""
    return {0: 0.35, 1: 0.35, 2: 0.25}.get(run.discrete.nodes.degree, 0.2)


def estimate(run: Run, searching: bool = False) -> Estimate:
    """That of a finished run. One who is `searching` wants a coarser run wherever there is one.
    Collective."""
    started, obstacle = perf_counter(), ""
    limit = run.problem.output.work_limit or math.inf
    for plan, finer in _plans(run, searching):
        try:
            other = beside(run, plan(), CHOOSING if searching else ESTIMATING, limit)
        except FAILURES as failure:
            obstacle = str(failure)
            continue
        pair = (run, other) if finer else (other, run)
        thorough = searching or finer or run.discrete.layout.dimension == 1
        apart = difference(*pair, has_curves(run), thorough)
        # Runs that are far apart are both far off, since neither converges yet.
        gain = FINER_GAIN if finer else min(coarser_gain(run) * (1 + 4 * apart.size), FINER_GAIN)
        return Estimate(apart, gain, other, finer, seconds=perf_counter() - started)
    return Estimate(obstacle=obstacle, seconds=perf_counter() - started)


def coarser(run: Run, turned: Collection[str]) -> Problem:
    """A run's problem with some knobs turned down, so that their errors grow alike."""
    return knobs.coarser(run, turned, 1 + 1 / coarser_gain(run))


def _plans(run: Run, searching: bool) -> Iterator[tuple[Callable[[], Problem], bool]]:
    """Problems to compare with, the best first, each with whether it is the finer one."""
    problem = run.problem
    if isinstance(state := problem.model.initial, State):
        yield partial(_continued, run, state), state.other_is_finer
        return
    space, others = knobs.in_space(run), knobs.others(problem)

    def finer(turned: list[str]) -> Problem:
        # Explicit steps must shrink by more than half for a higher degree.
        explicit = turned == [DEGREE] and problem.time.scheme in ("tg2", "tg3")
        factors = dict.fromkeys(turned, 2.0) | {NODES: 1.5, TIME: 64 if explicit else 4}
        return knobs.finer(run, factors)

    plans: list[tuple[Callable[[], Problem], bool]] = [(partial(finer, space), True)]
    if knobs.can_coarsen(run, space):
        small = run.discrete.layout.dimension == 1 and work_of(run) <= _CHEAP
        last = not searching and (small or space == [DEGREE])
        plans.insert(last, (partial(coarser, run, space + others), False))
    yield from plans
    if space != [DEGREE] and not searching:
        yield partial(finer, [DEGREE]), True


def _continued(run: Run, state: State) -> Problem:
    """The run that judged the earlier one, carried on, so that their errors add up as ours do."""
    if not state.other:
        raise InputError("The run in model.initial has no estimate to go on from.")
    problem = knobs.finer(run, {TIME: 4}) if state.other_is_finer else coarser(run, [TIME])
    return changed(at_resolution_of(problem, state.other), {"model.initial": state.other})
