import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import minimize

from pyomo_fuzzy import (
    FuzzyError,
    FuzzyParam,
    FuzzyVar,
    Lexicographic,
    Necessity,
    Triangular,
    UnsupportedModelError,
    compromise,
    feasibility,
    fuzzy_value,
    optimal_value,
    solve,
)
from tests.support import models
from tests.support.states import plain_optimum, taylor_lp

ORDER = Lexicographic(["rank", "mode", "spread"])


def cash_flow():
    m = pyo.ConcreteModel()
    m.x = FuzzyVar([1, 2])
    m.stock = FuzzyVar([1, 2, 3])
    m.rate = FuzzyParam([1, 2], initialize={1: (0.15, 0.2, 0.25), 2: (0.1, 0.15, 0.2)})
    m.first = FuzzyParam(initialize=(950, 1000, 1050))
    m.last = FuzzyParam(initialize=(622, 624, 627))
    m.paid = pyo.Objective(expr=m.x[1] + m.x[2], sense=pyo.maximize)
    m.flow = pyo.Constraint(
        [1, 2], rule=lambda m, t: m.stock[t] + m.rate[t] * m.stock[t] == m.x[t] + m.stock[t + 1]
    )
    m.opening = pyo.Constraint(expr=m.stock[1] == m.first)
    m.closing = pyo.Constraint(expr=m.stock[3] >= m.last)
    return m


def test_the_cash_flow_case_of_pylexflp(solver):
    m = cash_flow()
    result = pyo.TransformationFactory("fuzzy.taylor_lp").apply_to(
        m, solver=solver, ranking=ORDER, constraints={m.closing: ORDER}
    )
    for number in (m.x[2].value, result.point[m.x[2]], result.objective, fuzzy_value(m.paid)):
        assert tuple(number) == approx((579.75, 756, 948), abs=1e-6)
    assert tuple(m.x[1].value) == approx((0, 0, 0), abs=1e-6)
    assert result.ranked_objective == approx(759.9375)


@pytest.mark.filterwarnings("ignore::DeprecationWarning:pulp")
@pytest.mark.parametrize("seed", range(12))
def test_random_fully_fuzzy_lps_agree_with_pylexflp(seed):
    import pulp
    import pylexflp as lex

    rng = np.random.default_rng(seed)
    c = np.sort(rng.integers(0, 9, (3, 3))).astype(float)  # its products assume no negative end
    a = np.sort(rng.integers(1, 7, (2, 3, 3))).astype(float)
    b = np.sort(rng.integers(10, 40, (2, 3))).astype(float)

    m = pyo.ConcreteModel()
    m.x = FuzzyVar(range(3))
    m.c, m.b = FuzzyParam(range(3), initialize=c), FuzzyParam(range(2), initialize=b)
    m.a = FuzzyParam(range(2), range(3), initialize=a)
    m.gain = pyo.Objective(expr=sum(m.c[j] * m.x[j] for j in range(3)), sense=pyo.maximize)
    m.row = pyo.Constraint(
        range(2), rule=lambda m, i: sum(m.a[i, j] * m.x[j] for j in range(3)) <= m.b[i]
    )
    ours = solve(m, ranking=ORDER, constraints=ORDER).objective

    criteria = [lambda t: (t.al + 2 * t.am + t.au) / 4, lambda t: t.am, lambda t: t.au - t.al]
    peer = lex.FLP(criteria=criteria, sense=lex.flpMaximize)
    x = [lex.TFN_Var(f"x{j}") for j in range(3)]
    for var in x:
        peer += var
    for i in range(2):
        first, second, third = (lex.TFN(*a[i, j]) * x[j] for j in range(3))
        peer += first + second + third <= lex.TFN(*b[i])
    total = lex.TFN(*c[0]) * x[0] + lex.TFN(*c[1]) * x[1] + lex.TFN(*c[2]) * x[2]
    peer += total
    # Its own `solve` holds each stage at CBC's rounded value, which can leave no plan at all.
    cbc, slack = pulp.PULP_CBC_CMD(msg=False), [-2e-6] * 3
    assert pulp.LpProblem.sequentialSolve(peer, peer.objs, slack, solver=cbc) == [1, 1, 1]
    theirs = total.value()
    assert ours.rank() == approx((theirs.al + 2 * theirs.am + theirs.au) / 4, rel=1e-6)
    assert tuple(ours) == approx((theirs.al, theirs.am, theirs.au), abs=1e-3)  # CBC's digits


