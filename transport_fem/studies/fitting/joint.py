"""Fitting the numbers that several experiments share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import FormulaNumber, list_of
from transport_fem.base.errors import InputError
from transport_fem.base.formula import parse
from transport_fem.base.formula.language import normalised_name
from transport_fem.base.parallel import Comm
from transport_fem.models.phases import labels
from transport_fem.models.problem import Problem
from transport_fem.report.labels import UnitLabels
from transport_fem.results.digits import percent
from transport_fem.simulation.prepared import TrialCurves
from transport_fem.simulation.result import Result
from transport_fem.studies.evaluator import NAMED_PARAMETERS, Values
from transport_fem.studies.fitting.measurement import MeasuredSignals
from transport_fem.studies.fitting.objective import VariedKeys, WeightedDataPredictor
from transport_fem.studies.fitting.plot import CurveRmse, FitChartData
from transport_fem.studies.fitting.procedure import minimise
from transport_fem.studies.fitting.result import Fit, root_mean_square

_PLOTTED_POINTS = 2001
# Residuals whose neighbours correlate more than this are no noise.
_MOST_AUTOCORRELATION = 0.5
_PATTERN_WARNING = (
    "the residuals follow a pattern, so the intervals are too narrow. See the plot: the model may "
    "lack something, or the instrument has smoothed its noise."
)


@dataclass(frozen=True, eq=False, repr=False)
class FittedExperiment:
    """One experiment at the fitted values. Arrays of values have the shape (points, columns)."""

    name: str
    """The name that it was given, or else its number."""
    problem: Problem
    """The problem, with the fitted values."""
    result: Result | None
    """The solution of that problem; None if the fit is incomplete."""
    axis: str
    """What the data were measured against: `time` or `volume`."""
    weights: Array
    """What the residuals of each column were multiplied by."""
    panel: FitChartData

    def __repr__(self) -> str:
        return f"<FittedExperiment {self.name} of {len(self.x)} points>"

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
        """The fitted signal at the points of the data."""
        return self.panel.data[2]

    @property
    def rmse(self) -> float:
        """The root mean square of its residuals, in the unit of the data."""
        return root_mean_square(self.predicted - self.measured)

    def summary(self) -> dict[str, Any]:
        """The experiment's entry in fit.json."""
        return {
            "name": self.name,
            "axis": self.axis,
            "points": self.measured.size,
            "weights": self.weights.tolist(),
            "rmse": self.rmse,
            "columns": [
                {"unit": misfit.unit or None, "rmse": misfit.rmse, "peak": misfit.peak}
                for misfit in self.panel.misfits()
            ],
            "error_estimate": self.result and self.result.error_estimate,
        }


@dataclass(frozen=True, eq=False, repr=False)
class JointFit(Fit):
    """A fit to several experiments. `x`, `measured` and `predicted` hold all of theirs in a row."""

    experiments: tuple[FittedExperiment, ...]
    """Each experiment at the fitted values."""

    @property
    def problems(self) -> list[Problem]:
        """The fitted problem of each experiment."""
        return [experiment.problem for experiment in self.experiments]

    def summary(self) -> dict[str, Any]:
        entries = [experiment.summary() for experiment in self.experiments]
        return super().summary() | {"experiments": entries}

    def details(self) -> list[str]:
        width = max(len(experiment.name) for experiment in self.experiments)
        return [
            f"  experiment {experiment.name:<{width}}  {experiment.measured.size:>6,} values; RMSE "
            + "; ".join(map(_with_share, experiment.panel.misfits()))
            for experiment in self.experiments
        ]

    def _panels(self) -> list[FitChartData]:
        return [experiment.panel for experiment in self.experiments]

    def _cases(self) -> dict[str, Problem]:
        return {experiment.panel.title: experiment.problem for experiment in self.experiments}


def _with_share(misfit: CurveRmse) -> str:
    return f"{misfit}, or {percent(misfit.share)} of its peak" if misfit.share else str(misfit)


def fit_experiments(experiments: Any, vary: VariedKeys, comm: Comm | None) -> JointFit:
    """Fit several experiments at once. See `fit`."""
    if not (measurements := list_of(MeasuredSignals)("experiment", experiments)):
        raise InputError("There is no experiment to fit. Give at least one.")
    locations = [f"experiment.{label}: " for label in labels(measurements)]
    objective = WeightedDataPredictor(measurements, locations, vary, comm)
    _check_parameters_are_used(objective)
    return minimise(objective, partial(_joint_fit, objective), distributed=False)


