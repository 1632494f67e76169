"""The plan area above a limit."""

from dataclasses import replace

import numpy as np
import pytest
from exact import shipped
from plan_meshes import ROUGH, SIDE, R, S, at_rest, layers_of, local
from support import check_on_two_ranks, long, summary, table

import transport_fem as tf
from transport_fem.flow.field import FlowField

pytestmark = pytest.mark.verification

POROSITY, ALONG, ACROSS = 0.25, 5.0, 0.5
ENDS = {"left": tf.Inflow(0.0), "right": tf.Outflow()}
PLANE = tf.rectangle((900, 200), origin=(-100, -100))


def spill(limit, mesh=PLANE, end=300.0, width=2.0, dimension=2):
    """A Gaussian that moves at a speed of 1, and the exact area above a limit at any times."""
    squares = " + ".join(f"{axis}**2" for axis in "xyz"[:dimension])
    model = tf.Sorption(
        porosity=POROSITY,
        velocity=(POROSITY, 0, 0)[:dimension],
        dispersivity=(ALONG, ACROSS),
        initial=f"exp(-({squares}) / {2 * width**2})",
    )

    def exact(t):
        along, across = np.sqrt(width**2 + 2 * ALONG * t), np.sqrt(width**2 + 2 * ACROSS * t)
        height = width / along * (width / across) ** (dimension - 1)
        return 2 * np.pi * along * across * np.maximum(np.log(height / limit), 0)

    return tf.Problem(model, mesh, ENDS, tf.Time(end), output=tf.Output(limit=limit)), exact


def area_of_leak(t, limit):
    """The area above a limit of a unit point source, by Wexler's (1992) integral over time."""
    x, root = np.arange(-60, 500) + 0.5, (np.arange(300) + 0.5) / 300
    age, spans = t * root**2, 2 * t * root / 300
    on_axis = np.exp(-((x[:, None] - age) ** 2) / (4 * ALONG * age)) * spans / age
    on_axis /= 4 * np.pi * POROSITY * np.sqrt(ALONG * ACROSS)
    low, high = 0 * x, 0 * x + 100
    for _ in range(18):
        y = (low + high) / 2
        is_above = (on_axis * np.exp(-(y[:, None] ** 2) / (4 * ACROSS * age))).sum(axis=1) > limit
        low, high = np.where(is_above, y, low), np.where(is_above, high, y)
    return 2 * low.sum()


@pytest.mark.parametrize("limit", [0.01, long(0.001), long(0.05)])
def test_the_area_of_a_spill_is_within_two_per_cent_with_no_setting(limit):
    problem, exact = spill(limit)
    result = tf.run(problem)
    areas, figures = exact(result.t), result.summary()["areas"]["C"]
    error = abs(result.areas["C"] - areas).max() / areas.max()
    assert error < result.error_estimate <= 0.01 and not result.warnings
    assert figures["peak"] == pytest.approx(areas.max(), rel=0.02)
    assert figures["final"] == pytest.approx(areas[-1], rel=0.02)
    assert exact(figures["peak_time"]) == pytest.approx(areas.max(), rel=0.002)


@pytest.mark.parametrize(("limit", "by_well"), [(0.02, False), (0.1, True), long(0.002, True)])
def test_the_area_of_a_leak_is_within_two_per_cent_with_no_setting(limit, by_well):
    model = tf.Sorption(porosity=POROSITY, dispersivity=(ALONG, ACROSS))
    settings = {"end": 300.0, "output": tf.Output(limit=limit)}
    if by_well:
        heads = {"left": tf.Inflow(0.0, pressure=22.5), "right": tf.Outflow(pressure=0.0)}
        wells = {"leak": tf.Well((0, 0), 1e-4, 1e4)}
        result = tf.solve(model, PLANE, heads, flow=tf.Flow(10.0), wells=wells, **settings)
    else:
        source = "(abs(x) < 0.5) * (abs(y) < 0.5)"
        model = replace(model, velocity=(POROSITY, 0), source=source)
        result = tf.solve(model, PLANE, ENDS, **settings)
    for t in (60, 150, 300):
        area = np.interp(t, result.t, result.areas["C"])
        assert area == pytest.approx(area_of_leak(t, limit), rel=0.02)


