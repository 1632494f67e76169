"""Small MODFLOW 6 models for the tests, and MODFLOW's own transport on them."""

import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import Voronoi

import transport_fem as tf

MF6 = shutil.which("mf6", path=Path(sys.executable).parent) or shutil.which("mf6")
ORIGIN, ANGLE = (412000.0, 5630000.0), 25.0
PLACED = {"xorigin": ORIGIN[0], "yorigin": ORIGIN[1], "angrot": ANGLE, "length_units": "meters"}
TIGHT = {"outer_dvclose": 1e-9, "inner_dvclose": 1e-10}


def mf6():
    """FloPy's module for MODFLOW 6. Skips if that program or FloPy is absent."""
    if not MF6:
        pytest.skip("MODFLOW 6 is not installed")
    return pytest.importorskip("flopy").mf6


def world(x, y):
    """The world coordinates of a point in a model's own."""
    c, s = np.cos(np.radians(ANGLE)), np.sin(np.radians(ANGLE))
    return [float(ORIGIN[0] + c * x - s * y), float(ORIGIN[1] + s * x + c * y)]


def own_axes():
    """A model's own x and y, as formulas of the world coordinates."""
    c, s = np.cos(np.radians(ANGLE)), np.sin(np.radians(ANGLE))
    dx, dy = f"(x - {ORIGIN[0]})", f"(y - {ORIGIN[1]})"
    return f"({c:.15f}*{dx} + {s:.15f}*{dy})", f"({c:.15f}*{dy} - {s:.15f}*{dx})"


def spot(x, y, spread, height=1.0):
    """The formula of a Gaussian around a point in a model's own coordinates."""
    east, north = world(x, y)
    return f"{height}*exp(-((x - {east})^2 + (y - {north})^2)/(2*{spread}^2))"


def solve(simulation):
    with warnings.catch_warnings(action="ignore"):
        simulation.write_simulation(silent=True)
    subprocess.run([MF6], cwd=simulation.sim_path, check=True, stdout=subprocess.DEVNULL)


def new_model(folder, periods=((100.0, 1, 1),), newton=True, solver=TIGHT, saved="ALL", **options):
    """A flow model with no grid yet, which saves its heads and its budget."""
    simulation = mf6().MFSimulation(sim_ws=folder, verbosity_level=0)
    mf6().ModflowTdis(simulation, time_units="days", nper=len(periods), perioddata=periods)
    limits = {"outer_maximum": 500, "inner_maximum": 500}
    mf6().ModflowIms(simulation, linear_acceleration="bicgstab", **limits | solver)
    options = {
        "save_flows": True,
        "newtonoptions": "under_relaxation" if newton else None,
    } | options
    model = mf6().ModflowGwf(simulation, modelname="site", **options)
    records = [("HEAD", saved), ("BUDGET", saved)]
    mf6().ModflowGwfoc(
        model, head_filerecord="site.hds", budget_filerecord="site.cbc", saverecord=records
    )
    return model


def rectangles(model, length, width, cell, top, bottoms, **more):
    """Give a model a DIS grid. Returns the x and y of the centres, as (rows, columns)."""
    x, y = np.meshgrid(np.arange(cell / 2, length, cell), np.arange(cell / 2, width, cell)[::-1])
    shape = {"nlay": len(bottoms), "nrow": len(x), "ncol": x.shape[1], "delr": cell, "delc": cell}
    values = {key: f(x, y) if callable(f) else f for key, f in more.items()}
    bottoms = [f(x, y) if callable(f) else f + 0 * x for f in bottoms]
    mf6().ModflowGwfdis(model, top=top, botm=bottoms, **shape | PLACED | values)
    return x, y


