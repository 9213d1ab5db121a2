"""The shop of `tests.support.adapting` in every entry point. Its docstring has its cost."""

import json
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fuzzy as pf
from tests.support.adapting import by_past, shop, stall
from tests.support.states import plain_optimum, rank, refused, state, structure, taylor_lp

COST = 3302.5  # worked out in the docstring of `shop`
RULES = "make[0] = 120\nmake[1] = 100 + 1*(demand[0] - 100)\nmake[2] = 100 + 1*(demand[1] - 100)"


@pytest.fixture
def m():
    return shop()


def test_the_result_has_rules_fuzzy_values_and_prices(m, solver):
    result = pf.solve(m, solver=solver, **by_past(m))
    assert result.ranked_objective == approx(COST) and str(result.rules) == RULES
    assert tuple(result.point[m.make[1]]) == approx((90, 100, 120))
    assert tuple(result.point[m.stock[2]]) == approx((0, 20, 30))
    assert m.make[1].value == approx(102.5) and result.duals[m.flow[1]] == approx(10)
    assert "best among affine rules" in result.message
    assert "got Necessity(1): stock" in result.message


def test_of_equal_rules_those_that_react_least_are_taken(m):
    """With no cost on it, any rule that keeps the stock within 0 and 70 will do."""
    m.cost.expr, m.noise = m.make[0], pf.FuzzyParam(initialize=(0, 1, 2))
    m.stock.setub(70)
    result = pf.solve(m, states=m.stock, adaptive={m.make: [pf.Past(m.demand, m.T), m.noise]})
    slopes = [abs(own.slope) for rule in result.rules.values() for own in rule.reactions]
    assert sum(slopes) == approx(2 / 3)  # three demands span 90


def test_the_transformations(m):
    before, seen = structure(m), {m.make: lambda t: [m.demand[k] for k in range(t)]}
    for name in ("fuzzy.taylor_lp", "fuzzy.rank"):
        copy = pyo.TransformationFactory(name).create_using(m, states=m.stock, adaptive=seen)
        assert plain_optimum(copy) == approx(COST)
    assert pyo.value(copy.fuzzy_rank.slope["make[2]", "demand[1]"]) == approx(1)
    assert str(pf.solve(pickle.loads(pickle.dumps(copy.clone()))).rules) == RULES
    taylor_lp(m, reverse=taylor_lp(m, **by_past(m)))
    rank(m, reverse=rank(m, **by_past(m)))
    assert structure(m) == before


def test_the_analyses(m, tmp_path):
    options = by_past(m)
    with ThreadPoolExecutor(1) as pool:
        levels = pf.sweep(m, pf.Necessity, [0.5, 1], pool, **options)
    assert [row.ranked_objective for row in levels] == approx([COST - 130, COST])
    assert str(levels[1].rules) == RULES
    known = pf.sweep(m, m.demand[2], [100], **options)[0]
    assert known.ranked_objective == approx(COST - 217.5)
    assert pf.sensitivity(m, **options)[m.demand[2]][:2] == approx((COST - 317.5, COST - 17.5))
    assert str(pf.compromise(m, goal=4000, **options).rules) == RULES
    assert pf.optimal_value(m, [0], **options).alpha_cut(0) == approx((2700, 3600))
    pf.report(m, tmp_path / "plan.html", **options)
    page = (tmp_path / "plan.html").read_text("utf-8")
    assert (
        "Add 1 for each unit of demand[1] above 100." in page
        and "could not be worked out" not in page
    )


def test_the_report_of_a_compromise_claims_the_best_only_among_its_rules(m, tmp_path):
    pf.report(m, tmp_path / "plan.html", goal=4000, **by_past(m))
    assert "best compromise among those with such" in (tmp_path / "plan.html").read_text("utf-8")


def test_estimates_of_sensitivity_follow_the_balances(m, monkeypatch):
    monkeypatch.setattr("pyomo_fuzzy.parametric.sensitivity.ALL_SOLVED", 0)
    monkeypatch.setattr("pyomo_fuzzy.parametric.sensitivity.LEADING", 0)
    assert pf.sensitivity(m, **by_past(m))[m.demand[1]].swing == approx(300)


def test_a_sweep_of_the_level_leaves_untreated_rows_safe(m):
    options = {"constraints": {m.stock: pf.Credibility(0.9)}, **by_past(m)}
    refusal, plan = pf.sweep(m, "level", [0.3, 0.75], **options)
    assert "Credibility above 0.5" in refusal.message
    risks = pf.feasibility(m, plan=plan)
    assert (risks[m.stock[2]].necessity, risks[m.make[2]].necessity) == approx((0.5, 1))


def test_fixing_the_first_decision_leaves_its_rows_safe(m):
    m.make[0].fix(105)
    with pytest.raises(pf.InfeasibleError, match=r"stock\[0\]"):
        pf.solve(m, **by_past(m))
    m.demand[0] = 100
    assert pf.solve(m, **by_past(m)).point[m.make[1]].core == approx((115, 115))


def test_a_compromise_between_the_worst_cost_and_the_mean():
    """For x from 2 to 8, y = (8 − x)·(d − 2)/6. It costs 16 − x at worst, (40 + x)/6 as a rule."""
    m = pyo.ConcreteModel()
    m.d, m.x, m.y = (
        pf.FuzzyParam(initialize=(2, 4, 8)),
        pyo.Var(bounds=(0, 10)),
        pyo.Var(bounds=(0, 10)),
    )
    m.enough = pyo.Constraint(expr=m.x + m.y >= m.d)
    m.cost = pyo.Objective(expr=m.x + 2 * m.y)
    result = pf.compromise(m, objectives=[pf.Necessity(1), "expected"], adaptive={"y": m.d})
    assert (result.satisfaction, result.ranked_objective) == approx((0.5, 11))
    assert result.objective.support[1] == approx(11)


