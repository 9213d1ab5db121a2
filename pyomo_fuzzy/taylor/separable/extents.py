"""How far linear forms can range over a feasible set, by LP."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.arrays import Floats, Ints, Matrix, row_ranges
from pyomo_fuzzy.backends.protocol import LpStatus
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.runtime.deadline import check
from pyomo_fuzzy.taylor.proof.incumbent import lp_bound
from pyomo_fuzzy.taylor.relaxations.tangents import Knots, relax
from pyomo_fuzzy.taylor.run import Run
from pyomo_fuzzy.taylor.separable.scaling import choose_scaling
from pyomo_fuzzy.taylor.standard_form import Problem

_FEW = 50  # variables up to which each one's range is worth two LPs, even if it has bounds


def polyhedron(program: CrispProgram) -> Problem:
    """Return the problem that has only the program's bounds and linear rows."""
    return Problem.from_lp(program.only_rows(program.row_is_linear).linear_part)


def variable_ranges(region: Problem, columns: Ints, run: Run) -> tuple[Floats, Floats]:
    """Return a lower and an upper bound on each variable of `columns`, over `region`.

    Among many variables, only the infinite bounds get an LP.
    """
    variables = Matrix(sp.eye_array(len(region.linear.cost), format="csr")[columns])
    return extents(region, variables, run, only_infinite=len(columns) > _FEW)


def extents_by_lp(program: CrispProgram, forms: Matrix, run: Run) -> tuple[Floats, Floats]:
    """Return a lower and an upper bound on each row of `forms` under the linear constraints.

    `forms` has shape (k, n). Raises `OutOfTime` or `SolverError` if either cut the LPs short.
    """
    ranges = extents(polyhedron(program), forms, run)
    check()  # the model must not be refused for want of time, or of a solver
    run.raise_if_crashed()
    return ranges


def extents(
    problem: Problem, forms: Matrix, run: Run, only_infinite: bool = False, most_lps: float = np.inf
) -> tuple[Floats, Floats]:
    """Return a lower and an upper bound on each row of `forms`, shape (k, n), over a problem.

    Each comes from an LP on a relaxation, or else from the variables' bounds, and may be infinite.
    With `only_infinite`, an end that those bounds make finite gets no LP. At most `most_lps` are
    solved.
    """
    low, high = row_ranges(forms, problem.linear.lower, problem.linear.upper)
    if not len(problem.linear.row_lower):
        return low, high
    problem = problem.rows_only()
    scaling = choose_scaling(problem)
    problem = scaling.apply(problem)
    lp = relax(problem, Knots.around(problem, problem.nearest_in_box(0 * scaling.columns)))
    lp = replace(lp, integer=np.zeros(len(lp.cost), bool))

    def least(row: int, sign: int, known: float) -> float:
        """Return a lower bound on `sign` times the linear form forms[row], by one LP.

        `lp` is the scaled linear relaxation of the feasible set. `known` is the bound from the
        variables' bounds alone, and is returned if the LP is skipped or gives nothing better.
        """
        if (only_infinite and known > -np.inf) or run.deadline.has_passed:
            return known
        cost = np.zeros(len(lp.cost))
        cost[: forms.shape[1]] = sign * forms[[row]].toarray()[0] * scaling.columns
        size = abs(cost).max() or 1.0
        aimed = replace(lp, cost=cost / size)
        answer = run.solve_lp(aimed)
        if answer.status is not LpStatus.OPTIMAL or answer.x is None:
            return known
        if answer.duals is None:
            return max(known, size * answer.bound)
        # Any multipliers give a bound. Tiny ones among them lose it, beside a free variable.
        duals, precision = answer.duals, run.backend.precision
        cleaned = np.where(abs(duals) > precision * abs(duals).max(initial=0.0), duals, 0.0)
        bounds = (lp_bound(aimed, answer.x, y, precision) for y in (duals, cleaned))
        return max(known, size * max(bounds))

    for row in range(int(min(forms.shape[0], most_lps / 2))):
        low[row], high[row] = least(row, 1, low[row]), -least(row, -1, -high[row])
    return np.minimum(low, high), np.maximum(low, high)
