"""What the benchmarks share."""

from __future__ import annotations

import re
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from time import perf_counter

import numpy as np

HERE = Path(__file__).parent
OUTPUT = Path("output") / "benchmarks"
DOCS = HERE.parent / "docs"
EXAMPLES = HERE.parent / "transport_fem" / "examples"


def reference(name: str) -> np.ndarray:
    """A converged curve or profile, as rows."""
    return np.loadtxt(HERE / "reference" / f"{name}.csv", delimiter=",", skiprows=1)


def in_turn[K](contestants: Mapping[K, Callable[[], float]], rounds: int) -> dict[K, float]:
    """The median of the seconds that each reports, run in turn so that all meet the same noise."""
    seconds = [[run() for run in contestants.values()] for _ in range(rounds)]
    return dict(zip(contestants, np.median(seconds, axis=0).tolist(), strict=True))


def timed(work: Callable[[], object]) -> float:
    """The wall time of some work."""
    started = perf_counter()
    work()
    return perf_counter() - started


def peak_bytes() -> int:
    """The most memory that this process has held. getrusage would count its parent's peak too."""
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def python(*arguments: object, ranks: int = 1) -> str:
    """What a new Python process prints."""
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    launcher = [mpirun, "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def table(header: Iterable[str], rows: Iterable[Iterable[object]]) -> str:
    """A Markdown table."""
    names = list(header)
    return "\n".join(
        f"| {' | '.join(map(str, row))} |" for row in [names, ["---"] * len(names), *rows]
    )


def median_and_most(values: Iterable[float], style: str) -> str:
    """A cell of a table."""
    numbers = list(values)
    return f"{np.median(numbers):{style}}, {max(numbers):{style}}"


def publish(page: str, name: str, text: str, keep: bool = True) -> None:
    """Print a text, and put it between `<!-- measured: NAME -->` and `<!-- end -->` in a page.

    Without `keep` it is only printed, as for a measurement other than the one that the page states.
    """
    print(text, end="\n\n", flush=True)
    if not keep:
        return
    path, start, end = DOCS / page, f"<!-- measured: {name} -->", "<!-- end -->"
    before, _, rest = path.read_text("utf-8").partition(start)
    old, closed, after = rest.partition(end)
    if not closed or "<!-- measured:" in old:
        raise LookupError(f"{path} has no place for this. Add the lines {start} and {end}.")
    path.write_text(f"{before}{start}\n\n{text}\n\n{end}{after}", "utf-8")
