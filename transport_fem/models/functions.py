"""A user's Python function as a value: which of C, x and t it takes, and calling it with them."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from transport_fem.base.errors import InputError


@dataclass(frozen=True, repr=False)
class PythonFunction:
    """A function, with the meaning of each of its parameters: "C", "x" or "t"."""

    function: Callable[..., Any]
    variables: tuple[tuple[str | None, str], ...]
    """The name of each parameter that gets a value, and its meaning. The name is None if the
    parameter is given by position."""

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        return self.function(*arguments, **named)

    def __repr__(self) -> str:
        return f"<function of {', '.join(meaning for _, meaning in self.variables)}>"

    def takes(self, variable: str) -> bool:
        """Whether "C", "x" or "t" is among the parameters."""
        return any(meaning == variable for _, meaning in self.variables)

    def of(self, values: Mapping[str, Any]) -> Any:
        """The function's value, for values of "C", "x" and "t"."""
        positional = [values[meaning] for name, meaning in self.variables if name is None]
        return self.function(*positional, **{n: values[m] for n, m in self.variables if n})


def python_function(key: str, function: Callable[..., Any], variables: str) -> PythonFunction:
    """A function at a key that takes formulas in some `variables`, such as "xyzt".

    A parameter that is named after C, x or t has that meaning. Any other without a default takes
    the first meaning that is left, in that order.
    """
    if isinstance(function, PythonFunction):
        function = function.function
    meanings = [variable for variable in "Cxt" if variable in variables]
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except ValueError:
        # A compiled function, such as one of NumPy's, may not tell its parameters.
        return PythonFunction(function, ((None, meanings[0]),))
    named = {parameter.name for parameter in parameters} & set(meanings)
    left = [meaning for meaning in meanings if meaning not in named]
    found: list[tuple[str | None, str]] = []
    for parameter in parameters:
        is_required = parameter.default is parameter.empty
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        if parameter.name not in named and not is_required:
            continue
        is_misplaced = parameter.name in set("Cyzt") - named
        if is_misplaced or not (parameter.name in named or left):
            raise InputError(
                f'{key} is a function whose parameter "{parameter.name}" has no meaning here. It '
                f"may take {', '.join(meanings)}"
                + (", where x[0], x[1] and x[2] are the coordinates." if "x" in meanings else ".")
            )
        name = None if parameter.kind is parameter.POSITIONAL_ONLY else parameter.name
        found.append((name, parameter.name if parameter.name in named else left.pop(0)))
    return PythonFunction(function, tuple(found) or ((None, meanings[0]),))
