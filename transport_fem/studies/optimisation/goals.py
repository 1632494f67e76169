"""The objectives and the constraints of an optimisation: formulas of dotted names.

The names are those of the numbers in a run's summary, and the keys of its case.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import shown
from transport_fem.base.errors import InputError
from transport_fem.base.formula import NUMPY, Formula, parse
from transport_fem.base.quantities import is_formula, parse_quantity
from transport_fem.base.unit_registry import factor_for_species, is_unit, rounded
from transport_fem.models.key_bounds import factor_into
from transport_fem.models.keys import numbers_at
from transport_fem.models.problem import Problem
from transport_fem.results.digits import Summary
from transport_fem.studies.key_names import unit_of_key
from transport_fem.studies.optimisation.plan import StatedGoals
from transport_fem.studies.summary_names import NameMeaning, meaning_of, summary_numbers

type Quantities = Mapping[str, float | None]
"""Numbers by their dotted names. One that a run does not have is None, or is left out."""

# These differ from one run to the next, so a search by them could not be repeated.
_NO_FIGURES = ("seconds", "ranks", "format")
_COMPARISON = re.compile(r"(<=|>=|==|!=|[<>=\u2264\u2265])(?![^(]*\))")
_AT_LEAST, _AT_MOST = (">", ">=", "\u2265"), ("<", "<=", "\u2264")
_OTHER_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*+(?:\.[\w-]+)*+(?!\s*\()")
_PLACEHOLDER = "figure_"


@dataclass(frozen=True)
class DottedFormula:
    """A formula whose variables are dotted `names`."""

    text: str
    names: tuple[str, ...]
    formula: Formula
    meaning: NameMeaning
    """What the formula measures, which is known only if it is one name."""

    def __call__(self, quantities: Quantities) -> float:
        """The formula's value for a trial's quantities, or NaN if it has none."""
        values = [quantities.get(name) for name in self.names]
        if None in values:
            return math.nan
        variables = {f"{_PLACEHOLDER}{k}": np.float64(value) for k, value in enumerate(values)}
        value = float(self.formula.of(NUMPY, variables))
        return value if math.isfinite(value) else math.nan


class Objective(NamedTuple):
    """A formula to maximise or to minimise."""

    formula: DottedFormula
    is_maximised: bool

    def cost(self, quantities: Quantities) -> float:
        """The value, with a sign such that less is better."""
        return self.formula(quantities) * (-1 if self.is_maximised else 1)


class Constraint(NamedTuple):
    """A `value` that must be at least, or at most, a `limit`."""

    text: str
    value: DottedFormula
    limit: DottedFormula
    is_lower_limit: bool

    def slack(self, quantities: Quantities) -> float:
        """How far the value is from its limit. It is negative on the wrong side."""
        excess = self.value(quantities) - self.limit(quantities)
        return excess if self.is_lower_limit else -excess


class PurityGoal(NamedTuple):
    """A fraction whose cuts the goals depend on, so that its purity must be within reach."""

    fraction: str
    target: str

    @property
    def names(self) -> tuple[str, str, str]:
        """The names of the highest purity, of the one that is asked for, and of the first cut."""
        name = self.fraction
        return f"highest_purities.{name}", f"fraction.{name}.purity", f"cuts.{name}.1"

    def slack(self, quantities: Quantities) -> float:
        """How much purer than asked the eluate gets. It is negative if there is no cut."""
        highest, wanted, cut = map(quantities.get, self.names)
        if highest is None or wanted is None:
            return math.nan
        return max(highest - wanted, 0.0) if cut is not None else min(highest - wanted, -1e-6)


class Goals:
    """The goals of an optimisation, checked against the `summary` of one of its trials.

    `keys` tells what each varied key means.
    """

    def __init__(
        self,
        stated: StatedGoals,
        problem: Problem,
        summary: Summary,
        keys: Mapping[str, NameMeaning],
    ) -> None:
        self._problem = problem
        self._meanings = {
            ".".join(words): meaning_of(words, summary)
            for words, _ in summary_numbers(_with_both_cuts(summary))
            if words[0] not in _NO_FIGURES
        } | dict(keys)
        words = {word for texts in stated for text in texts for word in _OTHER_NAME.findall(text)}
        words |= {f"parameters.{name}" for name in problem.parameters or ()}
        of_case = {
            key: NameMeaning(key, unit_of_key(problem, key))
            for key in sorted(words - self._meanings.keys())
            if _number_at(problem, key) is not None
        }
        self._meanings |= of_case
        longest_first = sorted(self._meanings, key=len, reverse=True)
        self._known = re.compile(
            rf"(?<![\w.])({'|'.join(map(re.escape, longest_first))})(?![\w.(])"
        )
        self.objectives = [
            self._objective(key, text)
            for key, texts in (("maximise", stated.maximise), ("minimise", stated.minimise))
            for text in texts
        ]
        self.constraints = [each for text in stated.subject_to for each in self._constraints(text)]
        formulas = [objective.formula for objective in self.objectives]
        formulas += [side for each in self.constraints for side in (each.value, each.limit)]
        named = [name for formula in formulas for name in formula.names]
        self.purities = [
            PurityGoal(fraction.name, fraction.target)
            for fraction in problem.fractions
            if fraction.target and _reads_fraction(named, fraction.name)
        ]
        named += [name for purity in self.purities for name in purity.names]
        self.names = [name for name in dict.fromkeys(named) if name not in keys]
        """The numbers of a run that the goals depend on."""
        self._case_keys = [name for name in self.names if name in of_case]

    def quantities_of(self, summary: Summary, problem: Problem) -> dict[str, float | None]:
        """The numbers of a run's summary, and those of its `problem` that the goals may need. A
        curve that nothing reaches has a peak of height 0."""
        quantities = {
            ".".join(words): 0.0 if value is None and _is_peak_of_a_species(words) else value
            for words, value in summary_numbers(summary)
        }
        quantities |= {f"fraction.{each.name}.purity": each.purity for each in problem.fractions}
        return quantities | {key: _number_at(problem, key) for key in self._case_keys}

    def costs(self, quantities: Quantities) -> Array:
        """The objectives, with signs such that less is better."""
        return np.array([objective.cost(quantities) for objective in self.objectives])

    def slacks(self, quantities: Quantities) -> Array:
        """The slack of each constraint, and then of each purity."""
        goals: list[Constraint | PurityGoal] = [*self.constraints, *self.purities]
        return np.array([goal.slack(quantities) for goal in goals])

    def slack_sizes(self, sample: Sequence[Quantities]) -> Array:
        """What each slack is measured against: a fixed limit, or else its sides in some trials."""
        sizes = []
        for constraint in self.constraints:
            fixed = 0.0 if constraint.limit.names else abs(constraint.limit({}))
            if constraint.value.meaning.is_share and 0 < fixed < 1:
                # What counts in a high purity is the share of the impurities.
                fixed = min(fixed, 10 * (1 - fixed))
            sides = [side(each) for each in sample for side in (constraint.value, constraint.limit)]
            sizes.append(fixed or typical_size(sides))
        return np.array(sizes + [1.0] * len(self.purities))

    def _objective(self, key: str, text: str) -> Objective:
        formula = self._formula(key, text, text)
        if not formula.names:
            raise InputError(f"{key} = {shown(text)} names no figure. Give one such as mass.final.")
        if _COMPARISON.search(self._known.sub("", text)):
            raise InputError(f"{key} = {shown(text)} is a condition. Put it into subject_to.")
        return Objective(formula, is_maximised=key == "maximise")

    def _constraints(self, text: str) -> list[Constraint]:
        """The constraints of a condition, which has two if it is such as "1 < a < 2"."""
        # A name may hold any sign, so the comparisons are looked for between the names.
        blanked = self._known.sub(lambda name: "_" * len(name[0]), text)
        signs = list(_COMPARISON.finditer(blanked))
        is_inequality = signs and all(sign[0] in _AT_LEAST + _AT_MOST for sign in signs)
        if not is_inequality or re.search(r"\b(and|or|not)\b(?![^(]*\))", blanked):
            raise InputError(
                f"subject_to holds {shown(text)}, which is no single condition with <= or >=. "
                'Give each as an entry of its own, such as "mass.final <= 0.5".'
            )
        places = [0, *(place for sign in signs for place in sign.span()), len(text)]
        sides = [text[a:b].strip() for a, b in zip(places[::2], places[1::2], strict=True)]
        constraints = []
        for left, sign, right in zip(sides, signs, sides[1:], strict=False):
            stated, is_lower_limit = f"{left} {sign[0]} {right}", sign[0] in _AT_LEAST
            if self._is_quantity(left) or (is_formula(left) and not parse(left).variables):
                left, right, is_lower_limit = right, left, not is_lower_limit
            value = self._formula("subject_to", text, left)
            if not value.names:
                raise InputError(f"subject_to holds {shown(text)}, which names no figure. Add one.")
            if self._is_quantity(right):
                right = self._in_unit_of(value, right, text)
            limit = self._formula("subject_to", text, right)
            constraints.append(Constraint(stated, value, limit, is_lower_limit))
        return constraints

    def _is_quantity(self, text: str) -> bool:
        """Whether a side of a condition is one such as "45 min", although min is a name too."""
        if not (quantity := parse_quantity(text)):
            return False
        return is_unit(quantity.unit) or not is_formula(self._known.sub("name", text))

    def _formula(self, key: str, whole: str, text: str) -> DottedFormula:
        """The formula of some `text`, which is a part of the `whole` value of a key."""
        names = list(dict.fromkeys(self._known.findall(text)))
        stated = f"{key} holds {shown(whole)}"
        for word in _OTHER_NAME.findall(self._known.sub("0", text)):
            if word not in ("pi", "and", "or", "not"):
                raise InputError(
                    f'{stated}, but "{word}" is no number of the summary or the case. '
                    f"{self._hint(word)}"
                )
        try:
            formula = parse(self._known.sub(lambda m: f"{_PLACEHOLDER}{names.index(m[0])}", text))
        except InputError as error:
            raise InputError(f"{stated}, which is not a valid formula: {error}") from None
        text = text.strip()
        meaning = self._meanings.get(text, NameMeaning(text))
        return DottedFormula(text, tuple(names), formula, meaning)

    def _in_unit_of(self, value: DottedFormula, limit: str, condition: str) -> str:
        """A limit such as "5 ug/L" or "90 %" as a bare number."""
        quantity = parse_quantity(limit)
        assert quantity
        unit = value.meaning.unit or "dimensionless"
        factor = factor_into(quantity, unit) or factor_for_species(
            (quantity.as_load() or quantity).unit, ((unit, 1),), self._molar_mass_in(value.text)
        )
        if not factor:
            known = f"is in {unit}" if value.meaning.unit else "has no unit that is known"
            raise InputError(
                f"subject_to holds {shown(condition)}, but {value.text} {known}. Give the limit as "
                "a bare number in the case's units."
            )
        return repr(rounded(quantity.number * factor))

    def _molar_mass_in(self, name: str) -> float | None:
        """The molar mass of the species that a dotted name is about, if it has one."""
        units, names = self._problem.units, self._problem.model.names
        species = [word for word in name.split(".") if word in names] or names
        return units.molar_masses.get(species[0]) if units and len(species) == 1 else None

    def _hint(self, word: str) -> str:
        """The names that are nearest to a wrong one."""
        related = [
            name
            for name in self._meanings
            if name.startswith(f"{word}.") or name.endswith(f".{word}")
        ]
        if nearest := related[:6] or get_close_matches(word, self._meanings, n=3):
            return f"Did you mean {' or '.join(nearest)}?"
        return "Run the case, and take the names from its summary.json."


def _number_at(problem: Problem, key: str) -> float | None:
    """The real number at a dotted key of a problem; None unless there is exactly one."""
    try:
        return numbers_at(problem, key).get(key, (None,))[0]
    except InputError:
        return None


def typical_size(values: Sequence[float]) -> float:
    """The median size of those of some numbers that are known and not 0; 1 if there are none."""
    sizes = [abs(value) for value in values if value and math.isfinite(value)]
    return float(np.median(sizes)) if sizes else 1.0


def _is_peak_of_a_species(words: Sequence[str]) -> bool:
    return words[-1] == "peak_height" and words[0] != "detectors"


def _with_both_cuts(summary: Summary) -> Summary:
    cuts = summary.get("cuts", {})
    return summary | {"cuts": {name: ends or [None, None] for name, ends in cuts.items()}}


def _reads_fraction(names: Sequence[str], fraction: str) -> bool:
    return any(name.startswith((f"fractions.{fraction}.", f"cuts.{fraction}.")) for name in names)
