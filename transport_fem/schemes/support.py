"""What each scheme can do, checked before any mesh is built."""

from __future__ import annotations

from transport_fem.base.checks import one_of
from transport_fem.base.errors import InputError
from transport_fem.base.species import each_species
from transport_fem.models.isotherms import is_implicit
from transport_fem.models.problem import Problem
from transport_fem.models.raster import IN_CHEMISTRY
from transport_fem.schemes.table import SCHEMES

USE_DEFAULT = 'Use scheme "conservative".'


def iterates(problem: Problem) -> bool:
    """Whether each step is a nonlinear solve."""
    return SCHEMES[problem.time.scheme].iterates and problem.model.kind != "advection"


def ignored_keys(problem: Problem) -> dict[str, str]:
    """The given settings that the model or scheme would ignore, each with the reason."""
    space, time, kind = problem.space, problem.time, problem.model.kind
    one_of(*SCHEMES)("time.scheme", time.scheme)
    fixed_steps = kind == "advection" and time.scheme != "conservative"
    volumes = space.finite_volume
    rules = {
        "time.theta": (time.scheme != "theta", 'only scheme "theta" uses it'),
        "time.tolerance": (fixed_steps, f'"{time.scheme}" takes fixed steps for advection'),
        "solver.nonlinear": (not iterates(problem), f'"{time.scheme}" does linear solves only'),
        "space.face_mean": (not volumes, 'only method "finite-volume" uses it'),
        "space.degree": (volumes, "finite volumes have one value in each cell"),
        "space.lumped": (volumes, "finite volumes have one value in each cell"),
        "space.advection_form": (kind != "sorption", "only the sorption model has two forms"),
    }
    given = {"time": time, "space": space, "solver": problem.solver}
    return {
        key: reason
        for key, (ignored, reason) in rules.items()
        if ignored and getattr(given[key.split(".")[0]], key.split(".")[1]) is not None
    }


def check_support(problem: Problem) -> None:
    """Refuse, by name, whatever the chosen scheme cannot do or would ignore."""
    name, kind = problem.time.scheme, problem.model.kind
    ignored = ignored_keys(problem)
    if kind not in SCHEMES[name].drivers:
        choices = ", ".join(other for other, entry in SCHEMES.items() if kind in entry.drivers)
        raise InputError(f'time.scheme = "{name}" does not solve {kind}. Choose from: {choices}.')
    for key, reason in ignored.items():
        raise InputError(f"{key} would be ignored: {reason}. Remove it.")
    if problem.space.finite_volume and kind != "diffusion":
        raise InputError('space.method = "finite-volume" serves the diffusion model only.')
    iteration = problem.solver.nonlinear
    offered = {"sorption": ["newton"], "burgers": ["newton", "picard"]}.get(kind, [iteration])
    if iteration and iteration not in offered:
        raise InputError(
            f'solver.nonlinear = "{iteration}" is not defined for {kind}. '
            f"Choose from: {', '.join(map(str, offered))}."
        )
    if kind == "sorption" and name != "conservative":
        _check_single_equilibrium(problem.normalised)
    for key, region in problem.regions.items():
        if region.value is not None and name != "conservative":
            raise InputError(f'Scheme "{name}" cannot hold region.{key}.value. {USE_DEFAULT}')
    if name == "tg3" and problem.unsteady_operator:
        raise InputError(
            'Scheme "tg3" would lose its order with a model.velocity that depends on t. '
            'Use "tg2", "crank-nicolson" or "conservative".'
        )
    _check_stabilisation(problem)


def _check_single_equilibrium(problem: Problem) -> None:
    materials = problem.materials
    features = {
        "several species (model.species)": len(problem.model.names) > 1,
    }
    if process := problem.process:
        features["a phase's until"] = process.switches
        features["mixers and tubes"] = bool(process.upstream or process.downstream)
    for key, found in problem.rasters.items():
        features[f"a raster in the chemistry ({key})"] = found.path[0] in IN_CHEMISTRY
    for k, material in enumerate(materials):
        for name in ("kinetics", "reactions", "particles", "immobile"):
            features[f"{name} ({problem.key_of(k, name)})"] = bool(getattr(material, name))
        for name in ("decay", "sorbed_decay"):
            given = each_species(getattr(material, name), material.names)
            features[f"{name} ({problem.key_of(k, name)})"] = any(given)
        implicit = bool(material.isotherm) and is_implicit(material.isotherm)
        features[f"an implicit isotherm ({problem.key_of(k, 'isotherm')})"] = implicit
    for feature, used in features.items():
        if used:
            raise InputError(f'Scheme "{problem.time.scheme}" cannot do {feature}. {USE_DEFAULT}')


def _check_stabilisation(problem: Problem) -> None:
    name, kind, chosen = problem.time.scheme, problem.model.kind, problem.stabilisation
    default = name == "conservative"
    obstacles = {
        "bounded": {
            f'needs scheme "conservative", not "{name}"': not default,
            "needs lumped storage above degree 1": problem.space.element_degree > 1
            and problem.space.lumped is False,
        },
        "supg": {
            "has no meaning without a flow": kind == "diffusion",
            "does not go with wells or flow.recharge": problem.adds_water,
            f'does not go with "{name}", which has its own streamline term': name in ("tg2", "tg3"),
            "is consistent only with space.lumped = false": bool(problem.space.lumped),
            'needs a fixed, steady velocity in scheme "conservative"': default
            and (kind == "burgers" or not problem.steady_flow),
        },
    }
    for obstacle, present in obstacles.get(chosen, {}).items():
        if present:
            raise InputError(f'space.stabilisation = "{chosen}" {obstacle}. Change one of the two.')
