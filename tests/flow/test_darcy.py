"""Darcy flow against exact flow rates, and transport on it through real meshes."""

import math
import runpy

from mpi4py import MPI  # noqa: F401

import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem
from support import ROOT, long, reference, shared, summary, table
from usage import on_two_ranks, run, write_case

import transport_fem as tf
from transport_fem.fem.solvers import options

pytestmark = pytest.mark.verification

L, R, VISCOSITY, DROP, LOW, HIGH = 4e-3, 1e-3, 1e-3, 2e4, 1e-14, 3e-12
SHAPES = {
    "interval": (tf.interval(L, 4), 1.0),
    "triangle": (tf.rectangle([L, R], 4, cell="triangle"), R),
    "quadrilateral": (tf.rectangle([L, R], 4), R),
    "axisymmetric": (tf.rectangle([L, R], 4, axisymmetric=True), math.pi * R**2),
    "tetrahedron": (tf.box([L, R, R], 2, cell="tetrahedron"), R**2),
    "hexahedron": (tf.box([L, R, R], 2), R**2),
}
BED = tf.Sorption(porosity=0.5)


def flow(mesh, boundaries, where=None, permeability=LOW):
    regions = {"layer": tf.Region(where=where, permeability=HIGH)} if where else {}
    darcy = tf.Flow(permeability, VISCOSITY)
    return tf.Simulation(tf.Problem(BED, mesh, boundaries, tf.Time(1), regions, darcy)).result()


def test_a_flow_rate_into_a_piece_with_no_way_out_is_refused(tmp_path):
    corners = [[0, 0], [0.4, 0], [0.4, 1], [0, 1], [0.6, 0], [1, 0], [1, 1], [0.6, 1.0]]
    pieces = meshio.Mesh(corners, [("quad", [[0, 1, 2, 3], [4, 5, 6, 7]])])
    pieces.write(tmp_path / "apart.xdmf", data_format="XML")
    mesh = tf.MeshFile(tmp_path / "apart.xdmf", refinements=2)
    ends = {"left": tf.Inflow(1.0, flow_rate=1.0), "right": tf.Outflow()}
    with pytest.raises(tf.InputError, match="every piece of the mesh touches a boundary with a"):
        tf.solve(tf.Sorption(porosity=0.5), mesh, ends, end=1e-3, flow=tf.Flow(1.0))


@pytest.mark.long_after(1)
@pytest.mark.parametrize("shape", [long(s) if s.endswith("hedron") else s for s in SHAPES])
def test_layers_in_series_and_in_parallel(shape):
    mesh, area = SHAPES[shape]
    outer = 0.75 if shape == "axisymmetric" else 0.5
    layers = {f"x > {L / 2}": 2 / (1 / LOW + 1 / HIGH)}
    if shape != "interval":
        layers[f"y > {R / 2}"] = outer * HIGH + (1 - outer) * LOW
    for where, permeability in layers.items():
        rate = permeability * area * DROP / (VISCOSITY * L)
        for inlet in ({"pressure": 1e5 + DROP}, {"flow_rate": rate}):
            ends = {"left": tf.Inflow(1, **inlet), "right": tf.Outflow(pressure=1e5)}
            found = flow(mesh, ends, where).summary()
            assert found["flow_rate"] / rate == pytest.approx(1, abs=1e-10)
            assert found["pressure_drop"] == pytest.approx(DROP, rel=1e-10)


@pytest.mark.long
def test_radial_flow_follows_the_logarithmic_law():
    mesh = tf.rectangle([L, R], [2, 8], origin=[0, R], axisymmetric=True)
    ends = {"bottom": tf.Inflow(1, pressure=DROP), "top": tf.Outflow()}
    exact = 2 * math.pi * L * LOW * DROP / (VISCOSITY * math.log(2))
    assert flow(mesh, ends).summary()["flow_rate"] / exact == pytest.approx(1, abs=1e-8)


