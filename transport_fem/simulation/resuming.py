"""What a checkpoint keeps of a run, and going on from that."""

from __future__ import annotations

from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.parallel import allreduce_sum
from transport_fem.fem.boundary_fluxes import REACTED
from transport_fem.results.snapshots import Snapshots
from transport_fem.results.trace import Trace
from transport_fem.simulation.core import Run

FILM = tuple(f"frame_{name}" for name in Snapshots._fields)
"""The keys of the report's frames."""


def state_of(run: Run) -> tuple[Array, dict[str, Any]]:
    """Rows of nodal values, and other arrays as rank 0 has them."""
    stepper, mass_budget = run.stepper, allreduce_sum(run.comm, run.mass_budget)
    curve_times, curve_values = run.curves.state(stepper.t, run.scheme.C)
    trace = run.curves.trace()
    programme, after = run.programme, run.curves.downstream
    optional: dict[str, Any] = {"programme": programme.state()} if programme else {}
    optional |= {
        f"downstream {k}": one for k, one in enumerate(after.line.state() if after else ())
    }
    film = run.frames and run.frames.local_snapshots().film(run.comm)
    optional |= dict(zip(FILM, film or (), strict=False))
    return run.scheme.state(), optional | {
        "clock": [stepper.t, stepper.dt, run.seconds["solve"], *stepper.accepted],
        "counts": [stepper.steps, stepper.rejected, stepper.divided, run.iterations()],
        "initial_mass": run.initial_mass,
        "exchange": mass_budget[:, :REACTED],
        "reacted": mass_budget[:, REACTED],
        "ranges": run.discrete.ranges.state(),
        "curve_times": curve_times,
        "curve_values": curve_values,
        "trace_edges": trace.edges,
        "trace_values": trace.values,
        "outlet_peaks": sizes.peaks.tolist() if (sizes := run.scheme.sizes) else [],
        "warnings": np.array(run.scheme_warnings(), dtype=str),
        "flow_rate": run.flow_rate.state(stepper.t),
    }


def restore(run: Run, nodal: Array, state: dict[str, Any]) -> None:
    """Put a run that has not started into a state. One that is refused changes nothing."""
    stepper, ranges = run.stepper, run.discrete.ranges
    t, dt, seconds, *accepted = state["clock"].tolist()
    if t > stepper.end * (1 + 1e-12):
        raise InputError(
            f"time.end = {stepper.end:g} is before the checkpoint at t = {t:g}. "
            "Give a later end, or run without --resume."
        )
    # Of the initial values, the first version's checkpoints tell only this.
    reach = 1e-6 * ranges.magnitude * run.discrete.flow.diagnostics.volume
    if not np.allclose(run.initial_mass, state["initial_mass"], 1e-2, reach):
        raise InputError(
            "The checkpoint is from another case: its initial mass differs. "
            "Run without --resume to start again."
        )
    if programme := run.programme:
        programme.restore(state["programme"])
        run.follow_programme()
    if after := run.curves.downstream:
        after.restore([state[f"downstream {k}"] for k in range(len(after.line.state()))])
    stepper.t, stepper.dt, stepper.accepted, run.seconds["solve"] = t, dt, tuple(accepted), seconds
    *counts, run.earlier_iterations = state["counts"].tolist()
    stepper.steps, stepper.rejected, stepper.divided = counts
    run.initial_mass = state["initial_mass"]
    reacted = state.get("reacted", 0 * run.initial_mass)
    run.mass_budget = np.column_stack([state["exchange"], reacted]) * (run.comm.rank == 0)
    run.scheme.restore(nodal)
    ranges.restore(state["ranges"])
    trace = Trace(state["trace_edges"], state["trace_values"]) if "trace_edges" in state else None
    run.curves.restore(state["curve_times"], state["curve_values"], trace)
    if run.scheme.sizes and len(state.get("outlet_peaks", ())):
        run.scheme.sizes.peaks[:] = state["outlet_peaks"]
    run.earlier_warnings = state["warnings"].tolist()
    if run.frames:
        run.frames.restore(
            Snapshots(*(state[key] for key in FILM)) if FILM[0] in state else None, t
        )
    if "flow_rate" in state:
        run.flow_rate.restore(state["flow_rate"])
