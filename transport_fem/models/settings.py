"""How a problem is solved and what is recorded. None leaves a choice to the product."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal, get_args

from transport_fem.base.checks import (
    ListCheck,
    Range,
    finite,
    flag,
    fraction,
    listed,
    non_negative,
    one_of,
    positive,
    shown,
    whole,
)
from transport_fem.base.errors import InputError
from transport_fem.base.old_pickles import retired_classes
from transport_fem.base.record import NOT_A_KEY, Record, checked, set_fields
from transport_fem.base.species import PerSpeciesCheck
from transport_fem.models.schemes import DEFAULT_SCHEME, Scheme, SchemeName, check_scheme

__getattr__ = retired_classes(__name__)

FaceMean = Literal["linear", "arithmetic", "geometric", "harmonic", "upwind", "tvd"]
FACE_MEANS = get_args(FaceMean)
MOST_STEPS = 10**9
_DEFAULT_TOLERANCE = 1e-4
_DEFAULT_SAMPLES = 201


@dataclass(frozen=True, kw_only=True)
class Space(Record):
    """The discretisation in space: the elements' degree and stabilisation, or finite volumes.

    Whatever is left out is chosen to suit the model, the scheme and the mesh.

    `stabilisation` is "bounded", "none" or "supg". `advection_form` is "divergence" or
    "convective". `method` is "finite-element" or "finite-volume", and the `face_mean` of finite
    volumes is "linear", "arithmetic", "geometric", "harmonic", "upwind" or "tvd".
    """

    degree: int | None = checked(partial(whole, most=32), None)
    stabilisation: Literal["bounded", "none", "supg"] | None = checked(
        one_of("bounded", "none", "supg"), None
    )
    lumped: bool | None = checked(flag, None)
    advection_form: Literal["divergence", "convective"] | None = checked(
        one_of("divergence", "convective"), None
    )
    method: Literal["finite-element", "finite-volume"] = checked(
        one_of("finite-element", "finite-volume"), "finite-element"
    )
    face_mean: FaceMean | None = checked(one_of(*FACE_MEANS), None)

    @property
    def finite_volume(self) -> bool:
        """Whether the unknowns are cell values."""
        return self.method == "finite-volume"

    @property
    def element_degree(self) -> int:
        """The polynomial degree in each cell."""
        return 0 if self.finite_volume else self.degree or 1


@dataclass(frozen=True, init=False)
class Time(Record):
    """The time span and the scheme. Without `step`, steps are chosen to meet `tolerance`.

    With phases, `end` is theirs unless given.

    `scheme` is a `Scheme` of your own, or one of these:

    - for any model: "conservative", "backward-euler", "crank-nicolson", "implicit-midpoint";
    - for sorption and conservation laws: "trapezoid", "trapezoid-scaled", "midpoint",
      "midpoint-scaled";
    - for sorption: "extrapolated-euler", "extrapolated-euler-predicted", "midpoint-linearised",
      "midpoint-scaled-linearised";
    - for advection: "theta", which reads `theta`, "tg2" and "tg3".
    """

    # `end` is an argument and a property, but no field. So `dataclasses.replace` passes on only
    # what was stated, and an end that follows the phases goes on following them.
    stated_end: float | None = checked(positive, None, "time", argument="end")
    scheme: SchemeName | Scheme = checked(check_scheme, DEFAULT_SCHEME)
    step: float | None = checked(positive, None, "time")
    tolerance: float | None = checked(Range(1e-13, 1.0), None)
    theta: float | None = checked(fraction, None)
    end_of_phases: float | None = field(default=None, metadata=NOT_A_KEY)
    """The end of a problem's phases, if no other is stated."""

    def __init__(
        self,
        end: Any = ...,
        scheme: SchemeName | Scheme = DEFAULT_SCHEME,
        step: Any = None,
        tolerance: float | None = None,
        theta: float | None = None,
        *,
        stated_end: float | None = None,
        end_of_phases: float | None = None,
    ) -> None:
        if end is not ...:
            stated_end, end_of_phases = end, None
        set_fields(self, stated_end=stated_end, end_of_phases=end_of_phases)
        set_fields(self, scheme=scheme, step=step, tolerance=tolerance, theta=theta)
        self.__post_init__()

    def __post_init__(self) -> None:
        super().__post_init__()
        known = isinstance(self.end, float) and isinstance(self.step, float)
        if known and self.step and self.end / self.step > MOST_STEPS:
            raise InputError(
                f"step = {self.step:g} would take {self.end / self.step:.3g} steps, and the limit "
                f"is {MOST_STEPS:.0e}. Use a longer step, or leave it out."
            )

    if TYPE_CHECKING:  # Type checkers then accept `replace(time, end=...)`.
        end: float = 0.0
    else:

        @property
        def end(self) -> float | None:
            """The end in force. The `Time` of a problem always has one."""
            return self.stated_end or self.end_of_phases

    @property
    def follows_phases(self) -> bool:
        """Whether the end was left out, and is that of a problem's phases."""
        return self.end_of_phases is not None

    def with_end_of_phases(self, end: float) -> Time:
        """The settings with the `end` of a problem's phases, unless another is stated."""
        if self.stated_end is not None or end == self.end_of_phases:
            return self
        return replace(self, end_of_phases=positive("end", end))

    @property
    def accuracy(self) -> float:
        """The tolerance in force."""
        return self.tolerance or _DEFAULT_TOLERANCE


