import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fuzzy as pf
from tests.support.adapting import shop
from tests.support.models import inventory, values
from tests.support.states import plain_optimum, rank, refused, taylor_lp

SAFE = 18680.937  # by SciPy's SLSQP


def test_the_risk_of_a_stock_out_shows_in_the_bounds_of_the_stock():
    m = inventory()
    assert pf.solve(m).ranked_objective == approx(14659.975, abs=1e-3)  # by SciPy's SLSQP
    risks = pf.feasibility(m, states=[m.stock])
    # The first two months make 200.375 together and 25 apart, which leaves 5.1875 over 102.5.
    assert risks[m.stock[0]].necessity == approx((102.5 + 5.1875 - 100) / 20)
    assert min(degrees.necessity for degrees in risks.values()) == approx(0.125)
    assert m.balance[0] not in risks and "states=" in str(pf.feasibility(m))


def test_ranked_states_give_the_plan_and_prices_that_ranked_equalities_do():
    m = inventory()
    plain, settled = pf.solve(m), pf.solve(m, states="stock")
    assert settled.ranked_objective == approx(plain.ranked_objective)
    assert dict(settled.duals.items()) == approx(dict(plain.duals.items()))
    assert [s.value for s in m.stock.values()] == approx(
        [plain.point[s] for s in m.stock.values()], abs=1e-6
    )


def test_necessity_buys_safety_stock(solver):
    m = inventory()
    result = pf.solve(m, states=[m.stock], constraints=pf.Necessity(0.9), solver=solver)
    assert sum(values(m.make)) == approx(1396) and result.ranked_objective == approx(SAFE, abs=1e-3)
    # The cost of SciPy's plan at the highest, likely and lowest demand.
    assert tuple(result.objective) == approx((17198.337, 18892.737, 19739.937), abs=1e-3)
    # 1,416 come in, and between 1,080 and 1,440 go out.
    assert tuple(result.point[m.stock[11]]) == approx((-24, 216, 336))
    assert m.stock[11].value == approx(186)


def test_every_entry_point_takes_states():
    m = inventory()
    options = {"states": [m.stock], "constraints": {m.stock: pf.Necessity(0.9)}}
    copy = pyo.TransformationFactory("fuzzy.taylor_lp").create_using(m, **options)
    assert plain_optimum(copy) == approx(SAFE, abs=1e-3) and copy.stock[11].value == approx(186)
    found = pyo.SolverFactory("fuzzy.taylor_lp").solve(m, **options)
    assert found.problem.upper_bound == approx(SAFE, abs=1e-3)
    assert pf.sweep(m, "level", [0.9], **options)[0].ranked_objective == approx(SAFE, abs=1e-3)
    same = pf.sweep(m, m.demand[0], [(90, 100, 120)], **options)
    assert same[0].ranked_objective == approx(SAFE, abs=1e-3)
    assert pf.sensitivity(m, **options).ranked_objective == approx(SAFE, abs=1e-3)
    assert pf.compromise(m, goal=20000, **options).ranked_objective == approx(SAFE, abs=1e-3)
    token = rank(m, **options)
    assert plain_optimum(m) == approx(SAFE, abs=1e-3)
    assert pf.feasibility(m)[m.stock[11]].necessity == approx(0.9)
    rank(m, reverse=token)
    assert m.stock[0].bounds == (0, 400)
    assert taylor_lp(m).ranked_objective == approx(14659.975, abs=1e-3)  # by SciPy's SLSQP


@pytest.mark.parametrize("ranking", ["expected", "graded_mean"])
def test_states_do_what_substitution_by_hand_does(ranking):
    def plan(by_hand):
        m, T = pyo.ConcreteModel(), range(4)
        m.make = pyo.Var(T, bounds=(0, 50))
        m.need = pf.FuzzyParam(T, initialize=[(5, 8, 14), (9, 10, 15), (2, 7, 8), (6, 9, 12)])
        m.good, m.rent = pf.FuzzyParam(initialize=(0.8, 0.9, 1)), pf.FuzzyParam(default=(1, 2, 4))
        if by_hand:
            stock = []
            for t in T:
                stock.append(0.9 * (stock[-1] if t else 3) + m.good * m.make[t] - m.need[t])
            m.left = pyo.Constraint(T, rule=lambda m, t: stock[t] >= 0)
        else:
            stock = m.stock = pyo.Var(T, within=pyo.NonNegativeReals)
            m.flow = pyo.Constraint(
                T,
                rule=lambda m, t: (
                    0.9 * (stock[t - 1] if t else 3) + m.good * m.make[t] == stock[t] + m.need[t]
                ),
            )
        m.cost = pyo.Objective(expr=sum(m.make[t] ** 2 + 0.1 * stock[t] ** 2 for t in T))
        states = None if by_hand else m.stock
        result = pf.solve(m, states=states, ranking=ranking, constraints=pf.Necessity(0.7))
        return [*values(m.make), *result.objective.core]

    assert plan(by_hand=False) == approx(plan(by_hand=True), rel=1e-6)


