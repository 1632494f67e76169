"""Each column of a flow sheet as a problem of its own, and what no such column may have."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from transport_fem.base.errors import InputError, located
from transport_fem.base.record import fields
from transport_fem.base.species import each_species
from transport_fem.models.equations import EarlierState
from transport_fem.models.keys import with_column_changes
from transport_fem.models.phases import Phase
from transport_fem.models.problem import Problem
from transport_fem.models.schemes import DEFAULT_SCHEME
from transport_fem.models.settings import Output
from transport_fem.models.sheet import FlowSheet
from transport_fem.models.values import has_local_formula

# Keys that say what a column starts with, which may differ among columns that rotate.
_OF_THE_START = ("initial", "initial_sorbed")
_OWN_LISTS = 'Give equal parts a list of their own, as in [["a", "b"], ["tube_a", "tube_b"]]'


def column_problems(problem: Problem) -> dict[str, Problem]:
    """The problem of each column of a sheet, by its name. Equal columns share one.

    Its two phases are never run. They tell the range of the feeds, a usual flow rate, and the
    length of a cycle.
    """
    sheet = problem.sheet
    assert sheet
    _check_settings(problem)
    if not sheet.columns:
        _check_rotation(sheet, {})
        return {}
    alone = replace(
        problem,
        phases=_phases_of_extremes(sheet, problem),
        upstream=(),
        downstream=(),
        fractions=(),
        detectors=None,
        sheet_parts=None,
        cycle=None,
        smb=None,
        output=Output(),
    )
    distinct: dict[Any, Problem] = {}
    for name, part in sheet.columns.items():
        if (changes := part.set or None) not in distinct:
            with located(f"part.{name}.set: " if changes else ""):
                distinct[changes] = _checked(with_column_changes(alone, changes or {}))
    columns = {name: distinct[part.set or None] for name, part in sheet.columns.items()}
    _check_rotation(sheet, columns)
    return columns


def _phases_of_extremes(sheet: FlowSheet, problem: Problem) -> list[Phase]:
    initial = each_species(problem.model.initial, problem.model.names, 0.0)
    # A sheet that is never fed has only what it starts with.
    feeds = sheet.feeds() or [tuple(C if isinstance(C, float) else 0.0 for C in initial)]
    return [
        Phase(
            None, sheet.process.end / 2, sheet.fastest, list(map(extreme, zip(*feeds, strict=True)))
        )
        for extreme in (min, max)
    ]


def _check_settings(problem: Problem) -> None:
    """Refuse the settings that a flow sheet would ignore."""
    space, output = problem.space, problem.output
    refused = {
        "time.end": (problem.time.stated_end, "its phases and cycles set the end"),
        "time.scheme": (
            problem.time.scheme != DEFAULT_SCHEME,
            f'only "{DEFAULT_SCHEME}" solves the parts together',
        ),
        "space.stabilisation": (space.stabilisation == "supg", "its flow rates change"),
        "space.lumped": (space.lumped is False, "its mass matrix is diagonal"),
        "space.advection_form": (
            space.advection_form == "convective",
            "its parts are joined by their fluxes",
        ),
        "output.probes": (output.probes, "it records the stream that leaves each part"),
        "output.fields": (output.fields, "it records the last profile of each column"),
        "output.limit": (output.limit is not None, "it has no map"),
        "output.maps": (output.maps, "it has no map"),
        f"line.{next(iter(problem.lines or ['']))}": (problem.lines, "it has no map"),
        "model.exact": (problem.model.exact is not None, "it has no single field"),
        "model.initial": (isinstance(problem.model.initial, EarlierState), "it is a Result"),
    }
    for key, (is_given, reason) in refused.items():
        if is_given:
            raise InputError(f"{key} does not go with a flow sheet, since {reason}. Remove it.")


def _checked(column: Problem) -> Problem:
    """A column whose data depend on neither the time nor, in its chemistry, the place."""
    parameters = column.normalised.parameters
    if key := next(iter(parameters.formulas_in_time), None):
        raise InputError(
            f"{key} depends on t, which does not go with a flow sheet. Use phases for what changes."
        )
    for k, material in enumerate(materials := parameters.materials):
        if material.kinetics and has_local_formula(material.kinetics.uptake):
            raise InputError(
                f"{materials.key_of(k, 'kinetics')}.uptake uses x, which does not go with a flow "
                "sheet. Use regions."
            )
    for name, region in materials.regions.items():
        if region.value is not None:
            raise InputError(
                f"region.{name}.value does not go with a flow sheet. Give it a source instead."
            )
    if column.holds_ufl():
        raise InputError("A flow sheet makes its own meshes, so it takes no UFL. Give formulas.")
    return column


def _check_rotation(sheet: FlowSheet, columns: dict[str, Problem]) -> None:
    def build(name: str) -> Any:
        if name not in columns:
            return sheet.parts[name]
        column = columns[name]
        kept = [
            getattr(material, field.name)
            for material in column.normalised.parameters.materials
            for field in fields(material)
            if field.name not in _OF_THE_START
        ]
        return [column.column, [region.where for region in column.regions.values()], kept]

    for name, source in sheet.rotation.items():
        is_shared = name in columns and columns[name] is columns.get(source)
        if not is_shared and build(name) != build(source):
            cure = "Give both the same set" if {name, source} <= columns.keys() else _OWN_LISTS
            raise InputError(
                f"cycle.rotate moves contents between {name} and {source}, which are not alike. "
                f"{cure}; or state the switches of a whole round as phases, and remove rotate."
            )
