"""The Result of a run, as far as it has come."""

from __future__ import annotations

from typing import Any

import numpy as np

from transport_fem.base.parallel import total
from transport_fem.discretisation.crossings import ITEMS
from transport_fem.results.breakthrough import Breakthrough
from transport_fem.results.budget import Budget
from transport_fem.results.final import Final
from transport_fem.results.result import Result
from transport_fem.results.review import accuracy_warnings, error_l2
from transport_fem.simulation.core import Run


def result_of(run: Run, failure: str | None) -> Result:
    """All that is known so far. `failure` says why the run goes no further. Collective."""
    discrete, stepper, curves, t = run.discrete, run.stepper, run.curves, run.stepper.t
    (least, most), (times, values) = discrete.ranges.seen, curves.values()
    budgets = _budgets(run)
    warnings = [f"The results are incomplete. {failure}"] if failure else []
    warnings += _warnings(run)
    mass_error = max(budget.error for budget in budgets.values())
    warnings += accuracy_warnings(run.problem, discrete.ranges, discrete.guards, mass_error)
    knots, history = curves.state(t, run.scheme.C)
    outlet = values[:, :, 0]
    return Result(
        complete=run.finished,
        time_reached=t,
        t=times.copy(),
        outlet=outlet.copy() if curves.has_outlet else None,
        probes=values[:, :, 1:].transpose(0, 2, 1),
        probe_points=curves.points,
        budgets=budgets,
        min=float(least.min()),
        max=float(most.max()),
        steps=stepper.steps,
        rejected_steps=stepper.rejected,
        nonlinear_iterations=run.iterations(),
        step=stepper.fixed,
        seconds=dict(run.seconds),
        warnings=warnings,
        error_l2=error_l2(discrete.frame, discrete.problem.model, run.scheme.C, t),
        flow_rate=run.flow_rate.mean(t),
        _breakthrough=Breakthrough(run.feed, (times, outlet), (knots, history[:, :, 0].copy())),
        _figures=_figures(run),
        _final=_final(run, budgets),
    )


def _budgets(run: Run) -> dict[str, Budget]:
    ranges, volume = run.discrete.ranges, run.discrete.survey.volume
    # Amounts of both signs may cancel, which leaves only rounding to compare with.
    least, most = ranges.seen
    signed = np.maximum(np.minimum(-least, most), 0) * volume
    # A species that is absent still gets the rounding errors of the others.
    floors = np.where(ranges.bounds()[0] < 0, signed, 0.0) + 1e-12 * ranges.magnitude * volume
    masses = [run.initial_mass, run.scheme.mass(), floors, total(run.comm, run.exchange)]
    rows = zip(run.problem.model.names, np.column_stack(masses).tolist(), strict=True)
    keys = "initial", "final", "least_scale", *ITEMS
    return {name: Budget(**dict(zip(keys, row, strict=True))) for name, row in rows}


def _final(run: Run, budgets: dict[str, Budget]) -> Final:
    ranges = run.discrete.ranges
    least, most = ranges.seen
    reach = zip(np.minimum(least, ranges.low), np.maximum(most, ranges.high), strict=True)
    return Final(
        run.discrete,
        run.scheme.layers(),
        arrangement=run.scheme.arrangement(),
        t=run.stepper.t,
        complete=run.finished,
        masses={name: budget.final for name, budget in budgets.items()},
        ranges=dict(zip(budgets, reach, strict=True)),
    )


def _figures(run: Run) -> dict[str, Any]:
    discrete, flow = run.discrete, run.discrete.flow
    return {
        "flow_rate_varies": run.flow_rate.varies,
        **({"pressure_drop": flow.pressure_drop, "pressures": flow.pressures} if flow else {}),
        "dofs": discrete.nodes.count_overall * discrete.species,
    }


def _warnings(run: Run) -> list[str]:
    time, divided = run.problem.time, run.stepper.divided
    warnings = list(dict.fromkeys([*run.discrete.warnings, *run.scheme_warnings()]))
    if time.step and time.tolerance:
        warnings.append("time.tolerance has no effect with a fixed time.step. Remove one.")
    if divided:
        default = time.scheme == "conservative"
        cause = "were far too long" if default else "did not converge"
        cure = "leave it out" if default else 'use the default scheme, "conservative"'
        warnings.append(
            f"{divided} of the fixed steps {cause} and were retried in substeps. "
            f"Shorten time.step, or {cure}."
        )
    if unread := run.scheme.solvers[-1].unread:
        warnings.append(f"PETSc did not use these options of solver.petsc: {', '.join(unread)}.")
    return warnings
