"""The Result of a run, as far as it has come."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.boundary_fluxes import ITEMS
from transport_fem.meshes.finding import cells_of
from transport_fem.meshes.shapes import Grid
from transport_fem.models.method import hold_warnings
from transport_fem.models.schemes import SchemeFeature, supports
from transport_fem.process.stream import Stream
from transport_fem.results.analysis import CurveAnalysis
from transport_fem.results.breakthrough import Breakthrough
from transport_fem.results.budget import Budget
from transport_fem.results.elution import roles_of
from transport_fem.results.final_state import FinalState
from transport_fem.results.flow_field import flow_field
from transport_fem.results.merit import collected
from transport_fem.results.peaks import least_peaks
from transport_fem.results.result_data import RunDetails
from transport_fem.results.review import accuracy_warnings, error_l2
from transport_fem.results.sampling import (
    MOST_CHOSEN,
    Sampling,
    misfit_warning,
    missed_peaks,
)
from transport_fem.results.wells import well_curves, well_totals
from transport_fem.simulation.core import Run
from transport_fem.simulation.resolution.difference import FIELD, has_curves
from transport_fem.simulation.resolution.estimate import Estimate
from transport_fem.simulation.resolution.inherited import resolution_of
from transport_fem.simulation.resolution.knobs import particle_nodes
from transport_fem.simulation.resolution.search import Choice
from transport_fem.simulation.resolution.verdict import error_warnings
from transport_fem.simulation.result import Result
from transport_fem.simulation.switching import until_warnings

if TYPE_CHECKING:
    from transport_fem.flow.periods import DarcyFlow


def result_of(run: Run, failure: str | None, choice: Choice, found: Estimate | None) -> Result:
    """All that is known so far. `failure` says why the run goes no further. Collective."""
    discrete, stepper, curves, t = run.discrete, run.stepper, run.curves, run.stepper.t
    (least, most), (times, values) = discrete.ranges.seen, curves.values()
    of_mesh, supply, programme = _budgets(run), run.supply(), run.programme
    budgets, phases = _of_whole_rig(run, of_mesh), programme.phases(t) if programme else []
    warnings = [f"The results are incomplete. {failure}"] if failure else []
    warnings += _warnings(run)
    mass_error = max(budget.error for budget in budgets.values())
    warnings += accuracy_warnings(
        run.problem, discrete.ranges, discrete.diffusivity_guard, mass_error
    )
    warnings += error_warnings(choice, found) if found else []
    sampling, sampling_warnings = _sampling(run, (times, values), choice, found)
    warnings += sampling_warnings
    fractions, windows, notes = {}, {}, []  # type: ignore[var-annotated]
    if run.problem.fractions and t and supply:
        fractions, windows, notes = collected(run.problem, curves.trace(), supply, phases, budgets)
    warnings += notes * run.finished
    has_flow_schedule = supply if discrete.specification.has_flow_schedule and t else None
    knots, history = curves.state(t, run.scheme.C)
    outlet, flows, first_well = values[:, :, 0], discrete.flow.darcy, 1 + len(curves.points)
    wells = well_curves(flows, times, values[..., first_well:]) if flows and flows.screens else {}
    breakthrough = Breakthrough(
        run.feed,
        (times, outlet),
        (knots, history[:, :, 0].copy()),
        bool(choice.accuracy),
        ended_by_until=bool(programme and programme.ends_by_until(t)),
    )
    details = RunDetails(
        final=_final(run, of_mesh, found, with_flow=run.problem.is_aquifer),
        analysis=_analysis(run, supply, budgets, breakthrough),
        sampling=sampling,
        sampling_warnings=sampling_warnings,
        fraction_windows=windows,
        local_snapshots=run.frames.local_snapshots() if run.frames else None,
        summary_entries=_figures(run) | _resolution(run, choice, found),
    )
    return Result(
        complete=run.finished,
        time_reached=t,
        t=times.copy(),
        outlet=outlet.copy() if curves.has_outlet else None,
        probes=values[:, :, 1:first_well].transpose(0, 2, 1).copy(),
        probe_points=curves.points,
        wells=wells,
        budgets=budgets,
        min=float(least.min()),
        max=float(most.max()),
        steps=stepper.steps,
        rejected_steps=stepper.rejected,
        nonlinear_iterations=run.iterations(),
        step=stepper.fixed,
        seconds=run.seconds | {"estimate": found.seconds if found else 0.0},
        warnings=warnings,
        error_l2=error_l2(discrete.context, discrete.parameters.materials.model, run.scheme.C, t),
        error_estimate=found.error if found else None,
        phases=phases,
        fractions=fractions,
        flow_rate=float(has_flow_schedule.volume(t)) / t
        if has_flow_schedule
        else run.flow_rate.mean(t) * run.problem.volume_scale,
        details=details,
    )


def _budgets(run: Run) -> dict[str, Budget]:
    ranges, volume = run.discrete.ranges, run.discrete.flow.diagnostics.volume
    # Amounts of both signs may cancel, which leaves only rounding to compare with.
    least, most = ranges.seen
    signed = np.maximum(np.minimum(-least, most), 0) * volume
    # A species that is absent still gets the rounding errors of the others.
    floors = np.where(ranges.bounds()[0] < 0, signed, 0.0) + 1e-12 * ranges.magnitude * volume
    masses = [run.initial_mass, run.scheme.mass(), floors, allreduce_sum(run.comm, run.mass_budget)]
    rows = zip(run.problem.model.names, np.column_stack(masses).tolist(), strict=True)
    keys = "initial", "final", "least_scale", *ITEMS
    return {name: Budget(**dict(zip(keys, row, strict=True))) for name, row in rows}


def _of_whole_rig(run: Run, budgets: dict[str, Budget]) -> dict[str, Budget]:
    """The budgets of the mesh as those of the whole body, with the mixers and tubes around it."""
    programme, after, t = run.programme, run.curves.downstream, run.stepper.t
    masses = {
        key: run.problem.volume_scale * np.array([vars(budget)[key] for budget in budgets.values()])
        for key in vars(next(iter(budgets.values())))
    }
    if programme and (process := programme.process).initial:
        volume = sum(part.volume for part in process.upstream + process.downstream)
        masses["initial"] += volume * np.array(process.initial)
        if process.upstream:
            masses["inflow"] = programme.stream.mass(t)
        if after:
            masses["outflow"] = after.line.left
        # By the error of their steps, emptied parts may let out more than they got.
        content = programme.upstream_content(t) + (after.line.content if after else 0.0)
        held = np.where(np.array(process.initial) < 0, content, np.maximum(content, 0))
        masses["outflow"] = masses["outflow"] + (content - held)
        masses["final"] += held
    return {
        name: Budget(**{key: float(each[k]) for key, each in masses.items()})
        for k, name in enumerate(budgets)
    }


def _final(
    run: Run, budgets: dict[str, Budget], found: Estimate | None = None, with_flow: bool = False
) -> FinalState:
    ranges, other, flows = run.discrete.ranges, found and found.other, run.discrete.flow.darcy
    least, most = ranges.seen
    reach = zip(np.minimum(least, ranges.low), np.maximum(most, ranges.high), strict=True)
    return FinalState(
        run.problem,
        run.discrete,
        run.scheme.layers(),
        flow_field(run.discrete.context, flows, run.period) if flows and with_flow else None,
        arrangement=run.scheme.arrangement(),
        t=run.stepper.t,
        complete=run.finished,
        masses={name: budget.final for name, budget in budgets.items()},
        ranges=dict(zip(budgets, reach, strict=True)),
        other=other and _final(other, _budgets(other)).state,
        other_is_finer=bool(found and found.finer),
        units=run.problem.units and run.problem.units.summary(run.problem.model.names),
        **resolution_of(run.problem),
    )


def _sampling(
    run: Run, samples: tuple[Array, Array], choice: Choice, found: Estimate | None
) -> tuple[Sampling | None, list[str]]:
    """The error of the lines between the problem's own samples, and any warning of it."""
    curves, problem = run.curves, run.problem
    if not (curves.even and run.stepper.t):
        return None, []
    trace, names, least = curves.trace(), problem.model.names, least_peaks(run.discrete.ranges)
    warnings = missed_peaks(trace, samples, names, curves.places, least, problem.periods[1:])
    if not has_curves(run):
        return None, warnings
    sampling = Sampling(
        trace, samples, least, run.discrete.equation.timeline.jumps, problem.periods[1:]
    )
    # Fewer samples were not left to the search, or suffice. The closing report remarks on them.
    count = problem.output.samples
    if choice.accuracy and count >= MOST_CHOSEN and not warnings and (misfit := sampling.worst):
        left = choice.accuracy - ((found and found.error) or 0.0)
        if misfit.size > max(left, choice.accuracy / 2):
            name, place = names[misfit.species], curves.places[misfit.curve]
            warnings.append(misfit_warning(misfit, count, choice.accuracy, name, place))
    return sampling, warnings


