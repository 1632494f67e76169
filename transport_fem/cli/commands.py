"""One function for each command. DOLFINx is imported only once the input has been read."""

from __future__ import annotations

import os
from argparse import Namespace
from contextlib import ExitStack
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

from transport_fem.base.checks import one_of
from transport_fem.base.errors import InputError, SolverError, located
from transport_fem.base.file_formats import naming, read_bytes
from transport_fem.base.imports import importing_dolfinx
from transport_fem.base.interrupts import noted_signals
from transport_fem.base.launchers import is_launched
from transport_fem.cli.files import files_read, named_in
from transport_fem.cli.outcomes import publish_fit, publish_study, written
from transport_fem.inputs.case import is_study, load_case, read_toml
from transport_fem.inputs.overrides import parse_overrides, parse_sweeps, split_commas
from transport_fem.inputs.tables.options import READING_KEYS, flag
from transport_fem.models.problem import Problem
from transport_fem.models.schemes import DECLARATIONS
from transport_fem.outputs.folder.names import FIT, STUDY, SWEEP
from transport_fem.outputs.folder.write_plan import WritePlan


def run(options: Namespace) -> None:
    problem, out = _case(options), _folder(options, options.case)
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

    over, out = parse_sweeps(options.over), _folder(options, options.case)
    found = sweep(options.case, over, set=parse_overrides(options.set), out=out, progress=True)
    print(f"{found.report()}\nResults are in {out}")
    if failed := len(found.failures):
        raise SolverError(
            f"{failed} of {len(found.runs)} runs failed. The causes are in {out / SWEEP[1]}."
        )


def converge(options: Namespace) -> None:
    problem, out = _case(options), _folder(options, options.case)
    with importing_dolfinx():
        from transport_fem.studies.convergence import study as studies
    work = partial(studies.converge, problem, options.refine, options.levels, options.schemes)
    with _held(out) as folder:
        names, case = folder.stage_case(problem)
        folder.unstage(names)
        folder.claim(WritePlan(written(STUDY, problem), case, inputs=files_read(options)))
        publish_study(folder, options.case, work)


def fit(options: Namespace) -> None:
    from transport_fem.cli.data import curve_data

    keys = [key for words in options.vary or () for key in split_commas(words) if key]
    if not options.data and is_study(tables := read_toml(Path(options.case))):
        _fit_study(options, tables, keys)
        return
    if missing := [f"--{name}" for name in ("data", "vary") if not getattr(options, name)]:
        raise InputError(
            f"the following arguments are required: {', '.join(missing)}; or give a study in "
            "place of the case. See `transport-fem fit --help`."
        )
    problem, out = _case(options), _folder(options, options.case)
    species = options.species or problem.model.names
    units = problem.units and problem.units.by_name(problem.model.names)
    data, warnings = curve_data(options, units, species)
    choices = options.against, options.probe, species
    with importing_dolfinx():
        from transport_fem.studies.fitting import curves as fitting
    with _held(out) as folder:
        names, _ = folder.stage_case(problem)
        folder.claim(WritePlan([*written(FIT, problem), *names], inputs=files_read(options)))
        work = partial(
            fitting.fit_curve, problem, data[:, 0], data[:, 1:], keys, *choices, warnings
        )
        publish_fit(folder, options.case, work)


def _fit_study(options: Namespace, tables: dict[str, Any], more_keys: list[str]) -> None:
    given = [name for name in ("against", "species", *READING_KEYS) if getattr(options, name)]
    for name in given + ["probe"] * (options.probe != 1):
        raise InputError(f"{flag(name)} would be ignored. Put {name} into each [[experiment]].")
    with importing_dolfinx():
        from transport_fem.inputs import study as reader
    study = reader.study_of(tables, Path(options.case), parse_overrides(options.set))
    if not (keys := list(dict.fromkeys(study.vary + more_keys))):
        raise InputError(f'{options.case}: vary is missing. Add such as vary = ["model.porosity"].')
    for note in dict.fromkeys(note for one in study.experiments for note in one.notes):
        print(note)
    with importing_dolfinx():
        from transport_fem.studies.fitting import curves as fitting
    with _held(_folder(options, options.case)) as folder:
        for k, experiment in enumerate(study.experiments, 1):
            names, _ = folder.stage_case(experiment.problem, k)
        inputs = files_read(options, tables)
        inputs += [file for case in study.cases for file in named_in(case)]
        names += written(FIT, *(experiment.problem for experiment in study.experiments))
        folder.claim(WritePlan(names, inputs=[*inputs, *study.cases, *study.data]))
        publish_fit(folder, options.case, partial(fitting.fit, study.experiments, vary=keys))


def fit_isotherm(options: Namespace) -> None:
    from transport_fem.cli.data import batch_data
    from transport_fem.studies.fitting import isotherms

    table = batch_data(options)
    C, q = table.values.T
    with _held(_folder(options, options.file)) as folder:
        folder.claim(WritePlan(written(FIT), inputs=files_read(options)))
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
    cases = {f.name.split(".")[0]: f for f in shipped if f.name.partition(".")[2] == "toml"}
    if options.example is None:
        for name, file in cases.items():
            print(f"{name:<22}{file.read_text('utf-8').splitlines()[0].lstrip('# ')}")
        return
    name = one_of(*cases)("example", options.example.removesuffix(".toml"))
    wanted = {Path(options.out) / f.name: f for f in shipped if f.name.split(".")[0] == name}
    _write_new_files({path: file.read_bytes() for path, file in wanted.items()})
    case = Path(options.out) / f"{name}.toml"
    print(f"Wrote {', '.join(map(str, wanted))}. Run it with: transport-fem run {case}")
    if (study := case.with_suffix(".study.toml")) in wanted:
        print(f"Fit it with: transport-fem fit {study}")


def _write_new_files(contents: dict[Path, bytes]) -> None:
    """Write all the files or none. Under a launcher, other tasks may be writing the same ones."""
    for path, content in contents.items():
        if os.path.lexists(path) and not (is_launched() and read_bytes(path) == content):
            raise InputError(f"{path} exists already. Move it, or give another folder with --out.")
    with ExitStack() as undo:
        for path, content in contents.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            draft = path.with_name(f".{path.name}.{os.urandom(4).hex()}")
            undo.callback(draft.unlink, missing_ok=True)
            with naming(path):
                draft.write_bytes(content)
                draft.replace(path)
            undo.callback(path.unlink, missing_ok=True)
        undo.pop_all()


def _case(options: Namespace) -> Problem:
    notes: list[str] = []
    problem = load_case(options.case, parse_overrides(options.set), notes)
    for note in notes:
        print(note)
    return problem


def _folder(options: Namespace, source: str) -> Path:
    return Path(options.out or f"{Path(source).stem}-{options.folder}")


def _held(out: Path) -> Any:
    with importing_dolfinx():
        from mpi4py import MPI

        from transport_fem.outputs.folder.holding import ResultFolder
    return ResultFolder(out, MPI.COMM_WORLD)