def test_a_quadratic_case_agrees_with_its_crisp_expansion(solver):
    m = pyo.ConcreteModel()
    m.x = FuzzyVar([0, 1], bounds=(0, 9))
    m.q = FuzzyParam([0, 1], initialize=[(1, 2, 4), (2, 3, 3.5)])
    m.c = FuzzyParam(initialize=(-6, -4, 1))
    m.d = FuzzyParam(initialize=(3, 5, 8))
    m.cost = pyo.Objective(
        expr=m.q[0] * m.x[0] ** 2 + m.q[1] * m.x[1] ** 2 + m.x[0] * m.x[1] + m.c * m.x[1]
    )
    m.meet = pyo.Constraint(expr=m.x[0] + m.x[1] == m.d)

    def ends(y):
        x = np.array([3, 5, 8]) - y
        return (
            np.array([1, 2, 4]) * x**2
            + np.array([2, 3, 3.5]) * y**2
            + x * y
            + [-6 * y[2], -4 * y[1], y[2]]
        )

    order = {"type": "ineq", "fun": lambda y: [*np.diff(y), *np.diff([3, 5, 8] - y)]}
    peer = minimize(lambda y: ends(y) @ [0.25, 0.5, 0.25], [1, 2, 3], constraints=order, tol=1e-14)
    result = solve(m, solver=solver)
    assert tuple(m.x[1].value) == approx(peer.x, abs=1e-5)
    assert tuple(result.objective) == approx(ends(peer.x), abs=1e-3)
    assert result.ranked_objective == approx(peer.fun, rel=1e-9)


def test_with_no_spreads_the_fuzzy_dispatch_is_the_crisp_one():
    m = pyo.ConcreteModel()
    m.P = FuzzyVar(range(6), bounds=lambda m, g: models.UNITS[g][2:])
    m.cost = pyo.Objective(
        expr=sum(u[0] * P**2 + u[1] * P for u, P in zip(models.UNITS, m.P.values(), strict=True))
    )
    m.balance = pyo.Constraint(expr=sum(m.P.values()) == 283.4)
    # By equal marginal costs, on SciPy.
    assert tuple(solve(m).objective) == approx((767.6021,) * 3, abs=1e-4)


def capped():
    m = pyo.ConcreteModel()
    m.x = FuzzyVar()
    m.b = FuzzyParam(initialize=(2, 4, 10))
    m.cap = pyo.Constraint(expr=m.x <= m.b)
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    return m


@pytest.mark.parametrize(
    ("constraints", "best"),
    [(None, (5, 5, 5)), ("endpoints", (2, 4, 10)), (Lexicographic(["rank", "mode"]), (4, 4, 8))],
)
def test_each_order_of_an_inequality(constraints, best):
    m = capped()
    solve(m, ranking=Lexicographic(["rank", ("spread", "min")]), constraints=constraints)
    assert tuple(m.x.value) == approx(best)


def test_big_m_comes_from_the_model_however_large_its_numbers():
    m = capped()
    m.b = (2e6, 4e6, 1e7)
    solve(
        m,
        ranking=Lexicographic(["rank", "mode"]),
        constraints=Lexicographic(["high", "mode"], margin=1),
    )
    assert tuple(m.x.value) == approx((1e7 - 1,) * 3, abs=1e-3)


def test_a_big_m_that_no_bound_gives_is_asked_for_by_name():
    m = capped()
    with pytest.raises(UnsupportedModelError, match=r"cap is lexicographic.*x_ends\.high"):
        solve(m, constraints=Lexicographic(["low", "high"]))


