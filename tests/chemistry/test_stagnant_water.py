"""Particles and immobile water, against exact curves and against their limits."""

from dataclasses import replace

import laplace
import meshio
import numpy as np
import pytest
from support import long

import transport_fem as tf
from transport_fem.chemistry.medium import PorousMediumChemistry

pytestmark = pytest.mark.verification

ENDS = {"left": tf.Inflow(1.0), "right": tf.Outflow()}
BED = tf.Sorption(
    porosity=0.4, solid_density=2.0, velocity=1.0, dispersion=0.05, isotherm=tf.Linear(1.5)
)
BEADS = tf.Particles(radius=0.1, porosity=0.5, film_coefficient=0.3, pore_diffusion=0.02)
# A volume of bead holds 0.5 C in its pores, and 2 * 0.5 * 1.5 C on its solid.
INSIDE = laplace.plain(0.5, 1.5)
CLAY = tf.Immobile(porosity=0.2, rate=0.7)


def column(model, regions=None, ends=ENDS, cells=6, tolerance=1e-8, **others):
    settings = {"space": tf.Space(degree=5), "output": tf.Output(samples=9)} | others
    mesh, time = tf.interval(1.0, cells), tf.Time(4.0, tolerance=tolerance)
    return tf.Problem(model, mesh, ends, time, regions or {}, **settings)


def assert_exact(problem, *beds, species=0):
    result = tf.run(problem)
    exact = laplace.outlet(result.t[1:], [(1 / len(beds), bed) for bed in beds])
    np.testing.assert_allclose(result.outlet[1:, species], exact, rtol=0, atol=2e-6)
    assert result.mass_error < 1e-11


@pytest.mark.long_after(1)
@pytest.mark.parametrize(("shape", "dimensions"), [("sphere", 3), ("cylinder", 2), ("slab", 1)])
@pytest.mark.parametrize("film", [0.3, None])
@pytest.mark.parametrize("pores", [0.02, None])
def test_film_and_pore_diffusion(shape, dimensions, film, pores):
    beads = replace(BEADS, shape=shape, film_coefficient=film, pore_diffusion=pores)
    bed = laplace.particles(0.4, INSIDE, 0.1, dimensions, film or np.inf, pores and 0.5 * pores)
    assert_exact(column(replace(BED, particles=beads)), bed)


@pytest.mark.long_after(1)
@pytest.mark.parametrize(("film", "pores"), [(0.3, 0.02), (None, 0.0)])
def test_surface_diffusion(film, pores):
    beads = replace(BEADS, film_coefficient=film, pore_diffusion=pores, surface_diffusion=0.004)
    bed = laplace.particles(0.4, INSIDE, 0.1, 3, film or np.inf, 0.5 * pores + 1.5 * 0.004)
    assert_exact(column(replace(BED, particles=beads)), bed)


def test_kinetics_inside_a_particle():
    slow = replace(BED, particles=BEADS, kinetics=tf.Kinetics(3.0))
    assert_exact(
        column(slow), laplace.particles(0.4, laplace.plain(0.5, 1.5, 3.0), 0.1, 3, 0.3, 0.01)
    )
    creeping = replace(slow, particles=replace(BEADS, shape="slab", surface_diffusion=0.01))
    assert_exact(column(creeping), laplace.creeping_slabs(0.4, 0.5, 1.5, 3.0, 0.1, 0.3, 0.02, 0.01))


def test_a_species_left_out_meets_no_resistance():
    beads = replace(BEADS, film_coefficient={"A": 0.3}, pore_diffusion={"B": 0.02})
    problem = column(replace(BED, species=["A", "B"], particles=beads))
    assert_exact(problem, laplace.particles(0.4, INSIDE, 0.1, 3, film=0.3), species=0)
    assert_exact(problem, laplace.particles(0.4, INSIDE, 0.1, 3, diffusion=0.01), species=1)


@pytest.mark.parametrize(("given", "fraction"), [(None, 1 / 3), (0.8, 0.8), (0.0, 0.0)])
def test_immobile_water_with_decay_in_both_waters(given, fraction):
    soil = replace(BED, immobile=replace(CLAY, sorbent_fraction=given), decay=0.3, sorbed_decay=0.1)

    def water(volume, share):
        return lambda s: volume * (1 + 0.3 / s) + share * 2 * 0.4 * 1.5 * (1 + 0.1 / s)

    assert_exact(
        column(soil), laplace.immobile(water(0.4, 1 - fraction), water(0.2, fraction), 0.7)
    )


def decaying_soil(flowing, immobile):
    """The exact bed of BED with CLAY, for the rates (dissolved, sorbed) in either water."""

    def water(volume, sorbed, rates):
        return lambda s: volume * (1 + rates[0] / s) + sorbed * (1 + rates[1] / s)

    return laplace.immobile(water(0.4, 0.8, flowing), water(0.2, 0.4, immobile), 0.7)


