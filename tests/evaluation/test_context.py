"""A plan is judged with the states, rules and fixed values that it was made with."""

import pickle

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fuzzy as pf
from tests.support.adapting import by_past, shop
from tests.support.states import state, taylor_lp


@pytest.mark.parametrize("adapts", [False, True])
@pytest.mark.parametrize("solve", [pf.solve, taylor_lp])
def test_the_loaded_plan_keeps_its_states_and_rules(solve, adapts):
    m = shop()
    options = by_past(m) if adapts else {"states": m.stock}
    result = solve(m, constraints=pf.Necessity(1), **options)
    m.impossible = pyo.Constraint(expr=m.make[0] >= 200)
    pf.solve(m, raise_on_failure=False, **options)  # it loads nothing
    m.del_component(m.impossible)
    for model in (m, m.clone(), pickle.loads(pickle.dumps(m))):
        assert pf.simulate(model).failure_rate == 0
        assert pf.feasibility(model)[model.stock[2]].necessity == 1
        assert pf.fuzzy_value(model.cost).support == approx(result.objective.support)
    m.make[0].value += 1
    assert pf.simulate(m).failure_rate == 1  # other figures, whose balances are fuzzy equalities


def test_blocks_that_were_solved_apart_keep_their_own_plans():
    top = pyo.ConcreteModel()
    top.a, top.b = shop(), shop()
    for block in (top.a, top.b):
        pf.solve(block, **by_past(block))
    assert pf.fuzzy_value(top.a.cost + top.b.cost).support == approx((2 * 3060, 2 * 3630))
    for block in (top, top.a):
        assert min(risk.necessity for risk in pf.feasibility(block).values()) == 1


def test_a_state_that_has_been_fixed_since_is_named():
    m = shop()
    plan = pf.solve(m, states=m.stock)
    m.stock[0].fix()
    with pytest.raises(pf.ModelError, match=r"stock\[0\] is fixed"):
        pf.simulate(m, plan)


@pytest.mark.parametrize("now", [0, 1, None])
def test_a_plan_keeps_the_values_that_were_fixed(now, tmp_path):
    """Shut, it buys 120 at 10. Open, it pays 500 and buys 60."""
    m = pyo.ConcreteModel()
    m.open, m.buy = pyo.Var(within=pyo.Binary), pyo.Var(bounds=(0, None))
    m.demand = pf.FuzzyParam(initialize=(80, 90, 120))
    m.served = pyo.Constraint(expr=m.buy + 60 * m.open >= m.demand)
    m.cost = pyo.Objective(expr=500 * m.open + 10 * m.buy)
    plans = {}
    for value in (0, 1):
        m.open.fix(value)
        plans[value] = pf.solve(m, constraints=pf.Necessity(1))
    plans[0].to_json(tmp_path / "shut.json")
    plans["stored"] = pf.read_result(tmp_path / "shut.json")
    assert plans[0].fixed["open"] == plans["stored"].fixed[m.open] == 0
    m.open.unfix() if now is None else m.open.fix(now)
    before, rows = state(m), pf.compare(m, plans).values()
    assert [row.simulation.mean for row in rows] == approx([1200, 1100, 1200])
    assert [row.objective.core[0] for row in rows] == approx([1200, 1100, 1200])
    assert [row.necessity for row in rows] == [1, 1, 1] and state(m) == before


@pytest.mark.parametrize("miss", [0, 1e-9, 1e-5, 0.03, 5])
def test_a_necessity_of_1_is_to_fail_in_no_draw(miss):
    m = pyo.ConcreteModel()
    m.x, m.room = pyo.Var(), pf.FuzzyParam(initialize=(1e6, 1e6, 3e6))
    m.fits = pyo.Constraint(expr=m.x <= m.room)
    plan = {"x": 1e6 + miss}
    is_sure = pf.feasibility(m, plan=plan)[m.fits].necessity == 1
    assert is_sure == (pf.simulate(m, plan).failure_rate == 0) == (miss < 0.01)


@pytest.mark.parametrize("big", [10, 1e9])
def test_a_big_m_gives_a_rule_no_room(big):
    m = pyo.ConcreteModel()
    m.demand, m.most = pf.FuzzyParam(initialize=(1, 2, 3)), pyo.Param(initialize=4, mutable=True)
    m.make, m.on = pyo.Var(bounds=(0, 10)), pyo.Var(within=pyo.Binary)
    m.meet = pyo.Constraint(expr=m.make >= m.demand)
    m.limit = pyo.Constraint(expr=m.make <= m.most + big * (1 - m.on))
    m.cost = pyo.Objective(expr=m.make - m.on)
    pf.solve(m, adaptive={"make": m.demand})
    m.most = 2.75
    assert pf.feasibility(m)[m.limit].necessity == approx(0.75, abs=1e-6)


@pytest.mark.parametrize("kind", ["linear", "quadratic", "integer", "concave", "smooth"])
def test_replan_names_what_fails_in_every_class_of_model(kind):
    m = shop()
    costs = {"quadratic": lambda x: x**2, "concave": lambda x: -(x**2), "smooth": pyo.atan}
    m.cost.expr = sum(map(costs.get(kind, lambda x: x), m.make.values()))
    m.make.domain = pyo.Integers if kind == "integer" else pyo.Reals
    history = {"demand": [[100, 100, 100], [157, 100, 100]]}
    played = pf.simulate(m, {}, history, replan=[m.make], states=m.stock)
    assert played.failure_rate == 0.5 and played.shortfalls[m.make[0]] == approx(7 / 2)


def test_replan_of_states_alone_changes_nothing():
    m = shop()
    plan = pf.solve(m, states=m.stock, constraints=pf.Necessity(1))
    assert pf.simulate(m, plan, replan=m.stock).mean == pf.simulate(m, plan).mean


def test_means_are_compared_where_all_the_plans_work(tmp_path):
    m = pyo.ConcreteModel()
    m.size, m.make, m.demand = pyo.Var(), pyo.Var(), pf.FuzzyParam(initialize=(1, 5, 9))
    m.room, m.served = (
        pyo.Constraint(expr=m.make <= m.size),
        pyo.Constraint(expr=m.make >= m.demand),
    )
    m.cost = pyo.Objective(expr=m.make)
    plans = {"small": {"size": 4}, "large": {"size": 9}}
    table = pf.compare(m, plans, {"demand": [1, 3, 8]}, replan=[m.make])
    table.to_json(tmp_path / "both.json")
    for own in (table, pf.read_result(tmp_path / "both.json")):
        assert [row.simulation.mean for row in own.values()] == approx([2, 2])
        assert own["large"].simulation.objective == approx([1, 3, 8])
