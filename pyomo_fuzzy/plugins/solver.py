"""`SolverFactory("fuzzy.taylor_lp")`: `solve` behind Pyomo's solver interface."""

from __future__ import annotations

import math
import shlex
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.common.errors import ApplicationError
from pyomo.opt import Solution, SolutionStatus, SolverResults

from pyomo_fuzzy.backends.choose import choose_backend
from pyomo_fuzzy.errors import OptionError, SolverError
from pyomo_fuzzy.modeling import internals
from pyomo_fuzzy.modeling.rewrites import changing
from pyomo_fuzzy.solving.context import SolveContext
from pyomo_fuzzy.solving.options import OPTIONS
from pyomo_fuzzy.solving.result import Result, crisp_values, reduced_costs_of
from pyomo_fuzzy.solving.solve import context_by_lps, optimise
from pyomo_fuzzy.taylor.run import Status, Termination

_NAME = "fuzzy.taylor_lp"
_Condition = pyo.TerminationCondition
_STATUSES = {
    Status.OPTIMAL: (pyo.SolverStatus.ok, _Condition.optimal),
    Status.LOCALLY_OPTIMAL: (pyo.SolverStatus.ok, _Condition.locallyOptimal),
    Status.INFEASIBLE: (pyo.SolverStatus.warning, _Condition.infeasible),
    Status.UNBOUNDED: (pyo.SolverStatus.warning, _Condition.unbounded),
}
_LIMITS = {  # for any other status, by why the run stopped
    Termination.TIMED_OUT: (pyo.SolverStatus.aborted, _Condition.maxTimeLimit),
    Termination.ITERATIONS: (pyo.SolverStatus.aborted, _Condition.maxIterations),
    Termination.BUDGET: (pyo.SolverStatus.aborted, _Condition.maxIterations),
}
# Generic code passes these to any solver. The start is always used, and no files are left.
_WITHOUT_EFFECT = (
    "keepfiles",
    "report_timing",
    "solver_io",
    "suffixes",
    "symbolic_solver_labels",
    "warmstart",
)


@pyo.SolverFactory.register(_NAME, doc="Solve a fuzzy model by ranked Taylor LPs.")
class TaylorLPSolver:
    """`pyomo_fuzzy.solve` behind Pyomo's solver interface, and always by LPs.

    Keywords given to the factory are the defaults of each call.

    Attributes:
        options: Those with the name of an option of `solve` are that option. The rest go to the
            LP solver.
    """

    name = _NAME

    def __init__(self, options: Any = None, **defaults: Any) -> None:
        """Keep Pyomo-style solver `options`, and `defaults` for the keywords of each solve."""
        self.options = Bunch()
        self.set_options(options or {})
        self._defaults = defaults

    def __enter__(self) -> TaylorLPSolver:
        return self

    def __exit__(self, *exception: Any) -> None:
        pass

    def set_options(self, options: Mapping[str, Any] | str) -> None:
        """Add to `options`, from a dict or from text such as `"solver=glpk tolerance=1e-4"`."""
        for name, value in _as_dict(options).items():
            self.options[name] = value

    def available(self, exception_flag: bool = False) -> bool:
        """Whether the LP solver is installed. The default one, HiGHS, always is."""
        given = self._merged({}, {})
        try:
            choose_backend(*map(given.get, ("solver", "solver_options", "executable")))
        except SolverError as error:
            if exception_flag:
                raise ApplicationError(str(error)) from None
            return False
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        """The version of pyomo_fuzzy."""
        from importlib.metadata import version

        return tuple(int(part) for part in version("pyomo_fuzzy").split(".") if part.isdigit())

    def solve(
        self,
        model: pyo.Block,
        *,
        load_solutions: bool = True,
        timelimit: float | None = None,
        options: Mapping[str, Any] | str | None = None,
        **keywords: Any,
    ) -> SolverResults:
        """Solve `model` without rewriting it. `last_result(model)` then has the fuzzy objective.

        Args:
            model: A Pyomo model with one objective.
            load_solutions: If False, the plan is left for `model.solutions.load_from(results)`.
            timelimit: Seconds for the whole call.
            options: Added to `self.options` for this call.
            **keywords: The options of `pyomo_fuzzy.solve`, such as `solver` and `tee`.

        Returns:
            Pyomo's `SolverResults`. No optimum is a termination condition, and not an error.
        """
        started = time.monotonic()
        given = self._merged(_as_dict(options or {}), keywords)
        if timelimit is not None:
            given["time_limit"] = timelimit
        context = context_by_lps(model, {"raise_on_failure": False} | given)
        result, _, solution = optimise(context)
        context.accept(result)
        results = _results(context, result, solution.termination)
        if load_solutions:
            with changing() as changes:
                context.load(result, changes)
        elif result.point:
            results.solution.insert(_solution(context, result))
            context.keep_loaded(result)  # it counts once the variables hold it
        results.solver.wallclock_time = time.monotonic() - started
        return results

    def _merged(self, options: dict[str, Any], keywords: dict[str, Any]) -> dict[str, Any]:
        """Merge the factory's defaults, `self.options`, and a call's `options` and `keywords`.

        Later sources win, and None leaves an option as it was. Options that `solve` does not know
        go into `solver_options`, for the LP solver.
        """
        standing = {name: self.options[name] for name in self.options}
        ours = [{k: v for k, v in bag.items() if k in OPTIONS} for bag in (standing, options)]
        given = {
            name: value
            for source in (self._defaults, *ours, keywords)
            for name, value in source.items()
            if value is not None and name not in _WITHOUT_EFFECT
        }
        theirs = {k: v for k, v in (standing | options).items() if k not in OPTIONS}
        theirs = {name: value for name, value in theirs.items() if value is not None}
        if theirs and isinstance(named := given.get("solver_options", {}), Mapping):
            given["solver_options"] = {**theirs, **named}
        return given


