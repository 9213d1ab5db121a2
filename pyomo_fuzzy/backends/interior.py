"""PIQP's interior-point method for a convex QP."""

from typing import Any

Point = tuple[bool, Any, Any, Any, Any]
"""Whether PIQP converged; x; and the multipliers of the equalities, other rows and bounds."""


def solve_qp(arrays: tuple[Any, ...], accuracy: float) -> Point:
    """Solve a convex QP by PIQP, to the absolute and relative `accuracy`.

    `arrays` are the arguments of `piqp.SparseSolver.setup`. Returns whether it converged, x, and
    the multipliers of the equalities, the inequalities and the bounds.
    """
    import piqp

    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_duality_gap_abs = accuracy
    settings.eps_rel = settings.eps_duality_gap_rel = accuracy
    solver.setup(*arrays)
    converged = solver.solve() == piqp.PIQP_SOLVED
    result = solver.result
    return converged, result.x.copy(), -result.y, result.z_l - result.z_u, result.z_bl - result.z_bu
