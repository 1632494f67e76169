"""A chromatographic method: a problem's phases, mixers and tubes, checked against the rest of it
and put into bare numbers."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from transport_fem.base.checks import positive, shown
from transport_fem.base.errors import InputError
from transport_fem.base.formula import check_formula, parse
from transport_fem.base.formula.names import with_formulas, with_numbers
from transport_fem.base.quantities import parse_quantity
from transport_fem.base.record import check_by_species
from transport_fem.base.species import each_species
from transport_fem.models.boundaries import Boundary, Inflow, Outflow
from transport_fem.models.column import Column, ExtraColumnPart, Mixer, Tube
from transport_fem.models.column_quantities import ColumnQuantityConverter
from transport_fem.models.equations import Model
from transport_fem.models.isotherms import salt_of
from transport_fem.models.material_table import MaterialTable
from transport_fem.models.materials import Flow
from transport_fem.models.method_checks import check_model, check_tubing
from transport_fem.models.modifiers import modifiers_in_force
from transport_fem.models.phases import Phase, Route, labels
from transport_fem.models.process import ExtraColumnVolume, PhaseInNumbers, ProcessSchedule
from transport_fem.models.values import SpeciesFormulaCheck

type Feeds = tuple[tuple[float, ...], tuple[float, ...]]


@dataclass(frozen=True)
class MethodConverter:
    """Puts phases, routes, mixers and tubes into bare numbers, for a problem whose quantities are
    converted.

    `signals` has the formula of each detector, and `cube` is the volume of a cube whose side is the
    unit of length.
    """

    column: Column | None
    materials: MaterialTable
    boundaries: Mapping[str, Boundary]
    named_numbers: Mapping[str, float]
    signals: Mapping[str, str]
    cube: float
    quantities: ColumnQuantityConverter

    @property
    def species(self) -> tuple[str, ...]:
        """The names of the species."""
        return self.materials.species

    def process(
        self,
        phases: Sequence[Phase],
        upstream: Sequence[ExtraColumnPart],
        downstream: Sequence[ExtraColumnPart],
    ) -> ProcessSchedule | None:
        """The process of one column or mesh; None if it has no phases."""
        column, boundaries, materials = self.column, self.boundaries, self.materials
        if not phases:
            tables = {"[column]": column, "[[upstream]]": upstream, "[[downstream]]": downstream}
            for table, given in tables.items():
                if given:
                    raise InputError(f"{table} needs a flow rate. Add a [[phase]] with one.")
            return None
        check_model(materials.model, materials.flow, boundaries, "[column]" if column else None)
        fed = column.ends[:1] if column else _inflows_without_data(boundaries)
        first_flow = _first_flow_rate(phases, boundaries, column, materials.flow, self.quantities)
        has_flow_schedule = first_flow is not None
        stages = self._stages(phases, first_flow)
        initial: tuple[float, ...] = ()
        if upstream or downstream:
            table = "[[upstream]]" if upstream else "[[downstream]]"
            check_tubing(table, has_flow_schedule, boundaries, fed)
            initial = _initial_filling(table, materials.model, self.named_numbers)
        before, after = tuple(map(self.holdup, upstream)), tuple(map(self.holdup, downstream))
        return ProcessSchedule(stages, has_flow_schedule, fed, before, after, initial)

    def process_of_sheet(
        self, stages: tuple[PhaseInNumbers, ...], vessel: str | None
    ) -> ProcessSchedule:
        """The process of a flow sheet. `vessel` is the key of a mixer or a tube, if it has any."""
        model, column = self.materials.model, self.column
        check_model(model, self.materials.flow, self.boundaries, "[column]" if column else "[part]")
        initial = _initial_filling(vessel, model, self.named_numbers) if vessel else ()
        return ProcessSchedule(stages, True, column.ends[:1] if column else (), (), (), initial)

    def flows(self, key: str, pump: Phase | Route, before: float) -> tuple[float, float]:
        """The flow rates at the start and at the end. One that is left out stays as `before`."""
        start = before
        if pump.flow_rate is not None:
            start = self.quantities.flow_rate(f"{key}.flow_rate", pump.flow_rate)
        if pump.flow_rate_to is None:
            return start, start
        return start, self.quantities.flow_rate(f"{key}.flow_rate_to", pump.flow_rate_to)

    def feeds(self, key: str, pump: Phase | Route, is_pumped: bool) -> Feeds:
        """The feed at the start and at the end, which is checked if it `is_pumped`."""
        check_by_species(pump, self.species, f"{key}.")
        first = each_species(pump.feed, self.species, 0.0)
        ramps = zip(first, each_species(pump.feed_to, self.species), strict=True)
        last = tuple(start if end is None else end for start, end in ramps)
        if not is_pumped:
            return first, last
        return self.feed(f"{key}.feed", first), self.feed(f"{key}.feed_to", last)

    def feed(self, key: str, given: Any) -> tuple[float, ...]:
        """Each species' concentration in a feed that the chemistry can take."""
        salts = {salt_of(material.isotherm) for material in self.materials}
        feed = each_species(given, self.species, 0.0)
        for name, value in zip(self.species, feed, strict=True):
            if value < 0:
                raise InputError(f"{key} is negative for {name}. Give at least 0.")
            if name in salts and not value:
                raise InputError(
                    f"{key} has no {name}, but steric mass action needs salt everywhere "
                    "and always. Give it that of the buffer: a species that is left out is 0."
                )
        return feed

    def stage(
        self,
        label: str,
        phase: Phase,
        flows: tuple[float, float],
        feeds: Feeds,
        earlier: Sequence[PhaseInNumbers],
        sets_flow: bool = True,
    ) -> PhaseInNumbers:
        """A phase that follows some `earlier` ones. Unless it `sets_flow`, it knows no volume."""
        key = f"phase.{label}"
        until = phase.until and self._condition(f"{key}.until", phase.until)
        stage = PhaseInNumbers(phase.name or label, phase.duration, flows, feeds, until)
        if isinstance(text := phase.duration, str):
            pumped = stage if sets_flow else stage._replace(flows=(0.0, 0.0))
            duration = _duration(f"{key}.duration", pumped, text, self.materials, self.quantities)
            stage = stage._replace(duration=duration)
        if stage.duration < 1e-10 * sum(before.duration for before in earlier):
            raise InputError(f"{key}.duration is lost in the rounding of its start. Lengthen it.")
        return stage

    def holdup(self, part: ExtraColumnPart) -> ExtraColumnVolume:
        """A mixer or a tube in bare numbers."""
        if isinstance(part, Mixer):
            return ExtraColumnVolume(part.volume, math.inf)
        assert isinstance(part, Tube)
        if part.volume:
            return ExtraColumnVolume(part.volume, 0.0)
        area = math.pi / 4 * part.diameter**2 * self.cube
        return ExtraColumnVolume(area * part.length, (part.dispersion or 0.0) * area**2)

    def _stages(
        self, phases: Sequence[Phase], first_flow_rate: float | None
    ) -> tuple[PhaseInNumbers, ...]:
        """The phases in bare numbers. Without a first flow rate, every flow rate is 1."""
        stages: list[PhaseInNumbers] = []
        sets_flow = first_flow_rate is not None
        rate = 1.0 if first_flow_rate is None else first_flow_rate
        for label, phase in zip(labels(phases), phases, strict=True):
            flows = self.flows(f"phase.{label}", phase, rate)
            feeds = self.feeds(f"phase.{label}", phase, any(flows))
            stages.append(self.stage(label, phase, flows, feeds, stages, sets_flow))
            rate = flows[1]
        return tuple(stages)

    def _condition(self, key: str, text: str) -> str:
        """The condition that ends a phase, with no names of parameters or detectors left in it."""
        species, numbers = self.species, self.named_numbers
        named_formulas = {name: repr(number) for name, number in numbers.items()}
        named_formulas |= {name: with_numbers(s, numbers) for name, s in self.signals.items()}
        SpeciesFormulaCheck().check_meaning(key, text, species, by_name=True)
        check_formula(key, text, [*species, "t", *named_formulas])
        condition = check_formula(key, with_formulas(text, named_formulas))
        if not parse(condition).stairs():
            raise InputError(
                f'{key} = {shown(text)} is no condition. Give one such as "{species[-1]} > 0.1".'
            )
        if "==" in condition:
            raise InputError(f"{key} = {shown(text)} asks for an exact value. Use > or < instead.")
        return condition


