"""The value of a formula's tree, in NumPy or in any other set of operations."""

from __future__ import annotations

import ast
import math
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np

type Operations = Mapping[str, Callable[..., Any]]
"""What gives a formula its meaning: a callable for each function, comparison and connective."""

ARITHMETIC: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
COMPARISONS: dict[type, str] = {
    ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne",
}  # fmt: skip


def _special(name: str) -> Callable[[Any], Any]:
    def function(value: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(value)

    return function


def _on_real_parts(compare: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: compare(np.real(a), np.real(b))


# Every branch looks at real parts only, so that a complex step differentiates any formula.
NUMPY: Operations = {
    **{name: getattr(np, name) for name in ["sin", "cos", "tan", "exp", "log", "sqrt", "tanh"]},
    **{name: _on_real_parts(getattr(operator, name)) for name in COMPARISONS.values()},
    "erf": _special("erf"),
    "erfc": _special("erfc"),
    "abs": lambda a: np.where(np.real(a) < 0, -a, a),
    "min": lambda a, b: np.where(np.real(a) <= np.real(b), a, b),
    "max": lambda a, b: np.where(np.real(a) >= np.real(b), a, b),
    "floor": lambda a: np.floor(np.real(a)),
    "mod": lambda a, b: a - b * np.floor(np.real(a / b)),
    "where": np.where,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "number": np.float64,
}


class FormulaEvaluator:
    """Evaluates a checked syntax tree. Conditions count as 1 or 0, and numbers as true if not 0."""

    def __init__(self, operations: Operations, variables: Mapping[str, Any]) -> None:
        self.operations = operations
        self.variables = variables

    def number(self, node: ast.expr) -> Any:
        operations = self.operations
        match node:
            case ast.Constant(value=int() | float() as value):
                return operations["number"](value)
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int() | float() as value)):
                return operations["number"](-value)
            case ast.Name(id=name):
                return operations["number"](math.pi) if name == "pi" else self.variables[name]
            case ast.BinOp():
                return ARITHMETIC[type(node.op)](self.number(node.left), self.number(node.right))
            case ast.UnaryOp(op=ast.USub()):
                return -self.number(node.operand)
            case ast.UnaryOp(op=ast.UAdd()):
                return self.number(node.operand)
            case ast.Call(func=ast.Name(id="where"), args=[test, yes, no]):
                return operations["where"](self.condition(test), self.number(yes), self.number(no))
            case ast.Call(func=ast.Name(id=name)):
                values = [self.number(argument) for argument in node.args]
                if name == "hypot":
                    return operations["sqrt"](sum(value * value for value in values))
                return (
                    reduce(operations[name], values)
                    if len(values) > 1
                    else operations[name](*values)
                )
        return operations["where"](self.condition(node), 1.0, 0.0)

    def condition(self, node: ast.expr) -> Any:
        operations = self.operations
        match node:
            case ast.Compare():
                sides = pairwise(self.number(side) for side in [node.left, *node.comparators])
                names = [COMPARISONS[type(op)] for op in node.ops]
                tests = [operations[name](*pair) for name, pair in zip(names, sides, strict=True)]
                return reduce(operations["and"], tests)
            case ast.BoolOp():
                connective = operations["and" if isinstance(node.op, ast.And) else "or"]
                return reduce(connective, map(self.condition, node.values))
            case ast.UnaryOp(op=ast.Not()):
                return operations["not"](self.condition(node.operand))
        return operations["ne"](self.number(node), 0.0)
