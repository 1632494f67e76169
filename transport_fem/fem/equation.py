"""One run's transport equation: a form context, and the numbers for its placeholders."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Protocol

from transport_fem.base.arrays import Array
from transport_fem.fem.context.form_context import FormContext
from transport_fem.fem.solvers.assembly import VectorAssembler
from transport_fem.fem.solvers.binding import CompiledForm, PlaceholderValues
from transport_fem.fem.timing.time_level import TimeLevel
from transport_fem.fem.timing.timeline import DataTimeline
from transport_fem.models.numerics import Numerics
from transport_fem.models.parameters import Parameters
from transport_fem.models.specification import Specification


class CellExchanges(Protocol):
    """The budget of the boundaries that are sources and sinks in cells, which may share nodes."""

    def outflow_matrix(self, t: float) -> Array:
        """The matrix that takes C at the owned nodes to the rates of a mass budget."""

    def inflows(self, t: float) -> Array:
        """The mass rates that enter this rank's cells, as (species, openings)."""


@dataclass(frozen=True, eq=False)
class FormsWithValues:
    """The equation of a run, as the parts that assemble forms need it."""

    parameters: Parameters
    numerics: Numerics
    context: FormContext
    timeline: DataTimeline
    numbers: PlaceholderValues
    functions: Mapping[tuple[Any, ...], Any]
    """What fills the functions of a time level: each a DOLFINx or a `TimeDependentFunction`."""
    exchanges: CellExchanges | None = None

    @property
    def specification(self) -> Specification:
        """The structure of the problem."""
        return self.context.specification

    def with_numbers(self, more: PlaceholderValues) -> FormsWithValues:
        """The equation with further numbers for its placeholders."""
        return replace(self, numbers={**self.numbers, **more})

    def with_functions(self, more: Mapping[tuple[Any, ...], Any]) -> FormsWithValues:
        """The equation with further functions for its time levels."""
        return replace(self, functions={**self.functions, **more})

    def time_level(self, has_flow_schedule: bool = True) -> TimeLevel:
        """A new time level. Without a flow schedule, its flow is that of the fastest phase."""
        pace = self.timeline.pace if has_flow_schedule else None
        return TimeLevel(
            self.specification, self.parameters.end, self.timeline.tabulated, pace, self.functions
        )

    def filled(
        self, form: CompiledForm, time_level: TimeLevel, *more: PlaceholderValues
    ) -> CompiledForm:
        """A compiled form with this run's numbers, at the time that `time_level` holds."""
        return form.given(self.numbers, time_level.numbers(), *more)

    def nodal(
        self, form: CompiledForm, time_level: TimeLevel, *more: PlaceholderValues
    ) -> VectorAssembler:
        """A linear form that is `filled`, as a vector on the nodes."""
        return VectorAssembler(self.filled(form, time_level, *more), self.context.nodes.space)
