"""For the Python reference: show each dataclass with the arguments that it really takes.

In the source, a field's default is a call that also holds its check and its unit.
"""

import inspect
from dataclasses import is_dataclass
from typing import Any

import griffe

import transport_fem as tf


class Signatures(griffe.Extension):
    """Gives each public dataclass the `__init__` that Python made for it."""

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        if cls.name not in tf.__all__ or not is_dataclass(made := getattr(tf, cls.name)):
            return
        arguments = inspect.signature(made).parameters.values()
        parameters = griffe.Parameters(griffe.Parameter("self"), *map(_parameter, arguments))
        cls.set_member("__init__", griffe.Function("__init__", parameters=parameters))


def _parameter(argument: inspect.Parameter) -> griffe.Parameter:
    default = None if argument.default is argument.empty else repr(argument.default)
    # A table that is left out is empty, or holds the defaults of its own keys.
    if default and (default == "<factory>" or is_dataclass(argument.default)):
        default = "..."
    kind = griffe.ParameterKind[argument.kind.name.lower()]
    return griffe.Parameter(argument.name, kind=kind, default=default)
