"""Nonlinear transport on FEniCSx: sorption, diffusion, advection and scalar conservation laws.

What needs DOLFINx is imported when it is first used, so describing a problem does not.
"""

from typing import TYPE_CHECKING

from transport_fem.base.errors import InputError, SolverError
from transport_fem.base.imports import lazy_attributes
from transport_fem.inputs.case import load_case
from transport_fem.meshes.files import MeshFile
from transport_fem.meshes.shapes import box, interval, rectangle
from transport_fem.models.boundaries import Flux, Inflow, Outflow, Value, Wall
from transport_fem.models.column import Column, Mixer, Tube
from transport_fem.models.detectors import Detector
from transport_fem.models.equations import Advection, Burgers, Conservation, Diffusion, Sorption
from transport_fem.models.isotherms import (
    BiLangmuir,
    FormulaIsotherm,
    Freundlich,
    ImplicitIsotherm,
    Isotherm,
    Langmuir,
    Linear,
    Sips,
    StericMassAction,
)
from transport_fem.models.kinetics import Kinetics
from transport_fem.models.maps import Line
from transport_fem.models.materials import Flow, Region
from transport_fem.models.phases import Fraction, Phase, Route
from transport_fem.models.problem import Problem
from transport_fem.models.raster import Raster
from transport_fem.models.reactions import Reaction
from transport_fem.models.schemes import Scheme
from transport_fem.models.settings import Output, Solver, Space, Time
from transport_fem.models.sheet_tables import ColumnPart, Cycle, MovingBed
from transport_fem.models.site import SiteMesh
from transport_fem.models.stagnant import Immobile, Particles
from transport_fem.models.units import Units
from transport_fem.models.wells import Well
from transport_fem.version import __version__

if TYPE_CHECKING:
    from transport_fem import forms
    from transport_fem.inputs.optimisation import optimise
    from transport_fem.inputs.study import Experiment
    from transport_fem.inputs.sweep import sweep
    from transport_fem.inputs.tables.reader import read_table
    from transport_fem.meshes.domain import Domain
    from transport_fem.simulation.loop import Simulation
    from transport_fem.simulation.preparing import prepare
    from transport_fem.simulation.result import Result
    from transport_fem.simulation.running import run, solve
    from transport_fem.studies.convergence.study import converge
    from transport_fem.studies.fitting.curves import fit
    from transport_fem.studies.fitting.isotherms import fit_isotherm

__all__ = [
    "Advection", "BiLangmuir", "Burgers", "Column", "ColumnPart", "Conservation", "Cycle",
    "Detector", "Diffusion", "Domain", "Experiment", "Flow", "Flux", "FormulaIsotherm", "Fraction",
    "Freundlich", "Immobile", "ImplicitIsotherm", "Inflow", "InputError", "Isotherm", "Kinetics",
    "Langmuir", "Line", "Linear", "MeshFile", "Mixer", "MovingBed", "Outflow", "Output",
    "Particles", "Phase", "Problem", "Raster", "Reaction", "Region", "Result", "Route", "Scheme",
    "Simulation", "Sips", "SiteMesh", "Solver", "SolverError", "Sorption", "Space",
    "StericMassAction", "Time", "Tube", "Units", "Value", "Wall", "Well", "__version__", "box",
    "converge", "fit", "fit_isotherm", "forms", "interval", "load_case", "optimise", "prepare",
    "read_table", "rectangle", "run", "solve", "sweep",
]  # fmt: skip

_WITH_DOLFINX = {
    "forms": "forms",
    "Domain": "meshes.domain",
    "Experiment": "inputs.study",
    "Result": "simulation.result",
    "Simulation": "simulation.loop",
    "prepare": "simulation.preparing",
    "run": "simulation.running",
    "solve": "simulation.running",
    "converge": "studies.convergence.study",
    "fit": "studies.fitting.curves",
    "fit_isotherm": "studies.fitting.isotherms",
}
_WITHOUT_DOLFINX = {"read_table": "inputs.tables.reader", "sweep": "inputs.sweep"}
_WITHOUT_DOLFINX |= dict.fromkeys(("optimise", "optimize"), "inputs.optimisation")
# The modules that version 0.1 had here are attributes too, as they were then.
_WITH_DOLFINX |= {name: name for name in ("parallel", "running")}
_WITHOUT_DOLFINX |= {
    name: name for name in ("arrays", "checks", "drawing", "errors", "interrupts", "record")
}

__getattr__ = lazy_attributes(__name__, _WITH_DOLFINX, _WITHOUT_DOLFINX)


def __dir__() -> list[str]:
    return __all__
