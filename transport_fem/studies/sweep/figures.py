"""The figures of a sweep's runs that a user compares."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import product
from typing import Any, NamedTuple

from transport_fem.report.text import displayed_summary
from transport_fem.results.digits import rounded
from transport_fem.studies.summary_names import (
    FIGURES,
    NameParts,
    summary_numbers,
    unit_of_figure,
    wildcard_matches,
)

_QUANTITIES = {
    "dbc10": "dynamic capacity", "t10": "time", "t50": "time", "mean": "mean time", "hetp": "HETP",
    "pumped": "mass", "outflow": "mass", "final": "mass", "decayed": "mass", "reacted": "mass",
    "time_reached": "time", "error_l2": "L2 error",
}  # fmt: skip


class FigureOfMerit(NamedTuple):
    """One of a summary's numbers, with its value in each run or None."""

    name: str
    title: str
    unit: str
    values: list[float | None]
    """The values, rounded to the digits that each run's error supports."""
    varies: bool
    """Whether the runs differ in it by more than their error."""
    error: float
    """The least error estimate of the runs; 0 if none has one."""
    is_share: bool
    """Whether it is a part of a whole, which a page gives in per cent."""
    is_of_product: bool
    """Whether it is the yield or the purity of the main solute of a fraction."""

    @property
    def quantity(self) -> str:
        """What it measures, for an axis: the last word of its name, spelt out."""
        word = "area" if self.name.startswith("areas.") else self.name.rpartition(".")[2]
        return _QUANTITIES.get(word, word.replace("_", " "))

    def for_page(self) -> FigureOfMerit:
        """The figure as a report shows it, which is in per cent if it is a share."""
        if not self.is_share:
            return self
        return self._replace(unit="%", values=[value and 100 * value for value in self.values])


def figures_of_merit(
    summaries: Sequence[dict[str, Any]], modifiers: Collection[str]
) -> list[FigureOfMerit]:
    """The figures of some runs, the most telling first. A failed run's summary is empty."""
    done = [summary for summary in summaries if summary]
    exact = [dict(summary_numbers(summary)) for summary in done]
    by_run = [_rounded_numbers(summary) if summary else {} for summary in summaries]
    error = min(filter(None, (summary["error_estimate"] for summary in done)), default=None)
    shown = dict.fromkeys(
        words
        for summary, row in zip(summaries, by_run, strict=True)
        for words, value in row.items()
        if value is not None and _is_shown(words, value, summary, modifiers)
    )
    products = _products(done)
    of_solutes: list[FigureOfMerit] = []
    of_modifiers: list[FigureOfMerit] = []
    for place, (title, kind) in FIGURES.items():
        for words in shown:
            if (names := wildcard_matches(place, words)) is None:
                continue
            values = [row.get(words) for row in by_run]
            pairs = zip(summaries, by_run, strict=True)
            units = (unit_of_figure(summary, kind, names) for summary, row in pairs if words in row)
            differ = len({row.get(words) for row in by_run if row}) > 1
            figure = FigureOfMerit(
                ".".join(words),
                title.format(*names),
                " or ".join(dict.fromkeys(units)),
                values,
                varies=differ and _is_beyond_error([row.get(words) for row in exact], error),
                error=error or 0.0,
                is_share=kind == "share",
                is_of_product=kind == "share" and words[:3] in products,
            )
            (of_modifiers if names and names[-1] in modifiers else of_solutes).append(figure)
    return sorted(of_solutes, key=lambda figure: not figure.is_of_product) + of_modifiers


def _rounded_numbers(summary: dict[str, Any]) -> dict[NameParts, float | None]:
    estimate = summary["error_estimate"]
    short = {"error_estimate": estimate and float(f"{estimate:.2g}")}
    return dict(summary_numbers(displayed_summary(summary) | short))


def _is_beyond_error(values: list[float | None], error: float | None) -> bool:
    """Whether some values differ by more than a run's error can explain. A gap is a difference."""
    known = [value for value in values if value is not None]
    if len(known) < len(values):
        return True
    return rounded(max(known) - min(known), error, scale=max(map(abs, known))) != 0


def _products(summaries: Sequence[dict[str, Any]]) -> set[NameParts]:
    """The place in a summary of the product of each fraction and outlet: the solute that is purest
    on average."""
    purities: dict[NameParts, dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for summary, table in product(summaries, ("fractions", "outlets")):
        for pool, contents in summary.get(table, {}).items():
            for species, entries in contents.items():
                purities[table, pool][species] += entries["purity"] or 0.0
    return {(*pool, max(sums, key=sums.__getitem__)) for pool, sums in purities.items()}


def _is_shown(
    words: NameParts, value: float, summary: dict[str, Any], modifiers: Collection[str]
) -> bool:
    """Whether a sweep shows a figure that its run prints. A modifier has no share in a fraction,
    and only in a fraction or an area is a 0 worth telling."""
    match words:
        case ("fractions" | "outlets", _, species, _):
            return species not in modifiers
        case ("areas", *_):
            return True
        case ("pressure_drop",):
            return "wells" not in summary and value != 0
    return value != 0
