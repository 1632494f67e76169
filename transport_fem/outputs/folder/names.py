"""The names that the product gives to files in a result folder."""

from __future__ import annotations

import re

CASE = "case.toml"
INPUTS = "case-files"
CHECKPOINT = "checkpoint.npz"
REPORT = "report.html"
"""Every command writes it, so it is the page of the last one."""
MANIFEST = ".transport-fem.json"
STAGING = ".unfinished"
PARTIAL = f"{STAGING}/.partial"
"""The draft of a checkpoint, within a run's own folder."""

FIT = ("fit.json", "fit.png")
STUDY = ("convergence.csv", "order.png", "work-precision.png")
SWEEP = ("sweep.json", "sweep.csv")
RUNS = "runs"
"""Within a sweep's folder, the one that holds a result folder for each run."""
SWEPT = "sweep-run.json"
"""In that of a run, what it is a run of."""
SEALS = ("summary.json", FIT[0], STUDY[0], SWEEP[0])
"""Whichever of these is present vouches for the files beside it, and says if they are complete."""

SNAPSHOT = re.compile(r"fields\.\d{4,}\.vtu")
CASE_FILES = re.compile(rf"case(-\d+)?\.toml|{INPUTS}/.+")
RESULT_FILES = re.compile(
    r"summary\.json|(outlet|probes|wells|profile|phases)\.csv|(curves|field)\.png|report\.html"
)
"""Those that a Result can write. A run may write more."""
RUN_FILES = re.compile(
    rf"{RESULT_FILES.pattern}|{SNAPSHOT.pattern}|fields\.pvd|flow\.vtu|checkpoint\.npz"
    r"|sweep-run\.json"
)


def is_known(name: str) -> bool:
    """Whether the product ever writes a file of this name."""
    listed = name in (*FIT, *STUDY, *SWEEP, REPORT)
    return listed or bool(RUN_FILES.fullmatch(name) or CASE_FILES.fullmatch(name))
