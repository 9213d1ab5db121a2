"""The native method: the whole program goes to the user's solver, and its answer is checked."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pyomo_fuzzy.backends.protocol import NativeBackend
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.taylor.definitions.run import OUT_OF_TIME, Run, Solution, Status, relative_gap
from pyomo_fuzzy.taylor.proof.diagnosis import INFEASIBLE, UNBOUNDED
from pyomo_fuzzy.taylor.proof.first_order import missed_rows
from pyomo_fuzzy.taylor.separable.scaling import typical
from pyomo_fuzzy.taylor.smooth.functions import Functions

_AS_SOLVERS_DO = 1e-5  # of a row's terms, and of the objective's: what solvers call feasible
_EARLY = 1.0  # seconds before the limit at which a solver's clock may stop it


def solve_natively(functions: Functions, start: Floats, run: Run) -> Solution:
    """The solver's plan, if it is one. It is optimal only by the bound of a global solver."""
    backend, program = run.backend, functions.program
    assert isinstance(backend, NativeBackend)
    unit = min(typical(program.objective[1:]), 1.0)  # a solver's tolerances are absolute below 1
    given = program.with_objective(program.sense * program.objective / unit)
    answer = backend.solve_whole(given, start, run.seconds_left, run.tolerance)
    if answer.proves and (answer.infeasible or answer.unbounded):
        return replace(INFEASIBLE if answer.infeasible else UNBOUNDED, method="native")
    reason = (
        OUT_OF_TIME if run.seconds_left < _EARLY else f"{run.backend.name} ended as {answer.ending}"
    )
    reason += "" if reason == OUT_OF_TIME else ", with no proof of a global optimum."
    stopped = Solution(Status.LIMIT, reason, bound=answer.bound * unit, method="native")
    if answer.x is None:
        return stopped
    x = np.where(np.isnan(answer.x), start, answer.x)
    x = np.clip(np.where(program.integer, np.round(x), x), program.lower, program.upper)
    point = functions.at(x)
    missed = missed_rows(program, point, functions.slopes(x, by_casadi=False), _AS_SOLVERS_DO)
    if missed.any() or not np.isfinite(point.values[0]):
        origins = tuple(origin for origin in program.origin[missed].tolist() if origin >= 0)
        return replace(
            stopped, message=f"The point of {run.backend.name} is no plan.", violated=origins
        )
    value = float(point.values[0])
    bound = min(stopped.bound, value)
    found = replace(stopped, x=x, value=value, bound=bound, gap=relative_gap(value, bound))
    closed = value - bound <= max(
        run.tolerance * abs(value), _AS_SOLVERS_DO / 10 * max(abs(value), unit)
    )
    return replace(found, status=Status.OPTIMAL, message="") if closed else found
