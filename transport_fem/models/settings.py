"""How a problem is solved and what is recorded. None leaves a choice to the product."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from transport_fem.base.checks import (
    Derived,
    Each,
    OrDerived,
    Range,
    finite,
    flag,
    fraction,
    instance,
    listed,
    one_of,
    positive,
    whole,
)
from transport_fem.base.errors import InputError
from transport_fem.base.record import Record, checked
from transport_fem.models.schemes import DEFAULT_SCHEME

FACE_MEANS = ("linear", "arithmetic", "geometric", "harmonic", "upwind", "tvd")
MOST_STEPS = 10**9
_TOLERANCE = 1e-4


@dataclass(frozen=True, kw_only=True)
class Space(Record):
    """The discretisation in space: the elements' degree and stabilisation, or finite volumes.

    Whatever is left out is chosen to suit the model, the scheme and the mesh.
    """

    degree: int | None = checked(partial(whole, most=32), None)
    stabilisation: str | None = checked(one_of("bounded", "none", "supg"), None)
    lumped: bool | None = checked(flag, None)
    advection_form: str | None = checked(one_of("divergence", "convective"), None)
    method: str = checked(one_of("finite-element", "finite-volume"), "finite-element")
    face_mean: str | None = checked(one_of(*FACE_MEANS), None)

    @property
    def finite_volume(self) -> bool:
        """Whether the unknowns are cell values."""
        return self.method == "finite-volume"

    @property
    def element_degree(self) -> int:
        """The polynomial degree in each cell."""
        return 0 if self.finite_volume else self.degree or 1


@dataclass(frozen=True)
class Time(Record):
    """The time span and the scheme. Without `step`, steps are chosen to meet `tolerance`.

    With phases, `end` is theirs unless given.
    """

    end: float = checked(OrDerived(positive, positive), None, "time")
    scheme: str = checked(instance(str), DEFAULT_SCHEME)
    step: float | None = checked(positive, None, "time")
    tolerance: float | None = checked(Range(1e-13, 1.0), None)
    theta: float | None = checked(fraction, None)

    def __post_init__(self) -> None:
        super().__post_init__()
        known = isinstance(self.end, float) and isinstance(self.step, float)
        if known and self.step and self.end / self.step > MOST_STEPS:
            raise InputError(
                f"step = {self.step:g} would take {self.end / self.step:.3g} steps, and the limit "
                f"is {MOST_STEPS:.0e}. Use a longer step, or leave it out."
            )

    @property
    def follows_phases(self) -> bool:
        """Whether `end` was left out, and is that of a problem's phases."""
        return isinstance(self.end, Derived)

    @property
    def accuracy(self) -> float:
        """The tolerance in force."""
        return self.tolerance or _TOLERANCE

    @property
    def is_loose(self) -> bool:
        """Whether steps are adaptive, at a tolerance above the default. Only then do they take
        short cuts that change a curve's last digits."""
        return not self.step and self.accuracy > _TOLERANCE


def _options(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping) or not all(
        isinstance(entry, str | int | float | None) for entry in value.values()
    ):
        raise InputError(f'{name} is not a table of options. Give one such as {{pc_type = "lu"}}.')
    return {str(key).lstrip("-"): entry for key, entry in value.items()}


@dataclass(frozen=True, kw_only=True)
class Solver(Record):
    """`tolerance` and `max_iterations` govern the nonlinear iteration of a scheme that has one,
    and the linear solves of any other. `petsc` holds options that override the product's own."""

    nonlinear: str | None = checked(one_of("newton", "picard", "taylor"), None)
    tolerance: float | None = checked(Range(0.0, 0.1, includes_low=False), None)
    max_iterations: int | None = checked(partial(whole, most=10**6), None)
    petsc: Mapping[str, Any] | None = checked(_options, None)


def _points(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    return tuple(listed(Each(finite)(name, point)) for point in listed(value))


class _Usual(int):
    """A number that was not given, and so may be chosen otherwise."""


def _samples(name: str, value: Any) -> int:
    return value if isinstance(value, _Usual) else whole(name, value, least=2, most=10**7)


@dataclass(frozen=True, kw_only=True)
class Output(Record):
    """What is recorded, and how well.

    `fields` counts snapshots, and `checkpoint_every` is a simulated time. `accuracy` is the error
    to be met, as a fraction of each curve's peak, by runs of at most `work_limit` unknowns times
    steps. `estimate = False` skips the estimate of the error where the resolution is given, and
    `plots = False` leaves the pictures out of the result files.
    """

    samples: int = checked(_samples, _Usual(201))
    probes: Any = checked(_points, (), "length")
    profile: bool | None = checked(flag, None)
    fields: int = checked(partial(whole, least=0, most=10**5), 0)
    checkpoint_every: float | None = checked(positive, None, "time")
    accuracy: float | None = checked(Range(1e-9, 0.5), None)
    estimate: bool | None = checked(flag, None)
    work_limit: float | None = checked(positive, None)
    plots: bool | None = checked(flag, None)

    @property
    def samples_given(self) -> bool:
        """Whether the user has set them."""
        return not isinstance(self.samples, _Usual)

    def snapshot_times(self, end: float) -> list[float]:
        """Equally spaced times from 0 to `end`; a single snapshot is at the end."""
        gaps = self.fields - 1
        return [end * k / gaps for k in range(gaps)] + [end] * (self.fields > 0)