@pytest.mark.parametrize("square", [0, 1])
def test_of_equally_ranked_crisp_plans_the_least_uncertain_is_chosen(square, solver):
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2], bounds=(-1, 5))
    m.c = FuzzyParam([1, 2], initialize={1: (0, 2, 4), 2: (1, 2, 3)})
    m.cost = pyo.Objective(expr=m.c[1] * m.x[1] + m.c[2] * m.x[2] + square * (m.x[1] + m.x[2]) ** 2)
    m.need = pyo.Constraint(expr=m.x[1] + m.x[2] >= 1)
    result = solve(m, solver=solver, ranking=Lexicographic(["rank", "spread"]))
    assert models.values(m.x) == approx([0, 1])
    assert tuple(result.objective) == approx(np.array([1, 2, 3]) + square)


def test_objectives_combine_by_weights_and_by_epsilon_constraints():
    m = capped()
    m.y = FuzzyVar()
    m.cap.set_value(m.x + m.y == m.b)
    m.gain.set_value(0.7 * m.x + 0.3 * m.y)
    solve(m)
    assert tuple(m.x.value) == approx((2, 4, 10))
    m.enough = pyo.Constraint(expr=m.y >= 1)
    solve(m, constraints={m.enough: "endpoints"})
    assert tuple(m.x.value) == approx((1, 3, 9))


def test_rank_gives_a_model_that_any_solver_takes_and_a_raw_one_is_refused(solver):
    m = pickle.loads(pickle.dumps(capped().clone()))
    m.cap.set_value(m.x <= 3)
    with pytest.raises(FuzzyError, match="x is a fuzzy variable"):
        pyo.SolverFactory(solver).solve(m)
    pyo.TransformationFactory("fuzzy.rank").apply_to(m, constraints="endpoints")
    pyo.SolverFactory(solver).solve(m)
    assert m.x.value == Triangular(3, 3, 3)


def test_an_abstract_model_a_start_and_a_fixed_decision(capsys):
    abstract = pyo.AbstractModel()
    abstract.J = pyo.Set()
    abstract.x = FuzzyVar(abstract.J, initialize=(1, 2, 3))
    abstract.cost = pyo.Objective(rule=lambda m: sum(m.x.values()))
    m = abstract.create_instance({None: {"J": {None: ["a", "b"]}}})
    m.x["a"].fix()
    assert tuple(solve(m).objective) == (1, 2, 3)
    m.pprint()
    assert "a : Triangular(1, 2, 3)" in capsys.readouterr().out


@pytest.mark.parametrize(
    "analysis",
    [optimal_value, feasibility, compromise, lambda m: solve(m, constraints=Necessity(1))],
)
def test_an_analysis_with_no_meaning_says_so(analysis):
    with pytest.raises(FuzzyError, match="no meaning"):
        analysis(capped())


@pytest.mark.parametrize(
    "term", [lambda m: 1 / m.x, lambda m: pyo.exp(m.x), lambda m: m.free * m.x]
)
def test_a_term_with_no_end_points_is_refused(term):
    m = capped()
    m.free = pyo.Var()
    m.gain.set_value(term(m))
    with pytest.raises(FuzzyError, match="x"):
        solve(m)


def test_the_lp_left_behind_keeps_a_lexicographic_plan(solver):
    m = cash_flow()
    taylor_lp(m, ranking=ORDER, constraints={m.closing: ORDER})
    plain_optimum(m, solver)
    assert tuple(m.x[2].value) == approx((579.75, 756, 948), abs=1e-3)


def test_a_later_criterion_whose_optimum_is_zero_is_proved(solver):
    """The best rank is 18, and all of it comes from one high end."""
    m, rng = pyo.ConcreteModel(), np.random.default_rng(6)
    m.x = FuzzyVar(range(2), bounds=(0, 50))
    m.c = FuzzyParam(range(2), initialize=np.sort(rng.integers(-2, 7, (2, 3))))
    m.a = FuzzyParam(range(2), range(2), initialize=np.sort(rng.integers(-1, 6, (2, 2, 3))))
    m.b = FuzzyParam(range(2), initialize=np.sort(rng.integers(5, 30, (2, 3))))
    m.gain = pyo.Objective(expr=sum(m.c[j] * m.x[j] for j in range(2)), sense=pyo.maximize)
    m.row = pyo.Constraint(
        range(2), rule=lambda m, i: sum(m.a[i, j] * m.x[j] for j in range(2)) <= m.b[i]
    )
    assert tuple(solve(m, solver=solver, ranking=ORDER).objective) == approx((0, 0, 72), abs=1e-7)
