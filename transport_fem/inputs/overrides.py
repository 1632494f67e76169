"""Changing the keys of a case file from outside it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Any

from transport_fem.base.checks import is_list, listed, shown
from transport_fem.base.errors import InputError, located, suggestion
from transport_fem.base.quantities import is_column_volume, parse_quantity
from transport_fem.base.record import fields
from transport_fem.base.species import PerSpeciesCheck
from transport_fem.base.text import parse_toml
from transport_fem.base.unit_registry import is_unit
from transport_fem.inputs.tables.options import READING_KEYS
from transport_fem.models.boundaries import BOUNDARIES, DATA_KEYS, FLOW_KEYS
from transport_fem.models.equations import MODELS
from transport_fem.models.isotherms import ISOTHERMS
from transport_fem.models.materials import NONE, PARTS, Flow
from transport_fem.models.phases import Phase
from transport_fem.models.settings import Output
from transport_fem.models.sheet_tables import MovingBed
from transport_fem.models.units import Units
from transport_fem.models.walk import list_indices

LISTS = ("phase", "upstream", "downstream", "fraction")
"""The tables of a case of which there may be several."""
# Of each of these sets a table holds one key.
_ALTERNATIVES = (set(DATA_KEYS), set(FLOW_KEYS))
# The keys of one name or text, whatever commas or brackets it has.
_TEXTS = (
    "file",
    "raster",
    "modflow",
    "series",
    "sheet",
    "decimal",
    "time_zero",
    "name",
    "until",
    "signal",
    "target",
    "outlet",
    "until_at",
)
_WHOLE_NUMBERS = ("cells", "columns", "zones", "layers")
# The commas in a chemical name such as cis-1,2-DCE, 2,4-D or p,p'-DDT part nothing.
_LOCANTS = r"\d'?(?:,\d'?)+-(?=[A-Za-z]{3}|[ABD-Z])|\b(?:[op],p|N,N)'?-"
# Two runs of digits before a unit, at the start or after another quantity.
_SPLIT_QUANTITY = re.compile(
    r"(?:^|(?<=[^\d.]),\s*)([+-]?\d+,(?:\d{3}\.)?\d+(?:[eE][+-]?\d+)?)([^,\]]+)(?=,|$)"
)
_TOKEN = re.compile(rf"""{_LOCANTS}|"[^"]*"|'[^']*'|.""", re.DOTALL)


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """The values of KEY=VALUE texts: TOML values, bare words, or lists of them with commas."""
    values: dict[str, Any] = {}
    for assignment in assignments:
        key, text = _key_and_text("--set", assignment, "KEY=VALUE. Write it like time.end=10")
        values.pop(key, None)
        with located("--set "):
            values[key] = _value(key, text)
    return values


def parse_sweeps(assignments: Iterable[str]) -> dict[str, list[Any]]:
    """The values of KEY=V1,V2,... texts. A value that is itself a list needs its brackets."""
    values: dict[str, list[Any]] = {}
    for assignment in assignments:
        key, text = _key_and_text("--over", assignment, "KEY=V1,V2,... Write it like time.end=5,10")
        with located("--over "):
            if key in values:
                raise InputError(f"{key} is given twice. List all its values in one.")
            values[key] = _values(key, text, split_commas(text))
    return values


def _key_and_text(option: str, assignment: str, form: str) -> tuple[str, str]:
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not (equals and text and all(key.split("."))):
        raise InputError(f"{option} {assignment} is not {form}.")
    return key, text


def _value(key: str, text: str) -> Any:
    name = key.rpartition(".")[2]
    with suppress(ValueError, RecursionError):
        return parse_toml(f"file = {text}")["file"]
    with suppress(ValueError):
        return float(text)
    bracketed = text.startswith("[") and text.endswith("]")
    is_text = name in _TEXTS or (name == "table" and not text.startswith("["))
    if is_text or key.startswith("solver.petsc."):
        return text
    if re.fullmatch(r"[+-]?\d+,\d+([eE][+-]?\d+)?", text) and name not in _WHOLE_NUMBERS:
        raise InputError(
            f"{key}={text} may be one number or two. "
            f"Write {text.replace(',', '.')} for one, or [{text}] for two."
        )
    for number, unit in [] if bracketed else _SPLIT_QUANTITY.findall(text):
        if is_unit(unit) or is_column_volume(unit.strip()):
            raise InputError(
                f"{key}={text} may be one number or two, for the comma in {number}. Write one with "
                f"a decimal point and no mark between thousands, or [{text}] for two."
            )
    entries = split_commas(text)
    if len(entries) == 1 and bracketed and len(text) < 500:
        inner = split_commas(text[1:-1])
        # Brackets around a single word may be part of a name, as in [Cu].
        entries = inner if len(inner) > 1 else entries
    return text if len(entries) == 1 else _values(key, text, entries)


def _values(key: str, text: str, entries: list[str]) -> list[Any]:
    if not all(entries):
        raise InputError(f"{key}={text} has an empty entry. Remove the spare comma.")
    return [_value(key, entry) for entry in entries]


def split_commas(text: str) -> list[str]:
    """The parts between the commas that stand outside all quotes and brackets."""
    entries, depth = [""], 0
    for token in _TOKEN.findall(text):
        depth += (token in "([{") - (token in ")]}")
        if token == "," and not depth:
            entries.append("")
        else:
            entries[-1] += token
    return [entry.strip() for entry in entries]


