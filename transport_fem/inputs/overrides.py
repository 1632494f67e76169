"""Changing the keys of a case file from outside it."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from transport_fem.base.errors import InputError
from transport_fem.base.record import fields
from transport_fem.inputs.tables import READING_KEYS
from transport_fem.inputs.text import parse_toml
from transport_fem.models.boundaries import BOUNDARIES, DATA_KEYS
from transport_fem.models.equations import MODELS
from transport_fem.models.isotherms import ISOTHERMS

# Of each of these sets a table holds one key.
_ALTERNATIVES = (set(DATA_KEYS), {"pressure", "flow_rate"})
# The keys of one name or text, whatever commas or brackets it has.
_TEXTS = ("file", "series", "sheet", "decimal", "time_zero")
_WHOLE_NUMBERS = ("cells", "columns")
# The commas in a chemical name such as cis-1,2-DCE, 2,4-D or p,p'-DDT part nothing.
_LOCANTS = r"\d'?(?:,\d'?)+-(?=[A-Za-z]{3}|[ABD-Z])|\b(?:[op],p|N,N)'?-"
_TOKEN = re.compile(rf"""{_LOCANTS}|"[^"]*"|'[^']*'|.""", re.DOTALL)


def parse_overrides(assignments: Iterable[str]) -> dict[str, Any]:
    """The values of KEY=VALUE texts: TOML values, bare words, or lists of them with commas."""
    values: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not (equals and text and all(key.split("."))):
            raise InputError(f"--set {assignment} is not KEY=VALUE. Write it like time.end=10.")
        values.pop(key, None)
        values[key] = _value(key, text)
    return values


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
            f"--set {key}={text} may be one number or two. "
            f"Write {text.replace(',', '.')} for one, or [{text}] for two."
        )
    entries = split_commas(text)
    if len(entries) == 1 and bracketed and len(text) < 500:
        inner = split_commas(text[1:-1])
        # Brackets around a single word may be part of a name, as in [Cu].
        entries = inner if len(inner) > 1 else entries
    if len(entries) == 1:
        return text
    if not all(entries):
        raise InputError(f"--set {key}={text} has an empty entry. Remove the spare comma.")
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


def overridden(
    tables: dict[str, Any], values: Mapping[str, Any], notes: list[str]
) -> dict[str, Any]:
    """`tables` with `values` at their dotted keys, less the keys that those displace.

    Each table on the way to a key is copied, so neither argument changes.
    """
    tables = dict(tables)
    for place, (key, value) in enumerate(values.items()):
        *path, name = key.split(".")
        lost = (other for other in list(values)[:place] if other.startswith(f"{key}."))
        notes += [f"{other} is left out, since {key} is set after it." for other in lost]
        table: Any = tables
        for depth, word in enumerate(path, 1):
            table = _copied_part(table, word, f"{key} cannot be set: {'.'.join(path[:depth])}")
        if isinstance(table, list):
            raise InputError(f"{key} cannot be set: {'.'.join(path)} is not a table.")
        for old in sorted(_displaced(path, name, value, table)):
            if (dotted := ".".join([*path, old])) not in values:
                del table[old]
                notes.append(f"{dotted} is left out, since {key} is set.")
        table[name] = value
    return tables


def _copied_part(holder: Any, word: str, refusal: str) -> Any:
    """Replace a table, or a list of tables, by a copy and return that. Lists count from 1."""
    place: Any = word
    if isinstance(holder, list):
        if word not in map(str, range(1, len(holder) + 1)):
            raise InputError(f"{refusal} is not there. Give a number from 1 to {len(holder)}.")
        place = int(word) - 1
    part = holder.get(word, {}) if place is word else holder[place]
    if not all(isinstance(one, dict) for one in (part if part and type(part) is list else [part])):
        raise InputError(f"{refusal} is not a table.")
    holder[place] = part.copy()
    return holder[place]


def _displaced(path: list[str], name: str, value: Any, table: dict[str, Any]) -> set[str]:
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
    if path[:1] == ["boundary"]:
        rivals = next((group - {name} for group in _ALTERNATIVES if name in group), set())
        # Another file is read as the one before it was.
        if name in DATA_KEYS and not (name == "table" and isinstance(value, str)):
            rivals |= set(READING_KEYS)
        return rivals & table.keys()
    return set()
