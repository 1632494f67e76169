"""The aquifer of a seed: its problem, its true curves and the error of a result."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

import transport_fem as tf

from .curves import Curves
from .greens_functions import exact_curves
from .kinds import KINDS
from .problems import problem_of
from .radial_flow import radial_curves
from .settings import Setting
from .sites import Site
from .stored_curves import read_curves

FIRST_HALF, UNSEEN_HALF = range(20), range(20, 40)


@dataclass(frozen=True)
class Aquifer:
    """A site of the survey."""

    seed: int
    kind: str
    answer: str
    """Where the true curves come from: "exact", "radial" or "stored"."""
    peclet: float
    """About the distance to the farthest watched point, in longitudinal dispersivities."""
    site: Site

    @property
    def problem(self) -> tf.Problem:
        """The problem, with no numerical setting."""
        return problem_of(self.site)

    @cached_property
    def truth(self) -> Curves:
        """The true curves at the probes and the pumping wells."""
        if self.answer == "exact":
            return exact_curves(self.site)
        if self.answer == "radial":
            return radial_curves(self.site)
        return read_curves(self.seed, self.site)

    def errors(self, result: tf.Result) -> dict[str, float]:
        """The error of each curve of a result at its samples, by the curve's name."""
        probes = [result.probes[:, number, 0] for number in range(len(self.site.probes))]
        wells = [result.wells[well.name][:, 0] for well in self.site.pumping_wells]
        errors = self.truth.errors(result.t, np.transpose(probes + wells))
        return dict(zip(self.site.curve_names, errors.tolist(), strict=True))

    def error(self, result: tf.Result) -> float:
        """The error of the worst curve of a result."""
        return float(np.max(list(self.errors(result).values())))


def aquifer(seed: int) -> Aquifer:
    """The aquifer of a seed. Seeds that are 20 apart are of one kind."""
    kind = KINDS[seed % len(KINDS)]
    setting = Setting(seed, kind.dimension, kind.largest_peclet)
    name = kind.layout.__name__.replace("_", " ").replace("3d", "3D")
    return Aquifer(seed, name, kind.answer, setting.peclet, kind.layout(setting))
