"""Settings of the whole suite."""

import os
from pathlib import Path

from browser import browse, chromium  # noqa: F401

# Some hundred processes import the package, and each would compile its source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# A test file that runs itself on several ranks imports the helpers of this folder.
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).parent)])
)
