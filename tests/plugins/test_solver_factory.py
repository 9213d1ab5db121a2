import math

import pyomo.environ as pyo
import pytest
from pyomo.common.errors import ApplicationError
from pyomo.opt import SolverResults
from pytest import approx

from pyomo_fuzzy import FuzzyParam, FuzzyVar, InfeasibleError, OptionError, last_result
from tests.support import models
from tests.support.states import refused, state, structure, taylor_lp

Condition = pyo.TerminationCondition


def factory(**defaults):
    return pyo.SolverFactory("fuzzy.taylor_lp", **defaults)


def line(sense=pyo.minimize, upper=None):
    """p·x with x ≥ d, where R(p) = 2 and R(d) = 3."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, upper))
    m.p, m.d = FuzzyParam(initialize=(1, 2, 3)), FuzzyParam(initialize=(2, 3, 4))
    m.cost = pyo.Objective(expr=m.p * m.x, sense=sense)
    m.need = pyo.Constraint(expr=m.x >= m.d)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


def test_it_solves_the_papers_example_and_rewrites_nothing(solver):
    m = models.paper()
    before = structure(m)
    with factory() as opt:
        assert opt.available() and opt.version() >= (0, 1)
        results = opt.solve(m, solver=solver, symbolic_solver_labels=True, keepfiles=False)
    assert isinstance(results, SolverResults)
    pyo.assert_optimal_termination(results)
    assert models.values(m.x) == approx([2 / 3, 4 / 3])
    assert (results.problem.lower_bound, results.problem.upper_bound) == approx((-49 / 6,) * 2)
    assert (last_result(m).solver, last_result(m).method) == (solver, "tangent")
    assert structure(m) == before
    assert "Termination condition: optimal" in str(results)


def test_each_way_to_name_the_lp_solver(solver):
    standing = factory()
    standing.options["solver"] = solver
    for opt in (factory(solver=solver), pyo.SolverFactory(f"fuzzy.taylor_lp:{solver}"), standing):
        opt.solve(m := line())
        assert (last_result(m).solver, m.dual[m.need]) == (solver, approx(2))


@pytest.mark.parametrize(
    ("model", "keywords", "condition"),
    [
        (lambda: line(upper=1), {}, Condition.infeasible),
        (lambda: line(pyo.maximize), {}, Condition.unbounded),
        (models.dispatch, {"timelimit": 0}, Condition.maxTimeLimit),
        (models.dispatch, {"options": "method=paper max_iterations=1"}, Condition.maxIterations),
        (models.dispatch, {"method": "paper"}, Condition.other),
    ],
)
def test_no_optimum_is_a_termination_condition(model, keywords, condition):
    results = factory().solve(model(), **keywords)
    assert results.solver.termination_condition == condition
    assert not pyo.check_optimal_termination(results)


def test_the_bounds_of_a_maximum_are_the_right_way_round():
    problem = factory().solve(line(pyo.maximize, 5), timelimit=0).problem
    assert (problem.lower_bound, problem.upper_bound) == (-math.inf, math.inf)
    assert problem.sense == pyo.maximize


def test_a_failure_raises_on_request():
    with pytest.raises(InfeasibleError):
        factory(raise_on_failure=True).solve(line(upper=1))


def test_a_solution_can_be_loaded_later():
    before = state(m := line())
    results = factory().solve(m, load_solutions=False)
    assert state(m) == before and not m.dual
    m.solutions.load_from(results)
    assert (m.x.value, m.dual[m.need]) == (3, 2)


def test_loading_later_works_on_a_transformed_model_and_on_fuzzy_variables():
    taylor_lp(m := line())
    m.d = 7
    m.solutions.load_from(factory().solve(m, load_solutions=False))
    assert m.x.value == 7

    m = pyo.ConcreteModel()
    m.x, m.b = FuzzyVar(), FuzzyParam(initialize=(1, 2, 4))
    m.cost, m.row = pyo.Objective(expr=m.x), pyo.Constraint(expr=m.x == m.b)
    m.solutions.load_from(factory().solve(m, load_solutions=False))
    assert tuple(m.x.value) == (1, 2, 4)


def test_a_calls_options_win_and_do_not_last():
    m, opt = line(), factory(options={"ranking": "centroid"})
    m.d = (0, 0, 12)
    opt.solve(m, options={"ranking": "expected"})
    assert m.x.value == approx(3)
    opt.solve(m)
    assert m.x.value == approx(4)


def test_other_options_reach_the_lp_solver(tmp_path):
    log = tmp_path / "highs.log"
    factory().solve(line(), options={"output_flag": True, "log_file": str(log)})
    assert log.read_text()


def test_tee_prints_each_lp(capsys):
    factory().solve(line(), tee=True)
    assert capsys.readouterr().out.startswith("LP   1  value 6")


def test_a_missing_lp_solver_is_not_available(tmp_path):
    opt = factory(solver="glpk", executable=tmp_path / "glpsol")
    assert not opt.available()
    with pytest.raises(ApplicationError, match="glpk"):
        opt.available(exception_flag=True)


@pytest.mark.parametrize(
    ("keywords", "match"),
    [
        ({"method": "direct"}, "always solves LPs"),
        ({"rankng": 1}, "ranking"),
        ({"options": 3}, "dict"),
    ],
)
def test_bad_options_are_refused(keywords, match):
    with refused(m := line(), OptionError, match):
        factory().solve(m, **keywords)