def fed_boundaries(
    column: Column | None, flow: Flow | None, given: dict[str, Any], process: ProcessSchedule
) -> dict[str, Boundary]:
    """A problem's boundaries with the feed of its phases. If only the phases set a Darcy flow, the
    inflows also get a pressure that drives it."""
    if column:
        given = dict(zip(column.ends, (Inflow(), Outflow()), strict=True))
    feed: dict[str, Any] = process.rows()
    inflows = [boundary for boundary in given.values() if boundary.kind == "inflow"]
    undriven = all(inflow.pressure is None and inflow.flow_rate is None for inflow in inflows)
    if flow and process.has_flow_schedule and undriven:
        pressures = [boundary.pressure for boundary in given.values()]
        highest = max(pressure if isinstance(pressure, float) else 0.0 for pressure in pressures)
        feed["pressure"] = highest + max(1.0, highest)
    return given | {name: replace(given[name], **feed) for name in process.fed}


def _inflows_without_data(boundaries: Mapping[str, Boundary]) -> tuple[str, ...]:
    """The names of the boundaries that the phases feed."""
    names = tuple(
        name
        for name, boundary in boundaries.items()
        if isinstance(boundary, Inflow) and not boundary.has_data
    )
    if not names:
        raise InputError(
            '[[phase]] has nothing to feed. Give [column], or a boundary of kind "inflow" with no '
            "value, steps or table."
        )
    return names


