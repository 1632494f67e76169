"""The numbers and the final field of a run, from which its files and reports are made."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import finite, one_of, whole
from transport_fem.base.errors import InputError
from transport_fem.base.quantities import checked_with_units
from transport_fem.models.equations import EarlierRun, EarlierState
from transport_fem.models.problem import Problem
from transport_fem.models.units import Units
from transport_fem.results.analysis import CurveAnalysis
from transport_fem.results.budget import Budget
from transport_fem.results.detectors import detector_curves, detector_figures
from transport_fem.results.final_sheet import FinalSheet
from transport_fem.results.final_state import FinalState
from transport_fem.results.fractions import CollectedFractions
from transport_fem.results.peaks import Figures
from transport_fem.results.plan import PlanResults
from transport_fem.results.sampling import SamplingCheck
from transport_fem.results.snapshots import LocalSnapshots
from transport_fem.results.step_rates import OpeningRates
from transport_fem.version import __version__

FORMAT = 1


@dataclass(frozen=True, eq=False)
class RunDetails:
    """What files and reports need of a run, beyond the public fields of its Result."""

    final: FinalState | FinalSheet
    analysis: CurveAnalysis
    sampling: SamplingCheck | None
    """How well the samples show the curves; None without curves, or if the user chose the times."""
    sampling_warnings: list[str]
    """The result's warnings that concern only its samples."""
    collected: CollectedFractions
    local_snapshots: LocalSnapshots | None
    """This rank's part of the snapshots for the report, if any were kept."""
    summary_entries: dict[str, Any]
    """The entries of the summary that no field of the Result holds."""
    opening_rates: OpeningRates | None = None
    """The mass rates through the boundaries; None for a flow sheet."""
    plan: PlanResults | None = None
    """The areas, the maps and the rates across lines, if the problem asks for any."""

    @property
    def field(self) -> FinalState:
        """The final state of a run that has one mesh."""
        if isinstance(self.final, FinalSheet):
            raise InputError(
                "A flow sheet has no single field. Take each column's from result.profiles."
            )
        return self.final

    @property
    def feed_range(self) -> tuple[Array, Array]:
        """The least and the greatest feed of each species, as the mean over the inlets."""
        return self.analysis.breakthrough.feed_range

    def pump_curves(self, t: Array) -> tuple[Array, Array, Array]:
        """The volume, the flow rate and the feed of a run with phases, at some times."""
        supply = self.analysis.supply
        assert supply
        return supply.volume(t), supply.flow_rate(t), np.maximum(supply(t), 0)


