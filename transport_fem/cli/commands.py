"""One function for each command. DOLFINx is imported only once the input has been read."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path
from typing import Any

from transport_fem._startup import load
from transport_fem.checks import one_of
from transport_fem.cli.data import batch_data, curve_data
from transport_fem.errors import InputError, SolverError, located
from transport_fem.inputs.case import load_case
from transport_fem.inputs.overrides import parse_overrides
from transport_fem.models.problem import Problem
from transport_fem.results.case_file import check_replaceable, write_case
from transport_fem.results.formats import write_json
from transport_fem.schemes.table import SCHEMES


def run(options: Namespace) -> None:
    problem, out = _case(options), _folder(options, options.case)
    running = load("transport_fem.running")
    try:
        with located(f"{options.case}: "):
            result = running.run(problem, out, resume=options.resume)
    except SolverError as error:
        raise SolverError(f"{error} The results so far are in {out}, marked incomplete.") from None
    print(f"{result.report()}\nResults are in {out}")


def converge(options: Namespace) -> None:
    problem, out = _case(options), _folder(options, options.case)
    studies, failure = load("transport_fem.studies.convergence"), None

    def work() -> Callable[[Path], None]:
        nonlocal failure
        try:
            with located(f"{options.case}: "):
                study = studies.converge(problem, options.refine, options.levels, options.schemes)
        except SolverError as error:
            study, failure = error.result, error
            if not study.levels:
                raise
        print(study.report())

        def write(folder: Path) -> None:
            study.write_csv(folder / "convergence.csv")
            study.plot_order(folder / "order.png")
            study.plot_work(folder / "work-precision.png")

        return write

    _into(out, work)
    if failure:
        raise SolverError(f"{failure} The schemes before it are in {out}.")


def fit(options: Namespace) -> None:
    problem, out = _case(options), _folder(options, options.case)
    check_replaceable(out)
    species = options.species or problem.model.names
    data = curve_data(options, species)
    keys = [key for words in options.vary for key in words.split(",") if key]
    choices = {"against": options.against, "probe": options.probe, "species": species}
    fitting = load("transport_fem.studies.fitting")

    def work() -> Callable[[Path], None]:
        with located(f"{options.case}: "):
            found = fitting.fit(problem, data[:, 0], data[:, 1:], keys, **choices)
        print(found.report())

        def write(folder: Path) -> None:
            _write_fit(found, folder)
            write_case(found.problem, folder)

        return write

    _into(out, work)


def fit_isotherm(options: Namespace) -> None:
    data = batch_data(options)
    fitting = load("transport_fem.studies.isotherm_fit")

    def work() -> Callable[[Path], None]:
        with located(f"{options.file}: "):
            found = fitting.fit_isotherm(*data.T, options.kind)
        print(found.report())
        return lambda folder: _write_fit(found, folder)

    _into(_folder(options, options.file), work)


def schemes(_: Namespace) -> None:
    rows = [("scheme", "order", "models", "")] + [
        (name, str(entry.order), ", ".join(entry.drivers), entry.description)
        for name, entry in SCHEMES.items()
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def new(options: Namespace) -> None:
    shipped = sorted(files("transport_fem").joinpath("examples").iterdir(), key=str)
    cases = {
        file.name.removesuffix(".toml"): file for file in shipped if file.name.endswith(".toml")
    }
    if options.example is None:
        for name, file in cases.items():
            print(f"{name:<22}{file.read_text().splitlines()[0].lstrip('# ')}")
        return
    name = one_of(*cases)("example", options.example.removesuffix(".toml"))
    wanted = {Path(options.out) / f.name: f for f in shipped if f.name.split(".")[0] == name}
    if not options.first:
        return
    for path in filter(Path.exists, wanted):
        raise InputError(f"{path} exists already. Move it, or give another folder with --out.")
    for path, file in wanted.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(file.read_bytes())
    case = Path(options.out) / f"{name}.toml"
    print(f"Wrote {', '.join(map(str, wanted))}. Run it with: transport-fem run {case}")


def _case(options: Namespace) -> Problem:
    notes: list[str] = []
    problem = load_case(options.case, parse_overrides(options.set), notes)
    for note in notes:
        print(note)
    return problem


def _folder(options: Namespace, source: str) -> Path:
    return Path(options.out or f"{Path(source).stem}-{options.folder}")


def _into(out: Path, work: Callable[[], Callable[[Path], None]]) -> None:
    """Hold a folder while all ranks `work`; the function that it returns writes the files."""
    parallel = load("transport_fem.parallel")
    comm = parallel.MPI.COMM_WORLD
    with load("transport_fem.results.folder").Folder(out, comm) as folder:
        write = work()
        parallel.on_root(comm, lambda: write(folder.staging))
        folder.publish(outdated=None)
    print(f"Results are in {out}")


def _write_fit(found: Any, folder: Path) -> None:
    write_json(folder / "fit.json", found.summary())
    found.plot(folder / "fit.png")
