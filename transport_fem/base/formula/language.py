"""Formulas: parsed against a fixed list of names, and never handed to `eval`."""

from __future__ import annotations

import ast
import keyword
import math
import re
import unicodedata
import warnings
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np

from transport_fem.base.checks import shown
from transport_fem.base.errors import InputError, suggestion
from transport_fem.base.formula.evaluation import (
    ARITHMETIC,
    COMPARISONS,
    NUMPY,
    FormulaEvaluator,
    Operations,
)

MAX_LENGTH = 10_000
MAX_DEPTH = 100

_ARGUMENTS = dict.fromkeys(
    ["sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "erf", "erfc", "abs", "floor"], (1, 1)
) | {"min": (2, 99), "max": (2, 99), "hypot": (2, 3), "where": (3, 3), "mod": (2, 2)}
# What word processors put in place of the plain signs.
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00b7": "*", "^": "**"})
NAME = re.compile(r"(?<![\w.])[^\W\d]\w*+(?!\s*\()")
"""Finds the names in a formula that are not those of functions."""
NO_NAMES = frozenset(["and", "or", "not", "if", "else", "True", "False", "None"])
# Put before a word such as lambda, so that Python's parser takes it for a name.
_ESCAPE = "\u02bc"


class FormulaSyntaxError(InputError):
    """A text cannot be parsed as a formula."""


class Formula:
    """A checked formula that can be evaluated on arrays or turned into UFL."""

    def __init__(self, text: str, longest: float = MAX_LENGTH) -> None:
        if len(text) > longest:
            raise InputError(f"it has {len(text):,} characters, and the limit is {MAX_LENGTH:,}.")
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                line = NAME.sub(_escaped, " ".join(text.translate(_TYPOGRAPHY).split()))
                tree = ast.parse(line, mode="eval")
        except (SyntaxError, ValueError) as error:
            raise FormulaSyntaxError(
                f"{getattr(error, 'msg', error)}. Check its brackets, and write every product "
                "with *."
            ) from None
        except (RecursionError, MemoryError):
            raise InputError(f"it is nested more than {MAX_DEPTH} deep.") from None
        if "#" in text:
            raise InputError("a formula cannot hold a # comment.")
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                node.id = node.id.removeprefix(_ESCAPE)
        self.text, self._root = text, tree.body
        self.variables = frozenset(_variables(self._root, 0)) - {"pi"}

    def __call__(self, operations: Operations = NUMPY, **variables: Any) -> Any:
        return self.of(operations, variables)

    def of(self, operations: Operations, variables: Mapping[str, Any]) -> Any:
        """The formula's value, for variables of any names."""
        with np.errstate(all="ignore"):
            return FormulaEvaluator(operations, variables).number(self._root)

    def stairs(self) -> list[Formula]:
        """The piecewise constant parts that make the formula jump: comparisons and floors."""
        parts: list[str] = []
        for node in ast.walk(self._root):
            match node:
                case ast.Compare():
                    sides = zip(pairwise([node.left, *node.comparators]), node.ops, strict=True)
                    parts += [ast.unparse(ast.Compare(a, [op], [b])) for (a, b), op in sides]
                case ast.Call(func=ast.Name(id="floor")):
                    parts.append(ast.unparse(node))
                case ast.Call(func=ast.Name(id="mod"), args=[a, b]):
                    parts.append(f"floor({ast.unparse(ast.BinOp(a, ast.Div(), b))})")
        return [_part(text) for text in dict.fromkeys(parts)]

    def parts_in_time(self) -> list[Formula]:
        """The largest parts in t alone, and the functions that mix t with other variables."""
        return [_part(ast.unparse(node)) for node in _in_time(self._root)]


def _escaped(name: re.Match[str]) -> str:
    is_reserved = keyword.iskeyword(name[0]) and name[0] not in NO_NAMES
    return _ESCAPE + name[0] if is_reserved else name[0]


def normalised_name(name: str) -> str:
    """A name as a formula's `variables` have it, which know one form of a letter such as mu."""
    return unicodedata.normalize("NFKC", name)


@lru_cache(maxsize=1024)
def parse(text: str) -> Formula:
    """The formula that `text` spells."""
    return Formula(text)


@lru_cache(maxsize=1024)
def _part(text: str) -> Formula:
    """A part of a formula, with no limit on its length, since Python may spell it longer."""
    return Formula(text, longest=math.inf)


def _in_time(node: ast.expr) -> Iterator[ast.expr]:
    variables = set(_variables(node, 0)) - {"pi"}
    if "t" not in variables:
        return
    match node:
        case _ if variables == {"t"}:
            children = None
        case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult()):
            children = [node.left, node.right]
        case ast.BinOp(op=ast.Div()) if "t" not in _variables(node.right, 0):
            children = [node.left]
        case ast.UnaryOp():
            children = [node.operand]
        case ast.BoolOp():
            children = node.values
        case ast.Call(func=ast.Name(id="where")):
            children = node.args
        case _:
            children = None
    if children is None:
        yield node
    for child in children or ():
        yield from _in_time(child)


def check_formula(name: str, text: str, allowed: Iterable[str] | None = None) -> str:
    """Check that `text` is a formula, in the variables `allowed` if those are given."""
    try:
        used = parse(text).variables
        known = dict.fromkeys(used if allowed is None else map(normalised_name, allowed))
        for variable in sorted(used - known.keys()):
            hint = suggestion(variable, filter(str.isidentifier, known | {"pi": None}))
            raise InputError(f'it cannot use "{variable}" here. {hint}')
    except InputError as error:
        raise type(error)(f"{name} = {shown(text)} is not a valid formula: {error}") from None
    return text


def _variables(node: ast.expr, depth: int) -> Iterator[str]:
    """The names in a formula; refuses whatever is not in the formula language."""
    if depth > MAX_DEPTH:
        raise InputError(f"it is nested more than {MAX_DEPTH} deep. Group long sums in brackets.")
    children: list[ast.expr]
    match node:
        case ast.Constant(value=int() | float() as value) if abs(value) < 1e308:
            children = []
        case ast.Name(id=name):
            yield name
            children = []
        case ast.BinOp(op=op) if type(op) in ARITHMETIC:
            children = [node.left, node.right]
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() | ast.Not()):
            children = [node.operand]
        case ast.BoolOp():
            children = node.values
        case ast.Compare() if all(type(op) in COMPARISONS for op in node.ops):
            children = [node.left, *node.comparators]
        case ast.Call(func=ast.Name(id=name), keywords=[]):
            if name not in _ARGUMENTS:
                raise InputError(f'"{name}" is not a function. {suggestion(name, _ARGUMENTS)}')
            least, most = _ARGUMENTS[name]
            if not least <= len(node.args) <= most:
                count = least if least == most else f"{least} to {most}"
                raise InputError(f"{name} takes {count} argument(s), not {len(node.args)}.")
            children = node.args
        case _:
            raise InputError(
                "it may hold only numbers with a decimal point, + - * / ^, comparisons, and, or, "
                f"not, and the functions {', '.join(_ARGUMENTS)}."
            )
    for child in children:
        yield from _variables(child, depth + 1)
