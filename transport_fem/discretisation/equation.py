"""One run's transport equation: a frame, and the numbers that fill its blanks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from transport_fem.discretisation.frames.frame import Frame
from transport_fem.discretisation.timing.instant import Instant
from transport_fem.discretisation.timing.timeline import Timeline
from transport_fem.models.problem import Problem
from transport_fem.solvers.assembly import Vector
from transport_fem.solvers.binding import Compiled, Numbers


@dataclass(frozen=True, eq=False)
class Equation:
    """What the parts that assemble forms are handed."""

    problem: Problem
    frame: Frame
    timeline: Timeline
    numbers: Numbers
    of_flow: Mapping[tuple[Any, ...], Any]
    """The functions of a computed flow, which may be `Changing`."""

    def instant(self, paced: bool = True) -> Instant:
        """A new time level. Unless it is `paced`, phases leave its flow at their fastest."""
        pace = self.timeline.pace if paced else None
        return Instant(self.problem, self.timeline.tabulated, pace, self.of_flow)

    def filled(self, form: Compiled, instant: Instant, *more: Numbers) -> Compiled:
        """One of the frame's forms with this run's numbers, at the time that `instant` holds."""
        return form.given(self.numbers, instant.numbers(), *more)

    def nodal(self, form: Compiled, instant: Instant, *more: Numbers) -> Vector:
        """The same for a linear form, as a vector on the nodes."""
        return Vector(self.filled(form, instant, *more), self.frame.nodes.space)