def _as_dict(options: Any) -> dict[str, Any]:
    """Convert options to a dict, from a mapping or from text such as "solver=glpk tee=1"."""
    if isinstance(options, str):
        pairs = [word.partition("=") for word in shlex.split(options)]
        return {name: _number_or_text(value) for name, _, value in pairs}
    if not hasattr(options, "items"):
        raise OptionError(f"options must be a dict, not {options!r}.")
    return dict(options.items())


def _number_or_text(text: str) -> Any:
    """Parse `text` as an int, or else as a float, or else leave it as it is."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text


def _results(context: SolveContext, result: Result, termination: Termination) -> SolverResults:
    """Return Pyomo's `SolverResults` with a solve's status, bounds and size, and no solution.

    `termination` is why the engine stopped, which tells a time limit from an iteration limit.
    """
    results, compiled = SolverResults(), context.compiled
    solver, problem, sense = results.solver, results.problem, compiled.program.senses[0]
    solver.name = _NAME
    stopped = _LIMITS.get(termination, (pyo.SolverStatus.warning, _Condition.other))
    solver.status, solver.termination_condition = _STATUSES.get(result.status, stopped)
    solver.termination_message = result.message or str(result.status)
    solver.iterations = len(result.iterations)
    problem.name = context.model.name
    problem.sense = pyo.minimize if sense > 0 else pyo.maximize
    problem.number_of_objectives = 1
    problem.number_of_variables = len(compiled.variables)
    problem.number_of_constraints = len(compiled.origins) - len(compiled.fuzzy_bounds)
    value = sense * math.inf if result.ranked_objective is None else result.ranked_objective
    problem.lower_bound, problem.upper_bound = (result.bound, value)[::sense]
    return results


def _solution(context: SolveContext, result: Result) -> Solution:
    """Return the values, reduced costs and duals by name, for `model.solutions.load_from`.

    Pyomo loads values for active objectives and constraints only.
    """
    solution = Solution()
    internals.label_by_name(solution)
    optimal = result.status is Status.OPTIMAL
    solution.status = SolutionStatus.optimal if optimal else SolutionStatus.feasible
    solution.gap = result.gap
    if (objective := context.compiled.objectives[0]).active:
        solution.objective[objective.name] = {"Value": result.ranked_objective}
    for var, value in crisp_values(result):
        solution.variable[var.name] = {"Value": value}
    for var, cost in reduced_costs_of(result):
        solution.variable[var.name]["Rc"] = cost
    for constraint, dual in result.duals.items():
        if constraint.active:
            solution.constraint[constraint.name] = {"Dual": dual}
    return solution
