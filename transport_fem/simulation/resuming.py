"""A State as the arrays of a checkpoint, and going on from those.

A checkpoint does not hold the upstream parts: pumping the phases again gives them exactly.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.fem.boundary_fluxes import (
    OPENING_INFLOWS,
    OPENING_OUTFLOWS,
    REACTED,
    STORAGE,
    empty_budget,
)
from transport_fem.fem.plan.mesh import PlanField
from transport_fem.flow.throughput import ThroughputState
from transport_fem.process.line import TubingLine
from transport_fem.process.rig import PumpHistory, TubingState
from transport_fem.results.curves import CurveHistory
from transport_fem.results.dense_curves import DenseCurves
from transport_fem.results.plan import AreaCurves, PlanHistory
from transport_fem.results.snapshots import Snapshots
from transport_fem.results.step_rates import StepMasses
from transport_fem.schemes.bounds.ranges import RangesState
from transport_fem.simulation.run import Run
from transport_fem.simulation.state import BudgetState, RunHistory, State, StepControlState

SNAPSHOT_KEYS = tuple(f"frame_{name}" for name in Snapshots._fields)
"""The arrays that hold the snapshots for the report."""


def checkpoint_arrays(run: Run) -> tuple[Array, dict[str, Any]]:
    """The state of a run as rows of nodal values, and other arrays as rank 0 has them."""
    state = run.state()
    assert state.history and state.history.curves.trace and state.history.throughput
    history, control, budget = state.history, state.history.step_control, state.history.budget
    arrays: dict[str, Any] = {
        "clock": [state.t, control.dt, history.seconds, *control.accepted],
        "counts": [control.steps, control.rejected, control.divided, control.iterations],
        "initial_mass": budget.initial,
        "exchange": budget.exchanged[:, :REACTED],
        "reacted": budget.exchanged[:, REACTED],
        "storage": budget.exchanged[:, STORAGE],
        "openings": np.array(run.discrete.specification.openings, dtype=str),
        "opening_inflows": budget.exchanged[:, OPENING_INFLOWS],
        "opening_outflows": budget.exchanged[:, OPENING_OUTFLOWS],
        "flux_edges": history.fluxes.edges,
        "flux_masses": history.fluxes.masses,
        "ranges": np.concatenate(state.ranges),
        "curve_times": history.curves.times,
        "curve_values": history.curves.values,
        "trace_edges": state.history.curves.trace.edges,
        "trace_values": state.history.curves.trace.values,
        "outlet_peaks": control.outlet_peaks,
        "warnings": np.array(history.warnings, dtype=str),
        "flow_rate": list(state.history.throughput),
    }
    if state.tubing:
        cuts = [number for pair in history.pumps.cuts.items() for number in pair]
        arrays["programme"] = [state.tubing.tolerance, *cuts]
        if state.tubing.downstream.parts:
            for k, rows in enumerate(state.tubing.downstream.state()):
                arrays[f"downstream {k}"] = rows
    if plan := history.plan:
        arrays |= {
            "area_times": plan.areas.times,
            "areas": plan.areas.areas,
            "map_times": list(plan.maps),
            "map_values": [field.values for field in plan.maps.values()],
            "map_is_wet": [field.is_wet for field in plan.maps.values()],
            "line_edges": plan.line_rates.edges,
            "line_rates": plan.line_rates.values,
        }
    if history.snapshots and (snapshots := history.snapshots.gathered(run.comm)):
        arrays |= dict(zip(SNAPSHOT_KEYS, snapshots, strict=True))
    return state.nodes.rows(), arrays


def resume_from(run: Run, nodal: Array, arrays: dict[str, Any]) -> None:
    """Put a run that has not started into the state of a checkpoint. A checkpoint that is refused
    changes nothing."""
    t = float(arrays["clock"][0])
    if t > run.stepper.end * (1 + 1e-12):
        raise InputError(
            f"time.end = {run.stepper.end:g} is before the checkpoint at t = {t:g}. "
            "Give a later end, or run without --resume."
        )
    # Of the initial values, the first version's checkpoints tell only this.
    reach = 1e-6 * run.discrete.ranges.magnitude * run.discrete.flow.diagnostics.volume
    if not np.allclose(run.initial_mass, arrays["initial_mass"], 1e-2, reach):
        raise InputError(
            "The checkpoint is from another case: its initial mass differs. "
            "Run without --resume to start again."
        )
    nodes = run.scheme.state().with_rows(nodal)
    ranges = RangesState(*np.split(arrays["ranges"], [2, 4, 6]))
    run.restore(State(t, nodes, _tubing(run, arrays), ranges, _history(run, arrays)))


def _tubing(run: Run, arrays: dict[str, Any]) -> TubingState | None:
    """The parts keep the checkpoint's tolerance, and so their past."""
    if not run.rig:
        return None
    process, tolerance = run.rig.process, float(arrays["programme"][0])
    line = TubingLine.filled(process.downstream, process, tolerance)
    if line.parts:
        line = line.restored([arrays[f"downstream {k}"] for k in range(1 + len(line.parts))])
    return TubingState(None, line, tolerance)


