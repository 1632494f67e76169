"""A dotted key of a case in words, and the unit of its numbers."""

from __future__ import annotations

from collections.abc import Sequence

from transport_fem.base.errors import InputError
from transport_fem.models.conversion import UnitConverter
from transport_fem.models.keys import measure_at
from transport_fem.models.problem import Problem

# The tables whose entries have names or numbers, and those whose own name tells the reader nothing.
_LISTED = ("phase", "fraction", "region", "boundary", "well", "line", "upstream", "downstream")
_UNSPOKEN = ("model", "flow", "output")
_WORDS = {
    "from": "start",
    "to": "end",
    "feed_to": "final feed",
    "flow_rate_to": "final flow rate",
    "at": "position",
    "at.1": "position in x",
    "at.2": "position in y",
    "at.3": "position in z",
    "where": "extent",
    "time.end": "end time",
    "space.degree": "element degree",
    "space.lumped": "mass lumping",
}


def unit_of_key(problem: Problem, key: str) -> str:
    """The unit of a bare number at a key, if the case tells it."""
    try:
        measure = measure_at(problem, key)
    except InputError:
        return ""
    names, last = problem.model.names, key.rpartition(".")[2]
    conversion = UnitConverter(problem.units, names, ())
    units = {conversion.unit_of(measure, name) for name in ([last] if last in names else names)}
    return (units.pop() or "") if len(units) == 1 else ""


def in_words(key: str, species: Sequence[str]) -> str:
    """A key in words, such as "flow rate of phase load" for phase.load.flow_rate."""
    quantity, owner = _quantity_and_owner(key, species)
    return f"{quantity} {owner}".strip()


def in_few_words(keys: Sequence[str], species: Sequence[str]) -> list[str]:
    """Each key without the entry that it belongs to, unless two would then read alike."""
    quantities = [_quantity_and_owner(key, species)[0] for key in keys]
    return [
        quantity if quantities.count(quantity) == 1 else in_words(key, species)
        for key, quantity in zip(keys, quantities, strict=True)
    ]


def _quantity_and_owner(key: str, species: Sequence[str]) -> tuple[str, str]:
    """What a key sets, and the entry of a table that it belongs to, which may be empty."""
    table, *words = key.split(".")
    if table == "parameters" and words:
        return ".".join(words), ""
    owner = ""
    if table in _LISTED and len(words) > 1:
        owner = f"{table} {words.pop(0)}"
    elif table not in _UNSPOKEN or not words:
        words.insert(0, table)
    whose = f" of {words.pop()}" if len(words) > 1 and words[-1] in species else ""
    quantity = _WORDS.get(".".join(words), " ".join(words).replace("_", " "))
    return quantity + whose, owner and f"{'in' if whose else 'of'} {owner}"
