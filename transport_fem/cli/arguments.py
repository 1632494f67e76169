"""The command line's words."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from typing import Any, NoReturn

from transport_fem.errors import InputError
from transport_fem.models.isotherms import ISOTHERMS
from transport_fem.version import __version__


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _commas(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


def parse(words: Sequence[str]) -> argparse.Namespace:
    """The options. One --set takes all the assignments after it, but not the case's name."""
    spelt: list[str] = []
    for word in words:
        assigns = re.match(r"[^-/=][^/=]*=", word) and not word.endswith(".toml")
        spelt += ["--set", word] if assigns and spelt[-2:-1] == ["--set"] else [word]
    return _parser().parse_args(spelt)


def _parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="transport-fem",
        description="Sorption, nonlinear diffusion, advection and Burgers' equation on FEniCSx.",
        epilog="Exit status: 0 done, 1 the solver failed, 2 bad input.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"transport-fem {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, folder: str = "", case: bool = True) -> Any:
        one = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        if folder and case:
            one.add_argument("case", metavar="CASE", help="a case file (TOML)")
            one.add_argument(
                "--set", action="append", default=[], metavar="KEY=VALUE",
                help="replace keys of the case, such as --set time.end=10 mesh.cells=400",
            )  # fmt: skip
        if folder:
            one.add_argument("--out", metavar="DIR", help=f"result folder (default: NAME-{folder})")
            one.set_defaults(folder=folder)
        return one

    def columns(one: Any, meaning: str) -> None:
        text = f"the columns of {meaning}: numbers from 1, or header names"
        one.add_argument("--columns", type=_commas, metavar="I,J", help=text)

    run = command("run", "solve a case; works unchanged under mpirun", "results")
    run.add_argument("--resume", action="store_true", help="go on from the folder's checkpoint")

    converge = command("converge", "measure errors and orders by refinement", "convergence")
    converge.add_argument(
        "--refine", choices=["time", "space", "both"],
        help="default: time if the case has a fixed step, and otherwise both",
    )  # fmt: skip
    converge.add_argument("--levels", type=int, default=4, metavar="N", help="default: 4")
    converge.add_argument("--schemes", type=_commas, metavar="A,B", help="default: the case's own")

    fit = command("fit", "fit numbers of a case to a measured curve", "fit")
    fit.add_argument("--data", required=True, metavar="FILE", help="a table of times and values")
    fit.add_argument(
        "--vary", required=True, action="extend", nargs="+", metavar="KEY",
        help="a dotted key, such as model.dispersion",
    )  # fmt: skip
    fit.add_argument(
        "--against", choices=["outlet", "probe"],
        help="default: the probe if the case has one, and otherwise the outlet",
    )  # fmt: skip
    fit.add_argument("--probe", type=int, default=1, metavar="N", help="which probe, from 1")
    fit.add_argument("--species", type=_commas, metavar="A,B", help="those measured; default: all")
    columns(fit, "the time and each species")

    batch = command("fit-isotherm", "fit an isotherm to batch data", "fit", case=False)
    batch.add_argument("file", metavar="FILE", help="a table of C and q")
    kinds = [kind for kind in ISOTHERMS if kind != "formula"]
    batch.add_argument("--kind", required=True, choices=kinds)
    columns(batch, "C and q")

    command("schemes", "list the time schemes")
    new = command("new", "write an example case file; without a name, list the examples")
    new.add_argument("example", metavar="EXAMPLE", nargs="?")
    new.add_argument("--out", metavar="DIR", default=".", help="where to write it (default: here)")
    return top
