"""The resolution that follows two levels of a flow sheet whose difference is above the accuracy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from transport_fem.models.problem import Problem
from transport_fem.models.resolution import Resolution
from transport_fem.simulation.resolution.applying import resolution_of
from transport_fem.simulation.resolution.error_attribution import exhausted_parameters
from transport_fem.simulation.resolution.refinement import PARTICLE_NODES, REFINEMENT, TIME_STEPS
from transport_fem.simulation.resolution.runs import WORK_LIMIT, RefinementLimitError, too_much_work
from transport_fem.simulation.sheet.cycling import SheetCycling
from transport_fem.simulation.sheet.differences import cycle_difference
from transport_fem.simulation.sheet.resolutions import finer

# The power with which the error of the cells falls, and that of the particles' nodes.
_ORDER = 4
# A candidate aims at these shares of the accuracy: for its cells, and for each other error.
_CELLS_AIM, _OTHERS_AIM = 0.4, 0.25
# The most by which one level refines the cells, the particles' nodes and the error of the steps.
_MOST_CELLS, _MOST_NODES, _MOST_STEPS = 2.5, 2.0, 100.0
# A finer level takes about this many cycles to its steady state.
_CYCLES_OF_A_LEVEL = 10
# Where a solution may jump, a search gives up at this share of its limit of work.
_WORK_WITH_JUMPS = 0.02


class LevelPlanner:
    """Plans from the finished levels `coarse` and `fine`. `level_at` sets up a level to try."""

    def __init__(
        self,
        problem: Problem,
        coarse: SheetCycling,
        fine: SheetCycling,
        level_at: Callable[[Resolution], SheetCycling],
    ) -> None:
        assert coarse.last and fine.last
        self._problem, self._coarse, self._fine, self._level_at = problem, coarse, fine, level_at
        self._last = fine.last
        self._difference = cycle_difference(problem, coarse.last, fine.last).size
        self._of_coarse, self._of_fine = resolution_of(coarse.problem), resolution_of(fine.problem)

    def following(self, blames_cells: bool, accuracy: float) -> tuple[Resolution, bool]:
        """The next resolution, and whether it is a candidate. If the finer level may be good
        enough, the next refines all of it. If not, it is a candidate that aims at the accuracy."""
        problem, fine = self._problem, self._of_fine
        growth = (
            fine.cells[0] / self._of_coarse.cells[0]
            if fine.cells and self._of_coarse.cells
            else REFINEMENT
        )
        # Steps that err a quarter as much limit what a refinement of everything can gain.
        error = self._difference / (max(growth, 1.0) ** _ORDER if blames_cells else 4)
        if error <= accuracy or (blames_cells and growth < 1.2):
            resolution, is_candidate = finer(problem, fine), False
        elif blames_cells and fine.cells:
            cells = _factor(error / (_CELLS_AIM * accuracy), 1.3, _MOST_CELLS)
            resolution, is_candidate = finer(problem, fine, cells, 1.0, 1.0), True
        else:
            resolution, is_candidate = self._candidate_by_cause(accuracy), True
        self._check_limits(resolution)
        return resolution, is_candidate

    def _candidate_by_cause(self, accuracy: float) -> Resolution:
        """The coarser level, with its cells, steps and particles each refined for its own error."""
        coarse, fine = self._of_coarse, self._of_fine
        whole = self._effect_of(fine) or 1.0
        steps = self._effect_of(replace(coarse, tolerance=fine.tolerance, step=fine.step)) / whole
        nodes = self._effect_of(coarse.with_particle_nodes_of(fine)) / whole
        shares = {TIME_STEPS: steps, PARTICLE_NODES: nodes}
        for parameter, limit in exhausted_parameters(fine).items():
            if shares.get(parameter, 0.0) > 0.5:
                raise RefinementLimitError(*limit)
        excess = self._difference / accuracy
        return finer(
            self._problem,
            coarse,
            cells=_factor(
                max(1 - steps - nodes, 0.1) * excess / _CELLS_AIM, 1.0, REFINEMENT * _MOST_CELLS
            ),
            steps=min(max(steps * excess / _OTHERS_AIM, 1.0), _MOST_STEPS),
            particle_nodes=_factor(nodes * excess / _OTHERS_AIM, 1.0, _MOST_NODES),
        )

    def _effect_of(self, resolution: Resolution) -> float:
        """How far the coarser level's last cycle changes if it is run at another resolution."""
        coarse = self._coarse
        if resolution == self._of_coarse:
            return 0.0
        runner = self._level_at(resolution).runner
        contents = coarse.before.count and runner.layout.transferred(
            coarse.before.contents, coarse.runner.layout
        )
        record = runner.run(contents or runner.scheme.initial)
        assert coarse.last
        return 0.0 if record.failure else cycle_difference(self._problem, coarse.last, record).size

    def _check_limits(self, resolution: Resolution) -> None:
        """Refuse a resolution that, judging by the finer level, would take too much work."""
        fine, runner = self._of_fine, self._fine.runner
        growth = resolution.cells[0] / fine.cells[0] if resolution.cells and fine.cells else 1.0
        unknowns = runner.discrete.initial.size * growth * (1 + resolution.most_particle_nodes)
        steps = (
            self._last.steps
            * max(growth, (fine.tolerance_in_force / resolution.tolerance_in_force) ** 0.5) ** 0.5
        )
        work = unknowns * steps * (runner.sheet.repeat or _CYCLES_OF_A_LEVEL)
        limit = self._problem.output.work_limit or WORK_LIMIT
        if work > limit:
            raise too_much_work(limit)
        if work > _WORK_WITH_JUMPS * limit and runner.discrete.may_jump:
            cause = "a column without dispersion has jumps, where the error falls too slowly"
            raise RefinementLimitError(cause, "give it some dispersion")


def _factor(excess: float, least: float, most: float) -> float:
    """The factor on cells or nodes that divides their error by `excess`, within limits."""
    return min(max(excess ** (1 / _ORDER), least), most)