def _options(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not all(
        isinstance(entry, str | int | float | None) for entry in value.values()
    ):
        raise InputError(f'{name} is not a table of options. Give one such as {{pc_type = "lu"}}.')
    return {str(key).lstrip("-"): entry for key, entry in value.items()}


@dataclass(frozen=True, kw_only=True)
class Solver(Record):
    """The settings of the nonlinear and the linear solvers.

    `nonlinear` is "newton", "picard" or "taylor".
    `tolerance` and `max_iterations` govern the nonlinear iteration of a scheme that has one,
    and the linear solves of any other. `petsc` holds options that override the product's own.
    """

    nonlinear: Literal["newton", "picard", "taylor"] | None = checked(
        one_of("newton", "picard", "taylor"), None
    )
    tolerance: float | None = checked(Range(0.0, 0.1, includes_low=False), None)
    max_iterations: int | None = checked(partial(whole, most=10**6), None)
    petsc: Mapping[str, Any] | None = checked(_options, None)


def _points(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    return tuple(ListCheck(finite)(name, point) for point in listed(value))


def probe_points(given: Any, dimension: int) -> tuple[tuple[float, ...], ...]:
    """The points of `output.probes`. One flat list of coordinates is a single point."""
    if len(given) == dimension and all(len(point) == 1 for point in given):
        given = (tuple(point[0] for point in given),)
    for point in given:
        if len(point) != dimension:
            raise InputError(
                f"output.probes holds {list(point)}, but the mesh is {dimension}D. "
                f"Give each probe {dimension} coordinate(s)."
            )
    return given


def _samples(name: str, value: Any) -> int:
    return whole(name, value, least=2, most=10**7)


def _map_times(name: str, value: Any) -> tuple[float, ...]:
    return tuple(non_negative(name, t) for t in listed(value))


def _crs(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(
            f'{name} = {shown(value)} names no coordinate system. Give one such as "EPSG:25832".'
        )
    return value


@dataclass(frozen=True, init=False, kw_only=True)
class Output(Record):
    """What is recorded, and how well.

    `samples` counts the times on a curve, 201 by default, and `fields` the snapshots.
    `checkpoint_every` is a simulated time. `accuracy` is the error to be met, as a fraction of each
    curve's peak, by runs of at most `work_limit` unknowns times steps. `estimate = False` skips the
    estimate of the error where the resolution is given, and `plots = False` leaves the pictures out
    of the result files.

    `limit` is a concentration for each species, or for some by name, above which the plan area is
    recorded. `maps` are the times at which maps are written, in the coordinate system `crs`.
    """

    # `samples` is an argument and a property, but no field, as `Time.end` is.
    stated_samples: int | None = checked(_samples, None, argument="samples")
    probes: Any = checked(_points, (), "length")
    profile: bool | None = checked(flag, None)
    fields: int = checked(partial(whole, least=0, most=10**5), 0)
    checkpoint_every: float | None = checked(positive, None, "time")
    accuracy: float | None = checked(Range(1e-9, 0.5), None)
    estimate: bool | None = checked(flag, None)
    work_limit: float | None = checked(positive, None)
    plots: bool | None = checked(flag, None)
    limit: Any = checked(PerSpeciesCheck(positive), None, "concentration")
    maps: Any = checked(_map_times, None, "time")
    crs: str | None = checked(_crs, None)

    def __init__(
        self,
        *,
        samples: Any = ...,
        probes: Any = (),
        profile: bool | None = None,
        fields: int = 0,
        checkpoint_every: Any = None,
        accuracy: float | None = None,
        estimate: bool | None = None,
        work_limit: float | None = None,
        plots: bool | None = None,
        limit: Any = None,
        maps: Any = None,
        crs: str | None = None,
        stated_samples: int | None = None,
    ) -> None:
        set_fields(
            self,
            stated_samples=stated_samples if samples is ... else samples,
            probes=probes,
            profile=profile,
            fields=fields,
            checkpoint_every=checkpoint_every,
            accuracy=accuracy,
            estimate=estimate,
            work_limit=work_limit,
            plots=plots,
            limit=limit,
            maps=maps,
            crs=crs,
        )
        self.__post_init__()

    if TYPE_CHECKING:
        samples: int = _DEFAULT_SAMPLES
    else:

        @property
        def samples(self) -> int:
            """The number of equally spaced times at which the curves are recorded."""
            return self.stated_samples or _DEFAULT_SAMPLES

    @property
    def samples_given(self) -> bool:
        """Whether `samples` was given. If not, a run that chooses its resolution may take more."""
        return self.stated_samples is not None

    def snapshot_times(self, end: float) -> list[float]:
        """Equally spaced times from 0 to `end`; a single snapshot is at the end."""
        gaps = self.fields - 1
        return [*(end * k / gaps for k in range(gaps)), end] if self.fields else []
