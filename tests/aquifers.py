"""A small aquifer for the tests, and rasters to put into it."""

from pathlib import Path

import numpy as np
import tomli_w

import transport_fem as tf
from transport_fem.inputs.overrides import overridden

SITE = {
    "mesh": {"size": [100.0, 60.0], "cells": [20, 12], "thickness": 5.0},
    "model": {"kind": "sorption", "porosity": 0.25, "dispersivity": [5.0, 1.0]},
    "flow": {"permeability": 10.0},
    "boundary": {
        "left": {"kind": "inflow", "value": 0.0, "pressure": 1.0},
        "right": {"kind": "inflow", "value": 0.0, "pressure": 0.0},
    },
    "well": {
        "in": {"at": [30.0, 30.0], "flow_rate": 8.0, "value": 1.0},
        "out": {"at": [70.0, 32.5], "flow_rate": -12.0},
    },
    "time": {"end": 100.0},
    "output": {"samples": 21, "estimate": False},
}


def write_site(path, changes=None):
    """Write the site with new values at dotted keys. None removes a key."""

    def pruned(table):
        kept = {key: value for key, value in table.items() if value is not None}
        return {k: pruned(v) if isinstance(v, dict) else v for k, v in kept.items()}

    Path(path).write_text(tomli_w.dumps(pruned(overridden(SITE, changes or {}, []))))
    return path


def site(folder, changes=None):
    return tf.load_case(write_site(Path(folder) / "site.toml", changes))


def write_grid(path, rows, size, corner=(0.0, 0.0), centre=False):
    """An ESRI ASCII grid, with its first row in the north."""
    word, (x, y) = "center" if centre else "corner", np.add(corner, centre * size / 2)
    header = f"ncols {len(rows[0])}\nnrows {len(rows)}\nxll{word} {x}\nyll{word} {y}\n"
    body = "\n".join(" ".join(map(repr, row)) for row in np.asarray(rows, float).tolist())
    Path(path).write_text(f"{header}cellsize {size}\nNODATA_value -9999\n{body}\n")
    return {"raster": str(path)}


def four_decades(path):
    """Conductivities from 0.01 to 100 over the site, with no order."""
    powers = np.random.default_rng(1).uniform(-2, 2, (6, 10))
    powers[0, :2] = -2, 2
    return write_grid(path, 10**powers, 10.0)
