"""The ways in which a run is refused or fails, and the parts of their messages."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """The problem cannot be run as described. The message gives the cause and the cure."""


class SolverError(RuntimeError):
    """A solve failed. `result` holds what was computed up to then, marked incomplete."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result


class NotConverged(ArithmeticError):
    """One solve inside a step failed. A shorter step may succeed."""


@contextmanager
def located(prefix: str) -> Iterator[None]:
    """Put `prefix`, a file name or the start of a dotted key, before any InputError's message.

    The error keeps its type and its attributes.
    """
    try:
        yield
    except InputError as error:
        error.args = (f"{prefix}{error}",)
        raise error from None


def suggestion(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the known word nearest to `word`, and lists them all."""
    words = list(known)
    in_lower_case = {choice.lower(): choice for choice in reversed(words)}
    nearest = get_close_matches(str(word).lower(), in_lower_case, n=1)
    guess = f'Did you mean "{in_lower_case[nearest[0]]}"? ' if nearest else ""
    return f"{guess}The choices are: {', '.join(words) or 'none'}."
