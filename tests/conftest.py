"""Settings of the whole suite."""

import os

from browser import browse, chromium  # noqa: F401

# Some hundred processes import the package, and each would compile its source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
