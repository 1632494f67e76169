"""The devices of the demos, meshed with NumPy and SciPy and written as Gmsh files.

In both, x is the axis and the flow enters at x = 0. Every rank may call a writer with the same
path: the file appears whole or not at all.
"""

from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import meshio
import numpy as np
from scipy.spatial import Delaunay, KDTree

type Groups = dict[str, np.ndarray]


def write_capsule(
    path: str | Path,
    radius: float = 10.0,
    thickness: float = 3.0,
    cone_length: float = 4.0,
    pipe_radius: float = 1.5,
    pipe_length: float = 3.0,
    cell_size: float = 0.31,
) -> Path:
    """The half-section of a membrane capsule, with y as the radius: pipe, cone, disc, cone, pipe.

    Boundaries: `inlet`, `outlet`. Regions: `membrane` (the disc), `housing` (the rest).
    """
    x = np.cumsum([0, pipe_length, cone_length, thickness, cone_length, pipe_length])
    r = np.array([pipe_radius, pipe_radius, radius, radius, pipe_radius, pipe_radius])
    wall, axis = np.column_stack([x, r]), np.column_stack([x, 0 * r])
    lines = [*pairwise(wall), *pairwise(axis), *((axis[i], wall[i]) for i in (0, 2, 3, 5))]
    fixed = np.unique(np.vstack([_divided(*ends, cell_size) for ends in lines]), axis=0)

    def inside(points: np.ndarray) -> np.ndarray:
        return points[:, 1] < np.interp(points[:, 0], x, r, left=0, right=0) - 1e-6 * cell_size

    def triangulate(points: np.ndarray) -> np.ndarray:
        triangles = Delaunay(points).simplices
        return triangles[inside(points[triangles].mean(axis=1))]

    # Equilateral triangles fill the section, and are smoothed to meet the points on its lines.
    height = cell_size * np.sqrt(3) / 2
    i, j = np.mgrid[0 : int(x[-1] / cell_size) + 1, 1 : int(radius / height) + 1].reshape(2, -1)
    free = np.column_stack([(i + j % 2 / 2) * cell_size, j * height])
    free = free[inside(free) & (KDTree(fixed).query(free)[0] > 0.72 * cell_size)]
    points = np.vstack([fixed, free])
    for _ in range(8):
        points[len(fixed) :] = _mean_of_neighbours(points, triangulate(points))[len(fixed) :]

    triangles = triangulate(points)
    centres = points[triangles, 0].mean(axis=1)
    membrane = (x[2] < centres) & (centres < x[3])
    return _write(path, points, {"membrane": triangles[membrane], "housing": triangles[~membrane]})


def write_cartridge(
    path: str | Path,
    radius: float = 1.0,
    length: float = 4.0,
    gap_angle: float = 60.0,
    rings: int = 6,
    layers: int = 23,
) -> Path:
    """A cylindrical cartridge of tetrahedra, with a loosely packed channel along its wall.

    Boundaries: `inlet`, `outlet` (the whole ends). Regions: `gap` (the outermost of the `rings`
    of cells, over `gap_angle` degrees about the y axis and the whole length), `bed` (the rest).
    """
    circles = [
        k / rings * np.exp(1j * np.pi * (np.arange(6 * k) / (3 * k) + 1 / 6))
        for k in range(1, rings + 1)
    ]
    disc = np.concatenate([[0], *circles])
    section = radius * np.column_stack([disc.real, disc.imag])
    triangles = np.sort(Delaunay(section).simplices, axis=1)
    on_wall = triangles[:, 2] >= len(disc) - len(circles[-1])
    gap = on_wall & (abs(np.angle(disc[triangles].mean(axis=1), deg=True)) < gap_angle / 2)

    def extruded(triangles: np.ndarray) -> np.ndarray:
        # Cutting each prism in the order of its vertices' numbers makes neighbours agree.
        prisms = np.hstack([triangles, triangles + len(disc)])
        layer = np.vstack([prisms[:, k : k + 4] for k in range(3)])
        return np.vstack([layer + k * len(disc) for k in range(layers)])

    x = np.repeat(np.linspace(0, length, layers + 1), len(disc))
    points = np.column_stack([x, np.tile(section, (layers + 1, 1))])
    return _write(path, points, {"bed": extruded(triangles[~gap]), "gap": extruded(triangles[gap])})


def _divided(start: np.ndarray, end: np.ndarray, spacing: float) -> np.ndarray:
    return np.linspace(start, end, max(1, round(np.linalg.norm(end - start) / spacing)) + 1)


def _mean_of_neighbours(points: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    sums = np.zeros_like(points)
    np.add.at(sums, triangles, points[triangles].sum(axis=1, keepdims=True) - points[triangles])
    return sums / (2 * np.bincount(triangles.ravel())[:, None])


def _write(path: str | Path, points: np.ndarray, regions: Groups) -> Path:
    """Write regions of simplices, with their two ends along x as `inlet` and `outlet`."""
    dimension = points.shape[1]
    cells = np.vstack(list(regions.values()))
    facets = np.vstack([np.delete(cells, k, axis=1) for k in range(dimension + 1)])
    ends = {"inlet": points[:, 0].min(), "outlet": points[:, 0].max()}
    groups = {name: facets[np.all(points[facets, 0] == x, axis=1)] for name, x in ends.items()}
    groups |= {name: nodes for name, nodes in regions.items() if len(nodes)}

    kinds = {2: "line", 3: "triangle", 4: "tetra"}
    numbered = list(enumerate(groups.items(), start=1))
    tags = [np.full(len(nodes), tag) for tag, (_, nodes) in numbered]
    mesh = meshio.Mesh(
        np.pad(points, ((0, 0), (0, 3 - dimension))),
        [(kinds[nodes.shape[1]], nodes) for nodes in groups.values()],
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={name: np.array([tag, nodes.shape[1] - 1]) for tag, (name, nodes) in numbered},
    )
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=path.parent) as folder:
        draft = Path(folder) / path.name
        meshio.gmsh.write(draft, mesh, fmt_version="2.2", binary=False)
        draft.replace(path)
    return path
