"""Source zones, recharge and lenses: against exact answers and masses worked out by hand."""

import math

from mpi4py import MPI  # noqa: F401

import numpy as np
import pytest
import ufl
from aquifers import site, write_site
from scipy.special import erfc
from support import long, summary
from usage import on_two_ranks

import transport_fem as tf
from transport_fem.forms.transport import burnett_frind

pytestmark = pytest.mark.verification

ENDS = {"left": tf.Inflow(0.0), "right": tf.Outflow()}
ZONE = "20 < x < 40 and 20 < y < 35"


def test_a_zone_held_at_a_value_gives_ogata_and_banks_front():
    v, D, t, x = 1.0, 0.02, np.linspace(0.01, 1, 100), 0.5
    result = tf.solve(
        tf.Sorption(porosity=0.4, velocity=0.4 * v, dispersion=0.4 * D),
        tf.interval(3.0),
        ENDS,
        end=1.0,
        regions={"zone": tf.Region(where="x < 0.25", value=2.0)},
        output=tf.Output(probes=[0.25 + x], samples=101),
    )
    root = 2 * np.sqrt(D * t)
    exact = erfc((x - v * t) / root) + np.exp(v * x / D) * erfc((x + v * t) / root)
    assert result.probes[1:, 0, 0] == pytest.approx(exact, abs=2e-3)
    budget = result.budgets["C"]
    assert budget.source == pytest.approx(2 * 0.4 * (0.25 + v + D / v), rel=1e-3)
    assert (budget.inflow, budget.initial) == (0, 0)
    assert budget.error < 1e-9


@pytest.mark.parametrize("isotherm", [None, long(tf.Langmuir([2.0, 1.0], [1.0, 3.0]))])
def test_a_zone_holds_only_the_species_that_it_names(isotherm):
    """In still water the daughter grows at the rate at which the held parent decays."""
    chain = tf.Sorption(
        porosity=0.4, velocity=0.0, species=["A", "B"], decay={"A": 0.5},
        products={"A": {"B": 0.8}}, isotherm=isotherm, initial={"B": 0.5},
    )  # fmt: skip
    regions, output = {"zone": tf.Region(where="x > 0", value={"A": 2.0})}, tf.Output(probes=[0.5])
    result = tf.solve(chain, tf.interval(1.0, 4), end=3.0, regions=regions, output=output)
    assert result.probes[1:, 0, 0] == pytest.approx(2, rel=1e-4)
    daughter = result.budgets["B"]
    assert daughter.source == 0
    assert daughter.final - daughter.initial == pytest.approx(0.8 * 0.5 * 0.4 * 2 * 3, rel=1e-4)
    assert result.mass_error < 1e-9


@pytest.mark.long
@pytest.mark.parametrize(
    ("changes", "held"),
    [
        ({}, 0.4 * 7),
        (
            {"region.zone.isotherm": {"kind": "langmuir", "capacity": 3.0, "affinity": 2.0}},
            0.4 * 7 + 0.6 * 3 * 14 / 15,
        ),
        long({"region.zone.immobile": {"porosity": 0.1, "rate": 0.01}}, 0.5 * 7),
    ],
)
def test_a_zone_starts_with_and_releases_what_it_is_given(tmp_path, changes, held):
    zone = {"where": ZONE, "porosity": 0.4, "initial": 7.0, "source": "0.02 * (t < 30)"}
    result = tf.run(site(tmp_path, {"region.zone": zone, "model.initial": 1.0} | changes))
    budget, volume = result.budgets["C"], 20 * 15 * 5
    assert budget.initial == pytest.approx(volume * held + (30_000 - volume) * 0.25, rel=1e-10)
    assert budget.source == pytest.approx(volume * 0.02 * 30, rel=1e-10)
    assert budget.error < 1e-9


CLAY = {"where": "y < 30", "porosity": 0.4, "permeability": 0.1}


@pytest.mark.long
@pytest.mark.parametrize("order", [1, long(-1)])
def test_a_zone_keeps_the_material_that_it_lies_in(tmp_path, order):
    regions = [("region.clay", CLAY), ("region.spill", {"where": ZONE, "initial": 7.0})]
    result = tf.run(site(tmp_path, dict(regions[::order]) | {"well": None}))
    assert result.budgets["C"].initial == pytest.approx(7 * 20 * 5 * (10 * 0.4 + 5 * 0.25))
    assert result.flow_rate == pytest.approx(5 * 30 * (10 + 0.1) / 100)
    assert list(result.problem.regions) == ["clay", "spill"][::order]
    assert result.warnings == []


