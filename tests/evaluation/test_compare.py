import json
import math
import pickle

import numpy as np
import openpyxl
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fuzzy as pf
from tests.support.adapting import by_past, shop
from tests.support.states import refused, state
from tests.support.trials import one_limit, project


def three_plans(m):
    return {
        "ranked": pf.solve(m, states=[m.stock]),
        "own": {"make": dict.fromkeys(m.T, 118)},
        "adapts": pf.solve(m, **by_past(m)),
    }


def test_plans_are_set_side_by_side_on_the_same_draws():
    m = shop()
    plans = three_plans(m)
    before = state(m)
    found = pf.compare(m, plans, 2000, seed=3, correlation=0.4, states=[m.stock])
    assert list(found) == list(plans) and state(m) == before
    assert [row.necessity for row in found.values()] == approx([0.125, 0.9, 1])
    assert tuple(found["own"].objective) == approx((3528, 3648, 3708))  # 3540 + 6·(−2, 18, 28)
    # Two fixed plans differ by 10·3·15.5 + 6·15.5 in every set.
    assert found["own"].simulation.objective - found["ranked"].simulation.objective == approx(558)
    for name, plan in plans.items():
        alone = pf.simulate(m, plan, 2000, seed=3, correlation=0.4, states=[m.stock])
        assert (alone.objective == found[name].simulation.objective).all()


def test_a_plan_that_does_not_fit_is_named():
    m = shop()
    with refused(m, pf.ModelError, r"'short': The plan has no value for make\[2\]"):
        pf.compare(m, {"short": {"make": {0: 1, 1: 1}}}, states=[m.stock])
    for plans in ({}, [{}], pf.solve(m)):
        with refused(m, pf.OptionError, "dict from names to plans"):
            pf.compare(m, plans)


def test_a_plan_may_leave_out_what_is_replanned():
    m = project()
    found = pf.compare(
        m,
        {"late": {"start[walls]": 2}, "early": {"start[walls]": 0}},
        {"days[walls]": [4, 6], "days[paint]": [2, 2]},
        replan=[m.start["wiring"], m.start["paint"], m.end],
    )
    assert [row.simulation.failure_rate for row in found.values()] == [0.5, 0]
    assert found["late"].objective is None and math.isnan(found["late"].necessity)
    assert "deadline, 50.0%" in str(found)


@pytest.fixture(params=["simulation", "comparison"])
def result(request):
    m, data = one_limit(), {"demand": [80, 110, 130, 160]}
    if request.param == "simulation":
        return pf.simulate(m, {}, data, replan=True)
    return pf.compare(m, {"=lean": {"make": 100}, 2: {"make": 130}}, data)


def test_a_result_is_stored_whole(result, tmp_path):
    record = json.loads(result.to_json(path := tmp_path / "result.json"))
    assert record["version"] == 1 and record["format"].endswith(type(result).__name__.lower())
    for copy in (pf.read_result(path), pickle.loads(pickle.dumps(result))):
        assert type(copy) is type(result) and str(copy) == str(result)
        assert copy.to_json() == result.to_json()


def test_the_tables_have_the_figures(result, tmp_path):
    frame = result.to_frame()
    if isinstance(result, pf.Simulation):
        assert frame.failure_rate.sum() == 0.25 and frame.shortfall.sum() == approx(2.5)
        assert result.mean == approx(640 / 3) and np.isnan(result.objective[3])
    else:
        assert frame.failure_rate.to_dict() == {"=lean": 0.75, "2": 0.25}
        assert frame["mean"].tolist() == [200, 260]
    result.to_csv(tmp_path / "a.csv")
    result.to_excel(tmp_path / "a.xlsx")
    assert {"limits", "summary"} <= set(openpyxl.load_workbook(tmp_path / "a.xlsx").sheetnames)
    assert "4 sets of data given" in result._repr_html_()


def test_costs_are_broken_down_under_states_and_rules(tmp_path):
    m = shop()
    m.holding = pyo.Expression(m.T, rule=lambda m, t: m.stock[t])
    m.making = pyo.Expression(expr=10 * sum(m.make.values()))
    plans = three_plans(m)
    plans["adapts"].to_json(tmp_path / "plan.json")
    for plan in (plans["adapts"], pf.read_result(tmp_path / "plan.json")):
        assert tuple(pf.fuzzy_value(m.making, plan=plan)) == approx((3000, 3200, 3600))
        assert tuple(pf.fuzzy_value(m.holding[2], plan=plan)) == approx((0, 20, 30), abs=1e-7)
    own = {"plan": plans["own"], "states": m.stock}
    assert tuple(pf.fuzzy_value(m.holding[1], **own)) == approx((-4, 36, 56))
    assert pf.fuzzy_value(m.stock[0] ** 2, **own).support == approx((0, 784), abs=1e-7)
    assert tuple(pf.fuzzy_value(m.making, **own)) == approx((3540,) * 3)
    with refused(m, pf.ModelError, r"no value for stock\[1\]"):
        pf.fuzzy_value(m.holding[1], plan=plans["own"])


def test_a_plan_with_fuzzy_variables_has_a_value():
    m = pyo.ConcreteModel()
    m.z, m.need = pf.FuzzyVar(), pf.FuzzyParam(initialize=(1, 2, 4))
    m.met, m.cost = pyo.Constraint(expr=m.z == m.need), pyo.Objective(expr=3 * m.z)
    plan = pf.solve(m, constraints="endpoints")
    m.z.value = None
    assert tuple(pf.fuzzy_value(m.cost, plan=plan)) == approx((3, 6, 12))
    assert tuple(pf.fuzzy_value(m.cost, plan={"z": (0, 1, 2)})) == approx((0, 3, 6))
    with refused(m, pf.UnsupportedModelError, "fuzzy variables"):
        pf.simulate(m, plan)


def test_a_plan_whose_fuzzy_cost_is_refused_is_still_played():
    m = shop(1)
    m.cost.expr = pyo.exp(m.stock[0] / 10)
    found = pf.compare(m, {"own": {"make[0]": 120}}, {"demand[0]": [110]}, states=m.stock)["own"]
    assert (
        found.objective is None and found.necessity == 1 and found.simulation.mean == approx(math.e)
    )
