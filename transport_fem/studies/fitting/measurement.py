"""A measured curve, with the problem that models it and how the two are compared."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import (
    ListCheck,
    finite,
    instance,
    listed,
    one_of,
    positive,
    shown,
)
from transport_fem.base.errors import InputError, suggestion
from transport_fem.base.formula import NUMPY, check_formula, parse
from transport_fem.base.formula.language import normalised_name
from transport_fem.base.formula.names import with_formulas
from transport_fem.models.measured_curves import measured_curve
from transport_fem.models.problem import Problem
from transport_fem.models.values import SpeciesFormulaCheck
from transport_fem.simulation.prepared import Changes, TrialCurves
from transport_fem.simulation.result import Result
from transport_fem.studies.fitting.least_squares import checked_data

OVERRUN = 0.01
"""The share of a run's length by which data may end after it."""


class MeasuredSignals:
    """Data, and the signals of a problem that they are compared with.

    `measured` has a row for each of `x`, and a column for each `signal`, or else species.
    A point at x shows what the problem gives at x less the `delay`.
    """

    def __repr__(self) -> str:
        name = f" {self.name}" if self.name else ""
        return f"<{type(self).__name__}{name} of {len(self.x)} points>"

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
        self.curve = measured_curve(problem, against, probe).number
        x, measured = checked_data(x, measured)
        self.x, self.measured = _in_window(x, measured.reshape(len(x), -1), window)
        self.signals = self._checked_signals(signal, species)
        """For each column, a formula or the index of a species."""
        self._formulas = {
            text: parse(with_formulas(text, problem.signals))
            for text in self.signals
            if isinstance(text, str)
        }
        self.delay = delay if isinstance(delay, str) else finite("delay", delay)
        if isinstance(delay, str) and delay not in (parameters := problem.parameters or {}):
            raise InputError(
                f"delay = {shown(delay)} is not in [parameters]. {suggestion(delay, parameters)}"
            )
        self.weights = self._checked_weights(weight)
        self.units = units or concentration_units(problem, self.names if signal is None else ())
        """The unit of each column, where that is known."""
        self.warnings = list(warnings)
        """What is in doubt about the data."""

    @property
    def names(self) -> list[str]:
        """The formula or the species that each column shows."""
        species = self.problem.model.names
        return [signal if isinstance(signal, str) else species[signal] for signal in self.signals]

    @property
    def variables(self) -> set[str]:
        """The names in the formulas of the signals, and of the detectors that those name."""
        return {name for formula in self._formulas.values() for name in formula.variables}

    @property
    def trial_changes(self) -> Changes:
        """The change that ends a trial with the last of the data, if that time is known."""
        if self.axis == "volume" or isinstance(self.delay, str) or self.x[-1] <= self.delay:
            return {}
        if self.problem.sheet:
            return {}
        end = min(float(self.x[-1]) - self.delay, (1 + OVERRUN) * self.problem.time.end)
        return {"time.end": end}

    def on_axis(self, curves: TrialCurves, times: Array, parameters: Mapping[str, float]) -> Array:
        """Where some times of a run lie on the axis of the data."""
        supply = curves.supply if self.axis == "volume" else None
        return (supply.volume(times) if supply else times) + self._delay(parameters)

    def check_coverage(self, curves: TrialCurves, parameters: Mapping[str, float]) -> None:
        """Refuse data that a run does not cover."""
        if not (self.curve or curves.has_outlet):
            raise InputError("The case has no outlet curve to fit. Give it an outflow boundary.")
        if self.axis == "volume" and not (curves.supply and curves.supply.flows.any()):
            raise InputError('axis = "volume" needs a flow that is steady, or is set by phases.')
        end = self.problem.time.end if self.trial_changes else curves.trace.edges[-1]
        first, last = self.on_axis(curves, np.array([0.0, end]), parameters)
        low, high = self.x.min(), self.x.max()
        if high > last + OVERRUN * (last - first) or high <= first:
            raise InputError(
                f"the data run from {low:g} to {high:g}, and the case's {self.axis} from "
                f"{first:g} to {last:g}. Check axis and the units; lengthen the case, or leave "
                "out the rest with window = [from, to]."
            )

    def predict(self, curves: TrialCurves, parameters: Mapping[str, float], x: Array) -> Array:
        """The signals of a trial at some points, as (points, columns)."""
        C, variables = self._sample(curves, parameters, x)
        return self._signal_values(C[1:], variables)

    def predict_response(self, curves: TrialCurves, parameters: Mapping[str, float]) -> Array:
        """What the species have added to the signals since t = 0, at the points of the data.
        Changes that are within the solver's noise count as 0."""
        C, variables = self._sample(curves, parameters, self.x)
        initial = np.broadcast_to(C[0], C[1:].shape)
        later = np.where(abs(C[1:] - initial) > curves.least, C[1:], initial)
        return self._signal_values(later, variables) - self._signal_values(initial, variables)

    def predict_by_species(
        self, curves: TrialCurves, parameters: Mapping[str, float], x: Array
    ) -> list[dict[str, Array]]:
        """For each column that shows several solutes, what it would show of each alone."""
        C, variables = self._sample(curves, parameters, x)
        names = self.problem.model.names
        is_solute = ~np.isin(names, self.problem.modifiers)
        parts: list[dict[str, Array]] = [{} for _ in self.signals]
        for k, signal in enumerate(self.signals):
            used = self._formulas[signal].variables if isinstance(signal, str) else ()
            shown_here = is_solute & np.isin(list(map(normalised_name, names)), list(used))
            for species in np.flatnonzero(shown_here) if shown_here.sum() > 1 else ():
                is_other = shown_here & (np.arange(len(names)) != species)
                alone = np.where(is_other, 0.0, C[1:])
                parts[k][names[species]] = self._signal_values(alone, variables)[:, k]
        return parts

    def concentrations_in(self, result: Result) -> Array:
        """The measured curve of all species at a result's samples, as (samples, species)."""
        if sheet := self.problem.sheet:
            return result.streams[sheet.streams[self.curve]]
        if self.curve < 0:
            return result.wells[list(self.problem.wells)[self.curve]]
        if self.curve > 0:
            return result.probes[:, self.curve - 1]
        assert result.outlet is not None
        return result.outlet

    def _sample(
        self, curves: TrialCurves, parameters: Mapping[str, float], x: Array
    ) -> tuple[Array, dict[str, Any]]:
        """The concentrations at t = 0 and at some points, and a signal's other variables there."""
        trace, supply = curves.trace, curves.supply
        t = volume = x - self._delay(parameters)
        if supply and self.axis == "volume":
            t = supply.time_at(volume)
        elif supply:
            volume = supply.volume(t)
        variables: dict[str, Any] = {"volume": volume, "t": t}
        variables |= {normalised_name(name): value for name, value in parameters.items()}
        return trace(np.clip(np.append(0.0, t), 0, trace.edges[-1]))[..., self.curve], variables

    def _signal_values(self, C: Array, variables: dict[str, Any]) -> Array:
        variables = variables | dict(
            zip(map(normalised_name, self.problem.model.names), C.T, strict=True)
        )
        values = np.empty((len(C), len(self.signals)))
        for k, signal in enumerate(self.signals):
            is_formula = isinstance(signal, str)
            values[:, k] = (
                self._formulas[signal].of(NUMPY, variables) if is_formula else C[:, signal]
            )
        return values

    def _delay(self, parameters: Mapping[str, float]) -> float:
        return parameters[self.delay] if isinstance(self.delay, str) else self.delay

    def _checked_signals(self, signal: Any, species: Any) -> list[Any]:
        names, columns = self.problem.model.names, self.measured.shape[1]
        if signal is None:
            return list(map(names.index, measured_species(self.problem, species, columns)))
        if species:
            raise InputError("species and signal are both given. Keep one.")
        signals = list(ListCheck(instance(str))("signal", signal))
        for text in signals:
            SpeciesFormulaCheck().check_meaning("signal", text, names, True)
            showing = [*names, *self.problem.signals]
            check_formula(
                "signal", text, [*showing, "t", "volume", *(self.problem.parameters or ())]
            )
            if not parse(text).variables & set(map(normalised_name, showing)):
                raise InputError(f"signal = {shown(text)} shows no species. Put one into it.")
        if len(signals) != columns:
            raise InputError(
                f"signal has {len(signals)} formula(s) for {columns} column(s) of values. "
                "Give one for each."
            )
        return signals

    def _checked_weights(self, weight: Any) -> Array:
        peaks = abs(self.measured).max(axis=0)
        if weight is None:
            return 1 / np.where(peaks > 0, peaks, peaks.max() or 1.0)
        given = ListCheck(positive)("weight", weight)
        if len(given) not in (1, len(peaks)):
            raise InputError(f"weight has {len(given)} entries. Give one, or one for each column.")
        return np.resize(given, len(peaks))


