"""Case files: TOML, read into a Problem with the same words."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from transport_fem.base.checks import listed, shown, texts_in
from transport_fem.base.errors import InputError, located, suggestion
from transport_fem.base.paths import exists, find_file
from transport_fem.base.record import check_by_species
from transport_fem.base.text import parse_toml, read_text
from transport_fem.inputs.materials import model_of, region_of
from transport_fem.inputs.overrides import LISTS, overridden
from transport_fem.inputs.records import (
    all_tables,
    check_keys,
    hinting_at_homes,
    home_of,
    keys_of,
    record_of,
    record_of_kind,
    table_at,
)
from transport_fem.inputs.sheet import phase_of, sheet_part_of, with_model_of_water
from transport_fem.inputs.tables.options import READING_KEYS, TableOptions
from transport_fem.meshes.files import MeshFile
from transport_fem.meshes.shapes import Grid
from transport_fem.models.boundaries import BOUNDARIES, Boundary, Inflow
from transport_fem.models.column import EXTRA_COLUMN_PARTS, Column, ExtraColumnPart
from transport_fem.models.data_units import DataColumnConverter
from transport_fem.models.detectors import Detector
from transport_fem.models.input_warnings import InputWarning
from transport_fem.models.keys import as_tables, changed
from transport_fem.models.maps import Line
from transport_fem.models.materials import Flow
from transport_fem.models.phases import Fraction, labels
from transport_fem.models.problem import Problem
from transport_fem.models.raster import IN_CHEMISTRY, IN_FORMS, Raster
from transport_fem.models.settings import Output, Solver, Space, Time
from transport_fem.models.sheet_columns import column_problems
from transport_fem.models.sheet_tables import Cycle, MovingBed
from transport_fem.models.site import SiteMesh, read_site
from transport_fem.models.units import Units
from transport_fem.models.wells import Well
from transport_fem.schemes.support import check_support, ignored_keys

MAX_BYTES = 5_000_000
_SETTINGS = {"time": Time, "flow": Flow, "space": Space, "solver": Solver, "output": Output}
_SETTINGS |= {"units": Units, "column": Column, "cycle": Cycle, "smb": MovingBed}
_TABLES = (
    "mesh",
    "model",
    "boundary",
    "region",
    "well",
    "detector",
    "line",
    "part",
    "parameters",
    *_SETTINGS,
    *LISTS,
)
# The tables that a case needs, and those that may stand for each.
_NEEDED = {
    "mesh": ("column", "part", "smb"),
    "model": (),
    "time": ("phase", "column", "part", "smb"),
}
OTHER_SPELLINGS = {"maximize": "maximise", "minimize": "minimise"}
"""The keys of an optimisation's objectives, by their other spellings."""
_RASTERS = (".asc", ".tif", ".tiff")


def load_case(
    path: str | Path, overrides: Mapping[str, Any] | None = None, notes: list[str] | None = None
) -> Problem:
    """Read a case file. `overrides` maps dotted keys to the values that replace the file's.

    It gives a `Problem`. A key of the file that an override leaves without meaning is dropped.
    That, and which rows and columns were taken from each table, is added to `notes`.
    """
    path = find_file(path)
    written = read_toml(path)
    with located(f"{path}: "):
        return problem_of(written, path.parent, overrides or {}, [] if notes is None else notes)


def problem_of(
    written: dict[str, Any], folder: Path, overrides: Mapping[str, Any], notes: list[str]
) -> Problem:
    """The problem that `load_case` gives, from the tables of a file that lies in `folder`."""
    tables = overridden(written, overrides, notes)
    with hinting_at_homes(tables):
        problem = _CaseFileReader(folder, notes).problem(tables)
    if {"time.scheme", "space.method", "model.kind"} & set(overrides):
        for key, reason in ignored_keys(problem.normalised).items():
            if key not in overrides:
                problem = changed(problem, {key: None})
                notes.append(f"{key} is left out: {reason}.")
    if problem.sheet:
        column_problems(problem)
    check_support(problem.normalised)
    return problem


