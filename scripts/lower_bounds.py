"""Print a constraints file that holds each requirement of a pyproject.toml at its lower bound."""

import re
import sys
import tomllib
from pathlib import Path

tables = tomllib.loads(Path(sys.argv[1]).read_text())
requirements = [*tables["build-system"]["requires"], *tables["project"]["dependencies"]]
for extra in tables["project"]["optional-dependencies"].values():
    requirements += extra
for requirement in dict.fromkeys(requirements):
    if bound := re.match(r"([\w.-]+)>=([\d.]+)", requirement):
        print(f"{bound[1]}=={bound[2]}")
