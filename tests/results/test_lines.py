"""The mass rates across lines on the map."""

from dataclasses import replace

import numpy as np
import pytest
from aquifers import write_grid
from plan_meshes import ACROSS, ALONG, FULL, S, layer_height, site, world
from scipy.special import erfc
from support import check_on_two_ranks, long, summary, table

import transport_fem as tf

pytestmark = pytest.mark.verification

QUIET = tf.Output(estimate=False, plots=False, samples=5)
# In the coordinates s and r of a site whose side is 60.
PATHS = {
    "oblique": [(7, -20), (52, 75)],
    "bent": [(12, 3), (38, 57), (55, 14)],
    "edges": [(20, 0), (20, 60)],
    "back": [(20, 70), (20, -10)],
    "corners": [(0, 0), (60, 60)],
    "straight angle": [(30, 60), (40, 50)],
    "rim": [(0, 0), (0, 60)],
    "ring": [(15, 15), (45, 15), (45, 45), (15, 45), (15, 15)],
}


def exact_rate(path, is_3d):
    """The integral of the flux of `moving_ramp` at t = 1, along the part of a path in the site."""
    shares, rate = (np.arange(200_000) + 0.5) / 200_000, 0.0
    for start, end in zip(np.array(path), path[1:], strict=False):
        s, r = (start + shares[:, None] * (end - start)).T
        C, height = 100 + (s - 2), 3 * layer_height(s) if is_3d else 1
        to_the_right = np.array([[0, 1], [-1, 0]]) @ (end - start)
        flux = np.column_stack([1.0 * C - 0.5 * 40, 0.3 * C]) @ to_the_right
        rate += np.mean(flux * height * (r >= 0) * (r <= 60))
    return rate


def moving_ramp(cell, degree):
    """A linear field in a uniform flow, which the elements hold exactly."""
    velocity = [*(ALONG + 0.3 * ACROSS), 0.0][: 3 if cell == "hexahedron" else 2]
    model = tf.Sorption(porosity=0.5, velocity=velocity, dispersion=20.0, initial=f"100 + {S}")
    return tf.solve(
        model,
        site(cell, FULL),
        {"all": tf.Value(f"100 + {S} - 2 * t")},
        end=1.0,
        step=0.5,
        space=tf.Space(degree=degree, stabilisation="none"),
        lines={name: tf.Line(world(*np.transpose(path))) for name, path in PATHS.items()},
        output=QUIET,
    )


@pytest.mark.parametrize(
    ("cell", "degree"),
    [
        ("triangle", 1),
        ("quadrilateral", 1),
        ("hexahedron", 1),
        long("triangle", 3),
        long("quadrilateral", 2),
        long("hexahedron", 2),
    ],
)
def test_the_rates_of_a_moving_ramp_are_exact_on_any_line(cell, degree):
    result = moving_ramp(cell, degree)
    for name, path in PATHS.items():
        exact = exact_rate(path, cell == "hexahedron")
        assert result.fluxes[name][-1, 0] == pytest.approx(exact, rel=1e-4), name


def rates_on_a_site():
    rates = {cell: moving_ramp(cell, 1).fluxes for cell in ("quadrilateral", "hexahedron")}
    return {cell: np.array([rates[cell][name] for name in PATHS]) for cell in rates}


@pytest.mark.mpi
def test_two_ranks_give_the_same_rates():
    check_on_two_ranks(rates_on_a_site, tolerance=1e-3)


