"""What the forms are written in: measures, data at an instant, weights and a time step.

Every model is  d/dt S(C) + div(F(C) - D(C) grad C) = f.  Multiply all but its first term by a
weight z, and integrate by parts. With n the outward normal and (a, b) the L2 product, that gives

    B(C; z) = -(phi(C), grad z) + boundary integral of z phi(C) . n - (f, z),

where phi = F(C) - D(C) grad C is the whole flux, and the boundary conditions give phi . n. A model
is a `Transport`, which supplies B. A scheme in time is a function of a `Step`, which offers B.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import ufl

type Expr = Any
type Form = Any


@dataclass(frozen=True)
class Measure:
    """A UFL measure with a density: 2 pi r on an axisymmetric mesh, an aquifer's thickness where
    that varies, and otherwise 1."""

    plain: Any
    density: Expr = 1

    def __rmul__(self, integrand: Expr) -> Form:
        return integrand * self.density * self.plain


class Water(NamedTuple):
    """What wells or recharge do, per volume and time, within a measure."""

    brought: Expr
    """The solute that comes with the water."""
    drawn: Expr
    """The water that leaves with its solute."""
    dx: Measure


@dataclass(frozen=True)
class Terms:
    """The measures of a domain, and one species' coefficients and data at one instant."""

    dx: Measure
    ds: Measure
    dS: Measure
    ds_outflow: Measure
    n: Expr
    u: Expr
    """The velocity; for Burgers' equation, the direction."""
    D: Callable[..., Expr]
    """D(C): the dispersion tensor, diffusivity or viscosity.

    D(C, side) takes the material on one side of a face. D(C, guarded=False) is the user's formula
    even where that is negative or not defined.
    """
    f: Expr
    """The source, unless that is a `reaction`."""
    feeds: Sequence[tuple[Expr, Measure]]
    """The value and the measure of each `inflow` boundary."""
    fluxes: Sequence[tuple[Expr, Measure]]
    """The value and the measure of each `flux` boundary."""
    values: Sequence[tuple[Expr, Measure]]
    """The value and the measure of each `value` boundary."""
    rains: Sequence[tuple[Expr, Measure]] = ()
    """Like `feeds`, but what leaves there leaves its solute behind."""
    wells: Water | None = None
    recharge: Water | None = None
    F: Callable[[Expr], Expr] | None = None
    """F(C), for a conservation law that has a flux."""
    reaction: Callable[[Expr], Expr] | None = None
    """f(C), for a conservation law that has a source."""

    def div(self, vector: Expr) -> Expr:
        """The divergence, in the whole body if the mesh is axisymmetric."""
        return ufl.div(self.dx.density * vector) / self.dx.density


class Weight(NamedTuple):
    """What an equation is multiplied by, with its gradient written out."""

    value: Expr
    gradient: Expr


def plain(v: Expr) -> Weight:
    """The test function itself as a weight."""
    return Weight(v, ufl.grad(v))


def derivative(function: Callable[[Expr], Expr], C: Expr) -> Expr:
    """function'(C)."""
    variable = ufl.variable(C)
    return ufl.diff(function(variable), variable)


class Transport(Protocol):
    """A model's div(F(C) - D(C) grad C), with its boundary conditions."""

    def flux(self, C: Expr, at: Terms) -> Expr:
        """phi(C) = F(C) - D(C) grad C."""

    def operator(self, C: Expr, z: Weight, at: Terms) -> Form:
        """The terms of the weak form that depend on C."""

    def supply(self, z: Expr, at: Terms) -> Form:
        """What the boundary data and the wells bring in."""

    def outflow(self, C: Expr, v: Expr, at: Terms) -> Form:
        """What leaves through the boundary and the wells, within `operator`."""

    def gain(self, C: Expr, v: Expr, at: Terms) -> Form:
        """What `operator` itself adds inside the domain."""

    def linearised(self, iteration: str, C: Expr, dC: Expr, v: Expr, at: Terms) -> Form:
        """The matrix that "newton", "taylor" or "picard" puts in place of the operator."""

    def strong(self, C: Expr, at: Terms) -> Expr:
        """The terms of `operator` inside a cell, not integrated by parts."""

    def speed(self, C: Expr, at: Terms) -> Expr:
        """F'(C)."""


def flux_supply(z: Expr, at: Terms) -> Form:
    """What the `flux` boundaries bring in."""
    return sum(flux * z * ds for flux, ds in at.fluxes)


def brought(z: Expr, water: Water | None) -> Form:
    """What wells or recharge bring in."""
    return water.brought * z * water.dx if water else 0


def weak(transport: Transport, at: Terms, C: Expr, z: Weight) -> Form:
    """B(C; z): the equation without its time derivative, times z and integrated by parts."""
    supply = transport.supply(z.value, at) + brought(z.value, at.recharge)
    return transport.operator(C, z, at) - at.f * z.value * at.dx - supply


def mass_rate(transport: Transport, at: Terms, C: Expr, W: Expr) -> Form:
    """(phi(C), w): the mass rate across a surface whose normal and measure the weight w holds.

    W is that weight on the reference cell, and w = J^-T W its covariant Piola transform.
    """
    w = ufl.JacobianInverse(ufl.domain.extract_unique_domain(W)).T * W
    return ufl.dot(transport.flux(C, at), w) * at.dx


@dataclass(frozen=True)
class Step:
    """One time step, as a scheme's form sees it."""

    C_old: Expr
    """The solution at the start of the step."""
    predicted: Expr
    """The solution of the form before this one, or `C_old` for the first."""
    dt: Expr
    """The length of the step."""
    dx: Measure
    """The measure of the storage term, which is nodal if the mass is lumped."""
    S: Callable[[Expr], Expr]
    """The stored amount S(C)."""
    B_old: Callable[[Expr, Weight | Expr], Form]
    """B(C; z) with the data of the step's start. z is an expression or a `Weight`."""
    B_mid: Callable[[Expr, Weight | Expr], Form]
    """B(C; z) with the data of the step's middle."""
    B_new: Callable[[Expr, Weight | Expr], Form]
    """B(C; z) with the data of the step's end."""
    at_old: Any = None
    """The `Terms` of the step's start: the velocity, D, f, the normal and the measures."""
    at_mid: Any = None
    """The `Terms` of the step's middle."""
    at_new: Any = None
    """The `Terms` of the step's end."""
    theta: Expr = 0.5
    """The setting `time.theta`."""
    earlier: tuple[Expr, ...] = ()
    """The solutions of all the forms before this one."""

    def g(self, C: Expr) -> Expr:
        """g = S'(C)."""
        if C.ufl_shape:
            raise ValueError("g has no meaning where the sorbed amounts are unknowns")
        return derivative(self.S, C)

    def grad_g(self, C: Expr) -> Expr:
        """grad g = g'(C) grad C."""
        return derivative(self.g, C) * ufl.grad(C)