@pytest.mark.long
def test_several_flow_rates_with_no_pressure():
    ends = {
        "left": tf.Inflow(1, flow_rate=3e-9),
        "top": tf.Inflow(0, flow_rate=1e-9),
        "right": tf.Outflow(flow_rate=-4e-9),
    }
    found = flow(SHAPES["quadrilateral"][0], ends).summary()
    assert found["flow_rate"] >= 4e-9 * (1 - 1e-10)
    assert found["pressures"]["left"] > found["pressures"]["top"] > found["pressures"]["right"]
    with pytest.raises(tf.InputError, match="add up to 0"):
        flow(SHAPES["quadrilateral"][0], ends | {"top": tf.Wall()})


@pytest.mark.long
def test_flow_vtu_holds_a_tensors_velocity_and_the_pressure(tmp_path):
    ends = {"all": tf.Inflow(1, pressure="-1e6*x")}
    darcy = tf.Flow([[2 * LOW, LOW], [LOW, 3 * LOW]], VISCOSITY)
    tf.solve(BED, SHAPES["triangle"][0], ends, end=1, flow=darcy, out=tmp_path)
    grid = meshio.read(tmp_path / "flow.vtu")
    centres = grid.points[grid.cells[0].data].mean(axis=1)
    assert grid.cell_data["velocity"][0] == pytest.approx(np.tile([2e-5, 1e-5, 0], (32, 1)))
    assert grid.cell_data["pressure"][0] == pytest.approx(-1e6 * centres[:, 0])


def test_an_opening_on_the_axis_is_refused():
    with pytest.raises(tf.InputError, match="lies on the axis"):
        flow(SHAPES["axisymmetric"][0], {"bottom": tf.Inflow(1, flow_rate=1), "top": tf.Outflow()})


def device(path, inlet, outlet):
    return {
        "mesh": {"file": str(path)},
        "model.velocity": None,
        "flow.permeability": 1.0,
        "time.end": 0.5,
        "boundary": {
            inlet: {"kind": "inflow", "value": 1.0, "pressure": 1.0},
            outlet: {"kind": "outflow"},
        },
    }


@pytest.mark.parametrize(
    ("name", "inlet", "outlet"),
    [("capsule", "inlet", "outlet"), ("inc-cylinder", "inlet", "outlet"), ("box", "front", "top")],
)
@pytest.mark.long
def test_transport_on_the_flow_through_a_device(tmp_path, name, inlet, outlet):
    if name == "capsule":
        write = runpy.run_path(str(ROOT / "demos" / "geometry.py"))["write_capsule"]
        changes = device(write(tmp_path / "a.msh", cell_size=0.7), inlet, outlet)
        changes["mesh"]["axisymmetric"] = True
    else:
        changes = device(shared(f"data/meshes/{name}.msh"), inlet, outlet)
    case = write_case(tmp_path / "a.toml", changes)
    full = tf.Simulation(tf.load_case(case, {"model.initial": 1.0})).result()
    domain, rate = full.details.final.mesh.domain(), full.summary()["flow_rate"]
    radius = 2 * math.pi * ufl.SpatialCoordinate(domain.mesh)[1] if domain.axisymmetric else 1.0
    held = fem.assemble_scalar(fem.form(radius * ufl.dx(domain.mesh)))  # S(1) = 1
    # Where the inlet touches the outlet, fluid passes at once, and far corners take ages to fill.
    times = np.append(0, np.geomspace(1e-7, 1e4, 5000)) * held / rate
    # Without the bounds, which would hold a uniform state whatever the flow.
    steady = {"time.end": 40 * held / rate, "model.initial": 1.0, "space.stabilisation": "none"}
    uniform = tf.run(tf.load_case(case, steady))
    assert (uniform.min, uniform.max) == pytest.approx((1, 1), abs=1e-8)
    step = tf.Simulation(tf.load_case(case, {"time.end": times[-1]}), sample_times=times).run()
    assert -1e-10 <= step.min <= step.max <= 1 + 1e-10
    assert step.mass_error < 1e-8
    assert rate * np.trapezoid(1 - step.outlet[:, 0], step.t) == pytest.approx(held, rel=1e-3)


