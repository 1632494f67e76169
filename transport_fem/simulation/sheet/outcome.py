"""What a flow sheet has come to, as plain values that ranks can pass on, and its Result."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.parallel import Comm
from transport_fem.chemistry.checks import left_out
from transport_fem.fem.boundary_fluxes import ITEMS
from transport_fem.fem.missed_features import missed_feature_warnings
from transport_fem.meshes.communicators import rank_group
from transport_fem.models.method_checks import hold_phase_warnings, sheet_warnings
from transport_fem.models.phases import Fraction
from transport_fem.models.problem import Problem
from transport_fem.models.sheet import FlowSheet
from transport_fem.process.sheet_flows import outlet_flow, supply_of
from transport_fem.process.stream import Stream
from transport_fem.process.switching import until_warnings
from transport_fem.results.analysis import CurveAnalysis
from transport_fem.results.breakthrough import BreakthroughFinder
from transport_fem.results.budget import Budget
from transport_fem.results.dense_curves import DenseCurves
from transport_fem.results.detectors import detector_warnings
from transport_fem.results.elution import species_roles
from transport_fem.results.final_sheet import CycleLogEntry, FinalSheet
from transport_fem.results.fractions import CollectedFractions, PoolFigures, collect_fractions
from transport_fem.results.result_data import RunDetails
from transport_fem.results.sampling import SamplingCheck
from transport_fem.simulation.resolution.chosen import ChosenResolution
from transport_fem.simulation.resolution.error_warnings import error_warnings
from transport_fem.simulation.resolution.estimate import ErrorEstimate
from transport_fem.simulation.result import Result
from transport_fem.simulation.run_warnings import (
    mass_warnings,
    missed_peak_warnings,
    range_warnings,
    step_warnings,
)
from transport_fem.simulation.sheet.cycle import CycleRecord
from transport_fem.simulation.sheet.cycling import SheetCycling
from transport_fem.simulation.sheet.differences import jump_times, stream_heights
from transport_fem.simulation.sheet.resolutions import at_resolution


@dataclass(frozen=True, eq=False)
class LevelOutcome:
    """The last cycle at one resolution, with all that its Result needs of the discrete sheet."""

    record: CycleRecord
    cycles: int
    distance: float
    profiles: dict[str, tuple[Array, Array]]
    volume: float
    """The volume of all parts."""
    bed_volume: float
    """The volume of the columns."""
    dofs: int
    ceiling: Array
    """For each species, the height that no peak can exceed."""
    seconds: dict[str, float]
    warnings: list[str]


@dataclass(frozen=True, eq=False)
class SheetOutcome:
    """A level, with what the search for it has found."""

    level: LevelOutcome
    chosen: ChosenResolution
    log: list[CycleLogEntry]
    estimate: ErrorEstimate | None = None
    failure: str | None = None


def level_outcome(level: SheetCycling, record: CycleRecord) -> LevelOutcome:
    """The outcome of a level whose last cycle, whole or not, has this record."""
    discrete, problem = level.runner.discrete, level.problem
    names, profiles, bed_volume = problem.model.names, {}, 0.0
    warnings = [*problem.unit_warnings, *sheet_warnings(discrete.sheet)]
    for name, element in discrete.elements.items():
        if element.discrete:
            x = element.discrete.nodes.points[element.order, 0]
            profiles[name] = abs(x - x[0]), record.concentrations[:, discrete.nodes_of(name)].T
            bed_volume += float(element.volumes.sum())
    for element in dict.fromkeys(discrete.elements.values()):
        if column := element.discrete:
            warnings += left_out(column.parameters.materials)
            warnings += missed_feature_warnings(column.parameters, column.context)
    if problem.phases and problem.phases[0].routes is None:
        warnings += hold_phase_warnings(
            problem.phases, discrete.sheet.process, names, problem.modifiers
        )
    warnings += until_warnings(record.schedule, names, *_watched_streams(discrete.sheet, record))
    warnings += step_warnings(problem.time, record.divided)
    warnings += range_warnings(discrete.ranges, names, problem.time.scheme)
    return LevelOutcome(
        record=record,
        cycles=level.state.count,
        distance=level.distance,
        profiles=profiles,
        volume=float(discrete.volumes.sum())
        + sum(tube.volume for tube in discrete.delays.values()),
        bed_volume=bed_volume,
        dofs=discrete.initial.size,
        ceiling=discrete.ranges.bounds()[1] + (0 if problem.stabilisation == "bounded" else np.inf),
        seconds=dict(level.runner.seconds),
        warnings=list(dict.fromkeys(warnings)),
    )


def _watched_streams(sheet: FlowSheet, record: CycleRecord) -> tuple[Array, Array]:
    """Some times, and at each the stream that the `until` of its phase reads."""
    times, values = record.curves.knots
    ends = [end for _, end in record.schedule.feeds]
    read = [sheet.streams.index(each.until_at) if each.until_at else 0 for each in sheet.routings]
    return times, values[np.arange(len(times)), :, np.take(read, np.searchsorted(ends, times))]


def sheet_result(stated: Problem, outcome: SheetOutcome, comm: Comm) -> Result:
    """The Result of a sheet as `stated`. It takes no communication."""
    level, record = outcome.level, outcome.level.record
    estimate, chosen = outcome.estimate, outcome.chosen
    problem = at_resolution(stated, chosen.resolution, chosen.samples)
    sheet, curves = problem.sheet, record.curves
    assert sheet
    times = np.linspace(0.0, record.schedule.end, problem.output.samples)
    times = times[times <= record.t * (1 + 1e-12)]
    least, most = record.seen[..., None]
    # An outlet that gets nothing has 0.
    values = np.clip(curves(times), np.minimum(least, 0.0), most)
    streams = {name: values[..., sheet.streams.index(name)] for name in sheet.streams_of_result}
    budgets, supply = _budgets(problem, level), supply_of(sheet, record.schedule)
    flows = {name: outlet_flow(sheet, record.schedule, name) for name in sheet.outlets}
    fractions = _fractions(problem, level, budgets, flows)
    pools = PoolFigures(problem, budgets, level.bed_volume)
    heights = stream_heights(problem, record)
    jumps = sorted({t for of_stream in jump_times(record, heights) for t in of_stream})
    sampling = SamplingCheck(curves, times, values, heights, (), jumps)
    about_samples = missed_peak_warnings(sampling, problem.model.names, sheet.streams)

    has_outlet = sheet.has_one_outlet
    warnings = [f"The results are incomplete. {outcome.failure}"] if outcome.failure else []
    mass_error = max(budget.error for budget in budgets.values())
    warnings += level.warnings + mass_warnings(
        mass_error, problem.time.scheme, bool(problem.solver.petsc)
    )
    warnings += error_warnings(chosen, estimate) if estimate else []
    warnings += about_samples + (detector_warnings(problem, curves) if has_outlet else [])
    warnings += [] if record.failure else fractions.warnings
    details = RunDetails(
        final=FinalSheet(problem, rank_group(comm), record.seen, level.profiles, outcome.log),
        analysis=_curve_analysis(problem, outcome, budgets, supply, (times, values[..., 0])),
        sampling=sampling,
        sampling_warnings=about_samples,
        collected=fractions,
        local_snapshots=None,
        summary_entries=_summary_entries(problem, outcome, supply),
    )
    return Result(
        complete=not outcome.failure,
        time_reached=record.t,
        t=times,
        outlet=streams[sheet.outlets[0]].copy() if has_outlet else None,
        probes=np.empty((len(times), 0, len(budgets))),
        probe_points=np.empty((0, 1)),
        streams=streams,
        outlets={
            name: pools.of(masses, flows[name].volume(record.t), record.t)
            for name, masses in zip(sheet.outlets, record.delivered.T, strict=True)
        },
        cycles=level.cycles,
        budgets=budgets,
        min=float(record.seen[0].min()),
        max=float(record.seen[1].max()),
        steps=record.steps,
        rejected_steps=record.rejected,
        nonlinear_iterations=0,
        step=problem.time.step,
        seconds=level.seconds | {"estimate": estimate.seconds if estimate else 0.0},
        warnings=warnings,
        error_l2=None,
        error_estimate=estimate.error if estimate else None,
        phases=record.phases,
        fractions=fractions.contents,
        flow_rate=float(supply.volume(record.t)) / record.t,
        details=details,
    )


def _budgets(problem: Problem, level: LevelOutcome) -> dict[str, Budget]:
    record = level.record
    # A species that is absent still gets the rounding errors of the others.
    floors = 1e-6 * record.floor * level.volume
    rows = np.column_stack([*record.masses, floors, record.exchanged]).tolist()
    keys = "initial", "final", "least_scale", *ITEMS
    pairs = zip(problem.model.names, rows, strict=True)
    return {name: Budget(**dict(zip(keys, row, strict=True))) for name, row in pairs}


def _fractions(
    problem: Problem, level: LevelOutcome, budgets: dict[str, Budget], flows: dict[str, Stream]
) -> CollectedFractions:
    if not problem.fractions:
        return CollectedFractions({}, {}, {}, [])
    curves, outlets = level.record.curves, list(flows)

    def outlet_of(fraction: Fraction) -> tuple[DenseCurves, Stream]:
        name = fraction.outlet or outlets[0]
        return DenseCurves(curves.edges, curves.values[..., [outlets.index(name)]]), flows[name]

    record = level.record
    is_periodic = bool(problem.sheet and not (problem.sheet.repeat or record.failure))
    return collect_fractions(
        problem, outlet_of, record.phases, budgets, level.bed_volume, is_periodic
    )


def _curve_analysis(
    problem: Problem,
    outcome: SheetOutcome,
    budgets: dict[str, Budget],
    supply: Stream,
    samples: tuple[Array, Array],
) -> CurveAnalysis:
    """The figures of the outlet, which a sheet has if it has just one."""
    level, sheet = outcome.level, problem.sheet
    assert sheet
    record, feeds = level.record, np.array(sheet.feeds() or [level.record.seen[0]])
    knots, values = record.curves.knots
    breakthrough = BreakthroughFinder(
        feed_range=(feeds.min(axis=0), feeds.max(axis=0)),
        samples=samples,
        history=(knots, values[..., 0]),
        has_accuracy=bool(outcome.chosen.accuracy),
        ended_by_until=record.schedule.ends_by_until(record.t),
    )
    lengths = [float(x[-1]) for x, _ in level.profiles.values()]
    materials = problem.normalised.parameters.materials
    return CurveAnalysis(
        curves=record.curves,
        has_outlet=sheet.has_one_outlet,
        budgets=budgets,
        breakthrough=breakthrough,
        supply=supply,
        feed_timing=supply,
        has_unsteady_flow=False,
        roles=species_roles(materials, problem.model.names, problem.modifiers),
        floor=record.floor,
        ceiling=level.ceiling,
        column_length=lengths[0] if len(lengths) == 1 else None,
        bed_volume=level.bed_volume,
        fraction_names=[fraction.name for fraction in problem.fractions],
        outlet_names=sheet.outlets,
        is_cyclic=sheet.is_cyclic,
        well_names=[],
    )


def _summary_entries(problem: Problem, outcome: SheetOutcome, supply: Stream) -> dict[str, Any]:
    level, resolution = outcome.level, outcome.chosen.resolution
    entries = {
        "flow_rate_varies": bool(np.ptp(supply.flows)),
        "dofs": level.dofs,
        "error_estimate_of": "curves" if outcome.estimate and outcome.estimate.difference else None,
        "resolution": resolution.summary(
            outcome.chosen.accuracy, resolution.cells or (), bool(resolution.step)
        ),
    }
    if problem.sheet and not problem.sheet.repeat:
        entries["steady_state"] = {
            "distance": float(f"{level.distance:.3g}") if level.distance < np.inf else None,
            "cycles_in_all": len(outcome.log),
        }
    return entries
