"""A program as C statements on the vectors of `lanes.c`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import Any, NamedTuple

from transport_fem.base.programs import Program

_FUNCTIONS = ["Exp", "Cos", "Sin", "Tan", "Cosh", "Sinh", "Tanh", "Acos", "Asin", "Atan"]
_NUMBERS = {
    **{name: f"mapped({name.lower()}, {{}})" for name in [*_FUNCTIONS, "Erf"]},
    **dict.fromkeys(["Conj", "Real", "Frozen"], "{}"),
    "Sum": "{} + {}",
    "Product": "{} * {}",
    "Division": "{} / {}",
    "Power": "mapped_2(pow, {}, {})",
    "Abs": "size_of({})",
    "Sqrt": "root_of({})",
    "Ln": "mapped(log, {})",
    "Atan2": "mapped_2(atan2, {}, {})",
    "MinValue": "where({0} < {1}, {0}, {1})",
    "MaxValue": "where({0} > {1}, {0}, {1})",
    "Conditional": "where({}, {}, {})",
    "TableValue": "looked_up(tables, {}, {}, 0)",
    "TableSlope": "looked_up(tables, {}, {}, 1)",
}
_CONDITIONS = {
    "LT": "{} < {}",
    "LE": "{} <= {}",
    "GT": "{} > {}",
    "GE": "{} >= {}",
    "EQ": "{} == {}",
    "NE": "{} != {}",
    "AndCondition": "{} & {}",
    "OrCondition": "{} | {}",
    "NotCondition": "~{}",
}


class Printed(NamedTuple):
    """C that appends to `numbers` what depends on those alone, and C that sets the outputs."""

    once: str
    each: str
    numbers: int
    """How many there are then."""


class _Value(NamedTuple):
    text: str
    varies: bool = False
    """Whether it depends on the unknowns."""
    kind: str = "reals"


def printed(
    program: Program, unknowns: int, numbers: int, outputs: Sequence[str], cleared: bool
) -> Printed:
    """A program of some unknowns `z` and some `numbers`. Of the `outputs`, as spelled in C, those
    that are always 0 are left out if they are `cleared` before."""
    once: list[str] = []
    each: list[str] = []
    stored: dict[_Value, str] = {}

    def in_each(value: _Value) -> str:
        if value.varies or not value.text.startswith("once"):
            return value.text
        if value not in stored:
            stored[value] = f"numbers[{numbers + len(stored)}]"
            once.append(f"{stored[value]} = (reals){value.text};")
        return f"(({value.kind}){stored[value]})"

    @cache
    def declare(kind: str, template: str, *operands: _Value) -> _Value:
        varies = any(one.varies for one in operands)
        texts = [in_each(one) if varies else one.text for one in operands]
        lines, name = (each, f"v{len(each)}") if varies else (once, f"once{len(once)}")
        lines.append(f"const {kind} {name} = {template.format(*texts)};")
        return _Value(name, varies, kind)

    meanings: dict[str, Any] = {
        name: partial(declare, kind, template)
        for kind, templates in (("reals", _NUMBERS), ("flags", _CONDITIONS))
        for name, template in templates.items()
    }
    divide, one = meanings["Division"], _Value(_literal(1.0))
    meanings["Division"] = lambda a, b: (
        meanings["Product"](a, divide(one, b)) if a.varies and not b.varies else divide(a, b)
    )
    meanings["Literal"] = lambda value: _Value(_literal(value))
    inputs = [_Value(f"z[{k}]", varies=True) for k in range(unknowns)]
    inputs += [_Value(f"numbers[{k}]") for k in range(numbers)]
    for output, value in zip(outputs, program(meanings, inputs), strict=True):
        if not (cleared and value.text == _literal(0.0)):
            each.append(f"{output} = {in_each(value)};")
    texts = ("".join(f"  {line}\n" for line in lines) for lines in (once, each))
    return Printed(next(texts), next(texts), numbers + len(stored))


def _literal(value: float) -> str:
    if math.isfinite(value):
        return f"ALL({value!r})"
    return "ALL((double)NAN)" if math.isnan(value) else f"ALL({'-' * (value < 0)}HUGE_VAL)"
