"""A problem's method: its phases, rig and fractions, checked against the rest of it."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

from transport_fem.base.checks import positive, shown
from transport_fem.base.errors import InputError, suggestion
from transport_fem.base.formula import check_formula, parse
from transport_fem.base.formula.names import with_numbers
from transport_fem.base.quantities import amount
from transport_fem.base.record import check_by_species
from transport_fem.base.species import Table, each_species
from transport_fem.models.boundaries import Boundary, Inflow, Outflow
from transport_fem.models.column import Column, Part, Tube
from transport_fem.models.conversion import Conversion
from transport_fem.models.isotherms import salt_of
from transport_fem.models.materials import Flow
from transport_fem.models.phases import labels
from transport_fem.models.process import Holdup, Process, Stage
from transport_fem.models.values import Chemical, varies_in_time


def process_of(problem: Any) -> Process | None:
    """That of a Problem whose quantities are converted; None if it has no phases."""
    if not problem.phases:
        _check_without_phases(problem)
        return None
    _check_model(problem)
    fed = _fed(problem)
    stages, has_flow_schedule = _stages(problem)
    upstream, downstream = (
        tuple(_holdup(problem, part) for part in parts)
        for parts in (problem.upstream, problem.downstream)
    )
    initial = _filling(problem, has_flow_schedule, fed) if upstream or downstream else ()
    return Process(stages, has_flow_schedule, fed, upstream, downstream, initial)


def fed_boundaries(
    column: Column | None, flow: Flow | None, given: dict[str, Any], process: Process
) -> dict[str, Boundary]:
    """A Problem's boundaries with the feed of its phases, and with a pressure to drive a flow that
    only those set."""
    if column:
        given = dict(zip(column.ends, (Inflow(), Outflow()), strict=True))
    fed: dict[str, Any] = process.rows()
    inflows = [one for one in given.values() if one.kind == "inflow"]
    free = all(one.pressure is None and one.flow_rate is None for one in inflows)
    if flow and process.has_flow_schedule and free:
        highest = max(
            one.pressure if type(one.pressure) is float else 0.0 for one in given.values()
        )
        fed["pressure"] = highest + max(1.0, highest)
    return given | {name: replace(given[name], **fed) for name in process.fed}


def volume_at(problem: Any, key: str, text: str) -> float:
    """The volume that a quantity in place of a time stands for."""
    volume = problem.column and problem.column.volume * problem.cube
    return Conversion(problem.units, problem.model.names, ()).volume(key, text, volume)


def hold_warnings(problem: Any) -> list[str]:
    """A warning for each phase of a Problem that has no flow, and may have been meant to."""
    names, warnings = problem.model.names, []
    process = problem.process
    phases = zip(labels(problem.phases), problem.phases, strict=True)
    for (label, phase), stage, last_fed in zip(
        phases, process.stages, process.feeds(), strict=True
    ):
        if any(stage.flows):
            continue
        # A hold may well name the buffer that it stands in.
        lost = [
            name
            for name, first, last, buffer in zip(names, *stage.feeds, last_fed[0], strict=True)
            if (first or last) and not (name in problem.modifiers and first == last == buffer)
        ]
        if phase.flow_rate is None:
            unfed = f", and feeds no {' or '.join(lost)}" if lost else ""
            warnings.append(
                f"phase.{label} has no flow_rate, so it keeps the 0 of the phase before: it is a "
                f"hold{unfed}. Give it a flow_rate, which may be 0."
            )
        elif lost:
            warnings.append(
                f"phase.{label} has a feed of {' and '.join(lost)}, but its flow_rate is 0, so "
                "nothing is fed. Give it a flow rate above 0, or remove the feed."
            )
    return warnings


def _check_without_phases(problem: Any) -> None:
    for name in ("column", "upstream", "downstream"):
        if getattr(problem, name):
            table = "[column]" if name == "column" else f"[[{name}]]"
            raise InputError(f"{table} needs a flow rate. Add a [[phase]] with one.")


def _check_model(problem: Any) -> None:
    model = problem.model
    if model.kind != "sorption":
        raise InputError(f'[[phase]] has no meaning for the {model.kind} model. Use "sorption".')
    if varies_in_time(model.velocity):
        raise InputError(
            "model.velocity depends on t, which does not go with [[phase]]. Set the flow rate of "
            "each phase instead."
        )
    others = {
        "model.velocity": model.velocity is not None,
        "[flow]": problem.flow,
        f"[boundary.{next(iter(problem.boundaries), '')}]": problem.boundaries,
    }
    for name in (name for name, given in others.items() if given and problem.column):
        raise InputError(
            f"{name} and [column] are both given, but the column and its phases set the flow and "
            "both ends. Keep one."
        )


def _fed(problem: Any) -> tuple[str, ...]:
    if problem.column:
        return problem.column.ends[:1]
    named = problem.boundaries.items()
    if not (fed := tuple(name for name, b in named if b.kind == "inflow" and not b.has_data)):
        raise InputError(
            '[[phase]] has nothing to feed. Give [column], or a boundary of kind "inflow" with no '
            "value, steps or table."
        )
    return fed


def _stages(problem: Any) -> tuple[tuple[Stage, ...], bool]:
    """The phases, and whether they set the flow."""
    names, stages, flow = problem.model.names, list[Stage](), _first_flow(problem)
    has_flow_schedule = flow is not None
    for label, phase in zip(labels(problem.phases), problem.phases, strict=True):
        key = f"phase.{label}"
        check_by_species(phase, names, f"{key}.")
        start = next(one for one in (phase.flow_rate, flow, 1.0) if one is not None)
        flow = start if phase.flow_rate_to is None else phase.flow_rate_to
        feed = each_species(phase.feed, names, 0.0)
        ends = zip(feed, each_species(phase.feed_to, names), strict=True)
        feeds = feed, tuple(first if last is None else last for first, last in ends)
        duration = _duration(problem, key, phase.duration, (start + flow) / 2 * has_flow_schedule)
        if duration < 1e-10 * sum(stage.duration for stage in stages):
            raise InputError(f"{key}.duration is lost in the rounding of its start. Lengthen it.")
        if start or flow:
            _check_feeds(problem, key, feeds)
        until = phase.until and _condition(problem, f"{key}.until", phase.until)
        stages.append(Stage(phase.name or label, duration, (start, flow), feeds, until))
    return tuple(stages), has_flow_schedule


def _first_flow(problem: Any) -> float | None:
    """The flow rate at the start, or None if the phases leave the flow as it is."""
    keys = [
        f"phase.{label}.{name}"
        for label, phase in zip(labels(problem.phases), problem.phases, strict=True)
        for name in ("flow_rate", "flow_rate_to")
        if getattr(phase, name) is not None
    ]
    if keys and not (problem.column or problem.flow):
        raise InputError(
            f"{keys[0]} needs [column] or [flow], to turn it into a velocity. Give one of them in "
            "place of model.velocity."
        )
    if (first := problem.phases[0].flow_rate) is not None:
        return first
    inflows = [one for one in problem.boundaries.values() if one.kind == "inflow"]
    if inflows and all((one.flow_rate or 0) > 0 for one in inflows):
        return sum(one.flow_rate for one in inflows)
    if keys or problem.column:
        raise InputError(
            f"phase.{labels(problem.phases)[0]}.flow_rate is missing. The first phase needs one."
        )
    return None


def _duration(problem: Any, key: str, given: float | str, mean_flow: float) -> float:
    if not isinstance(given, str):
        return given
    volume = volume_at(problem, f"{key}.duration", given)
    positive(f"{key}.duration", (amount(given) or [0])[0])
    if not mean_flow:
        raise InputError(
            f"{key}.duration = {shown(given)} is a volume, but the phase has no flow rate above 0 "
            "(one that is left out is that of the phase before). Give a time, or a flow_rate."
        )
    return positive(f"{key}.duration", volume / mean_flow)


def _check_feeds(problem: Any, key: str, feeds: tuple[tuple[float, ...], ...]) -> None:
    names = problem.model.names
    salts = {salt_of(one.isotherm) for one in problem.materials}
    for word, feed in zip(("feed", "feed_to"), feeds, strict=True):
        for name, value in zip(names, feed, strict=True):
            if value < 0:
                raise InputError(f"{key}.{word} is negative for {name}. Give at least 0.")
            if name in salts and not value:
                raise InputError(
                    f"{key}.{word} has no {name}, but steric mass action needs salt everywhere "
                    "and always. Give it that of the buffer: a species that is left out is 0."
                )


def _condition(problem: Any, key: str, text: str) -> str:
    names, parameters = problem.model.names, problem.parameters or {}
    Chemical().check_meaning(key, text, names, True)
    check_formula(key, text, [*names, "t", *parameters])
    condition = check_formula(key, with_numbers(text, parameters))
    if not parse(condition).stairs():
        raise InputError(
            f'{key} = {shown(text)} is no condition. Give one such as "{names[-1]} > 0.1".'
        )
    if "==" in condition:
        raise InputError(f"{key} = {shown(text)} asks for an exact value. Use > or < instead.")
    return condition


def _holdup(problem: Any, part: Part) -> Holdup:
    if not isinstance(part, Tube):
        return Holdup(vars(part)["volume"], math.inf)
    if part.volume:
        return Holdup(part.volume, 0.0)
    area = math.pi / 4 * part.diameter**2 * problem.cube
    return Holdup(area * part.length, (part.dispersion or 0.0) * area**2)


def _filling(problem: Any, has_flow_schedule: bool, fed: tuple[str, ...]) -> tuple[float, ...]:
    """What the parts of the rig hold at the start, if the problem can have any."""
    table, model = "[[upstream]]" if problem.upstream else "[[downstream]]", problem.model
    if not has_flow_schedule:
        raise InputError(f"{table} needs a flow rate. Give the first phase one.")
    for name, boundary in problem.boundaries.items():
        if name not in fed and boundary.kind not in ("wall", "outflow"):
            raise InputError(
                f"{table} takes all of the flow, but boundary.{name} has data of its own. "
                "Let the phases feed it, or remove the tubes and mixers."
            )
    given = model.initial
    initial = each_species(given, model.names, 0.0) if isinstance(given, Table | tuple) else [given]
    numbers = []
    for value in initial * (len(model.names) // len(initial)):
        if isinstance(value, str):
            formula = parse(with_numbers(value, problem.parameters or {}))
            value = value if formula.variables else float(formula())
        if not isinstance(value, float):
            raise InputError(
                f"{table} starts filled with model.initial, which must then be numbers. To go on "
                "from an earlier run, put both into the phases of one."
            )
        numbers.append(value)
    return tuple(numbers)


def check_fractions(problem: Any) -> None:
    """Refuse fractions that a Problem cannot collect."""
    names = [fraction.name for fraction in problem.fractions]
    phases = [stage.name for stage in problem.process.stages] if problem.process else []
    for label, fraction in zip(labels(problem.fractions), problem.fractions, strict=True):
        key, ends = f"fraction.{label}", {"from": fraction.from_, "to": fraction.to}
        if names.count(fraction.name) > 1:
            raise InputError(f'{key}.name = "{fraction.name}" is that of another. Rename one.')
        if problem.normalised.specification.unsteady_operator or not hasattr(
            problem.model, "velocity"
        ):
            raise InputError(f"{key} needs a flow that is steady, or is set by [[phase]].")
        if fraction.phase and phases.count(fraction.phase) != 1:
            several = fraction.phase in phases
            cause = "several phases. Rename one." if several else "no phase."
            hint = "" if several else f" {suggestion(fraction.phase, phases)}"
            raise InputError(f'{key}.phase = "{fraction.phase}" names {cause}{hint}')
        volumes = [
            volume_at(problem, f"{key}.{word}", one)
            for word, one in ends.items()
            if isinstance(one, str)
        ]
        first, last = volumes if len(volumes) == 2 else ends.values()
        if min(volumes, default=0) < 0 or (
            len(volumes) != 1 and not fraction.phase and last <= first
        ):
            raise InputError(
                f"{key} runs from {shown(fraction.from_)} to {shown(fraction.to)}. Give a start "
                "of at least 0, and a later end."
            )
