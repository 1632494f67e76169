"""Solving a flow sheet to an accuracy: its cycles at one resolution after another.

Each resolution is a level, and starts from the steady state of the one before. The error of a level
is estimated as its whole difference from a coarser one, plus the distance of both from their steady
states. A stated resolution has just that coarser level before it.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from transport_fem.fem.context.reuse import LastRunFormCache
from transport_fem.models.problem import Problem
from transport_fem.models.resolution import Resolution
from transport_fem.results.final_sheet import CycleLogEntry
from transport_fem.simulation.resolution.applying import resolution_of
from transport_fem.simulation.resolution.chosen import (
    ChosenResolution,
    UnmetAccuracyReason,
    accuracy_of,
    lacks_cells,
)
from transport_fem.simulation.resolution.estimate import ErrorEstimate
from transport_fem.simulation.resolution.runs import RefinementLimitError
from transport_fem.simulation.sheet.cycle import CycleRecord, CycleRunner
from transport_fem.simulation.sheet.cycling import NEAR, SheetCycling
from transport_fem.simulation.sheet.differences import cycle_difference
from transport_fem.simulation.sheet.planning import LevelPlanner
from transport_fem.simulation.sheet.resolutions import (
    at_resolution,
    coarser,
    finer,
    first_resolution,
    held_resolution,
)
from transport_fem.simulation.sheet.unsteady import why_not_steady
from transport_fem.simulation.stepping import Stepper

_MOST_LEVELS = 16
# The least, the usual and the most of the accuracy that the distance from a steady state takes.
_SHARES_OF_ACCURACY = (0.03, 0.15, 0.35)
# With no accuracy to meet, a steady state may stall at this many times the tolerance of the steps.
_STALLED = 20.0
# One of this many first levels that fails is tried again, with these many times its cells.
_RETRIED_LEVELS, _RETRY_GROWTH = 2, 3.0


class SheetSearch:
    """Goes through the levels of a sheet on one rank, one cycle at each call of `advance`.

    A resolution that was `chosen` earlier is held, and only its error is estimated.
    """

    def __init__(
        self,
        problem: Problem,
        chosen: ChosenResolution | None = None,
        held_forms: LastRunFormCache | None = None,
    ) -> None:
        self.problem, self.accuracy = problem, accuracy_of(problem)
        self._chosen, self._held_forms = chosen, held_forms
        self.levels: list[SheetCycling] = []
        """The latest three. All but the last are finished."""
        self.level_count = 0
        self.earlier_cycles: list[CycleLogEntry] = []
        """The cycles of the levels before those."""
        self.is_candidate = False
        """Whether the last level has only more cells than the one before, so that their difference
        is not its whole error."""
        self.is_over = False
        self.failure: str | None = None
        self.unfinished: CycleRecord | None = None
        """The last cycle, if it has failed or was stopped."""
        self.shortfall: UnmetAccuracyReason | None = None
        self._coarser_failure = ""
        self._is_stated = bool(chosen) or not lacks_cells(problem)
        if self._is_stated:
            stated = held_resolution(problem, chosen)
            self._first_levels = [coarser(problem, stated), stated][not self._wants_estimate :]
        else:
            self._first_levels = [first_resolution(problem, self.accuracy or 0.0)]

    @property
    def cycles(self) -> list[CycleLogEntry]:
        """The cycles of all levels so far."""
        return self.earlier_cycles + [cycle for level in self.levels for cycle in level.log]

    @property
    def cycle_count(self) -> int:
        """The number of those cycles."""
        return len(self.earlier_cycles) + sum(len(level.log) for level in self.levels)

    def estimate(self) -> ErrorEstimate | None:
        """The error of the last level of a search that is over; None if none is wanted."""
        if self.failure or not (self.is_over and self._wants_estimate):
            return None
        return (
            self._compared()
            if len(self.levels) > 1
            else ErrorEstimate(obstacle=self._coarser_failure)
        )

    def level_at(self, resolution: Resolution) -> SheetCycling:
        """A level that starts from the sheet's initial contents."""
        return SheetCycling(CycleRunner(at_resolution(self.problem, resolution), self._held_forms))

    def advance(self, obstacle: Callable[[Stepper], str | None]) -> None:
        """Run one cycle, which the `obstacle` may stop; or else plan the next level, or end."""
        level = next(filter(self._needs_cycles, self.levels), None)
        if not level:
            self._plan()
            return
        record = level.advance(obstacle)
        self.unfinished = record if record.failure else None
        if record.has_failed:
            self._go_on_without(level, record.failure or "")
        elif level.has_stalled and not level.distance < NEAR:
            self.failure, self.is_over = why_not_steady(level), True

    @property
    def _wants_estimate(self) -> bool:
        return bool(self.accuracy) or self.problem.output.estimate is not False

    def _needs_cycles(self, level: SheetCycling) -> bool:
        # An earlier level needs more only in a run that is resumed.
        return not (
            self._is_finished(level) if level is self.levels[-1] else level.is_finished(math.inf)
        )

    def _is_finished(self, level: SheetCycling) -> bool:
        """A level seeks its steady state to the tolerance of its steps, or to a share of the
        accuracy. If it may be the last, that share is what its difference leaves."""
        accuracy, least, usual, most = self.accuracy or 0.0, *_SHARES_OF_ACCURACY
        may_be_last = len(self.levels) > 1 and level is self.levels[-1] and not self.is_candidate
        if may_be_last and 0 < level.distance <= most * accuracy:
            left = accuracy - (self._compared().error or 0.0) + level.distance
            if left > least * accuracy:
                return level.is_finished(left)
        return level.is_finished(max(level.problem.time.accuracy, usual * accuracy))

    def _plan(self) -> None:
        try:
            if resolution := self._following():
                self._add_level(resolution)
                return
        except RefinementLimitError as limit:
            self.shortfall = UnmetAccuracyReason(str(limit), limit.cure)
        self.is_over, level = True, self.levels[-1]
        if level.distance > (self.accuracy or _STALLED * level.problem.time.accuracy):
            self.failure = why_not_steady(level)

    def _following(self) -> Resolution | None:
        """The resolution of the next level, or None if the last will do."""
        if self.level_count < len(self._first_levels):
            return self._first_levels[self.level_count]
        has_pair = len(self.levels) > 1
        error = self._compared().error or 0.0 if has_pair else math.inf
        if not self.accuracy or (error <= self.accuracy and not self.is_candidate):
            return None
        if self._chosen:
            cause, cure = self._chosen.shortfall or (
                "the resolution was chosen for other values",
                "",
            )
            raise RefinementLimitError(cause, cure)
        if not has_pair:
            return finer(self.problem, resolution_of(self.levels[-1].problem))
        coarse, fine = self.levels[-2:]
        if coarse.distance > self.accuracy and fine.distance > max(
            self.accuracy, coarse.distance / 2
        ):
            raise RefinementLimitError("finer runs come no nearer to the steady state")
        if self.level_count >= _MOST_LEVELS:
            raise RefinementLimitError("the error falls too slowly")
        planner = LevelPlanner(self.problem, coarse, fine, self.level_at)
        resolution, self.is_candidate = planner.following(
            self.is_candidate or self.level_count == 2, self.accuracy
        )
        return resolution

    def _add_level(self, resolution: Resolution) -> None:
        level = self.level_at(resolution)
        if self.levels and not level.runner.sheet.repeat:
            level.start_near(self.levels[-1])
        self.levels.append(level)
        self.level_count += 1
        if len(self.levels) > 3:
            self.earlier_cycles += self.levels.pop(0).log

    def _go_on_without(self, level: SheetCycling, failure: str) -> None:
        """Drop a level that has failed, if the search can still give a result."""
        others = [other for other in self.levels if other is not level]
        if len(others) > 1:
            self.shortfall = UnmetAccuracyReason(f"a finer run failed: {failure}")
            self.is_over = True
        elif self.level_count < len(self._first_levels):
            self._coarser_failure = failure
        elif self._is_stated or self.level_count > _RETRIED_LEVELS:
            self.failure, self.is_over = failure, True
            return
        else:
            resolution = finer(self.problem, resolution_of(level.problem), _RETRY_GROWTH)
            self._first_levels += [resolution] * (self.level_count + 1 - len(self._first_levels))
        self.levels, self.unfinished = others, None

    def _compared(self) -> ErrorEstimate:
        """The estimate from the last two levels."""
        coarse, fine = self.levels[-2:]
        assert coarse.last and fine.last
        difference = cycle_difference(self.problem, coarse.last, fine.last)
        return ErrorEstimate(
            difference._replace(size=difference.size + coarse.distance + fine.distance)
        )