def problem_with(problem: Problem, values: Mapping[str, Any]) -> Problem:
    """A problem with new values at dotted keys, which may add parameters."""
    parameters, others = {}, {}
    for key, value in values.items():
        if key.startswith("parameters."):
            parameters[key.removeprefix("parameters.")] = value
        else:
            others[key] = value
    if parameters:
        problem = changed(problem, {"parameters": dict(problem.parameters or {}) | parameters})
    return changed(problem, others) if others else problem


def check_parameter_is_used(key: str, problems: Sequence[Problem]) -> None:
    """Refuse to vary a parameter that no formula uses. A case takes a parameter of any name, so a
    mistyped one would give equal runs."""
    if not key.startswith("parameters."):
        return
    word = re.compile(rf"\b{re.escape(name := key.removeprefix('parameters.'))}\b")
    texts = (text for problem in problems for text in texts_in(as_tables(problem)))
    if not any(map(word.search, texts)):
        others = [other for other in problems[0].parameters or () if other != name]
        raise InputError(f"{key} is in no formula of the case. {suggestion(name, others)}")


def read_toml(path: Path) -> dict[str, Any]:
    """The tables of a case or of a study."""
    text = read_text(path, MAX_BYTES)
    try:
        return parse_toml(text)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: this is not valid TOML: {error}. Put words, formulas and quantities in "
            "straight quotes, and write numbers like 0.5, with a decimal point."
        ) from None


def is_study(tables: dict[str, Any]) -> bool:
    """Whether a file's tables look like a study of several experiments, and not like a case."""
    return bool({"vary", "experiment"} & tables.keys()) and not is_optimisation(tables)


def is_optimisation(tables: dict[str, Any]) -> bool:
    """Whether a file's tables have an objective."""
    return bool({*OTHER_SPELLINGS, *OTHER_SPELLINGS.values()} & tables.keys())


