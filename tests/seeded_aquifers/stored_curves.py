"""The files of the curves that take too long to compute anew.

The first line of a file gives the doubt, and a checksum of the site that the curves belong to.
"""

import re
import zlib
from pathlib import Path

import numpy as np

from .curves import Curves
from .sites import Site

FOLDER = Path(__file__).parents[2] / "benchmarks" / "reference" / "aquifers"


def write_curves(seed: int, curves: Curves) -> None:
    """Store the curves of a seed."""
    names = ",".join(f"C@{name}" for name in curves.site.curve_names)
    header = f"# doubt {curves.doubt:.1e}, site {_checksum(curves.site)}\nt,{names}"
    values = np.where(abs(curves.values) < 1e-7 * curves.peaks, 0.0, curves.values)
    rows, formats = np.column_stack([curves.t, values]), ["%.7g", *["%.6g"] * values.shape[1]]
    FOLDER.mkdir(exist_ok=True)
    np.savetxt(FOLDER / f"{seed}.csv", rows, formats, ",", header=header, comments="")


def read_curves(seed: int, site: Site) -> Curves:
    """The stored curves of a seed, if they are those of this site."""
    path = FOLDER / f"{seed}.csv"
    lines = path.read_text("utf-8").splitlines() if path.exists() else [""]
    match = re.fullmatch(rf"# doubt (\S+), site {_checksum(site)}", lines[0])
    if not match:
        raise LookupError(
            f"{path} is missing, or belongs to another site. "
            f"Run python benchmarks/aquifer_references.py {seed}."
        )
    rows = np.loadtxt(lines[2:], delimiter=",")
    return Curves(site, rows[:, 0], rows[:, 1:], float(match[1]))


def _checksum(site: Site) -> str:
    return f"{zlib.crc32(repr(site).encode()):08x}"