def test_necessity_on_an_equality_points_to_states():
    m = inventory()
    with refused(m, pf.UnsupportedModelError, "balance.*states="):
        pf.solve(m, constraints=pf.Necessity(0.9))


def test_states_that_the_equalities_do_not_determine_are_named():
    m = inventory(3)
    with refused(m, pf.UnsupportedModelError, r"do not determine make\[2\], stock\[2\]\."):
        pf.solve(m, states=[m.stock, m.make[2]])
    with refused(m, pf.OptionError, "'demand' is not a variable"):
        pf.solve(m, states=[m.demand])


def test_the_size_limit_is_named(monkeypatch):
    monkeypatch.setattr("pyomo_fuzzy.adjustable.states.MOST_SUMMANDS", 20)
    with pytest.raises(pf.UnsupportedModelError, match="past the limit"):
        pf.solve(inventory(), states="stock")


@pytest.mark.slow
def test_a_chain_of_1500_states_is_solved():
    """Each month makes 118, and so adds 15.5 to the mean stock."""
    result = pf.solve(shop(1500), states="stock", constraints=pf.Necessity(0.9))
    assert result.ranked_objective == approx(1500 * 1180 + 15.5 * 1500 * 1501 / 2)


def test_the_price_of_a_states_bound_is_in_no_other_reduced_cost():
    """x = 200 is inside its bounds. One more unit in stock takes 2 more, at 10 + 0.825 each."""
    m = pyo.ConcreteModel()
    m.good, m.rc = pf.FuzzyParam(initialize=(0.5, 0.9, 1)), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.x, m.stock = pyo.Var(bounds=(0, 1000)), pyo.Var(bounds=(0, None))
    m.flow = pyo.Constraint(expr=m.stock == m.good * m.x - 100)
    m.cost = pyo.Objective(expr=10 * m.x + m.stock)
    pf.solve(m, states=m.stock, constraints=pf.Necessity(1))
    assert (m.rc[m.x], m.rc[m.stock]) == approx((0, 21.65), abs=1e-9)


@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_square_of_one_state_leaves_the_other_states_their_values(unit):
    """At the modes, with x = 12 and y = 2: a = 9, b = 5 and c = 15, all in this unit."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(12 * unit, 13 * unit)), pyo.Var(bounds=(2 * unit, 3 * unit))
    m.a, m.b, m.c = pyo.Var(), pyo.Var(), pyo.Var()
    m.d = pf.FuzzyParam(initialize=(3 * unit, 4 * unit, 7 * unit))
    m.of_a = pyo.Constraint(expr=m.a == m.x - m.d + unit)
    m.of_b = pyo.Constraint(expr=m.b == m.x + m.y - m.d - 5 * unit)
    m.of_c = pyo.Constraint(expr=m.c == m.x + m.y + unit)
    m.cost = pyo.Objective(expr=(m.c**2 + (m.a - unit) ** 2) / unit + m.b)
    result = pf.solve(m, states=[m.a, m.b, m.c])
    assert [result.point[var].core[0] / unit for var in (m.a, m.b, m.c)] == approx([9, 5, 15])
    for value in (result.objective, pf.fuzzy_value(m.cost)):
        assert value.core[0] / unit == approx(15**2 + 8**2 + 5)

    m.cost.expr = (m.a - unit) ** 2 / unit + m.b
    with_rule = pf.solve(m, states=[m.a, m.b, m.c], adaptive={"y": m.d})
    for value in (with_rule.objective, pf.fuzzy_value(m.cost)):
        assert value.core[0] / unit == approx(8**2 + 5)


def test_a_fuzzy_price_on_the_square_of_a_state_is_ranked():
    """The cost is p·(x + 1 − d/8)². With x = 3 its terms have the coefficients p·x², 2p(1 − d/8)·x
    and p(1 − d/8)², and the last is 0 for every p at d = 8. Their ranks are integrated by hand."""
    m = pyo.ConcreteModel()
    m.x, m.s = pyo.Var(bounds=(3, 3)), pyo.Var()
    m.d, m.p = pf.FuzzyParam(initialize=(8, 8, 11)), pf.FuzzyParam(initialize=(0.5, 2, 5))
    m.balance = pyo.Constraint(expr=m.s == m.x + 1 - m.d / 8)
    m.cost = pyo.Objective(expr=m.p * m.s**2)
    # With t = 1 − α, the highest p is 2 + 3t, and the lowest 1 − d/8 is −3t/8.
    linear, constant = -2 * 3 / 8 * (2 / 2 + 3 / 3) / 2, 9 / 64 * (2 / 3 + 3 / 4) / 2
    result = pf.solve(m, states=[m.s], time_limit=60)
    assert result.ranked_objective == approx(2.375 * 9 + linear * 3 + constant)