def _moved_masses(run: Run, arrays: dict[str, Any]) -> tuple[Array, StepMasses]:
    """The mass budget, and each step's masses at the openings. The openings' masses are NaN if
    the checkpoint is from a version that did not record them."""
    specification = run.discrete.specification
    exchanged, names = empty_budget(specification), specification.openings
    exchanged[:, :REACTED] = arrays["exchange"]
    exchanged[:, REACTED], exchanged[:, STORAGE] = (
        arrays.get("reacted", 0),
        arrays.get("storage", 0),
    )
    if "openings" not in arrays:
        exchanged[:, OPENING_INFLOWS] = exchanged[:, OPENING_OUTFLOWS] = np.nan
        return exchanged, StepMasses(arrays["clock"][:1], np.zeros((0, len(exchanged), len(names))))
    # The case may list its boundaries in another order by now.
    order = [arrays["openings"].tolist().index(name) for name in names]
    exchanged[:, OPENING_INFLOWS] = arrays["opening_inflows"][:, order]
    exchanged[:, OPENING_OUTFLOWS] = arrays["opening_outflows"][:, order]
    return exchanged, StepMasses(arrays["flux_edges"], arrays["flux_masses"][..., order])


def _plan_history(arrays: dict[str, Any]) -> PlanHistory:
    fields = map(PlanField, arrays["map_values"], arrays["map_is_wet"])
    return PlanHistory(
        AreaCurves(arrays["area_times"], arrays["areas"]),
        dict(zip(arrays["map_times"].tolist(), fields, strict=True)),
        DenseCurves(arrays["line_edges"], arrays["line_rates"]),
    )


def _history(run: Run, arrays: dict[str, Any]) -> RunHistory:
    _, dt, seconds, *accepted = arrays["clock"].tolist()
    peaks = arrays.get("outlet_peaks", np.zeros(0))
    exchanged, fluxes = _moved_masses(run, arrays)
    trace = (
        DenseCurves(arrays["trace_edges"], arrays["trace_values"])
        if "trace_edges" in arrays
        else None
    )
    cuts = arrays["programme"][1:].tolist() if run.rig else []
    history = RunHistory(
        budget=BudgetState(arrays["initial_mass"], run.initial_in_tubing, exchanged),
        step_control=StepControlState(dt, tuple(accepted), peaks, *arrays["counts"].tolist()),
        curves=CurveHistory(arrays["curve_times"], arrays["curve_values"], trace),
        fluxes=fluxes,
        pumps=PumpHistory(cuts=dict(zip(map(int, cuts[::2]), cuts[1::2], strict=True))),
        throughput=ThroughputState(*arrays["flow_rate"].tolist())
        if "flow_rate" in arrays
        else None,
        snapshots=None,
        warnings=tuple(arrays["warnings"].tolist()),
        seconds=seconds,
        plan=_plan_history(arrays) if "areas" in arrays else None,
    )
    # Snapshots of the plan view and those of the mesh cannot stand for each other.
    if run.frames and SNAPSHOT_KEYS[0] in arrays and bool(run.plan) == bool(history.plan):
        snapshots = Snapshots(*(arrays[key] for key in SNAPSHOT_KEYS))
        return replace(history, snapshots=snapshots.local(run.frames.local_snapshots().points))
    return history
