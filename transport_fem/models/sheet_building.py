"""A problem's flow sheet, from whichever of the three ways it is stated in: as parts and routes, as
a moving bed, or as one column with its mixers and tubes, which is short for a single route."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from transport_fem.base.checks import shown
from transport_fem.base.errors import InputError, suggestion
from transport_fem.base.record import check_by_species
from transport_fem.models.column import ExtraColumnPart
from transport_fem.models.method import MethodConverter
from transport_fem.models.moving_bed import columns_by_zone, moving_bed_routes
from transport_fem.models.phases import Phase, Route, labels
from transport_fem.models.process import ExtraColumnVolume, PhaseInNumbers, ProcessSchedule
from transport_fem.models.sheet import FlowSheet, PhaseRouting, RouteInNumbers
from transport_fem.models.sheet_tables import ColumnPart, Cycle, MovingBed

type Parts = Mapping[str, ColumnPart | ExtraColumnPart]


def sheet_of(
    method: MethodConverter,
    phases: Sequence[Phase],
    upstream: Sequence[ExtraColumnPart],
    downstream: Sequence[ExtraColumnPart],
    parts: Parts | None,
    cycle: Cycle | None,
    bed: MovingBed | None,
) -> FlowSheet | None:
    """The flow sheet of a problem whose quantities are converted; None if it is a single pass
    through one column or mesh."""
    has_routes = bool(parts) or any(phase.routes is not None for phase in phases)
    if not has_routes:
        _refuse_until_at(phases)
    if not (has_routes or cycle or bed):
        return None
    tubing = {"[[upstream]]": upstream, "[[downstream]]": downstream}
    if bed:
        _refuse_beside("[smb]", {"[[phase]]": phases, "[part]": parts, **tubing})
        return _moving_bed(method, bed, cycle)
    if not phases:
        raise InputError(f"{'[part]' if parts else '[cycle]'} needs phases. Add a [[phase]].")
    if has_routes:
        _refuse_beside("routes", tubing)
        sheet = _routed(method, phases, parts or {})
    else:
        _require_column(method, "[cycle] without routes")
        process = method.process(phases, upstream, downstream)
        assert process
        sheet = _single_route(process)
    return _with_cycle(sheet, cycle) if cycle else sheet


def _refuse_until_at(phases: Sequence[Phase]) -> None:
    for label, phase in zip(labels(phases), phases, strict=True):
        if phase.until_at:
            raise InputError(
                f"phase.{label}.until_at has no meaning without routes, since until then reads the "
                "outlet. Remove it."
            )


def _refuse_beside(given: str, tables: Mapping[str, Any]) -> None:
    for table, value in tables.items():
        if value:
            raise InputError(
                f"{table} and {given} are both given. State the whole process as [part.NAME] "
                f"tables and the routes of each phase, or remove {table}."
            )


def _require_column(method: MethodConverter, needed_by: str) -> None:
    if not method.column:
        raise InputError(
            f"{needed_by} needs [column]. Add that table, with a length and a diameter."
        )


def _single_route(process: ProcessSchedule) -> FlowSheet:
    """The sheet in which each phase pumps through the upstream parts, the column and the rest."""
    parts: dict[str, ColumnPart | ExtraColumnVolume] = {
        **{f"upstream{k}": part for k, part in enumerate(process.upstream, 1)},
        "column": ColumnPart(),
        **{f"downstream{k}": part for k, part in enumerate(process.downstream, 1)},
    }
    routings = tuple(
        PhaseRouting(
            (RouteInNumbers(tuple(parts), stage.flows, stage.feeds, "outlet"),), until_at="outlet"
        )
        for stage in process.stages
    )
    return FlowSheet(parts, replace(process, upstream=(), downstream=()), routings)


def _moving_bed(method: MethodConverter, bed: MovingBed, cycle: Cycle | None) -> FlowSheet:
    _require_column(method, "[smb]")
    if cycle and cycle.rotate:
        raise InputError(
            "cycle.rotate and [smb] are both given, but all its columns rotate. Remove it."
        )
    check_by_species(bed, method.species, "smb.")
    rates = [method.quantities.flow_rate("smb.flow_rates", rate) for rate in bed.flow_rates]
    feed, eluent = (method.feed(f"smb.{key}", getattr(bed, key)) for key in ("feed", "eluent"))
    routes = moving_bed_routes(bed, rates, feed, eluent)
    stage = PhaseInNumbers("period", bed.period, (rates[0], rates[0]), (feed, feed), None)
    parts = {name: ColumnPart() for zone in columns_by_zone(bed) for name in zone}
    sheet = FlowSheet(parts, method.process_of_sheet((stage,), None), (PhaseRouting(routes),))
    return _with_cycle(sheet, replace(cycle or Cycle("steady"), rotate=list(parts)))


def _routed(method: MethodConverter, phases: Sequence[Phase], parts: Parts) -> FlowSheet:
    in_numbers: dict[str, ColumnPart | ExtraColumnVolume] = {}
    for name, part in parts.items():
        if isinstance(part, ColumnPart):
            _require_column(method, f"part.{name}")
        in_numbers[name] = part if isinstance(part, ColumnPart) else method.holdup(part)
    outlets = [route.to for phase in phases for route in phase.routes or () if route.to]
    stages, routings = list[PhaseInNumbers](), []
    for label, phase in zip(labels(phases), phases, strict=True):
        routing = _routing(method, f"phase.{label}", phase, parts, outlets)
        nothing = (0.0,) * len(method.species)
        first = next(iter(routing.routes), RouteInNumbers((), (0.0, 0.0), (nothing, nothing), None))
        stages.append(method.stage(label, phase, first.flows, first.feeds, stages))
        routings.append(routing)
    if not (parts or outlets):
        raise InputError("The flow sheet has no part and no outlet. Add a [part.NAME].")
    vessel = next((f"part.{n}" for n, p in parts.items() if isinstance(p, ExtraColumnPart)), None)
    return FlowSheet(in_numbers, method.process_of_sheet(tuple(stages), vessel), tuple(routings))


def _routing(
    method: MethodConverter, key: str, phase: Phase, parts: Parts, outlets: Sequence[str]
) -> PhaseRouting:
    if phase.routes is None:
        raise InputError(
            f"{key}.routes is missing. Each phase of a flow sheet needs them, such as routes = "
            f'[{{ through = ["{next(iter(parts), "NAME")}"], flow_rate = 1.0, to = "waste" }}]. '
            "For a hold, give routes = []."
        )
    routes = tuple(
        _route(method, f"{key}.routes.{k}", route, parts) for k, route in enumerate(phase.routes, 1)
    )
    passed = {name for route in phase.routes for name in route.through}
    backwards = frozenset(name[1:] for name in passed if name.startswith("-"))
    if both := backwards & passed:
        raise InputError(f"{key}.routes pass {min(both)} in both directions at once. Choose one.")
    return PhaseRouting(routes, backwards, _until_at(key, phase, routes, parts, outlets))


def _route(method: MethodConverter, key: str, route: Route, parts: Parts) -> RouteInNumbers:
    names = tuple(name.removeprefix("-") for name in route.through)
    for stated, name in zip(route.through, names, strict=True):
        if name not in parts:
            raise InputError(
                f"{key}.through has {shown(stated)}, but there is no [part.{name}]. "
                f"{suggestion(name, parts)}"
            )
        if stated != name and not isinstance(parts[name], ColumnPart):
            raise InputError(
                f"{key}.through has {shown(stated)}, but only a column can be passed backwards. "
                "Remove the minus."
            )
        if names.count(name) > 1:
            raise InputError(
                f"{key}.through has {name} twice. For a recycle, add a second route with no `to`."
            )
    if route.to in parts:
        raise InputError(
            f'{key}.to = "{route.to}" is a part. Put it into `through`, and name an outlet here; '
            "or leave `to` out, for a closed loop."
        )
    flows = method.flows(key, route, 0.0)
    return RouteInNumbers(
        names, flows, method.feeds(key, route, bool(route.to) and any(flows)), route.to
    )


def _until_at(
    key: str, phase: Phase, routes: Sequence[RouteInNumbers], parts: Parts, outlets: Sequence[str]
) -> str | None:
    """The stream that a phase's condition reads: by default, the end of its first route."""
    if not phase.until:
        return None
    if not (phase.until_at or routes):
        raise InputError(f"{key}.until_at is missing. Name the part whose stream until reads.")
    name = phase.until_at or routes[0].outlet or routes[0].parts[-1]
    if name not in (streams := [*parts, *outlets]):
        hint = suggestion(name, dict.fromkeys(streams))
        raise InputError(f'{key}.until_at = "{name}" is no part and no outlet. {hint}')
    if name not in parts and all(route.outlet != name for route in routes):
        raise InputError(
            f'{key}.until_at = "{name}" gets nothing in this phase. Name a part, or the outlet of '
            "one of its routes."
        )
    return name


def _with_cycle(sheet: FlowSheet, cycle: Cycle) -> FlowSheet:
    rotating = [name for ring in cycle.rings for name in ring]
    for name in rotating:
        if name not in sheet.parts:
            hint = suggestion(name, sheet.parts)
            raise InputError(f'cycle.rotate has "{name}", which is no part. {hint}')
        if rotating.count(name) > 1:
            raise InputError(f"cycle.rotate has {name} twice. List each part once.")
    repeat = cycle.repeat if isinstance(cycle.repeat, int) else None
    return replace(sheet, repeat=repeat, rings=cycle.rings, is_cyclic=True)
