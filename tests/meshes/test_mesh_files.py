"""Mesh files and users' own meshes. Run as a script, it describes the files that it is given."""

import json
import runpy
import sys

from mpi4py import MPI

import basix
import meshio
import numpy as np
import pytest
import ufl
from dolfinx import io
from dolfinx import mesh as dmesh
from dolfinx.io.gmsh import MeshData, PhysicalGroup
from support import ROOT, python, shared

from transport_fem.base.errors import InputError
from transport_fem.meshes.domain import Domain, as_domain
from transport_fem.meshes.files import MeshFile

GEOMETRY = runpy.run_path(str(ROOT / "demos" / "geometry.py"))
# A square and two triangles; node 9 is stray, one triangle is in two groups, curve 2 is inner.
STRIP = (
    '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n4\n1 1 "left"\n1 2 "bed"\n2 1 "bed"\n'
    '2 2 "Füllung 2"\n$EndPhysicalNames\n$Nodes\n7\n9 5 5 5\n1 0 0 0\n2 1 0 0\n3 2 0 0\n4 0 1 0\n'
    "5 1 1 0\n6 2 1 0\n$EndNodes\n$Elements\n6\n1 1 2 1 1 3 6\n2 1 2 2 2 2 5\n3 3 2 1 1 1 2 5 4\n"
    "4 2 2 2 2 2 3 6\n5 2 2 2 2 2 6 5\n6 2 2 7 2 2 6 5\n$EndElements\n"
)


def measure(mesh, dimension, entities):
    """The size of the owned entities, over all ranks."""
    owned = entities[entities < mesh.topology.index_map(dimension).size_local]
    size = len(owned)
    if dimension:
        mesh.topology.create_connectivity(dimension, mesh.topology.dim)
        mesh.topology.create_entity_permutations()
        shape = basix.cell.subentity_types(mesh.basix_cell())[dimension][0]
        at, weights = basix.make_quadrature(shape, 6)
        degree = mesh.ufl_domain().ufl_coordinate_element().degree
        slopes = basix.create_element(basix.ElementFamily.P, shape, degree).tabulate(1, at)[1:]
        x = mesh.geometry.x[dmesh.entities_to_geometry(mesh, dimension, owned, True)]
        jacobian = np.einsum("dqn,cnx->cqdx", slopes[..., 0], x)
        size = (np.sqrt(np.linalg.det(jacobian @ jacobian.mT)) @ weights).sum()
    return round(float(mesh.comm.allreduce(size)), 8)


def describe(source):
    domain = as_domain(source, MPI.COMM_WORLD)
    mesh, top = domain.mesh, domain.mesh.topology.dim
    owned = np.arange(mesh.topology.index_map(top).size_local, dtype=np.int32)
    x = dmesh.compute_midpoints(mesh, top, owned) @ [1, 2, 3]
    numbering = mesh.comm.allreduce(x @ np.sin(mesh.topology.original_cell_index[owned]))
    return {
        "boundaries": {name: measure(mesh, top - 1, f) for name, f in domain.boundaries.items()},
        "regions": {name: measure(mesh, top, cells) for name, cells in domain.regions.items()},
        "size": measure(mesh, top, owned),
        "numbering": round(float(numbering), 6),
    }


def outcome(path):
    try:
        return describe(MeshFile(path))
    except InputError as error:
        return str(error)


def saved(path, text=STRIP, encoding="utf-8"):
    path.write_bytes(text.encode(encoding))
    return path


def assert_same_on_two_ranks(paths):
    run = python(__file__, *paths, ranks=2)
    assert json.loads(run.stdout) == 2 * [[outcome(path) for path in paths]]


@pytest.mark.parametrize("refinements", [0, 2])
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", " \n\n"), ("cp1252", "\n")]
)
def test_groups_of_an_untidy_file(tmp_path, encoding, newline, refinements):
    path = saved(tmp_path / "a.msh", STRIP.replace("\n", newline), encoding)
    facts = describe(MeshFile(path, scale=2, refinements=refinements))
    assert facts["regions"] == {"bed": 4, "Füllung 2": 4, "1": 4, "2": 4, "7": 2}
    sides = {"right": 2, "bottom": 4, "top": 4}
    assert facts["boundaries"] == {"left": 2, "bed": 2, "1": 2, "2": 2, **sides}
    domain = MeshFile(path).build()
    assert domain.boundaries["left"] == domain.boundaries["right"]


def test_format_4_with_an_entity_in_two_groups_and_one_in_none(tmp_path):
    text = (
        "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Entities\n1 2 0 0\n1 0 0 0 1 5\n"
        "1 0 0 0 1 0 0 2 5 6 0\n2 1 0 0 3 0 0 0 0\n$EndEntities\n$Nodes\n1 3 1 3\n1 1 0 3\n"
        "1\n2\n3\n0 0 0\n1 0 0\n3 0 0\n$EndNodes\n$Elements\n3 3 1 3\n0 1 15 1\n1 1\n"
        "1 1 1 1\n2 1 2\n1 2 1 1\n3 2 3\n$EndElements\n"
    )
    facts = describe(MeshFile(saved(tmp_path / "a.msh", text)).refined())
    assert (facts["size"], facts["regions"]) == (3, {"5": 1, "6": 1})
    assert facts["boundaries"] == {"5": 1, "left": 1, "right": 1}