class _CaseFileReader:
    """Turns the tables of a case file into a Problem. Paths are relative to `folder`."""

    def __init__(self, folder: Path, notes: list[str]) -> None:
        self.folder = folder
        self.notes = notes
        self.units: Units | None = None
        self.warnings: list[InputWarning] = []

    def problem(self, tables: dict[str, Any]) -> Problem:
        for name in tables:
            if name in _TABLES:
                continue
            cure = home_of(name, tables) or suggestion(name, _TABLES)
            if is_optimisation(tables):
                cure = "This looks like an optimisation: give it to `transport-fem optimise`."
            elif name in ("vary", "experiment"):
                cure = "This looks like a study: give it to `transport-fem fit`, with no --data."
            raise InputError(f"[{name}] is not a table of a case file. {cure}")
        tables = with_model_of_water(tables)
        flow = table_at("flow", tables.get("flow", {}))
        if is_site := "modflow" in flow:
            folder = named_file("flow.modflow", flow["modflow"], self.folder)
            tables = tables | {"flow": flow | {"modflow": folder}}
        for name, instead in _NEEDED.items():
            if not (tables.keys() & {name, *instead} or (is_site and instead)):
                raise InputError(f"[{name}] is missing. See `transport-fem new` for an example.")
        tables = self.with_rasters(tables)
        model = model_of(tables["model"])
        boundaries = table_at("boundary", tables.get("boundary", {}))
        regions = table_at("region", tables.get("region", {}))
        settings = {
            key: record_of(key, kind, tables[key])
            for key, kind in _SETTINGS.items()
            if key in tables
        }
        self.units = settings.get("units")
        if is_site:
            self.units = read_site(settings["flow"], self.units)[1]
        check_by_species(self.units, model.names, "units.")
        if self.units:
            self.units = self.units.with_molar_masses(
                model.names, getattr(model, "molar_mass", None)
            )
        detectors = {
            name: record_of(f"detector.{name}", Detector, table)
            for name, table in _named("detector", tables).items()
        }
        is_sized = "mesh" not in tables or "column" in tables
        mesh, usual_kind = table_at("mesh", tables.get("mesh", {})), "inflow" if is_site else "wall"
        return Problem(
            model,
            _site_mesh(mesh) if is_site else self.mesh(mesh, is_sized),
            {
                name: self.boundary(f"boundary.{name}", table, model.names, usual_kind)
                for name, table in boundaries.items()
            },
            regions={name: region_of(f"region.{name}", table) for name, table in regions.items()},
            parameters=tables.get("parameters"),
            phases=[phase_of(key, table) for key, table in entries("phase", tables)],
            fractions=[
                record_of(key, Fraction, table) for key, table in entries("fraction", tables)
            ],
            upstream=_parts("upstream", tables),
            downstream=_parts("downstream", tables),
            wells={
                name: self.well(f"well.{name}", table, model.names)
                for name, table in _named("well", tables).items()
            },
            detectors=detectors or None,
            lines={
                name: record_of(f"line.{name}", Line, table)
                for name, table in _named("line", tables).items()
            }
            or None,
            sheet_parts={
                name: sheet_part_of(f"part.{name}", table, tables)
                for name, table in _named("part", tables).items()
            }
            or None,
            input_warnings=tuple(self.warnings),
            **settings,
        )

    def with_rasters(self, tables: dict[str, Any]) -> dict[str, Any]:
        """The tables with a Raster for each { raster = "file" }, unless a species is named so."""
        species = table_at("model", tables["model"]).get("species")

        def read(key: str, value: Any, depth: int) -> Any:
            if isinstance(value, list):
                return [read(key, entry, depth + 1) for entry in value]
            numeric = key.rpartition(".")[2] in IN_FORMS | IN_CHEMISTRY
            if numeric and isinstance(value, str) and value.lower().endswith(_RASTERS):
                raise InputError(f'{key} names a file. Write it as {{ raster = "{value}" }}.')
            if not isinstance(value, dict):
                return value
            if depth > 0 and "raster" in value and "raster" not in listed(species):
                file = named_file(f"{key}.raster", value["raster"], self.folder)
                return record_of(key, Raster, value | {"raster": file})
            return {name: read(f"{key}.{name}", entry, depth + 1) for name, entry in value.items()}

        if isinstance(mesh := tables.get("mesh"), dict) and "thickness" in mesh:
            thickness = read("mesh.thickness", mesh["thickness"], 1)
            tables = tables | {"mesh": mesh | {"thickness": thickness}}
        depths = {"model": 0, "flow": 0, "region": -1, "boundary": -1}
        return tables | {n: read(n, tables[n], depth) for n, depth in depths.items() if n in tables}

    def mesh(self, table: dict[str, Any], is_sized: bool) -> Grid | MeshFile:
        if "file" not in table:
            if "size" not in table and not is_sized:
                check_keys("mesh", table, keys_of(Grid), {"a mesh file": MeshFile})
                raise InputError("mesh.size is missing. Add it.")
            return record_of("mesh", Grid, table, {"a mesh file": MeshFile})
        table = table | {"file": named_file("mesh.file", table["file"], self.folder)}
        return record_of("mesh", MeshFile, table, {"a built-in mesh": Grid})

    def boundary(self, key: str, table: Any, species: tuple[str, ...], kind: str) -> Boundary:
        table = {"kind": kind} | table_at(key, table)
        return record_of_kind(key, BOUNDARIES, self.with_feed_rows(key, table, Inflow, species))

    def well(self, key: str, table: Any, species: tuple[str, ...]) -> Well:
        return record_of(key, Well, self.with_feed_rows(key, table, Well, species))

    def with_feed_rows(
        self, key: str, table: Any, kind: type, species: tuple[str, ...]
    ) -> dict[str, Any]:
        """A boundary's or a well's table, with the rows of any file that it names."""
        table = dict(table_at(key, table))
        reading = {name: table.pop(name) for name in READING_KEYS if name in table}
        if isinstance(table.get("table"), str):
            path = named_file(f"{key}.table", table["table"], self.folder)
            check_keys(key, table, [*keys_of(kind), "kind", *READING_KEYS])
            record_of(key, TableOptions, reading)
            measure = "flux" if table.get("kind") == "flux" else "concentration"
            table["table"] = self.read_feed(key, path, reading, species, measure)
        elif reading:
            raise InputError(
                f"{key}.{min(reading)} would be ignored: it says how to read the file that "
                f"{key}.table names, and there is none. Remove it."
            )
        return table

    def read_feed(
        self, key: str, path: Path, reading: dict[str, Any], species: tuple[str, ...], measure: str
    ) -> tuple[tuple[float, ...], ...]:
        """The rows of a feed's table file, in the case's units."""
        from transport_fem.inputs.tables.for_case import (
            curve_rows,
            description_with_units,
            unit_for_tables,
        )
        from transport_fem.inputs.tables.reader import read_table

        time_unit = unit_for_tables(self.units, reading.get("time_unit"))
        converter = DataColumnConverter(self.units, species)
        reading = reading | {"time_unit": time_unit}
        with located(f"{key}.table: "):
            columns = read_table(path, count=1 + len(species), species=species, **reading)
            values = curve_rows(columns, path, time_unit, converter, species, measure)
        rows = tuple(map(tuple, values.tolist()))
        self.notes.append(f"{key}.table: {description_with_units(columns, converter)}")
        self.warnings += [
            InputWarning(f"{key}.table: {text}", key, {"table": rows})
            for text in converter.warnings
        ]
        return rows


