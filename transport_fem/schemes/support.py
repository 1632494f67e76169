"""Checking a problem against its scheme's declaration, before any mesh is built."""

from __future__ import annotations

from collections.abc import Iterator

# A scheme may be declared by an entry at the end of that module.
import transport_fem.schemes.table  # noqa: F401
from transport_fem.base.errors import InputError
from transport_fem.base.species import each_species
from transport_fem.models.isotherms import is_implicit
from transport_fem.models.normalise import NormalisedProblem
from transport_fem.models.parameters import Parameters
from transport_fem.models.raster import IN_CHEMISTRY
from transport_fem.models.schemes import (
    DECLARATIONS,
    SchemeFeature,
    declaration_of,
    schemes_with,
    supports,
    takes_fixed_steps,
)

_FEATURES_OF_MATERIALS = {
    "kinetics": SchemeFeature.KINETICS,
    "reactions": SchemeFeature.REACTIONS,
    "particles": SchemeFeature.PARTICLES,
    "immobile": SchemeFeature.IMMOBILE_WATER,
}
_ITERATIONS = {"diffusion": ["newton", "picard", "taylor"], "burgers": ["newton", "picard"]}
"""The nonlinear iterations of the models that have more than Newton's."""


def ignored_keys(problem: NormalisedProblem) -> dict[str, str]:
    """The given settings that the model or scheme would ignore, each with the reason."""
    space, time, kind = problem.numerics.space, problem.numerics.time, problem.specification.kind
    declaration, ignored = declaration_of(time.scheme), {}
    if time.theta is not None and SchemeFeature.THETA not in declaration.features:
        ignored["time.theta"] = f"only {_named(SchemeFeature.THETA, 'advection')} uses it"
    if time.tolerance is not None and takes_fixed_steps(time.scheme, kind):
        ignored["time.tolerance"] = f'"{time.scheme}" takes fixed steps for advection'
    if problem.numerics.solver.nonlinear is not None and not declaration.iterates_for(kind):
        ignored["solver.nonlinear"] = f'"{time.scheme}" does linear solves only'
    if space.face_mean is not None and not space.finite_volume:
        ignored["space.face_mean"] = 'only method "finite-volume" uses it'
    for key, value in (("space.degree", space.degree), ("space.lumped", space.lumped)):
        if value is not None and space.finite_volume:
            ignored[key] = "finite volumes have one value in each cell"
    if space.advection_form is not None and kind != "sorption":
        ignored["space.advection_form"] = "only the sorption model has two forms"
    return ignored


def check_support(problem: NormalisedProblem) -> None:
    """Refuse, by name, whatever the chosen scheme cannot do or would ignore."""
    name, kind = problem.numerics.time.scheme, problem.specification.kind
    if kind not in declaration_of(name).models:
        choices = ", ".join(other for other in DECLARATIONS if kind in DECLARATIONS[other].models)
        raise InputError(f'time.scheme = "{name}" does not solve {kind}. Choose from: {choices}.')
    for key, reason in ignored_keys(problem).items():
        raise InputError(f"{key} would be ignored: {reason}. Remove it.")
    if problem.numerics.space.finite_volume and kind != "diffusion":
        raise InputError('space.method = "finite-volume" serves the diffusion model only.')
    iteration = problem.numerics.solver.nonlinear
    is_users = declaration_of(name).is_users
    offered = ["newton"] if is_users else _ITERATIONS.get(kind, ["newton"])
    if iteration and iteration not in offered:
        raise InputError(
            f'solver.nonlinear = "{iteration}" is not defined for {name if is_users else kind}. '
            f"Choose from: {', '.join(offered)}."
        )
    for feature, lack in _needed_features(problem):
        if not supports(name, feature):
            raise InputError(f'Scheme "{name}" {lack}. Use {_named(feature, kind)}.')
    if obstacle := _obstacle_to_stabilisation(problem):
        raise InputError(
            f'space.stabilisation = "{problem.numerics.stabilisation}" {obstacle}. '
            "Change one of the two."
        )


