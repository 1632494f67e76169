"""From the indicators of one candidate to the lines of the next.

The indicators tell well where the error is made, and only roughly how large it is. Their factor,
the effectivity, is measured by the differences between the candidates. No constant here bears on
whether a result is accepted: a poor plan costs another round.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.models.problem import Problem
from transport_fem.models.resolution import Resolution
from transport_fem.simulation.resolution.applying import resolution_of
from transport_fem.simulation.resolution.axis_features import DataChangesAlongAxis
from transport_fem.simulation.resolution.equidistribution import AxisErrors, LineLimits
from transport_fem.simulation.resolution.refinement import REFINEMENT, lines_may_move
from transport_fem.simulation.resolution.runs import too_much_work, work_of
from transport_fem.simulation.run import Run

# The share of the accuracy that the cells aim at, and by dimension, that up to which a refined run
# is tried.
_AIM, _ENOUGH = 0.5, {1: 1.6, 2: 1.2, 3: 1.2}
# Runs that differ by more than this are too far off to measure anything by.
_ROUGHLY_RESOLVED = 0.2
# By dimension, how many times as many cells an axis may have in the next round. Near the end it
# is 2, since a step too far costs more than a round.
_MOST_GROWTH = {1: 4.0, 2: 2.5, 3: 2.0}
# How many times as wide a cell may become in a round, before the runs roughly agree and after.
_EARLY_MERGING, _LATE_MERGING = 3.0, 1.5
# By dimension: a linear problem that needs more cells than this is cheaper with half as many along
# each axis, and the second degree in place of the first.
_HIGHER_DEGREE = {1: (100, 4, 8), 2: (3600, 2, 3)}
# Grids whose cells along an axis differ by less than this factor may agree by chance.
_DISTINCT_GROWTH = 1.3
# A round is not worth its work if an axis may grow by less than this factor.
_LEAST_GROWTH = 1.2
# No cells are merged once the error is within this factor of passing.
_NEAR_THE_END = 4.0
# In 1D, the errors of the steps show from this many cells on, however far apart the runs are.
_CELLS_FOR_STEP_CHECK = 64


@dataclass(frozen=True)
class Candidate:
    """A finished run, and the errors of its cells along each axis as the indicators see them."""

    run: Run
    axes: list[AxisErrors]

    @property
    def indicated(self) -> float:
        """The sum of the indicators."""
        return sum(axis.total for axis in self.axes)

    @property
    def cells(self) -> int:
        """The number of its boxes."""
        return math.prod(len(axis.errors) for axis in self.axes)

    @property
    def degree(self) -> int:
        """The degree of its elements, which is 0 for finite volumes."""
        return resolution_of(self.run.problem).degree


class GridPlanner:
    """Judges the candidates of one problem by an `accuracy`, and plans the next."""

    def __init__(
        self,
        problem: Problem,
        features: list[DataChangesAlongAxis],
        accuracy: float,
        work_limit: float,
    ) -> None:
        self._problem, self._features, self._work_limit = problem, features, work_limit
        self.accuracy = accuracy
        self._dimension = len(features)
        self._effectivity: float | None = None
        """The error of a candidate over the sum of its indicators, once that is measured."""
        self._difference = math.inf
        """The difference between the last two candidates."""
        self._may_merge = True

    def is_good(self, candidate: Candidate) -> bool:
        """Whether the refined run of a candidate may well meet the accuracy."""
        return self._error_of(candidate) <= _ENOUGH[self._dimension] * self._passing_error(
            candidate
        )

    def shows_step_errors(self, candidate: Candidate) -> bool:
        """Whether to measure the errors of a candidate's steps now. In 1D a refined run is cheap
        enough to find them, and the steps of a sharp front err otherwise on coarse cells."""
        if self._dimension > 1:
            return self._error_of(candidate) < 1.5 * _ROUGHLY_RESOLVED
        is_fine = self._difference < _ROUGHLY_RESOLVED or candidate.cells > _CELLS_FOR_STEP_CHECK
        return is_fine and _is_linear(candidate) and not self.is_good(candidate)

    def compare(self, first: Candidate, second: Candidate, difference: float) -> None:
        """Learn from the difference between two candidates."""
        self._difference = difference
        if difference > _ROUGHLY_RESOLVED:
            return
        # An error that shows only on coarse cells would otherwise come and go for ever.
        self._may_merge &= second.indicated < first.indicated
        if _settings_without_cells(first) != _settings_without_cells(second):
            return
        larger = max(first.indicated, second.indicated)
        growth = (second.cells / first.cells) ** (1 / self._dimension)
        # Near the end the error falls faster than its indicators do.
        change = max(
            abs(first.indicated - second.indicated),
            larger / 2,
            second.indicated * growth ** min(3, second.degree + 1),
        )
        least = 1e-9 if growth > _DISTINCT_GROWTH else min(_usual_effectivity(second), 0.5) / 2
        self._effectivity = min(max(difference / change, least), 100)

    def note_miss(self, candidate: Candidate, difference: float) -> None:
        """Learn from a refined run that has missed, by the `difference` that the cells make."""
        error = max(difference / _share_shown(candidate), self._error_of(candidate))
        self._effectivity, self._may_merge = error / candidate.indicated, False

    def next_lines(self, candidate: Candidate) -> tuple[list[Array], int]:
        """The lines and the degree that should be good enough, or as near to that as one round may
        go. Raises RefinementLimitError if no finer candidate is within the limit."""
        lines, degree = self._lines(candidate, candidate.degree, stretch=1.0), candidate.degree
        most_cells, usual, higher = _HIGHER_DEGREE.get(self._dimension, (math.inf, 0, 0))
        may_rise = degree == usual and not self._problem.space.degree and _is_linear(candidate)
        # Cells that are there for the breaks would stay as many at any degree.
        pieces = math.prod(len(axis.breaks) + 1 for axis in candidate.axes)
        if may_rise and math.prod(map(len, lines)) > most_cells * max(pieces / 4, 1):
            lines, degree = self._lines(candidate, higher, stretch=2.0), higher
            self._effectivity = None
        return lines, degree

    def _lines(self, candidate: Candidate, degree: int, stretch: float) -> list[Array]:
        error, dimension = self._error_of(candidate), self._dimension
        # The steps of a run grow with the cells along one axis, and as its tolerance falls.
        spare = self._work_limit / (math.sqrt(2) * work_of(candidate.run))
        if (affordable := spare ** (1 / (dimension + 1))) < _LEAST_GROWTH:
            raise too_much_work(self._work_limit)
        # If no room is left for a refined run, one last candidate spends the work better.
        if affordable > _LEAST_GROWTH * REFINEMENT:
            affordable /= REFINEMENT
        growth = min(affordable, _MOST_GROWTH[dimension] if error > _ROUGHLY_RESOLVED / 4 else 2.0)
        merging = _EARLY_MERGING if self._difference > _ROUGHLY_RESOLVED else _LATE_MERGING
        if not self._may_merge or error < _NEAR_THE_END * self._passing_error(candidate):
            merging = 1.0
        share = candidate.indicated * _AIM * self._passing_error(candidate) / error / dimension
        widest = [features.widest(max(degree, 1)) for features in self._features]
        # The lines at singular points come on top of the growth, and must be affordable too.
        for tried in growth * 0.85 ** np.arange(8):
            limits = LineLimits(tried, merging, dimension == 1)
            lines = [
                axis.lines_for(share, limits, widest[k], stretch)
                if lines_may_move(self._problem, k)
                else axis.even_lines_for(share, growth)
                for k, axis in enumerate(candidate.axes)
            ]
            if math.prod(len(x) - 1 for x in lines) <= affordable**dimension * candidate.cells:
                break
        return lines

    def _error_of(self, candidate: Candidate) -> float:
        return (self._effectivity or _usual_effectivity(candidate)) * candidate.indicated

    def _passing_error(self, candidate: Candidate) -> float:
        """The error of a candidate whose refined run would just meet the accuracy."""
        return self.accuracy / _share_shown(candidate)


def _usual_effectivity(candidate: Candidate) -> float:
    """The effectivity before it is measured. Along several axes the errors partly cancel, and most
    of all at degree 1."""
    if len(candidate.axes) == 1:
        return 1.5
    return 0.5 if candidate.degree > 1 else 0.17


def _share_shown(candidate: Candidate) -> float:
    """The share of a candidate's error by which its refined run differs."""
    return 1 - REFINEMENT ** -(max(candidate.degree, 1) + 1)


def _is_linear(candidate: Candidate) -> bool:
    discrete = candidate.run.discrete
    return discrete.specification.has_velocity and discrete.chemistry.medium.is_linear


def _settings_without_cells(candidate: Candidate) -> Resolution:
    return replace(resolution_of(candidate.run.problem), cells=None, widths=None)
