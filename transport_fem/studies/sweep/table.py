"""The outcome of a sweep, as a table."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from transport_fem.base.arrays import Array
from transport_fem.base.checks import one_of
from transport_fem.results.formats import write_csv
from transport_fem.studies.sweep.figures import Figure, figures, numbers
from transport_fem.studies.sweep.plan import cell_of, label_of
from transport_fem.studies.sweep.runs import DONE, FAILED, FORMAT, NOT_RUN, SweptRun
from transport_fem.version import __version__

# The closing report has at most so many rows, figures, and messages of each kind.
_ROWS, _COLUMNS, _MESSAGES = 24, 3, 5


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """`runs` has one for every combination of the values in `over`, with the last key the fastest.

    `sweep["figures.C.mean"]` is one of the summary's numbers, as an array with an axis for each
    key, and NaN where a run lacks it.
    """

    over: dict[str, list[Any]]
    runs: list[SweptRun]
    source: str = ""
    """The case file, if there was one."""

    def __repr__(self) -> str:
        return f"<Sweep of {len(self.runs)} runs over {', '.join(self.over)}>"

    def __getitem__(self, name: str) -> Array:
        each = [_dotted(run) for run in self.runs]
        one_of(*dict.fromkeys(key for own in each for key in own))("The number", name)
        values = np.array([own.get(name) for own in each], dtype=float)
        return values.reshape([len(own) for own in self.over.values()])

    @property
    def complete(self) -> bool:
        """Whether every run was made, be it done or failed."""
        return all(run.status != NOT_RUN for run in self.runs)

    @property
    def failures(self) -> list[SweptRun]:
        """The runs that failed."""
        return [run for run in self.runs if run.status == FAILED]

    def rows(self) -> list[dict[str, Any]]:
        """Those of sweep.csv, by column. None is an empty cell."""
        each = [_dotted(run) for run in self.runs]
        gaps = dict.fromkeys(name for own in each for name in own)
        return [
            {key: cell_of(value) for key, value in run.values.items()}
            | (gaps | own)
            | _state(run)
            | {"warnings": " ".join(run.warnings)}
            for run, own in zip(self.runs, each, strict=True)
        ]

    def write_csv(self, path: str | Path) -> None:
        """Write the table at full precision."""
        rows = self.rows()
        write_csv(Path(path), rows[0], (row.values() for row in rows))

    def summary(self) -> dict[str, Any]:
        """The content of sweep.json."""
        return {
            "format": FORMAT,
            "version": __version__,
            "complete": self.complete,
            "over": {key: list(map(cell_of, values)) for key, values in self.over.items()},
            "runs": [
                {"values": list(map(cell_of, run.values.values()))}
                | _state(run)
                | {"warnings": run.warnings}
                for run in self.runs
            ],
        }

    def report(self) -> str:
        """The closing report, as text."""
        shown = [one for one in compared(self) if one.name != "error_estimate"][:_COLUMNS]
        columns = [
            [key, *(str(cell_of(run.values[key])) for run in self.runs)] for key in self.over
        ]
        for one in shown:
            cells = ("-" if value is None else f"{value:.5g}" for value in one.values)
            columns.append([one.name + f" ({one.unit})" * bool(one.unit), *cells])
        columns.append(["status", *(run.status for run in self.runs)])
        columns = [column[: 1 + _ROWS] for column in columns]
        widths = [max(map(len, column)) for column in columns]
        table = [
            "  " + "  ".join(map(str.ljust, row, widths)) for row in zip(*columns, strict=True)
        ]
        lines = [tally(self), *map(str.rstrip, table), *_more(len(self.runs) - _ROWS, "rows")]
        for word, found in (("Failed", causes(self)), ("Warning", warnings(self))):
            lines += [f"{word} {where}: {text}" for where, text in found[:_MESSAGES]]
            lines += _more(len(found) - _MESSAGES, "such messages")
        return "\n".join(lines)


def compared(sweep: Sweep) -> list[Figure]:
    """The figures that differ among the runs by more than rounding; all, if none does."""

    def varies(figure: Figure) -> bool:
        pairs = zip(figure.values, sweep.runs, strict=True)
        values = np.array([value for value, run in pairs if run.status == DONE], dtype=float)
        return not np.allclose(values, values[0], rtol=1e-9, atol=0)

    found = figures([run.summary for run in sweep.runs])
    return list(filter(varies, found)) or found


def tally(sweep: Sweep) -> str:
    """How many runs ended in which way."""
    states = [run.status for run in sweep.runs]
    counts = (f"{states.count(one)} {one}" for one in (DONE, FAILED, NOT_RUN) if one in states)
    return f"{len(states)} run{'s' * (len(states) > 1)}: {', '.join(counts)}"


def causes(sweep: Sweep) -> list[tuple[str, str]]:
    """Each cause of failure once, after the runs that have it."""
    return _grouped(sweep, [(run, run.cause) for run in sweep.failures])


def warnings(sweep: Sweep) -> list[tuple[str, str]]:
    """The same for the warnings."""
    return _grouped(sweep, [(run, text) for run in sweep.runs for text in run.warnings])


def _grouped(sweep: Sweep, messages: list[tuple[SweptRun, str]]) -> list[tuple[str, str]]:
    def where(runs: list[SweptRun]) -> str:
        if len(runs) == len(sweep.runs) > 1:
            return "in all runs"
        shared = {
            key: value
            for key, value in runs[0].values.items()
            if all(cell_of(run.values[key]) == cell_of(value) for run in runs)
        }
        count = f"in {len(runs)} runs " * (len(runs) > 1)
        return f"{count}at {label_of(shared)}" if shared else count.strip()

    by_text = defaultdict(list)
    for run, text in messages:
        by_text[text].append(run)
    return [(where(runs), text) for text, runs in by_text.items()]


def _more(count: int, what: str) -> list[str]:
    return [f"  and {count} more {what}"] * (count > 0)


def _dotted(run: SweptRun) -> dict[str, float | None]:
    return {".".join(words): value for words, value in numbers(run.summary)}


def _state(run: SweptRun) -> dict[str, str]:
    return {"status": run.status, "cause": run.cause, "folder": run.folder}