@pytest.mark.long_after(1)
@pytest.mark.parametrize(
    ("flowing", "given", "immobile"),
    [
        ((0.3, 0.1), {"decay": 0.0}, (0.0, 0.1)),
        ((0.3, 0.1), {"decay": 0.0, "sorbed_decay": 0.0}, (0.0, 0.0)),
        ((0.0, 0.0), {"decay": 0.9, "sorbed_decay": 0.4}, (0.9, 0.4)),
    ],
)
def test_immobile_water_has_rates_of_decay_of_its_own(flowing, given, immobile):
    soil = replace(BED, immobile=replace(CLAY, **given), decay=flowing[0], sorbed_decay=flowing[1])
    assert_exact(column(soil), decaying_soil(flowing, immobile))


@pytest.mark.long
def test_immobile_decay_by_species_in_units_and_in_a_region():
    clay = replace(CLAY, decay={"A": "54 1/min"})
    soil = replace(BED, species=["A", "B"], immobile=clay, decay=0.3)
    own = tf.Region(where="x > 0.5", decay=0.5, immobile=replace(CLAY, sorbed_decay=[0.2, 0.0]))
    problem = column(soil, {"own": own}, units=tf.Units("m", "s"))
    first, second = ((0.3, 0.0), (0.5, 0.0))
    assert_exact(problem, decaying_soil(first, (0.9, 0.0)), decaying_soil(second, (0.5, 0.2)))
    assert_exact(problem, decaying_soil(first, first), decaying_soil(second, second), species=1)


@pytest.mark.long
def test_what_decays_in_immobile_water_is_in_the_budget_and_makes_its_products():
    """With no exchange, the immobile water and its solid hold 0.6 exp(-0.9 t) of the parent."""
    clay = replace(CLAY, rate=0.0, decay={"A": 0.9}, sorbed_decay={"A": 0.9})
    soil = replace(BED, species=["A", "B"], velocity=0.0, initial={"A": 1.0}, immobile=clay)
    result = tf.run(column(replace(soil, products={"A": {"B": 0.5}}), ends={}))
    decayed = 0.6 * -np.expm1(-0.9 * 4.0)
    assert result.budgets["A"].decayed == pytest.approx(decayed, rel=1e-6)
    assert result.budgets["B"].final == pytest.approx(decayed / 2, rel=1e-6)
    assert result.mass_error < 1e-11


@pytest.mark.long
def test_a_fit_finds_the_decay_in_immobile_water():
    t = np.linspace(0.5, 4.0, 8)
    data = laplace.outlet(t, [(1.0, decaying_soil((0.0, 0.0), (0.9, 0.0)))])
    start = column(replace(BED, immobile=replace(CLAY, decay=0.5)))
    found = tf.fit(start, t, data, "model.immobile.decay")
    assert found.parameters["model.immobile.decay"] == pytest.approx(0.9, rel=1e-3)


@pytest.mark.long
def test_each_region_has_its_own_particles_immobile_water_and_kinetics():
    regions = {
        "fine": tf.Region(where="x > 1/6", particles=replace(BEADS, radius=0.03)),
        "mixed": tf.Region(where="x > 2/6", particles=replace(BEADS, pore_diffusion=None)),
        "clay": tf.Region(where="x > 3/6", immobile=CLAY),
        "slow": tf.Region(where="x > 4/6", particles="none", kinetics=tf.Kinetics(0.5)),
        "fast": tf.Region(where="x > 5/6", particles="none", kinetics=tf.Kinetics(20.0)),
    }
    assert_exact(
        column(replace(BED, particles=BEADS), regions),
        laplace.particles(0.4, INSIDE, 0.1, 3, 0.3, 0.01),
        laplace.particles(0.4, INSIDE, 0.03, 3, 0.3, 0.01),
        laplace.particles(0.4, INSIDE, 0.1, 3, 0.3),
        laplace.immobile(laplace.plain(0.4, 0.8), laplace.plain(0.2, 0.4), 0.7),
        laplace.plain(0.4, 1.8, 0.5),
        laplace.plain(0.4, 1.8, 20.0),
    )


@pytest.mark.long
@pytest.mark.parametrize("speed", [1e5, long(1e9)])
def test_fast_film_and_pore_diffusion_give_the_equilibrium_column(speed):
    pair = replace(BED, species=["A", "B"], isotherm=tf.Langmuir(3.0, [1.0, 5.0]))
    beads = replace(BEADS, film_coefficient=speed, pore_diffusion=speed / 10)
    fast, equilibrium = (
        tf.run(column(model, tolerance=1e-6))
        for model in (replace(pair, particles=beads), replace(pair, porosity=0.4 + 0.6 * 0.5))
    )
    np.testing.assert_allclose(fast.outlet, equilibrium.outlet, rtol=0, atol=1e-5)
    assert fast.mass_error < 1e-11