def _check_parameters_are_used(objective: WeightedDataPredictor) -> None:
    used = set()
    for measurement in objective.measurements:
        used |= measurement.variables | {str(measurement.delay)}
        for value in (measurement.problem.parameters or {}).values():
            if isinstance(value, FormulaNumber):
                used |= parse(value.formula).variables
    for key in objective.detector_keys:
        name = key.removeprefix(NAMED_PARAMETERS)
        if normalised_name(name) not in used and name not in used:
            raise InputError(f"{key} is varied, but no case, signal or delay uses it.")


def _joint_fit(
    objective: WeightedDataPredictor,
    fit: Fit,
    curves: list[TrialCurves],
    results: list[Result] | None,
) -> JointFit:
    """Add each experiment to a fit, and give its data without their weights."""
    measurements, experiments = objective.measurements, []
    problems = objective.evaluator.problems_at(fit.parameters)
    warnings = [*fit.warnings, *objective.warnings]
    for k, (name, measurement) in enumerate(zip(labels(measurements), measurements, strict=True)):
        panel = _panel(measurement, name, curves[k], objective.named_parameters(k, fit.parameters))
        result, notes = None, []
        if results:
            result = results[k]
            problems[k] = result.problem
            panel = panel._replace(error=result.error_estimate)
            # The result's own samples are not what was fitted.
            of_samples = result.details.sampling_warnings
            notes += [text for text in result.warnings if text not in of_samples]
        experiment = FittedExperiment(
            name, problems[k], result, measurement.axis, measurement.weights, panel
        )
        notes += measurement.warnings
        if fit.complete and _has_pattern(experiment):
            notes.append(_PATTERN_WARNING)
        warnings += [f"experiment.{name}: {text}" for text in notes]
        experiments.append(experiment)
    measured = np.concatenate([experiment.measured.ravel() for experiment in experiments])
    predicted = np.concatenate([experiment.predicted.ravel() for experiment in experiments])
    rmse = root_mean_square(predicted - measured)
    fit = replace(fit, measured=measured, predicted=predicted, rmse=rmse, warnings=tuple(warnings))
    return JointFit(**vars(fit), experiments=tuple(experiments))


def _has_pattern(experiment: FittedExperiment) -> bool:
    """Whether the residuals are correlated, and larger than the error of the solver."""
    residuals = experiment.measured - experiment.predicted
    covariance = (residuals[1:] * residuals[:-1]).sum(axis=0)
    correlated = covariance > _MOST_AUTOCORRELATION * (residuals**2).sum(axis=0)
    large = abs(residuals).max(axis=0) > 3e-3 * np.ptp(experiment.measured, axis=0)
    return len(residuals) >= 30 and bool((correlated & large).any())


def _panel(
    measurement: MeasuredSignals, name: str, curves: TrialCurves, parameters: Values
) -> FitChartData:
    """The plot of one experiment."""
    x, problem = measurement.x, measurement.problem
    fine = np.union1d(np.linspace(x[0], x[-1], _PLOTTED_POINTS), x)
    phases = []
    for phase in curves.phases:
        if phase["start"] is not None:
            times = np.array([phase["start"], phase["end"]])
            phases.append((phase["name"], *measurement.on_axis(curves, times, parameters)))
    label = UnitLabels(problem.units, problem.model.names).label
    panel = FitChartData(
        (x, measurement.measured, measurement.predict(curves, parameters, x)),
        (fine, measurement.predict(curves, parameters, fine)),
        (label(measurement.axis, measurement.axis), ""),
        measurement.names if len(measurement.signals) > 1 else None,
        f"experiment {name}" if name.isdecimal() else name,
        phases,
        units=measurement.units,
        by_species=measurement.predict_by_species(curves, parameters, fine),
    )
    if isinstance(measurement.signals[0], str):
        y_label = panel.with_unit("signal")
    else:
        y_label = label("concentration", "concentration", measurement.names)
    return panel._replace(labels=(panel.labels[0], y_label))
