"""Using the product as its users do: a small case file, and commands given in one process.

Run as a script, it gives the commands in its first argument and prints what became of them.
"""

import contextlib
import io
import json
import sys
from pathlib import Path
from typing import NamedTuple

import tomli_w
from support import python

from transport_fem.cli import main
from transport_fem.inputs.overrides import overridden

COLUMN = {
    "mesh": {"size": 1.0, "cells": 20},
    "model": {
        "kind": "sorption",
        "porosity": 0.5,
        "velocity": 1.0,
        "dispersion": 0.05,
        "isotherm": {"kind": "langmuir", "capacity": 2.0, "affinity": 1.0},
    },
    "boundary": {"left": {"kind": "inflow", "value": 1.0}, "right": {"kind": "outflow"}},
    "time": {"end": 1.5},
    "output": {"samples": 31},
}
SHEET = {"mesh.size": [1.0, 0.5], "mesh.cells": [6, 3], "model.velocity": [1.0, 0.0]}
"""The changes that make the column two-dimensional."""


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


def write_case(path, changes=None):
    """Write the column with new values at dotted keys. None removes a key."""

    def pruned(table):
        kept = {key: value for key, value in table.items() if value is not None}
        return {k: pruned(v) if isinstance(v, dict) else v for k, v in kept.items()}

    tables = pruned(overridden(COLUMN, changes or {}, []))
    Path(path).write_text(tomli_w.dumps(tables), encoding="utf-8")
    return path


def attempt(*words):
    """Give a command in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = main([str(word) for word in words])
    return Outcome(status, out.getvalue(), err.getvalue())


def run(case, out, *words):
    """Run a case that must succeed, and return its result folder."""
    outcome = attempt("run", case, "--out", out, *words)
    assert (outcome.status, outcome.err) == (0, "")
    return Path(out)


def on_two_ranks(commands):
    """Give commands in one parallel job. The ranks must agree, and only the first may speak."""
    words = json.dumps([[str(word) for word in command] for command in commands])
    first, second = json.loads(python(__file__, words, ranks=2).stdout)
    assert second == [[status, "", ""] for status, _, _ in first], (first, second)
    return [Outcome(*outcome) for outcome in first]


def contents(folder):
    """Every file under a folder, with its bytes."""
    files = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


if __name__ == "__main__":
    from mpi4py import MPI

    if outcomes := MPI.COMM_WORLD.gather([attempt(*words) for words in json.loads(sys.argv[1])]):
        print(json.dumps(outcomes))
