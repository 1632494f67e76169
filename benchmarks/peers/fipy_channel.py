"""FiPy baseline: Langmuir breakthrough in Poiseuille flow on the unit square.

d/dt M(C) + div(u C - D grad C) = 0,  M = w C + rho_s (1 - w) q(C).
BDF2 on M (first step backward Euler), Newton sweeps, extrapolated first guess.
'cached' lets FiPy assemble the transport matrix once and sweeps with SciPy directly.
"""

import os

# Beside petsc4py, FiPy would choose PETSc, which lacks the solver that is fastest here.
os.environ["FIPY_SOLVERS"] = "scipy"

import fipy as fp
import numpy as np
from scipy.sparse import diags
from scipy.sparse.linalg import bicgstab

W, RHO_S, QMAX, K, D, T_END, TOL = 0.5, 1.0, 10.0, 2.0, 1e-2, 4.0, 1e-6
S = RHO_S * (1 - W) * QMAX * K


def storage(c: np.ndarray) -> np.ndarray:
    """M(C), continued linearly below zero to stay clear of the pole."""
    return W * c + S * c / (1 + K * np.maximum(c, 0))


def capacity(c: np.ndarray) -> np.ndarray:
    return W + S / (1 + K * np.maximum(c, 0)) ** 2


def concentration(m: np.ndarray) -> np.ndarray:
    """Inverse of storage."""
    p = np.maximum(m, 0)
    b = W + S - K * p
    return 2 * m / (b + np.sqrt(b * b + 4 * W * K * p))


def solve(n: int, steps: int, linear: str = "bicgstab") -> np.ndarray:
    """Rows of the time and the outlet value, on n by n cells."""
    h, dt = 1 / n, T_END / steps
    mesh = fp.Grid2D(nx=n, ny=n, dx=h, dy=h)
    y = mesh.faceCenters.value[1]
    # Exact face average of 6 y (1 - y), so that the total inflow is exactly 1.
    u = fp.FaceVariable(mesh, rank=1, value=[6 * y * (1 - y) - h * h / 2, 0 * y])
    # Boundary faces are closed by default; open them with cell sources.
    inflow = -(u * mesh.facesLeft).divergence.value
    outflow = (u * mesh.facesRight).divergence.value
    c, diagonal, source = (fp.CellVariable(mesh, value=0.0) for _ in range(3))
    equation = (
        fp.ImplicitSourceTerm(diagonal)
        + fp.CentralDifferenceConvectionTerm(u)
        - fp.DiffusionTerm(D)
        - source
    )
    # FiPy's Jacobi preconditioner for SciPy calls a direct solver, and is slower than none.
    solver = fp.LinearBicgstabSolver(tolerance=1e-10, criterion="RHS", precon=None)
    if linear == "cached":
        diagonal.value = 1.0
        equation.cacheMatrix()
        equation.sweep(var=c, solver=solver)
        transport = equation.matrix.matrix.tocsr() / h**2
        transport_diagonal = transport.diagonal() - 1.0

    def sweep(
        guess: np.ndarray, diagonal_value: np.ndarray, source_value: np.ndarray
    ) -> np.ndarray:
        if linear == "cached":
            d = transport_diagonal + diagonal_value
            transport.setdiag(d)
            x, info = bicgstab(transport, source_value, guess, rtol=1e-10, M=diags(1 / d))
            if info:
                raise RuntimeError(f"bicgstab returned {info}")
            return x
        c.value, diagonal.value, source.value = guess, diagonal_value, source_value
        equation.sweep(var=c, solver=solver)
        return c.value

    m = m_old = np.zeros(n * n)
    curve = [(0.0, 0.0)]
    for step in range(steps):
        a0, a1, a2 = (1.5, -2, 0.5) if step else (1, -1, 0)
        history = a1 * m + a2 * m_old
        guess = concentration(np.minimum(2 * m - m_old, storage(1.0)))
        for _ in range(30):
            slope, stored = capacity(guess), storage(guess)
            c_new = sweep(
                guess,
                a0 * slope / dt + outflow,
                inflow - (a0 * (stored - slope * guess) + history) / dt,
            )
            # Newton update in M: every iterate conserves mass.
            m_new = stored + slope * (c_new - guess)
            guess = concentration(m_new)
            if np.abs(guess - c_new).max() < TOL:  # linearisation error in C
                break
        else:
            raise RuntimeError(f"no convergence in step {step}")
        m_old, m = m, m_new
        outlet = outflow @ guess / outflow.sum()
        curve.append(((step + 1) * dt, outlet))
    return np.array(curve)
