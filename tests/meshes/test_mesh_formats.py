"""What the formats of Gmsh, Abaqus and XDMF allow. Each file holds a strip of known sizes."""

import shlex
import struct

from mpi4py import MPI  # noqa: F401

import meshio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from meshio._cli import main as meshio_command
from support import table
from test_mesh_files import describe, outcome, saved
from usage import SHEET, run, write_case

from transport_fem import InputError, MeshFile

# Sand from x = 0 to 1, and clay from there to 3. Elements: (Gmsh's type, dimension, group, nodes).
POINTS = [(0, 0, 0), (1, 0, 0), (3, 0, 0), (0, 0.5, 0), (1, 0.5, 0), (3, 0.5, 0)]
ELEMENTS = [(1, 1, 5, (0, 3)), (1, 1, 0, (0, 1)), (3, 2, 1, (0, 1, 4, 3)), (3, 2, 2, (1, 2, 5, 4))]
NAMES = b'$PhysicalNames\n3\n1 5 "inlet"\n2 1 "sand"\n2 2 "clay"\n$EndPhysicalNames\n'


def gmsh(version, order="", numbers=range(1, 7), parametric=False, tags=2, partitioned=False):
    """The strip as a Gmsh file: text, or binary with the bytes in the `order` "<" or ">"."""

    def row(codes, *values):
        text = " ".join(map(str, values)).encode() + b"\n"
        return struct.pack(order + codes, *values) if order else text

    def section(name, *rows):
        return b"$%s\n%s\n$End%s\n" % (name, b"".join(rows), name)

    header = f"{version} {int(bool(order))} 8\n".encode() + (row("i", 1) if order else b"")
    parts = [section(b"MeshFormat", header), section(b"My-Notes", b"$Nodes\n7 of them"), NAMES]
    nodes, elements = [], []
    for k, (number, point) in enumerate(zip(numbers, POINTS, strict=True)):
        dimension = k % 4
        if version == "4.1":
            place = [0.5] * dimension * parametric
            nodes += [row("3iQ", dimension, k, int(parametric), 1), row("Q", number)]
            nodes.append(row(f"{3 + len(place)}d", *point, *place))
        else:
            place = [dimension, 1, *[0.5] * (dimension % 3)] * parametric
            codes = f"i3d2i{dimension % 3}d" if parametric else "i3d"
            nodes.append(row(codes, number, *point, *place))
    for k, (code, dimension, group, corners) in enumerate(ELEMENTS, 1):
        words = [numbers[corner] for corner in corners]
        if version == "4.1":
            heading = row("3iQ", dimension, k + 10 * partitioned, code, 1)
            elements += [heading, row(f"{1 + len(words)}Q", k, *words)]
        else:
            marks = [group, k, 2, 1, -2][: tags if group else 0]
            lead = [code, 1, len(marks), k] if order else [k, code, len(marks)]
            elements.append(row(f"{len(lead + marks + words)}i", *lead, *marks, *words))
    if version != "4.1":
        name = b"ParametricNodes" if parametric else b"Nodes"
        parts += [section(name, b"6\n", *nodes), section(b"Elements", b"4\n", *elements)]
        return b"".join(parts)
    whole, pieces = [], []
    for k, (_, dimension, group, _) in enumerate(ELEMENTS, 1):
        rest = row("6d", *[0] * 6) + (row("Qi", 1, group) if group else row("Q", 0)) + row("Q", 0)
        whole.append(row("i", k) + rest)
        pieces.append(row("3iQi", k + 10, dimension, k, 1, 1 + k // 4) + rest)
    counts = row("4Q", 0, 2, 2, 0)
    parts.append(section(b"Entities", counts, *whole))
    if partitioned:
        parts.append(section(b"PartitionedEntities", row("2Q2i", 2, 1, 99, 1), counts, *pieces))
    parts.append(section(b"Nodes", row("4Q", 6, 6, min(numbers), max(numbers)), *nodes))
    parts += [section(b"Elements", row("4Q", 2, 2, 1, 4), *elements[k : k + 4]) for k in (0, 4)]
    return b"".join(parts)


def assert_strip(path, **options):
    facts = describe(MeshFile(path, **options))
    assert (facts["regions"]["sand"], facts["regions"]["clay"], facts["size"]) == (0.5, 1, 1.5)
    assert facts["boundaries"]["inlet"] == 0.5
    return facts


@pytest.mark.parametrize("order", ["", "<", ">"])
@pytest.mark.parametrize("version", ["2.2", "4.1"])
@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(
    numbers=st.lists(st.integers(1, 2**31 - 1), min_size=6, max_size=6, unique=True),
    parametric=st.booleans(),
    tags=st.sampled_from([1, 2, 5]),
    partitioned=st.booleans(),
)
def test_what_gmsh_allows(tmp_path_factory, version, order, numbers, parametric, tags, partitioned):
    path = tmp_path_factory.getbasetemp() / "strip.msh"
    path.write_bytes(gmsh(version, order, numbers, parametric, tags, partitioned))
    facts = assert_strip(path)
    assert list(facts["boundaries"]) == ["inlet", "5", "left", "right", "bottom", "top"]


@pytest.mark.parametrize("order", ["", "<"])
@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_a_gmsh_file_that_lacks_numbers_is_refused(tmp_path, version, order):
    whole = gmsh(version, order)
    for end in (b"\n$EndNodes", b"\n$EndElements"):
        at = whole.rindex(end)
        (tmp_path / "a.msh").write_bytes(whole[: at - 8] + whole[at:])
        assert "Export it again" in outcome(tmp_path / "a.msh")


def test_one_partition_of_several_is_refused(tmp_path):
    whole = gmsh("4.1", partitioned=True).decode()
    first = whole.replace("2 2 1 4\n2 13", "1 1 1 4\n2 13").replace("2 14 3 1\n4 2 3 6 5\n", "")
    assert "only some partitions" in outcome(saved(tmp_path / "a.msh", first))


NODES = "1, 0., 0.\n2, 1.D0\n3, 3, 0\n14, , .5\n15, 1, .5\n16, 3, .5\n"
FLAT = f"""*Heading
** *Node
*node, nset=all
{NODES}*Element,
 Type=CPS4R, elset=sand
1, 1, 2, 15, 14,
*ELEMENT, TYPE=DC2D3
7, 2, 3,
16
9, 2, 16, 15
*Elset, elset=two, generate
7, 9, 2
*Elset, elset="clay"
TWO,
"""
INLETS = {
    "nodes": "*Nset, nset=inlet\n1, 14\n",
    "face": "*Surface, name=inlet\nSand, S4\n",
    "elements": "*Element, type=T2D2, elset=inlet\n20, 1, 14\n",
    "included": "*Include, input=more.txt\n",
}


@pytest.mark.parametrize("inlet", INLETS)
def test_abaqus_sets_and_surfaces(tmp_path, inlet):
    more = saved(tmp_path / "more.txt", INLETS["nodes"])
    path = saved(tmp_path / "a.inp", FLAT + INLETS[inlet])
    assert assert_strip(path, refinements=1)["boundaries"]["all"] == 7
    assert MeshFile(path).companions() == [more] * (inlet == "included")


@pytest.mark.cli
@pytest.mark.long
def test_each_kind_of_file_gives_one_curve(tmp_path):
    files = {
        "plain.msh": gmsh("4.1"),
        "parametric.msh": gmsh("2.2", parametric=True, tags=1),
        "abaqus.inp": (
            f"*NODE\n{NODES}*ELEMENT, TYPE=CPS4\n1, 1, 2, 15, 14\n2, 2, 3, 16, 15\n"
            "*ELSET, ELSET=clay\n2\n"
        ).encode(),
    }
    curves = []
    for name, data in files.items():
        (tmp_path / name).write_bytes(data)
        changes = SHEET | {"mesh": {"file": name}, "region.clay.porosity": 0.2}
        folder = run(write_case(tmp_path / "a.toml", changes), tmp_path / f"{name}.out")
        curves.append(table(folder / "outlet.csv"))
    assert curves[0][-1, 1] > 0
    np.testing.assert_allclose(curves[1:], [curves[0]] * 2, atol=1e-12)


def test_abaqus_instances_and_the_faces_of_solids(tmp_path):
    corners = [(0, 0), (1, 0), (1, 2), (0, 2)]
    nodes = [
        f"{4 * z + k}, {x}, {y}, {3 * z}" for z in (0, 1) for k, (x, y) in enumerate(corners, 1)
    ]
    part = ["*Part, name=P", "*Node", *nodes, "*Element, type={}, elset=body", "1, {}", "*End Part"]
    placed = ["*Instance, name=A, part=P", "*End Instance", "*Instance, name=B, part=P", "9, 0, 0"]
    placed += [
        "0, 0, 0, 0, 0, 1, 90",
        "*End Instance",
        "*Elset, elset=_b, internal, instance=B",
        "1",
    ]
    for kind, cell, volume, areas in [
        ("C3D8R", "1, 2, 3, 4, 5, 6, 7, 8", 6, [2, 2, 3, 6, 3, 6]),
        ("C3D4", "1, 2, 4, 5", 1, [1, 1.5, 3.5, 3]),
    ]:
        faces = [f"*Surface, name=f{k}\n_b, S{k + 1}" for k in range(len(areas))]
        text = "\n".join([*part, "*Assembly", *placed, *faces, "*Surface, name=skin\nA.body,"])
        path = saved(tmp_path / "a.inp", text.format(kind, cell))
        facts, x = describe(MeshFile(path)), MeshFile(path).build().mesh.geometry.x
        assert facts["regions"] == {"body": 2 * volume, "A.body": volume, "B.body": volume}
        assert [facts["boundaries"][f"f{k}"] for k in range(len(areas))] == areas
        assert facts["boundaries"]["skin"] == sum(areas)
        assert (x[:, 0].min(), x[:, 1].max()) == pytest.approx((-2, 10))


def test_abaqus_has_a_line_s_middle_node_second_and_the_radius_first(tmp_path):
    line = "*NODE\n1, 0\n2, 1\n3, 2\n*ELEMENT, TYPE=DC1D3\n1, 1, 2, 3"
    assert outcome(saved(tmp_path / "a.inp", line))["size"] == 2
    path = saved(tmp_path / "a.inp", FLAT.replace("CPS4R", "CAX4"))
    assert "Set mesh.axisymmetric = true" in outcome(path)
    x = MeshFile(path, axisymmetric=True).build().mesh.geometry.x
    assert x.max(axis=0).tolist() == [0.5, 3, 0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("DC2D3", "SPRING2", "type SPRING2 cannot be used"),
        ("DC2D3", "CPS4", "does not have 4 nodes"),
        ("TWO,", "three", '"three" is used before it is defined'),
        ("** *Node", "*Ngen\n1, 3", r"\*NGEN computes"),
        ("** *Node", "*Include, input=none.inp", "none.inp is missing"),
        ("** *Node", "*Include, input=a.inp", "includes itself"),
        ("16, 3, .5\n", "", "a node that the file lacks"),
        (FLAT, "[TITLE]\nA pipe network", r"no \*NODE"),
    ],
)
def test_a_faulty_abaqus_file_is_refused_with_its_cause(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"a\.inp: .*{message}"):
        MeshFile(saved(tmp_path / "a.inp", FLAT.replace(old, new))).build()


def test_xdmf_with_an_array_for_each_axis_that_counts_from_one(tmp_path):
    (tmp_path / "x.bin").write_bytes(b"head" + struct.pack(">3d", 0, 4, 0))
    text = """<Xdmf><Domain><Grid><Topology TopologyType="Triangle" BaseOffset="1">
        <DataItem Dimensions="3">1 2 3</DataItem></Topology><Geometry GeometryType="X_Y">
        <DataItem Dimensions="3" Format="Binary" Precision="8" Endian="Big" Seek="4">x.bin
        </DataItem><DataItem Dimensions="3">0 0 3</DataItem></Geometry></Grid></Domain></Xdmf>"""
    assert outcome(saved(tmp_path / "a.xdmf", text))["size"] == 6


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".mesh", ".med", ".vol", ".avs"])
def test_the_advice_for_another_format_works_as_typed(tmp_path, suffix):
    path, cells = tmp_path / f"my mesh{suffix}", [("triangle", np.array([[0, 1, 3], [1, 2, 3]]))]
    meshio.Mesh(np.array(POINTS[:4]), cells, cell_data={"soil": [np.array([1, 2])]}).write(path)
    program, *words = shlex.split(outcome(path).rpartition(": ")[2])
    meshio_command(words)
    assert (program, outcome(words[-1])["regions"]) == ("meshio", {"1": 0.25, "2": 0.5})
