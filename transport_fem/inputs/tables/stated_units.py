"""Finding the unit that a table states for a column. The unit registry says what it means."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from transport_fem.base.quantities import is_column_volume
from transport_fem.base.unit_registry import (
    conversion_factor,
    is_concentration,
    is_unit,
    plain_text,
)
from transport_fem.inputs.tables import names
from transport_fem.inputs.tables.layout import UNIT_CELL, TableLayout
from transport_fem.inputs.tables.names import time_unit
from transport_fem.inputs.tables.spreadsheet import SPACES

_BRACKETS = re.compile(r"[(\[{]((?:[^()\[\]{}]|\([^()]*\))*)[)\]}]")
# After these a unit is expected, as in "t / a" and "C in mM".
_BEFORE_UNIT = re.compile(r" / |, ?| in |_in_")
# Such as ug/L, ug_L, ug.L, ugL and "mg N/L".
_AMOUNT_PER_VOLUME = re.compile(
    r"(?<![^\W\d_])((?i:[kmun\u03bcp]?(?:g|mol|eq)))(?: [A-Z][\w-]*(?= ?/))?"
    r"(?: ?/ ?|[ _]per[ _]|[._]|(?<=[mun\u03bc]g))((?i:[dmu\u03bc]?l|[cd]?m\^?3))(?![^\W\d_]|/)"
)
# Such as ppm, and the end of TCEppb.
_PARTS_PER = re.compile(r"pp([mbt])(?![a-z])|\bPP([MBT])\b|[Pp]arts per ([mbt])\w+")
_MOLAR = re.compile(r"(?<![^\W\d_])[mun\u03bcp]M(?![^\W\d_])")
# A factor, as in "C (10^-3 M)" or "C x 1000", may be part of the unit or of the numbers.
_SCALED = re.compile(r"(10\^-?\d|(?<![^\W\d])[x*] ?10+(?![\d.]))[^)\]]*")
_NUMBER_AT_END = re.compile(r"(?<![\w.-])\d[\d.]*\s*$")
_VOLUME_WORD = re.compile(
    r"(?<!\w)([mun\u03bc]?l|\w*lit(er|re)s?|gal(lons?)?|[cdm]?m\^?3|[CBP]Vs?"
    r"|(column|bed|pore)[ -]?volumes?)(?![\w/])",
    re.IGNORECASE,
)
# What detectors and laboratories give, besides the units that the names of columns are known by.
_OTHER_UNIT = re.compile(rf"%.*|m?[A-Z]{{1,2}}U|m?V|[mun\u03bc](g|mol)|{names.UNIT.pattern}")
_AXIS_REMARK = re.compile(r"\w+ed|V\w?|total|cum(ulative)?|rel(ative)?|dimensionless|t", re.I)
_TITLE = re.compile(r"(?:conc|value|result|unit)\w*\W+(?:are )?(?:in )?(.{2,12}?)\W*$", re.I)
_ROWS_ABOVE = 4


def is_axis_unit(text: str) -> bool:
    """Whether a text is a unit of time or of volume."""
    return bool(time_unit(text) or is_column_volume(text) or conversion_factor(text, "L"))


def stated_unit(layout: TableLayout, column: int, axis: int, species: Sequence[str] = ()) -> str:
    """The unit in a column's name or in a row near it, or "" if there is none.

    It may be one that the registry does not know. `axis` is the column of the times or volumes;
    in batch data it holds concentrations.
    """
    name = layout.name(column)
    for species_name in species:
        if name == species_name or ("(" in species_name and species_name in name):
            name = name.replace(species_name, "C")
    name = plain_text(name)
    if scaled := _SCALED.search(name):
        return scaled[0].strip("()[] ")
    brackets = [match[1].strip().removeprefix("in ") for match in _BRACKETS.finditer(name)][::-1]
    brackets = [text for text in brackets if text not in species]
    bare_name = _BRACKETS.sub("", name).strip()
    in_rows = list(_units_in_rows(layout, column, axis))
    endings = [bare_name[match.end() :] for match in _BEFORE_UNIT.finditer(bare_name)]
    whole = [*brackets, *in_rows, *endings]

    known = [text for text in whole if is_concentration(text)]
    known += [
        unit
        for text in (*brackets, bare_name, *in_rows)
        for unit in _concentration_units(text, species)
    ]
    if column == axis:
        phrases = [f"time {text}" for text in brackets if ":" not in text]
        in_words = [unit for phrase in phrases for unit in _axis_units(phrase)]
        known = [*filter(is_axis_unit, whole), *in_words, *_axis_units(bare_name), *known]
        others = [text for text in brackets if _may_be_axis_unit(text)]
    else:
        known += _units_in_titles(layout, column, axis)
        others = list(_other_units(name, brackets, bare_name))
    return next(iter([*known, *in_rows, *others]), "")


def _units_in_rows(layout: TableLayout, column: int, axis: int) -> Iterator[str]:
    """The column's cell in each row of units. That row may leave the cell of the axis empty."""
    rows = layout.headers[1:]
    if len(layout.headers) > 1 and is_axis_unit(layout.name(axis)):
        rows = layout.headers
    if layout.headers and layout.separator != SPACES:
        rows = rows + [list(map(str, row.cells)) for row in layout.above[-1:] if not row.cell(axis)]
    for row in rows:
        cell, of_axis = ("".join(row[k : k + 1]) for k in (column, axis))
        text = cell.strip("()[] ").removeprefix("in ")
        if cell == layout.name(column) and row is not layout.headers[0]:
            continue
        among_units = not of_axis or is_axis_unit(of_axis.strip("()[] "))
        if column == axis:
            is_stated = is_axis_unit(text)
        else:
            is_stated = among_units and (
                is_concentration(text) or _looks_like_unit(text.split(" as ")[0])
            )
        if is_stated or (UNIT_CELL.fullmatch(cell) and text.strip("-")):
            yield text


