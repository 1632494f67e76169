"""Random cases give the same results in any units, also where those differ by species."""

import random
from functools import partial

import numpy as np
import pytest
import stated_cases as cases
import tomli_w
from stated_cases import KINDS_OF_CHEMISTRY, SPECIES, Statement

import transport_fem as tf
from transport_fem.base.quantities import parse_quantity
from transport_fem.base.record import Record, fields
from transport_fem.models import keys

pytestmark = pytest.mark.verification

CASES = {kind: partial(cases.rig, kind=kind) for kind in KINDS_OF_CHEMISTRY}
CASES |= {"radial": cases.radial, "layers": cases.layers}
CASES |= {"routes": cases.routes, "moving bed": cases.moving_bed}
CASES |= {f"aquifer in {n}D": partial(cases.aquifer, dimension=n) for n in (2, 3)}
OTHER_MODELS = ("diffusion", "advection", "burgers", "conservation", "manufactured")
CASES |= {kind: partial(cases.other_model, kind=kind) for kind in OTHER_MODELS}
QUICK = ("steric mass action", "daughters")


def stated(name, seed, way, **options):
    """A case's tables. Its numbers follow from the seed, and its units also from the way."""
    by_mass = seed % 2 and name not in ("steric mass action", "kinetic ion exchange")
    names = ["C"] if name in OTHER_MODELS else SPECIES
    units = Statement(f"{name} {seed} {way}", names, "mass" if by_mass else "moles", **options)
    numbers = random.Random(f"{name} {seed}")
    return units, units.tables(CASES[name](units, lambda x: x * numbers.uniform(0.8, 1.25)))


def loaded(tables, folder):
    (folder / "case.toml").write_text(tomli_w.dumps(tables), encoding="utf-8")
    return tf.load_case(folder / "case.toml")


def in_base_units(result, units):
    """The figures of a result, each as an array whose last axis counts the species."""
    sizes = np.array([units.size(**{name: 1}) for name in result.species])
    curves = {"outlet": result.outlet, "probes": result.probes, **result.wells, **result.streams}
    figures = {
        name: curve * sizes for name, curve in curves.items() if curve is not None and curve.size
    }
    parts = ("initial", "final", "inflow", "outflow", "source", "decayed", "reacted")
    masses = [[getattr(budget, part) for budget in result.budgets.values()] for part in parts]
    # A mesh of fewer dimensions is one unit of length deep along each of the others.
    problem = result.problem
    missing = 0 if problem.column or problem.flow else 2
    figures["masses"] = masses * sizes * units.size(volume=1, length=-missing)
    figures["times"] = result.t[:, None] * units.size(time=1)
    for name, fraction in result.fractions.items():
        shares = [[entry[key] or 0.0 for entry in fraction.values()] for key in ("yield", "purity")]
        figures[name] = np.reshape(shares, (-1, 1))
    return figures


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "seed"),
    [
        pytest.param(name, seed, marks=() if name in QUICK else pytest.mark.long)
        for name in CASES
        for seed in range(4)
    ],
)
def test_two_sets_of_units_give_the_same_results(name, seed, tmp_path):
    figures = []
    for way in range(2):
        units, tables = stated(name, seed, way)
        result = tf.run(loaded(tables, tmp_path), tmp_path / f"{way}" if name == "layers" else None)
        figures.append(in_base_units(result, units))
    assert figures[0].keys() == figures[1].keys() and len(figures[0]) > 2
    for key, first in figures[0].items():
        peaks = abs(first).reshape(-1, first.shape[-1]).max(axis=0)
        assert (abs(figures[1][key] - first) <= 1e-6 * peaks).all(), key


def dotted(value, key=""):
    """Each value of some tables, after its dotted key."""
    if isinstance(value, dict | list):
        for word, entry in value.items() if isinstance(value, dict) else enumerate(value, 1):
            yield from dotted(entry, f"{key}.{word}".lstrip("."))
    else:
        yield key, value


def declaring(record, name):
    return next(kind for kind in record.__mro__ if name in vars(kind).get("__annotations__", ()))


def records(kind=Record):
    for below in kind.__subclasses__():
        if below.__module__.startswith("transport_fem.") and hasattr(below, "__dataclass_fields__"):
            yield below
        yield from records(below)


@pytest.mark.unit
def test_the_cases_state_every_dimensional_key(tmp_path):
    seen = set()
    for name in CASES:
        tables = stated(name, 0, 0, quantities=1)[1]
        problem = loaded(tables, tmp_path)
        for key in (key for key, value in dotted(tables) if parse_quantity(value)):
            *_, record, field = keys._path(problem, key)[-1]
            seen.add((declaring(type(record), field.stored_as).__name__, field.name))
    dimensional = {
        (declaring(record, field.stored_as).__name__, field.name)
        for record in records()
        for field in fields(record)
        if field.unit
    }
    # These need a file, and the test below has them.
    of_files = {("MeshFile", "scale"), ("MeshFile", "thickness"), ("Raster", "scale")}
    # The tests of sites have this one, which needs a MODFLOW model.
    assert dimensional - seen == of_files | {("Flow", "window")}


@pytest.mark.long
@pytest.mark.parametrize("seed", range(4))
def test_a_mesh_file_and_a_raster_in_any_units(seed, tmp_path):
    import meshio

    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(9.0), np.arange(4.0)))
    cells = [[k, k + 1, k + 10, k + 9] for k in range(26) if k % 9 < 8]
    meshio.write(tmp_path / "a.xdmf", meshio.Mesh(np.c_[x, y], [("quad", cells)]))
    figures = []
    for way in range(2):
        units = Statement(f"files {seed} {way}", ["C"])
        size = units.bare(40.0, length=1)
        header = f"ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize {size!r}\n"
        (tmp_path / "k.asc").write_text(f"{header}1 3\n")
        case = {
            "mesh": {"file": "a.xdmf", "scale": cases.length(10.0), "thickness": cases.length(4.0)},
            "model": {"kind": "sorption", "porosity": 0.3, "dispersivity": [cases.length(5.0)] * 2},
            "flow": {"permeability": {"raster": "k.asc", "scale": cases.speed(1e-4)}},
            "boundary": {
                "left": {
                    "kind": "inflow",
                    "value": cases.of(1.0, C=1),
                    "pressure": cases.length(1),
                },
                "right": {"kind": "outflow"},
            },
            "time": {"end": cases.time(2e7), "step": cases.time(1e6)},
            "output": {"estimate": False},
        }
        result = tf.run(loaded(units.tables(case), tmp_path))
        # Two layers in a row conduct as their harmonic mean.
        wanted = 1.5e-4 * 30 * 4 / 80
        assert result.flow_rate * units.size(volume=1, time=-1) == pytest.approx(wanted, rel=1e-9)
        figures.append(result.outlet * units.size(C=1))
    assert figures[0] == pytest.approx(figures[1], abs=1e-6)
