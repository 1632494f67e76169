"""Numbers with a unit, such as "1.5 mL/min". Pint is imported only once there is one."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from functools import cache, lru_cache
from typing import Any, NamedTuple

from transport_fem.base.checks import is_list, shown, texts_in
from transport_fem.base.errors import InputError
from transport_fem.base.species import Table

type Product = tuple[tuple[str, int], ...]
"""Units, each with its power."""

_QUANTITY = re.compile(
    r"(?>([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?))\s*((?:1?\s*/\s*)?\(?[^\W\d].{0,60})"
)
_POWER = re.compile(r"(?<=[^\W\d])\s*(?:\^|\*\*)?\s*(-?\d)(?![\d.])")
# Pint would work out any arithmetic, so it gets nothing but names and small powers.
_UNIT = re.compile(r"(?:[^\W\d]++(?:\*\*-?\d)?|1(?=\s*/)|\*(?!\*)|[\s/()])++")
_SIGNS = str.maketrans({"\u2212": "-", "\u00b7": "*", "\u22c5": "*"})
# After a number these are variables that lack their *, and no coulombs or tonnes.
_VARIABLE = re.compile(r"[/\s(]*[Cxyzt]\b")
_COLUMN_VOLUMES = re.compile(r"[CB]Vs?|[cb]v")
_OURS = {"[length]", "[time]", "[mass]", "[substance]"}


class Amount(NamedTuple):
    """A quantity as it was written."""

    number: float
    unit: str

    @property
    def in_column_volumes(self) -> bool:
        """Whether the unit is CV, which is not pint's."""
        return bool(_COLUMN_VOLUMES.fullmatch(self.unit))


class Pending(tuple[Any, ...]):
    """A list with quantities in it, which is checked once they are converted."""


def amount(value: Any) -> Amount | None:
    """The number and the unit, if a value has the look of a quantity."""
    if not isinstance(value, str) or not (found := _QUANTITY.fullmatch(_plain(value))):
        return None
    return None if _VARIABLE.match(found[2]) else Amount(float(found[1]), found[2])


def pending(name: str, value: Any, refusal: InputError) -> Any:
    """A value that its check refused, frozen until a problem converts the quantities in it.

    If it has none, the refusal stands.
    """
    frozen = _frozen(value)
    found = {text: one for text in texts_in(frozen) if (one := amount(text))}
    for text, one in found.items():
        unit = None if one.in_column_volumes else _parsed(one.unit)
        if not (one.in_column_volumes or (unit is not None and set(unit.dimensionality) <= _OURS)):
            if "valid formula" in str(refusal):
                hint = f' If it is a quantity, its unit "{one.unit}" is not known.'
                raise InputError(f"{refusal}{hint * (' ' in text)}") from None
            raise InputError(
                f'{name} = {shown(text)} is not a number, and the unit "{one.unit}" is not known '
                'here. Write a quantity like "1.5 mL/min", "2e-5 cm^2/s" or "45 um".'
            ) from None
    if not found:
        raise refusal from None
    return frozen


@lru_cache(maxsize=1024)
def factor(unit: str, wanted: Product) -> float | None:
    """How many of a product of units make one `unit`; None if they measure different things."""
    given, parts = _parsed(unit), [(_parsed(name), power) for name, power in wanted]
    if given is None or any(part is None for part, _ in parts):
        return None
    for part, power in parts:
        given = given / part**power
    if not given.dimensionless:
        return None
    return float((1.0 * given).to("dimensionless").magnitude)


def rounded(number: float) -> float:
    """Without the last bits that a conversion leaves, so that 25 mm is 2.5 cm."""
    return float(f"{number:.15g}")


def is_unit(text: str) -> bool:
    """Whether pint knows it."""
    return _parsed(text) is not None


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKC", text).translate(_SIGNS).strip()


@lru_cache(maxsize=256)
def _parsed(text: str) -> Any:
    text = _POWER.sub(r"**\1", _plain(text))
    if len(text) > 100 or not _UNIT.fullmatch(text):
        return None
    registry = _registry()
    try:
        unit = registry.parse_units("1" * text.startswith("/") + text)
        1.0 * unit * unit
    except Exception:  # Pint's parser passes on errors of many kinds.
        return None
    return unit


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def _frozen(value: Any) -> Any:
    """Pint's own quantities become text."""
    if isinstance(value, Mapping):
        return Table((str(key), _frozen(entry)) for key, entry in value.items())
    if is_list(value):
        return Pending(map(_frozen, value))
    if hasattr(value, "units") and hasattr(value, "magnitude"):
        return f"{float(value.magnitude)!r} {value.units:D}"
    return value
