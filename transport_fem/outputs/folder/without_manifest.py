"""Recognising the product's own files in a folder of version 0.1, which wrote no manifest."""

from __future__ import annotations

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from transport_fem.base.file_formats import is_checkpoint, read_bytes, read_json
from transport_fem.meshes.files import MeshFile
from transport_fem.outputs.folder.case_file import HEADER, mesh_copies
from transport_fem.outputs.folder.names import (
    CASE,
    CHECKPOINT,
    FIT,
    INPUTS,
    REPORT,
    RUN_FILES,
    STUDY,
)

_STUDY_HEADER = b"scheme,level,dofs,step,steps,error,order,outlet_error,mass_error,seconds"
_REPORT_HEADER = b'<meta name="generator" content="transport-fem '


def recognised_files(folder: Path, needs_case: bool) -> list[str]:
    """The files that count as untouched results. A run that wrote no case.toml has only its
    summary to show, which is enough unless `needs_case`.
    """
    summary, fit = read_json(folder / "summary.json"), read_json(folder / FIT[0])
    case = _written_case(folder)
    names: list[str] = []
    caseless = not needs_case and {"version", "scheme", "mass", "dofs"} <= summary.keys()
    if summary.get("format") == 1 and (case is not None or caseless):
        names += [file.name for file in folder.iterdir() if RUN_FILES.fullmatch(file.name)]
        if case is not None:
            possible = {
                "probes.csv": "probes" in case.get("output", {}),
                "flow.vtu": "flow" in case,
            }
            names = [name for name in names if possible.get(name, True)]
    if fit.get("format") == 1 and {"version", "parameters", "rmse"} <= fit.keys():
        names += FIT
    if case is not None and (names or is_checkpoint(folder / CHECKPOINT)):
        names += [CASE, *_copied_inputs(folder, case)]
    if read_bytes(folder / STUDY[0]).startswith(_STUDY_HEADER):
        names += STUDY
    # That version wrote no report, but a copy of a later folder may lack the manifest.
    names = [name for name in names if name != REPORT]
    if names and _REPORT_HEADER in read_bytes(folder / REPORT)[:200]:
        names.append(REPORT)
    return names


def _written_case(folder: Path) -> dict[str, Any] | None:
    """The tables of case.toml, if the product wrote it."""
    text = read_bytes(folder / CASE).decode(errors="replace")
    with suppress(ValueError):
        if text.startswith(HEADER):
            return tomllib.loads(text)
    return None


def _copied_inputs(folder: Path, case: dict[str, Any]) -> list[str]:
    feeds = (folder / INPUTS).glob("feed-*.csv")
    names = [f"{INPUTS}/{file.name}" for file in feeds if re.match(r"feed-\d+-", file.name)]
    if Path(mesh := str(case.get("mesh", {}).get("file"))).parent == Path(INPUTS):
        names += mesh_copies(MeshFile(folder / mesh))
    return names
