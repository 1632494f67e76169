"""Settings of the whole suite."""

import os

# Some hundred processes import the package, and each would compile its source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
