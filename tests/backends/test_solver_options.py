import logging
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fuzzy import FuzzyError, FuzzyParam, OptionError, SolverError, solve, sweep
from pyomo_fuzzy.backends import highs
from pyomo_fuzzy.backends.choose import choose_backend
from tests.support import models
from tests.support.models import best_knapsack, dispatch, knapsack, market_split


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("highs", "mip_rel_gap", 0.2),
        ("highs", "mip_abs_gap", "50"),
        ("highs", "objective_bound", -400),
        ("highs", "objective_target", 0),
        ("highs", "solve_relaxation", True),
        ("glpk", "mipgap", 0.2),
        ("glpk", "max", ""),
        ("cbc", "ratio", 0.2),
        ("cbc", "allowableGap", 50),
        ("cbc", "inc", 50),
        ("cbc", "CUTOFF", -400),
        ("appsi_cbc", "ratioGap", 0.2),
        ("appsi_highs", "mip_rel_gap", 0.2),
        ("scip_direct", "limits/gap", 0.2),
    ],
)
def test_an_option_that_would_falsify_the_bound_is_refused_by_name(name, option, value):
    if name == "scip_direct" and name not in pyo.SolverFactory:
        pytest.skip("this Pyomo has no interface to PySCIPOpt")
    m, weights, gains = knapsack(14, 20)
    with pytest.warns(UserWarning, match=f"{option} is not used"):
        result = solve(m, solver=name, solver_options={option: value})
    assert (result.ranked_objective, result.bound) == approx((best_knapsack(weights, gains),) * 2)


@pytest.mark.parametrize(
    ("name", "options", "method"),
    [
        *(("cbc", {"maxIterations": count}, None) for count in (0, 1, 5)),
        ("cbc", {"fixOnDj": 1e-3}, None),
        ("cbc", {"fixOnDj": 1e-3}, "native"),
        ("appsi_cbc", {"fixOnDj": 1e-3}, None),
        ("cbc", {"reallyObjectiveScale": -1}, None),
        ("cbc", {"tightenFactor": 0.01}, None),
        ("cbc", {"cuts": ""}, None),
        ("highs", {"kkt_tolerance": 0.4}, None),
        ("highs", {"user_bound_scale": -20}, None),
        ("glpk", {"interior": ""}, None),
    ],
)
def test_an_answer_under_any_other_option_is_confirmed_without_it(name, options, method):
    for seed in range(3):
        m, weights, gains = knapsack(14, seed)
        with pytest.warns(UserWarning, match=f"{next(iter(options))} is not among"):
            result = solve(
                m, solver=name, solver_options=options, method=method, raise_on_failure=False
            )
        best = best_knapsack(weights, gains)
        assert result.bound >= best - 1e-4
        assert result.status == "limit" or result.ranked_objective == approx(best)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("highs", {"presolve": "off", "solver": "simplex", "mip_heuristic_effort": 0.3}),
        ("highs", {"solver": "ipm"}),
        ("glpk", {"cuts": "", "pcost": None, "--dfs": True, "memlim": 500}),
        ("cbc", {"cuts": "on", "HEURISTICS": "on", "strong": 3, "gomoryCuts": "root"}),
    ],
)
def test_tuning_is_passed_on_and_trusted(name, options):
    m, weights, gains = knapsack(14, 20)
    result = solve(m, solver=name, solver_options=options)
    assert result.ranked_objective == approx(best_knapsack(weights, gains))
    assert type(choose_backend(name, options)) is type(choose_backend(name))


@pytest.mark.parametrize("name", ["highs", "glpk", "cbc", "appsi_highs", "appsi_cbc", "scip"])
def test_an_unknown_option_is_an_error_or_a_warning(name):
    if name == "scip" and "scip_direct" not in pyo.SolverFactory:
        pytest.skip("this Pyomo has no interface to PySCIPOpt")
    with warnings.catch_warnings(), pytest.raises((UserWarning, FuzzyError), match="quickly"):
        warnings.simplefilter("error", UserWarning)
        solve(dispatch(), solver=name, solver_options={"quickly": 1})


@pytest.mark.parametrize("options", [{"cuts": "maybe"}, {"maxNodes": "few"}, {"threads": -999}])
def test_a_value_that_cbc_does_not_take_is_warned_of(options):
    with pytest.warns(UserWarning, match=f"CBC says: .*{next(iter(options))}"):
        solve(dispatch(), solver="cbc", solver_options=options)


