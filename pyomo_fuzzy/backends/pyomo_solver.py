"""Any solver that Pyomo knows: `PyomoSolver` gives it LPs, and `Native` a whole program.

Both build a Pyomo model from the arrays, and allow for the ways in which Pyomo's interfaces differ.
"""

import io
import math
import operator
import os
import signal
import subprocess
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.gc_manager import PauseGC
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from pyomo_fuzzy.arrays import Floats, Ints
from pyomo_fuzzy.backends.command_line import ATTEMPTS
from pyomo_fuzzy.backends.guards import family_of, listed, plain_name, stopped_by
from pyomo_fuzzy.backends.protocol import (
    Answer,
    Backend,
    LpStatus,
    NativeAnswer,
    under_any_settings,
)
from pyomo_fuzzy.errors import SolverError
from pyomo_fuzzy.formulas.nodes import FUNCTIONS, evaluate
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.runtime.deadline import EARLY, Deadline, now
from pyomo_fuzzy.runtime.worker import interruptions

_Condition = pyo.TerminationCondition
_EARLY_STOPS = (
    _Condition.maxTimeLimit,
    _Condition.maxIterations,
    _Condition.maxEvaluations,
    _Condition.resourceInterrupt,
    _Condition.feasible,
    _Condition.intermediateNonInteger,
)
_GAP_OPTIONS = {
    "highs": ("mip_rel_gap",),
    "gurobi": ("MIPGap",),
    "cplex": ("mip_tolerances_mipgap",),
    "xpress": ("miprelstop",),
    "scip": ("limits/gap",),
    "baron": ("EpsR",),
}
# Several interfaces to these ignore Pyomo's own `timelimit=`.
_TIME_OPTIONS = {
    "gurobi": "TimeLimit",
    "cplex": "timelimit",
    "xpress": "maxtime",
    "scip": "limits/time",
}
_LAST_ATTEMPT = 2  # from this attempt on, any error of the interface is raised
_LONGEST = 1e6  # seconds; a wait for a program cannot be much longer
_CATCH_CTRL_C = ("scip", "gurobi", "cplex", "xpress")  # solvers that handle Ctrl-C themselves
_CPLEX_ABORTED = (13, 113, 114)  # CPLEX's status codes for an aborted solve
_FAILURES = (_Condition.error, _Condition.solverFailure, _Condition.internalSolverError)
_PYOMO = threading.RLock()

PYOMO_FUNCTIONS = {name: getattr(pyo, name, None) or abs for name in FUNCTIONS} | {
    "pow": operator.pow
}


def _new_lock() -> None:
    """Replace the lock after a fork, since the thread that holds the old one may be gone."""
    global _PYOMO
    _PYOMO = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_new_lock)


@contextmanager
def alone_and_quiet() -> Iterator[io.StringIO]:
    """Use Pyomo's solvers from one thread at a time, and collect what they log.

    Pyomo's stack of temporary files and its capture of logs are shared by the whole process.
    """
    with _PYOMO, LoggingIntercept(module="pyomo") as log:
        yield log


