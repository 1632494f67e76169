"""A program as C statements on the vectors of `lanes.c`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache, partial
from typing import Any, NamedTuple

from transport_fem.base.programs import ScalarProgram

_FUNCTIONS = ["Exp", "Cos", "Sin", "Tan", "Cosh", "Sinh", "Tanh", "Acos", "Asin", "Atan"]
_NUMBERS = {
    **{name: f"mapped({name.lower()}, {{}})" for name in [*_FUNCTIONS, "Erf"]},
    **dict.fromkeys(["Conj", "Real", "Frozen"], "{}"),
    "Sum": "{} + {}",
    "Product": "{} * {}",
    "Division": "{} / {}",
    "Power": "power_of({}, {})",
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


class GeneratedStatements(NamedTuple):
    """A program as C, split into what depends on the unknowns and what does not."""

    setup: str
    """Appends to the array `numbers` what depends on the numbers alone."""
    per_point: str
    """Sets the outputs."""
    numbers: int
    """The length of that array after the setup."""


class _CExpression(NamedTuple):
    text: str
    varies: bool = False
    """Whether it depends on the unknowns."""
    kind: str = "reals"


def c_statements(
    program: ScalarProgram, unknowns: int, numbers: int, outputs: Sequence[str], cleared: bool
) -> GeneratedStatements:
    """The C of a program whose inputs are some unknowns `z` and then some `numbers`.

    `outputs` are the C names that it sets. If they are `cleared` before, zeros are not assigned.
    """
    setup: list[str] = []
    per_point: list[str] = []
    stored: dict[_CExpression, str] = {}

    def text_per_point(value: _CExpression) -> str:
        if value.varies or not value.text.startswith("once"):
            return value.text
        if value not in stored:
            stored[value] = f"numbers[{numbers + len(stored)}]"
            setup.append(f"{stored[value]} = (reals){value.text};")
        return f"(({value.kind}){stored[value]})"

    @cache
    def declare(kind: str, template: str, *operands: _CExpression) -> _CExpression:
        varies = any(operand.varies for operand in operands)
        texts = [text_per_point(operand) if varies else operand.text for operand in operands]
        lines, name = (per_point, f"v{len(per_point)}") if varies else (setup, f"once{len(setup)}")
        lines.append(f"const {kind} {name} = {template.format(*texts)};")
        return _CExpression(name, varies, kind)

    operations: dict[str, Any] = {
        name: partial(declare, kind, template)
        for kind, templates in (("reals", _NUMBERS), ("flags", _CONDITIONS))
        for name, template in templates.items()
    }
    divide, unity = operations["Division"], _CExpression(_literal(1.0))
    operations["Division"] = lambda a, b: (
        operations["Product"](a, divide(unity, b)) if a.varies and not b.varies else divide(a, b)
    )
    operations["Literal"] = lambda value: _CExpression(_literal(value))
    inputs = [_CExpression(f"z[{k}]", varies=True) for k in range(unknowns)]
    inputs += [_CExpression(f"numbers[{k}]") for k in range(numbers)]
    for output, value in zip(outputs, program(operations, inputs), strict=True):
        if not (cleared and value.text == _literal(0.0)):
            per_point.append(f"{output} = {text_per_point(value)};")
    return GeneratedStatements(_indented(setup), _indented(per_point), numbers + len(stored))


def _indented(lines: list[str]) -> str:
    return "".join(f"  {line}\n" for line in lines)


def _literal(value: float) -> str:
    if math.isfinite(value):
        return f"ALL({value!r})"
    if math.isnan(value):
        return "ALL((double)NAN)"
    return "ALL(HUGE_VAL)" if value > 0 else "ALL(-HUGE_VAL)"