def test_the_estimate_on_given_cells_is_that_of_the_area():
    mesh = tf.rectangle((300, 60), (150, 60), origin=(-40, -30))
    problem, exact = spill(0.05, mesh, end=20.0, width=4.0)
    result = tf.run(problem)
    error = abs(result.areas["C"] - exact(result.t)).max() / exact(result.t).max()
    assert error / 3 < result.error_estimate < 3 * error
    assert result.summary()["error_estimate_of"] == "curves"


@pytest.mark.long
def test_the_area_of_a_spill_in_3d_is_that_of_its_greatest_value_over_depth():
    mesh = tf.box((130, 50, 50), (26, 14, 13), origin=(-45, -25, -25))
    problem, exact = spill(0.02, mesh, end=15.0, width=5.0, dimension=3)
    output = tf.Output(limit=0.02, estimate=False)
    result = tf.run(replace(problem, space=tf.Space(degree=2), output=output))
    assert result.areas["C"] == pytest.approx(exact(result.t), rel=0.02)


def area_beyond(s, layers):
    """The area of the columns that have any layers, beyond some s."""
    shares = np.clip(np.arange(1, len(layers) + 1) - s / SIDE, 0, 1)
    return SIDE**2 * shares @ (layers > 0).sum(axis=1)


@pytest.mark.parametrize(
    ("cell", "degree"),
    [
        ("triangle", 1),
        ("quadrilateral", 1),
        ("hexahedron", 1),
        long("triangle", 3),
        long("quadrilateral", 3),
        long("hexahedron", 2),
    ],
)
def test_the_area_of_a_ramp_on_a_rough_site_is_exact(cell, degree):
    result = tf.run(at_rest(cell, f"1 + {S}", degree, limit=34.0))
    assert result.areas["C"] == pytest.approx([area_beyond(33, layers_of(ROUGH))] * 3, rel=1e-8)


def test_the_greatest_value_may_lie_between_the_nodes_of_a_column():
    model = tf.Diffusion(diffusivity=1e-12, initial="2 + x - 4 * (z - 0.25)**2")
    output = tf.Output(limit=2.6, estimate=False)
    mesh, space = tf.box((1, 1, 1), (2, 2, 1)), tf.Space(degree=2)
    result = tf.solve(model, mesh, end=1.0, space=space, output=output)
    assert result.areas["C"][0] == pytest.approx(0.4)


def drying(monkeypatch, problem):
    """From t = 0.5 on, the cells below z = 44 are wet, and in 2D those beyond r = 20."""
    mesh = problem.mesh.mesh
    centres = mesh.geometry.x[mesh.geometry.dofmaps[0]].mean(axis=1)
    is_dry = centres[:, 2] > 44 if mesh.topology.dim == 3 else local(centres[:, :2])[1] < 20
    monkeypatch.setattr(FlowField, "dry_cells", lambda _, t: is_dry if t > 0.5 else None)


def test_dry_cells_count_for_nothing(monkeypatch):
    problem = at_rest("quadrilateral", f"1 + {S}", limit=34.0)
    drying(monkeypatch, problem)
    whole, wet = (area_beyond(33, layers_of(ROUGH)[:, first:]) for first in (0, 2))
    assert tf.run(problem).areas["C"] == pytest.approx([whole, whole, wet])

    # The wet cells reach to z = 46.4 at most.
    problem = at_rest("hexahedron", "z", limit=47.0)
    drying(monkeypatch, problem)
    assert tf.run(problem).areas["C"] == pytest.approx([area_beyond(0, layers_of(ROUGH))] * 2 + [0])