@pytest.mark.parametrize("form", ["2.2", "4.1", "HDF", "XML", "Binary"])
def test_other_formats_written_by_meshio(tmp_path, form):
    source = GEOMETRY["write_capsule"](tmp_path / "a.msh", cell_size=0.7)
    mesh, path = meshio.read(source), tmp_path / ("b.msh" if "." in form else "b.xdmf")
    if form == "4.1":  # meshio writes only the entities that hold a node
        entities = np.tile([2, 4], (len(mesh.points), 1))
        entities[:3] = [[1, 1], [1, 2], [2, 3]]
        mesh.point_data["gmsh:dim_tags"] = entities
        nodes, tags = [*mesh.cells[0].data, *mesh.cells[1].data], mesh.cell_data["gmsh:physical"]
        blocks = [[nodes[i] for i in np.flatnonzero(np.hstack(tags) == k)] for k in range(1, 5)]
        mesh.cells = list(map(meshio.CellBlock, 2 * ["line"] + 2 * ["triangle"], blocks))
        tags = [np.full(len(block), k + 1) for k, block in enumerate(blocks)]
        mesh.cell_data = {"gmsh:physical": tags, "gmsh:geometrical": tags}
    meshio.gmsh.write(path, mesh, form) if "." in form else mesh.write(path, data_format=form)
    facts = describe(MeshFile(path))
    assert (facts["boundaries"]["1"], facts["regions"]["3"], facts["regions"]["4"]) == (1.5, 30, 55)
    assert set(MeshFile(path).companions()) == set(tmp_path.iterdir()) - {source, path}


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    "shape", ["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]
)
def test_dolfinx_xdmf_keeps_tags_and_curved_cells_when_refined(tmp_path, shape, degree):
    x = basix.create_element(basix.ElementFamily.P, basix.CellType[shape], degree).points.copy()
    top = x.shape[1]
    x[:, -1] += 0.3 * x[:, 0] ** 2
    element = ufl.Mesh(basix.ufl.element("Lagrange", shape, degree, shape=(top,)))
    mesh = dmesh.create_mesh(MPI.COMM_WORLD, np.arange(len(x))[None], element, x)
    mesh.topology.create_connectivity(top - 1, top)
    facets = np.arange(mesh.topology.index_map(top - 1).size_local, dtype=np.int32)
    tags = dmesh.meshtags(mesh, top - 1, facets, facets), dmesh.meshtags(mesh, top, facets[:1], 1)
    with io.XDMFFile(mesh.comm, tmp_path / "a.xdmf", "w") as file:
        file.write_mesh(mesh)
        for name, values in zip(("facets", "cells"), tags, strict=True):
            values.name = name
            file.write_meshtags(values, mesh.geometry)
    expected = describe(Domain.from_tags(mesh, *tags))
    for refinements in (0, 2):
        facts = describe(MeshFile(tmp_path / "a.xdmf", refinements=refinements))
        assert facts["regions"] == pytest.approx(expected["regions"])
        assert facts["boundaries"] == pytest.approx(expected["boundaries"], rel=1e-5)
    (tmp_path / "a.h5").unlink()
    assert "a.h5 is missing" in outcome(tmp_path / "a.xdmf")


def test_an_eight_node_quadrilateral_with_no_groups(tmp_path):
    points = [[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0], [1, 0.5], [0.5, 1.3], [0, 0.5]]
    meshio.Mesh(points, [("quad8", [range(8)])]).write(tmp_path / "a.xdmf")
    facts = describe(MeshFile(tmp_path / "a.xdmf"))
    assert (facts["size"], facts["regions"], len(facts["boundaries"])) == (1.2, {}, 3)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (STRIP, "", "not a Gmsh mesh"),
        ("$EndElements\n", "", "cut short"),
        ("2.2 0", "3.0 0", "format 3.0"),
        ("$Elements\n6", "$Elements\n5", "announces 5 lines, but has 6"),
        ("6 2 1 0", "6 2 one 0", "damaged"),
        ("6 2 1 0", "6 2 nan 0", "not a finite number"),
        ("6 2 1 0", "6 2 1 1", "x-y plane"),
        ("6 2 1 0", "6 3 0 0", r"flat or twisted, the first near \(2, 0\)"),
        ("1 2 5 4", "1 2 4 5", "folded"),
        ("1 2 5 4", "1 2 5 8", "a node that the file lacks"),
        ("7 2 2 6 5", "7 2 2 3 5", "overlap"),
        ("2 2 2 2 5\n", "2 2 2 1 6\n", r'"bed" \(2\) are not sides.*found: curves "left" \(1\)'),
        ("3 3 2 1 1 1 2 5 4", "3 6 2 1 1 1 2 4 3 5 6", "prisms"),
        ("3 3 2 1 1 1 2 5 4", "3 9 2 1 1 1 2 4 3 5 6", "first and second order"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, capfd, old, new, message):
    with pytest.raises(InputError, match=rf"a\.msh: .*{message}"):
        MeshFile(saved(tmp_path / "a.msh", STRIP.replace(old, new))).build()
    assert capfd.readouterr() == ("", "")


