import itertools
import logging
import random
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fuzzy import FuzzyParam, OptionError, solve, sweep
from tests.support.models import dispatch


def knapsack(count, seed):
    """A model with three rows, and its weights and gains."""
    r, J = random.Random(seed), range(count)
    weights = np.array([[r.randint(20, 99) for _ in J] for _ in range(3)])
    gains = weights.sum(axis=0) // 3 + [r.randint(0, 20) for _ in J]
    m = pyo.ConcreteModel()
    m.x = pyo.Var(J, within=pyo.Binary)
    m.gain = FuzzyParam(J, initialize=[(g - 1, g, g + 1) for g in gains.tolist()])
    m.total = pyo.Objective(expr=sum(m.gain[j] * m.x[j] for j in J), sense=pyo.maximize)
    m.rows = pyo.ConstraintList()
    for row in weights.tolist():
        m.rows.add(sum(w * m.x[j] for j, w in enumerate(row)) <= sum(row) // 2)
    return m, weights, gains


def by_brute_force(weights, gains):
    plans = np.array(list(itertools.product((0, 1), repeat=len(gains))))
    return (plans @ gains)[(plans @ weights.T <= weights.sum(axis=1) // 2).all(axis=1)].max()


def market_split():
    """Far too hard to finish (Cornuéjols and Dawande), though any choice is a plan."""
    r, m = random.Random(1), pyo.ConcreteModel()
    m.x, m.miss = pyo.Var(range(50), within=pyo.Binary), pyo.Var(range(12), bounds=(0, None))
    m.rows = pyo.ConstraintList()
    for i in range(6):
        shares = [r.randint(0, 99) for _ in m.x]
        taken = sum(share * m.x[j] for j, share in enumerate(shares))
        m.rows.add(taken + m.miss[2 * i] - m.miss[2 * i + 1] == sum(shares) // 2)
    m.cost = pyo.Objective(expr=sum(m.miss.values()) + 1)
    return m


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
    assert (result.ranked_objective, result.bound) == approx((by_brute_force(weights, gains),) * 2)


def test_such_an_option_on_a_solver_object_is_refused_and_left_there():
    engine, (m, weights, gains) = pyo.SolverFactory("appsi_highs"), knapsack(14, 20)
    engine.options["mip_rel_gap"] = 0.5
    with pytest.warns(UserWarning, match="tolerance="):
        assert solve(m, solver=engine).bound == approx(by_brute_force(weights, gains))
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
        assert result.ranked_objective == approx(805.53033, abs=1e-5)


def test_an_option_that_glpk_does_not_know_is_named():
    with pytest.raises(OptionError, match="quickly"):
        solve(dispatch(), solver="glpk", solver_options={"quickly": ""})


def test_a_solver_with_no_duals_solves():
    if "scip_direct" not in pyo.SolverFactory:
        pytest.skip("this Pyomo has no interface to PySCIPOpt")
    result = solve(dispatch(), solver="scip_direct")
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
