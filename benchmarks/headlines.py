"""Write the README's figures, from the measured tables of the manual.

python benchmarks/headlines.py
"""

import re
from collections.abc import Iterable

from common import DOCS, publish, table

type Row = dict[str, str]

# The kind of problem, the other solver, and the errors that both are tuned to.
PEERS = (
    ("Columns", "CADET", ("1e-02", "1e-03", "1e-04")),
    ("2D aquifers", "MODFLOW 6", ("1e-02",)),
    ("A 2D channel", "FiPy, matrix cached", ("5e-03",)),
)


def rows(page: str, *columns: str) -> list[Row]:
    """The rows of the page's first table that has these columns."""
    for text in re.findall(r"(?:^\|.*\n)+", (DOCS / page).read_text("utf-8"), re.MULTILINE):
        header, _, *body = (
            [cell.strip(" *`") for cell in line.split("|")[1:-1]] for line in text.splitlines()
        )
        if set(columns) <= set(header):
            return [dict(zip(header, cells, strict=True)) for cells in body]
    raise LookupError(f"docs/{page} has no table with the columns {columns}.")


def numbers(table_rows: Iterable[Row], column: str) -> list[float]:
    return [float(row[column].strip(" %").replace(",", "")) for row in table_rows]


def span(values: Iterable[float]) -> str:
    """The least and the greatest, to two digits."""
    ends = sorted(float(f"{value:.2g}") for value in values)
    return " to ".join(dict.fromkeys(f"{end:g}" for end in (ends[0], ends[-1])))


def accuracy() -> list[tuple[str, str]]:
    columns = rows("accuracy.md", "isotherm")[-1]
    worst = columns["error: median, most"].split(", ")[1]
    seconds = columns["seconds: median, most"].split(", ")[0]
    examples, fronts = rows("verification.md", "case", "error"), rows("fronts.md", "failures")[0]
    aquifers = rows("accuracy.md", "aquifers")
    worst_aquifer = max(float(row["error: median, most"].split(", ")[1]) for row in aquifers)
    site = rows("verification.md", "heads")[:1]
    apart = max(numbers(site, "heads") + numbers(site, "well's curve"))
    return [
        (
            f"{columns['columns']} everyday columns, with no numerical setting",
            f"all within {worst} of their peak; the median takes {seconds} s",
        ),
        (
            f"{sum(numbers(aquifers, 'aquifers')):.0f} aquifers in 2D and 3D, with no numerical "
            "setting",
            f"all within {worst_aquifer:.1e} of their peak",
        ),
        (
            f"{len(examples)} examples, with salt gradients, particles, reactions and tubing",
            f"within {max(numbers(examples, 'error')):.1e} of other solvers' curves; "
            f"mass conserved to {max(numbers(examples, 'mass error')):.0e}",
        ),
        (
            "A layered 3D aquifer with rain, a screened well and a schedule",
            f"within {apart} % of MODFLOW 6",
        ),
        (
            f"{fronts['cases']} random sharp fronts, with default settings",
            f"{fronts['failures']} failures; an overshoot of {fronts['largest excursion']}; "
            f"mass conserved to {fronts['largest mass error']}",
        ),
    ]


def with_defaults() -> list[tuple[str, str]]:
    """Our speed with no setting, beside each peer at its best. Every loss is named."""
    claims, measured = [], rows("performance.md", "peer", "over ours")
    races = {
        (kind, peer): {r["case"]: r["over ours"] for r in measured if r["peer"].startswith(peer)}
        for kind, peer, _ in PEERS
    }
    sheets = rows("performance.md", "sheet", "over ours")
    races["Flow sheets", "CADET"] = {row["sheet"]: row["over ours"] for row in sheets}
    sites = rows("performance.md", "layers", "over ours")
    races["MODFLOW sites", "MODFLOW 6"] = {
        f"the {row['layers']}-layer site": row["over ours"]
        for row in sites
        if row["MODFLOW tuned to"] == "1 %"
    }
    for (kind, peer), cells in races.items():
        ratios = {case: float(cell) for case, cell in cells.items()}
        wins = {case: ratio for case, ratio in ratios.items() if ratio >= 1}
        parts = [f"{span(wins.values())} times as fast on {', '.join(wins)}"] if wins else []
        parts += [
            f"**slower** on {case}, taking {1 / ratio:.{2 if ratio > 0.9 else 1}f} times as long"
            for case, ratio in ratios.items()
            if case not in wins
        ]
        claims.append((f"{kind} with no setting, against tuned {peer}", "; ".join(parts)))
    return claims


def speed() -> list[tuple[str, str]]:
    claims, peers = [], rows("performance.md", "target", "peer")
    for kind, peer, targets in PEERS:
        of_peer = [
            row for row in peers if row["peer"].startswith(peer) and row["target"] in targets
        ]
        ratios = span(numbers(of_peer, "over ours"))
        errors = " to ".join(dict.fromkeys([targets[0], targets[-1]]))
        label = f"{kind}, both solvers tuned by hand to an error of {errors}"
        claims.append((label, f"{ratios} times as fast as {peer}"))
    # Bytes for each of a million unknowns are megabytes.
    sizes = rows("performance.md", "whole process at 1e6")
    flat = [row for row in sizes if row["cell"] in ("quadrilateral", "triangle")]
    in_2d, in_3d = (
        span(size / 1000 for size in numbers(part, "whole process at 1e6"))
        for part in (flat, [row for row in sizes if row not in flat])
    )
    ranks = [row for row in rows("performance.md", "speed-up") if row["start"] != "backward-euler"]
    gain = span(numbers(ranks, "speed-up"))
    return [
        *claims,
        ("A million unknowns", f"{in_2d} GB in 2D, and {in_3d} GB in 3D"),
        ("A second rank, on a large mesh", f"{gain} times as fast; less where steps are long"),
    ]


def headlines() -> str:
    return table(["problem", "measured"], with_defaults() + accuracy() + speed())


if __name__ == "__main__":
    publish("../README.md", "headlines", headlines())
