"""Fitting the numbers that several experiments share."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import list_of
from transport_fem.base.errors import InputError, SolverError
from transport_fem.base.interrupts import Interrupted, held_signals
from transport_fem.base.parallel import Comm
from transport_fem.models.problem import Problem
from transport_fem.report.labels import UnitLabels
from transport_fem.results.digits import percent
from transport_fem.simulation.loop import ranks_of, simulation_of
from transport_fem.simulation.resolution.search import Choice
from transport_fem.simulation.result import Result
from transport_fem.simulation.watchers import stop_on_signal
from transport_fem.studies.fitting.approach import approach
from transport_fem.studies.fitting.campaign import Campaign
from transport_fem.studies.fitting.experiment import Measurement, Recorded
from transport_fem.studies.fitting.found import Fit, unfinished
from transport_fem.studies.fitting.least_squares import fit_parameters
from transport_fem.studies.fitting.plot import Misfit, Panel
from transport_fem.studies.fitting.resolution import Values, fit_at_resolutions
from transport_fem.studies.fitting.trials import JacobianReuse

_POINTS = 2001
# Residuals that follow each other this closely are no noise.
_PATTERN = 0.5


@dataclass(frozen=True, eq=False)
class FittedExperiment:
    """One experiment at the fitted values. Arrays of values have the shape (points, columns)."""

    name: str
    """As given, or else its place."""
    problem: Problem
    """Its problem, with the fitted values."""
    result: Result | None
    """The solution of that problem; None if the fit is incomplete."""
    axis: str
    """What the data were measured against: `time` or `volume`."""
    weights: Array
    """What the residuals of each column were multiplied by."""
    panel: Panel

    @property
    def x(self) -> Array:
        """The points of the data, on their axis."""
        return self.panel.data[0]

    @property
    def measured(self) -> Array:
        """The data."""
        return self.panel.data[1]

    @property
    def predicted(self) -> Array:
        """The fitted signal at their points."""
        return self.panel.data[2]

    @property
    def rmse(self) -> float:
        """The root mean square of its residuals, in the unit of the data."""
        return float(np.sqrt(np.mean((self.predicted - self.measured) ** 2)))

    def summary(self) -> dict[str, Any]:
        """Its entry in fit.json."""
        return {
            "name": self.name,
            "axis": self.axis,
            "points": self.measured.size,
            "weights": self.weights.tolist(),
            "rmse": self.rmse,
            "columns": [
                {"unit": one.unit or None, "rmse": one.rmse, "peak": one.peak}
                for one in self.panel.misfits()
            ],
            "error_estimate": self.result and self.result.error_estimate,
        }


@dataclass(frozen=True, eq=False)
class JointFit(Fit):
    """A fit to several experiments. `x`, `measured` and `predicted` hold all of theirs in a row."""

    experiments: tuple[FittedExperiment, ...]
    """Each experiment at the fitted values."""

    @property
    def problems(self) -> list[Problem]:
        """The fitted problem of each."""
        return [experiment.problem for experiment in self.experiments]

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"experiments": [one.summary() for one in self.experiments]}

    def details(self) -> list[str]:
        width = max(len(one.name) for one in self.experiments)
        return [
            f"  experiment {one.name:<{width}}  {one.measured.size:>6,} values; RMSE "
            + "; ".join(map(_with_share, one.panel.misfits()))
            for one in self.experiments
        ]

    def _panels(self) -> list[Panel]:
        return [one.panel for one in self.experiments]

    def _cases(self) -> dict[str, Problem]:
        return {one.panel.title: one.problem for one in self.experiments}


def _with_share(misfit: Misfit) -> str:
    return f"{misfit}, or {percent(misfit.share)} of its peak" if misfit.share else str(misfit)


def fit_experiments(experiments: Any, vary: str | Sequence[str], comm: Comm | None) -> JointFit:
    """See `fit`."""
    if not (given := list_of(Measurement)("experiment", experiments)):
        raise InputError("There is no experiment to fit. Give at least one.")
    campaign = Campaign(given, vary, ranks_of(given[0].problem, comm))
    crew, measured, thrift = campaign.crew, campaign.measured, JacobianReuse(campaign.prepare)
    x = np.concatenate([np.repeat(one.x, one.measured.shape[1]) for one in given])

    def fit_from(start: Values, noise: float) -> Fit:
        start = _with_detectors(campaign, start, x, measured)
        options: dict[str, Any] = {"noise": noise, "thrift": thrift}
        return fit_parameters(campaign.predict, x, measured, start, campaign.ranges, **options)

    def judge(values: Values) -> list[Choice]:
        campaign.keep(values)
        return crew.each(lambda: [part.at_optimum(values, crew.own) for part in campaign.parts])

    def finish(found: Fit, finals: list[Choice]) -> JointFit:
        simulations = (simulation_of(final, crew.own, from_start=False) for final in finals)
        results = crew.each(lambda: [one.run(stop_on_signal) for one in simulations])
        return _joint(campaign, found, results)

    with held_signals():
        try:
            start = _start(campaign, x, measured)
            return fit_at_resolutions(campaign.parts, start, fit_from, judge, finish, rough=True)
        except (InputError, SolverError, Interrupted) as error:
            found = getattr(error, "result", None)
            if not found and isinstance(error, Interrupted) and campaign.best:
                found = unfinished(campaign.best.values, x, measured, str(error))
            if found and campaign.best:
                found = replace(found, parameters=campaign.best.values)
                vars(error)["result"] = _joint(campaign, found, [None] * len(given))
            raise


def _start(campaign: Campaign, x: Array, measured: Array) -> Values:
    """The given values, or else some that bring the curves nearer, found at a rough resolution."""
    for part in campaign.parts:
        part.guess(campaign.start)
    try:
        campaign.check(campaign.start)
        campaign.predict(campaign.start)
    except SolverError as error:
        raise SolverError(f"The fit cannot start: {error} Try other starting values.") from None
    if (near := approach(campaign, campaign.start)) is campaign.start:
        return near
    starts = [_with_detectors(campaign, values, x, measured) for values in (campaign.start, near)]
    return min(starts, key=lambda values: np.linalg.norm(campaign.predict(values) - measured))


def _with_detectors(campaign: Campaign, values: Values, x: Array, measured: Array) -> Values:
    """The values with the best for those that cost no run, such as gains and baselines."""
    if free := {key: value for key, value in values.items() if key not in campaign.solved}:
        with suppress(SolverError, InputError):
            ranges = campaign.ranges
            found = fit_parameters(
                lambda own: campaign.predict(values | own), x, measured, free, ranges, noise=1e-8
            )
            return values | found.parameters
    return values


def _joint(campaign: Campaign, found: Fit, results: Sequence[Result | None]) -> JointFit:
    assert campaign.best
    runs = campaign.best.runs
    fitted, warnings = [], [*found.warnings, *campaign.notes]
    for k, (one, run, result) in enumerate(zip(campaign.experiments, runs, results, strict=True)):
        name, parameters = campaign.labels[k], campaign.parameters(k, found.parameters)
        problem = result.problem if result else campaign.parts[k].at(found.parameters)
        panel = _panel(one, name, run, parameters)
        panel = panel._replace(error=result.error_estimate if result else None)
        fitted.append(FittedExperiment(name, problem, result, one.axis, one.weights, panel))
        # The figures and the samples of the run itself are not what was fitted.
        notes = [text for text in (result.warnings if result else ()) if "samples miss" not in text]
        notes += one.warnings
        notes += [_PATTERNED] * (found.complete and _has_pattern(fitted[-1]))
        warnings += [f"experiment.{name}: {text}" for text in notes]
    measured = np.concatenate([one.measured.ravel() for one in fitted])
    predicted = np.concatenate([one.predicted.ravel() for one in fitted])
    rmse = float(np.sqrt(np.mean((predicted - measured) ** 2)))
    found = replace(found, measured=measured, predicted=predicted, rmse=rmse)
    found = replace(found, warnings=tuple(warnings), trials=math.ceil(campaign.runs / len(fitted)))
    return JointFit(**vars(found), experiments=tuple(fitted))


_PATTERNED = (
    "the residuals follow a pattern, so the intervals are too narrow. See the plot: the model may "
    "lack something, or the instrument has smoothed its noise."
)


def _has_pattern(fitted: FittedExperiment) -> bool:
    """Residuals below the error of the solver do not count."""
    residuals = fitted.measured - fitted.predicted
    alike = (residuals[1:] * residuals[:-1]).sum(axis=0) > _PATTERN * (residuals**2).sum(axis=0)
    large = abs(residuals).max(axis=0) > 3e-3 * np.ptp(fitted.measured, axis=0)
    return len(residuals) >= 30 and bool((alike & large).any())


def _panel(one: Measurement, name: str, run: Recorded, parameters: Values) -> Panel:
    fine = np.union1d(np.linspace(one.x[0], one.x[-1], _POINTS), one.x)
    species = [] if isinstance(one.signals[0], str) else one.names
    begun = [phase for phase in run.phases if phase["start"] is not None]
    spans = (one.positions(run, np.array([p["start"], p["end"]]), parameters) for p in begun)
    label = UnitLabels(one.problem.units, one.problem.model.names).label
    panel = Panel(
        (one.x, one.measured, one.shown(run, parameters, one.x)),
        (fine, one.shown(run, parameters, fine)),
        (label(one.axis, one.axis), ""),
        one.names if len(one.signals) > 1 else None,
        f"experiment {name}" if name.isdecimal() else name,
        [(phase["name"], *span) for phase, span in zip(begun, spans, strict=True)],
        units=one.units,
    )
    if species:
        beside = label("concentration", "concentration", species)
    else:
        beside = panel.with_unit("signal")
    return panel._replace(labels=(panel.labels[0], beside))
