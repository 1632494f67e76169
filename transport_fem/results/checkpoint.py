"""Checkpoints: NumPy's .npz without pickles, followed by the SHA-256 of all before it.

Nodal values are stored cell by cell in the mesh's own order, so any number of ranks can read them.
"""

from __future__ import annotations

import hashlib
import io
import json
import os
from pathlib import Path
from typing import Any
from zipfile import BadZipFile

import numpy as np

from transport_fem.arrays import Array
from transport_fem.discretisation.discrete import Discrete
from transport_fem.errors import InputError
from transport_fem.models.keys import as_tables
from transport_fem.parallel import on_root, together
from transport_fem.results.folder import STAGING
from transport_fem.version import __version__

FORMAT = 1
_DIGEST = hashlib.sha256().digest_size
_AFRESH = "Run without --resume to start again, or give the folder of this case."


def write_checkpoint(path: Path, discrete: Discrete, nodal: Array, state: dict[str, Any]) -> None:
    """Replace the checkpoint, all at once, by rows of nodal values and other arrays."""
    order, nodes = _cells(discrete)
    values = np.array([discrete.nodes.function(row).x.array[nodes] for row in nodal])
    parts = discrete.comm.gather((order, values, discrete.layout.centres()[: len(order)]))

    def write() -> None:
        orders, fields, centres = zip(*parts, strict=True)  # type: ignore[misc]
        ranked = np.argsort(np.concatenate(orders))
        header = {"format": FORMAT, "version": __version__, "case": _identity(discrete)}
        payload = io.BytesIO()
        np.savez(
            payload,
            header=json.dumps(header),
            nodal=np.concatenate(fields, axis=1)[:, ranked],
            centres=np.concatenate(centres)[ranked],
            **state,
        )
        unfinished = path.parent / STAGING / ".partial"
        with unfinished.open("wb") as file:
            file.write(payload.getbuffer())
            file.write(hashlib.sha256(payload.getbuffer()).digest())
            file.flush()
            os.fsync(file.fileno())
        unfinished.replace(path)

    on_root(discrete.comm, write)


def read_checkpoint(path: Path, discrete: Discrete) -> tuple[Array, dict[str, Any]]:
    """The nodal values at this rank's nodes, and the other arrays."""
    order, nodes = _cells(discrete, ghosts=True)
    orders = discrete.comm.gather(order)
    cells = discrete.mesh.topology.index_map(discrete.layout.dimension).size_global
    other_mesh = InputError(f"{path} was written on another mesh. {_AFRESH}")
    shares, state = None, None
    with together(discrete.comm):
        if orders is not None:
            state = _load(path, _identity(discrete))
            nodal, centres = state.pop("nodal"), state.pop("centres")
            if len(centres) != cells:
                raise other_mesh
            shares = [(nodal[:, own], centres[own]) for own in orders]
    values, centres = discrete.comm.scatter(shares)
    low, high = discrete.layout.box
    with together(discrete.comm):
        if not np.allclose(centres, discrete.layout.centres(), 0, 1e-9 * np.max(high - low)):
            raise other_mesh
    numbering = discrete.nodes.space.dofmap.index_map
    local = np.zeros((len(values), numbering.size_local + numbering.num_ghosts))
    local[:, nodes] = values
    return local[:, : discrete.nodes.count].copy(), discrete.comm.bcast(state)


def _cells(discrete: Discrete, ghosts: bool = False) -> tuple[Any, Any]:
    """The place of each of this rank's cells in the mesh's own order, and its nodes."""
    topology = discrete.mesh.topology
    count = None if ghosts else topology.index_map(topology.dim).size_local
    return np.array(topology.original_cell_index[:count]), discrete.nodes.space.dofmap.list[:count]


def _load(path: Path, identity: dict[str, Any]) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"There is no checkpoint at {path}. {_AFRESH}")
    content = path.read_bytes()
    if hashlib.sha256(content[:-_DIGEST]).digest() != content[-_DIGEST:]:
        raise InputError(f"{path} is damaged: its checksum does not match. {_AFRESH}")
    try:
        state = dict(np.load(io.BytesIO(content[:-_DIGEST]), allow_pickle=False))
        header = json.loads(str(state.pop("header")))
    except (ValueError, KeyError, EOFError, BadZipFile):
        raise InputError(f"{path} is damaged, or is not a checkpoint. {_AFRESH}") from None
    if header["format"] > FORMAT:
        raise InputError(f"{path} is from transport-fem {header['version']}. Upgrade to read it.")
    for key in sorted(identity.keys() | header["case"].keys()):
        if identity.get(key) != header["case"].get(key):
            raise InputError(f"{path} is from another case: {key} differs. {_AFRESH}")
    return state


def _identity(discrete: Discrete) -> dict[str, Any]:
    """What a resumed run must share with the first, by dotted key. The mesh is compared apart."""
    problem = discrete.problem
    tables = as_tables(problem)
    identity = {
        "time.scheme": problem.time.scheme,
        "time.theta": problem.time.theta,
        "output.probes": problem.output.probes,
        "space.degree": discrete.nodes.degree,
        "space.stabilisation": problem.stabilisation,
        "mesh.axisymmetric": discrete.domain.axisymmetric,
    }
    names = ("space", "model", "boundary", "region", "flow")
    pending = [(name, tables[name]) for name in names if name in tables]
    while pending:
        key, value = pending.pop()
        if isinstance(value, dict):
            pending += [(f"{key}.{name}", entry) for name, entry in value.items()]
        elif key != "model.exact":
            identity.setdefault(key, value)
    return json.loads(json.dumps(identity, default=lambda value: type(value).__name__))
