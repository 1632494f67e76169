"""All benchmarks, or those named: `make bench`. Run nothing else on the machine meanwhile.

Prints the tables of docs/performance.md, and writes them and the plot to output/benchmarks/.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
from importlib import import_module

from common import OUTPUT

PARTS = {
    "peers": ("against_peers", "measure"),
    "again": ("again", "measure"),
    "bare": ("against_bare", "measure"),
    "bounded": ("against_bare", "measure_bounded"),
    "ranks": ("scaling", "measure_ranks"),
    "sizes": ("scaling", "measure_sizes"),
    "flow": ("large_flow", "measure"),
    "start": ("scaling", "measure_start"),
    "report": ("report", "measure"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", choices=list(PARTS), metavar="PART", help=", ".join(PARTS)
    )
    OUTPUT.mkdir(parents=True, exist_ok=True)
    for part in parser.parse_args().parts or PARTS:
        module, function = PARTS[part]
        text = getattr(import_module(module), function)()
        (OUTPUT / f"{part}.md").write_text(f"{text}\n", encoding="utf-8")
        print(f"## {part}\n\n{text}\n", flush=True)


if __name__ == "__main__":
    main()