def test_other_refusals(tmp_path):
    points = [[0.0, -1], [1, 0], [0, 1], [1, 0], [0, 1], [1, 1]]
    meshio.Mesh(points, [("triangle", [[0, 1, 2], [3, 4, 5]])]).write(tmp_path / "apart.xdmf")
    meshio.Mesh(points, [("triangle", [[0, 1, 2]])]).write(tmp_path / "low.xdmf")
    for message, source in {
        "without sharing nodes": MeshFile(tmp_path / "apart.xdmf"),
        "reaches y = -1": MeshFile(tmp_path / "low.xdmf", axisymmetric=True),
        "too big for memory": MeshFile(tmp_path / "low.xdmf", refinements=25),
        "no such file": MeshFile(tmp_path / "none.msh"),
        "Only Gmsh": MeshFile(saved(tmp_path / "a.geo")),
        "damaged": MeshFile(saved(tmp_path / "a.xdmf")),
    }.items():
        with pytest.raises(InputError, match=message):
            source.build()


@pytest.mark.cli
def test_a_description_imports_nothing_heavy():
    code = "import sys, transport_fem.meshes.files as f; f.MeshFile('a.msh'); print(*sys.modules)"
    modules = python("-c", code).stdout.split()
    assert not {"dolfinx", "meshio"} & set(modules)


def test_users_own_meshes():
    mesh = dmesh.create_unit_square(MPI.COMM_WORLD, 4, 4)
    facets = dmesh.meshtags(mesh, 1, dmesh.locate_entities(mesh, 1, lambda x: x[0] == 0), 1)
    cells = dmesh.meshtags(mesh, 2, dmesh.locate_entities(mesh, 2, lambda x: x[0] < 0.6), 1)
    groups = {"in": PhysicalGroup(1, 1), "bed": PhysicalGroup(2, 1), "tip": PhysicalGroup(0, 1)}
    facts = describe(MeshData(mesh, cells, facets, None, None, groups))
    assert facts["regions"] == {"bed": 0.5, "1": 0.5}
    assert list(facts["boundaries"]) == ["in", "1", *as_domain(mesh).boundaries]
    with pytest.raises(InputError, match=r"not a tag of this mesh.*facet tags \(1\)"):
        Domain.from_tags(mesh, facets, names={"in": 2})
    with pytest.raises(InputError, match="dimension 1"):
        Domain.from_tags(mesh, cells)
    with pytest.raises(InputError, match="another mesh"):
        Domain.from_tags(dmesh.create_unit_square(MPI.COMM_WORLD, 4, 4), facets)
    with pytest.raises(InputError, match="not a mesh"):
        as_domain("a.msh")


@pytest.mark.mpi
@pytest.mark.long
def test_devices_and_faults_on_two_ranks(tmp_path):
    capsule = GEOMETRY["write_capsule"](tmp_path / "capsule.msh")
    cartridge = GEOMETRY["write_cartridge"](tmp_path / "cartridge.msh", layers=3)
    assert outcome(capsule)["regions"] == {"membrane": 30, "housing": 55, "3": 30, "4": 55}
    facts = outcome(cartridge)
    assert facts["boundaries"]["outlet"] == pytest.approx(np.pi, rel=0.01)
    assert facts["regions"]["gap"] / facts["size"] == pytest.approx(11 / 36 / 6, rel=0.01)
    faulty = [saved(tmp_path / "cut.msh", STRIP[:-40]), tmp_path / "none.msh"]
    assert_same_on_two_ranks([capsule, *faulty, cartridge, saved(tmp_path / "a.msh")])


@pytest.mark.mpi
@pytest.mark.long
def test_outside_meshes_on_one_and_two_ranks():
    paths = sorted(shared("data/meshes").glob("*.msh"))
    facts = {path.stem: outcome(path) for path in paths}
    assert all(described["regions"] for described in facts.values())
    # Only curved cells bring the cylinder's outline this near to a circle.
    assert facts["inc-cylinder"]["boundaries"]["wall"] == pytest.approx(np.pi, rel=1e-5)
    assert facts["square_quad"]["regions"]["Interior"] == 0.1
    assert_same_on_two_ranks(paths)


if __name__ == "__main__":
    outcomes = MPI.COMM_WORLD.gather([outcome(path) for path in sys.argv[1:]])
    if outcomes:
        print(json.dumps(outcomes))
