"""Fitting the numbers of a problem to a curve measured at the outlet, a probe or a well."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

from transport_fem.base.arrays import Array
from transport_fem.base.checks import instance, whole
from transport_fem.base.errors import InputError, SolverError
from transport_fem.base.interrupts import Interrupted, held_signals
from transport_fem.base.parallel import Comm
from transport_fem.models.data_units import DataUnits, columns_of, stacked
from transport_fem.models.problem import Problem
from transport_fem.report.labels import UnitLabels
from transport_fem.simulation.loop import ranks_of, simulation_of
from transport_fem.simulation.resolution.search import Choice
from transport_fem.simulation.result import Result
from transport_fem.simulation.watchers import stop_on_signal
from transport_fem.studies.fitting.choices import (
    compared,
    concentration_units,
    measured_species,
    no_curve,
    varied,
    within_the_run,
)
from transport_fem.studies.fitting.experiment import Measurement
from transport_fem.studies.fitting.found import Fit
from transport_fem.studies.fitting.least_squares import checked_data, fit_parameters
from transport_fem.studies.fitting.model import CurveModel
from transport_fem.studies.fitting.plot import Panel
from transport_fem.studies.fitting.resolution import Held, Values, fit_at_resolutions
from transport_fem.studies.fitting.several import fit_experiments
from transport_fem.studies.fitting.trials import JacobianReuse
from transport_fem.studies.run_pool import RunPool


@dataclass(frozen=True, eq=False)
class CurveFit(Fit):
    """A fit to a curve, with the fitted `problem` and the `result` of solving it."""

    problem: Problem
    """The problem with the fitted values."""
    result: Result
    """Its solution."""
    curve: Array
    """The fitted curves at the result's sample times."""
    names: tuple[str, ...]
    """The species that were measured."""

    def _panels(self) -> list[Panel]:
        result, data = self.result, (self.x, self.measured, self.predicted)
        label = UnitLabels(self.problem.units, self.problem.model.names).label
        labels = label("time", "time"), label("concentration", "concentration", self.names)
        names = self.names if len(result.species) > 1 else None
        phases = [
            (p["name"], p["start"], p["end"]) for p in result.phases if p["start"] is not None
        ]
        curve = result.t, self.curve
        units = concentration_units(self.problem, self.names)
        return [Panel(data, curve, labels, names, "", phases, result.error_estimate, units)]

    def _cases(self) -> dict[str, Problem]:
        return {"": self.problem}


def fit(
    problem: Problem | Measurement | Sequence[Measurement],
    t: ArrayLike | None = None,
    measured: ArrayLike | None = None,
    vary: str | Sequence[str] | None = None,
    *,
    against: str | None = None,
    probe: int = 1,
    species: str | Sequence[str] | None = None,
    comm: Comm | None = None,
) -> Any:
    """Fit the numbers at the dotted keys `vary`, starting from the problem's own values.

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
    converter = DataUnits(problem.units, problem.model.names)
    if times := columns_of("t", t):
        t = stacked(list(map(converter.times, times)))
    if columns := columns_of("measured", measured):
        pairs = zip(columns, measured_species(problem, species, len(columns)), strict=True)
        measured = stacked([converter.concentrations(*pair) for pair in pairs])
    return fit_curve(
        problem, (t, measured), vary, (against, probe), species, converter.warnings, comm
    )


def fit_curve(
    problem: Problem,
    data: tuple[ArrayLike, ArrayLike],
    vary: str | Sequence[str],
    place: tuple[str | None, int],
    species: str | Sequence[str] | None,
    data_warnings: Sequence[str] = (),
    comm: Comm | None = None,
) -> CurveFit:
    """Fit one curve, whose times and values are in the problem's units. See `fit`."""
    t, measured = checked_data(*data)
    names = measured_species(problem, species, measured.size // len(t))
    t, measured, notes = within_the_run(t, measured, problem.time.end)
    notes += data_warnings
    curves = _curves_of(problem, names, *place)
    start, ranges = varied(problem, vary)
    crew = RunPool(ranks_of(problem, comm), [problem])
    held = Held(problem, list(start), crew)
    model = CurveModel(held, t, measured, curves, crew)

    def fit_from(start: Values, noise: float) -> Fit:
        thrift = JacobianReuse(model.prepare)
        return fit_parameters(model.predict, t, measured, start, ranges, noise=noise, thrift=thrift)

    def judge(values: Values) -> list[Choice]:
        return [held.at_optimum(values, crew.comm)]

    def finish(found: Fit, finals: list[Choice]) -> CurveFit:
        result = simulation_of(finals[0], crew.comm, from_start=False).run(stop_on_signal)
        return with_curve(found, result, finals[0].problem)

    def with_curve(found: Fit, result: Result, fitted: Problem) -> CurveFit:
        found = replace(found, warnings=(*found.warnings, *notes, *result.warnings))
        curve = curves(result)
        return CurveFit(**vars(found), problem=fitted, result=result, curve=curve, names=names)

    with held_signals():
        try:
            return fit_at_resolutions([held], start, fit_from, judge, finish)
        except (InputError, SolverError, Interrupted) as error:
            if best := vars(error)["result"]:
                vars(error)["result"] = with_curve(best, model.nearest, held.at(best.parameters))
            raise


def _curves_of(
    problem: Problem, names: tuple[str, ...], against: str | None, probe: int
) -> Callable[[Result], Array]:
    """The function that picks from a result the curves that were measured."""
    kind, columns = compared(problem, against, probe), [problem.model.names.index(n) for n in names]

    def curves(result: Result) -> Array:
        if kind == "probe" and result.probes.size:
            return result.probes[:, whole("probe", probe, most=result.probes.shape[1]) - 1, columns]
        if kind == "outlet" and result.outlet is not None:
            return result.outlet[:, columns]
        if kind.startswith("well."):
            return result.wells[kind.removeprefix("well.")][:, columns]
        raise no_curve(kind)

    return curves