@pytest.mark.long
@pytest.mark.parametrize(
    ("region", "warning"),
    [
        ({"where": "21 < x < 29", "initial": 1.0}, "region.a have about 1.2 times the size"),
        ({"where": "abs(x - y/5 - 50) < 1", "permeability": 1e-3}, "region.a is thinner than the"),
        ({"where": "abs(x - y/5 - 50) < 5", "permeability": 1e-3}, None),
    ],
)
def test_what_the_cells_miss_of_a_region_is_warned_of(tmp_path, region, warning):
    found = tf.run(site(tmp_path, {"region.a": region, "well": None})).warnings
    assert [warning in one for one in found] == [True] * bool(warning)


def section(cells=None, **changes):
    """Rain on a section between a divide and a river, with a spill on a short part of it."""
    rain = tf.Inflow("50 * (40 < x < 50 and t < 200)", **{"recharge": 1e-3} | changes)
    return tf.solve(
        tf.Sorption(porosity=0.25, dispersivity=[2.0, 0.05]),
        tf.rectangle([200.0, 5.0], cells, thickness=3.0),
        {"top": rain, "right": tf.Outflow()},
        end=6000.0,
        flow=tf.Flow(10.0),
    )


@pytest.mark.long
@pytest.mark.parametrize("cells", [[20, 4], long(None)])
def test_rain_with_a_spill_on_part_of_a_thin_section(cells):
    """With the cells given, no node lies inside the spill."""
    result = section(cells)
    budget = result.budgets["C"]
    assert result.flow_rate == pytest.approx(1e-3 * 200 * 3, rel=1e-10)
    assert budget.inflow == pytest.approx(1e-3 * 10 * 3 * 50 * 200, rel=1e-9)
    assert budget.outflow == pytest.approx(budget.inflow, rel=5e-3)
    assert budget.error < 1e-9
    assert 0 <= result.min < result.max <= 50
    # Water that falls at x is (porosity thickness / rain) log(L / x) on its way.
    travel = 0.25 * 5 / 1e-3 * math.log(200 / 45)
    assert result.figures["C"]["mean"] == pytest.approx(100 + travel, rel=0.05)
    centres, heads, _ = result.flow_field()
    assert heads == pytest.approx(1e-3 / (2 * 10 * 5) * (200**2 - centres[:, 0] ** 2), abs=2e-3)


STILL = {"well": None, "boundary.left": None, "model.initial": 1.0}


@pytest.mark.long
def test_recharge_by_region_brings_its_mass(tmp_path):
    field = {"where": ZONE, "recharge": [[0.0, 4e-3], [25.0, 1e-3]], "recharge_value": "20 + t/10"}
    changes = {"flow.recharge": "1e-5 * x", "flow.recharge_value": 2.0, "region.field": field}
    result = tf.run(site(tmp_path, STILL | changes | {"boundary.right.value": 1.0}))
    on_field = 300 * (4e-3 * 25 * 21.25 + 1e-3 * 75 * 26.25)
    elsewhere = 2 * 100 * 1e-5 * (6000 * 50 - 300 * 30)
    assert result.budgets["C"].inflow == pytest.approx(on_field + elsewhere, rel=1e-9)
    assert result.mass_error < 1e-9
    assert 1 <= result.min < 2 < result.max <= 30


@pytest.mark.long
def test_negative_recharge_leaves_the_solute(tmp_path):
    """Far from where water comes in, what is left grows as exp(rate t / (porosity thickness))."""
    changes = {"flow.recharge": -2e-3, "output.probes": [[0.0, 30.0]], "time.tolerance": 1e-6}
    flat = tf.run(site(tmp_path, STILL | changes))
    assert flat.probes[:, 0, 0] == pytest.approx(np.exp(2e-3 * flat.t / 1.25), rel=1e-4)
    assert (flat.budgets["C"].outflow, flat.budgets["C"].inflow) == pytest.approx((0, 0), abs=1e-9)
    ends = {"left": tf.Inflow(1.0, pressure=0.0), "right": tf.Inflow(9.0, recharge=-0.5)}
    sand = tf.Sorption(porosity=0.25, dispersion=0.1, initial=1.0)
    line = tf.solve(sand, tf.interval(1.0, 20), ends, end=2.0, flow=tf.Flow(1.0))
    assert line.budgets["C"].final == pytest.approx(0.25 + 0.5 * 2, rel=1e-9)


