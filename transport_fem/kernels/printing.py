"""A program as C statements."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

from transport_fem.base.programs import Program

_FUNCTIONS = ["Sqrt", "Exp", "Cos", "Sin", "Tan", "Cosh", "Sinh", "Tanh", "Acos", "Asin", "Atan"]
_NUMBERS = {
    **{name: f"{name.lower()}({{}})" for name in [*_FUNCTIONS, "Erf"]},
    **dict.fromkeys(["Conj", "Real", "Frozen"], "{}"),
    "Sum": "{} + {}",
    "Product": "{} * {}",
    "Division": "{} / {}",
    "Power": "pow({}, {})",
    "Abs": "fabs({})",
    "Ln": "log({})",
    "Atan2": "atan2({}, {})",
    "MinValue": "{0} < {1} ? {0} : {1}",
    "MaxValue": "{0} > {1} ? {0} : {1}",
    "Conditional": "{} ? {} : {}",
    "TableValue": "look_up(tables + (int64_t){}, {}, 0)",
    "TableSlope": "look_up(tables + (int64_t){}, {}, 1)",
}
_CONDITIONS = {
    "LT": "{} < {}",
    "LE": "{} <= {}",
    "GT": "{} > {}",
    "GE": "{} >= {}",
    "EQ": "{} == {}",
    "NE": "{} != {}",
    "AndCondition": "{} && {}",
    "OrCondition": "{} || {}",
    "NotCondition": "!{}",
}


def statements(program: Program, inputs: Sequence[str], outputs: Sequence[str]) -> str:
    """C that sets `outputs`, which must be 0 before, from `inputs`. Both are as spelled in C."""
    lines: list[str] = []

    def declare(kind: str, template: str, *operands: str) -> str:
        lines.append(f"const {kind} v{len(lines)} = {template.format(*operands)};")
        return f"v{len(lines) - 1}"

    meanings = {
        name: partial(declare, kind, template)
        for kind, templates in (("double", _NUMBERS), ("int", _CONDITIONS))
        for name, template in templates.items()
    }
    values = program({**meanings, "Literal": _literal}, inputs)
    results = zip(outputs, values, strict=True)
    lines += [f"{output} = {value};" for output, value in results if value != _literal(0.0)]
    return "".join(f"  {line}\n" for line in lines)


def _literal(value: float) -> str:
    if math.isfinite(value):
        return f"({value!r})"
    return "NAN" if math.isnan(value) else f"({'-' * (value < 0)}INFINITY)"
