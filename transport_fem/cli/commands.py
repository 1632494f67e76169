"""One function for each command. DOLFINx is imported only once the input has been read."""

from __future__ import annotations

import os
from argparse import Namespace
from contextlib import ExitStack
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

from transport_fem.base.checks import one_of
from transport_fem.base.errors import InputError, SolverError, located
from transport_fem.base.file_formats import read_bytes
from transport_fem.base.imports import importing_dolfinx
from transport_fem.base.interrupts import noted_signals
from transport_fem.base.launchers import is_launched
from transport_fem.base.writing import write_file
from transport_fem.cli.files import files_named_in, files_read
from transport_fem.cli.publishing import publish_convergence, publish_fit, wanted_files
from transport_fem.inputs.case import is_optimisation, is_study, load_case, read_toml
from transport_fem.inputs.overrides import parse_overrides, parse_sweeps, split_commas
from transport_fem.inputs.tables.options import READING_KEYS, command_line_flag
from transport_fem.models.measured_curves import places_measured_first
from transport_fem.models.problem import Problem
from transport_fem.models.schemes import DECLARATIONS
from transport_fem.outputs.folder.names import FIT, STUDY, SWEEP
from transport_fem.outputs.folder.write_plan import WritePlan

if TYPE_CHECKING:
    from transport_fem.outputs.folder.result_folder import ResultFolder


def run(options: Namespace) -> None:
    problem, out = _load_case(options), _output_path(options, options.case)
    with importing_dolfinx():
        from transport_fem.simulation.recording import recording
    with (
        located(f"{options.case}: "),
        recording(problem, out, options.resume, inputs=files_read(options)) as recorded,
        noted_signals(),
    ):
        print(f"{recorded.run().report()}\nResults are in {out}")


def sweep(options: Namespace) -> None:
    from transport_fem.inputs.sweep import sweep

    over, out = parse_sweeps(options.over), _output_path(options, options.case)
    table = sweep(options.case, over, set=parse_overrides(options.set), out=out, progress=True)
    print(f"{table.report()}\nResults are in {out}")
    if failed := len(table.failures):
        raise SolverError(
            f"{failed} of {len(table.runs)} runs failed. The causes are in {out / SWEEP[1]}."
        )


def optimise(options: Namespace) -> None:
    from transport_fem.inputs.optimisation import optimise

    out, changes = _output_path(options, options.case), parse_overrides(options.set)
    optimum = optimise(options.case, set=changes, out=out, resume=options.resume, progress=True)
    print(f"{optimum.report()}\nResults are in {out}")


def converge(options: Namespace) -> None:
    problem, out = _load_case(options), _output_path(options, options.case)
    with importing_dolfinx():
        from transport_fem.studies.convergence import study
    work = partial(study.converge, problem, options.refine, options.levels, options.schemes)
    with _result_folder(out, problem) as folder:
        names, case = folder.stage_case(problem)
        folder.unstage(names)
        folder.declare(WritePlan(wanted_files(STUDY, problem), case, inputs=files_read(options)))
        publish_convergence(folder, options.case, work)


def fit(options: Namespace) -> None:
    from transport_fem.cli.data import curve_data

    keys = [key for words in options.vary or () for key in split_commas(words) if key]
    tables = {} if options.data else read_toml(Path(options.case))
    if is_optimisation(tables):
        raise InputError(f"{options.case} is an optimisation. Give it to `transport-fem optimise`.")
    if is_study(tables):
        _fit_study(options, tables, keys)
        return
    if missing := [f"--{name}" for name in ("data", "vary") if not getattr(options, name)]:
        raise InputError(
            f"the following arguments are required: {', '.join(missing)}; or give a study in "
            "place of the case. See `transport-fem fit --help`."
        )
    problem, out = _load_case(options), _output_path(options, options.case)
    species = options.species or problem.model.names
    units = problem.units and problem.units.by_name(problem.model.names)
    with located(f"{options.case}: "):
        places = places_measured_first(problem, options.against, options.probe)
    data, warnings = curve_data(options, units, species, places)
    choices = options.against, options.probe, species
    with importing_dolfinx():
        from transport_fem.studies.fitting import curves as fitting
    with _result_folder(out, problem) as folder:
        names, _ = folder.stage_case(problem)
        folder.declare(WritePlan([*wanted_files(FIT, problem), *names], inputs=files_read(options)))
        work = partial(
            fitting.fit_curve, problem, data[:, 0], data[:, 1:], keys, *choices, warnings
        )
        publish_fit(folder, options.case, work)


