"""A program as C statements on the vectors of `lanes.c`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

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


def statements(
    program: Program, inputs: Sequence[str], outputs: Sequence[str], cleared: bool
) -> str:
    """C that sets `outputs` from `inputs`, both as spelled in C. Those that are always 0 are left
    out if they are `cleared` before."""
    lines: list[str] = []

    def declare(kind: str, template: str, *operands: str) -> str:
        lines.append(f"const {kind} v{len(lines)} = {template.format(*operands)};")
        return f"v{len(lines) - 1}"

    meanings = {
        name: partial(declare, kind, template)
        for kind, templates in (("reals", _NUMBERS), ("flags", _CONDITIONS))
        for name, template in templates.items()
    }
    values = program({**meanings, "Literal": _literal}, inputs)
    results, known = zip(outputs, values, strict=True), cleared and _literal(0.0)
    lines += [f"{output} = {value};" for output, value in results if value != known]
    return "".join(f"  {line}\n" for line in lines)


def _literal(value: float) -> str:
    if math.isfinite(value):
        return f"ALL({value!r})"
    return "ALL((double)NAN)" if math.isnan(value) else f"ALL({'-' * (value < 0)}HUGE_VAL)"
