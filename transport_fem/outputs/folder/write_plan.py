"""What a command means to do to a result folder, and whether it may."""

from __future__ import annotations

import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from transport_fem.outputs.folder.manifest import Manifest
from transport_fem.outputs.folder.names import CASE, CASE_FILES, CHECKPOINT, REPORT


@dataclass(frozen=True)
class WritePlan:
    """The files that a command will write into a result folder, and those that it makes outdated.

    A folder holds the results of one case, so earlier results of another case all go.
    """

    names: Collection[str]
    """The files that the command will write."""
    case: str = ""
    """The `case_files_digest` of the case that the files belong to, if that is known."""
    supersedes: re.Pattern[str] | None = None
    """Further files that go even if they are of the same case. No other checkpoint ever goes."""
    inputs: Collection[Path] = ()
    """The files that the command reads. They stay."""
    may_replace_own_case: bool = True
    """Whether the case that it writes may take the place of the one that it reads."""

    def outdated(self, earlier: Manifest) -> set[str]:
        """The product's files that the command removes or replaces."""
        names = set(earlier.names)
        kept = {name for name in names if self._reads(earlier.folder / name)}
        if earlier.holds_users_report():
            kept.add(REPORT)
        if CASE in kept and CASE not in self.names:
            kept |= set(filter(CASE_FILES.fullmatch, names))
        stale = set() if self.case and self.case == earlier.case else names - {CHECKPOINT}
        return {name for name in names if name in stale or self.replaces(name)} - kept

    def replaces(self, name: str) -> bool:
        """Whether an earlier file of this name goes, whichever case it is of."""
        return name in self.names or bool(self.supersedes and self.supersedes.fullmatch(name))

    def obstacle(self, earlier: Manifest) -> str | None:
        """Why the plan may not be carried out; None if it may."""
        for name in self.names:
            is_allowed = self.may_replace_own_case and CASE_FILES.fullmatch(name)
            if self._reads(path := earlier.folder / name) and not is_allowed:
                return f"The results would replace {path}, which they are computed from"
        return earlier.obstacle({*self.names, *self.outdated(earlier)})

    def manifest(self, folder: Path) -> Manifest:
        """What the product has written into a folder."""
        return Manifest(folder, needs_case=CASE in self.names or "summary.json" not in self.names)

    def _reads(self, path: Path) -> bool:
        return any(os.path.realpath(path) == os.path.realpath(file) for file in self.inputs)