@pytest.mark.mpi
@pytest.mark.long
def test_every_outside_mesh_runs_on_one_and_two_ranks(tmp_path):
    openings = {
        "box": ("front", "back"), "inc-cylinder": ("inlet", "outlet"),
        "internal": ("left", "right"), "mixedtriquad": ("bottom", "top"),
        "square_bin_physnames": ("leftside", "rightside"),
        "square_quad": ("leftside", "rightside"),
    }  # fmt: skip
    cases = [
        write_case(tmp_path / f"{path.stem}.toml", device(path, *openings[path.stem]))
        for path in sorted(shared("data/meshes").glob("*.msh"))
    ]
    results = [tf.run(tf.load_case(case)) for case in cases]
    outcomes = on_two_ranks([["run", case, "--out", case.with_suffix(".2")] for case in cases])
    assert [outcome.status for outcome in outcomes] == [0] * len(openings)
    for case, one in zip(cases, results, strict=True):
        two = summary(case.with_suffix(".2"))
        assert two["flow_rate"] == pytest.approx(one.summary()["flow_rate"], rel=1e-10)
        assert two["mass"]["error"] < 1e-8
        assert two["mass"]["final"] == pytest.approx(one.budgets["C"].final, rel=1e-4)
        assert table(case.with_suffix(".2") / "outlet.csv")[:, 1:] == pytest.approx(
            one.outlet, abs=1e-4
        )


@pytest.mark.cli
@pytest.mark.long
def test_the_strip_reproduces_the_columns_curve_at_degree_4(tmp_path):
    changes = {
        "mesh": {"file": str(shared("data/meshes/square_quad.msh"))},
        "model.velocity": [1.0, 0.0],
        "model.dispersion": 1e-2,
        "model.isotherm": {"kind": "langmuir", "capacity": 10.0, "affinity": 2.0},
        "space.degree": 4,
        "time.end": 6.0,
        "output.samples": 601,
    }
    out = run(write_case(tmp_path / "a.toml", changes), tmp_path / "out")
    assert abs(table(out / "outlet.csv") - reference("breakthrough")).max() <= 2e-3


@pytest.mark.long
@pytest.mark.parametrize("hypre", [options.HAS_HYPRE, False])
@pytest.mark.parametrize("shape", ["quadrilateral", long("axisymmetric"), long("tetrahedron")])
def test_the_iterative_solver_finds_the_flow_through_a_barrier(shape, hypre, monkeypatch):
    monkeypatch.setattr(options, "HAS_HYPRE", hypre)
    mesh, area = SHAPES[shape]
    regions = {"clay": tf.Region(where=f"{L / 4} < x < {L / 2}", permeability=1e-6 * HIGH)}
    rate = HIGH / (0.75 + 0.25e6) * area * DROP / (VISCOSITY * L)
    # Another viscosity keeps the second solver from finding the first one's flow.
    darcy = tf.Flow(HIGH, VISCOSITY * (1 + 1e-12 * hypre), solver="iterative")
    for inlet in ({"pressure": 1e5 + DROP}, {"flow_rate": rate}):
        ends = {"left": tf.Inflow(1, **inlet), "right": tf.Outflow(pressure=1e5)}
        problem = tf.Problem(BED, mesh.refined().refined(), ends, tf.Time(1), regions, darcy)
        found = tf.Simulation(problem).result().summary()
        assert found["flow_rate"] / rate == pytest.approx(1, abs=1e-7)
        assert found["pressure_drop"] == pytest.approx(DROP, rel=1e-7)
        assert 0 < found["flow_iterations"] < 400
