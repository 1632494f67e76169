"""One of several experiments in a fit: a problem, what was measured, and how the two compare."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import Each, finite, instance, listed, one_of, positive, shown, whole
from transport_fem.base.errors import InputError, suggestion
from transport_fem.base.formula import NUMPY, check_formula, parse
from transport_fem.base.formula.language import spelled
from transport_fem.models.problem import Problem
from transport_fem.models.values import Chemical
from transport_fem.process.stream import Stream
from transport_fem.results.trace import Trace
from transport_fem.studies.fitting.choices import (
    OVERRUN,
    compared,
    concentration_units,
    measured_species,
    no_curve,
)
from transport_fem.studies.fitting.least_squares import checked_data


class Recorded(NamedTuple):
    """All of a run that its signals need. Any rank can be handed it."""

    trace: Trace
    supply: Stream | None
    least: Array
    """For each species, the height below which its curves are empty."""
    has_outlet: bool
    phases: list[dict[str, Any]]


class Measurement:
    """`measured` has a row for each of `x`, and a column for each `signal`, or else species.

    A point at x shows what the problem gives at x less the `delay`.
    """

    def __init__(
        self,
        problem: Problem,
        x: Any,
        measured: Any,
        *,
        name: str | None = None,
        against: str | None = None,
        probe: int = 1,
        species: str | Sequence[str] | None = None,
        axis: str = "time",
        window: Any = None,
        signal: str | Sequence[str] | None = None,
        delay: float | str = 0.0,
        weight: Any = None,
        units: tuple[str, ...] = (),
        warnings: Sequence[str] = (),
    ) -> None:
        self.problem, self.name = problem, name and instance(str)("name", name)
        self.axis = one_of("time", "volume")("axis", axis)
        against = compared(problem, against, probe)
        if against == "probe" and not problem.output.probes:
            raise no_curve(against)
        most = max(len(problem.output.probes), 1)
        self.curve = whole("probe", probe, most=most) if against == "probe" else 0
        if against.startswith("well."):
            place = list(problem.wells).index(against.removeprefix("well."))
            self.curve = place - len(problem.wells)
        x, measured = checked_data(x, measured)
        self.x, self.measured = _within(x, measured.reshape(len(x), -1), window)
        self.signals = self._signals(signal, species)
        """For each column, a formula or the place of a species."""
        self.delay = delay if isinstance(delay, str) else finite("delay", delay)
        if isinstance(delay, str) and delay not in (parameters := problem.parameters or {}):
            raise InputError(
                f"delay = {shown(delay)} is not in [parameters]. {suggestion(delay, parameters)}"
            )
        self.weights = self._weights(weight)
        self.units = units or concentration_units(problem, self.names if signal is None else ())
        """The unit of each column, where that is known."""
        self.warnings = list(warnings)
        """What is in doubt about the data."""

    @property
    def names(self) -> list[str]:
        """What each column shows."""
        names = self.problem.model.names
        return [one if isinstance(one, str) else names[one] for one in self.signals]

    def positions(self, recorded: Recorded, times: Any, parameters: Mapping[str, float]) -> Any:
        """Where some times of a run lie on the axis of the data."""
        supply = recorded.supply if self.axis == "volume" else None
        return (supply.volume(times) if supply else times) + self._delay(parameters)

    def check(self, recorded: Recorded, parameters: Mapping[str, float]) -> None:
        """Refuse data that a run does not cover."""
        if not (self.curve or recorded.has_outlet):
            raise no_curve("outlet")
        if self.axis == "volume" and not (recorded.supply and recorded.supply.flows.any()):
            raise InputError('axis = "volume" needs a flow that is steady, or is set by phases.')
        first, last = self.positions(recorded, recorded.trace.edges[[0, -1]], parameters)
        low, high = self.x.min(), self.x.max()
        if high > last + OVERRUN * (last - first) or high <= first:
            raise InputError(
                f"the data run from {low:g} to {high:g}, and the case's {self.axis} from "
                f"{first:g} to {last:g}. Check axis and the units; lengthen the case, or leave "
                "out the rest with window = [from, to]."
            )

    def shown(
        self, recorded: Recorded, parameters: Mapping[str, float], x: Array, change: bool = False
    ) -> Array:
        """The signals at some points, as (points, columns). Their `change` is what the species
        have added since the start, as far as that is more than nothing."""
        trace, supply, at = recorded.trace, recorded.supply, x - self._delay(parameters)
        by_volume = supply and self.axis == "volume"
        t = supply.time_at(at) if supply and by_volume else at
        variables = {"volume": at if by_volume or not supply else supply.volume(t), "t": t}
        variables |= {spelled(name): value for name, value in parameters.items()}
        C = trace(np.clip(np.append(0.0, t), 0, trace.edges[-1]))[..., self.curve]
        if not change:
            return self._of(C[1:], variables)
        moved = np.where(abs(C[1:] - C[0]) > recorded.least, C[1:], C[0])
        return self._of(moved, variables) - self._of(C[0] + 0 * moved, variables)

    def _of(self, C: Array, variables: dict[str, Any]) -> Array:
        variables = variables | dict(zip(map(spelled, self.problem.model.names), C.T, strict=True))
        return np.column_stack(
            [
                parse(one).of(NUMPY, variables) + 0 * C[:, 0] if isinstance(one, str) else C[:, one]
                for one in self.signals
            ]
        )

    def _delay(self, parameters: Mapping[str, float]) -> float:
        return parameters[self.delay] if isinstance(self.delay, str) else self.delay

    def _signals(self, signal: Any, species: Any) -> list[Any]:
        names, columns = self.problem.model.names, self.measured.shape[1]
        if signal is None:
            return list(map(names.index, measured_species(self.problem, species, columns)))
        if species:
            raise InputError("species and signal are both given. Keep one.")
        signals = list(listed(Each(instance(str))("signal", signal)))
        for text in signals:
            Chemical().check_meaning("signal", text, names, True)
            check_formula("signal", text, [*names, "t", "volume", *(self.problem.parameters or ())])
            if not parse(text).variables & set(map(spelled, names)):
                raise InputError(f"signal = {shown(text)} shows no species. Put one into it.")
        if len(signals) != columns:
            raise InputError(
                f"signal has {len(signals)} formula(s) for {columns} column(s) of values. "
                "Give one for each."
            )
        return signals

    def _weights(self, weight: Any) -> Array:
        peaks = abs(self.measured).max(axis=0)
        if weight is None:
            return 1 / np.where(peaks > 0, peaks, peaks.max() or 1.0)
        given = listed(Each(positive)("weight", weight))
        if len(given) not in (1, len(peaks)):
            raise InputError(f"weight has {len(given)} entries. Give one, or one for each column.")
        return np.resize(given, len(peaks))


def _within(x: Array, measured: Array, window: Any) -> tuple[Array, Array]:
    """The rows in a window, in order. Without one, those from 0 on."""
    ends = (0.0, np.inf) if window is None else listed(Each(finite)("window", window))
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"window = {shown(window)} is not allowed. Give [from, to], rising.")
    kept = np.flatnonzero((ends[0] <= x) & (x <= ends[1]))
    if not len(kept):
        cause = "data all lie before 0" if window is None else f"window = {shown(window)} is empty"
        raise InputError(f"{cause}: they run from {x.min():g} to {x.max():g}. Check their unit.")
    kept = kept[np.argsort(x[kept], kind="stable")]
    return x[kept], measured[kept]
