"""What a run's charts say, on its page and in its pictures: bands, noise, titles and axes."""

import tomllib
from dataclasses import replace

import numpy as np
import pytest
from aquifers import site
from matplotlib.image import imread
from support import EXAMPLES
from usage import SHEET, write_case

import transport_fem as tf
from transport_fem.report.charts import Chart, ChartAxis, ChartSeries
from transport_fem.report.labels import UnitLabels
from transport_fem.report.page.parts import PageSection, ReportPage
from transport_fem.report.page.rendering import write_page
from transport_fem.report.pictures import drawing
from transport_fem.report.pictures.charts import draw_charts
from transport_fem.report.run.curves import outlet_title
from transport_fem.report.run.map_mesh import functions_on_map

pytestmark = pytest.mark.verification

# A pulse of A and B has left by t = 8. Only rounding errors of them remain, beside a steady salt.
METHOD = {
    "model.species": ["salt", "A", "B"],
    "model.modifiers": ["salt"],
    "model.initial": [100.0, 0.0, 0.0],
    "model.isotherm.capacity": [0.0, 0.5, 1.0],
    "boundary.left.value": None,
    "time.end": None,
    "output.samples": 401,
    "units": {"length": "cm", "time": "min", "concentration": ["mM", "g/L", "g/L"]},
    "phase": [
        {"name": "injection", "duration": 0.2, "feed": [100.0, 1.0, 1e-4]},
        {"name": "elution", "duration": 39.8, "feed": [100.0, 0.0, 0.0]},
    ],
    "fraction": [
        {"name": "pool", "from": 3.0, "to": 9.0},
        {"name": "front", "from": 0.5, "to": 1.0},
        {"name": "middle", "from": 1.0, "to": 3.0},
    ],
}
DIMENSIONLESS = {
    "breakthrough", "buckley-leverett", "burgers-steep", "channel", "fisher",
    "nonlinear-diffusion", "pulse", "reactor", "riemann", "rotating-cone", "salt-modulated",
    "smooth", "solid-body", "two-component",
}  # fmt: skip


@pytest.fixture
def solve(tmp_path):
    return lambda changes: tf.run(tf.load_case(write_case(tmp_path / "a.toml", changes)))


@pytest.fixture
def drawn(monkeypatch):
    """The Matplotlib figures that would have been saved."""
    figures = []
    monkeypatch.setattr(
        "transport_fem.report.run.pictures.finished", lambda figure, _: figures.append(figure)
    )
    return figures


@pytest.mark.cli
@pytest.mark.long
def test_a_chromatogram_names_its_bands_and_shows_no_noise(solve, browse, tmp_path):
    solve(METHOD).save_report(tmp_path / "a.html")
    report = browse(tmp_path / "a.html")
    chart, profile = report.figure("Chromatogram"), report.figure("Profile")
    assert {"injection", "elution", "pool", "front", "middle", "salt (mM)"} <= set(chart.written())
    read = chart.point_at(2)
    assert (read["fraction"], read["salt"], read["A"][-4:]) == ("middle", "100 mM", " g/L")

    chart.drag([25], [39])
    assert [chart.point_at(30)[name] for name in "AB"] == ["0 g/L", "0 g/L"]
    report.slide(-1)
    report.page.get_by_label("scale of this time").check()
    for figure in (chart, profile):
        assert figure.height_of("salt") < 0.02 and figure.height_of("B") < 0.02
        figure.switch("B")
        assert figure.height_of("A") < 0.02
        figure.switch("B")

    # A trace impurity is no noise: alone, it fills the chart.
    chart.element.locator(".u-over").dblclick()
    chart.switch("A")
    chart.switch("salt")
    assert chart.height_of("B") > 0.8 and "salt (mM)" not in chart.written()


@pytest.mark.long
def test_the_picture_names_every_band_and_draws_its_cuts(solve, drawn):
    solve(METHOD).plot("")
    ax = drawn[0].axes[0]
    drawn[0].draw_without_rendering()
    boxes = {text.get_text(): text.get_window_extent() for text in ax.texts}
    assert set(boxes) == {"injection", "elution", "pool", "front", "middle"}
    assert all(box.count_overlaps(list(boxes.values())) == 1 for box in boxes.values())
    upright = [line.get_xdata()[0] for line in ax.lines if np.ptp(line.get_xdata()) == 0]
    assert set(upright) == {0.5, 1, 3, 9}


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    ("changes", "title"),
    [
        ({}, "Breakthrough curve"),
        ({"time.end": 0.1}, "Breakthrough curve"),
        ({"boundary.left.steps": [[0.0, 1.0], [0.3, 0.0]], "time.end": 6.0}, "Concentration at"),
        ({"boundary.left.value": 0.0, "model.initial": 1.0}, "Concentration at"),
        (
            {key: METHOD[key] for key in METHOD if key.startswith("model.")}
            | {"boundary.left.table": [[0.0, 100.0, 1.0, 1.0], [1.5, 300.0, 0.0, 0.0]]},
            "Elution curve",
        ),
    ],
)
def test_only_a_front_is_called_a_breakthrough_curve(solve, changes, title):
    assert outlet_title(solve(changes)).startswith(title)


@pytest.mark.parametrize(("height", "factor"), [(0.5, 1), (3.0, 1), (0.01, 20)])
def test_a_picture_of_a_field_is_to_scale_or_says_that_it_is_not(solve, drawn, height, factor):
    solve(SHEET | {"mesh.size": [1.0, height], "output.estimate": False}).plot_field("")
    ax = drawn[0].axes[0]
    assert ax.get_box_aspect() == pytest.approx(factor * height)
    assert ax.get_ylabel() == ("y" if factor == 1 else f"y\nstretched {factor} times")


