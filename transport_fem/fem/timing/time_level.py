"""Time as forms see it, and what is assembled again only when that changes."""

from __future__ import annotations

from collections.abc import Callable, Container, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

from dolfinx import fem

from transport_fem.base.arrays import Array
from transport_fem.fem.solvers.binding import CompiledForm, number
from transport_fem.models.specification import Specification

MARGIN = 2e-12
"""Times that differ by less than this fraction may be one, as a formula's rounding sees them."""
_START = 1e-40
"""This fraction of a step stands for t = 0: off a jump there, but with powers that are not 0."""


type Source = Callable[[float, int], float]
"""A value for a time and a species."""


def inside(t0: float, t1: float, fraction: float) -> float:
    """A time within a step. Its ends are moved inward by rounding, off any jump in the data."""
    t, most = t0 + fraction * (t1 - t0), (t1 - t0) / 4
    if fraction < 0.5:
        return max(t, t0 + min(MARGIN * t0 or _START * t1, most))
    return min(t, t1 - min(MARGIN * t1, most))


class TimeDependentFunction(NamedTuple):
    """A function in a space that changes in time."""

    space: Any
    state: Callable[[float], Any]
    """What decides its values at a time, and is cheap to compare."""
    values: Callable[[Any], Array]
    """The function's values in a state, ghosts included."""


class TimeLevel:
    """Holds t, the pace, each tabulated value and some `functions` at one time.

    Without a function for the `pace`, that is 1.
    """

    def __init__(
        self,
        specification: Specification,
        end: float,
        tabulated: Mapping[str, Source],
        pace: Source | None,
        functions: Mapping[tuple[Any, ...], Any],
    ) -> None:
        columns = [(name, k) for name in tabulated for k in range(specification.species_count)]
        self._sources = [(tabulated[name], k) for name, k in columns]
        if pace:
            self._sources.append((pace, 0))
        keys = [("t",), *columns, ("pace",)] if pace else [("t",), *columns]
        self._numbers = {key: number() for key in keys}
        self._values = [held.value for held in self._numbers.values()]
        self._changing = []
        for key, function in functions.items():
            if isinstance(function, TimeDependentFunction):
                self._numbers[key] = fem.Function(function.space)
                self._changing.append((function, self._numbers[key].x.array))
        # What never changes comes last, and has no entry in the state.
        for key, function in {("pace",): number(1.0), **functions}.items():
            self._numbers.setdefault(key, function)
        self._timed = specification.unsteady_formulas
        self.state: list[Any] = []
        """The values of `numbers`; a new list whenever one that matters has changed."""
        self.t, self._still = -1.0, False
        self.set(inside(0.0, end, 0.0))
        self._still = not (self._timed or self._sources or self._changing)

    def numbers(self, level: str = "") -> dict[Hashable, Any]:
        """What fills the placeholders of a time level in the forms."""
        return {(level, *key): held for key, held in self._numbers.items()}

    def set(self, t: float) -> None:
        """Move to the time `t`."""
        if self._still or t == self.t:
            return
        self.t = t
        state = [t if self._timed else 0.0, *[value(t, k) for value, k in self._sources]]
        state += [function.state(t) for function, _ in self._changing]
        if state != self.state:
            before, self.state = self.state, state
            for held, value in zip(self._values, state, strict=False):
                held[()] = value
            for k, (function, array) in enumerate(self._changing, len(self._values)):
                if not before or before[k] != state[k]:
                    array[:] = function.values(state[k])


class CachedAssembly[T]:
    """The result of `work`, redone only when a number of `time_level` in `forms` has changed, but
    for those whose keys are `replaced`."""

    def __init__(
        self,
        time_level: TimeLevel,
        forms: Sequence[CompiledForm],
        work: Callable[[], T],
        replaced: Container[Hashable] = (),
    ) -> None:
        keys = zip(range(len(time_level.state)), time_level.numbers(), strict=False)
        self._places = [
            k for k, key in keys if key not in replaced and any(form.reads(key) for form in forms)
        ]
        self._time_level, self._work = time_level, work
        self._state = time_level.state
        self._value = work()

    def renew(self) -> None:
        """Redo the work, since something else that it reads has changed."""
        self._state, self._value = self._time_level.state, self._work()

    def __call__(self) -> T:
        state = self._time_level.state
        if state is not self._state:
            if any(state[k] != self._state[k] for k in self._places):
                self._value = self._work()
            self._state = state
        return self._value
