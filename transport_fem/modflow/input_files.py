"""What the input files of a MODFLOW 6 simulation tell of one flow model, as FloPy reads them."""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError, suggestion
from transport_fem.base.paths import find_file

SIMULATION_FILE = "mfsim.nam"
WELL_TYPES = ("WEL", "MAW")
_STRESS_TYPES = (*WELL_TYPES, "CHD", "DRN", "RIV", "GHB", "RCH", "EVT", "SFR", "LAK", "UZF")
_REFUSED_TYPES = {
    "DISU": "an unstructured grid (DISU), whose cells have no layers. Use DIS or DISV",
    "MVR": "the water mover (MVR), which carries solute from one package to another. Run it "
    "without that package",
}
_LENGTH_UNITS = {"feet": "ft", "meters": "m", "centimeters": "cm"}
_TIME_UNITS = {"seconds": "s", "minutes": "min", "hours": "h", "days": "d", "years": "year"}
_NAMED_FILE = re.compile(
    rb"""^[^#!\n]*?(?:open/close|filein)[ \t]+(?:'([^'\n]+)'|"([^"\n]+)"|(\S+))""", re.MULTILINE
)


class Package(NamedTuple):
    """A package of a flow model. Its type is in capitals with no version, such as "RIV"."""

    name: str
    type: str
    file: Path


@dataclass(frozen=True)
class ModelInput:
    """The facts of a flow model that its saved results do not hold."""

    name: str
    packages: list[Package]
    files: list[Path]
    """All the files that the model reads."""
    grid_file: Path
    head_file: Path
    budget_file: Path
    length_unit: str | None
    time_unit: str | None
    period_lengths: Array
    is_transient: bool
    exchange_count: int
    """The number of its exchanges with other flow models."""
    well_names: dict[str, dict[int, list[str]]]
    """By package, and by each stress period from 1 that has a new list, each entry's boundname."""

    @property
    def stress_packages(self) -> list[Package]:
        """The packages that bring water in or take it out."""
        return [package for package in self.packages if package.type in _STRESS_TYPES]


def import_flopy() -> Any:
    """The module flopy."""
    try:
        # Importing it would change the filters of the user's warnings.
        with warnings.catch_warnings():
            import flopy
    except ImportError:
        raise InputError(
            'reading MODFLOW needs FloPy. Install it with pip install "transport-fem[modflow]".'
        ) from None
    return flopy


def read_input(folder: Path, wanted: str | None) -> ModelInput:
    """The input of the flow model with a `wanted` name, or of the only one."""
    if not (folder / SIMULATION_FILE).is_file():
        raise InputError(
            f"{folder} has no {SIMULATION_FILE}. Give the folder of a MODFLOW 6 simulation; a "
            "model of an earlier MODFLOW must be converted first, as with mf5to6."
        )
    with _loaded(folder) as simulation:
        return _input_of(folder, simulation, wanted)


def _input_of(folder: Path, simulation: Any, wanted: str | None) -> ModelInput:
    model = _flow_model(simulation, wanted)
    packages = _packages(folder, model)
    for package in packages:
        if refused := _REFUSED_TYPES.get(package.type):
            raise InputError(f"the model {model.name} has {refused}.")
    by_type = {package.type: package.file for package in packages}
    if _has_keyword(by_type.get("NPF"), "thickstrt"):
        raise InputError(
            f"the model {model.name} has the option THICKSTRT, so that its heads do not tell its "
            "thickness. Lower the tops of those cells to the starting heads instead."
        )
    grid, timing = model.dis, simulation.tdis
    if grid.nogrb.get_data():
        raise InputError("the model writes no grid file. Remove NOGRB, and run it again.")
    grid_file = by_type.get("DIS") or by_type["DISV"]
    name_files = [find_file(name, folder) for name in (timing.filename, model.model_nam_file)]
    return ModelInput(
        name=model.name.lower(),
        packages=packages,
        files=_with_named_files(folder, [*name_files, *(package.file for package in packages)]),
        grid_file=_output_file(folder, grid, "grb") or grid_file.with_name(f"{grid_file.name}.grb"),
        head_file=_saved_file(folder, model, "head"),
        budget_file=_saved_file(folder, model, "budget"),
        length_unit=_LENGTH_UNITS.get(str(grid.length_units.get_data()).lower()),
        time_unit=_TIME_UNITS.get(str(timing.time_units.get_data()).lower()),
        period_lengths=np.array(timing.perioddata.get_data()["perlen"], dtype=float),
        is_transient=_has_keyword(by_type.get("STO"), "transient"),
        exchange_count=_exchange_count(simulation, model.name),
        well_names={
            package.name: _well_names(model, package)
            for package in packages
            if package.type in WELL_TYPES
        },
    )


