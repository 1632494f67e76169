"""One cycle of a flow sheet: all its phases, from any contents, on one rank."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from time import perf_counter
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import SolverError
from transport_fem.fem.boundary_fluxes import INFLOW, ITEMS, OUTFLOW, SOURCE
from transport_fem.fem.context.reuse import LastRunFormCache
from transport_fem.models.keys import changed
from transport_fem.models.problem import Problem
from transport_fem.models.process import PhaseInNumbers
from transport_fem.models.sheet_columns import column_problems
from transport_fem.process.schedule import PhaseSchedule
from transport_fem.process.switching import first_true
from transport_fem.results.dense_curves import FRACTIONS, DenseCurves
from transport_fem.results.peaks import noise_floor
from transport_fem.schemes.sheet.contents import SheetContents
from transport_fem.schemes.sheet.discrete import DiscreteSheet
from transport_fem.schemes.sheet.scheme import SheetScheme, SheetStep
from transport_fem.simulation.resolution.applying import grid_of
from transport_fem.simulation.resolution.axis_features import breaks_by_axis, features_by_axis
from transport_fem.simulation.step_sequence import StepSequence
from transport_fem.simulation.stepping import Stepper


@dataclass(frozen=True, eq=False)
class CycleRecord:
    """All that is known of one cycle, in plain arrays."""

    curves: DenseCurves
    """The streams, in the order of `FlowSheet.streams`."""
    schedule: PhaseSchedule
    failure: str | None
    """Why the cycle has not reached its end."""
    has_failed: bool
    """Whether that is since a step has failed, and not since the cycle was stopped."""
    end: SheetContents
    """What the parts hold at the end, before any rotation."""
    concentrations: Array
    """C at the nodes at the end, as (species, nodes)."""
    masses: tuple[Array, Array]
    """The mass of each species in the sheet at the start and at the end."""
    exchanged: Array
    """The mass budget as (species, items): see `fem.boundary_fluxes.ITEMS`."""
    delivered: Array
    """The mass that has reached each outlet, as (species, outlets). Where next to none has, the
    error of the steps may make the budget's share of it negative; here it is then 0."""
    seen: Array
    """The least and the greatest concentration of each species."""
    floor: Array
    """For each species, the height below which its curves are empty."""
    sequence: StepSequence
    steps: int
    rejected: int
    divided: int

    @property
    def t(self) -> float:
        """The time reached."""
        return float(self.curves.edges[-1])

    @property
    def phases(self) -> list[dict[str, Any]]:
        """The name, start and end of each phase."""
        return self.schedule.phases(self.t)


class _PhaseEnds:
    """The times that steps must land on: the ends of the phases, as far as they are known."""

    seams = inlet_seams = stops = ()

    def __init__(self, schedule: PhaseSchedule) -> None:
        self._schedule = schedule

    @property
    def end(self) -> float:
        return self._schedule.end

    @property
    def jumps(self) -> list[float]:
        return [end for _, end in self._schedule.feeds if 0 < end < self.end * (1 - 1e-12)]


