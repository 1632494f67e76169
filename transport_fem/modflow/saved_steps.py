"""The heads and budgets that a MODFLOW model has saved, step by step.

FloPy finds where each record lies in its file. The records are then mapped into memory, so that
only the parts which are asked for are read.
"""

from __future__ import annotations

import struct
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from transport_fem.base.arrays import Array, IntegerArray
from transport_fem.base.errors import InputError
from transport_fem.modflow.input_files import import_flopy

FACE_FLOWS = "FLOW-JA-FACE"
_LIST = 6
_NAME_BYTES = 16

type StepNumber = tuple[int, int]
"""A stress period, and a time step within it, both from 1."""


class FileRecord(NamedTuple):
    """The data of one record in a file."""

    file: Path
    offset: int
    type: Any
    length: int

    def mapped(self) -> Any:
        """The data, of which nothing is read until it is used."""
        if not self.length:
            return np.empty(0, self.type)
        return np.memmap(self.file, self.type, "r", self.offset, self.length).view(np.ndarray)


class PackageFlows(NamedTuple):
    """A term of the budget. Each entry has a `cell` and its own `number`, both from 1, and a `rate`
    into the aquifer."""

    package: str
    term: str
    record: FileRecord


@dataclass(frozen=True, eq=False)
class SavedStep:
    """One time step of the flow model, whose flows hold up to the time `end`."""

    number: StepNumber
    end: float
    face_flows: FileRecord
    """The flow into a cell for each of its connections."""
    storage: list[FileRecord]
    """The water that each cell releases from each kind of storage."""
    packages: list[PackageFlows]
    head_layers: list[FileRecord]

    def heads(self, cells: IntegerArray) -> Array:
        """The heads of some sorted cells."""
        columns = self.head_layers[0].length
        ends = np.searchsorted(cells, columns * np.arange(1, len(self.head_layers)))
        parts = zip(self.head_layers, np.split(cells % columns, ends), strict=True)
        return np.concatenate([layer.mapped()[places] for layer, places in parts])


def read_steps(budget_file: Path, head_file: Path, layers: int) -> list[SavedStep]:
    """The steps for which a budget is saved."""
    heads, steps = _head_records(head_file), []
    for number, (end, records) in _budget_records(budget_file).items():
        step = f"stress period {number[0]}, step {number[1]}"
        arrays = {term: record for _, term, record in records if not record.type.names}
        if FACE_FLOWS not in arrays:
            raise InputError(
                f"{budget_file.name} has no flows between the cells for {step}. Give the model's "
                "name file the option SAVE_FLOWS, and run it again."
            )
        if len(heads[number]) != layers:
            raise InputError(
                f"{head_file.name} lacks the heads of {step}. Save the heads whenever the budget "
                "is saved, and run the model again."
            )
        faces, lists = arrays.pop(FACE_FLOWS), [each for each in records if each.record.type.names]
        steps.append(SavedStep(number, end, faces, [*arrays.values()], lists, heads[number]))
    return steps


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    if not file.stat().st_size:
        raise InputError(
            f"{file.name} is empty. Give the model's name file SAVE_FLOWS, and its output control "
            "SAVE HEAD ALL and SAVE BUDGET ALL, and run it again."
        )
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except (ValueError, IndexError, EOFError, OSError, struct.error):
        raise InputError(f"{file.name} is cut short or damaged. Run the model again.") from None


def _checked(record: FileRecord) -> FileRecord:
    if record.offset + record.length * record.type.itemsize > record.file.stat().st_size:
        raise EOFError
    return record


def _head_records(file: Path) -> dict[StepNumber, list[FileRecord]]:
    records = defaultdict(list)
    with _reading(file), import_flopy().utils.HeadFile(file, precision="double") as index:
        for header, offset in zip(index.recordarray, index.iposarray.tolist(), strict=True):
            length = int(header["ncol"]) * int(header["nrow"])
            record = _checked(FileRecord(file, offset, np.dtype("f8"), length))
            records[int(header["kper"]), int(header["kstp"])].append(record)
    return records


def _budget_records(file: Path) -> dict[StepNumber, tuple[float, list[PackageFlows]]]:
    """By step, its end and its records of flows."""
    steps: dict[StepNumber, tuple[float, list[PackageFlows]]] = {}
    with _reading(file), import_flopy().utils.CellBudgetFile(file, precision="double") as index:
        for header, offset in zip(index.recordarray, index.iposarray.tolist(), strict=True):
            term, package = (header[key].decode().strip() for key in ("text", "paknam2"))
            if header["imeth"] == _LIST:
                record = _list_record(file, index.file, offset)
            else:
                length = abs(int(header["nlay"])) * int(header["nrow"]) * int(header["ncol"])
                record = FileRecord(file, offset, np.dtype("f8"), length)
            number = int(header["kper"]), int(header["kstp"])
            _, records = steps.setdefault(number, (float(header["totim"]), []))
            flows = PackageFlows(package.lower(), term, _checked(record))
            if not term.startswith("DATA-"):
                records.append(flows)
    return steps


def _list_record(file: Path, opened: Any, offset: int) -> FileRecord:
    """A list, which starts with the number of values in an entry, the names of all but the first
    of them, and the number of entries."""
    opened.seek(offset)
    (values,) = struct.unpack("i", opened.read(4))
    opened.seek(_NAME_BYTES * (values - 1), 1)
    (length,) = struct.unpack("i", opened.read(4))
    fields: Any = {"names": ["cell", "number", "rate"], "formats": ["i4", "i4", "f8"]}
    return FileRecord(file, opened.tell(), np.dtype(fields | {"itemsize": 8 + 8 * values}), length)