def _in_window(x: Array, measured: Array, window: Any) -> tuple[Array, Array]:
    """The rows in a window, in order. Without a window, the rows from 0 on."""
    ends = (0.0, np.inf) if window is None else ListCheck(finite)("window", window)
    if len(ends) != 2 or ends[0] >= ends[1]:
        raise InputError(f"window = {shown(window)} is not allowed. Give [from, to], rising.")
    kept = np.flatnonzero((ends[0] <= x) & (x <= ends[1]))
    if not len(kept):
        cause = "data all lie before 0" if window is None else f"window = {shown(window)} is empty"
        raise InputError(f"{cause}: they run from {x.min():g} to {x.max():g}. Check their unit.")
    kept = kept[np.argsort(x[kept], kind="stable")]
    return x[kept], measured[kept]


def measured_species(
    problem: Problem, species: str | Sequence[str] | None, columns: int
) -> tuple[str, ...]:
    """The species of the columns of some data; by default, all of the problem's."""
    names = listed(species) if species else problem.model.names
    for name in set(names) - set(problem.model.names):
        raise InputError(f'There is no species "{name}". {suggestion(name, problem.model.names)}')
    if columns != len(names):
        raise InputError(
            f"The data have {columns} column(s) of values for the species "
            f"{', '.join(names)}. Give one for each, or name the species that were measured."
        )
    return names


def concentration_units(problem: Problem, species: Sequence[str]) -> tuple[str, ...]:
    """The unit of each of some species, or "" where the problem states none."""
    units = problem.units.of_species(problem.model.names) if problem.units else {}
    return tuple(units.get(name) or "" for name in species)