def _fit_study(options: Namespace, tables: dict[str, Any], more_keys: list[str]) -> None:
    given = [name for name in ("against", "species", *READING_KEYS) if getattr(options, name)]
    if options.probe != 1:
        given.append("probe")
    for name in given:
        raise InputError(
            f"{command_line_flag(name)} would be ignored. Put {name} into each [[experiment]]."
        )
    with importing_dolfinx():
        from transport_fem.inputs import study as reader
    study = reader.read_study(tables, Path(options.case), parse_overrides(options.set))
    if not (keys := study.vary | {key: () for key in more_keys if key not in study.vary}):
        raise InputError(f'{options.case}: vary is missing. Add such as vary = ["model.porosity"].')
    notes = (note for experiment in study.experiments for note in experiment.notes)
    for note in dict.fromkeys(notes):
        print(note)
    with importing_dolfinx():
        from transport_fem.studies.fitting import curves as fitting
    problems = [experiment.problem for experiment in study.experiments]
    with _result_folder(_output_path(options, options.case), *problems) as folder:
        for k, experiment in enumerate(study.experiments, 1):
            names, _ = folder.stage_case(experiment.problem, k)
        inputs = files_read(options, tables)
        inputs += [file for case in study.cases for file in files_named_in(case)]
        names += wanted_files(FIT, *(experiment.problem for experiment in study.experiments))
        folder.declare(WritePlan(names, inputs=[*inputs, *study.cases, *study.data]))
        publish_fit(folder, options.case, partial(fitting.fit, study.experiments, vary=keys))


def fit_isotherm(options: Namespace) -> None:
    from transport_fem.cli.data import batch_data
    from transport_fem.studies.fitting import isotherms

    table = batch_data(options)
    C, q = table.values.T
    with _result_folder(_output_path(options, options.file)) as folder:
        folder.declare(WritePlan(wanted_files(FIT), inputs=files_read(options)))
        work = partial(isotherms.fit_batch, C, q, options.kind, table.units)
        publish_fit(folder, options.file, work)


def schemes(_: Namespace) -> None:
    rows = [("scheme", "order", "models", "")] + [
        (name, str(scheme.order), ", ".join(scheme.models), scheme.description)
        for name, scheme in DECLARATIONS.items()
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def new(options: Namespace) -> None:
    shipped = sorted(files("transport_fem").joinpath("examples").iterdir(), key=str)
    # Beside NAME.toml, the files of an example start with its name and a dot.
    cases = {
        file.name.split(".")[0]: file for file in shipped if file.name.partition(".")[2] == "toml"
    }
    if options.example is None:
        for name, file in cases.items():
            print(f"{name:<22}{file.read_text('utf-8').splitlines()[0].lstrip('# ')}")
        return
    name = one_of(*cases)("example", options.example.removesuffix(".toml"))
    wanted = {
        Path(options.out) / file.name: file for file in shipped if file.name.split(".")[0] == name
    }
    _write_new_files({path: file.read_bytes() for path, file in wanted.items()})
    case = Path(options.out) / f"{name}.toml"
    print(f"Wrote {', '.join(map(str, wanted))}. Run it with: transport-fem run {case}")
    if (study := case.with_suffix(".study.toml")) in wanted:
        print(f"Fit it with: transport-fem fit {study}")
    if (optimisation := case.with_suffix(".optimise.toml")) in wanted:
        print(f"Optimise it with: transport-fem optimise {optimisation}")


def _write_new_files(contents: dict[Path, bytes]) -> None:
    """Write all the files or none. Under a launcher, other tasks may be writing the same ones."""
    for path, content in contents.items():
        if os.path.lexists(path) and not (is_launched() and read_bytes(path) == content):
            raise InputError(f"{path} exists already. Move it, or give another folder with --out.")
    with ExitStack() as undo:
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            write_file(path, content)
            undo.callback(path.unlink, missing_ok=True)
        undo.pop_all()


def _load_case(options: Namespace) -> Problem:
    notes: list[str] = []
    problem = load_case(options.case, parse_overrides(options.set), notes)
    for note in notes:
        print(note)
    return problem


def _output_path(options: Namespace, source: str) -> Path:
    return Path(options.out or f"{Path(source).stem}-{options.folder}")


def _result_folder(out: Path, *problems: Problem) -> ResultFolder:
    with importing_dolfinx():
        from mpi4py import MPI

        from transport_fem.outputs.folder.result_folder import ResultFolder
    return ResultFolder(out, MPI.COMM_WORLD, problems)
