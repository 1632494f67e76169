"""For the Python reference: show each dataclass with the arguments that it really takes.

In the source, a field's default is a call that also holds its check and its unit.
"""

import inspect
from dataclasses import is_dataclass
from typing import Any

import griffe

import transport_fem as tf


class Signatures(griffe.Extension):
    """Only the public names are made by users, so other classes show no arguments."""

    def on_class(self, *, cls: griffe.Class, **_: Any) -> None:
        if "dataclass" not in cls.labels:
            return
        public = cls.name in tf.__all__ and cls.name != "Result"
        made = getattr(tf, cls.name) if public else None
        arguments = inspect.signature(made).parameters.values() if is_dataclass(made) else ()
        parameters = griffe.Parameters(griffe.Parameter("self"), *map(_parameter, arguments))
        cls.set_member("__init__", griffe.Function("__init__", parameters=parameters))


def _parameter(argument: inspect.Parameter) -> griffe.Parameter:
    default = None if argument.default is argument.empty else repr(argument.default)
    kind = griffe.ParameterKind[argument.kind.name.lower()]
    # A table that is left out is empty, or holds the defaults of its own keys.
    return griffe.Parameter(argument.name, kind=kind, default=_short(default))


def _short(default: str | None) -> str | None:
    return "..." if default and (default == "<factory>" or len(default) > 30) else default
