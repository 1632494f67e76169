"""Interval arithmetic on arrays: bounds on a formula over spans of its variables, up to rounding.

A condition is an interval within 0 and 1. NaN stands for a span in which there is no value.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from transport_fem.base.formula.evaluation import NUMPY, Operations


class NumberInterval:
    """The numbers from `low` to `high`."""

    def __init__(self, low: Any, high: Any) -> None:
        self.low, self.high = low, high

    def __neg__(self) -> NumberInterval:
        return NumberInterval(-self.high, -self.low)

    def __add__(self, other: NumberInterval) -> NumberInterval:
        return NumberInterval(self.low + other.low, self.high + other.high)

    def __radd__(self, number: float) -> NumberInterval:
        return self + exactly(number)

    def __sub__(self, other: NumberInterval) -> NumberInterval:
        return self + -other

    def __mul__(self, other: NumberInterval) -> NumberInterval:
        if other is self:
            return self ** exactly(2.0)
        return _corners(np.multiply, self, other)

    def __truediv__(self, other: NumberInterval) -> NumberInterval:
        return _unbounded(_corners(np.divide, self, other), other.contains(0))

    def __pow__(self, power: NumberInterval) -> NumberInterval:
        whole = (power.low == power.high) & (power.low % 1 == 0)
        even = whole & (power.low % 2 == 0)
        base = _choose(even, _abs(self), _choose(whole, self, _not_negative(self)))
        pole = whole & ~even & (power.low < 0) & self.contains(0)
        return _unbounded(_corners(np.power, base, power), pole)

    def contains(self, number: float) -> Any:
        """Whether a number lies in the interval."""
        return (self.low <= number) & (number <= self.high)


def exactly(number: Any) -> NumberInterval:
    """The interval of one number."""
    number = np.asarray(number, dtype=float)
    return NumberInterval(number, number)


def _corners(operation: np.ufunc, a: NumberInterval, b: NumberInterval) -> NumberInterval:
    p, q, r, s = (operation(x, y) for x in (a.low, a.high) for y in (b.low, b.high))
    return NumberInterval(
        np.fmin(np.fmin(p, q), np.fmin(r, s)), np.fmax(np.fmax(p, q), np.fmax(r, s))
    )


def _choose(test: Any, yes: NumberInterval, no: NumberInterval) -> NumberInterval:
    return NumberInterval(np.where(test, yes.low, no.low), np.where(test, yes.high, no.high))


def _unbounded(a: NumberInterval, where: Any) -> NumberInterval:
    return _choose(where, NumberInterval(-np.inf, np.inf), a)


def _not_negative(a: NumberInterval) -> NumberInterval:
    return NumberInterval(np.where(a.high >= 0, np.maximum(a.low, 0), a.low), a.high)


def _abs(a: NumberInterval) -> NumberInterval:
    return NumberInterval(np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(-a.low, a.high))


def _rising(function: Callable[..., Any]) -> Callable[..., NumberInterval]:
    """The interval version of a function that never falls in any of its arguments."""
    return lambda *arguments: NumberInterval(
        function(*(a.low for a in arguments)), function(*(a.high for a in arguments))
    )


def _passes(a: NumberInterval, phase: float, period: float) -> Any:
    return np.floor((a.high - phase) / period) > np.floor((a.low - phase) / period)


def _wave(function: np.ufunc, crest: float) -> Callable[[NumberInterval], NumberInterval]:
    def bounds(a: NumberInterval) -> NumberInterval:
        ends = function(a.low), function(a.high)
        return NumberInterval(
            np.where(_passes(a, crest + np.pi, 2 * np.pi), -1.0, np.minimum(*ends)),
            np.where(_passes(a, crest, 2 * np.pi), 1.0, np.maximum(*ends)),
        )

    return bounds


def _mod(a: NumberInterval, b: NumberInterval) -> NumberInterval:
    turns = _rising(np.floor)(a / b)
    whole_turn = NumberInterval(np.minimum(b.low, 0), np.maximum(b.high, 0))
    return _choose(turns.low < turns.high, whole_turn, a - b * turns)


def _truth(surely: Any, possibly: Any) -> NumberInterval:
    return NumberInterval(surely * 1.0, possibly * 1.0)


def _less(compare: np.ufunc) -> Callable[[NumberInterval, NumberInterval], NumberInterval]:
    return lambda a, b: _truth(compare(a.high, b.low), compare(a.low, b.high))


def _equal(a: NumberInterval, b: NumberInterval) -> NumberInterval:
    return _truth((a.low == b.high) & (a.high == b.low), (a.low <= b.high) & (b.low <= a.high))


def _not(a: NumberInterval) -> NumberInterval:
    return NumberInterval(1 - a.high, 1 - a.low)


def _where(test: NumberInterval, yes: NumberInterval, no: NumberInterval) -> NumberInterval:
    either = NumberInterval(np.fmin(yes.low, no.low), np.fmax(yes.high, no.high))
    return _choose(test.low > 0, yes, _choose(test.high > 0, either, no))


def _number_or(operation: Callable[..., NumberInterval]) -> Callable[..., NumberInterval]:
    return lambda *arguments: operation(
        *(a if isinstance(a, NumberInterval) else exactly(a) for a in arguments)
    )


INTERVALS: Operations = {
    **{name: _rising(NUMPY[name]) for name in ("exp", "tanh", "erf", "floor")},
    "log": lambda a: _rising(np.log)(_not_negative(a)),
    "sqrt": lambda a: _rising(np.sqrt)(_not_negative(a)),
    "erfc": lambda a: NumberInterval(NUMPY["erfc"](a.high), NUMPY["erfc"](a.low)),
    "sin": _wave(np.sin, np.pi / 2),
    "cos": _wave(np.cos, 0.0),
    "tan": lambda a: _unbounded(_rising(np.tan)(a), _passes(a, np.pi / 2, np.pi)),
    "abs": _abs,
    "mod": _mod,
    "min": _rising(np.minimum),
    "max": _rising(np.maximum),
    "and": _rising(np.minimum),
    "or": _rising(np.maximum),
    "not": _not,
    "lt": _less(np.less),
    "le": _less(np.less_equal),
    "gt": lambda a, b: _less(np.less)(b, a),
    "ge": lambda a, b: _less(np.less_equal)(b, a),
    "eq": _equal,
    "ne": _number_or(lambda a, b: _not(_equal(a, b))),
    "where": _number_or(_where),
    "number": exactly,
}