def test_a_front_crosses_a_line_as_ogata_and_banks_say(tmp_path):
    """The flux behind an inlet of the third kind is their solution for one of the first kind."""
    model = tf.Sorption(
        species=["A", "B"],
        porosity=0.25,
        velocity=(0.25, 0),
        dispersivity=(2.0, 0.2),
        solid_density=1.0,
        isotherm=tf.Linear([0, 1 / 3]),
    )
    result = tf.solve(
        model,
        tf.rectangle((120, 8), (60, 2), thickness=3.0),
        {"left": tf.Inflow([1.0, 2.0]), "right": tf.Outflow()},
        end=60.0,
        space=tf.Space(degree=2),
        lines={"fence": tf.Line([(31, 0), (31, 8)])},
        output=tf.Output(estimate=False, plots=False),
        out=tmp_path,
    )
    header = (tmp_path / "fluxes.csv").read_text().partition("\n")[0]
    assert header == "t,A@left,B@left,A@right,B@right,A@fence,B@fence"
    rates, totals = table(tmp_path / "fluxes.csv")[1:, -2:], summary(tmp_path)["lines"]["fence"]
    for k, (name, feed, retardation) in enumerate([("A", 1, 1), ("B", 2, 2)]):
        t = result.t[1:] / retardation
        share = erfc((31 - t) / np.sqrt(8 * t)) + np.exp(15.5) * erfc((31 + t) / np.sqrt(8 * t))
        exact = 0.25 * 8 * 3 * feed * share / 2
        assert abs(rates[:, k] - exact).max() < 2e-3 * exact.max()
        assert totals[name]["mass"] == pytest.approx(np.trapezoid(exact, result.t[1:]), rel=1e-3)
        assert totals[name]["peak_rate"] == pytest.approx(exact[-1], rel=2e-3)
        assert totals[name]["peak_time"] == 60


def test_a_ring_around_a_well_carries_what_it_pumps_through_any_thickness(tmp_path):
    write_grid(tmp_path / "thickness.asc", 1 + np.arange(64).reshape(8, 8) % 5, 5.0)
    result = tf.solve(
        tf.Sorption(porosity=0.3, dispersivity=(1.0, 0.1), initial=2.0),
        tf.rectangle((40, 40), 8, thickness=tf.Raster(tmp_path / "thickness.asc")),
        {"all": tf.Inflow(2.0, pressure=0.0)},
        end=10.0,
        flow=tf.Flow(1.0),
        wells={"pump": tf.Well((21, 22), -3.0)},
        lines={"ring": tf.Line([(7, 6), (9, 33), (36, 35), (33, 4), (7, 6)])},
        output=QUIET,
    )
    assert result.fluxes["ring"] == pytest.approx(np.full((5, 1), 6.0), rel=1e-8)


def square(model):
    line = {"middle": tf.Line([(0.4, 0), (0.4, 1)])}
    mesh = tf.rectangle((1, 1), 4)
    return tf.Problem(
        model, mesh, {"all": tf.Value("1 + x")}, tf.Time(1e-9), lines=line, output=QUIET
    )


@pytest.mark.parametrize(
    ("model", "flux"),
    [
        (tf.Diffusion(diffusivity="C**2", initial="1 + x"), -(1.4**2)),
        (tf.Burgers(viscosity=0.1, direction=(1, 0), initial="1 + x"), 1.4**2 / 2 - 0.1),
        (tf.Conservation(flux=["C**2", 0], diffusivity=0.2, initial="1 + x"), 1.4**2 - 0.2),
        (tf.Advection(velocity=("2 + 1e9 * t", 0), initial="1 + x"), 3 * 1.4),
    ],
)
def test_each_model_has_its_own_flux(model, flux):
    assert tf.run(square(model)).fluxes["middle"][-1, 0] == pytest.approx(flux, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "points", "message"),
    [
        (
            "far",
            [(2, 0), (2, 1)],
            r"line.far misses the mesh, whose bounding box runs from \(0, 0\)",
        ),
        ("corner", [(0, 2), (2, 0)], "line.corner misses the mesh"),
        ("all", [(0, 0), (1, 1)], "line.all has the name of a boundary"),
        ("point", [(0, 0)], "is not a line. Give two or more points"),
        ("in space", [(0, 0, 0), (1, 1, 1)], "is not a line"),
        ("twice", [(0, 0), (0, 0), (1, 1)], "twice in a row"),
    ],
)
def test_a_line_that_cannot_be_recorded_is_refused(name, points, message):
    with pytest.raises(tf.InputError, match=message):
        tf.run(replace(square(tf.Diffusion(diffusivity=1.0)), lines={name: tf.Line(points)}))
