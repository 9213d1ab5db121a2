import json
import math
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fuzzy as pf
from pyomo_fuzzy.parametric import sensitivity
from pyomo_fuzzy.taylor.run import Solution, Status
from tests.support.models import dispatch


def test_demand_and_then_the_first_units_fuel_matter_most(solver):
    m = dispatch()
    (first, one), (second, two), *_ = pf.sensitivity(m, solver=solver).items()
    # All four by equal marginal costs, on SciPy.
    assert first is m.demand and one[:2] == approx((727.39954, 923.07974), abs=1e-5)
    assert second is m.f[0] and two[:2] == approx((772.52119, 849.59522), abs=1e-5)
    assert one.swing == approx(one.high - one.low) and not one.estimated
    assert m.P[0].value is None


def test_it_runs_on_an_executor_and_exports():
    with ThreadPoolExecutor(2) as pool:
        found = pf.sensitivity(dispatch(), executor=pool)
    # By equal marginal costs, on SciPy.
    assert found.to_frame().loc["demand", "high"] == approx(923.07974, abs=1e-5)
    assert json.loads(found.to_json())["entries"][0]["name"] == "demand"
    assert pf.plotting.sensitivity(found).get_yticklabels()[0].get_text() == "demand"


def test_an_end_with_no_plan_comes_first():
    m = dispatch()
    m.demand = (265, 283.4, 500)
    found = pf.sensitivity(m)
    assert next(iter(found)) is m.demand and found["demand"].high == math.inf


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_with_many_entries_only_the_leading_ones_are_solved_for(domain):
    """Item i costs i + 1 and its need is 1 ± 0.5, so that need swings the cost by i + 1."""
    m, items = pyo.ConcreteModel(), range(300)
    m.x, m.n = pyo.Var(items), pyo.Var(within=domain, bounds=(0, 1))
    m.need = pf.FuzzyParam(items, default=(0.5, 1, 1.5))
    m.met = pyo.Constraint(items, rule=lambda m, i: m.x[i] >= m.need[i])
    m.cost = pyo.Objective(expr=m.n + sum((i + 1) * m.x[i] for i in items))
    found = pf.sensitivity(m)
    assert [swing.swing for swing in found.values()] == approx(list(range(300, 0, -1)))
    assert [swing.estimated for swing in found.values()] == [False] * 50 + [True] * 250
    assert "250 of them are estimated" in str(found)


def test_a_leading_entry_that_is_not_solved_in_time_keeps_its_estimate(monkeypatch):
    m, J = pyo.ConcreteModel(), range(250)
    m.x = pyo.Var(J, bounds=(1, 2))
    m.c = pf.FuzzyParam(J, initialize=lambda m, j: (300 - j, 300, 300 + j + 1))
    m.cost = pyo.Objective(expr=sum(m.c[j] * m.x[j] for j in J))
    late = Solution(Status.LIMIT, "The time_limit was reached.")
    monkeypatch.setattr(sensitivity, "_solution", lambda *_: late)
    entry, swing = next(iter(pf.sensitivity(m).items()))
    assert entry is m.c[249] and swing.estimated and swing.swing == approx(499)


@pytest.mark.parametrize("towns", [("hamlet", "town", "city"), ("city", "hamlet", "town")])
def test_entries_that_leave_no_plan_come_in_the_order_of_how_soon(towns):
    """The ranks add up to 1137.75, and each need may rise by 17.5% of its size."""
    m, size = pyo.ConcreteModel(), {"hamlet": 10, "town": 100, "city": 1000}
    m.send = pyo.Var(towns, bounds=(0, None))
    m.need = pf.FuzzyParam(towns, initialize=lambda m, t: tuple(k * size[t] for k in (0.9, 1, 1.2)))
    m.meet = pyo.Constraint(towns, rule=lambda m, t: m.send[t] >= m.need[t])
    m.plant = pyo.Constraint(expr=sum(m.send.values()) <= 1138)
    m.cost = pyo.Objective(expr=sum(m.send.values()))
    assert [entry.index() for entry in pf.sensitivity(m)] == ["city", "town", "hamlet"]
