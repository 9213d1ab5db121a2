"""A whole crisp program, nonlinear or not, handed to a solver through Pyomo."""

from __future__ import annotations

import math
import operator
import subprocess
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_fuzzy.backends.protocol import Answer, Backend, NativeAnswer
from pyomo_fuzzy.backends.pyomo_solver import PyomoSolver, alone_and_quiet, load
from pyomo_fuzzy.formulas.nodes import FUNCTIONS, evaluate
from pyomo_fuzzy.limits.deadline import Deadline
from pyomo_fuzzy.programs.arrays import Floats, Ints
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram

PYOMO_FUNCTIONS = {name: getattr(pyo, name, None) or abs for name in FUNCTIONS} | {
    "pow": operator.pow
}

_Condition = pyo.TerminationCondition
_LATE = NativeAnswer(None, -math.inf, False, "out of time")
_GLOBAL = ("scip", "gurobi", "baron", "couenne", "maingo", "antigone")
_GLOBAL_IF_LINEAR = ("highs", "glpk", "cbc", "cplex", "xpress")
# A bound is for the rows as the solver bends them, so it may miss a true plan's value.
_TIGHT_ROWS = {"scip": {"numerics/feastol": 1e-9}, "gurobi": {"FeasibilityTol": 1e-9}}


class Native:
    """A backend whose solver takes whole programs. The library's own checks use LPs on `helper`."""

    def __init__(self, solver: PyomoSolver, helper: Backend) -> None:
        self._solver, self._helper = solver, helper
        self.name, self.precision = solver.name, helper.precision

    def solve(self, lp: LinearProgram, seconds: float, attempt: int = 0) -> Answer:
        return self._helper.solve(lp, seconds, attempt)

    def solve_whole(
        self, program: CrispProgram, start: Floats, seconds: float, tolerance: float, strict: bool
    ) -> NativeAnswer:
        deadline, family = Deadline(seconds), self._solver.family
        model = _as_model(program, start, family)
        if (seconds := deadline.seconds_left) <= 0:
            return _LATE
        settings = self._solver.gap_options(tolerance / 2) | (
            _TIGHT_ROWS.get(family, {}) if strict else {}
        )
        with alone_and_quiet() as log:
            try:
                results = self._solver.run(model, seconds, settings)
                found = load(model, results)
            except subprocess.TimeoutExpired:
                return _LATE
            except Exception as error:  # each interface has errors of its own
                raise self._solver.failure(error, log) from error
        is_linear = not program.objective[1 : program.terms.first_variable].any()
        is_linear &= bool(program.straight.all())
        proves = any(name in family for name in _GLOBAL) or (
            is_linear and family in _GLOBAL_IF_LINEAR
        )
        ending, bound = results.solver.termination_condition, results.problem.lower_bound
        x = np.array([var.value for var in model.x.values()], float) if found else None
        if (
            is_linear
            and x is not None
            and ending == _Condition.optimal
            and family in ("glpk", "cbc")
        ):
            bound = program.value(x)  # their interfaces round it
        known = proves and isinstance(bound, (int, float)) and abs(bound) < 1e19
        infeasible, unbounded = ending == _Condition.infeasible, ending == _Condition.unbounded
        verdicts = infeasible, unbounded, proves and ending == _Condition.optimal
        return NativeAnswer(x, bound if known else -math.inf, proves, str(ending), *verdicts)


def _as_model(program: CrispProgram, start: Floats, family: str) -> Any:
    model, terms, functions = pyo.ConcreteModel(), program.terms, PYOMO_FUNCTIONS
    if "scip" in family:  # Pyomo's interface has no abs, and SCIP reads this as one
        functions = functions | {"abs": lambda y: pyo.sqrt(y**2)}
    model.x = pyo.Var(range(terms.variables))
    x = list(model.x.values())
    for j, var in enumerate(x):
        var.bounds = float(program.lower[j]), float(program.upper[j])
        var.domain = pyo.Integers if program.integer[j] else pyo.Reals
        var.set_value(float(start[j]), skip_validation=True)

    def term(number: int) -> Any:
        if number >= terms.first_variable:
            return x[number - terms.first_variable]
        if number >= terms.first_nonlinear:
            formula: Any = terms.nonlinear[number - terms.first_nonlinear]
            return evaluate(formula.node, x, functions)
        return math.prod(x[j] for j in terms.pairs[number - 1]) if number else 1.0

    def expression(numbers: Ints, weights: Floats) -> Any:
        pairs = zip(numbers.tolist(), weights.tolist(), strict=True)
        return sum((weight * term(number) for number, weight in pairs), 0 * x[0])

    used = np.flatnonzero(program.objective)
    model.cost = pyo.Objective(expr=expression(used, program.objective[used]))
    model.rows = pyo.ConstraintList()
    for row, limits in enumerate(zip(program.row_lower, program.row_upper, strict=True)):
        span = slice(*program.rows.indptr[row : row + 2])
        body = expression(program.rows.indices[span], program.rows.data[span])
        low, high = (float(limit) if math.isfinite(limit) else None for limit in limits)
        if low is not None or high is not None:
            model.rows.add(body == low if low == high else (low, body, high))
    return model
