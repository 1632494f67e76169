"""Time as forms see it, and what is assembled again only when that changes."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

from transport_fem.models.problem import Problem
from transport_fem.solvers.binding import Compiled, number

MARGIN = 2e-12
"""Times that differ by less than this fraction may be one, as a formula's rounding sees them."""
_START = 1e-40
"""This fraction of a step stands for t = 0: off a jump there, but with powers that are not 0."""


type Source = Callable[[float, int], float]
"""A value for a time and a species."""


def inside(t0: float, t1: float, fraction: float) -> float:
    """A time within a step. Its ends are moved inward by rounding, off any jump in the data."""
    t, most = t0 + fraction * (t1 - t0), (t1 - t0) / 4
    return min(max(t, t0 + min(MARGIN * t0 or _START * t1, most)), t1 - min(MARGIN * t1, most))


class Instant:
    """The numbers that hold t, the pace of the flow and each tabulated boundary value at one time.

    Without a function for the `pace`, that is 1.
    """

    def __init__(
        self, problem: Problem, tabulated: Mapping[str, Source], pace: Source | None
    ) -> None:
        columns = [(name, k) for name in tabulated for k in range(len(problem.model.names))]
        self._numbers = {key: number() for key in [("t",), *columns, ("pace",)]}
        self._numbers["pace",].value[()] = 1.0
        self._values = [each.value for each in self._numbers.values()]
        self._sources = [(tabulated[name], k) for name, k in columns]
        if pace:
            self._sources.append((pace, 0))
        self._timed = problem.unsteady_formulas
        self.state: list[float] = []
        """The values of `numbers`; a new list whenever one that matters has changed."""
        self._time, self._still = -1.0, False
        self.set(inside(0.0, problem.time.end, 0.0))
        self._still = not (self._timed or self._sources)

    def numbers(self, level: str = "") -> dict[Hashable, Any]:
        """What fills the blanks of a time level in a frame's forms."""
        return {(level, *key): each for key, each in self._numbers.items()}

    def set(self, t: float) -> None:
        """Move to the time `t`."""
        if self._still or t == self._time:
            return
        self._time = t
        state = [t if self._timed else 0.0, *[value(t, k) for value, k in self._sources]]
        if state != self.state:
            self.state = state
            for held, value in zip(self._values, state, strict=False):
                held[()] = value


class Kept[T]:
    """The result of `work`, redone only when a number of `instant` in `forms` has changed."""

    def __init__(self, instant: Instant, forms: Sequence[Compiled], work: Callable[[], T]) -> None:
        keys = zip(range(len(instant.state)), instant.numbers(), strict=False)
        self._places = [k for k, key in keys if any(form.reads(key) for form in forms)]
        self._instant, self._work = instant, work
        self._state = instant.state
        self._value = work()

    def renew(self) -> None:
        """Redo the work, since something else that it reads has changed."""
        self._state, self._value = self._instant.state, self._work()

    def __call__(self) -> T:
        state = self._instant.state
        if state is not self._state:
            if any(state[k] != self._state[k] for k in self._places):
                self._value = self._work()
            self._state = state
        return self._value
