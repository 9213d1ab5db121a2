"""PIQP's interior-point method for a convex QP.

PIQP has no time limit and cannot be interrupted. So under a limit this file runs as a script, in a
process that can be ended. It imports nothing of the package, so that the process starts quickly.
"""

from __future__ import annotations

import pickle
import subprocess
import sys
from typing import Any

Point = tuple[bool, Any, Any, Any, Any]
"""Whether PIQP converged; x; and the multipliers of the equalities, other rows and bounds."""


def solve_qp(arrays: tuple[Any, ...], accuracy: float) -> Point:
    """PIQP's answer to the arguments of its `setup`."""
    import piqp

    solver = piqp.SparseSolver()
    settings = solver.settings
    settings.eps_abs = settings.eps_duality_gap_abs = accuracy
    settings.eps_rel = settings.eps_duality_gap_rel = accuracy
    solver.setup(*arrays)
    converged, found = solver.solve() == piqp.PIQP_SOLVED, solver.result
    return converged, found.x.copy(), -found.y, found.z_l - found.z_u, found.z_bl - found.z_bu


def solve_qp_within(arrays: tuple[Any, ...], accuracy: float, seconds: float) -> Point | None:
    """The same from another process; None if that fails or runs out of time."""
    request = pickle.dumps((arrays, accuracy))
    try:
        ended = subprocess.run(
            [sys.executable, __file__],
            input=request,
            capture_output=True,
            timeout=seconds,
            check=True,
        )
        return pickle.loads(ended.stdout)
    except (OSError, subprocess.SubprocessError, pickle.UnpicklingError):
        return None


if __name__ == "__main__":
    pickle.dump(solve_qp(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
