"""Fitting the numbers of a problem to a curve measured at the outlet, a probe or a well."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from mpi4py import MPI

from numpy.typing import ArrayLike

from transport_fem.base.arrays import Array
from transport_fem.base.checks import instance
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import Comm
from transport_fem.models.data_units import DataColumnConverter, columns_of, stacked
from transport_fem.models.problem import Problem
from transport_fem.report.labels import UnitLabels
from transport_fem.simulation.prepared import TrialCurves
from transport_fem.simulation.preparing import prepare
from transport_fem.simulation.result import Result
from transport_fem.studies.fitting.joint import fit_experiments
from transport_fem.studies.fitting.least_squares import checked_data
from transport_fem.studies.fitting.measurement import OVERRUN, MeasuredSignals, measured_species
from transport_fem.studies.fitting.objective import VariedKeys, WeightedDataPredictor
from transport_fem.studies.fitting.plot import FitChartData
from transport_fem.studies.fitting.procedure import minimise
from transport_fem.studies.fitting.result import Fit

# Data may begin before 0 by this share of their last time.
_LONGEST_BASELINE = 0.25


@dataclass(frozen=True, eq=False, repr=False)
class CurveFit(Fit):
    """A fit to a curve, with the fitted `problem` and the `result` of solving it."""

    problem: Problem
    """The problem with the fitted values."""
    names: tuple[str, ...]
    """The species that were measured."""
    _measurement: MeasuredSignals
    _result: Result | None

    @cached_property
    def result(self) -> Result:
        """The solution of the fitted problem. An incomplete fit solves it when first asked."""
        return self._result or prepare(self.problem, MPI.COMM_SELF).run()

    @property
    def curve(self) -> Array:
        """The fitted curves at the result's sample times."""
        return self._measurement.concentrations_in(self.result)[:, self._measurement.signals]

    @property
    def problems(self) -> list[Problem]:
        return [self.problem]

    def _panels(self) -> list[FitChartData]:
        species = self.problem.model.names
        label = UnitLabels(self.problem.units, species).label
        panel = FitChartData(
            (self.x, self.measured, self.predicted),
            (self.x, self.predicted),
            (label("time", "time"), label("concentration", "concentration", self.names)),
            self.names if len(species) > 1 else None,
            units=self._measurement.units,
        )
        if not (result := self._result):
            return [panel]
        begun = [phase for phase in result.phases if phase["start"] is not None]
        phases = [(phase["name"], phase["start"], phase["end"]) for phase in begun]
        curve = result.t, self.curve
        return [panel._replace(curve=curve, phases=phases, error=result.error_estimate)]

    def _cases(self) -> dict[str, Problem]:
        return {"": self.problem}


def fit(
    problem: Problem | MeasuredSignals | Sequence[MeasuredSignals],
    t: ArrayLike | None = None,
    measured: ArrayLike | None = None,
    vary: VariedKeys | None = None,
    *,
    against: str | None = None,
    probe: int = 1,
    species: str | Sequence[str] | None = None,
    comm: Comm | None = None,
) -> Any:
    """Fit the numbers at the dotted keys `vary`, starting from the problem's own values.

    `vary` may be a table that gives each key its bounds [low, high], or [] for none.
    `measured` has a row for each time, and a column for each of `species` (by default all).
    `against` is "outlet", "probe" or "well.NAME"; by default the probe if the problem has one, and
    else its one pumping well if it has that. `probe` counts from 1. Rows from shortly before t = 0
    are left out, with a warning. A SolverError or an interruption carries the best trial so far as
    its `result`. Pint's quantities are converted into the problem's units.

    It gives a `CurveFit`. In place of the problem and its data, a list of `Experiment` may be
    given, and it then gives a `JointFit`.
    """
    if not isinstance(problem, Problem) and t is measured is None and vary is not None:
        others = {"against": against, "species": species, "probe": probe != 1}
        for name in (name for name, given in others.items() if given):
            raise InputError(f"{name} would be ignored. Give it to each experiment instead.")
        return fit_experiments(problem, vary, comm)
    instance(Problem)("problem", problem)
    assert isinstance(problem, Problem)
    if t is None or measured is None or vary is None:
        raise InputError("fit needs a problem with t, measured and vary; or experiments and vary.")
    converter = DataColumnConverter(problem.units, problem.model.names)
    if times := columns_of("t", t):
        t = stacked(list(map(converter.times, times)))
    if columns := columns_of("measured", measured):
        pairs = zip(columns, measured_species(problem, species, len(columns)), strict=True)
        measured = stacked([converter.concentrations(*pair) for pair in pairs])
    return fit_curve(problem, t, measured, vary, against, probe, species, converter.warnings, comm)


def fit_curve(
    problem: Problem,
    t: ArrayLike,
    measured: ArrayLike,
    vary: VariedKeys,
    against: str | None,
    probe: int,
    species: str | Sequence[str] | None,
    data_warnings: Sequence[str] = (),
    comm: Comm | None = None,
) -> CurveFit:
    """Fit one curve, in the problem's units, as one experiment with no weights. See `fit`."""
    times, values, notes = _within_the_run(*checked_data(t, measured), problem.time.end)
    measurement = MeasuredSignals(
        problem, times, values, against=against, probe=probe, species=species, weight=1.0
    )
    objective = WeightedDataPredictor([measurement], [""], vary, comm)

    def assemble(fit: Fit, curves: list[TrialCurves], results: list[Result] | None) -> CurveFit:
        """Give the data back in the order and the shape that they came in."""
        result = results[0] if results else None
        predicted = measurement.predict(curves[0], {}, times).reshape(values.shape)
        warnings = (*fit.warnings, *objective.warnings, *notes, *data_warnings)
        warnings += tuple(result.warnings if result else ())
        fit = replace(fit, x=times, measured=values, predicted=predicted, warnings=warnings)
        fitted = result.problem if result else objective.evaluator.problems_at(fit.parameters)[0]
        names = tuple(measurement.names)
        return CurveFit(
            **vars(fit), problem=fitted, names=names, _measurement=measurement, _result=result
        )

    return minimise(objective, assemble, distributed=True)


def _within_the_run(t: Array, measured: Array, end: float) -> tuple[Array, Array, list[str]]:
    """The data without a short baseline from before the start, and a note of what was left out."""
    if t.min() < -_LONGEST_BASELINE * t.max() or t.max() > end * (1 + OVERRUN):
        raise InputError(
            f"The data run from t = {t.min():g} to {t.max():g}, and the case from 0 to time.end = "
            f"{end:g}. Check the units of time, and change time.end or the data's times."
        )
    kept = t >= 0
    if kept.all():
        return t, measured, []
    if (count := len(t) - kept.sum()) > 1:
        rows = f"{count} rows, from t = {t.min():g}, are"
    else:
        rows = f"The row at t = {t.min():g} is"
    return t[kept], measured[kept], [f"{rows} left out: the case starts at t = 0."]
