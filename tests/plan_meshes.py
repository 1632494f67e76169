"""Meshes like those of a real site: rotated, in world coordinates, with holes and islands.

They are built on squares of side `SIDE`, along the axes s and r.
"""

from mpi4py import MPI

import basix.ufl
import numpy as np
import ufl
from dolfinx import mesh as dmesh

import transport_fem as tf

ORIGIN, SIDE = np.array([412_000.0, 5_630_000.0]), 10.0
ALONG, ACROSS = np.array([0.8, 0.6]), np.array([-0.6, 0.8])
S = "(0.8 * (x - 412000) + 0.6 * (y - 5630000))"
R = "(0.8 * (y - 5630000) - 0.6 * (x - 412000))"
# The layers of each column, with s to the right and r downwards. There is an island in a hole,
# two holes that touch each other, and a square that touches the rest at one corner.
ROUGH = """
33333333330
32000333330
32030303330
32000330330
32222333330
32222333330
33333333330
00000000003
"""
FULL = "333333\n" * 6


def world(s, r):
    return ORIGIN + np.multiply.outer(s, ALONG) + np.multiply.outer(r, ACROSS)


def local(points):
    return (points - ORIGIN) @ ALONG, (points - ORIGIN) @ ACROSS


def layers_of(pattern):
    """The number of layers as [s, r]."""
    return np.array([list(map(int, row)) for row in pattern.split()]).T


def layer_height(s):
    return 2 + 0.01 * s


def site(cell, pattern=ROUGH):
    """One node is moved onto a diagonal, which gives a quadrilateral a straight angle."""
    layers = layers_of(pattern)
    i, j, k = np.indices((*np.add(layers.shape, 1), 4 if cell == "hexahedron" else 1))
    shift = np.where((i == 3) & (j == 5), 0.3 if cell == "triangle" else 0.5, 0.0)
    s, r = SIDE * (i + shift), SIDE * (j + shift)
    points, numbers = world(s, r).reshape(-1, 2), np.arange(i.size).reshape(i.shape)
    if cell == "hexahedron":
        points = np.column_stack([points, (50 - 0.02 * r - k * layer_height(s)).ravel()])
    cells = []
    for a, b in zip(*np.nonzero(layers), strict=True):
        square = numbers[a : a + 2, b : b + 2].T.reshape(-1, 4)
        if cell == "hexahedron":
            cells += [[*square[n + 1], *square[n]] for n in range(layers[a, b])]
        else:
            cells += (
                [square[0, [0, 1, 3]], square[0, [0, 2, 3]]] if cell == "triangle" else [*square]
            )
    used, cells = np.unique(cells, return_inverse=True)
    mine = slice(None if MPI.COMM_WORLD.rank == 0 else 0)
    element = ufl.Mesh(basix.ufl.element("Lagrange", cell, 1, shape=(points.shape[1],)))
    return tf.Domain.from_tags(
        dmesh.create_mesh(MPI.COMM_WORLD, cells[mine], element, points[used][mine])
    )


def at_rest(cell, initial, degree=1, pattern=ROUGH, **output):
    """A problem whose field stays as it starts."""
    velocity = (0.0,) * (3 if cell == "hexahedron" else 2)
    return tf.Problem(
        tf.Sorption(porosity=0.3, velocity=velocity, initial=initial),
        site(cell, pattern),
        time=tf.Time(1.0, step=0.5),
        space=tf.Space(degree=degree),
        output=tf.Output(**{"estimate": False, "plots": False, "samples": 3} | output),
    )
