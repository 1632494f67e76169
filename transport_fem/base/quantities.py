"""Numbers with a unit: texts such as "1.5 mL/min", and Pint's own quantities."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from transport_fem.base.checks import (
    Check,
    NotANumberError,
    WrongTypeError,
    entry_check,
    is_list,
    shown,
    texts_in,
)
from transport_fem.base.errors import InputError
from transport_fem.base.formula import parse
from transport_fem.base.species import FrozenDict
from transport_fem.base.unit_registry import (
    ambiguity,
    conversion_factor,
    dimensions,
    factor_to_product,
    is_unit,
    plain_text,
    rounded,
)

_DIGITS = r"(?:\d+\.?\d*|\.\d+)"
_QUANTITY = re.compile(
    rf"(?P<sign>[-+]?)(?>(?:(?P<mantissa>{_DIGITS})\s*[x*]\s*)?10(?:\^|\*\*)(?P<power>[-+]?\d+)"
    rf"|(?P<number>{_DIGITS}(?:[eE][-+]?\d+)?))"
    r"\s*(?P<unit>(?:1?\s*/\s*)?\(?(?:[^\W\d]|[%\u2030]).{0,60})"
)
_WITH_COMMA = re.compile(r"([-+]?\d[\d.]*(?:,[\d.]+)+(?:[eE][-+]?\d+)?)(.*)")
# After a number in a formula, these are variables that lack their *, and no coulombs or tonnes.
_VARIABLE = re.compile(r"[/\s(]*[Cxyzt]\b")
_COLUMN_VOLUMES = re.compile(r"[CB]Vs?|[cb]v|(?i:(column|bed)[ _-]?volumes?)")
_PER_RESIN = re.compile(
    r"(.+?)[ _-]+(?:of )?(?:packed )?(?:resin|bed|column|CV|gel|media|medium)", re.IGNORECASE
)
_SHARES = ("%", "\u2030", "percent", "permille", "dimensionless")
_OUR_DIMENSIONS = {"[length]", "[time]", "[mass]", "[substance]", "[equivalent]"}


class NumberWithUnit(NamedTuple):
    """A quantity as it was written: its number, and the text of its unit."""

    number: float
    unit: str

    @property
    def in_column_volumes(self) -> bool:
        """Whether the unit is the column volume, whose size only a problem knows."""
        return is_column_volume(self.unit)

    def as_rate_of_column_volumes(self) -> NumberWithUnit | None:
        """For a quantity such as "0.5 CV/min", the rate 0.5/min; otherwise None."""
        above, _, below = self.unit.partition("/")
        is_rate = below and is_column_volume(above.strip())
        return self._replace(unit=f"1/{below}") if is_rate else None

    def as_load(self) -> NumberWithUnit | None:
        """For a quantity such as "30 g/L resin", the concentration 30 g/L; otherwise None."""
        match = _PER_RESIN.fullmatch(self.unit)
        return self._replace(unit=match[1]) if match else None


class UnconvertedList(tuple[Any, ...]):
    """A list with quantities in it, which is checked once they are converted."""


def parse_quantity(value: Any) -> NumberWithUnit | None:
    """The number and the unit of a value that has the look of a quantity; otherwise None."""
    if is_pint(value) and not is_list(value):
        magnitude, unit = split_pint(value)
        return NumberWithUnit(float(magnitude), unit)
    if not isinstance(value, str) or not (match := _QUANTITY.fullmatch(plain_text(value))):
        return None
    number = match["number"] or f"{match['mantissa'] or 1}e{match['power']}"
    return NumberWithUnit(float(match["sign"] + number), match["unit"])


def is_column_volume(unit: str) -> bool:
    """Whether a unit is CV, in any of its spellings."""
    return bool(_COLUMN_VOLUMES.fullmatch(unit))


@lru_cache(maxsize=1024)
def is_formula(text: str) -> bool:
    """Whether a text is a formula, whatever its names. One such as "2/h" is also a quantity."""
    try:
        parse(text)
    except InputError:
        return False
    return True


def is_pint(value: Any) -> bool:
    """Whether a value is a quantity of Pint's, from any registry."""
    return hasattr(value, "to_root_units") and hasattr(value, "magnitude")


def split_pint(quantity: Any) -> tuple[Any, str]:
    """The magnitude and the unit of a quantity of Pint's.

    The user's registry may define a name otherwise than ours does, or we may lack it. Such a
    quantity is given in the root units of its registry.
    """
    name = f"{quantity.units:D}"
    root = type(quantity)(1.0, quantity.units).to_root_units()
    our_factor = factor_to_product(name, ((f"{root.units:D}", 1),))
    if our_factor and math.isclose(our_factor, root.magnitude, rel_tol=1e-12):
        return quantity.magnitude, name
    return quantity.to_root_units().magnitude, f"{root.units:D}"


