"""Anderson's acceleration of a fixed-point iteration x -> G(x), and its distance from the solution.

The next iterate is the combination of earlier G(x) whose residuals G(x) - x combine to the least
(Anderson, 1965). The same differences tell how far x has moved for each change in the residual.
That ratio is the amplification, 1 / (1 - rate) for an iteration that contracts at some rate. The
distance that is left is the step that the combination takes, plus the amplification times the
residual that it cannot explain.

SciPy and PETSc have the method too, but neither gives these differences out, lets an iterate be
made physical, or can be stored in a checkpoint.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from transport_fem.base.arrays import Array

# A direction in which the residual changes by less than this share of the move is not followed.
_LEAST_RESPONSE = 1e-4


class AndersonStep(NamedTuple):
    """What the history of an iteration says of its last iterate."""

    shift: Array
    """What to add to the last G(x), for the next iterate."""
    residual: float
    distance: float
    """From the solution: the larger of that in the outputs and that in x."""
    amplification: float


class AndersonHistory(NamedTuple):
    """The last iterates x, their images G(x), and the outputs of each, as rows."""

    iterates: Array
    images: Array
    outputs: Array

    def longer(self, x: Array, image: Array, outputs: Array, most: int) -> AndersonHistory:
        """The history with one more row, and with `most` rows at the most."""
        rows = zip(self, (x, image, outputs), strict=True)
        return AndersonHistory(
            *(np.vstack([old[1 - most :].reshape(-1, len(new)), new]) for old, new in rows)
        )

    def moved_to(self, x: Array, image: Array, outputs: Array) -> AndersonHistory:
        """The history of a similar iteration, with the same differences and this last row."""
        rows = zip(self, (x, image, outputs), strict=True)
        return AndersonHistory(*(old + (new - old[-1]) for old, new in rows))

    def step(self, weights: Array, output_weights: Array, amplification: float) -> AndersonStep:
        """The step from the last row. After their weights, x counts by its length and the outputs
        by their largest entry. `amplification` is the most that was seen before."""
        moves, image_moves, output_moves = (rows[-1] - rows[:-1] for rows in self)
        residual, changes = (self.images[-1] - self.iterates[-1]) * weights, image_moves - moves
        for rows, factors in ((moves, weights), (changes, weights), (output_moves, output_weights)):
            rows *= factors
        of_moves = moves @ moves.T
        gram = changes @ changes.T + _LEAST_RESPONSE**2 * of_moves
        lengths = np.sqrt(np.diag(gram)) + 1e-150
        scaled = gram / np.outer(lengths, lengths), changes @ residual / lengths
        factors = np.linalg.lstsq(*scaled, rcond=1e-14)[0] / lengths

        sizes = np.maximum(np.sqrt(np.diag(of_moves)), abs(output_moves).max(axis=1))
        amplification = float((sizes / lengths).max(initial=amplification))
        explained = max(np.linalg.norm(factors @ moves), abs(factors @ output_moves).max())
        distance = float(explained + amplification * np.linalg.norm(residual - factors @ changes))
        return AndersonStep(
            -factors @ image_moves, float(np.linalg.norm(residual)), distance, amplification
        )


NO_HISTORY = AndersonHistory(*np.empty((3, 0, 0)))