def test_only_the_species_with_a_limit_are_recorded_in_their_units(tmp_path):
    model = tf.Sorption(
        species=["A", "B", "C"], porosity=0.3, velocity=(0, 0), initial="x", decay=[0, 0.1, 0]
    )
    result = tf.solve(
        model,
        tf.rectangle((10, 4), (10, 2)),
        end=5.0,
        tolerance=1e-7,
        units=tf.Units(length="m", time="d", concentration="mg/L"),
        output=tf.Output(limit={"C": 20, "B": "2000 ug/L"}, samples=8, estimate=False),
        out=tmp_path,
    )
    assert (tmp_path / "areas.csv").read_text().startswith("t,B,C\n")
    t, B, C = table(tmp_path / "areas.csv").T
    assert pytest.approx(4 * (10 - 2 * np.exp(0.1 * t)), rel=1e-5) == B and not C.any()
    assert summary(tmp_path)["areas"] == {
        "B": {"limit": 2, "final": pytest.approx(B[-1]), "peak": pytest.approx(32), "peak_time": 0},
        "C": {"limit": 20, "final": 0, "peak": 0, "peak_time": None},
    }
    assert "m^2 above 2 mg/L; at most 32 m^2 at t = 0 d" in result.report()
    assert "none above 20 mg/L" in result.report()


def ramp(**output):
    """A ramp whose area above a limit L is 4 (10 - L)."""
    model = tf.Diffusion(diffusivity=1e-12, initial="x")
    output = tf.Output(**{"limit": 2.0, "estimate": False, "plots": False} | output)
    return tf.Problem(model, tf.rectangle((10, 4), (5, 2)), time=tf.Time(1.0), output=output)


def test_sweeps_and_optimisations_can_name_an_area(tmp_path):
    tf.sweep(ramp(), {"output.limit": [2.0, 5.0]}, out=tmp_path)
    rows = np.genfromtxt(tmp_path / "sweep.csv", delimiter=",", names=True, deletechars="")
    assert rows["areas.C.final"] == pytest.approx([32, 20])
    best = tf.optimise(
        ramp(maps=[1.0]), {"output.limit": (1.0, 9.0)}, minimise="(areas.C.peak - 12)**2"
    )
    assert best.parameters["output.limit"] == pytest.approx(7, rel=1e-2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mesh": tf.interval(1.0, 4)}, "output.limit needs a map, and this mesh is 1D"),
        ({"mesh": tf.rectangle((1, 1), 2, axisymmetric=True)}, "this mesh is axisymmetric"),
        ({"mesh": tf.box((1, 1, 1), 2, cell="tetrahedron")}, "vertical columns, but this mesh"),
        ({"space": tf.Space(method="finite-volume")}, "output.limit does not go with space.method"),
        ({"output": tf.Output(limit={"D": 1})}, "output.limit.D is not a species"),
    ],
)
def test_what_has_no_plan_view_is_refused(changes, message):
    with pytest.raises(tf.InputError, match=message):
        tf.run(replace(ramp(), **changes))


def test_leaning_cells_and_flow_sheets_are_refused():
    problem = at_rest("hexahedron", 1.0, limit=0.5)
    x = problem.mesh.mesh.geometry.x
    x[:, 0] += 0.01 * x[:, 2]
    with pytest.raises(tf.InputError, match="some cells of this mesh have no vertical edges"):
        tf.run(problem)
    with pytest.raises(tf.InputError, match=r"output\.limit does not go with a flow sheet"):
        tf.run(shipped("moving-bed", {"output.limit": 1.0}))


def areas_of_a_search_and_of_columns():
    problem, _ = spill(0.05, end=40.0, width=6.0)
    searched = tf.run(problem)
    in_columns = tf.run(at_rest("hexahedron", f"{S} + {R} - z", limit=10.0))
    return {"search": searched.areas["C"] / 1000, "columns": in_columns.areas["C"]}


@pytest.mark.mpi
def test_two_ranks_give_the_same_areas():
    check_on_two_ranks(areas_of_a_search_and_of_columns, tolerance=1e-4)