class PyomoSolver:
    """A backend over a solver object from Pyomo's `SolverFactory`.

    Attributes:
        options: All that the solver is to get from the user, in place of those that it holds.
    """

    def __init__(self, solver: Any, name: str, options: Mapping[str, Any]) -> None:
        """Wrap the Pyomo `solver` object called `name`, with the user's `options`.

        `family` is the solver behind the interface, such as "cbc", and `precision` the relative
        error of the numbers that it returns.
        """
        self.name, self.family, self.options = name, family_of(name), dict(options)
        self.precision = 1e-9 if self.family == "glpk" else 2e-7  # CBC writes 8 digits
        self._solver = solver
        self._has_duals = self.family != "scip"

    def solve(self, lp: LinearProgram, seconds: float, attempt: int = 0) -> Answer:
        """Solve `lp` within `seconds`, and try other settings if the solver fails."""
        deadline = Deadline(seconds)
        return under_any_settings(lambda number: self._solved(lp, deadline, number), attempt)

    def _solved(self, lp: LinearProgram, deadline: Deadline, attempt: int) -> Answer:
        """Solve `lp` once, as a Pyomo model, under the settings of `attempt`.

        If the interface turns out to have no duals, it is solved again without them.

        The rest turns Pyomo's termination condition into an `Answer`. A MILP's reported bound is
        used unless the solver (`family`) is GLPK or CBC, the keys of `ATTEMPTS`. Failing that, a
        solver that was given a gap has its value lowered by it.
        """
        started = now()
        with PauseGC():
            model, rows = _as_model(lp)
        seconds = deadline.seconds_left - (now() - started)  # handing it over takes as long again
        if seconds <= 0:
            return Answer(LpStatus.OUT_OF_TIME)
        discrete, deadline = bool(lp.integer.any()), Deadline(seconds)
        wants_duals = self._has_duals and not discrete
        if wants_duals:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        settings = ATTEMPTS.get(self.family, [{}] * 3)[attempt % 3]
        if discrete:
            settings = settings | self.gap_options(lp.relative_gap)
        with alone_and_quiet() as log:  # an infeasible LP is no news here
            try:
                results = self.run(model, seconds, settings)
                has_point = load(model, results)
            except subprocess.TimeoutExpired:
                return Answer(LpStatus.OUT_OF_TIME)
            except Exception as error:  # each interface has errors of its own
                if wants_duals and "dual" in f"{type(error).__name__} {error}".lower():
                    self._has_duals = False
                    return self._solved(lp, deadline, attempt)
                if attempt < _LAST_ATTEMPT and not isinstance(error, (ApplicationError, OSError)):
                    return Answer(LpStatus.NO_OPTIMUM, reason=str(self.failure(error, log)))
                raise self.failure(error, log) from error

        condition = results.solver.termination_condition
        if condition == _Condition.infeasible:
            return Answer(LpStatus.INFEASIBLE)
        # A column that no row uses has no value, and any point of its range will do.
        x = np.clip([v.value or 0.0 for v in model.x.values()], lp.lower, lp.upper)
        value, reported = float(lp.cost @ x + lp.constant), results.problem.lower_bound
        has_bound = discrete and _is_real_bound(reported) and self.family not in ATTEMPTS
        if condition == _Condition.optimal and has_point:
            if has_bound:  # an option that is unknown here may have left a gap
                return Answer(LpStatus.OPTIMAL, x, min(value, reported))
            if discrete and self.family in _GAP_OPTIONS:
                return Answer(LpStatus.OPTIMAL, x, value - lp.relative_gap * abs(value))
            duals = np.zeros(len(lp.row_lower))
            if not wants_duals or not len(model.dual):
                return Answer(LpStatus.OPTIMAL, x, value)
            duals[rows] = [model.dual.get(row, 0.0) for row in model.rows.values()][: len(rows)]
            return Answer(LpStatus.OPTIMAL, x, value, duals)
        timed_out = deadline.seconds_left < EARLY
        if condition not in _EARLY_STOPS and not (
            has_point and discrete and (timed_out or self.options)
        ):
            failure = str(self.failure(f"it ended as {condition}.", log))
            return Answer(LpStatus.NO_OPTIMUM, reason=failure if condition in _FAILURES else "")
        # Some interfaces report the solution's value as the bound of a search that stopped.
        return Answer(
            LpStatus.OUT_OF_TIME if timed_out else LpStatus.STOPPED,
            x if has_point else None,
            reported if has_bound and has_point and reported < value else -math.inf,
            reason=stopped_by(self.name, self.options),
        )

    def failure(self, error: Exception | str, log: io.StringIO) -> SolverError:
        """Return the error to raise when the solver fails, with its options and Pyomo's `log`."""
        under = f" under its solver_options ({listed(self.options)})" if self.options else ""
        return SolverError(f"{self.name} failed{under}: {error}\n{log.getvalue()}".rstrip())

    def gap_options(self, gap: float) -> dict[str, Any]:
        """The options under which the solver's "optimal" leaves no more than this relative gap."""
        options = dict.fromkeys(_GAP_OPTIONS.get(self.family, ()), gap)
        return options | ({"miprelcutoff": 0} if self.family == "xpress" else {})

    def run(self, model: Any, seconds: float, settings: Mapping[str, Any]) -> Any:
        """Solve a Pyomo `model` within `seconds`, and return Pyomo's results, not yet loaded.

        `settings` are the library's options for the solver, which the user's override. If the
        solver has caught a Ctrl-C, that is raised again.
        """
        options = {**settings, **self.options}
        # Ipopt reads ./ipopt.opt, unless it is given another file.
        if type(self._solver).__name__ == "IPOPT":
            if not any(str(name).startswith("OF_") for name in options):
                options.setdefault("option_file_name", os.devnull)
        elif "ipopt" in self.family:
            options.setdefault("sb", "yes")  # which the newer interfaces put in a file
        arguments: dict[str, Any] = {"options": options, "load_solutions": False}
        if seconds < _LONGEST:
            arguments["timelimit"] = whole_seconds = max(1, round(seconds))
            if option := _TIME_OPTIONS.get(self.family):
                user_limits = [
                    options.pop(k) for k in list(options) if plain_name(k) == plain_name(option)
                ]
                limit = min([seconds, *(abs(float(given)) for given in user_limits)])
                # Without the minus, Xpress goes on until it has a solution.
                options[option] = (
                    -min(whole_seconds, math.ceil(limit)) if option == "maxtime" else limit
                )
                del arguments["timelimit"]
        if self.name.endswith("_persistent"):
            self._solver.set_instance(model)
        with _settings_kept(self._solver), interruptions() as raised:
            results = self._solver.solve(model, **arguments)
            if self.family in _CATCH_CTRL_C and self._was_interrupted(results) and not raised:
                signal.raise_signal(signal.SIGINT)
        return results

    def _was_interrupted(self, results: Any) -> bool:
        """Whether Pyomo's `results` come from a solve that Ctrl-C ended."""
        native = getattr(self._solver, "_solver_model", getattr(self._solver, "_cplex_model", None))
        # Pyomo reports an aborted CPLEX solve as an error like any other.
        if self.family == "cplex" and native is not None:
            return native.solution.get_status() in _CPLEX_ABORTED
        stops = (_Condition.userInterrupt, _Condition.resourceInterrupt)
        is_said = "terminated by the user" in str(results.solver.termination_message)
        return is_said or results.solver.termination_condition in stops


