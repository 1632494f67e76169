"""Pores that a species can enter only in part, against the exact moments of the general rate
model (Kubin, 1965; Kucera, 1965)."""

from dataclasses import replace

import numpy as np
import pytest
from support import check_on_two_ranks, long

import transport_fem as tf

pytestmark = pytest.mark.verification

VOIDS, PORES, RADIUS, DISPERSION, PULSE = 0.4, 0.6, 0.01, 2e-3, 0.05
SHARES = {"large": 0.0, "middle": 0.35, "small": 1.0}
PULSED = {"left": tf.Inflow(steps=[[0, 1], [PULSE, 0]]), "right": tf.Outflow()}


def bed(coefficient=0.0, **particles):
    return tf.Sorption(
        species=list(SHARES),
        porosity=VOIDS,
        velocity=1.0,
        dispersion=DISPERSION,
        isotherm=tf.Linear(coefficient) if coefficient else None,
        particles=tf.Particles(radius=RADIUS, porosity=PORES, accessible=SHARES, **particles),
    )


def exact_moments(
    share, coefficient, film_coefficient=np.inf, pore_diffusion=np.inf, surface_diffusion=0
):
    sorbed, resistance = (1 - PORES) * coefficient * (share > 0), 0.0
    held, peclet = share * PORES + sorbed, 1 / DISPERSION
    if share:
        diffusion = share * PORES * pore_diffusion + sorbed * surface_diffusion
        resistance = RADIUS / (3 * film_coefficient) + RADIUS**2 / (15 * diffusion)
    mean = VOIDS + (1 - VOIDS) * held
    variance = mean**2 * 2 * (1 / peclet - 1 / peclet**2) + 2 * (1 - VOIDS) * held**2 * resistance
    return {"mean": mean + PULSE / 2, "variance": variance + PULSE**2 / 12}


@pytest.mark.parametrize(
    ("coefficient", "particles"),
    [
        (0.8, {"film_coefficient": 0.2, "pore_diffusion": 1e-3}),
        (0.0, {}),
        long(0.0, {"pore_diffusion": 1e-3}),
        long(0.8, {"film_coefficient": 0.2}),
        long(0.8, {"pore_diffusion": 5e-4, "surface_diffusion": 4e-4}),
    ],
)
def test_the_moments_of_a_pulse(coefficient, particles):
    result = tf.solve(bed(coefficient, **particles), tf.interval(1.0), PULSED, end=4.0)
    for name, share in SHARES.items():
        wanted = exact_moments(share, coefficient, **particles)
        assert {key: result.figures[name][key] for key in wanted} == pytest.approx(wanted, rel=1e-3)
    assert result.mass_error < 1e-10 and result.min >= 0 and not result.warnings


def test_decay_and_reactions_act_on_what_is_there():
    """In equilibrium with a closed bed, a first-order reaction is a decay."""
    still = replace(bed(), velocity=0.0, initial=1.0)
    reaction = tf.Reaction("0.7*middle", {"middle": -1, "small": 1})
    held = {name: VOIDS + (1 - VOIDS) * PORES * share for name, share in SHARES.items()}
    lost = held["middle"] * (1 - np.exp(-0.7))
    for chemistry in (
        {"reactions": [reaction]},
        {"decay": {"middle": 0.7}, "products": {"middle": {"small": 1}}},
    ):
        result = tf.solve(replace(still, **chemistry), tf.interval(1.0, 2), end=1.0, tolerance=1e-7)
        final = [budget.final for budget in result.budgets.values()]
        assert final == pytest.approx(
            [VOIDS, held["middle"] - lost, held["small"] + lost], rel=1e-5
        )


def means_in_two_layers():
    """Only the upper half of a cube keeps any species out."""
    model = replace(bed(0.8, film_coefficient=0.5), velocity=[1.0, 0, 0], dispersion=0.1)
    lower = tf.Region(where="z < 0.5", particles=replace(model.particles, accessible=None))
    output = tf.Output(estimate=False)
    result = tf.solve(
        model,
        tf.box([1.0] * 3, [6, 1, 2]),
        PULSED,
        end=12.0,
        regions={"lower": lower},
        output=output,
        space=tf.Space(stabilisation="none"),
    )
    means = [result.figures[name]["mean"] for name in SHARES]
    layers = [[exact_moments(s, 0.8)["mean"] for s in (share, 1.0)] for share in SHARES.values()]
    assert means == pytest.approx(np.mean(layers, axis=1), rel=1e-3)
    return {"means": means}


@pytest.mark.mpi
@pytest.mark.long
def test_regions_in_3d_on_two_ranks():
    check_on_two_ranks(means_in_two_layers, 1e-5)


@pytest.mark.unit
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"reactions": [tf.Reaction("small", {"large": 1})]}, "a reaction changes it there"),
        ({"decay": 1.0, "products": {"small": {"large": 1}}}, "small decays into it"),
        ({"isotherm": tf.StericMassAction("large", 1.0, 1.0, 1.0, 1.0)}, "needs it there"),
    ],
)
def test_a_species_that_is_needed_in_the_pores_cannot_be_kept_out(changes, message):
    with pytest.raises(tf.InputError, match=message):
        replace(bed(), **changes)
