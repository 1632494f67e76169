"""The small matrices that a user gives as a dispersion or a permeability."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

_ROUNDING = 1e-9


def is_definite(rows: Sequence[Sequence[float]], may_be_singular: bool) -> bool:
    """Whether a matrix is symmetric and has no negative eigenvalue, up to rounding."""
    matrix = np.array(rows)
    matrix /= abs(matrix).max() or 1.0
    lowest = np.linalg.eigvalsh(matrix)[0]
    positive = lowest >= -_ROUNDING if may_be_singular else lowest > 0
    return bool(positive and abs(matrix - matrix.T).max() <= _ROUNDING)