def load(model: Any, results: Any) -> bool:
    """Load the point in Pyomo's `results` into `model`, and return whether there was one."""
    fractional = results.solver.termination_condition == _Condition.intermediateNonInteger
    if fractional or not len(results.solution) or not len(results.solution(0).variable):
        return False
    results.solver.status = pyo.SolverStatus.ok  # Pyomo refuses the point of a search that stopped
    model.solutions.load_from(results)
    return True


def _is_real_bound(value: Any) -> bool:
    """Whether a reported bound is a number, and not a solver's stand-in for infinity."""
    return isinstance(value, (int, float)) and abs(value) < 1e19


@contextmanager
def _settings_kept(solver: Any) -> Iterator[None]:
    """Take a solver object's options away for one call, and then put back all that it held.

    Some interfaces keep what one call was given, and the object may be the user's.
    """
    options, config = dict(solver.options.items()), getattr(solver, "config", {})
    configured = {key: config[key] for key in ("time_limit", "load_solutions") if key in config}

    def clear() -> None:
        """Delete every option that the Pyomo `solver` object holds."""
        for key in list(solver.options.keys()):
            del solver.options[key]

    try:
        clear()
        yield
    finally:
        clear()
        for key, value in options.items():
            solver.options[key] = value
        for key, value in configured.items():
            solver.config[key] = value


def _with_variables(program: LinearProgram | CrispProgram) -> tuple[Any, list[Any]]:
    """Return a new Pyomo model that has only the program's variables `x`, and those as a list."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(len(program.lower)))
    x = list(model.x.values())
    for var, low, high in zip(x, program.lower.tolist(), program.upper.tolist(), strict=True):
        var.bounds = low, high
    for j in np.flatnonzero(program.integer):
        x[j].domain = pyo.Integers
    return model, x


def _as_model(lp: LinearProgram) -> tuple[Any, Ints]:
    """Return the LP as a Pyomo model, and the numbers of the rows in it: those with a limit."""
    model, x = _with_variables(lp)

    def linear(columns: Ints, values: Floats) -> Any:
        """Return Σ values[k]·x[columns[k]] as a Pyomo expression in the model's variables `x`."""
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