@contextmanager
def _loaded(folder: Path) -> Iterator[Any]:
    """The simulation, with only the packages whose input is needed.

    FloPy reads it through links, among which each file also has its path as Windows writes it.
    """
    load, only = import_flopy().mf6.MFSimulation.load, ["oc", *map(str.lower, WELL_TYPES)]
    with TemporaryDirectory() as scratch, warnings.catch_warnings(action="ignore"):
        try:
            place = _linked(folder, Path(scratch))
            yield load(sim_ws=place, verbosity_level=0, load_only=only, lazy_io=True)
        except InputError:
            raise
        # FloPy lets many kinds of error through from a file that it cannot parse.
        except Exception as error:
            cause = " ".join(str(error).replace(scratch, "").split()).partition(" (2)")[0]
            raise InputError(
                f"FloPy cannot read the simulation in {folder}: {cause[:400].rstrip('.')}. Check "
                "that all its files are there, and that MODFLOW runs it."
            ) from None


def _linked(folder: Path, scratch: Path) -> Path:
    """The folder itself if it has no subfolders; otherwise a stand-in for it within `scratch`."""
    within = [file for sub in folder.iterdir() if sub.is_dir() for file in sub.rglob("*")]
    if not within:
        return folder
    for entry in folder.parent.iterdir():
        if entry != folder:
            (scratch / entry.name).symlink_to(entry)
    (place := scratch / folder.name).mkdir()
    for entry in [*folder.iterdir(), *within]:
        name = "\\".join(entry.relative_to(folder).parts)
        for spelling in (name, f".\\{name}"):
            with suppress(OSError):
                (place / spelling).symlink_to(entry)
    return place


def _flow_model(simulation: Any, wanted: str | None) -> Any:
    models = {name.lower(): simulation.get_model(name) for name in simulation.model_names}
    flows = {name: model for name, model in models.items() if model.model_type.startswith("gwf")}
    if not flows:
        raise InputError("the simulation has no flow model (GWF). Give the folder of that one.")
    if wanted is None and len(flows) > 1:
        raise InputError(
            f"the simulation has the flow models {', '.join(flows)}. Name one with flow.model."
        )
    if wanted is not None and wanted.lower() not in flows:
        raise InputError(
            f'the simulation has no flow model "{wanted}" for flow.model. '
            f"{suggestion(wanted.lower(), flows)}"
        )
    return flows[wanted.lower()] if wanted else flows.popitem()[1]


def _packages(folder: Path, model: Any) -> list[Package]:
    """The packages in the name file. MODFLOW numbers those that have no name, as in "riv-1"."""
    packages: list[Package] = []
    for written, file, name in model.name_file.packages.get_data():
        kind = written.upper().removesuffix("6")
        count = 1 + sum(package.type == kind for package in packages)
        name = str(name or f"{kind}-{count}").lower()
        packages.append(Package(name, kind, find_file(file, folder)))
    return packages


def _exchange_count(simulation: Any, name: str) -> int:
    rows = simulation.name_file.exchanges.get_data()
    return sum(
        kind.lower() == "gwf6-gwf6" and name.lower() in (first.lower(), second.lower())
        for kind, _, first, second in (() if rows is None else rows)
    )


def _output_file(folder: Path, package: Any, kind: str) -> Path | None:
    record = getattr(package, f"{kind}_filerecord", None)
    rows = record and record.get_data()
    return None if rows is None else find_file(rows[0][0], folder)


def _saved_file(folder: Path, model: Any, kind: str) -> Path:
    if not (file := _output_file(folder, model.get_package("oc"), kind)):
        raise InputError(
            f"the model saves no {kind}. Give its output control {kind.upper()} FILEOUT and "
            f"SAVE {kind.upper()} ALL, give its name file SAVE_FLOWS, and run it again."
        )
    return file


def _has_keyword(file: Path | None, keyword: str) -> bool:
    """Whether a line of a file starts with a keyword. FloPy would read all its arrays to tell."""
    pattern = rf"(?im)^[ \t]*{keyword}\b".encode()
    return bool(file and file.is_file() and re.search(pattern, file.read_bytes()))


def _with_named_files(folder: Path, files: list[Path]) -> list[Path]:
    """Some input files, and the arrays and time series that they name."""
    named = []
    for file in filter(Path.is_file, files):
        text = file.read_bytes()
        lower = text.lower()
        if b"open/close" in lower or b"filein" in lower:
            spans = (match.span(match.lastindex or 0) for match in _NAMED_FILE.finditer(lower))
            named += [find_file(text[a:b].decode(errors="replace"), folder) for a, b in spans]
    return list(filter(Path.is_file, dict.fromkeys(files + named)))


def _well_names(model: Any, package: Package) -> dict[int, list[str]]:
    loaded = next(
        each for each in model.packagelist if Path(each.filename).name == package.file.name
    )
    if not loaded.boundnames.get_data():
        return {}
    if package.type == "MAW":
        rows = loaded.packagedata.get_data()
        lists = {0: rows[np.argsort(rows["ifno"])]}
    else:
        lists = loaded.stress_period_data.get_data() or {}
    return {
        period + 1: [name.lower() if isinstance(name, str) else "" for name in rows["boundname"]]
        for period, rows in lists.items()
        if rows is not None and "boundname" in (rows.dtype.names or ())
    }
