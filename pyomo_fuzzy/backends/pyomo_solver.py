"""GLPK, CBC or any other LP solver, through Pyomo."""

from __future__ import annotations

import math
import subprocess
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.gc_manager import PauseGC
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from pyomo_fuzzy.backends.protocol import Answer, Verdict
from pyomo_fuzzy.errors import SolverError
from pyomo_fuzzy.programs.arrays import Floats, Ints
from pyomo_fuzzy.programs.linear import LinearProgram

_Condition = pyo.TerminationCondition
_OUT_OF_TIME = (_Condition.maxTimeLimit, _Condition.feasible, _Condition.intermediateNonInteger)

# The options of each attempt. CBC's own cutoff increment of 1e-5 would skip better points,
# and its integer preprocessing can cut off the optimum.
_CBC = {"ratio": 0, "allowableGap": 1e-9, "increment": 1e-8, "integerT": 1e-9, "preprocess": "off"}
_ATTEMPTS: dict[str, list[dict[str, Any]]] = {
    "glpk": [{"nopresol": "", "noscale": "", "dual": ""}, {"nopresol": "", "nointopt": ""}, {}],
    "cbc": [
        {**_CBC, "primalT": 1e-9, "dualT": 1e-9, "cuts": "off", "heuristics": "off"},
        {**_CBC, "presolve": "off", "cuts": "off"},
        {**_CBC, "scaling": "off"},
    ],
}
_EXACT = 200  # columns up to which GLPK's exact simplex is quick
_EXACT_GAP = {
    "highs": "mip_rel_gap",
    "gurobi": "MIPGap",
    "cplex": "mip_tolerances_mipgap",
    "xpress": "miprelstop",
}


class PyomoSolver:
    """A backend over a solver object from Pyomo's `SolverFactory`."""

    def __init__(self, solver: Any, name: str, options: Mapping[str, Any] | None = None) -> None:
        self.name = name
        self.precision = 1e-9 if name == "glpk" else 2e-7  # CBC writes 8 digits
        self._solver = solver
        self._options = {**dict(solver.options.items()), **(options or {})}

    def solve(self, lp: LinearProgram, seconds: float, attempt: int = 0) -> Answer:
        started = time.monotonic()
        with PauseGC():
            model, rows = _as_model(lp)
        seconds -= 2 * (time.monotonic() - started)  # writing the file takes about as long again
        if seconds <= 0:
            return Answer(Verdict.OUT_OF_TIME)
        discrete = bool(lp.integer.any())
        if not discrete:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        with LoggingIntercept(module="pyomo") as log:  # an infeasible LP is no news here
            try:
                results = self._run(model, seconds, attempt, discrete)
            except subprocess.TimeoutExpired:
                return Answer(Verdict.OUT_OF_TIME)
            except ApplicationError as error:
                if attempt < 2:
                    return Answer(Verdict.NO_OPTIMUM)
                raise SolverError(f"{self.name} failed: {error}\n{log.getvalue()}") from error
            condition = results.solver.termination_condition
            if condition == _Condition.infeasible:
                return Answer(Verdict.INFEASIBLE)
            if condition not in (_Condition.optimal, *_OUT_OF_TIME):
                return Answer(Verdict.NO_OPTIMUM)
            if not len(results.solution) or condition == _Condition.intermediateNonInteger:
                return Answer(
                    Verdict.OUT_OF_TIME if condition in _OUT_OF_TIME else Verdict.NO_OPTIMUM
                )
            printed = results.solution(0).objective.get("__default_objective__")
            model.solutions.load_from(results)

        # A column that no row uses has no value, and any point of its range will do.
        x = np.clip([v.value or 0.0 for v in model.x.values()], lp.lower, lp.upper)
        if condition != _Condition.optimal:
            return Answer(Verdict.OUT_OF_TIME, x)
        bound = float(lp.cost @ x + lp.constant)
        if self.name == "cbc" and printed:  # it has more digits than the point has
            bound = printed["Value"]
        if discrete:
            return Answer(Verdict.OPTIMAL, x, self._proved(bound, results.problem.lower_bound))
        duals = np.zeros(len(lp.row_lower))
        duals[rows] = [model.dual.get(row, 0.0) for row in model.rows.values()][: len(rows)]
        return Answer(Verdict.OPTIMAL, x, bound, duals if len(model.dual) else None)

    def _proved(self, value: float, reported: Any) -> float:
        """The bound of a MILP, which is below its value if the solver stopped at a gap."""
        if self.name in _ATTEMPTS and not self._options:
            return value
        known = isinstance(reported, (int, float)) and math.isfinite(reported)
        return min(value, reported) if known else value

    def _run(self, model: Any, seconds: float, attempt: int, discrete: bool) -> Any:
        options = dict(_ATTEMPTS.get(self.name, [{}] * 3)[attempt % 3])
        if self.name == "glpk" and attempt % 3 == 2 and not discrete and len(model.x) <= _EXACT:
            options = {"exact": ""}  # rational arithmetic sees a cost however small
        options.update(
            {gap: 0 for name, gap in _EXACT_GAP.items() if name in self.name and discrete}
        )
        arguments: dict[str, Any] = {"options": options | self._options, "load_solutions": False}
        if math.isfinite(seconds):
            arguments["timelimit"] = max(1, round(seconds))
        if self.name.endswith("_persistent"):
            self._solver.set_instance(model)
        with _settings_kept(self._solver):
            return self._solver.solve(model, **arguments)


@contextmanager
def _settings_kept(solver: Any) -> Iterator[None]:
    """Some interfaces keep what one call was given, and the solver may be the user's own."""
    options, config = dict(solver.options.items()), getattr(solver, "config", {})
    configured = {key: config[key] for key in ("time_limit", "load_solutions") if key in config}
    try:
        yield
    finally:
        for key in set(solver.options.keys()) - options.keys():
            del solver.options[key]
        for key, value in options.items():
            solver.options[key] = value
        for key, value in configured.items():
            solver.config[key] = value


def _as_model(lp: LinearProgram) -> tuple[Any, Ints]:
    """The LP as a Pyomo model, and which of its rows the model has."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(lp.cost)))
    x = list(model.x.values())
    for var, low, high, whole in zip(
        x, lp.lower.tolist(), lp.upper.tolist(), lp.integer, strict=True
    ):
        var.bounds = low, high
        if whole:
            var.domain = pyo.Integers

    def linear(columns: Ints, values: Floats) -> Any:
        pairs = zip(columns.tolist(), values.tolist(), strict=True)
        return LinearExpression([MonomialTermExpression((a, x[j])) for j, a in pairs])

    # A column fixed at 1 carries the constant and gives every row a term: solvers and their
    # interfaces disagree about empty rows, empty objectives and models with no rows.
    model.one = pyo.Var(bounds=(1, 1))
    used = np.flatnonzero(lp.cost)
    model.cost = pyo.Objective(
        expr=linear(used, lp.cost[used]) + (lp.constant or 1e-300) * model.one
    )
    model.rows = pyo.ConstraintList()
    rows = np.flatnonzero(np.isfinite(lp.row_lower) | np.isfinite(lp.row_upper))
    for row in rows:
        span = slice(*lp.matrix.indptr[row : row + 2])
        low, high = float(lp.row_lower[row]), float(lp.row_upper[row])
        body = linear(lp.matrix.indices[span], lp.matrix.data[span])
        if not lp.matrix.data[span].any():
            body, low, high = model.one, low + 1, high + 1
        model.rows.add(body == low if low == high else (low, body, high))
    model.rows.add(model.one >= 0)
    return model, rows
