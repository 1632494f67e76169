"""UFL expressions on no mesh, as lists of scalar steps that can be compared, rerun or printed."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Self

import basix.ufl
import numpy as np
import ufl
from ufl import classes
from ufl.algorithms.apply_algebra_lowering import apply_algebra_lowering

type Expr = Any
type Step = tuple[str, Any]
type Operations = Mapping[str, Callable[..., Any]]

# UFL wants a mesh for each constant, and orders them by their counts as text.
_DUMMY_MESH = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))
_FIRST_COUNT = 10**12
_external_counts = itertools.count(2 * _FIRST_COUNT)


def refuse_evaluation(*_: Any, **__: Any) -> float:
    """The `evaluate` of a UFL terminal that a user's function may try to make a float of, as
    `math.exp` does. UFL's own attempt never ends."""
    raise ValueError("A symbol has no value.")


class _ScalarSymbol(ufl.Constant):
    evaluate = refuse_evaluation


@cache
def symbol(index: int) -> Expr:
    """A scalar that stands for any number. The same index gives the same symbol."""
    return _ScalarSymbol(_DUMMY_MESH, (), _FIRST_COUNT + index)


class NonUflOperation(_ScalarSymbol):
    """An operation that UFL does not have. Its derivative is 0."""

    def __init__(self, operation: str, *operands: Expr) -> None:
        super().__init__(_DUMMY_MESH, (), next(_external_counts))
        self.operation, self.operands = operation, operands


@dataclass(frozen=True)
class ScalarProgram:
    """Scalar expressions as a list of steps, of which some are the `outputs`.

    Each step is ("Input", its place), ("Literal", its value), or the name of an operation with the
    earlier steps that it acts on. The operations are named as UFL's classes are.
    """

    steps: tuple[Step, ...]
    outputs: tuple[int, ...]

    @classmethod
    def of(cls, expressions: Iterable[Expr], inputs: list[Expr]) -> Self:
        """The program of scalar expressions. Symbols that `inputs` lacks are appended to it."""
        flatten = _ExpressionFlattener(inputs)
        outputs = tuple(flatten(ufl.as_ufl(expression)) for expression in expressions)
        return cls(tuple(flatten.steps), outputs)

    def __call__(self, operations: Operations, inputs: Sequence[Any]) -> list[Any]:
        """The outputs, with each operation done by its entry in `operations`."""
        values: list[Any] = []
        for name, content in self.steps:
            if name == "Input":
                values.append(inputs[content])
            elif name == "Literal":
                values.append(operations[name](content))
            else:
                values.append(operations[name](*[values[k] for k in content]))
        return [values[k] for k in self.outputs]

    def without_literals(self, first: int) -> tuple[Self, list[float]]:
        """A program that reads the literals as inputs from place `first` on, and their values."""
        steps, literals = list(self.steps), list[float]()
        for k, (name, content) in enumerate(steps):
            if name == "Literal":
                steps[k] = "Input", first + len(literals)
                literals.append(content)
        return type(self)(tuple(steps), self.outputs), literals

    def on_arrays(self, inputs: Sequence[Any]) -> list[Any]:
        """The outputs for numbers or NumPy arrays."""
        return self(_ON_ARRAYS, list(map(np.asarray, inputs)))


class _ExpressionFlattener:
    """A walk over expressions that takes tensors apart, and does nothing twice."""

    def __init__(self, inputs: list[Expr]) -> None:
        self._inputs, self._places = inputs, {id(symbol): k for k, symbol in enumerate(inputs)}
        self.steps: dict[Step, int] = {}
        self._seen: dict[Any, tuple[int, Expr]] = {}

    def __call__(self, node: Expr, component: tuple[int, ...] = (), /, **indices: int) -> int:
        """The step that gives a component of `node`, at some values of its free indices."""
        key = id(node), component, *indices.items()
        if key not in self._seen:
            # The node is kept, so that no other can take its id.
            self._seen[key] = self._visit(node, component, indices), node
        return self._seen[key][0]

    def _visit(self, node: Expr, component: tuple[int, ...], indices: dict[str, int]) -> int:
        kind, operands = type(node), node.ufl_operands
        if kind is NonUflOperation:
            return self._step(node.operation, tuple(map(self, node.operands)))
        if kind is _ScalarSymbol:
            if self._places.setdefault(id(node), len(self._inputs)) == len(self._inputs):
                self._inputs.append(node)
            return self._step("Input", self._places[id(node)])
        if kind in (classes.Zero, classes.IntValue, classes.FloatValue):
            return self._step("Literal", 0.0 if kind is classes.Zero else float(node))
        if kind is classes.Variable:
            return self(operands[0], component)
        if kind is classes.ListTensor:
            return self(operands[component[0]], component[1:], **indices)
        if kind is classes.Indexed:
            tensor, multi_index = operands
            fixed = (
                int(i) if type(i) is classes.FixedIndex else indices[str(i)] for i in multi_index
            )
            return self(tensor, tuple(fixed), **(indices if tensor.ufl_free_indices else {}))
        if kind is classes.ComponentTensor:
            return self(
                operands[0], **indices | dict(zip(map(str, operands[1]), component, strict=True))
            )
        if kind is classes.IndexSum:
            assignments = (indices | {str(operands[1][0]): k} for k in range(node.dimension()))
            total, *terms = (
                self(operands[0], component, **assignment) for assignment in assignments
            )
            for term in terms:
                total = self._step("Sum", (total, term))
            return total
        if isinstance(node, classes.CompoundTensorOperator):
            return self(apply_algebra_lowering(node), component, **indices)
        if kind.__name__ not in _NUMPY:
            raise TypeError(f"{kind.__name__} has no meaning at a single node")
        parts = (
            self(operand, component if operand.ufl_shape else (), **indices) for operand in operands
        )
        return self._step(kind.__name__, tuple(parts))

    def _step(self, name: str, content: Any) -> int:
        return self.steps.setdefault((name, content), len(self.steps))


def _erf(value: Any) -> Any:
    from scipy.special import erf

    return erf(value)


_ARITHMETIC: Operations = {
    "Sum": operator.add,
    "Product": operator.mul,
    "Division": operator.truediv,
    "Power": operator.pow,
    "Abs": abs,
}
_NUMPY: Operations = {
    **_ARITHMETIC,
    **{
        name: getattr(np, name.lower())
        for name in ["Sqrt", "Exp", "Cos", "Sin", "Tan", "Cosh", "Sinh", "Tanh"]
    },
    **{name: getattr(np, f"arc{name[1:]}") for name in ["Acos", "Asin", "Atan", "Atan2"]},
    **{name: getattr(operator, name.lower()) for name in ["LT", "LE", "GT", "GE", "EQ", "NE"]},
    "Ln": np.log,
    "Erf": _erf,
    "Conj": np.conj,
    "Real": np.real,
    "MinValue": np.minimum,
    "MaxValue": np.maximum,
    "Conditional": np.where,
    "AndCondition": np.logical_and,
    "OrCondition": np.logical_or,
    "NotCondition": np.logical_not,
}

_ON_ARRAYS: Operations = {**_NUMPY, "Literal": float}
IN_UFL: Operations = {
    **{name: getattr(classes, name) for name in _NUMPY},
    "Literal": ufl.as_ufl,
    **{name: partial(NonUflOperation, name) for name in ["Frozen", "TableValue", "TableSlope"]},
}
"""The operations that run a program on UFL expressions, and so substitute them for its inputs."""