def test_such_an_option_on_a_solver_object_is_refused_and_left_there():
    engine, (m, weights, gains) = pyo.SolverFactory("appsi_highs"), knapsack(14, 20)
    engine.options["mip_rel_gap"] = 0.5
    with pytest.warns(UserWarning, match="tolerance="):
        assert solve(m, solver=engine).bound == approx(best_knapsack(weights, gains))
    assert engine.options["mip_rel_gap"] == 0.5


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("highs", {"mip_max_nodes": 1}),
        ("highs", {"mip_max_improving_sols": "1"}),
        ("highs", {"time_limit": "0.3"}),
        ("glpk", {"tmlim": "1"}),
        ("cbc", {"maxNodes": 200, "log": 0}),
        ("cbc", {"maxSolutions": 1}),
        ("cbc", {"sec": 0.3}),
    ],
)
def test_a_limit_of_the_solver_keeps_the_plan_and_is_named(name, options):
    result = solve(market_split(), solver=name, solver_options=options, raise_on_failure=False)
    assert result.status == "limit" and f"{next(iter(options))}=" in result.message
    assert "was reached" not in result.message
    assert result.ranked_objective > 1 and result.bound == approx(1, abs=1e-3)  # that of the LP


def test_the_time_limit_keeps_the_plan_and_the_bound(solver):
    result = solve(market_split(), solver=solver, time_limit=1, raise_on_failure=False)
    assert result.message == "The time_limit was reached."
    assert result.ranked_objective > 1 and result.bound == approx(1, abs=1e-3)


def test_highs_takes_any_thread_count_at_any_time():
    for threads in (1, 2, "3"):
        result = solve(dispatch(), solver_options={"threads": threads})
        # By equal marginal costs, on SciPy.
        assert result.ranked_objective == approx(805.53033, abs=1e-5)


def test_an_option_that_glpk_does_not_know_is_named():
    with pytest.raises(OptionError, match="quickly"):
        solve(dispatch(), solver="glpk", solver_options={"quickly": ""})


def test_a_solver_with_no_duals_solves():
    if "scip_direct" not in pyo.SolverFactory:
        pytest.skip("this Pyomo has no interface to PySCIPOpt")
    result = solve(dispatch(), solver="scip_direct")
    # By equal marginal costs, on SciPy.
    assert result.ranked_objective == approx(805.53033, abs=1e-5)


@pytest.mark.parametrize(("name", "option"), [("gurobi", "TimeLimit"), ("cplex", "timelimit")])
def test_a_solver_that_ignores_pyomos_time_limit_gets_its_own(name, option):
    class Recorder:
        def __init__(self):
            self.name, self.options, self.given = f"{name}_direct", {}, []

        def available(self, exception_flag):
            return True

        def solve(self, model, options, load_solutions):
            self.given.append(options[option])
            return pyo.SolverFactory("appsi_highs").solve(model, load_solutions=load_solutions)

    engine, started = Recorder(), time.monotonic()
    solve(dispatch(), solver=engine, time_limit=100)
    assert 100 - 3 * (time.monotonic() - started) < min(engine.given) <= max(engine.given) < 100


@pytest.mark.parametrize("name", ["glpk", "cbc", "appsi_cbc"])
def test_solvers_work_from_threads_and_leave_logging_as_it_was(name):
    m = pyo.ConcreteModel()
    m.x, m.cap = pyo.Var(), FuzzyParam(initialize=(1, 2, 3))
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    m.limit = pyo.Constraint(expr=m.x <= m.cap)
    logger = logging.getLogger("pyomo")
    before = (logger.handlers[:], logger.level, logger.propagate)
    with ThreadPoolExecutor(4) as pool:
        rows = sweep(m, m.cap, range(1, 13), executor=pool, solver=name)
    assert [row.ranked_objective for row in rows] == approx(list(range(1, 13)))
    assert (logger.handlers, logger.level, logger.propagate) == before


def test_a_solver_that_fails_on_every_lp_is_given_up_and_its_option_named(tmp_path, monkeypatch):
    runs, run = [], highs._run
    monkeypatch.setattr(highs, "_run", lambda *a: runs.append(1) or run(*a))
    with pytest.raises(SolverError, match="solution_file"):
        options = {"solution_file": str(tmp_path / "missing" / "plan.sol")}
        solve(models.knapsack(12, 0)[0], solver="highs", solver_options=options)
    assert len(runs) < 100  # of 4,096 cases
