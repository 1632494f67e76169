"""Which knobs a run's error is due to, and how far to turn them up."""

from __future__ import annotations

from transport_fem.models.stagnant import MOST_NODES
from transport_fem.simulation.core import Run
from transport_fem.simulation.resolution import knobs
from transport_fem.simulation.resolution.difference import FIELD, difference
from transport_fem.simulation.resolution.estimate import Estimate, coarser
from transport_fem.simulation.resolution.knobs import DEGREE, NODES, TIME
from transport_fem.simulation.resolution.trials import CHOOSING, FAILURES, BeyondLimits, beside

_HIGHEST_DEGREE = 6


def factors_for(run: Run, found: Estimate, accuracy: float) -> dict[str, float]:
    """By how much to turn up each knob that matters. Collective."""
    degree, factors = run.discrete.nodes.degree, {}
    shares, stuck = _shares(run, found, accuracy), _stuck(run)
    worst = max(shares, key=lambda knob: shares[knob])
    if worst in stuck:
        raise BeyondLimits(*stuck[worst])
    allowed = accuracy / (1 + 0.4 * len(shares))
    for knob, share in shares.items():
        excess = share / allowed
        if knob in stuck or (knob != worst and (excess < 1 or share < 0.2 * shares[worst])):
            continue
        if knob == TIME:
            factors[knob] = min(max(2 * excess, 3), 30)
        else:
            order = 4 if knob == NODES else min(max(degree, 1), 3) + 0.8
            factors[knob] = min(max(excess ** (1 / order), 1.3), 3 if len(shares) < 3 else 2)
    if run.stepper.fixed and TIME in factors:
        # The scheme's own step follows the cells.
        del factors[TIME]
        factors = dict.fromkeys(knobs.in_space(run), 1.5) | factors
    return factors


def _shares(run: Run, found: Estimate, accuracy: float) -> dict[str, float]:
    """The error that is due to each knob: what the coarser run gains by that one alone."""
    assert found.other and found.difference and found.error
    space = knobs.in_space(run)
    every, curves = space + knobs.others(run.problem), found.difference.place != FIELD
    shares = dict.fromkeys(every, found.error)
    if found.finer:
        # Only the steps can be told apart cheaply. The particles keep pace with the mesh.
        shares[NODES] = min(found.error / 2, accuracy)
        shorter = beside(run, knobs.finer(run, {TIME: 4}), CHOOSING)
        shares[TIME] = found.gain * difference(run, shorter, curves).size
        rest = max(found.error - shares[TIME], found.error / 10)
        return {knob: rest if knob in space else shares[knob] for knob in every}
    # With two knobs, the run that tells the second lies between the other two.
    for knob in every[len(every) == 2 :]:
        problem = coarser(run, [one for one in every if one != knob])
        try:
            between = beside(run, problem, CHOOSING)
        except FAILURES:
            continue
        shares[knob] = found.gain * difference(found.other, between, curves).size
        if len(every) == 2:
            shares[every[0]] = found.gain * difference(between, run, curves).size
    if not (explained := sum(shares.values())):
        return dict.fromkeys(every, found.error)
    # They may add up to less than the whole, if each hides the others.
    return {knob: share * max(found.error / explained, 1) for knob, share in shares.items()}


def _stuck(run: Run) -> dict[str, tuple[str, str]]:
    """The knobs that cannot be turned up, each with the reason."""
    problem, degree, stuck = run.problem, run.discrete.nodes.degree, {}
    if problem.time.step:
        stuck[TIME] = "time.step is too long for it", "shorten that or leave it out"
    elif problem.time.accuracy <= knobs.TIGHTEST:
        stuck[TIME] = "time.tolerance is at the limit of rounding", ""
    if min(knobs.particle_nodes(problem).values(), default=0) >= MOST_NODES:
        stuck[NODES] = f"particles can have no more than {MOST_NODES} nodes", ""
    if degree >= _HIGHEST_DEGREE or problem.space.finite_volume:
        stuck[DEGREE] = "this mesh cannot be refined here", "give a finer one"
    return stuck
