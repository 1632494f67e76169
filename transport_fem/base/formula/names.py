"""Changing the names and the numbers in the text of a formula."""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from transport_fem.base.formula.evaluation import NUMPY
from transport_fem.base.formula.language import NAME, NO_NAMES, normalised_name, parse

# A number in a rarer spelling, such as 1_000, stays in the text, which is then only shared less.
_LITERAL = re.compile(r"(?<![\w.])(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?(?![\w.])")


def is_name(word: str) -> bool:
    """Whether a formula can use a word as a variable."""
    return word.isidentifier() and word not in NO_NAMES


def with_numbers(text: str, numbers: Mapping[str, float]) -> str:
    """A formula with these numbers in the place of their names."""
    return with_formulas(text, {name: repr(value) for name, value in numbers.items()})


def with_formulas(text: str, formulas: Mapping[str, str]) -> str:
    """A formula with these formulas in the place of their names."""
    written = {normalised_name(name): f"({formula})" for name, formula in formulas.items()}
    return NAME.sub(lambda name: written.get(normalised_name(name[0]), name[0]), text)


@lru_cache(maxsize=256)
def separate_numbers(value: str | float) -> tuple[str, tuple[float, ...]]:
    """A formula with 1 for each number, and the numbers in the order in which it uses them."""
    if not isinstance(value, str):
        return "1", (value,)
    formula, numbers = parse(value), []

    def noted(number: float) -> np.float64:
        numbers.append(number)
        return np.float64(number)

    formula.of({**NUMPY, "number": noted}, dict.fromkeys(formula.variables, np.float64(1)))
    return _LITERAL.sub("1", value), tuple(numbers)
