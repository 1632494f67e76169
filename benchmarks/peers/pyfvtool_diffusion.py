"""PyFVTool on C_t = div((1 + C^2) grad C), by its faster iteration, the Taylor linearisation."""

import numpy as np
import pyfvtool as pf


def solve(
    cells: int = 100, steps: int = 10, dt: float = 1e-3, tolerance: float = 1e-10
) -> np.ndarray:
    """The cell values after the steps, with C = 5 on the left and 0 on the right."""
    mesh = pf.Grid1D(cells, 1.0)
    ends = pf.BoundaryConditions(mesh)
    ends.left.fixedValue(5.0)
    ends.right.fixedValue(0.0)
    C = pf.CellVariable(mesh, 0.0, ends)
    boundary_matrix, boundary_load = pf.boundaryConditionsTerm(ends)
    for _ in range(steps):
        storage, stored = pf.transientTerm(C, dt, 1.0)
        matrix, load = storage + boundary_matrix, stored + boundary_load
        change = np.inf
        while change > tolerance:
            # The ghost cells' values take part, so the diffusivity is built from the whole array.
            D = pf.harmonicMean(
                pf.CellVariable(mesh, 1 + np.asarray(C._value) ** 2, BCsTerm_precalc=False)
            )
            face = pf.linearMean(C)
            drift = 2 * face * pf.gradient(C)
            new = pf.solveMatrixPDE(
                mesh,
                matrix - pf.diffusionTerm(D) - pf.convectionTerm(drift),
                load - pf.divergenceTerm(drift * face),
            )
            change, C = np.abs(new.value - C.value).max(), new
    return np.asarray(C.value)
