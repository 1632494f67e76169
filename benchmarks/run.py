"""All benchmarks, or those named: `make bench`. Run nothing else on the machine meanwhile.

Writes the tables into the manual, most into docs/performance.md, and a plot to output/benchmarks/.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
from importlib import import_module

from common import OUTPUT, publish

PARTS = {
    "peers": ("against_peers", "measure"),
    "defaults": ("defaults", "measure"),
    "optimisation": ("optimisation", "measure"),
    "sheets": ("flow_sheets", "measure"),
    "sites": ("sites", "measure"),
    "again": ("again", "measure"),
    "bare": ("against_bare", "measure"),
    "bounded": ("against_bare", "measure_bounded"),
    "ranks": ("scaling", "measure_ranks"),
    "sizes": ("scaling", "measure_sizes"),
    "flow": ("large_flow", "measure"),
    "start": ("scaling", "measure_start"),
    "report": ("report", "measure"),
}
PAGES = {"report": "report.md", "site agreement": "verification.md"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", choices=list(PARTS), metavar="PART", help=", ".join(PARTS)
    )
    OUTPUT.mkdir(parents=True, exist_ok=True)
    for part in parser.parse_args().parts or PARTS:
        module, function = PARTS[part]
        tables = getattr(import_module(module), function)()
        for name, text in (tables if isinstance(tables, dict) else {part: tables}).items():
            print(f"## {name}\n")
            publish(PAGES.get(name, "performance.md"), name, text)


if __name__ == "__main__":
    main()