_TIMED_OUT = NativeAnswer(None, -math.inf, False, "out of time")
_GLOBAL = ("scip", "gurobi", "baron", "couenne", "maingo", "antigone")
_GLOBAL_IF_LINEAR = ("highs", "glpk", "cbc", "cplex", "xpress")
# A bound is for the rows as the solver relaxes them, so it may lie below every feasible value.
_TIGHT_ROWS = {"scip": {"numerics/feastol": 1e-9}, "gurobi": {"FeasibilityTol": 1e-9}}


class Native:
    """A backend whose solver takes whole programs. The library's checks use `lp_backend`."""

    def __init__(self, solver: PyomoSolver, lp_backend: Backend) -> None:
        """Give whole programs to `solver`, and the library's own LPs to `lp_backend`."""
        self._solver, self._lp_backend = solver, lp_backend
        self.name, self.precision = solver.name, lp_backend.precision

    def solve(self, lp: LinearProgram, seconds: float, attempt: int = 0) -> Answer:
        return self._lp_backend.solve(lp, seconds, attempt)

    def solve_native(
        self, program: CrispProgram, start: Floats, seconds: float, tolerance: float, strict: bool
    ) -> NativeAnswer:
        """Minimise `program` from the point `start`, to the relative gap `tolerance`.

        A `strict` solve tightens the feasibility tolerance. The answer has a bound only if the
        solver is a global one for this class of program.
        """
        deadline, family = Deadline(seconds), self._solver.family
        model = _program_as_model(program, start, family)
        if (seconds := deadline.seconds_left) <= 0:
            return _TIMED_OUT
        settings = self._solver.gap_options(tolerance / 2)
        if strict:
            settings |= _TIGHT_ROWS.get(family, {})
        with alone_and_quiet() as log:
            try:
                results = self._solver.run(model, seconds, settings)
                has_point = load(model, results)
            except subprocess.TimeoutExpired:
                return _TIMED_OUT
            except Exception as error:  # each interface has errors of its own
                raise self._solver.failure(error, log) from error
        is_linear = not program.objective[1 : program.terms.first_variable].any()
        is_linear &= bool(program.row_is_linear.all())
        is_global = any(name in family for name in _GLOBAL)
        proves = is_global or (is_linear and family in _GLOBAL_IF_LINEAR)
        condition, bound = results.solver.termination_condition, results.problem.lower_bound
        is_optimal = condition == _Condition.optimal
        x = np.array([var.value for var in model.x.values()], float) if has_point else None
        if is_linear and is_optimal and x is not None and family in ("glpk", "cbc"):
            bound = program.value(x)  # their interfaces round it
        if not (proves and _is_real_bound(bound)):
            bound = -math.inf
        infeasible = condition == _Condition.infeasible
        unbounded = condition == _Condition.unbounded
        has_converged = proves and is_optimal
        return NativeAnswer(x, bound, proves, str(condition), infeasible, unbounded, has_converged)


def _program_as_model(program: CrispProgram, start: Floats, family: str) -> Any:
    """Return `program` as a Pyomo model for the solver `family`, with the values `start`."""
    terms, functions = program.terms, PYOMO_FUNCTIONS
    if "scip" in family:  # Pyomo's interface has no abs, and SCIP reads this as one
        functions = functions | {"abs": lambda y: pyo.sqrt(y**2)}
    model, x = _with_variables(program)
    for j, var in enumerate(x):
        var.set_value(float(start[j]), skip_validation=True)

    def term(number: int) -> Any:
        """Return the program's term with this `number` as a Pyomo expression in the variables `x`.

        Terms are numbered in the order: the constant 1, products of two variables, nonlinear
        formulas, variables. `functions` has Pyomo's function for each name in a formula.
        """
        if number >= terms.first_variable:
            return x[number - terms.first_variable]
        if number >= terms.first_nonlinear:
            formula: Any = terms.nonlinear[number - terms.first_nonlinear]
            return evaluate(formula.node, x, functions)
        return math.prod(x[j] for j in terms.pairs[number - 1]) if number else 1.0

    def expression(numbers: Ints, weights: Floats) -> Any:
        """Return the Pyomo expression Σ weight·term over the program's terms with these `numbers`.

        It starts from 0·x[0], so that it is an expression even with no variable.
        """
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
