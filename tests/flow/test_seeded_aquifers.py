"""The true curves of the seeded aquifers agree with independent facts. The product is not run."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import trapezoid
from seeded_aquifers import FIRST_HALF, UNSEEN_HALF, aquifer, stored_curves
from seeded_aquifers.curves import Curves
from seeded_aquifers.finite_volumes import extrapolated_curves
from seeded_aquifers.greens_functions import exact_curves
from seeded_aquifers.radial_flow import radial_curves
from seeded_aquifers.sites import Box, Site, Well, Zone
from support import ROOT

PLUME = Site(
    Box((-200.0, -200.0), (400.0, 200.0)),
    thickness=10.0,
    porosity=0.3,
    conductivity=20.0,
    regional_flux=(0.1, 0.0),
    dispersivity=(10.0, 3.0),
    end=730.0,
    retardation=1 + 2.65 * 0.7 * 0.1 / 0.3,
    decay=0.001 * 0.3 / (0.3 + 2.65 * 0.7 * 0.1),
    wells=(Well("leak", (0.0, 0.0), ((0.0, 0.01),), ((0.0, 1e5),)),),
    probes=((50.0, 0.0), (100.0, 0.0), (100.0, 25.0)),
)
PUSH_PULL = Site(
    Box((-60.0, -60.0), (60.0, 60.0)),
    thickness=8.0,
    porosity=0.3,
    conductivity=15.0,
    regional_flux=(0.0, 0.0),
    dispersivity=(0.8, 0.2),
    end=20.0,
    wells=(Well("test", (0.0, 0.0), ((0.0, 200.0), (4.0, -150.0)), ((0.0, 1.0), (1.5, 0.0))),),
)
PUMPED_WELL = Site(
    Box((0.0, 0.0), (300.0, 200.0)),
    thickness=10.0,
    porosity=0.301,
    conductivity=17.28,
    regional_flux=(17.28 * 1.5 / 300, 0.0),
    dispersivity=(10.0, 2.0),
    end=600.0,
    recharge=5.4757015742642e-4,
    closed_axes=(1,),
    wells=(
        Well("supply", (190.0, 100.0), ((0.0, -60.0), (200.0, -150.0))),
        Well("capture", (140.0, 100.0), ((0.0, -60.0),)),
    ),
    zones=(Zone(Box((80.0, 85.0), (110.0, 115.0)), initial=50.3),),
)


def deviation(curves: Curves, name: str) -> float:
    """The worst deviation of a file in benchmarks/reference/ from some curves."""
    rows = np.loadtxt(ROOT / "benchmarks" / "reference" / f"{name}.csv", delimiter=",", skiprows=1)
    return curves.errors(rows[:, 0], rows[:, 1:]).max()


def test_a_point_source_gives_the_stored_plume() -> None:
    assert deviation(exact_curves(PLUME), "plume") < 1e-5


def test_radial_flow_gives_the_stored_push_pull_test() -> None:
    assert deviation(radial_curves(PUSH_PULL), "push-pull") < 1e-3


def test_a_steady_point_source_in_3d_gives_the_closed_form() -> None:
    """Far from floor and roof, C = M exp((x - r) / 2 a_L) / (4 pi r q sqrt(a_T a_V))."""
    site = replace(
        PLUME,
        domain=Box((-1e3, -1e3, -1e3), (1e3, 1e3, 1e3)),
        regional_flux=(0.06, 0.08),
        dispersivity=(10.0, 2.5, 0.4),
        end=8000.0,
        decay=0.0,
        wells=(replace(PLUME.wells[0], at=(0.0, 0.0, 0.0)),),
        probes=((0.6 * 50 - 0.8 * 10, 0.8 * 50 + 0.6 * 10, 3.0),),
    )
    r = np.sqrt(50**2 + 10**2 * 10 / 2.5 + 3**2 * 10 / 0.4)
    steady = 1e3 * np.exp((50 - r) / 20) / (4 * np.pi * r * 0.1 * np.sqrt(2.5 * 0.4))
    assert exact_curves(site).values[-1, 0] == pytest.approx(steady, rel=1e-6)


def test_a_screen_from_floor_to_roof_gives_the_stored_plume() -> None:
    site = replace(
        PLUME,
        domain=Box((-200.0, -200.0, 5.0), (400.0, 200.0, 15.0)),
        dispersivity=(10.0, 3.0, 0.5),
        wells=(replace(PLUME.wells[0], screen=(5.0, 15.0)),),
        probes=tuple((*probe, 7.0) for probe in PLUME.probes),
    )
    assert deviation(exact_curves(site), "plume") < 1e-5


def test_a_zone_in_oblique_flow_is_the_sum_of_its_points() -> None:
    site = replace(PLUME, regional_flux=(0.08, -0.06), wells=(), probes=((70.0, -40.0),))
    zone = Zone(Box((-20.0, -5.0), (20.0, 5.0)), source=1.0)
    rule = list(zip(*np.polynomial.legendre.leggauss(7), strict=True))
    points = tuple(
        Well("point", (20 * x, 5 * y), ((0.0, 1.0),), ((0.0, 20 * a * 5 * b * site.thickness),))
        for x, a in rule
        for y, b in rule
    )
    of_zone, of_points = (
        exact_curves(replace(site, **parts)) for parts in ({"zones": (zone,)}, {"wells": points})
    )
    assert of_zone.errors(of_points.t, of_points.values).max() < 1e-6


def test_a_push_pull_test_recovers_what_it_injected() -> None:
    curves = radial_curves(replace(PUSH_PULL, end=60.0))
    pumping = curves.t >= 4.0
    recovered = 150.0 * trapezoid(curves.values[pumping, 0], curves.t[pumping])
    assert recovered == pytest.approx(200.0 * 1.5, rel=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("seed", [2, 7])
def test_finite_volumes_give_the_exact_curves(seed: int) -> None:
    """The finite volumes have the sides and the wells' water, which exact curves leave out."""
    curves = extrapolated_curves(aquifer(seed).site)
    assert aquifer(seed).truth.errors(curves.t, curves.values).max() < 5e-4


