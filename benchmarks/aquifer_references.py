"""Compute the curves of the seeded aquifers that have no exact ones, and store them.

    python benchmarks/aquifer_references.py [SEED ...]

Without seeds it writes all of benchmarks/reference/aquifers/. It does not run the product.
"""

from __future__ import annotations

import argparse
import sys
from time import perf_counter

from common import HERE

sys.path.insert(0, str(HERE.parent / "tests"))

from seeded_aquifers import FIRST_HALF, UNSEEN_HALF, aquifer
from seeded_aquifers.finite_volumes import extrapolated_curves
from seeded_aquifers.stored_curves import write_curves

SETTLED, COARSEST_REFINEMENTS = 2e-3, (2, 3)


def main() -> int:
    """Refine each aquifer until it settles, and give 1 if any does not."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", type=int, nargs="*", metavar="SEED", help="from 0 to 39")
    cases = map(aquifer, parser.parse_args().seeds or [*FIRST_HALF, *UNSEEN_HALF])
    all_settled = True
    for case in (case for case in cases if case.answer == "stored"):
        started = perf_counter()
        for coarsest in COARSEST_REFINEMENTS:
            curves = extrapolated_curves(case.site, coarsest)
            if curves.doubt <= SETTLED:
                write_curves(case.seed, curves)
                break
        else:
            all_settled = False
        print(
            f"{case.seed:2}  {case.kind:18}  refinement {4 * coarsest:2}  "
            f"doubt {curves.doubt:.1e}  {perf_counter() - started:.0f} s",
            flush=True,
        )
    return int(not all_settled)


if __name__ == "__main__":
    sys.exit(main())
