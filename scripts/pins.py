"""Print the lines of a constraints file, less those of the packages that pip did not install.

Under these pins pip adds what is missing, and leaves alone what conda has built
against its own NumPy and MPI.
"""

import re
import sys
from importlib.metadata import distributions
from pathlib import Path


def canonical(name: str) -> str:
    """A package's name as pip compares it."""
    return re.sub(r"[-_.]+", "-", name).lower()


provided = {
    canonical(package.name)
    for package in distributions()
    if (package.read_text("INSTALLER") or "").strip() != "pip"
}
for line in Path(sys.argv[1]).read_text().splitlines():
    if canonical(line.partition("==")[0]) not in provided:
        print(line)