class _LazyDataclassField:
    """A dataclass field that acts as a property of the result's `details`, unless it is given.

    A plain property would not do, since `dataclasses.replace` must be able to set the field.
    """

    def __init__(self, compute: Callable[[RunDetails], Any]) -> None:
        self._compute = compute

    def __set_name__(self, owner: type, name: str) -> None:
        self._given = f"_given_{name}"

    def __get__(self, result: ResultData | None, owner: type) -> Any:
        if result is None:
            # The dataclass asks for the field's default.
            return None
        given = getattr(result, self._given)
        return self._compute(result.details) if given is None else given

    def __set__(self, result: ResultData, value: Any) -> None:
        object.__setattr__(result, self._given, value)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResultData(EarlierRun):
    """The fields of a Result, and those of its methods that write no file."""

    problem: Problem = _LazyDataclassField(lambda details: details.final.problem)  # type: ignore[assignment]
    """The problem as run, with any resolution that was chosen."""
    complete: bool
    """Whether the run reached its end. If not, all holds for `time_reached`."""
    time_reached: float
    """The time at which the run ended."""
    t: Array
    """The sample times."""
    outlet: Array | None
    """The flux-averaged outflow, as (samples, species); None if nothing flows out, or if a flow
    sheet has several outlets."""
    probes: Array
    """The values at the probes, as (samples, probes, species)."""
    probe_points: Array
    """The coordinates of the probes, as rows."""
    wells: dict[str, Array] = field(default_factory=dict)
    """By name, what each well pumps or injects, as (samples, species)."""
    functions: list[Any] = _LazyDataclassField(lambda details: details.field.functions)  # type: ignore[assignment]
    """The final concentration of each species, as DOLFINx functions."""
    budgets: dict[str, Budget]
    """The mass budget of each species, by its name."""
    boundaries: dict[str, dict[str, dict[str, float | None]]] = field(default_factory=dict)
    """By boundary and then by species, the masses `inflow` and `outflow`. Walls are left out."""
    min: float
    """The least concentration, over all nodes and steps."""
    max: float
    """The greatest concentration, over all nodes and steps."""
    steps: int
    """The number of steps that were taken."""
    rejected_steps: int
    """The number of steps that were tried and taken back."""
    nonlinear_iterations: int
    """The number of nonlinear iterations in the whole run."""
    step: float | None
    """The fixed step, if there was one."""
    seconds: dict[str, float]
    """The wall time of the `setup`, the `solve` and the `estimate`."""
    warnings: list[str]
    """Whatever casts doubt on the result, as sentences."""
    error_l2: float | None
    """The L2 error of the final field against the model's `exact`; None without that."""
    error_sorbed: float | None = None
    """The L2 error of the final sorbed field against `exact_sorbed`; None without that."""
    error_estimate: float | None
    """The worst error of any curve over its own peak; that of the final field if there is none."""
    figures: Figures = _LazyDataclassField(lambda details: details.analysis.figures)  # type: ignore[assignment]
    """By species, the figures of the outlet curve, such as its `mean`, `plates` and `dbc10`."""
    phases: list[dict[str, Any]]
    """The `name`, `start` and `end` of each phase."""
    fractions: dict[str, dict[str, dict[str, float | None]]]
    """By name and then by species, the `mass`, `yield`, `purity`, `concentration` and
    `productivity`."""
    flow_rate: float
    """The total inflow of fluid; if it varies, its mean over the time reached."""
    streams: dict[str, Array] = field(default_factory=dict)
    """In a flow sheet, what leaves each part and reaches each outlet, as (samples, species)."""
    outlets: dict[str, dict[str, dict[str, float | None]]] = field(default_factory=dict)
    """In a flow sheet, the figures of all that reaches each outlet, as those of a fraction."""
    cycles: int | None = None
    """The number of cycles that a flow sheet has run at its final resolution. All else in the
    result is of the last one."""
    details: RunDetails
    """For the package's own files and reports. It may change in any version."""

    @property
    def function(self) -> Any:
        """The final concentration of the first species, as a DOLFINx function."""
        return self.functions[0]

    @property
    def sorbed_functions(self) -> list[Any]:
        """The final sorbed amount q of each species, per mass of solid, as DOLFINx functions. It is
        0 where there is no solid. A model without sorption has none."""
        return self.details.field.sorbed_functions

    @property
    def sorbed(self) -> Any:
        """The first of the `sorbed_functions`; None in a model without sorption."""
        return next(iter(self.sorbed_functions), None)

    @property
    def profiles(self) -> dict[str, tuple[Array, Array]]:
        """For each column of a flow sheet, its nodes from the inlet on, and the final values at
        them as (nodes, species). They are those before any rotation."""
        return self.details.final.profiles if isinstance(self.details.final, FinalSheet) else {}

    @property
    def species(self) -> tuple[str, ...]:
        """The names of the species."""
        return self.problem.model.names

    @property
    def cuts(self) -> dict[str, tuple[float, float] | None]:
        """By name, when each fraction starts and ends; None where its purity is out of reach."""
        return self.details.collected.windows

    @property
    def detectors(self) -> dict[str, Array]:
        """By name, the signal of each detector at the sample times."""
        return {} if self.outlet is None else detector_curves(self.problem, self.t, self.outlet)

    @cached_property
    def fluxes(self) -> dict[str, Array]:
        """By name, the net mass rate into the domain through each boundary that is not a wall, and
        then that across each line from its left to its right, as (samples, species)."""
        rates, plan = self.details.opening_rates, self.details.plan
        return (rates(self.t) if rates else {}) | (plan.line_rates(self.t) if plan else {})

    @property
    def areas(self) -> dict[str, Array]:
        """For each species that has a limit, the plan area above it at the sample times."""
        return self.details.plan.areas(self.t) if self.details.plan else {}

    @property
    def mass_error(self) -> float:
        """The relative imbalance of the worst species."""
        return max(budget.error for budget in self.budgets.values())

    @property
    def volume(self) -> Array | None:
        """What has flowed in by each of the sample times. It is None unless the flow is steady or
        set by phases, and enters only through boundaries."""
        supply = self.details.analysis.supply
        return supply.volume(self.t) if supply else None

    def profile(self) -> tuple[Array, Array]:
        """The nodes sorted by coordinates, as rows, and the final values, as (nodes, species).

        The columns of a flow sheet are laid end to end.
        """
        if isinstance(self.details.final, FinalSheet):
            return self.details.final.joined_profile()
        nodes = self.details.final.nodes
        values = [function.x.array[: nodes.count] for function in self.functions]
        return self._sorted(np.column_stack([nodes.points, *values]))

    def flow_field(self) -> tuple[Array, Array, Array]:
        """The flow of an aquifer in its last period: the cells' centres sorted by coordinates, as
        rows, and the head or pressure and the Darcy velocity at each."""
        if not (flow := self.details.field.flow):
            raise InputError(
                "Only a run with wells, recharge, periods or a raster in its flow keeps that flow. "
                "Give the run a folder as `out`, and read flow.vtu there."
            )
        centres, values = self._sorted(
            np.column_stack([flow.centres, flow.pressure, flow.velocity])
        )
        return centres, values[:, 0], values[:, 1:]

    def _sorted(self, local_rows: Array) -> tuple[Array, Array]:
        """The rows of all ranks in the order of their first columns, which are coordinates."""
        final = self.details.field
        rows = np.concatenate(final.group.comm.allgather(local_rows))
        low, high = final.box
        # Rounding must not decide the order of points on one line.
        keys = np.floor((rows[:, : len(low)] - low) / (high - low) * 1e11 + 0.4321)
        rows = rows[np.lexsort([rows[:, 0], *keys.T[::-1]])]
        return rows[:, : len(low)], rows[:, len(low) :]

    def breakthrough_time(self, fraction: float, species: int | str = 0) -> float | None:
        """When the outlet has first gone `fraction` of the way from its start to the feed.

        The feed is the mean over all inlets, weighted by flow, at its furthest from that start.
        A pulse that passes between two samples counts too. None if the outlet never gets so far.
        """
        if isinstance(species, str):
            species = self.species.index(one_of(*self.species)("species", species))
        k = whole("species", species, least=0, most=len(self.species) - 1)
        fraction = checked_with_units(finite, "fraction", fraction, None)
        if self.outlet is None:
            return None
        return self.details.analysis.breakthrough.time((self.t, self.outlet), k, fraction)

    def state_to_continue(self) -> EarlierState:
        """The final state, for a model that is given this result as its `initial`."""
        return self.details.field.state

    def summary(self) -> dict[str, Any]:
        """The content of summary.json."""
        details = self.details
        budgets = [budget.summary() for budget in self.budgets.values()]
        sizes = (self.problem.units or Units()).sizes_in_a_sum(self.species)
        mass = {
            key: sum(size * budget[key] for size, budget in zip(sizes, budgets, strict=True))
            for key in budgets[0]
        }
        species = {
            name: {
                "mass": budget,
                "breakthrough": {f"t{n}": self.breakthrough_time(n / 100, name) for n in (10, 50)},
            }
            for name, budget in zip(self.species, budgets, strict=True)
        }
        sampling_error = details.sampling.worst_error if details.sampling else None
        summary = {
            "format": FORMAT,
            "version": __version__,
            "complete": self.complete,
            "time_reached": self.time_reached,
            "scheme": str(self.problem.time.scheme),
            "stabilisation": self.problem.stabilisation,
            "ranks": self.details.final.group.comm.size,
            "step": self.step,
            "steps": self.steps,
            "rejected_steps": self.rejected_steps,
            "nonlinear_iterations": self.nonlinear_iterations,
            "min": self.min,
            "max": self.max,
            "mass": mass | {"error": self.mass_error},
            "species": species,
            "figures": self.figures,
            "error_estimate": self.error_estimate,
            "seconds": self.seconds,
            "flow_rate": self.flow_rate,
            **details.summary_entries,
            "sampling_error": sampling_error.size if sampling_error else None,
            "warnings": self.warnings,
        }
        units = self.problem.units and self.problem.units.summary(self.species)
        optional = {
            "units": units,
            "modifiers": list(self.problem.modifiers),
            "phases": self.phases,
            "cycles": self.cycles,
            "boundaries": self.boundaries,
            **(details.plan.summary() if details.plan else {}),
            "outlets": self.outlets,
            "fractions": self.fractions,
            "cuts": {name: ends and list(map(float, ends)) for name, ends in self.cuts.items()},
            "highest_purities": details.collected.highest_purities,
            "detectors": self.outlet is not None
            and detector_figures(self.problem, details.analysis.curves),
            "caveats": details.analysis.caveats,
        }
        summary |= {key: entry for key, entry in optional.items() if entry}
        errors = {"error_l2": self.error_l2, "error_sorbed": self.error_sorbed}
        return summary | {key: error for key, error in errors.items() if error is not None}