def _units_in_titles(layout: TableLayout, column: int, axis: int) -> list[str]:
    """Units in a title above the names, such as "Concentration (ug/L)" over several columns."""
    units = []
    for row in reversed(layout.above[-_ROWS_ABOVE:]):
        cells = [str(row.cell(k)) for k in range(column + 1) if row.cell(k) != ""]
        is_names = row.cell(axis) == layout.name(axis) and row.cell(column) == layout.name(column)
        if cells and not is_names and (match := _TITLE.search(cells[-1])):
            units.append(match[1])
    return list(filter(is_concentration, units))


def _concentration_units(text: str, species: Sequence[str]) -> Iterator[str]:
    """The units of concentration within a text, but for those of a number, as in "at 150 mM"."""
    for start, unit in _concentration_places(text):
        if not _NUMBER_AT_END.search(text[:start]):
            yield unit
    for start in (match.end() for match in re.finditer("^|[ /]", text)):
        is_spelt_out = re.search(r"-\d$| per ", text[start:])
        if is_spelt_out and is_concentration(text[start:]):
            yield text[start:]
    before = text[:-2]
    is_named = (before in species and before != "C") or re.fullmatch(r"(?i)conc\w*", before)
    if text.endswith("/M") or (is_named and text.endswith((" M", "_M"))):
        yield "M"


def _concentration_places(text: str) -> Iterator[tuple[int, str]]:
    """Where each unit of concentration starts in a text, and that unit."""
    for match in _AMOUNT_PER_VOLUME.finditer(text):
        yield match.start(), f"{match[1]}/{match[2]}"
    for match in _PARTS_PER.finditer(text):
        yield match.start(), "pp" + "".join(filter(None, match.groups())).lower()
    for match in _MOLAR.finditer(text):
        yield match.start(), match[0]


def _axis_units(text: str) -> Iterator[str]:
    """The words of a text that are units of volume or time, as in "Days since the spill"."""
    text = text.replace("_", " ")
    for match in _VOLUME_WORD.finditer(text):
        if not _NUMBER_AT_END.search(text[: match.start()]):
            yield match[0]
    words = re.findall(r"[^\W\d]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text))
    if not words:
        return
    is_time = names.is_time(" ".join(words))
    if words[-1] in ("a", "y") and names.is_time(" ".join(words[:-1])):
        yield words[-1]
    if words[1:2] in (["of"], ["since"]):
        yield from filter(names.is_time_word, words[:1])
    if is_time or len(words) == 1 or len(words[-1]) > 2:
        yield from filter(names.is_time_word, words[-1:])
    if is_time:
        plurals = [word for word in words if len(word) > 2 and word.lower().endswith("s")]
        yield from filter(names.is_time_word, [*plurals, *words[1:2]])


def _may_be_axis_unit(text: str) -> bool:
    """Whether the brackets of an axis hold one word or a product of units, and no remark."""
    if _AXIS_REMARK.fullmatch(text):
        return False
    return text.isalpha() or is_unit(text) or "/" in text or text.startswith("US ")


def _other_units(name: str, brackets: list[str], bare_name: str) -> Iterator[str]:
    """What looks like a unit in the name of a column of values, though it is no concentration."""
    for text in brackets:
        is_set_off = bool(re.search(rf"(^|\s).{re.escape(text)}", name))
        is_word = (
            text[:1].islower()
            and " " not in text
            and (is_unit(text) or re.fullmatch(r"[a-z]{3,}s", text))
        )
        if _looks_like_unit(text) or (is_word and text != "in" and (is_set_off or text == "m")):
            yield text
    words = re.split(r"[ _]", bare_name)
    for k, word in enumerate(words):
        follows_number = bool(_NUMBER_AT_END.search(" ".join(words[:k])))
        is_length = word in ("m", "ft") and k == len(words) - 1 and len(bare_name) > 4
        is_symbol = len(word) > 1 and not names.is_time_word(word) and _looks_like_unit(word)
        if (is_length or is_symbol or word == "%") and not follows_number:
            yield word
    # In "Well 1 ug/L", nothing tells whether the unit is the column's or the number's.
    for start, unit in _concentration_places(name):
        if number := _NUMBER_AT_END.search(name[:start]):
            yield number[0] + unit


def _looks_like_unit(text: str) -> bool:
    numerator, slash, denominator = text.rpartition("/")
    if not slash:
        return bool(_OTHER_UNIT.fullmatch(text))
    is_ratio_of_symbols = numerator[:1] in "cC" and len(numerator) < 3
    return (
        not is_ratio_of_symbols
        and is_unit(denominator.lstrip("0123456789 "))
        and denominator[:1] != "C"
    )
