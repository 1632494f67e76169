"""Linear flow sheets, with streams that owe nothing to the product.

Columns are finite volumes with central differences, and Richardson's extrapolation follows. In time
the matrix exponential is exact, and a steady state is one linear solve. There is one species, and
each column has a length and a cross-section of 1.
"""

import numpy as np
from scipy.linalg import expm

import transport_fem as tf

POROSITY, DISPERSION, DISPERSIVITY = 0.5, 0.004, 0.02
COLUMN = tf.Column(1.0, np.sqrt(4 / np.pi))
SAMPLES = 12
"""The samples in each phase, at the middles of equal parts of it."""


def sheet(parts, phases, cycle=None, **tables):
    """`parts` has a mixer's volume or a column's coefficient in a list, and `phases` pairs of a
    duration and routes."""
    records = {
        name: tf.ColumnPart({"model.isotherm.coefficient": part[0]})
        if isinstance(part, list)
        else tf.Mixer(part)
        for name, part in parts.items()
    }
    bed = tf.Sorption(
        porosity=POROSITY, dispersion=DISPERSION, dispersivity=DISPERSIVITY, isotherm=tf.Linear(1.0)
    )
    stated = [tf.Phase(None, duration, routes=routes) for duration, routes in phases]
    return tf.Problem(bed, column=COLUMN, phases=stated, sheet_parts=records, cycle=cycle, **tables)


def streams(parts, phases, cycle=None):
    """The sample times in the last cycle, and by name what leaves each part at them."""
    coarse, fine = (_streams(parts, phases, cycle, cells) for cells in (60, 120))
    ends = np.cumsum([0, *(duration for duration, _ in phases)])
    times = ends[:-1, None] + np.outer(np.diff(ends), (np.arange(SAMPLES) + 0.5) / SAMPLES)
    return times.ravel(), dict(zip(parts, ((4 * fine - coarse) / 3).T, strict=True))


def _streams(parts, phases, cycle, cells):
    sizes = [cells + 1 if isinstance(part, list) else 1 for part in parts.values()]
    nodes = dict(zip(parts, np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]), strict=True))
    # The last unknown stays 1, and carries the feeds.
    whole, readings = np.eye(sum(sizes) + 1), []
    for duration, routes in phases:
        matrix, exits = _equations(parts, nodes, routes, cells)
        half = expm(matrix * duration / SAMPLES / 2)
        for _ in range(SAMPLES):
            readings.append((whole := half @ whole)[exits])
            whole = half @ whole
    rotate = list(cycle.rotate) if cycle else []
    rotated = whole.copy()
    for name, following in zip(rotate, rotate[1:] + rotate[:1], strict=True):
        rotated[nodes[name]] = whole[nodes[following]]
    start = np.eye(len(whole))[-1]
    if cycle and cycle.repeat == "steady":
        start[:-1] = np.linalg.solve(np.eye(len(whole) - 1) - rotated[:-1, :-1], rotated[:-1, -1])
    elif cycle:
        start = np.linalg.matrix_power(rotated, cycle.repeat - 1) @ start
    return np.array(readings) @ start


def _equations(parts, nodes, routes, cells):
    size = sum(map(len, nodes.values())) + 1
    rates, held = np.zeros((size, size)), np.ones(size)
    backwards = {name[1:] for route in routes for name in route.through if name[0] == "-"}
    along = {name: own[::-1] if name in backwards else own for name, own in nodes.items()}
    flows = dict.fromkeys(parts, 0.0)
    for route in routes:
        names = [name.lstrip("-") for name in route.through]
        for k, name in enumerate(names):
            flows[name] += route.flow_rate
            if k or not route.to:
                rates[along[name][0], along[names[k - 1]][-1]] += route.flow_rate
            else:
                rates[along[name][0], -1] += route.flow_rate * route.feed
    for name, part in parts.items():
        own, flow = along[name], flows[name]
        rates[own[-1], own[-1]] -= flow
        if not isinstance(part, list):
            held[own] = part
            continue
        held[own] = (POROSITY + (1 - POROSITY) * part[0]) / cells
        held[own[[0, -1]]] /= 2
        spreading = (DISPERSION + DISPERSIVITY * flow) * cells
        for sign, rows in ((-1, own[:-1]), (1, own[1:])):
            rates[rows, own[:-1]] += sign * (flow / 2 + spreading)
            rates[rows, own[1:]] += sign * (flow / 2 - spreading)
    return rates / held[:, None], [own[-1] for own in along.values()]