def _analysis(
    run: Run, supply: Stream | None, budgets: dict[str, Budget], breakthrough: Breakthrough
) -> CurveAnalysis:
    problem, ranges = run.problem, run.discrete.ranges
    low, high = run.discrete.layout.box
    return CurveAnalysis(
        trace=run.curves.trace(),
        has_outlet=run.curves.has_outlet,
        budgets=budgets,
        breakthrough=breakthrough,
        supply=supply,
        feed_timing=run.timing(),
        has_unsteady_flow=run.discrete.specification.unsteady_operator,
        roles=roles_of(problem),
        noise_floor=least_peaks(ranges),
        upper_bound=ranges.bounds()[1] + (0 if problem.stabilisation == "bounded" else np.inf),
        column_length=float(high[0] - low[0]) if len(low) == 1 else None,
        bed_volume=run.discrete.flow.diagnostics.volume * problem.volume_scale,
        fraction_names=[fraction.name for fraction in problem.fractions],
        well_names=list(problem.wells),
    )


def _resolution(run: Run, choice: Choice, found: Estimate | None) -> dict[str, Any]:
    problem, difference = run.problem, found and found.difference
    grid = isinstance(problem.mesh, Grid)
    cells = (
        problem.mesh.along_axes("cells")
        if grid
        else cells_of(run.discrete.discretisation.domain)[1:]
    )
    return {
        "error_estimate_of": difference and ("field" if difference.place == FIELD else "curves"),
        "resolution": {
            "accuracy": choice.accuracy,
            "cells": list(cells),
            "degree": run.discrete.nodes.degree,
            "particle_nodes": max(particle_nodes(problem).values(), default=None),
            "tolerance": None if run.stepper.fixed else problem.time.accuracy,
        },
    }