def _first_flow_rate(
    phases: Sequence[Phase],
    boundaries: Mapping[str, Boundary],
    column: Column | None,
    flow: Flow | None,
    quantities: ColumnQuantityConverter,
) -> float | None:
    """The flow rate at the start, or None if the phases leave the flow as it is."""
    keys = [
        f"phase.{label}.{name}"
        for label, phase in zip(labels(phases), phases, strict=True)
        for name, rate in (("flow_rate", phase.flow_rate), ("flow_rate_to", phase.flow_rate_to))
        if rate is not None
    ]
    if keys and not (column or flow):
        raise InputError(
            f"{keys[0]} needs [column] or [flow], to turn it into a velocity. Give one of them in "
            "place of model.velocity."
        )
    if phases[0].flow_rate is not None:
        return quantities.flow_rate(keys[0], phases[0].flow_rate)
    rates = [inflow.flow_rate or 0 for inflow in boundaries.values() if inflow.kind == "inflow"]
    if rates and min(rates) > 0:
        return sum(rates)
    if keys or column:
        raise InputError(
            f"phase.{labels(phases)[0]}.flow_rate is missing. The first phase needs one."
        )
    return None


def _duration(
    key: str,
    stage: PhaseInNumbers,
    text: str,
    materials: MaterialTable,
    quantities: ColumnQuantityConverter,
) -> float:
    """The time in which a phase passes the volume, or feeds the load, that a text states."""
    quantity, (q0, q1) = parse_quantity(text), stage.flows
    assert quantity
    if not (q0 or q1):
        raise InputError(
            f"{key} = {shown(text)} is a {'load' if quantity.as_load() else 'volume'}, but the "
            "phase has no flow rate above 0 (one that is left out is that of the phase before). "
            "Give a time, or a flow_rate."
        )
    if not quantity.as_load():
        volume = quantities.volume(key, text)
        positive(key, quantity.number)
        return positive(key, volume / ((q0 + q1) / 2))
    modifiers, share_per_time = modifiers_in_force(materials.models), 0.0
    for name, first, last in zip(materials.species, *stage.feeds, strict=True):
        if (first or last) and name not in modifiers:
            # The mean of the product of two ramps.
            mass_rate = (first * (2 * q0 + q1) + last * (q0 + 2 * q1)) / 6
            share_per_time += mass_rate * quantities.share_of_load(key, text, name)
    if not share_per_time:
        raise InputError(
            f"{key} = {shown(text)} is a load, but the phase feeds no solute. Give it a feed, or "
            "give a time or a volume."
        )
    return positive(key, 1 / share_per_time)


def _initial_filling(
    table: str, model: Model, named_numbers: Mapping[str, float]
) -> tuple[float, ...]:
    """Each species' concentration in the mixers and tubes at the start."""
    numbers = []
    for value in each_species(model.initial, model.names, 0.0):
        if isinstance(value, str):
            formula = parse(with_numbers(value, named_numbers))
            value = value if formula.variables else float(formula())
        if not isinstance(value, float):
            raise InputError(
                f"{table} starts filled with model.initial, which must then be numbers. To go on "
                "from an earlier run, put both into the phases of one."
            )
        numbers.append(value)
    return tuple(numbers)