def polygons(model, length, width, cell, top, bottoms):
    """Give a model a Voronoi grid around scattered centres. Returns their x and y."""
    random = np.random.default_rng(1)
    x, y = np.meshgrid(np.arange(cell / 2, length, cell), np.arange(cell / 2, width, cell))
    centres = np.column_stack([x.ravel(), y.ravel()])
    centres += random.uniform(-0.3, 0.3, centres.shape) * cell
    # The mirror images make the outer edges straight.
    mirrors = [([-1, 1], 0), ([1, -1], 0), ([-1, 1], [2 * length, 0]), ([1, -1], [0, 2 * width])]
    diagram = Voronoi(np.vstack([centres, *(centres * sign + shift for sign, shift in mirrors)]))
    outlines = [diagram.regions[k] for k in diagram.point_region[: len(centres)]]
    used, cells = np.unique(np.concatenate(outlines)), []
    for k, (centre, outline) in enumerate(zip(centres, outlines, strict=True)):
        dx, dy = (diagram.vertices[outline] - centre).T
        clockwise = np.searchsorted(used, np.array(outline)[np.argsort(-np.arctan2(dy, dx))])
        cells.append([k, *centre.tolist(), len(outline), *clockwise.tolist()])
    vertices = [[k, *point] for k, point in enumerate(diagram.vertices[used].tolist())]
    mf6().ModflowGwfdisv(
        model,
        **{"nlay": len(bottoms), "ncpl": len(cells), "nvert": len(vertices)} | PLACED,
        top=top,
        botm=bottoms,
        vertices=vertices,
        cell2d=cells,
    )
    return centres.T


def cells(where, layer=0):
    """The cells of a layer at which an array is true."""
    return [(layer, *map(int, place)) for place in np.argwhere(where)]


def nearest(x, y, point, layer=0):
    """The cell of a layer whose centre is nearest to a point."""
    distances = np.hypot(x - point[0], y - point[1])
    return cells(distances == distances.min(), layer)[0]


def uniform_flow(folder, length=400.0, width=200.0, cell=20.0, layers=1, speed=0.1, end=500.0):
    """A confined aquifer, 10 thick, with one Darcy velocity along its own x."""
    model = new_model(folder, [(end, 1, 1)], newton=False)
    x, _ = rectangles(model, length, width, cell, 10.0, np.linspace(10, 0, layers + 1)[1:])
    mf6().ModflowGwfic(model, strt=20.0)
    mf6().ModflowGwfnpf(model, k=10.0)
    for name, at in (("west", x.min()), ("east", x.max())):
        held = [(c, 30 - speed * at / 10) for k in range(layers) for c in cells(x == at, k)]
        mf6().ModflowGwfchd(model, pname=name, filename=f"{name}.chd", stress_period_data=held)
    solve(model.simulation)
    return model


def valley(folder, layers=1, voronoi=False, cell=20.0, run=True, **options):
    """An unconfined valley with rain, an upland, a river and a well whose rate changes."""
    model = new_model(folder, [(300.0, 1, 1), (400.0, 1, 1)], **options)
    bottoms = np.linspace(14.0, 0.0, layers).tolist() if layers > 1 else [0.0]
    x, y = (polygons if voronoi else rectangles)(model, 400.0, 240.0, cell, 30.0, bottoms)
    mf6().ModflowGwfic(model, strt=21.0)
    conductivity = 12 * np.exp(0.5 * np.sin(x / 70) * np.cos(y / 50))
    mf6().ModflowGwfnpf(
        model,
        icelltype=1,
        k=[conductivity] * layers,
        k33=3.0,
        save_specific_discharge=True,
        save_saturation=True,
    )
    mf6().ModflowGwfrcha(model, pname="rain", recharge=5e-4)
    upland = [(c, 22.0, 8 * cell) for c in cells(x < cell)]
    mf6().ModflowGwfghb(model, pname="upland", stress_period_data=upland)
    river = [(c, 19.0, cell**2, 18.0) for c in cells(x > 400 - cell)]
    mf6().ModflowGwfriv(model, pname="River", stress_period_data=river)
    screen = nearest(x, y, (252, 112), layers - 1)
    rates = {0: [(screen, -60.0, "Supply")], 1: [(screen, -110.0, "Supply")]}
    mf6().ModflowGwfwel(model, pname="wells", boundnames=True, stress_period_data=rates)
    if run:
        solve(model.simulation)
    return model