def _needed_features(problem: NormalisedProblem) -> Iterator[tuple[SchemeFeature, str]]:
    """Each feature that a problem needs, with what to say of a scheme that lacks it."""
    if problem.specification.kind == "sorption":
        for feature, use in _sorption_features(problem.parameters):
            yield feature, f"cannot do {use}"
    for key, region in problem.parameters.materials.regions.items():
        if region.value is not None:
            yield SchemeFeature.FIXED_REGIONS, f"cannot hold region.{key}.value"
    if problem.specification.kind == "advection" and problem.specification.unsteady_operator:
        lack = "would lose its order with a model.velocity that depends on t"
        yield SchemeFeature.UNSTEADY_VELOCITY, lack


def _sorption_features(parameters: Parameters) -> Iterator[tuple[SchemeFeature, str]]:
    """What a problem has beyond one species in equilibrium, each in words and with its key."""
    materials = parameters.materials
    if parameters.site:
        yield SchemeFeature.SITES, "the flow of a MODFLOW model (flow.modflow)"
    if len(materials.species) > 1:
        yield SchemeFeature.SEVERAL_SPECIES, "several species (model.species)"
    if process := parameters.process:
        if process.switches:
            yield SchemeFeature.EVENTS, "a phase's until"
        if process.is_streamed:
            yield SchemeFeature.TUBING, "an inflow stream"
        if process.upstream or process.downstream:
            yield SchemeFeature.TUBING, "mixers and tubes"
    for key, raster in parameters.rasters.items():
        if raster.path[0] in IN_CHEMISTRY:
            yield SchemeFeature.RASTER_CHEMISTRY, f"a raster in the chemistry ({key})"
    for k, material in enumerate(materials):
        for name, feature in _FEATURES_OF_MATERIALS.items():
            if getattr(material, name):
                yield feature, f"{name} ({materials.key_of(k, name)})"
        for name in ("decay", "sorbed_decay"):
            if any(each_species(getattr(material, name), material.names)):
                yield SchemeFeature.DECAY, f"{name} ({materials.key_of(k, name)})"
        if material.isotherm and is_implicit(material.isotherm):
            use = f"an implicit isotherm ({materials.key_of(k, 'isotherm')})"
            yield SchemeFeature.IMPLICIT_ISOTHERMS, use


def _obstacle_to_stabilisation(problem: NormalisedProblem) -> str | None:
    """Why the problem's stabilisation cannot be had, if it cannot."""
    name, kind, space = (
        problem.numerics.time.scheme,
        problem.specification.kind,
        problem.numerics.space,
    )
    if problem.numerics.stabilisation == "bounded":
        if not supports(name, SchemeFeature.LIMITER):
            return f'needs {_named(SchemeFeature.LIMITER, kind)}, not "{name}"'
        if space.element_degree > 1 and space.lumped is False:
            return "needs lumped storage above degree 1"
    if problem.numerics.stabilisation == "supg":
        if not problem.specification.has_flux:
            return "has no meaning without a flow"
        if problem.specification.adds_water:
            return "does not go with wells or flow.recharge"
        if declaration_of(name).taylor_galerkin:
            return f'does not go with "{name}", which has its own streamline term'
        if space.lumped:
            return "is consistent only with space.lumped = false"
        unsteady = not (problem.specification.has_velocity and problem.specification.steady_flow)
        if unsteady and not supports(name, SchemeFeature.UNSTEADY_SUPG):
            return f'needs a fixed, steady velocity in scheme "{name}"'
    return None


def _named(feature: SchemeFeature, model: str) -> str:
    """The schemes that have a feature for a kind of model, as words in a message."""
    *others, last = (f'"{name}"' for name in schemes_with(feature, model))
    return f"scheme {', '.join(others)} or {last}" if others else f"scheme {last}"
