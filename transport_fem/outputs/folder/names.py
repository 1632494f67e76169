"""The names that the product gives to files in a result folder."""

from __future__ import annotations

import re

CASE = "case.toml"
INPUTS = "case-files"
CHECKPOINT = "checkpoint.npz"
REPORT = "report.html"
"""Every command writes a report, so this is the page of the last command."""
MANIFEST = ".transport-fem.json"
STAGING = ".unfinished"

FIT = ("fit.json", "fit.png")
STUDY = ("convergence.csv", "order.png", "work-precision.png")
SWEEP = ("sweep.json", "sweep.csv")
OPTIMUM = ("optimum.json", "trials.csv", "front.csv")
RUNS = "runs"
"""Within a sweep's folder, the folder that holds a result folder for each run."""
SWEPT = "sweep-run.json"
"""In the folder of a sweep's run, the file that says which case was run."""
SUMMARIES = ("summary.json", FIT[0], STUDY[0], SWEEP[0], OPTIMUM[0])
"""Whichever of these is present vouches for the files beside it, and says if they are complete."""

SNAPSHOT = re.compile(r"fields\.\d{4,}\.vtu")
CASE_FILES = re.compile(rf"case(-\d+)?\.toml|{INPUTS}/.+")
RESULT_FILES = re.compile(
    r"summary\.json|(outlet|probes|wells|fluxes|areas|streams|cycles|profile|phases)\.csv"
    r"|(curves|field)\.png|report\.html|map-[^/]+-[-+.e\d]+\.(tif|geojson)"
)
"""The files that a Result can write. A run may write more."""
OPTIMUM_FILES = re.compile("|".join([RESULT_FILES.pattern, *map(re.escape, OPTIMUM)]))
RUN_FILES = re.compile(
    rf"{RESULT_FILES.pattern}|{SNAPSHOT.pattern}|fields\.pvd|flow\.vtu|checkpoint\.npz"
    r"|sweep-run\.json"
)


def is_known(name: str) -> bool:
    """Whether the product ever writes a file of this name."""
    listed = name in (*FIT, *STUDY, *SWEEP, *OPTIMUM, REPORT)
    return listed or bool(RUN_FILES.fullmatch(name) or CASE_FILES.fullmatch(name))
