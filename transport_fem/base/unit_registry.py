"""What the name of a unit means. Every unit, wherever it is stated, is read here, by Pint.

Pint is imported on first use, so a case without units does not wait for it.
"""

from __future__ import annotations

import math
import re
import unicodedata
from functools import cache, lru_cache
from typing import Any

type UnitProduct = tuple[tuple[str, int], ...]
"""A product of units, each with its power."""

_DEFINITIONS = ("ppb = 1e-9", "equivalent = [equivalent] = eq = Eq")
# Symbols that mean something else to Pint, or nothing. Their case matters.
_SYMBOLS = {
    "y": "year", "D": "darcy", "mD": "millidarcy", "md": "millidarcy", "Pas": "(Pa*s)",
    "mPas": "(mPa*s)", "Min": "min",
}  # fmt: skip
# Words that Pint lacks, in any case.
_WORDS = {
    word: meaning
    for meaning, words in {
        "millisecond": "msec msecs",
        "second": "sek sekunden",
        "minute": "minuten minutos",
        "hour": "std stunden heures horas",
        "day": "tag tage jours dias d\u00edas",
        "week": "wk wks wochen",
        "month": "mo monate mois meses",
        "year": "jahr jahre ans a\u00f1os",
        "darcy": "darcies",
        "millidarcy": "millidarcies",
        "(L/s)": "lps",
        "(L/min)": "lpm",
        "(gallon/min)": "gpm",
        "(gallon/hour)": "gph",
        "(gallon/day)": "gpd",
        "(megagallon/day)": "mgd",
        "(ft**3/s)": "cfs",
        "(ft**3/min)": "cfm",
        "(ft**3/day)": "cfd",
    }.items()
    for word in words.split()
}
# Parts per million or billion are by mass: of the solid, or of water at 1 kg/L.
_PARTS = re.compile(r"\bpp[mb]\b", re.IGNORECASE)
_IN_WATER = {"ppm": "(mg/L)", "ppb": "(ug/L)"}
_IN_SOLID = {"ppm": "mg/kg", "ppb": "ug/kg"}
_CONCENTRATIONS = ("g/L", "mol/L", "eq/L", "Bq/L")
# Here a capital M is a slip for milli, or may be one, and never safely mega.
_DOUBTFUL_MEGA = re.compile(
    r"\bMg\s*/\s*[mu\u03bc]?[lL]\b|[mun\u03bc]g\s*/\s*M[lL]\b|\bM(M|mol)\b|\bML\s*/\s*[A-Z]{2}"
)
_PPT = re.compile(r"\bppt\b", re.IGNORECASE)

_SUPERSCRIPTS = re.compile("[\u207a\u207b]?[\u2070\u00b9\u00b2\u00b3\u2074-\u2079]+")
_SIGNS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00b7": "*", "\u22c5": "*", "\u00d7": "*"})
_NAME = re.compile(r"(?:H2O|[^\W\d])+")
_TIMES = re.compile(r"(?<=\w)[.-](?=[^\W\d])")
_POWER = re.compile(r"(?<=[^\W\d])(?!(?<=H)2O)\s*(?:\^|\*\*)?\s*(-?\d)(?![\d.])")
# Pint would work out any arithmetic, so it gets nothing but names and small powers.
_UNIT = re.compile(r"(?:(?:H2O|[^\W\d])++(?:\*\*-?\d)?|1(?=\s*/)|\*(?!\*)|[\s/()])++")


@lru_cache(maxsize=1024)
def factor_to_product(unit: str, wanted: UnitProduct) -> float | None:
    """The factor from `unit` to a product of units; None if they measure different things."""
    factor = _pint_factor(unit, wanted)
    if factor is None:
        factor = _pint_factor(
            _in_water(unit), tuple((_in_water(name), power) for name, power in wanted)
        )
    return factor


def factor_for_species(unit: str, wanted: UnitProduct, molar_mass: float | None) -> float | None:
    """As `factor_to_product`, but masses and moles convert by a `molar_mass` in g/mol, if any."""
    for power in (0, 1, -1) if molar_mass else (0,):
        per_mole = (("g/mol", power),) if power else ()
        if (factor := factor_to_product(unit, (*wanted, *per_mole))) is not None:
            return factor / (molar_mass or 1.0) ** power
    return None


