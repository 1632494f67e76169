"""C that lets one compiled call make several others, which spares Python each of those.

A call is an array of pointers: to its function's relay, and to each argument that is bound. Its
last parameters may instead be those of a stage, which it then takes from the caller by their names.
"""

from __future__ import annotations

import re
from typing import NamedTuple

OF_A_STAGE = ("stage", "weight", "h")
DECLARATION = "void *relay(int64_t number);\n"


class Signature(NamedTuple):
    """That of a function which returns nothing."""

    number: int
    kinds: tuple[str, ...]
    """For each parameter that must be bound, its type; a pointer's is empty."""
    last: tuple[str, ...]
    """The names of the others."""


def signatures(header: str) -> dict[str, Signature]:
    """Those in a header, by name."""
    found = {}
    for number, (name, listed) in enumerate(
        re.findall(r"^void (\w+)\((.*?)\);", header, re.M | re.S)
    ):
        words = [one.replace("*", " * ").split() for one in listed.split(",")]
        last = tuple(one[-1] for one in words if one[-1] in OF_A_STAGE and "*" not in one)
        kinds = tuple("" if "*" in one else one[0] for one in words[: len(words) - len(last)])
        found[name] = Signature(number, kinds, last)
    return found


def relays(header: str) -> str:
    """Their source, and that of the DECLARATION."""
    lines, each = [], signatures(header)
    for name, (_, kinds, last) in each.items():
        bound = (f"*({kind} *)a[{k}]" if kind else f"a[{k}]" for k, kind in enumerate(kinds, 1))
        lines.append(
            f"static void to_{name}(void **a, int64_t stage, double weight, double h) "
            f"{{ {name}({', '.join([*bound, *last])}); }}"
        )
    table = ", ".join(f"to_{name}" for name in each)
    return "\n".join([*lines, f"void *relay(int64_t n) {{ return (void *[]){{{table}}}[n]; }}"])
