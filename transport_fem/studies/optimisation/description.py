"""The best trial of an optimisation in words and entries, which its files and reports share."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from transport_fem.base.arrays import Array
from transport_fem.report.text import displayed_summary, fraction_lines
from transport_fem.results.digits import percent, rounded_text
from transport_fem.studies.optimisation.goals import Constraint, DottedFormula, Goals
from transport_fem.studies.optimisation.plan import OptimisationPlan
from transport_fem.studies.optimisation.procedure import SearchOutcome
from transport_fem.studies.optimisation.trials import Trial

# A value that is nearer to its bound than this share of the range is at that bound.
_AT_BOUND = 1e-3


@dataclass(frozen=True, eq=False)
class OptimumDescription:
    """The outcome of a search, with all that is needed to tell of it."""

    plan: OptimisationPlan
    goals: Goals
    outcome: SearchOutcome
    trials: list[Trial]
    slack_sizes: Array
    binding_slack: float
    digest: str

    @property
    def error(self) -> float | None:
        """The error estimate of the best trial's curves, if there is one."""
        return self.outcome.result.error_estimate if self.outcome.result else None

    def objective_values(self) -> list[float | None]:
        """The value of each objective at the best trial."""
        return [self._value(objective.formula) for objective in self.goals.objectives]

    def parameter_entries(self) -> dict[str, dict[str, Any]]:
        """Each key's value, its unit and its bounds, and the bound that it is at, if any."""
        best, entries = self.outcome.best, {}
        for (key, bounds), x in zip(self.plan.space.bounds.items(), best.point, strict=True):
            entries[key] = {
                "value": best.values[key],
                "unit": self.plan.meanings[key].unit or None,
                "bounds": [bounds.low, bounds.high],
                "at_bound": "low" if x < _AT_BOUND else "high" if x > 1 - _AT_BOUND else None,
            }
        return entries

    def constraint_entries(self) -> list[dict[str, Any]]:
        """Each constraint's value and limit, whether it holds, and whether it binds."""
        slacks = self.outcome.best.slacks / self.slack_sizes
        return [
            {
                "condition": constraint.text,
                "value": self._value(constraint.value),
                "limit": self._value(constraint.limit),
                "holds": bool(slack >= 0),
                "binds": bool(0 <= slack <= self.binding_slack),
            }
            for constraint, slack in zip(self.goals.constraints, slacks, strict=False)
        ]

    def key_text(self, key: str, value: float) -> str:
        """A value of a varied key, with its unit."""
        return f"{value:.5g} {self.plan.meanings[key].unit}".strip()

    def figure_text(self, formula: DottedFormula, trial: Trial | None = None) -> str:
        """The value of a formula at a trial, by default the best, to the digits that are known."""
        value = formula((trial or self.outcome.best).quantities)
        if math.isnan(value):
            return "no value"
        factor, unit = formula.meaning.for_page
        return f"{rounded_text(factor * value, self.error)} {unit}".strip()

    def lines(self, complete: bool) -> list[str]:
        """The closing report, without its warnings."""
        best, front, count = self.outcome.best, self.outcome.front, len(self.trials)
        heading = f"The optimum, after {count:,} trials"
        if len(front) > 1:
            heading = f"A front of {len(front)} points, after {count:,} trials. Its compromise is"
        elif front:
            heading = f"One trial is the best in both objectives, after {count:,} trials"
        if not complete:
            heading = (
                f"INCOMPLETE: the {'best' if best.is_feasible else 'nearest'} of {count:,} trials"
            )
        rows = []
        for key, entry in self.parameter_entries().items():
            remark = f", at its {entry['at_bound']} bound" if entry["at_bound"] else ""
            rows.append((key, self.key_text(key, entry["value"]) + remark))
        for formula, is_maximised in self.goals.objectives:
            aim = "maximise" if is_maximised else "minimise"
            rows.append((f"{aim} {formula.text}", self.figure_text(formula)))
        for constraint, entry in zip(
            self.goals.constraints, self.constraint_entries(), strict=True
        ):
            rows.append(
                (constraint.text, f"{self.figure_text(constraint.value)}; {state_of(entry)}")
            )
        if self.error is not None:
            rows.append(("error of the curves", f"about {percent(self.error)} of their peaks"))
        width = max(len(name) for name, _ in rows)
        lines = [heading, *(f"  {name:<{width}}  {text}" for name, text in rows)]
        if result := self.outcome.result:
            lines += fraction_lines(displayed_summary(result.summary()))
        return lines

    def why_infeasible(self) -> str:
        """Why no trial meets the goals, with the trial that comes nearest."""
        best, goals = self.outcome.best, self.goals
        values = " and ".join(f"{key} = {self.key_text(key, x)}" for key, x in best.values.items())
        if best.failure:
            return f"The best trials failed at the full accuracy. At {values}: {best.failure}"
        nearest = f"The nearest of {len(self.trials):,} trials has {values}."
        for purity in goals.purities:
            if purity.slack(best.quantities) < 0:
                highest, wanted, _ = (best.quantities[name] or 0.0 for name in purity.names)
                return (
                    f"fraction.{purity.fraction}.purity = {wanted:g} is out of reach within the "
                    f"bounds. {nearest} Its eluate is {100 * highest:.5g} % {purity.target} at its "
                    "purest. Ask for less, widen the bounds, or vary other keys."
                )
        if lacking := [name for name in goals.names if best.quantities[name] is None]:
            return (
                f"No trial has a value of {lacking[0]} and meets the constraints. {nearest} Run "
                "that case to see why it has none; the run may be too short."
            )
        missed = [
            self._missed(constraint)
            for constraint in goals.constraints
            if not constraint.slack(best.quantities) >= 0
        ]
        if not missed:
            return f"The objective has no finite value in any feasible trial. {nearest}"
        return (
            f"No trial meets subject_to. {nearest} It misses {'; and '.join(missed)}. Loosen the "
            "constraints, widen the bounds, or vary other keys."
        )

    def _missed(self, constraint: Constraint) -> str:
        value = constraint.value(self.outcome.best.quantities)
        meaning = constraint.value.meaning
        factor, unit = meaning.for_page if "%" in constraint.text else (1.0, meaning.unit)
        return f'"{constraint.text}" with {factor * value:.6g} {unit}'.strip()

    def _value(self, formula: DottedFormula) -> float | None:
        value = formula(self.outcome.best.quantities)
        return None if math.isnan(value) else value


def state_of(constraint: dict[str, Any]) -> str:
    """Whether the constraint of an entry binds, in words."""
    if not constraint["holds"]:
        return "it is not met"
    return "it binds" if constraint["binds"] else "it does not bind"
