"""The commands and options of the command line, and their parser."""

from __future__ import annotations

import argparse
import re
from argparse import ArgumentParser
from collections.abc import Sequence
from typing import Any, NoReturn

from transport_fem.base.errors import InputError
from transport_fem.base.paths import find_file, from_home
from transport_fem.inputs.overrides import split_commas
from transport_fem.inputs.tables.options import command_line_flag
from transport_fem.models.isotherms import fittable_kinds
from transport_fem.version import __version__

# The options that say how to read a table, each with its placeholder and its help.
_TABLE_OPTIONS = {
    "series": ("NAME", "one of several curves in the file: its name, its number, or all"),
    "sheet": ("NAME", "the worksheet"),
    "decimal": ("MARK", "the decimal mark, point or comma, where the numbers leave it open"),
    "non_detects": ("RULE", "what a cell such as <0.01 counts as: zero, half, limit or skip"),
}
_TIME_OPTIONS = {
    "time_unit": ("UNIT", "the case's unit of time, such as s, min, h or d"),
    "time_zero": ("TIME", "the date or time in the table at which the case starts, or first"),
    "time_format": ("FORM", "d/m/y, m/d/y or y/m/d for dates; h:m or m:s for 12:30"),
}
# The commands whose file need not be a case, each with its placeholder and its help.
_FILES = {
    "fit": ("CASE", "a case file (TOML), or a study that lists experiments"),
    "optimise": ("FILE", "a file (TOML) with a case's name, an objective and some keys' bounds"),
}


class _StoreOnceAction(argparse.Action):
    """Stores an option's value, and refuses another that would take its place."""

    def __call__(
        self, parser: Any, options: Any, value: Any, command_line_flag: str | None = None
    ) -> None:
        if parser.given.setdefault(self.dest, value) != value:
            parser.error(f"{command_line_flag} is given twice, with different values. Keep one")
        setattr(options, self.dest, value)