@pytest.mark.long
def test_a_run_beside_a_clay_lens_stays_bounded():
    lens = tf.Region(where="15 < x < 30 and 4 < y < 6", permeability=1e-5)
    result = tf.solve(
        tf.Sorption(porosity=0.3, dispersivity=[0.5, 0.05]),
        tf.rectangle([50.0, 10.0]),
        {"left": tf.Inflow(1.0, pressure=1.0), "right": tf.Outflow()},
        end=120.0,
        flow=tf.Flow(10.0),
        regions={"lens": lens},
    )
    assert -1e-9 <= result.min < result.max <= 1 + 1e-9
    assert result.mass_error < 1e-9
    assert result.warnings == []


@pytest.mark.mpi
@pytest.mark.long
def test_zones_and_recharge_on_two_ranks(tmp_path):
    changes = {
        "model.species": ["A", "B"], "model.decay": {"A": 0.01}, "model.products": {"A": {"B": 1}},
        "region.held": {"where": "45 < x < 55 and y > 20", "value": {"A": "2 + sin(t/20)"}},
        "region.spill": {"where": ZONE, "porosity": 0.4, "initial": 7.0, "recharge": 5e-3},
        "region.corner": {"where": "x < 25 and y < 25", "porosity": 0.3, "permeability": 3.0},
        "flow.recharge_value": {"B": 3.0}, "time.tolerance": 1e-6,
    }  # fmt: skip
    case = write_site(tmp_path / "a.toml", changes)
    assert on_two_ranks([["run", case, "--out", tmp_path / "two"]])[0].status == 0
    one, two = tf.run(tf.load_case(case)).summary(), summary(tmp_path / "two")
    for name in "AB":
        masses = [found["species"][name]["mass"] for found in (one, two)]
        assert masses[1] == pytest.approx(masses[0], rel=1e-3, abs=1e-9)


@pytest.mark.unit
def test_the_tensor_with_a_vertical_dispersivity_is_burnett_and_frinds():
    x, y, z = u = np.array([0.3, -1.2, 0.5])
    along, across, vertical = 10.0, 2.0, 0.1
    expected = [
        [along * x * x + across * y * y + vertical * z * z, (along - across) * x * y, 0],
        [0, along * y * y + across * x * x + vertical * z * z, (along - vertical) * y * z],
        [(along - vertical) * x * z, 0, along * z * z + vertical * (x * x + y * y)],
    ]
    expected = np.array(expected) + (expected * (1 - np.eye(3))).T
    D = burnett_frind(ufl.as_vector(u.tolist()), along, across, vertical)
    found = [[D[i, j](0) for j in range(3)] for i in range(3)]
    assert found == pytest.approx(expected / np.linalg.norm(u))


REFUSED = {
    "flow.recharge_value has no effect without a recharge": {"flow.recharge_value": 1.0},
    "pressure and recharge are both given": {
        "boundary.top": {"kind": "inflow", "value": 0, "pressure": 1, "recharge": 1}
    },
    'recharge would be ignored: it belongs to kind = "inflow"': {
        "boundary.top": {"kind": "outflow", "recharge": 1e-3}
    },
    "flow.recharge falls on a flat 2D aquifer": {
        "mesh": {"size": 1.0, "cells": 4}, "well": None, "flow.recharge": 1e-3,
        "model.dispersivity": None,
    },
    "flow.recharge is not finite": {"flow.recharge": "log(x - 50)"},
    "cannot hold region.z.value": {
        "region.z": {"where": ZONE, "value": 1.0}, "time.scheme": "midpoint"
    },
    "region.z.value.B is not a species": {"region.z": {"where": ZONE, "value": {"B": 1.0}}},
    "dispersivity has 4 entries": {"model.dispersivity": [1.0] * 4},
}  # fmt: skip


@pytest.mark.parametrize("message", REFUSED)
def test_a_fault_is_named(tmp_path, message):
    with pytest.raises(tf.InputError, match=message):
        tf.run(site(tmp_path, REFUSED[message]))
