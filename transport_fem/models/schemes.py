"""What each scheme in time declares: its order, its models and its features. `Scheme` is a user's.

The rest of the package asks a scheme's declaration, and never compares its name.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from enum import Enum, auto
from typing import Any, Final, Literal

from transport_fem.base.checks import instance, listed, one_of, shown, whole
from transport_fem.base.errors import InputError

type SchemeName = Literal[
    "conservative",
    "backward-euler",
    "crank-nicolson",
    "implicit-midpoint",
    "extrapolated-euler",
    "extrapolated-euler-predicted",
    "trapezoid",
    "trapezoid-scaled",
    "midpoint",
    "midpoint-linearised",
    "midpoint-scaled",
    "midpoint-scaled-linearised",
    "theta",
    "tg2",
    "tg3",
]
type StepForm = Callable[[Any, Any, Any], Any]
"""Takes the new value C, the test function v and a `forms.Step` to the residual of that step."""

DEFAULT_SCHEME: Final = "conservative"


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
    SITES = auto()
    """The flow of a MODFLOW model, whose cells gain and lose water."""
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
_ON_STORED_AMOUNT = USUAL_FEATURES | {SchemeFeature.KINETICS, SchemeFeature.IMPLICIT_ISOTHERMS}
"""The features of a weak form that differences the stored amount."""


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
    is_users: bool = False
    """Whether it is a `Scheme`, of whose forms nothing is known before they are compiled."""

    def is_assembled_once(self, model: str) -> bool:
        """Whether the steps of a kind of model are fixed, and each is one solve with one matrix."""
        adapts = self.is_users or SchemeFeature.EMBEDDED_ERROR_ESTIMATE in self.features
        return model == "advection" and not adapts

    def iterates_for(self, model: str) -> bool:
        """Whether a step of a kind of model is a nonlinear solve."""
        return self.iterates and not self.is_assembled_once(model)


_ALL_MODELS = ("sorption", "diffusion", "advection", "burgers", "conservation")
_SORPTION, _ADVECTION = ("sorption",), ("advection",)
_WITH_STORAGE = ("sorption", "conservation")

DECLARATIONS = {
    DEFAULT_SCHEME: SchemeDeclaration(
        4,
        _ALL_MODELS,
        "The default. Rosenbrock steps on the stored amount; conserves mass",
        conserves=True,
        features=frozenset(SchemeFeature) - {SchemeFeature.UNSTEADY_SUPG, SchemeFeature.THETA},
    ),
    "extrapolated-euler": SchemeDeclaration(
        1, _SORPTION, "A half step with g frozen, extrapolated; order 2 for a linear isotherm"
    ),
    "extrapolated-euler-predicted": SchemeDeclaration(
        2, _SORPTION, "The same again, with g from the first; equals midpoint-scaled-linearised"
    ),
    "trapezoid": SchemeDeclaration(
        2, _WITH_STORAGE, "Trapezoid rule on the equation over g", iterates=True, reads_start=True
    ),
    "trapezoid-scaled": SchemeDeclaration(
        2, _WITH_STORAGE, "The same, times the old g", iterates=True, reads_start=True
    ),
    "midpoint": SchemeDeclaration(
        2, _WITH_STORAGE, "Midpoint rule on the equation over g", iterates=True
    ),
    "midpoint-linearised": SchemeDeclaration(2, _SORPTION, "The same, with g predicted"),
    "midpoint-scaled": SchemeDeclaration(
        2, _WITH_STORAGE, "Midpoint rule with g on the left", iterates=True
    ),
    "midpoint-scaled-linearised": SchemeDeclaration(2, _SORPTION, "The same, with g predicted"),
    "backward-euler": SchemeDeclaration(
        1,
        _ALL_MODELS,
        "Backward Euler on the stored amount; conserves mass",
        iterates=True,
        conserves=True,
        features=_ON_STORED_AMOUNT,
    ),
    "crank-nicolson": SchemeDeclaration(
        2,
        _ALL_MODELS,
        "The mean of the fluxes at the two time levels; conserves mass",
        iterates=True,
        conserves=True,
        reads_start=True,
        features=_ON_STORED_AMOUNT,
    ),
    "implicit-midpoint": SchemeDeclaration(
        2,
        _ALL_MODELS,
        "The fluxes at the mean of the two time levels; conserves mass",
        iterates=True,
        conserves=True,
        features=_ON_STORED_AMOUNT,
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


@dataclass(frozen=True, repr=False)
class Scheme:
    """A scheme in time of your own. It serves wherever the name of a scheme does, in any model.

    `form(C, v, step)` gives the residual of a step as a UFL form, for the new value C, the test
    function v and a `forms.Step`. A list of forms is solved in turn, and each sees the solution of
    the one before as `step.predicted`. `order` is the order in time, which adaptive steps and the
    error estimate rely on. Results show the `name`, which is by default that of the last form.
    """

    form: StepForm | Sequence[StepForm]
    order: int = 2
    _: KW_ONLY
    name: str = ""

    def __post_init__(self) -> None:
        forms = listed(self.form)
        if not (forms and all(map(callable, forms))):
            raise InputError(
                f"form = {shown(self.form)} is not allowed. Give a function form(C, v, step), or a "
                "list of them."
            )
        function_name = getattr(forms[-1], "__name__", "")
        name = function_name.replace("_", "-") if function_name.isidentifier() else "own-scheme"
        object.__setattr__(self, "form", forms if len(forms) > 1 else forms[0])
        object.__setattr__(self, "order", whole("order", self.order, most=12))
        object.__setattr__(self, "name", instance(str)("name", self.name) or name)

    def __repr__(self) -> str:
        return f"<Scheme {self.name} of order {self.order}>"

    def __str__(self) -> str:
        return self.name


def check_scheme(key: str, value: Any) -> str | Scheme:
    """The check for `time.scheme`. A run refuses an unknown name, which may yet be declared."""
    if callable(value):
        raise InputError(f"{key} is a function. Give it as Scheme(form, order=...).")
    return value if isinstance(value, Scheme) else instance(str)(key, value)


def declaration_of(scheme: str | Scheme) -> SchemeDeclaration:
    """The declaration of the scheme that `time.scheme` holds."""
    if isinstance(scheme, Scheme):
        return SchemeDeclaration(
            scheme.order,
            _ALL_MODELS,
            scheme.name,
            iterates=True,
            reads_start=True,
            features=_ON_STORED_AMOUNT,
            is_users=True,
        )
    if scheme not in DECLARATIONS:
        one_of(*DECLARATIONS)("time.scheme", scheme)
    return DECLARATIONS[scheme]


def supports(scheme: str | Scheme, feature: SchemeFeature) -> bool:
    """Whether the scheme that `time.scheme` holds has a feature."""
    return feature in declaration_of(scheme).features


def takes_fixed_steps(scheme: str | Scheme, model: str) -> bool:
    """Whether a scheme has no error control for a kind of model, and chooses one step itself."""
    return declaration_of(scheme).is_assembled_once(model)


def schemes_with(feature: SchemeFeature, model: str) -> list[str]:
    """The names of the schemes that have a feature and solve a kind of model."""
    return [
        name
        for name, declaration in DECLARATIONS.items()
        if feature in declaration.features and model in declaration.models
    ]