def flattened(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Nested tables as dotted keys. TOML nests a dotted key that lacks quotes; a key in quotes
    replaces a whole table."""
    for key, value in values.items():
        if isinstance(value, dict) and "." not in key and (value or not prefix):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def overridden(
    tables: dict[str, Any], values: Mapping[str, Any], notes: list[str]
) -> dict[str, Any]:
    """`tables` with `values` at their dotted keys, less the keys that those displace.

    Each table and list on the way to a key is copied, so neither argument changes. Lists count
    from 1, and a value for each species, in whatever form, has an entry under each one's name.
    """
    tables = dict(tables)
    model = values.get("model", tables.get("model"))
    written = model.get("species", "C") if isinstance(model, dict) else "C"
    species = list(map(str, listed(values.get("model.species", written))))
    for count, (key, value) in enumerate(values.items()):
        lost = (other for other in list(values)[:count] if other.startswith(f"{key}."))
        notes += [f"{other} is left out, since {key} is set after it." for other in lost]
        notes += bare_number_warnings(key, value)
        words = key.split(".")
        holder: Any = tables
        for depth, word in enumerate(words):
            path, last = words[:depth], depth == len(words) - 1
            place = _place(holder, path, word, species, key)
            if isinstance(holder, dict):
                for old in sorted(_displaced_keys(path, word, value if last else {}, holder)):
                    if (dotted := ".".join([*path, old])) not in values:
                        del holder[old]
                        notes.append(f"{dotted} is left out, since {key} is set.")
            if last:
                holder[place] = value
            else:
                part = holder.get(word) if isinstance(holder, dict) else holder[place]
                holder[place] = _editable_copy(part, [*path, word], words[depth + 1], species)
                holder = holder[place]
    return tables


def bare_number_warnings(key: str, values: Any) -> list[str]:
    """A warning on a list such as 10,20,30 ft, whose unit may be meant for all of its entries."""
    pairs = pairwise(values) if isinstance(values, list) else ()
    return [
        f"Warning: {key} has {before:g} before {shown(value)}. The first is an entry of its own, "
        "in the case's unit. Write each number with a decimal point, and with its unit."
        for before, value in pairs
        if type(before) in (int, float) and (quantity := parse_quantity(value))
        if is_unit(quantity.unit) or quantity.in_column_volumes
    ]


def _per_species_check(path: list[str]) -> PerSpeciesCheck | None:
    """The check of the key at `path`, if that has a value for each species."""
    tables = ("model", "region", "boundary", "well", "flow", "phase", "units", "smb", "output")
    if path[0] not in tables:
        return None
    records = (
        *MODELS.values(),
        *BOUNDARIES.values(),
        *ISOTHERMS.values(),
        *PARTS.values(),
        Flow,
        Phase,
        MovingBed,
        Units,
        Output,
    )
    checks = (
        field.check for record in records for field in fields(record) if field.key == path[-1]
    )
    return next((check for check in checks if isinstance(check, PerSpeciesCheck)), None)


def _is_list_of_tables(path: list[str]) -> bool:
    return path[-1] == "reactions" or (len(path) == 1 and path[0] in LISTS)


def _editable_copy(part: Any, path: list[str], word: str, species: list[str]) -> Any:
    """A copy of the value at `path`, as a table or list that can take the entry `word`."""
    if _is_list_of_tables(path) and (word.isdecimal() or path[-1] != "reactions"):
        return [] if part in (None, NONE) else list(listed(part))
    if part is None or part == NONE or (word == "raster" and not isinstance(part, Mapping)):
        return {}
    if (check := _per_species_check(path)) and not (word.isdecimal() and word not in species):
        part = check.spread(part, species)
    return list(part) if is_list(part) else dict(part) if isinstance(part, Mapping) else part


def _place(holder: Any, path: list[str], word: str, species: list[str], key: str) -> Any:
    """The name or index that `word` means in the value at `path`, which may gain a table."""
    if isinstance(holder, dict):
        return word
    refusal = f"{key} cannot be set: {'.'.join(path)}"
    if not isinstance(holder, list):
        raise InputError(f"{refusal} is not a table.")
    check = _per_species_check(path)
    places = list_indices(holder, species if check and check.lists else ())
    if _is_list_of_tables(path) and word == str(len(holder) + 1):
        holder.append({})
        return -1
    if word not in places:
        raise InputError(f'{refusal} is a list with no "{word}". {suggestion(word, places)}')
    return places[word]


def _displaced_keys(path: list[str], name: str, value: Any, table: dict[str, Any]) -> set[str]:
    """The keys of a table that lose their meaning when `name` is set."""
    if name == "kind" and path and isinstance(value, str):
        choices: dict[str, Mapping[str, type]] = {"model": MODELS, "boundary": BOUNDARIES}
        kinds = ISOTHERMS if path[-1] == "isotherm" else choices.get(path[0], {})
        if value == "none" and kinds is ISOTHERMS:
            return table.keys() - {"kind"}
        if value in kinds and str(table.get("kind")) in kinds:
            old, new = ({f.name for f in fields(kinds[kind])} for kind in (table["kind"], value))
            return (old - new | set(READING_KEYS if "table" in old - new else ())) & table.keys()
    if name == "law" and path[-1:] == ["kinetics"]:
        return ({"rate", "equilibrium_fraction"} if value == "formula" else {"uptake"}) & set(table)
    if path[:-1] == ["fraction"]:
        rivals = {
            "from": {"target", "purity"},
            "to": {"target", "purity"},
            "target": {"from", "to"},
        }
        return rivals.get(name, set()) & table.keys()
    if path[:-1] in (["boundary"], ["well"]):
        others = next((group - {name} for group in _ALTERNATIVES if name in group), set())
        # Another file is read as the one before it was.
        if name in DATA_KEYS and not (name == "table" and isinstance(value, str)):
            others |= set(READING_KEYS)
        return others & table.keys()
    return set()