def checked_with_units(
    check: Check, name: str, value: Any, kind: Any, takes_formulas: bool = False
) -> Any:
    """The value of a field that measures some `kind` of thing, after the field's check.

    A value with quantities in it is frozen instead, until a problem converts them. So is one
    with formulas in the place of numbers, if it `takes_formulas`. Where a field has no kind, or
    takes any, a percentage is a plain number.
    """
    try:
        return check(name, value)
    except WrongTypeError:
        raise
    except InputError as error:
        refusal = error
    given = _frozen(value)
    if kind in (None, "any") and any(map(_is_share, texts_in(given))):
        return checked_with_units(check, name, _without_shares(given), kind, takes_formulas)
    texts = list(texts_in(given))
    for text in texts:
        _check_comma(name, text)
    formulas = []
    if takes_formulas and isinstance(refusal, NotANumberError):
        formulas = list(filter(is_formula, texts))
    others = [text for text in texts if text not in formulas]
    quantities = {text: quantity for text in others if (quantity := parse_quantity(text))}
    if not kind:
        # Such a field may be for words, some of which look like quantities.
        quantities = {
            text: quantity for text, quantity in quantities.items() if is_unit(quantity.unit)
        }
    if not (quantities or formulas):
        raise refusal
    for text, quantity in quantities.items():
        check_unit(name, text, quantity, refusal if formula_variables(check) else None)
        if not kind:
            raise InputError(
                f"{name} = {shown(text)} has a unit, but this key takes none. Give it bare, in the "
                "case's units."
            )
    return given


def formula_variables(check: Check | None) -> str:
    """The variables of the formulas that a field's check takes; empty if it takes none."""
    return getattr(entry_check(check), "variables", "")


def capitals_hint(unit: str) -> str:
    """A sentence for a message on a unit that would be another in small letters."""
    lower = unit.lower()
    return f' Capitals matter in a unit: did you mean "{lower}"?' if unit != lower else ""


def _check_comma(name: str, text: str) -> None:
    match = _WITH_COMMA.fullmatch(text.strip())
    if match and (not match[2] or parse_quantity(f"1{match[2]}")):
        raise InputError(
            f"{name} = {shown(text)} has a comma in its number. Write a decimal point, and no mark "
            "between thousands, as in 1.5 and 1500."
        )


def check_unit(
    name: str, text: str, quantity: NumberWithUnit, as_formula: InputError | None = None
) -> None:
    """Refuse a quantity whose unit no key could take.

    If the field takes formulas, `as_formula` says why the text is none.
    """
    unit = quantity.unit
    if as_formula and _VARIABLE.match(unit):
        raise as_formula
    if reason := ambiguity(unit):
        raise InputError(f"{name} = {shown(text)} is ambiguous: {reason}")
    its_dimensions = dimensions(
        (quantity.as_load() or quantity.as_rate_of_column_volumes() or quantity).unit
    )
    if quantity.in_column_volumes or (
        its_dimensions is not None and its_dimensions <= _OUR_DIMENSIONS
    ):
        return
    hint = capitals_hint(unit) if is_unit(unit.lower()) and len(unit) > 1 else ""
    if hint or not as_formula:
        cure = hint or ' Write a quantity like "1.5 mL/min", "2e-5 cm^2/s" or "45 um".'
        raise InputError(
            f'{name} = {shown(text)} is not a number, and the unit "{unit}" is not known '
            f"here.{cure}"
        )
    if " " not in text:
        raise as_formula
    raise InputError(f'{as_formula} If it is a quantity, its unit "{unit}" is not known.')


def _is_share(text: str) -> bool:
    """Whether a text is a percentage, or has one unit above and below, as "0.4 cm3/cm3" does."""
    if not (quantity := parse_quantity(text)):
        return False
    above, _, below = quantity.unit.partition("/")
    return quantity.unit in _SHARES or (above == below and is_unit(above))


def _without_shares(value: Any) -> Any:
    """A frozen value with 0.2 in the place of "20 %"."""
    if isinstance(value, FrozenDict):
        return {key: _without_shares(entry) for key, entry in value.items()}
    if isinstance(value, UnconvertedList):
        return list(map(_without_shares, value))
    if isinstance(value, str) and _is_share(value) and (quantity := parse_quantity(value)):
        return rounded(
            quantity.number * (conversion_factor(quantity.unit, "dimensionless") or math.nan)
        )
    return value


def _frozen(value: Any) -> Any:
    """A value that cannot change, with texts in the place of Pint's quantities."""
    if isinstance(value, Mapping):
        return FrozenDict((str(key), _frozen(entry)) for key, entry in value.items())
    if is_list(value):
        return UnconvertedList(map(_frozen, value))
    if is_pint(value) and (quantity := parse_quantity(value)):
        return f"{quantity.number!r} {quantity.unit}"
    return value