class _CommandLineParser(ArgumentParser):
    """Raises InputError for a mistake, and takes no option twice."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.given: dict[str, Any] = {}
        self.register("action", None, _StoreOnceAction)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def _comma_list(text: str) -> list[str]:
    return [word.strip('"') for word in split_commas(text) if word]


def _input_file(text: str) -> str:
    return str(find_file(text))


def _output_folder(text: str) -> str:
    return str(from_home(text)) if text.startswith("~") else text


def parse(words: Sequence[str]) -> argparse.Namespace:
    """The options. One --set or --over takes all the assignments after it, but not the case."""
    expanded: list[str] = []
    for word in words:
        assigns = re.match(r"[^-/=][^/=]*=", word) and not word.endswith(".toml")
        follows = expanded[-2:-1] in (["--set"], ["--over"])
        expanded += [expanded[-2], word] if assigns and follows else [word]
    options = _parser().parse_args(expanded)
    _say_what_is_replaced(getattr(options, "set", []))
    for name in ("data", "species", "schemes"):
        if entries := getattr(options, name, None):
            setattr(options, name, list(dict.fromkeys(entries)))
    return options


def _say_what_is_replaced(assignments: list[str]) -> None:
    latest: dict[str, str] = {}
    for assignment in assignments:
        key = assignment.partition("=")[0].strip()
        if latest.get(key, assignment) != assignment:
            print(f"--set {latest[key]} is left out, since {assignment} comes after it.")
        latest[key] = assignment


def _parser() -> ArgumentParser:
    top = _CommandLineParser(
        prog="transport-fem",
        description="Sorption, nonlinear diffusion, advection and Burgers' equation on FEniCSx.",
        epilog="Exit status: 0 done, 1 the solver failed, 2 bad input.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"transport-fem {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def add_command(name: str, text: str, folder: str = "", case: bool = True) -> ArgumentParser:
        aliases = ["optimize"] if name == "optimise" else []
        parser = commands.add_parser(
            name, aliases=aliases, help=text, description=text, allow_abbrev=False
        )
        parser.set_defaults(command=name)
        if folder and case:
            word, what = _FILES.get(name, ("CASE", "a case file (TOML)"))
            parser.add_argument("case", type=_input_file, metavar=word, help=what)
            parser.add_argument(
                "--set", action="append", default=[], metavar="KEY=VALUE",
                help="replace keys of the case, such as --set time.end=10 mesh.cells=400",
            )  # fmt: skip
        if folder:
            text = f"result folder (default: NAME-{folder})"
            parser.add_argument("--out", type=_output_folder, metavar="DIR", help=text)
            parser.set_defaults(folder=folder)
        return parser

    def add_table_options(
        parser: ArgumentParser, meaning: str, options: dict[str, tuple[str, str]]
    ) -> None:
        group = parser.add_argument_group("reading the table")
        text = f"the columns of {meaning}: numbers from 1, or header names"
        group.add_argument("--columns", type=_comma_list, metavar="I,J", help=text)
        for name, (word, text) in options.items():
            action: Any = "append" if name == "series" else _StoreOnceAction
            group.add_argument(command_line_flag(name), action=action, metavar=word, help=text)

    def add_name_list(parser: ArgumentParser, option: str, text: str) -> None:
        parser.add_argument(option, action="extend", type=_comma_list, metavar="A,B", help=text)

    run = add_command("run", "solve a case; works unchanged under mpirun", "results")
    run.add_argument("--resume", action="store_true", help="go on from the folder's checkpoint")

    sweep = add_command("sweep", "run a case for every combination of some keys' values", "sweep")
    sweep.add_argument(
        "--over", action="append", required=True, metavar="KEY=V1,V2,...",
        help='a key and its values, such as "phase.load.flow_rate=1 mL/min,2 mL/min"; repeat it',
    )  # fmt: skip
    sweep.epilog = (
        "The same command goes on with a sweep that was stopped. Exit status: 0 all runs are done, "
        "1 some failed and the table says why, 2 bad input."
    )

    optimise = add_command("optimise", "find the values of some keys that are best", "optimum")
    optimise.add_argument(
        "--resume", action="store_true", help="fail unless the folder has trials to go on from"
    )
    optimise.epilog = (
        "The same command goes on with an optimisation that was stopped. Exit status: 0 done, "
        "1 no trial meets the constraints, 2 bad input."
    )

    converge = add_command("converge", "measure errors and orders by refinement", "convergence")
    converge.add_argument(
        "--refine", choices=["time", "space", "both"],
        help="default: time for a fixed step, unless a scheme is Taylor-Galerkin; otherwise both",
    )  # fmt: skip
    converge.add_argument("--levels", type=int, default=4, metavar="N", help="default: 4")
    add_name_list(converge, "--schemes", "default: the case's own")

    fit = add_command(
        "fit", "fit a case to a measured curve, or a study to all its experiments", "fit"
    )
    fit.add_argument(
        "--data", action="append", type=_input_file, metavar="FILE",
        help="a table of times and values; repeat it to fit several files' rows together",
    )  # fmt: skip
    fit.add_argument(
        "--vary", action="extend", nargs="+", metavar="KEY",
        help="a dotted key, such as model.dispersion",
    )  # fmt: skip
    fit.add_argument(
        "--against", metavar="CURVE",
        help="outlet, probe, well.NAME, or a part or outlet of a flow sheet; default: a probe, "
        "else a pumping well, else the outlet",
    )  # fmt: skip
    fit.add_argument("--probe", type=int, default=1, metavar="N", help="which probe, from 1")
    add_name_list(fit, "--species", "those measured; default: all")
    add_table_options(fit, "the time and each species", _TABLE_OPTIONS | _TIME_OPTIONS)

    batch = add_command("fit-isotherm", "fit an isotherm to batch data", "fit", case=False)
    batch.add_argument("file", type=_input_file, metavar="FILE", help="a table of C and q")
    batch.add_argument("--kind", required=True, choices=fittable_kinds())
    add_table_options(batch, "C and q", _TABLE_OPTIONS)

    add_command("schemes", "list the time schemes")
    new = add_command("new", "write an example case file; without a name, list the examples")
    new.add_argument("example", metavar="EXAMPLE", nargs="?")
    new.add_argument("--out", type=_output_folder, metavar="DIR", default=".", help="default: here")
    return top