def _site_mesh(table: dict[str, Any]) -> SiteMesh:
    for key in sorted(table.keys() & {*keys_of(Grid), *keys_of(MeshFile)}):
        raise InputError(f"mesh.{key} would be ignored: flow.modflow gives the cells. Remove it.")
    return record_of("mesh", SiteMesh, table)


def named_file(key: str, value: Any, folder: Path, owner: str = "case") -> Path:
    """The file at a key of a case or a study, which lies in `folder`."""
    if not isinstance(value, str) or "\0" in value:
        raise InputError(f"{key} = {shown(value)} is not a file name. Give one in quotes.")
    if not exists(path := find_file(value, folder)):
        raise InputError(f"{key}: there is no file {path}. Give a path from the {owner}'s folder.")
    return path


def files_named(values: Any, folder: Path) -> list[Path]:
    """Every path that some tables of a case, which lies in `folder`, may name as a file."""
    return [find_file(word, folder) for word in texts_in(values) if "\0" not in word]


def entries(name: str, tables: dict[str, Any]) -> list[tuple[str, Any]]:
    """Each table of a list such as [[phase]], after its dotted key."""
    given = listed(tables.get(name, ()))
    # [phase.load] in place of [[phase]] gives one table that holds only tables.
    is_by_name = isinstance(tables.get(name), dict) and given[0] and all_tables(given[0].values())
    if is_by_name or not all_tables(given):
        raise InputError(f"{name} is not a list of tables. Write each one as [[{name}]] with keys.")
    return [(f"{name}.{label}", table) for label, table in zip(labels(given), given, strict=True)]


def _named(name: str, tables: dict[str, Any]) -> dict[str, Any]:
    """The tables [name.NAME] of a case, by their NAMEs."""
    given = tables.get(name, {})
    if not (isinstance(given, dict) and all_tables(given.values())):
        raise InputError(f"Each {name} needs a name. Write it as [{name}.NAME] with keys.")
    return given


def _parts(side: str, tables: dict[str, Any]) -> list[ExtraColumnPart]:
    return [record_of_kind(key, EXTRA_COLUMN_PARTS, table) for key, table in entries(side, tables)]
