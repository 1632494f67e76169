"""Finding the unit that a table states for a column. The unit registry says what it means."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence

from transport_fem.base.quantities import is_column_volume
from transport_fem.base.unit_registry import is_unit, plain_text, ratio
from transport_fem.inputs.tables import names
from transport_fem.inputs.tables.layout import UNIT_CELL, Layout

USUAL_TIME_UNITS = ("ms", "s", "min", "h", "d", "week", "month", "year")

_BRACKETS = re.compile(r"(?P<gap>\s|^)?[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]")
# After these a unit is expected. After a space, a slash or an underscore, it may be any word.
_BEFORE_UNIT = re.compile(r" / |, ?| in |_in_")
_BEFORE_WORD = re.compile(r"^|[ _/]")
_VOLUME_WORD = re.compile(
    r"(?<!\w)([m\u03bcu]?l|\w*lit(er|re)s?|gal(lons?)?|[cdm]?m\^?3|[CBP]Vs?"
    r"|(column|bed|pore)[ -]?volumes?)(?![\w/])",
    re.IGNORECASE,
)
_REMARK = re.compile(
    r"[^%\w]*[\d\W]*|I{1,3}|IV|VI{0,3}|in|out|aq|exp|obs|measured|observed|mean|avg|total"
    r"|cum(ulative)?|elapsed|relative|dimensionless",
)
_ARGUMENTS = re.compile(r"[xyztL0-9](,\s?[xyztL0-9])*")
_CONCENTRATIONS = ("g/L", "mol/L", "eq/L", "Bq/L")


def time_unit(text: str) -> str | None:
    """The unit of time that a text spells, under its usual name; None if it spells none."""
    word = text.strip("()[]. ")
    if names.is_time_word(word) or len(word) == 1:
        word = names.folded(word)
    if ratio(word, "s") is None:
        return None
    return next((usual for usual in USUAL_TIME_UNITS if ratio(word, usual) == 1), word)


def seconds_in(unit: str) -> float:
    """The size of a unit that `time_unit` has given."""
    size = ratio(unit, "s")
    assert size
    return size


def stated_unit(layout: Layout, column: int, axis: int, species: Sequence[str] = ()) -> str:
    """The unit in a column's name or in a row of units, or "" if there is none.

    It may be one that the registry does not know. `axis` is the column of the times or volumes.
    """
    name = layout.name(column)
    for one in species:
        if name == one or ("(" in one and one in name):
            name = name.replace(one, "")
    name, is_axis = plain_text(name), column == axis
    stated = [
        *(text for text in _in_brackets(name) if text not in species),
        *_in_other_rows(layout, column, axis),
        *_among_words(_BRACKETS.sub("", name).strip(), is_axis),
    ]
    known = [
        text for text in stated if _is_concentration(text) or (is_axis and _is_axis_unit(text))
    ]
    return next(iter(known + stated), "")


def _in_brackets(name: str) -> Iterator[str]:
    """What the brackets of a name hold, from the last on, but for remarks such as (in) or C(t)."""
    for match in reversed(list(_BRACKETS.finditer(name))):
        text = match[2].strip().removeprefix("in ")
        is_argument = match["gap"] is None and _ARGUMENTS.fullmatch(text) and name[0] in "cC"
        if "%" in text or not (_REMARK.fullmatch(text) or is_argument):
            yield text


def _in_other_rows(layout: Layout, column: int, axis: int) -> Iterator[str]:
    """The column's cell in each row of units. The unit of the axis tells such a row."""
    for place, header in enumerate(layout.headers if len(layout.headers) > 1 else ()):
        cell, of_axis = ("".join(header[k : k + 1]) for k in (column, axis))
        text = cell.strip("()[] ").removeprefix("in ")
        in_row_of_units = _is_axis_unit(of_axis.strip("()[] ")) and is_unit(text)
        if (in_row_of_units or (place and UNIT_CELL.fullmatch(cell))) and text.strip("-"):
            yield text


def _among_words(name: str, is_axis: bool) -> Iterator[str]:
    """The parts of a name that are units, as in "t / a", "Days since spill" or "C_ug_L"."""
    for match in _BEFORE_UNIT.finditer(name):
        if (ending := name[match.end() :]) and is_unit(ending):
            yield ending
    if is_axis:
        yield from _words_of_axis(name)
    endings = [name[match.end() :] for match in _BEFORE_WORD.finditer(name)]
    for part in (*endings, *name.split()):
        compound = re.sub(r"_per_|_|(?<=g)(?=[mu]?[lL]$)", "/", part)
        if len(part) > 1 and _is_concentration(compound):
            yield compound
        elif not is_axis and _is_unit_of_values(name.removesuffix(part), part):
            yield part


def _words_of_axis(name: str) -> Iterator[str]:
    """The words that are units of time or volume. A single letter counts only at the end."""
    yield from (match[0] for match in _VOLUME_WORD.finditer(name.replace("_", " ")))
    words = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name))
    if words and words[-1] in ("a", "y") and names.is_time(" ".join(words[:-1])):
        yield words[-1]
    if words and (names.is_time(" ".join(words)) or len(words) == 1):
        counted = words[1:2] in (["of"], ["since"])
        plurals = [word for word in words if len(word) > 2 and word.lower().endswith("s")]
        yield from filter(names.is_time_word, [words[0 if counted else -1], *plurals])


def _is_unit_of_values(before: str, word: str) -> bool:
    """Whether a word in the name of a column of values is a unit. One letter is mostly an index."""
    if word == "M":
        return "conc" in names.folded(before)
    if word in ("m", "ft"):
        return len(before) > 2
    is_symbol = len(word) > 1 and "/" not in word and names.UNIT.fullmatch(word)
    return word == "%" or bool(is_symbol and not names.is_time_word(word))


def _is_axis_unit(text: str) -> bool:
    return bool(time_unit(text) or is_column_volume(text) or ratio(text, "L"))


def _is_concentration(text: str) -> bool:
    """Loggers write units in capitals, such as MG/L."""
    return any(ratio(one, unit) for one in (text, text.lower()) for unit in _CONCENTRATIONS)