def falling_water_table(folder, layers=2, newton=True, steps=6):
    """A hill whose upper cells fall dry while a well pumps, and fill again in the rain after it."""
    periods = [(50.0, 1, 1), (300.0, steps, 1), (300.0, steps, 1)]
    model = new_model(folder, periods, newton)
    bottoms = [lambda x, y: 14.0 * np.exp(-((x - 130) ** 2 + (y - 70) ** 2) / 5000)]
    bottoms = bottoms if layers == 1 else [13.0, 0.0]
    x, y = rectangles(model, 240.0, 140.0, 20.0, 25.0, bottoms)
    mf6().ModflowGwfic(model, strt=15.0)
    rewetting = {"rewet_record": "WETFCT 1.0 IWETIT 1 IHDWET 0", "wetdry": -0.2}
    mf6().ModflowGwfnpf(
        model,
        icelltype=1,
        k=2.0,
        save_specific_discharge=True,
        save_saturation=True,
        **({} if newton else rewetting),
    )
    mf6().ModflowGwfsto(
        model, iconvert=1, sy=0.1, ss=1e-4, steady_state={0: True}, transient={1: True}
    )
    rain = {0: 1e-3, 1: 0.0 if layers == 1 else 1e-5, 2: 2e-3}
    mf6().ModflowGwfrcha(model, pname="rain", recharge=rain)
    edges = [(c, 14.0, 30.0) for c in cells((x < 20) | (x > 220), layers - 1)]
    mf6().ModflowGwfghb(model, pname="lake", stress_period_data=edges)
    screen = nearest(x, y, (171, 51) if layers > 1 else (191, 31), layers - 1)
    rates = {1: [(screen, -130.0, "supply")], 2: [(screen, -5.0, "supply")]}
    mf6().ModflowGwfwel(model, pname="wells", boundnames=True, stress_period_data=rates)
    solve(model.simulation)
    return model


def modflow_transport(model, observed, initial, dispersivity, porosity, steps):
    """The times and the concentrations in some cells, by MODFLOW's own transport with so many steps
    in each period. `initial` is a function of the model's own x and y."""
    flow = Path(model.simulation.sim_path)
    simulation = mf6().MFSimulation(sim_ws=flow.with_name("transport"), verbosity_level=0)
    lengths = model.simulation.tdis.perioddata.array["perlen"]
    periods = [(length, int(count), 1) for length, count in np.broadcast(lengths, steps)]
    mf6().ModflowTdis(simulation, nper=len(periods), perioddata=periods)
    mf6().ModflowIms(simulation, linear_acceleration="bicgstab", outer_dvclose=1e-7)
    transport, grid = mf6().ModflowGwt(simulation, modelname="spill"), model.modelgrid
    given = {"nlay": grid.nlay, "top": grid.top, "botm": grid.botm, "idomain": grid.idomain}
    if grid.grid_type == "structured":
        given |= {"nrow": grid.nrow, "ncol": grid.ncol, "delr": grid.delr, "delc": grid.delc}
        mf6().ModflowGwtdis(transport, **given)
    else:
        given |= {key: getattr(model.dis, key).get_data() for key in ("vertices", "cell2d")}
        mf6().ModflowGwtdisv(transport, ncpl=grid.ncpl, nvert=grid.nvert, **given)
    centres = grid.get_local_coords(np.array(grid.xcellcenters), np.array(grid.ycellcenters))
    mf6().ModflowGwtic(transport, strt=[initial(*centres)] * grid.nlay)
    mf6().ModflowGwtadv(transport, scheme="central")
    along, across, vertical = (*dispersivity, dispersivity[-1])[:3]
    mf6().ModflowGwtdsp(transport, alh=along, ath1=across, ath2=vertical, atv=vertical)
    mf6().ModflowGwtmst(transport, porosity=porosity)
    mf6().ModflowGwtssm(transport)
    files = [("GWFHEAD", f"../{flow.name}/site.hds"), ("GWFBUDGET", f"../{flow.name}/site.cbc")]
    mf6().ModflowGwtfmi(transport, packagedata=files)
    curves = [(f"c{k}", "CONCENTRATION", cell) for k, cell in enumerate(observed)]
    mf6().ModflowUtlobs(transport, continuous={"curves.csv": curves})
    solve(simulation)
    table = np.loadtxt(Path(simulation.sim_path) / "curves.csv", delimiter=",", skiprows=1)
    return table[:, 0], table[:, 1:]


def on_site(folder, model=None, window=None, mesh=None, **tables):
    """A problem on the model in a folder. `model` has the changes to a tracer."""
    tracer = {"porosity": 0.25, "dispersivity": [20.0, 6.0, 1.0]} | (model or {})
    flow = tf.Flow(modflow=folder, window=window)
    return tf.Problem(tf.Sorption(**tracer), mesh and tf.SiteMesh(**mesh), flow=flow, **tables)
