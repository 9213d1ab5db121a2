"""Each error names the component and the way out, and leaves the model as it was."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pytest import approx

from pyomo_fuzzy import (
    FuzzyDataError,
    FuzzyError,
    FuzzyEvaluationError,
    FuzzyParam,
    InfeasibleError,
    LimitError,
    ModelError,
    OptionError,
    UnboundedError,
    UnsupportedModelError,
    last_result,
    solve,
)
from tests.support.models import dispatch, paper, values
from tests.support.states import rank, refused, structure, taylor_lp

every_way = pytest.mark.parametrize("run", [solve, taylor_lp, rank])
solving = pytest.mark.parametrize("run", [solve, taylor_lp])


@pytest.fixture(params=["fresh", "transformed"])
def m(request):
    m = paper()
    if request.param == "transformed":
        taylor_lp(m)
    return m


@every_way
@pytest.mark.parametrize(
    ("term", "error", "message"),
    [
        (lambda m: m.empty[2], FuzzyDataError, r"empty\[2\] has no value.*initialize="),
        (lambda m: m.lone, FuzzyDataError, "lone has no value"),
        (lambda m: m.unset, FuzzyDataError, "unset has no value"),
        (lambda m: m.nan * m.c[1], FuzzyDataError, "nan"),
        (lambda m: m.c[1] / m.zero, FuzzyDataError, "undefined"),
        (lambda m: m.blank, ModelError, "blank is fixed but has no value"),
        (lambda m: pyo.floor(m.c[1]), ModelError, r"c\[1\] stands inside floor"),
        (lambda m: pyo.sin(m.c[1] * m.x[1]), UnsupportedModelError, r"bounds of x\[1\] do not"),
        (lambda m: m.x[2] ** m.b[3], UnsupportedModelError, r"bounds of x\[2\]"),
        (lambda m: pyo.log(m.c[1]), FuzzyError, r"log"),
        (lambda m: pyo.Expr_if(m.c[1] >= 0, 1, 2), ModelError, r"c\[1\] stands inside"),
    ],
)
def test_a_term_with_no_meaning_is_named_with_its_row(m, run, term, error, message):
    m.empty, m.lone = FuzzyParam([1, 2], initialize={1: 0}), FuzzyParam()
    m.unset = pyo.Param(mutable=True)
    m.nan, m.zero = (pyo.Param(initialize=v, mutable=True) for v in (math.nan, 0))
    m.blank = pyo.Var()
    m.blank.fix()
    m.odd = pyo.Constraint(expr=term(m) * m.x[1] <= 1)
    with refused(m, error, f"odd: .*{message}"):
        run(m)


@solving
def test_no_objective_is_refused(m, run):
    m.cost.deactivate()
    with refused(m, ModelError, "no active objective"):
        run(m)


@solving
def test_several_objectives_are_named(m, run):
    m.other = pyo.Objective(expr=m.x[1])
    with refused(m, ModelError, r"\(cost, other\).*Deactivate"):
        run(m)


@every_way
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rankng": "centroid"}, "'rankng'.*Did you mean 'ranking'"),
        ({"ranking": "centriod"}, "'centriod'.*'centroid'"),
        ({"constraints": {"rows": "centroid"}}, "'rows' is not a constraint"),
        ({"method": "newton"}, "method"),
        ({"tolerance": -1}, "tolerance"),
        ({"max_iterations": 2.5}, "max_iterations"),
        ({"time_limit": "1"}, "time_limit"),
    ],
)
def test_a_bad_option_is_named(m, run, options, message):
    with refused(m, OptionError, message):
        run(m, **options)


def test_a_misspelt_option_given_to_the_factory_is_not_dropped():
    with pytest.raises(OptionError, match="Did you mean 'solver'"):
        pyo.TransformationFactory("fuzzy.taylor_lp", solvr="glpk")


@every_way
def test_what_is_not_a_concrete_model_is_refused(run):
    with pytest.raises(ModelError, match="create_instance"):
        run(pyo.AbstractModel())
    with pytest.raises(ModelError, match="Expected a Pyomo model"):
        run("model.lp")


@pytest.mark.parametrize("place", ["cost", "coefficient", "limit", "bound"])
def test_a_model_handed_straight_to_a_solver_is_told_to_transform(solver, place):
    m = pyo.ConcreteModel()
    m.p = FuzzyParam(initialize=(1, 2, 3))
    at = {"cost": 1, "coefficient": 1, "limit": 1, "bound": 9, place: m.p}
    m.x = pyo.Var(bounds=(0, at["bound"]))
    m.cost = pyo.Objective(expr=at["cost"] * m.x)
    m.row = pyo.Constraint(expr=at["coefficient"] * m.x >= at["limit"])
    with refused(m, (FuzzyEvaluationError, ValueError), r"p is fuzzy.*fuzzy\.taylor_lp"):
        pyo.SolverFactory(solver).solve(m)


def endless_sos(m):
    m.y = pyo.Var([1, 2])
    return pyo.SOSConstraint(var=m.y, sos=1)


@solving
@pytest.mark.parametrize(
    ("component", "message"),
    [
        (endless_sos, r"SOS.*finite bounds.*y\[1\], y\[2\]"),
        (lambda m: Disjunction(expr=[[m.x[1] <= 0], [m.x[2] <= 0]]), r"odd.*gdp\.bigm"),
        (lambda m: pyo.Constraint(expr=pyo.floor(m.x[1]) <= 0.5), "odd.*floor"),
    ],
)
def test_a_class_of_model_that_is_not_handled_is_refused_by_name(m, run, component, message):
    m.odd = component(m)
    with refused(m, UnsupportedModelError, message):
        run(m)


def test_an_infeasible_model_says_so(m, solver):
    m.far = pyo.Constraint(expr=m.x[1] >= 5 * m.b[1])
    with refused(m, InfeasibleError) as caught:
        taylor_lp(m, solver=solver)
    assert caught.value.result.status == "infeasible"
    result = taylor_lp(m, solver=solver, raise_on_failure=False)
    assert (result.status, result.objective) == ("infeasible", None)
    assert last_result(m) is result
    assert "infeasible" in str(result)


def test_an_unbounded_model_says_so(m, solver):
    m.y = pyo.Var(within=pyo.NonNegativeReals)
    m.cost.set_value(m.cost.expr + m.c[1] * m.y)
    with refused(m, UnboundedError) as caught:
        taylor_lp(m, solver=solver)
    assert caught.value.result.status == "unbounded"


def whole_units():
    """A model that takes several LPs, with its optimum by enumeration."""

    def cost(x, y, p):
        return (3 * x - 7 * y - 2.6) ** 2 + (x + y) ** 2 - p * (x + y)

    m = pyo.ConcreteModel()
    m.p = FuzzyParam(initialize=(20, 25, 30))
    m.x = pyo.Var([0, 1], within=pyo.Integers, bounds=(0, 40))
    m.cost = pyo.Objective(expr=cost(m.x[0], m.x[1], m.p))
    return m, min(cost(x, y, 25) for x in range(41) for y in range(41))


@pytest.mark.parametrize("method", ["tangent", "paper"])
def test_at_the_iteration_limit_the_result_holds_the_best_point_and_the_bound(solver, method):
    m, optimum = whole_units()
    with refused(m, LimitError, "iteration") as caught:
        taylor_lp(m, solver=solver, method=method, max_iterations=1)
    result = caught.value.result
    assert (result.status, len(result.iterations), len(result.point)) == ("limit", 1, 2)
    assert -math.inf < result.bound <= optimum <= result.ranked_objective + 1e-9


def test_a_limit_that_does_not_raise_loads_the_best_point_and_rewrites_nothing():
    m, _ = whole_units()
    before = structure(m)
    result = taylor_lp(m, max_iterations=1, raise_on_failure=False)
    assert result.status == "limit"
    assert values(m.x) == [result.point[x] for x in m.x.values()]
    assert structure(m) == before


def test_no_time_is_a_limit(solver):
    m = dispatch()
    with refused(m, LimitError, "time"):
        taylor_lp(m, solver=solver, time_limit=0)


def test_curvature_that_is_negative_only_by_rounding_is_accepted():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.row = pyo.Constraint(expr=m.x == m.y)
    m.cost = pyo.Objective(expr=m.x**2 + (2 + 1e-14) * m.x * m.y + m.y**2 - 8 * m.x)
    assert solve(m).ranked_objective == approx(-4)