@pytest.mark.parametrize(("feed", "apart"), [(0.1, True), (50.0, True), (0.1, False)])
def test_a_modifier_and_no_other_species_has_a_scale_of_its_own(drawn, feed, apart):
    species = {"species": ["A", "salt"], "modifiers": ["salt"] if apart else []}
    model = tf.Sorption(porosity=0.5, velocity=1.0, dispersion=0.05, **species)
    ends = {"left": tf.Inflow([feed, 100.0]), "right": tf.Outflow()}
    result = tf.solve(model, tf.interval(1.0, 8), ends, end=2, output=tf.Output(probes=0.5))
    result.plot("")
    result.plot_field("")
    panels = [ax for canvas in drawn for ax in canvas.axes if ax.lines]
    assert len(panels) == 3
    for ax in panels:
        assert ax.get_ylim()[1] == pytest.approx(feed if apart else 100, rel=0.1)
        assert ax.get_legend().texts[1].get_text().endswith("on the right") == apart
        salt = ax.lines[1]
        heights = (salt.get_transform() - ax.transAxes).transform(salt.get_xydata())[:, 1]
        assert heights.max() == pytest.approx(0.95, abs=0.02)


def test_one_description_gives_a_picture_and_a_page_the_same_axes(browse, tmp_path):
    """Each axis covers its series and its limits, with a margin of 5 % in y."""
    x_axis = ChartAxis("resin", limits=(-1, 3), tick_names=["a", "$b", "c"])
    left = ChartAxis("C", limits=(-10, 0), has_zero_line=True)
    right = ChartAxis("K", is_logarithmic=True)
    series = [
        ChartSeries("C", [2, 0, 1], [10, 5, None]),
        ChartSeries("K", [0, 2], [1, 100], y_axis=1),
    ]
    chart = Chart("Both", x_axis, [left, right], series)
    wanted = [[-1, 3], [-11, 11], [10**-0.1, 10**2.1]]

    draw_charts(canvas := drawing.figure(6, 4), [[chart]])
    ax, twin = canvas.axes
    assert [ax.get_xlim(), ax.get_ylim(), twin.get_ylim()] == pytest.approx(np.array(wanted))
    assert [label.get_text() for label in ax.get_xticklabels()] == ["a", r"\$b", "c"]

    write_page(ReportPage("", "", [PageSection("", [chart])]), tmp_path / "a.html")
    (figure,) = browse(tmp_path / "a.html").figures
    assert [figure.range(scale) for scale in ("x", "y", "y1")] == pytest.approx(np.array(wanted))
    assert {"a", "$b", "c", "resin", "C", "K"} <= set(figure.written())


@pytest.mark.long
def test_the_picture_of_an_aquifer_marks_its_wells_and_leaves_out_their_feed(drawn, tmp_path):
    tf.run(site(tmp_path)).plot("")
    field, curves = drawn[0].subfigs
    wells = [line for line in field.axes[0].lines if line.get_markerfacecolor() == "white"]
    markers = {line.get_marker(): line.get_xydata()[0].tolist() for line in wells}
    assert markers == {"v": [30, 30], "^": [70, 32.5]}
    assert field.axes[0].axis() == pytest.approx((0, 100, 0, 60))
    assert [text.get_text() for text in curves.axes[-1].get_legend().texts] == ["C at out"]


def test_a_saturated_bed_is_drawn_flat_and_not_as_magnified_rounding(solve, drawn):
    solve({"time.end": 10}).plot_field("")
    assert drawn[0].axes[0].get_ylim() == pytest.approx((-0.05, 1.05))


@pytest.mark.long
@pytest.mark.parametrize("cell", ["tetrahedron", "hexahedron"])
def test_a_solid_is_drawn_on_its_middle_cut(tmp_path, cell):
    model = tf.Sorption(porosity=0.5, velocity=0, initial="x + 2*y + 4*z")
    problem = tf.Problem(model, tf.box([3, 1, 2], 2, cell=cell), {}, tf.Time(1))
    result = tf.Simulation(problem).result()
    mesh, values = functions_on_map(result.details.final.nodes, result.functions)
    assert (mesh.axes, mesh.cut) == ("xz", "y = 0.5")
    assert values[0] == pytest.approx(mesh.points @ [1, 4] + 1)
    corners = mesh.points[mesh.triangles]
    assert abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2 == pytest.approx(6)
    result.plot(tmp_path / "cut.png")
    assert imread(tmp_path / "cut.png")[..., :3].std() > 0.2


@pytest.mark.unit
def test_a_radius_is_called_a_radius():
    def coordinate_label(problem, axis, dimension):
        labels = UnitLabels(problem.units, problem.model.names)
        return labels.coordinate(axis, dimension, problem.is_axisymmetric)

    bed, capsule = (tf.load_case(EXAMPLES / f"{name}.toml") for name in ("packed-bed", "radial"))
    labels = [coordinate_label(bed, axis, 2) for axis in "xy"]
    assert labels == ["axial position (cm)", "radius (cm)"]
    assert coordinate_label(capsule, "x", 1) == "radius (cm)"
    assert coordinate_label(replace(bed, mesh=tf.rectangle((10, 4))), "y", 2) == "y (cm)"


@pytest.mark.unit
def test_every_example_states_its_units_unless_it_has_none():
    for path in EXAMPLES.glob("*.toml"):
        if path.stem not in DIMENSIONLESS and "." not in path.stem:
            units = tomllib.loads(path.read_text("utf-8"))["units"]
            assert {"length", "time", "concentration"} <= set(units), path.name