@pytest.mark.long
def test_finite_volumes_give_the_stored_pumped_wells() -> None:
    assert deviation(extrapolated_curves(PUMPED_WELL), "pumped-well") < 5e-3


@pytest.mark.long_after(20)
@pytest.mark.parametrize("seed", [*FIRST_HALF, *UNSEEN_HALF])
def test_an_aquifer_has_no_setting_and_curves_that_are_settled_and_not_faint(seed: int) -> None:
    case = aquifer(seed)
    assert case.problem.mesh.cells is None and case.problem.output.accuracy is None
    assert case.truth.doubt <= 2e-3
    assert case.truth.peaks.min() > 0.03 * case.truth.peaks.max()


def test_the_halves_have_the_same_kinds_and_four_aquifers_in_3d() -> None:
    first, unseen = ([aquifer(seed) for seed in half] for half in (FIRST_HALF, UNSEEN_HALF))
    assert [case.kind for case in first] == [case.kind for case in unseen]
    assert sum(case.site.dimension == 3 for case in first) == 4


def test_the_error_leaves_out_a_well_while_it_injects() -> None:
    case = next(case for case in map(aquifer, FIRST_HALF) if case.kind == "push pull")
    truth, pumping_starts = case.truth, case.site.wells[0].rates[1][0]
    well = np.where(truth.t[:, None] <= pumping_starts, 1e9, 1.02 * truth.values)
    assert case.error(SimpleNamespace(t=truth.t, wells={"test": well})) == pytest.approx(0.02)


def test_stored_curves_are_refused_for_another_site(
    tmp_path: Path, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr(stored_curves, "FOLDER", tmp_path)
    stored_curves.write_curves(0, exact_curves(PLUME))
    assert deviation(stored_curves.read_curves(0, PLUME), "plume") < 1e-4
    with pytest.raises(LookupError, match="belongs to another site"):
        stored_curves.read_curves(0, replace(PLUME, porosity=0.2))
