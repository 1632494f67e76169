"""What does not go with a problem's phases or tubing, and the phases that get a warning."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from transport_fem.base.errors import InputError
from transport_fem.models.boundaries import Boundary
from transport_fem.models.equations import Model, Sorption
from transport_fem.models.materials import Flow
from transport_fem.models.phases import Phase, labels
from transport_fem.models.process import ProcessSchedule
from transport_fem.models.sheet import FlowSheet
from transport_fem.models.values import varies_in_time


def hold_phase_warnings(
    phases: Sequence[Phase],
    process: ProcessSchedule,
    species: Sequence[str],
    modifiers: Collection[str],
) -> list[str]:
    """A warning for each phase that has no flow, and may have been meant to."""
    warnings = []
    rows = zip(labels(phases), phases, process.stages, process.feeds(), strict=True)
    for label, phase, stage, (last_fed, _) in rows:
        if any(stage.flows):
            continue
        # A hold may well name the buffer that it stands in.
        lost = [
            name
            for name, first, last, buffer in zip(species, *stage.feeds, last_fed, strict=True)
            if (first or last) and not (name in modifiers and first == last == buffer)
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


def sheet_warnings(sheet: FlowSheet) -> list[str]:
    """A warning for each part that is never used, and for tubing that may have to rotate."""
    used = {name for route in sheet.routes for name in route.parts} | set(sheet.rotation)
    warnings = [
        f"part.{name} is on no route, but counts in the figures. Put it on one, or remove it."
        for name in sheet.parts
        if name not in used
    ]
    links = [link for route in sheet.routes for link in route.links()]
    fixed = sheet.parts.keys() - sheet.columns - sheet.rotation.keys()
    for ring in sheet.rings:
        behind = {source: name for source, name in links if source in ring and name in fixed}
        if len(tubing := dict.fromkeys(behind.values())) == len(ring) > 1:
            warnings.append(
                f"cycle.rotate moves {', '.join(ring)}, but not {', '.join(tubing)} behind them, "
                "whose contents therefore stay with the ports. If these belong to the columns, add "
                "them to cycle.rotate as a second list."
            )
    return warnings


def check_model(
    model: Model, flow: Flow | None, boundaries: Mapping[str, Boundary], table: str | None
) -> None:
    """Refuse a model that phases cannot drive, and whatever the `table` of a column or of parts
    would take the place of."""
    if not isinstance(model, Sorption):
        raise InputError(f'[[phase]] has no meaning for the {model.kind} model. Use "sorption".')
    if varies_in_time(model.velocity):
        raise InputError(
            "model.velocity depends on t, which does not go with [[phase]]. Set the flow rate of "
            "each phase instead."
        )
    set_by_column = {
        "model.velocity": model.velocity is not None,
        "[flow]": flow is not None,
        f"[boundary.{next(iter(boundaries), '')}]": bool(boundaries),
    }
    for name, is_given in set_by_column.items():
        if table and is_given:
            raise InputError(
                f"{name} and {table} are both given, but the column and its phases set the flow "
                "and both ends. Keep one."
            )


def check_tubing(
    table: str, has_flow_schedule: bool, boundaries: Mapping[str, Boundary], fed: Collection[str]
) -> None:
    """Refuse mixers and tubes, unless the phases set the flow rate and feed all that flows in."""
    if not has_flow_schedule:
        raise InputError(f"{table} needs a flow rate. Give the first phase one.")
    for name, boundary in boundaries.items():
        if name not in fed and boundary.kind not in ("wall", "outflow"):
            raise InputError(
                f"{table} takes all of the flow, but boundary.{name} has data of its own. "
                "Let the phases feed it, or remove the tubes and mixers."
            )