class CycleRunner:
    """The sheet of a problem at a stated resolution, which runs a cycle from any contents."""

    def __init__(self, problem: Problem, held_forms: LastRunFormCache | None = None) -> None:
        started = perf_counter()
        self.problem = problem
        self.discrete = DiscreteSheet(problem, _columns_with_breaks(problem), held_forms)
        self.scheme = SheetScheme(self.discrete)
        self.sheet, self.layout = self.discrete.sheet, self.scheme.layout
        self.seconds = {"setup": perf_counter() - started, "solve": 0.0}

    def run(
        self,
        contents: SheetContents,
        repeat: StepSequence | None = None,
        obstacle: Callable[[Stepper], str | None] = lambda _: None,
    ) -> CycleRecord:
        """Run all phases, in the steps of an earlier cycle if those are to `repeat`.

        The cycle ends early if it fails, or once `obstacle` gives a reason after a step.
        """
        started, scheme, ranges = perf_counter(), self.scheme, self.discrete.ranges
        schedule, problem = PhaseSchedule(self.sheet.process, None, {}), self.problem
        scheme.begin(contents, schedule)
        stepper = Stepper(
            scheme, problem.time, problem.solver, _PhaseEnds(schedule), ranges, [], False
        )
        if repeat:
            stepper.repeat(repeat)
        steps, budgets, failure = list[SheetStep](), [np.zeros((len(scheme.C), len(ITEMS)))], None
        has_failed = False
        try:
            while stepper.t < stepper.end and not failure:
                stage = schedule.watched(stepper.t)
                for t0, t1, budget in stepper.advance(
                    math.inf, stage and partial(self._first_true, stage)
                ):
                    if t0 < t1:
                        ranges.see(scheme.C)
                        steps.append(scheme.accepted)
                        budgets.append(budget)
                if stage:
                    _switch(schedule, stepper)
                failure = obstacle(stepper)
        except SolverError as error:
            failure, has_failed = str(error), True
        record = self._record(contents, schedule, stepper, steps, np.sum(budgets, axis=0))
        record = replace(record, failure=failure, has_failed=has_failed)
        self.seconds["solve"] += perf_counter() - started
        return record

    def _first_true(self, stage: PhaseInNumbers, t0: float, t1: float) -> float:
        step = self.scheme.last_step()
        stream = self.sheet.streams.index(self.sheet.routings[step.phase].until_at or "")

        def watched(times: Array) -> Array:
            return self.scheme.streams([step], (times - t0) / (t1 - t0))[..., stream]

        return first_true(stage, self.problem.model.names, watched, t0, t1)

    def _record(
        self,
        start: SheetContents,
        schedule: PhaseSchedule,
        stepper: Stepper,
        steps: list[SheetStep],
        exchanged: Array,
    ) -> CycleRecord:
        scheme, ranges, end = self.scheme, self.discrete.ranges, self.scheme.contents()
        shape = len(FRACTIONS), len(scheme.C), len(self.sheet.streams)
        values = [np.zeros((0, *shape[1:]))]
        moved = np.zeros((shape[1], len(self.sheet.outlets) + 1))
        for _, group in groupby(steps, lambda step: step.phase):
            values.append(scheme.streams(of_phase := list(group), FRACTIONS))
            moved += np.sum([step.moved for step in of_phase], axis=0)[:, -moved.shape[1] :]
        curves = DenseCurves(
            np.array([0.0, *(step.t1 for step in steps)]),
            np.concatenate(values).reshape(-1, *shape),
        )
        exchanged[:, INFLOW], exchanged[:, OUTFLOW] = moved[:, -1], moved[:, :-1].sum(axis=1)
        exchanged[:, SOURCE] = stepper.t * self.discrete.source.sum(axis=1)
        # What leaves a delay, or a pump that leads straight to an outlet, passes no node.
        of_parts = curves.knots[1][..., len(self.sheet.outlets) :]
        bypassing = [feed for route in self.sheet.routes if not route.parts for feed in route.feeds]
        ranges.see(
            np.column_stack([scheme.C, of_parts.swapaxes(0, 1).reshape(shape[1], -1), *bypassing])
        )
        return CycleRecord(
            curves=curves,
            schedule=schedule,
            failure=None,
            has_failed=False,
            end=end,
            concentrations=scheme.C.copy(),
            masses=(self.layout.mass(start), self.layout.mass(end)),
            exchanged=exchanged,
            delivered=np.maximum(moved[:, :-1], 0.0),
            seen=np.array(ranges.seen),
            floor=noise_floor(ranges),
            sequence=stepper.sequence(),
            steps=stepper.steps,
            rejected=stepper.rejected,
            divided=stepper.divided,
        )


def _columns_with_breaks(problem: Problem) -> dict[str, Problem]:
    """The problem of each column, with its cells ending where its own regions and formulas jump."""
    columns, made = column_problems(problem), dict[int, Problem]()
    for column in columns.values():
        if id(column) in made:
            continue
        made[id(column)] = column
        if breaks := breaks_by_axis(
            features_by_axis(column.normalised.parameters, grid_of(column))
        ):
            cells = max(*grid_of(column).along_axes("cells"), len(breaks["x"]) + 1)
            made[id(column)] = changed(column, {"mesh.breaks": breaks, "mesh.cells": cells})
    return {name: made[id(column)] for name, column in columns.items()}


def _switch(schedule: PhaseSchedule, stepper: Stepper) -> None:
    """End the phase that is watched, if the last step has come to where its condition holds."""
    if stepper.t < stepper.switch:
        schedule.let_run_out(stepper.t)
    else:
        schedule.cut(stepper.t)
        stepper.plan()