def _figures(run: Run) -> dict[str, Any]:
    discrete, process = run.discrete, run.problem.process
    return {
        "flow_rate_varies": run.flow_rate.varies or bool(process and not process.steady),
        **(_of_flow(run, discrete.flow.darcy) if discrete.flow.darcy else {}),
        "dofs": discrete.nodes.count_overall * discrete.specification.species_count,
    }


def _of_flow(run: Run, flows: DarcyFlow) -> dict[str, Any]:
    problem, found = run.problem, dict[str, Any]()
    if pressures := flows.pressures(run.period):
        found["pressure_drop"] = max(pressures.values()) - min(pressures.values())
    found |= {"pressures": pressures, "flow_iterations": flows.iterations}
    if len(flows.starts) > 1:
        each = enumerate(zip(flows.starts, run.discrete.flow.inflows, strict=True))
        found["periods"] = [
            {
                "start": start,
                "flow_rate": rate * problem.volume_scale,
                "pressures": flows.pressures(k),
            }
            for k, (start, rate) in each
        ]
    if flows.screens:
        names, least = problem.model.names, least_peaks(run.discrete.ranges)
        found["wells"] = well_totals(flows, run.curves.trace(), names, least, problem.volume_scale)
    return found


def _warnings(run: Run) -> list[str]:
    time, divided = run.problem.time, run.stepper.divided
    warnings = list(dict.fromkeys([*run.warnings, *run.missed, *run.scheme_warnings()]))
    if programme := run.programme:
        warnings += hold_warnings(run.problem)
        warnings += until_warnings(programme, run.problem.model.names, run.curves.trace())
    if time.step and time.tolerance:
        warnings.append("time.tolerance has no effect with a fixed time.step. Remove one.")
    if divided:
        has_estimate = supports(time.scheme, SchemeFeature.EMBEDDED_ERROR_ESTIMATE)
        cause = "were far too long" if has_estimate else "did not converge"
        cure = "leave it out" if has_estimate else 'use the default scheme, "conservative"'
        warnings.append(
            f"{divided} of the fixed steps {cause} and were retried in substeps. "
            f"Shorten time.step, or {cure}."
        )
    if unread := run.scheme.solvers[-1].unread:
        warnings.append(f"PETSc did not use these options of solver.petsc: {', '.join(unread)}.")
    return warnings