def conversion_factor(unit: str | None, wanted: str | None) -> float | None:
    """The factor from `unit` to the unit `wanted`; None if they measure different things.

    Equal names give 1, even if they are only labels, and so do two units that are left out.
    """
    if unit == wanted:
        return 1.0
    factor = factor_to_product(unit, ((wanted, 1),)) if unit and wanted else None
    if factor is None:
        return None
    # A round factor loses the last bits of its conversion, and one such as 1/60 keeps them all.
    short = float(f"{factor:.12g}")
    return short if math.isclose(short, factor, rel_tol=1e-14) else factor


def rounded(number: float) -> float:
    """A number without the last bits that a conversion leaves, so that 25 mm is 2.5 cm."""
    return float(f"{number:.15g}")


def is_unit(text: str) -> bool:
    """Whether a text is a unit that can be converted."""
    return _parsed(text) is not None


def is_concentration(text: str) -> bool:
    """Whether a text is a unit of an amount per volume, in any of its `spellings`."""
    return any(
        conversion_factor(spelling, unit)
        for spelling in spellings(text)
        for unit in _CONCENTRATIONS
    )


def spellings(unit: str) -> set[str]:
    """The units that a header may mean, since instruments print capitals for small letters."""
    return {unit, unit.lower(), re.sub(r"^M(?=\w)", "m", unit)}


def dimensions(unit: str) -> set[str] | None:
    """The base dimensions of a unit, such as "[length]"; None if the unit is not known."""
    parsed = _parsed(unit)
    return None if parsed is None else set(parsed.dimensionality)


def needs_molar_mass(unit: str, wanted: UnitProduct) -> bool:
    """Whether a unit differs from a product of units in counting moles for mass, or the reverse."""
    return factor_to_product(unit, wanted) is None and bool(factor_for_species(unit, wanted, 1.0))


def ambiguity(unit: str) -> str | None:
    """Why a unit cannot be taken, if it has two meanings among those who use it."""
    if not _PPT.search(unit):
        return None
    return (
        '"ppt" may mean parts per thousand or parts per trillion. Write "g/L" for the first and '
        '"ng/L" for the second, or for a solid "g/kg" and "ng/kg".'
    )


def of_solid(unit: str) -> str:
    """The unit of a sorbed amount, for which parts per million or billion are of the solid."""
    return _IN_SOLID.get(unit.lower(), unit)


def plain_text(text: str) -> str:
    """A text with ASCII signs, and with ^ before what was raised."""
    raised = _SUPERSCRIPTS.sub(r"^\g<0>", text)
    return unicodedata.normalize("NFKC", raised).translate(_SIGNS).strip()


def _in_water(unit: str) -> str:
    return _PARTS.sub(lambda match: _IN_WATER[match[0].lower()], unit)


def _pint_factor(unit: str, wanted: UnitProduct) -> float | None:
    given, parts = _parsed(unit), [(_parsed(name), power) for name, power in wanted]
    if given is None or any(part is None for part, _ in parts):
        return None
    for part, power in parts:
        given = given / part**power
    if not given.dimensionless:
        return None
    return float((1.0 * given).to("dimensionless").magnitude)


@lru_cache(maxsize=1024)
def _parsed(text: str) -> Any:
    """The unit of Pint's that a text names; None if it names none that can be converted."""
    text = plain_text(text).replace("%", " percent ").replace("\u2030", " permille ").strip()
    text = _POWER.sub(r"**\1", _TIMES.sub("*", text))
    if len(text) > 100 or not _UNIT.fullmatch(text) or ambiguity(text):
        return None
    if _DOUBTFUL_MEGA.search(text):
        return None
    if text.startswith("/"):
        text = f"1{text}"
    registry = _registry()
    try:
        unit = registry.parse_units(_NAME.sub(_in_pint, text))
        # A unit with an offset, such as degrees Celsius, cannot be multiplied.
        1.0 * unit * unit
    except Exception:  # Pint's parser passes on errors of many kinds.
        return None
    return unit


def _in_pint(match: re.Match[str]) -> str:
    """One name of a unit as Pint spells it. A word may have capitals, as in "Liters"."""
    name, lower = match[0], match[0].lower()
    if name in _SYMBOLS:
        return _SYMBOLS[name]
    if readings := _registry().parse_unit_name(name):
        prefix, unit, _ = readings[0]
        if prefix and unit in ("minute", "hour", "day"):
            raise ValueError(f"{name} is an abbreviation, and no {prefix}{unit}.")
        return name
    if lower in _WORDS:
        return _WORDS[lower]
    return lower if len(name) > 2 and (name.istitle() or name.isupper()) else name


@cache
def _registry() -> Any:
    import pint

    registry = pint.UnitRegistry()
    for definition in _DEFINITIONS:
        registry.define(definition)
    return registry
