"""What each scheme in time declares: its order, its models and its features.

The rest of the package asks a scheme's declaration, and never compares its name.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto

from transport_fem.base.checks import one_of

DEFAULT_SCHEME = "conservative"


class SchemeFeature(Enum):
    """Something that only some schemes can do."""

    SEVERAL_SPECIES = auto()
    KINETICS = auto()
    REACTIONS = auto()
    DECAY = auto()
    PARTICLES = auto()
    IMMOBILE_WATER = auto()
    IMPLICIT_ISOTHERMS = auto()
    RASTER_CHEMISTRY = auto()
    """Chemistry whose parameters differ from node to node."""
    FIXED_REGIONS = auto()
    """Regions in which the concentration is prescribed."""
    TUBING = auto()
    """Mixers and tubes before and after a column."""
    EVENTS = auto()
    """Phases that end when a condition holds."""
    LIMITER = auto()
    """The stabilisation "bounded"."""
    UNSTEADY_SUPG = auto()
    """SUPG with a velocity that depends on t or on the solution."""
    UNSTEADY_VELOCITY = auto()
    """The scheme keeps its order in the advection model if the velocity depends on t."""
    EMBEDDED_ERROR_ESTIMATE = auto()
    """Every step estimates its error, by a method of one order less. So steps are adaptive in
    every model, and a fixed step is cut where it errs grossly."""
    SMOOTHED_TABLES = auto()
    """Adaptive steps follow a smooth curve through a table of data, and not each of its rows."""
    THETA = auto()
    """The setting `time.theta`."""


USUAL_FEATURES = frozenset({SchemeFeature.UNSTEADY_SUPG, SchemeFeature.UNSTEADY_VELOCITY})
"""The features that a scheme has by being written as a weak form."""


@dataclass(frozen=True)
class SchemeDeclaration:
    """A scheme's order in time, the kinds of model that it solves, and what it supports."""

    order: int
    models: tuple[str, ...]
    description: str
    iterates: bool = False
    """Whether a step of a nonlinear model is a nonlinear solve, and not linear solves only."""
    explicit: bool = False
    """Whether stability limits the step."""
    conserves: bool = False
    """Whether the scheme loses mass only to the tolerance of its solves."""
    reads_start: bool = False
    """Whether a step takes the data at its very start for their values over a part of it."""
    taylor_galerkin: bool = False
    """Whether Taylor terms in time are discretised in space on their own. They act along the
    streamlines, in place of SUPG, and leave an error in dt h^p."""
    features: frozenset[SchemeFeature] = USUAL_FEATURES

    def iterates_for(self, model: str) -> bool:
        """Whether each step of a kind of model is a nonlinear solve. Advection is linear."""
        return self.iterates and model != "advection"


_SORPTION, _ADVECTION = ("sorption",), ("advection",)

DECLARATIONS = {
    DEFAULT_SCHEME: SchemeDeclaration(
        4,
        ("sorption", "diffusion", "advection", "burgers"),
        "The default. Rosenbrock steps on the stored amount; conserves mass",
        conserves=True,
        features=frozenset(SchemeFeature) - {SchemeFeature.UNSTEADY_SUPG, SchemeFeature.THETA},
    ),
    "extrapolated-euler": SchemeDeclaration(
        1, _SORPTION, "A half step with g frozen, extrapolated; order 2 for a linear isotherm"
    ),
    "extrapolated-euler-predicted": SchemeDeclaration(
        2, _SORPTION, "The same again, with g from the first half step"
    ),
    "trapezoid": SchemeDeclaration(
        2, _SORPTION, "Trapezoid rule on the equation over g", iterates=True, reads_start=True
    ),
    "trapezoid-scaled": SchemeDeclaration(
        2, _SORPTION, "The same, times the old g", iterates=True, reads_start=True
    ),
    "midpoint": SchemeDeclaration(
        2, _SORPTION, "Midpoint rule on the equation over g", iterates=True
    ),
    "midpoint-linearised": SchemeDeclaration(2, _SORPTION, "The same, with g predicted"),
    "midpoint-scaled": SchemeDeclaration(
        2, _SORPTION, "Midpoint rule with g on the left", iterates=True
    ),
    "midpoint-scaled-linearised": SchemeDeclaration(2, _SORPTION, "The same, with g predicted"),
    "backward-euler": SchemeDeclaration(
        1,
        ("sorption", "diffusion", "burgers", "advection"),
        "Backward Euler on the stored amount; conserves mass",
        iterates=True,
        conserves=True,
    ),
    "crank-nicolson": SchemeDeclaration(
        2,
        ("diffusion", "burgers", "advection"),
        "The mean of the fluxes at the two time levels",
        iterates=True,
        conserves=True,
        reads_start=True,
    ),
    "theta": SchemeDeclaration(
        2,
        _ADVECTION,
        "The theta method; order 1 unless theta is 1/2",
        conserves=True,
        reads_start=True,
        features=USUAL_FEATURES | {SchemeFeature.THETA},
    ),
    "tg2": SchemeDeclaration(
        2,
        _ADVECTION,
        "Taylor-Galerkin (Lax-Wendroff); explicit",
        explicit=True,
        conserves=True,
        reads_start=True,
        taylor_galerkin=True,
        features=frozenset({SchemeFeature.UNSTEADY_VELOCITY}),
    ),
    "tg3": SchemeDeclaration(
        3,
        _ADVECTION,
        "Third-order Taylor-Galerkin; explicit",
        explicit=True,
        conserves=True,
        reads_start=True,
        taylor_galerkin=True,
        features=frozenset(),
    ),
}


def declaration_of(scheme: str) -> SchemeDeclaration:
    """The declaration of the scheme that `time.scheme` holds."""
    if scheme not in DECLARATIONS:
        one_of(*DECLARATIONS)("time.scheme", scheme)
    return DECLARATIONS[scheme]


def supports(scheme: str, feature: SchemeFeature) -> bool:
    """Whether the scheme that `time.scheme` holds has a feature."""
    return feature in declaration_of(scheme).features


def takes_fixed_steps(scheme: str, model: str) -> bool:
    """Whether a scheme has no error control for a kind of model, and chooses one step itself."""
    return model == "advection" and not supports(scheme, SchemeFeature.EMBEDDED_ERROR_ESTIMATE)


def schemes_with(feature: SchemeFeature, model: str) -> list[str]:
    """The names of the schemes that have a feature and solve a kind of model."""
    return [
        name
        for name, declaration in DECLARATIONS.items()
        if feature in declaration.features and model in declaration.models
    ]
