"""Checkpoints: NumPy's .npz without pickles, followed by the SHA-256 of all before it.

Nodal values are stored cell by cell in the mesh's own order, so any number of ranks can read them.
These are optional, since version 0.1 neither wrote nor reads them: the arrays of the fingerprint,
the resolution, the flow rate, the dense curves, the outlet's peaks, what has reacted, the storage,
the masses at each opening and the report's snapshots. A case with phases has their ends too, and
the state of each downstream part. One with limits, maps or lines has what it recorded of those.
"""

from __future__ import annotations

import io
import json
import os
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.errors import InputError
from transport_fem.base.file_formats import checksum, verified
from transport_fem.base.parallel import Comm, allreduce_max, broadcast, collective_errors, on_root
from transport_fem.base.writing import atomic_write
from transport_fem.meshes.cell_order import cell_numbers, gather_in_cell_order, same_points
from transport_fem.models.problem import Problem
from transport_fem.outputs.restart.compatibility import (
    array_difference,
    checkpoint_fingerprint,
    fingerprint_arrays,
    key_difference,
    needs_fingerprint_arrays,
)
from transport_fem.schemes.discrete import DiscreteProblem
from transport_fem.version import __version__

FORMAT = 1
_MARK = "mark of "
_UNCHECKED = (
    "The checkpoint is from an earlier version, which did not record the mesh's groups or the "
    "contents of objects given from Python. Those could be checked only in part."
)
AFRESH = "Run without --resume to start again, or give the folder of this case."


def write_checkpoint(
    path: Path,
    problem: Problem,
    discrete: DiscreteProblem,
    nodal: Array,
    state: dict[str, Any],
    settings: dict[str, Any],
) -> None:
    """Replace the checkpoint, all at once, by rows of nodal values, other arrays, and the settings
    of the resolution."""
    nodes = discrete.nodes
    values = gather_in_cell_order(
        nodes.comm, cell_numbers(nodes.mesh), nodes.in_cells(nodes.with_ghosts(nodal))
    )
    centres, marked = _centres(discrete), fingerprint_arrays(problem, discrete)

    def write() -> None:
        header = {"case": checkpoint_fingerprint(problem, discrete), "resolution": settings}
        marks = {_MARK + name: mark for name, mark in marked.items()}
        write_arrays(
            path, header, {"nodal": values.swapaxes(0, 1), "centres": centres, **state, **marks}
        )

    on_root(discrete.comm, write)


def write_arrays(path: Path, header: dict[str, Any], arrays: dict[str, Any]) -> None:
    """Write a checkpoint's file on this rank. Its header gains the format and the version."""
    payload, text = io.BytesIO(), json.dumps({"format": FORMAT, "version": __version__} | header)
    np.savez(payload, header=text, **arrays)
    with atomic_write(path) as draft, draft.open("wb") as file:
        file.write(payload.getbuffer())
        file.write(checksum(payload.getbuffer()))
        file.flush()
        os.fsync(file.fileno())


def read_checkpoint(
    path: Path, problem: Problem, discrete: DiscreteProblem
) -> tuple[Array, dict[str, Any]]:
    """The nodal values at this rank's nodes, and the other arrays."""
    comm, box, values, state, marked = discrete.comm, discrete.layout.box, None, {}, False
    centres, ours = _centres(discrete), fingerprint_arrays(problem, discrete)
    with collective_errors(comm):
        if comm.rank == 0:
            state = _load(path, checkpoint_fingerprint(problem, discrete))
            values, shapes = state.pop("nodal").swapaxes(0, 1), ours.pop("shapes")
            marked = _MARK + "shapes" in state
            if not (
                values.shape[-1] == discrete.nodes.space.element.space_dimension
                and same_points(centres, state.pop("centres"), box)
                and same_points(shapes, state.pop(_MARK + "shapes", shapes), box)
            ):
                raise InputError(f"{path} was written on another mesh. {AFRESH}")
            _check_marks(path, discrete, ours, state)
    nodal, state = discrete.nodes.from_cells(values), broadcast(comm, state)
    if not broadcast(comm, marked) and needs_fingerprint_arrays(problem):
        _check_amounts(path, discrete, nodal)
        state["warnings"] = np.append(state["warnings"], _UNCHECKED)
    return nodal, state


def read_settings(paths: list[Path], comm: Comm) -> dict[str, Any]:
    """The resolution in the first of some checkpoints that tells it."""

    def work() -> dict[str, Any]:
        refusals = []
        for path in paths:
            try:
                return read_arrays(path)[0]["resolution"]
            except KeyError:
                cure = "Give the mesh.cells of its run, and no output.accuracy."
                refusals.append(InputError(f"{path} does not tell its resolution. {cure}"))
            except InputError as error:
                refusals.append(error)
        raise refusals[0]

    return on_root(comm, work)


def _centres(discrete: DiscreteProblem) -> Array:
    numbers = cell_numbers(discrete.context.mesh)
    return gather_in_cell_order(discrete.comm, numbers, discrete.layout.centres()[: len(numbers)])


def read_arrays(path: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays of a checkpoint's file, on this rank."""
    if not path.is_file():
        raise InputError(f"There is no checkpoint at {path}. {AFRESH}")
    if (payload := verified(path.read_bytes())) is None:
        raise InputError(f"{path} is damaged: its checksum does not match. {AFRESH}")
    try:
        state = dict(np.load(io.BytesIO(payload), allow_pickle=False))
        header = json.loads(str(state.pop("header")))
    except (ValueError, KeyError, EOFError, BadZipFile):
        raise InputError(f"{path} is damaged, or is not a checkpoint. {AFRESH}") from None
    if header["format"] > FORMAT:
        raise InputError(f"{path} is from transport-fem {header['version']}. Upgrade to read it.")
    return header, state


def _load(path: Path, case: dict[str, Any]) -> dict[str, Any]:
    header, state = read_arrays(path)
    if cause := key_difference(case, header["case"]):
        raise InputError(f"{path} is from another case: {cause}. {AFRESH}")
    return state


def _check_marks(
    path: Path, discrete: DiscreteProblem, ours: dict[str, Any], state: dict[str, Any]
) -> None:
    for name, mark in ours.items():
        theirs = state.pop(_MARK + name, mark)
        if found := array_difference(discrete, name, mark, theirs):
            raise InputError(f"{path} is from another case: {found}. {AFRESH}")


def _check_amounts(path: Path, discrete: DiscreteProblem, nodal: Array) -> None:
    """Where there are no marks, stored amounts still tell if the materials lie as they did."""
    if len(nodal) > discrete.specification.species_count:
        C, s = np.split(nodal[: 2 * discrete.specification.species_count], 2)
        sizes = abs(np.array([discrete.chemistry.medium.flowing.stored(C) - s, s])).max(
            axis=-1, initial=0.0
        )
        misfit, size = allreduce_max(discrete.comm, sizes)
        if (misfit > 1e-3 * size).any():
            raise InputError(
                f"{path} is from another case: the regions or their isotherms differ. {AFRESH}"
            )
