"""Assembling the Result of a run, as far as the run has come."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.flow.cell_values import flow_at_cells
from transport_fem.meshes.lookup import cell_shape_and_count
from transport_fem.process.stream import Stream
from transport_fem.results.analysis import CurveAnalysis
from transport_fem.results.breakthrough import BreakthroughFinder
from transport_fem.results.budget import Budget
from transport_fem.results.detectors import detector_warnings
from transport_fem.results.elution import species_roles
from transport_fem.results.final_state import FinalState
from transport_fem.results.fractions import CollectedFractions, collect_fractions
from transport_fem.results.peaks import noise_floor, reference_heights
from transport_fem.results.result_data import RunDetails
from transport_fem.results.sampling import SamplingCheck
from transport_fem.results.step_rates import OpeningRates
from transport_fem.simulation.budgets import boundary_masses, mesh_budgets, process_budgets
from transport_fem.simulation.exact_error import ExactError
from transport_fem.simulation.resolution.applying import resolution_of
from transport_fem.simulation.resolution.chosen import ChosenResolution
from transport_fem.simulation.resolution.difference import has_curves
from transport_fem.simulation.resolution.error_warnings import error_warnings
from transport_fem.simulation.resolution.estimate import ErrorEstimate
from transport_fem.simulation.result import Result
from transport_fem.simulation.run import Run
from transport_fem.simulation.run_warnings import run_warnings, sampling_warnings
from transport_fem.simulation.wells import well_curves, well_totals

if TYPE_CHECKING:
    from transport_fem.flow.stress_periods import StressPeriods


def result_of(
    run: Run, failure: str | None, chosen: ChosenResolution, estimate: ErrorEstimate | None
) -> Result:
    """The Result of a run so far. `failure` says why the run goes no further. Collective."""
    discrete, stepper, curves = run.discrete, run.stepper, run.curves
    times, values = curves.values()
    first_well = 1 + len(curves.points)
    least, most = discrete.ranges.seen
    model, sorbed = discrete.parameters.materials.model, run.scheme.fields().get("sorbed")
    phases = run.phases()
    supply = run.supply()
    budgets_of_mesh = mesh_budgets(run)
    budgets = process_budgets(run, budgets_of_mesh)
    fractions = _fractions(run, supply, phases, budgets)
    sampling = _sampling_check(run, times, values)

    about_samples = []
    if sampling:
        solution_error = estimate.error if estimate else None
        about_samples = sampling_warnings(run, sampling, chosen.accuracy, solution_error)
    warnings = [f"The results are incomplete. {failure}"] if failure else []
    warnings += run_warnings(run, budgets)
    plan = run.plan.results(stepper.t) if run.plan else None
    if estimate:
        warnings += error_warnings(chosen, estimate)
    warnings += about_samples + detector_warnings(run.problem, curves.trace())
    if run.finished:
        warnings += fractions.warnings
        warnings += [
            f"There is no map at t = {t:g} (output.maps), since the run has ended before that."
            for t in run.problem.output.maps or ()
            if plan and t not in plan.history.maps
        ]

    breakthrough = _breakthrough_finder(run, times, values, chosen.accuracy)
    details = RunDetails(
        final=_final_state(
            run, budgets_of_mesh, estimate, sorbed, with_flow=run.problem.is_aquifer
        ),
        analysis=_curve_analysis(run, supply, budgets, breakthrough),
        sampling=sampling if has_curves(run) else None,
        sampling_warnings=about_samples,
        collected=fractions,
        local_snapshots=run.frames.local_snapshots() if run.frames else None,
        summary_entries=_flow_entries(run) | _resolution_entries(run, chosen.accuracy, estimate),
        opening_rates=_opening_rates(run),
        plan=plan,
    )
    return Result(
        complete=run.finished,
        time_reached=stepper.t,
        t=times.copy(),
        outlet=values[:, :, 0].copy() if curves.has_outlet else None,
        probes=values[:, :, 1:first_well].transpose(0, 2, 1).copy(),
        probe_points=curves.points,
        wells=well_curves(discrete.flow.darcy, times, values[..., first_well:])
        if discrete.flow.darcy
        else {},
        budgets=budgets,
        boundaries=boundary_masses(run),
        min=float(least.min()),
        max=float(most.max()),
        steps=stepper.steps,
        rejected_steps=stepper.rejected,
        nonlinear_iterations=run.iterations(),
        step=stepper.fixed,
        seconds=run.seconds | {"estimate": estimate.seconds if estimate else 0.0},
        warnings=warnings,
        error_l2=ExactError(discrete.context, model).l2(run.scheme.C, stepper.t),
        error_sorbed=None
        if sorbed is None
        else ExactError(discrete.context, model, "exact_sorbed").l2(sorbed, stepper.t),
        error_estimate=estimate.error if estimate else None,
        phases=phases,
        fractions=fractions.contents,
        flow_rate=_mean_flow_rate(run, supply),
        details=details,
    )


def _fractions(
    run: Run, supply: Stream | None, phases: list[dict[str, Any]], budgets: dict[str, Budget]
) -> CollectedFractions:
    problem = run.problem
    if problem.fractions and run.was_changed and not supply:
        warning = "No fractions were cut, since the flow may have changed."
        return CollectedFractions({}, {}, {}, [warning])
    if not (problem.fractions and run.stepper.t and supply):
        return CollectedFractions({}, {}, {}, [])
    outlet = run.curves.trace(), supply
    return collect_fractions(problem, lambda _: outlet, phases, budgets, _bed_volume(run))


def _opening_rates(run: Run) -> OpeningRates:
    names, jumps = run.discrete.specification.openings, run.discrete.equation.timeline.jumps
    return OpeningRates(names, run.fluxes.history(), jumps, run.problem.volume_scale)


def _bed_volume(run: Run) -> float:
    return run.discrete.flow.diagnostics.volume * run.problem.volume_scale


def _sampling_check(run: Run, times: Array, values: Array) -> SamplingCheck | None:
    """The check of the samples; None before the first step, and if the user chose their times."""
    if not (run.has_even_samples and run.stepper.t):
        return None
    return SamplingCheck(
        run.curves.trace(),
        times,
        values,
        heights=reference_heights(run.curves.trace().knots[1], noise_floor(run.discrete.ranges)),
        data_jumps=run.discrete.equation.timeline.jumps,
        flow_jumps=run.problem.periods[1:],
    )


def _breakthrough_finder(
    run: Run, times: Array, values: Array, accuracy: float | None
) -> BreakthroughFinder:
    t = run.stepper.t
    dense_times, dense_values, _ = run.curves.history(t)
    return BreakthroughFinder(
        feed_range=run.feed_range(),
        samples=(times, values[:, :, 0]),
        history=(dense_times, dense_values[:, :, 0].copy()),
        has_accuracy=bool(accuracy),
        ended_by_until=bool(run.rig and run.rig.schedule.ends_by_until(t)),
    )


def _final_state(
    run: Run,
    budgets: dict[str, Budget],
    estimate: ErrorEstimate | None = None,
    sorbed: Array | None = None,
    with_flow: bool = False,
) -> FinalState:
    ranges, flow = run.discrete.ranges, run.discrete.flow.darcy
    least, most = ranges.seen
    reach = zip(np.minimum(least, ranges.low), np.maximum(most, ranges.high), strict=True)
    comparison = estimate.comparison if estimate else None
    return FinalState(
        run.problem,
        run.discrete,
        run.scheme.layers(),
        sorbed,
        flow_at_cells(run.discrete.context, flow, run.period) if flow and with_flow else None,
        arrangement=run.scheme.arrangement(),
        t=run.stepper.t,
        complete=run.finished,
        masses={name: budget.final for name, budget in budgets.items()},
        ranges=dict(zip(budgets, reach, strict=True)),
        other=_final_state(comparison, mesh_budgets(comparison)).state if comparison else None,
        other_is_finer=bool(estimate and estimate.comparison_is_finer),
        units=run.problem.units and run.problem.units.summary(run.problem.model.names),
        resolution=resolution_of(run.problem),
    )


def _curve_analysis(
    run: Run, supply: Stream | None, budgets: dict[str, Budget], breakthrough: BreakthroughFinder
) -> CurveAnalysis:
    problem, ranges = run.problem, run.discrete.ranges
    low, high = run.discrete.layout.box
    return CurveAnalysis(
        curves=run.curves.trace(),
        has_outlet=run.curves.has_outlet,
        budgets=budgets,
        breakthrough=breakthrough,
        supply=supply,
        feed_timing=run.timing(),
        has_unsteady_flow=run.discrete.specification.unsteady_operator or run.was_changed,
        roles=species_roles(
            problem.normalised.parameters.materials, problem.model.names, problem.modifiers
        ),
        floor=noise_floor(ranges),
        ceiling=ranges.bounds()[1] + (0 if problem.stabilisation == "bounded" else np.inf),
        column_length=float(high[0] - low[0]) if len(low) == 1 else None,
        bed_volume=_bed_volume(run),
        fraction_names=[fraction.name for fraction in problem.fractions],
        well_names=list(problem.wells),
    )


def _mean_flow_rate(run: Run, supply: Stream | None) -> float:
    t = run.stepper.t
    if run.discrete.specification.has_flow_schedule and supply and t:
        return float(supply.volume(t)) / t
    return run.flow_rate.mean(t) * run.problem.volume_scale


def _resolution_entries(
    run: Run, accuracy: float | None, estimate: ErrorEstimate | None
) -> dict[str, Any]:
    """What the summary says of the resolution."""
    problem, discrete = run.problem, run.discrete
    resolution = resolution_of(problem)
    cells = resolution.cells or cell_shape_and_count(discrete.discretisation.domain)[1:]
    estimate_of = None
    if estimate and estimate.difference:
        estimate_of = "field" if estimate.difference.curve is None else "curves"
    return {
        "dofs": discrete.nodes.count_overall * discrete.specification.species_count,
        "error_estimate_of": estimate_of,
        "resolution": resolution.summary(accuracy, cells, bool(run.stepper.fixed)),
    }


def _flow_entries(run: Run) -> dict[str, Any]:
    """What the summary says of the flow."""
    flow = run.discrete.flow.darcy
    varies = run.flow_rate.varies or bool(run.rig and np.ptp(run.timing().flows))
    return {"flow_rate_varies": varies} | (_darcy_entries(run, flow) if flow else {})


def _darcy_entries(run: Run, flow: StressPeriods) -> dict[str, Any]:
    """What the summary says of a computed flow: its pressures, stress periods and wells."""
    scale = run.problem.volume_scale
    entries: dict[str, Any] = {}
    if pressures := flow.pressures(run.period):
        entries["pressure_drop"] = max(pressures.values()) - min(pressures.values())
    entries |= {"pressures": pressures, "flow_iterations": flow.iterations}
    if len(flow.starts) > 1:
        entries["periods"] = [
            {"start": start, "flow_rate": rate * scale, "pressures": flow.pressures(k)}
            for k, (start, rate) in enumerate(
                zip(flow.starts, run.discrete.flow.inflows, strict=True)
            )
        ]
    if flow.well_names:
        names, floor = run.problem.model.names, noise_floor(run.discrete.ranges)
        entries["wells"] = well_totals(flow, run.curves.trace(), names, floor, scale)
    return entries
