"""The pictures, the page and the closing report of a run on a MODFLOW model."""

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from modflow_models import (
    ANGLE,
    ORIGIN,
    cells,
    falling_water_table,
    mf6,
    new_model,
    on_site,
    rectangles,
    solve,
    spot,
    uniform_flow,
    valley,
)

import transport_fem as tf
from transport_fem.report.run.curves import response_charts
from transport_fem.report.text import cells_in_words, report

pytestmark = pytest.mark.verification

QUICK = tf.Output(estimate=False)


def run(folder, subdivisions=1, **model):
    model = {"initial": spot(110, 70, 30)} | model
    return tf.run(on_site(folder, model, mesh={"subdivisions": subdivisions}, output=QUICK))


def own_points(figure, name):
    """The points of an overlay, in the model's own coordinates."""
    (line,) = (line for line in figure.axes[0].lines if line.get_label().startswith(name))
    points = (line.get_xydata() - ORIGIN) @ [1, 1j] * np.exp(-1j * np.radians(ANGLE))
    points = points[np.isfinite(points)]
    return points.real, points.imag


def test_the_heads_of_a_uniform_flow_are_straight_however_the_cells_are_cut(tmp_path):
    uniform_flow(tmp_path)
    x, _ = own_points(run(tmp_path, subdivisions=3).plot_field(), "heads")
    heads = 30 - 0.01 * x
    assert np.ptp(heads) > 2
    assert 4 * heads == pytest.approx(np.rint(4 * heads), abs=1e-4)


def test_four_maps_share_a_legend_and_no_label_is_cut_off(tmp_path):
    valley(tmp_path)
    figure = run(tmp_path, species=list("ABCD")).plot_field(tmp_path / "field.png")
    FigureCanvasAgg(figure).draw()
    box, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
    assert 0 <= box.x0 < box.x1 <= width
    assert 0 <= box.y0 < box.y1 <= height < width
    assert len(figure.legends) == 1


def test_only_the_packages_that_carry_mass_are_reported(tmp_path, browse):
    valley(tmp_path / "flow", layers=2)
    result = run(tmp_path / "flow", initial=spot(230, 110, 25))
    chart = response_charts(result)[-1]
    assert [series.name for series in chart.series] == ["C leaving by wells", "C leaving by river"]
    left = np.trapezoid(chart.series[1].y, result.t)
    assert left == pytest.approx(result.boundaries["river"]["C"]["outflow"], rel=0.01)
    text = report(result.summary())
    assert "Boundary river\n  C              outflow" in text
    assert "rain" not in text
    assert cells_in_words(result.summary()).endswith("(1 subdivision, 2 sublayers)")
    result.save_report(tmp_path / "report.html")
    rows = browse(tmp_path / "report.html").rows("Mass through the boundaries")
    assert [row[0] for row in rows[1:]] == ["wells", "river"]


def test_a_band_is_a_stress_period_and_not_a_saved_step(tmp_path):
    falling_water_table(tmp_path, steps=3)
    bands = response_charts(run(tmp_path))[0].bands
    assert [band.end for band in bands] == pytest.approx([50, 350, 650])


def test_a_dry_hill_is_outlined_and_many_periods_have_no_bands(tmp_path):
    model = new_model(tmp_path, [(1.0, 1, 1)] * 30)
    hill = [lambda x, y: 20.0 * ((abs(x - 200) < 40) & (abs(y - 100) < 40))]
    x, _ = rectangles(model, 400.0, 200.0, 20.0, 30.0, hill)
    mf6().ModflowGwfic(model, strt=15.0)
    mf6().ModflowGwfnpf(model, icelltype=1, k=5.0)
    held = [(c, 16.0) for c in cells(x < 20)] + [(c, 14.0) for c in cells(x > 380)]
    mf6().ModflowGwfchd(model, stress_period_data=held)
    solve(model.simulation)
    result = run(tmp_path, initial=spot(140, 100, 15))
    figure = result.plot_field()
    x, y = own_points(figure, "dry at the end")
    assert np.maximum(abs(x - 200), abs(y - 100)) == pytest.approx(40)
    for name in ("heads", "flow paths"):
        x, y = own_points(figure, name)
        assert np.maximum(abs(x - 200), abs(y - 100)).min() > 35
    (chart,) = response_charts(result)
    assert [series.name for series in chart.series] == ["C leaving by all packages"]
    assert not chart.bands