def test_set_ups_are_decided_in_advance(m, solver):
    """Two set-ups: the first month makes 240 and the last 102.5·2 − 120 on average."""
    m.make.setub(None)
    m.on = pyo.Var(m.T, within=pyo.Binary)
    m.needs = pyo.Constraint(m.T, rule=lambda m, t: m.make[t] <= 250 * m.on[t])
    m.cost.expr += 200 * sum(m.on.values())
    result = pf.solve(m, solver=solver, **by_past(m))
    assert result.ranked_objective == approx(10 * 325 + 137.5 + 35 + 17.5 + 400)
    assert [result.point[on] for on in m.on.values()] == [1, 0, 1]


def test_a_stock_that_adapts_is_as_good_as_a_state(m):
    seen = {m.make: pf.Past(m.demand, m.T), m.stock: pf.Past(m.demand, m.T, delay=0)}
    result = pf.solve(m, adaptive=seen)
    assert result.ranked_objective == approx(COST) and result.duals[m.flow[1]] == approx(10)
    assert pf.feasibility(m, plan=result)[m.flow[2]] == (1, 1)


def test_a_fixed_variable_that_pins_a_rule_is_named(m):
    with refused(m, pf.UnsupportedModelError, r"flow\[0\].*demand\[0\].*stock\[0\].*states="):
        pf.solve(m, adaptive={m.make: pf.Past(m.demand, m.T)})
    result = pf.solve(m, adaptive={m.make: pf.Past(m.demand, m.T, delay=0)})
    assert "stock[0], fixed in advance, which pins the rule of make[0]" in result.message


def test_decide_gives_those_that_have_seen_enough(m):
    result = pf.solve(m, **by_past(m))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for data in ({"demand[0]": 110}, {m.demand: {0: 110}}, [(m.demand[0], 110)]):
            found = result.decide(data)
            assert {var.name: x for var, x in found.items()} == approx(
                {"make[0]": 120, "make[1]": 110}
            )
    with pytest.warns(UserWarning, match=r"demand\[0\] = 125 is outside \[90, 120\]"):
        assert result.decide({"demand[0]": 125})["make[1]"] == approx(125)
    with pytest.raises(pf.OptionError, match=r"Did you mean demand\[0\]"):
        result.decide({"demnad[0]": 110})
    with pytest.raises(pf.FuzzyDataError, match=r"demand\[0\] is nan"):
        result.decide({"demand[0]": float("nan")})
    with pytest.raises(pf.OptionError, match="has no rules"):
        pf.solve(m).decide({})


def test_decide_warns_past_the_level_and_past_the_budget(m, tmp_path):
    pf.solve(m, constraints=pf.Necessity(0.5, budget=1), **by_past(m)).to_json(
        tmp_path / "plan.json"
    )
    stored = pf.read_result(tmp_path / "plan.json")
    with pytest.warns(UserWarning, match=r"outside \[95, 110\]"):
        stored.decide({"demand[0]": 111})
    with pytest.warns(UserWarning, match="add up to 1.5, past the budget of 1"):
        stored.decide({"demand[0]": 110, "demand[1]": 97.5})


def test_a_stored_plan_decides_and_is_judged_as_the_original(tmp_path):
    m = stall()
    result = pf.solve(m, adaptive={"sales": m.demand}, pieces=8)
    assert json.loads(result.to_json(tmp_path / "plan.json"))["version"] == 2
    m.demand = (200, 400, 900)
    m.left = pyo.Constraint(expr=m.demand - m.sales <= 125)  # up to 650, half of the way to 900
    for copy in (pf.read_result(tmp_path / "plan.json"), pickle.loads(pickle.dumps(result))):
        assert copy.to_json() == result.to_json() and str(copy.rules) == str(result.rules)
        assert [copy.decide({"demand": d})["sales"] for d in (300, 600)] == approx([300, 525])
        assert pf.feasibility(m, plan=copy)[m.left].necessity == approx(0.5)


def test_the_table_of_rules(m):
    frame = pf.solve(m, **by_past(m)).rules.to_frame()
    assert frame.iloc[2].tolist() == ["make[1]", "entry − at", "demand[0]", 100, approx(1)]


def test_the_means_are_not_taken_for_the_plan(m):
    result = pf.solve(m, **by_past(m))
    assert pf.feasibility(m)[m.stock[2]].necessity == 1
    means = {"make": {t: var.value for t, var in m.make.items()}}
    assert pf.feasibility(m, m.stock, means)[m.stock[2]].necessity == approx(25 / 60)
    m.make[0].value = 0
    before = state(m)
    assert pf.feasibility(m, plan=result)[m.stock[2]].necessity == 1 and state(m) == before


def test_a_plan_that_does_not_fit_is_refused_with_the_names(m):
    with refused(m, pf.ModelError, r"no value for make\[1\], make\[2\]"):
        pf.feasibility(m, m.stock, {"make[0]": 120})
    with refused(m, pf.ModelError, r"no single variable make\[3\], stock\[3\]"):
        pf.feasibility(m, plan=pf.solve(shop(4)))
    with refused(m, pf.OptionError, "read_result"):
        pf.feasibility(m, plan="plan.json")