@pytest.mark.long
@pytest.mark.parametrize("held", [False, True], ids=["fed", "held"])
def test_nonlinear_particles_keep_the_fourth_order(held):
    beads = replace(BEADS, nodes=3, surface_diffusion=0.003)
    bed = replace(BED, isotherm=tf.Langmuir(2.0, 1.0), particles=beads, kinetics=tf.Kinetics(2.0))
    ends = ENDS | {"left": (tf.Value if held else tf.Inflow)("sin(2*t)^4")}
    problem = column(bed, ends=ends, cells=2, space=tf.Space(degree=2))
    results = [tf.run(replace(problem, time=tf.Time(1.0, step=1 / n))) for n in (40, 80, 160)]
    differences = abs(np.diff([one.profile()[1] for one in results], axis=0)).max(axis=(1, 2))
    assert np.log2(differences[0] / differences[1]) == pytest.approx(4, abs=0.3)
    assert results[0].mass_error < 1e-11


@pytest.mark.long
@pytest.mark.parametrize(
    "mesh",
    [tf.rectangle([1.0, 0.2], [5, 2], cell="triangle"), long(tf.box([1.0, 0.2, 0.2], [5, 1, 1]))],
    ids=["2D", "3D"],
)
def test_beads_in_a_device(mesh):
    bed = replace(BED, particles=BEADS, velocity=[1.0, 0.0, 0.0][: mesh.dimension])
    result = tf.run(replace(column(bed, tolerance=1e-6), mesh=mesh, space=tf.Space(degree=3)))
    exact = laplace.outlet(result.t[1:], [(1, laplace.particles(0.4, INSIDE, 0.1, 3, 0.3, 0.01))])
    np.testing.assert_allclose(result.outlet[1:, 0], exact, rtol=0, atol=2e-4)
    assert result.mass_error < 1e-9


def test_a_sink_draws_on_what_the_particles_release():
    beads = replace(BEADS, film_coefficient=1e3, pore_diffusion=1e2)
    bed = replace(BED, velocity=0.0, particles=beads, isotherm=tf.Linear(500.0), initial=1.0)
    result = tf.solve(replace(bed, source=-50.0), tf.interval(1.0, 4), {}, end=2.0)
    assert result.budgets["C"].final == pytest.approx(0.7 + 300 - 100, rel=1e-9)
    assert not result.warnings


def test_a_snapshot_shows_the_stagnant_water(tmp_path):
    """Beside flowing water that is held at 1, it fills as 1 - exp(-rate t / n)."""
    soil = replace(BED, velocity=0.0, isotherm=tf.Linear(0.0), immobile=CLAY)
    held = {"all": tf.Value(1.0)}
    tf.solve(soil, tf.interval(1.0, 1), held, end=0.3, tolerance=1e-8, out=tmp_path,
             output=tf.Output(fields=1))  # fmt: skip
    shown = meshio.read(tmp_path / "fields.0000.vtu").point_data
    np.testing.assert_allclose(shown["C_stagnant"], 1 - np.exp(-0.7 / 0.2 * 0.3), rtol=1e-7)
    np.testing.assert_allclose(shown["C_sorbed"], 0, atol=1e-14)


def test_a_snapshot_counts_the_whole_of_a_particle_without_a_film(tmp_path):
    def mean(film):
        bed = replace(BED, particles=replace(BEADS, film_coefficient=film, nodes=3))
        problem = column(bed, cells=2, output=tf.Output(fields=1))
        tf.run(replace(problem, time=tf.Time(0.1, tolerance=1e-7)), tmp_path / str(film))
        return meshio.read(tmp_path / str(film) / "fields.0000.vtu").point_data["C_stagnant"]

    np.testing.assert_allclose(mean(None), mean(1e7), atol=1e-5)


@pytest.mark.long
def test_a_run_goes_on_from_loaded_particles():
    bed = replace(BED, particles=BEADS, kinetics=tf.Kinetics(3.0))
    problem = column(bed, ends=ENDS | {"left": tf.Inflow(steps=[[0, 1], [1, 0]])})
    loaded = tf.run(replace(problem, time=replace(problem.time, end=1.0)))
    wash = column(replace(bed, initial=loaded), ends=ENDS | {"left": tf.Inflow(0.0)})
    washed = tf.run(wash)
    assert washed.budgets["C"].initial == pytest.approx(loaded.budgets["C"].final, rel=1e-13)
    np.testing.assert_allclose(washed.outlet[:-2], tf.run(problem).outlet[2:], rtol=0, atol=1e-7)
    other = tf.run(
        replace(
            wash, model=replace(wash.model, isotherm=tf.Linear(3.0), kinetics=tf.Kinetics(3.0, 0.5))
        )
    )
    assert other.budgets["C"].initial == pytest.approx(loaded.budgets["C"].final, rel=1e-13)
    assert "keeps the amount" in other.warnings[0]
    with pytest.raises(tf.InputError, match="holds its species in other places"):
        tf.run(replace(wash, model=replace(wash.model, particles=None)))


def test_a_rank_may_own_no_particles():
    bed = replace(BED, particles=BEADS, kinetics=tf.Kinetics(3.0))
    medium = PorousMediumChemistry([bed], None, 0, np.zeros(1), np.ones(1), 1.0)
    none = np.empty((1, 0))
    assert medium.stagnant[0].storage.start(none, [none]).y.shape == (2, 0)
