import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from pytest import approx

import pyomo_fuzzy as pf
from tests.support.adapting import by_past, shop
from tests.support.models import values
from tests.support.states import plain_optimum, rank, refused, taylor_lp


def packing():
    """Each unit weighs 1, or up to 2, 3 and 5. So x = (1, 1, 1) can weigh 3 + 4 + 2 + 1."""
    m = pyo.ConcreteModel()
    m.weight = pf.FuzzyParam(range(3), initialize=[(0, 1, 2), (0, 1, 3), (0, 1, 5)])
    m.x, m.room = pyo.Var(range(3), bounds=(1, 9)), pyo.Var(bounds=(0, 99))
    m.fits = pyo.Constraint(expr=sum(m.weight[j] * m.x[j] for j in m.x) <= m.room)
    m.cost = pyo.Objective(expr=m.room)
    return m


@pytest.mark.parametrize(
    ("budget", "room"),
    [(0, 3), (0.5, 5), (1, 7), (2.5, 9.5), (3, 10), (math.inf, 10), (math.sqrt, 5 + 2 * 3**0.5)],
)
def test_a_budget_goes_to_the_entries_that_hurt_most(budget, room, solver):
    m = packing()
    result = pf.solve(m, constraints=pf.Necessity(1, budget), solver=solver)
    assert result.ranked_objective == approx(room) and result.duals[m.fits] == approx(-1)
    m.x.fix(1)
    assert pf.solve(m, constraints=pf.Necessity(1, budget)).ranked_objective == approx(room)


def test_the_core_of_a_trapezoid_costs_no_budget():
    m = packing()
    m.weight[0] = (0, 1, 1.5, 2)
    assert pf.solve(m, constraints=pf.Necessity(0.5, 1)).ranked_objective == approx(3.5 + 2)


def test_a_necessity_under_a_budget_is_the_highest_level_that_holds():
    plan = {"x": {0: 1, 1: 1, 2: 1}, "room": 6}
    found = [pf.feasibility(packing(), plan=plan, budget=b)["fits"] for b in (0, 1, 2, None)]
    assert [degrees.necessity for degrees in found] == approx([1, 3 / 4, 3 / 6, 3 / 7])


def test_a_budget_in_a_disjunct_goes_with_it():
    m = packing()
    m.x.setlb(-1)
    m.some = pyo.Constraint(range(3), rule=lambda m, j: m.x[j] >= 1)
    m.del_component(m.fits)
    load = sum(m.weight[j] * m.x[j] for j in m.x)
    m.either = Disjunction(expr=[[load <= m.room], [load <= 2 * m.room - 9]])
    rank(m, constraints=pf.Necessity(1, budget=1))
    pyo.TransformationFactory("gdp.bigm").apply_to(m)
    assert plain_optimum(m) == approx(7)


def test_a_budget_refuses_a_product_of_entries_only_where_it_binds():
    m = packing()
    m.fits = m.weight[0] * m.weight[1] * m.x[0] <= m.room
    assert pf.solve(m, constraints=pf.Necessity(1, 2)).ranked_objective == approx(6)
    with refused(m, pf.UnsupportedModelError, r"fits has weight\[0\], weight\[1\] in a product"):
        pf.solve(m, constraints=pf.Necessity(1, 1))


@pytest.mark.parametrize("budget", [-1, math.nan, "two", True])
def test_a_budget_is_a_number_from_0(budget):
    with pytest.raises(pf.FuzzyDataError, match="budget"):
        pf.Necessity(1, budget)
    with pytest.raises(pf.FuzzyDataError, match="row of 3 entries"):
        pf.solve(packing(), constraints=pf.Necessity(1, lambda count: budget))


def two_ways():
    """Both ways cost 10 at worst, and the second less as a rule."""
    m = pyo.ConcreteModel()
    m.price = pf.FuzzyParam([0, 1], initialize=[(8, 9, 10), (2, 3, 10)])
    m.x, m.need = pyo.Var([0, 1], bounds=(0, 9)), pf.FuzzyParam(initialize=(1, 2, 4))
    m.enough = pyo.Constraint(expr=m.x[0] + m.x[1] >= m.need)
    m.cost = pyo.Objective(expr=m.price[0] * m.x[0] + m.price[1] * m.x[1])
    return m


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
def test_the_worst_cost_is_the_default_for_rows_and_its_tie_goes_to_the_best_rank(domain, solver):
    m = two_ways()
    m.x.domain = domain
    result = pf.solve(m, ranking=pf.Necessity(1), solver=solver)
    assert result.ranked_objective == approx(40) and values(m.x) == approx([0, 4], abs=1e-7)


def test_every_entry_point_takes_the_worst_cost():
    m, worst = two_ways(), {"ranking": pf.Necessity(1)}
    assert [r.ranked_objective for r in pf.sweep(m, "level", [0, 1], **worst)] == approx([6, 40])
    assert [r.ranked_objective for r in pf.sweep(m, pf.Necessity, [0], **worst)] == approx([20])
    assert pf.sensitivity(m, **worst)[m.need][:2] == approx((10, 40))
    assert pf.compromise(m, goal=50, **worst).ranked_objective == approx(40)
    assert taylor_lp(m, **worst).ranked_objective == approx(plain_optimum(m)) == 40
    rank(m, **worst)
    assert plain_optimum(m) == approx(40)


def cover():
    m = pyo.ConcreteModel()
    m.make, m.demand = pyo.Var(bounds=(0, 200)), pf.FuzzyParam(initialize=(80, 90, 140))
    m.enough = pyo.Constraint(expr=m.make >= m.demand)
    m.cost = pyo.Objective(expr=m.make)
    return m


@pytest.mark.parametrize(
    ("kind", "made"),
    [(pf.Necessity, 130), (pf.Possibility, 88), (pf.Credibility, 120), (pf.Feasibility, 109)],
)
def test_a_level_may_be_a_param(kind, made):
    m = cover()
    m.level = pyo.Param(initialize=0.1, mutable=True)
    treatment = kind(m.level)
    assert pf.sweep(m, m.level, [0.8], constraints=treatment)[0].ranked_objective == approx(made)
    m.level = 0.8
    assert pf.solve(m, constraints={m.enough: treatment}).ranked_objective == approx(made)
    m.level = 1.5
    with refused(m, pf.FuzzyDataError, r"level, must lie in \[0, 1\]"):
        pf.solve(m, constraints=treatment)


def test_a_copy_of_a_ranked_model_has_its_own_level():
    m = cover()
    m.level = pyo.Param(initialize=0.8, mutable=True)
    rank(m, constraints=pf.Necessity(m.level))
    for copy in (m.clone(), pickle.loads(pickle.dumps(m))):
        copy.level = 1
        assert pf.solve(copy).ranked_objective == approx(140)


def test_a_level_that_is_a_var_is_chosen(solver):
    """(90 + 50·level)²/100 − 120·level is least at 0.6."""
    m = cover()
    m.level = pyo.Var()
    m.cost.expr = m.make**2 / 100 - 120 * m.level
    result = pf.solve(m, constraints=pf.Necessity(m.level), solver=solver)
    assert (result.status, m.level.value) == ("optimal", approx(0.6))
    m.cost.expr = m.make - 60 * m.level
    assert pf.solve(m, constraints=pf.Necessity(m.level)).point[m.level] == approx(1)
    m.level.fix(0.2)
    assert pf.solve(m, constraints=pf.Necessity(m.level)).point[m.make] == approx(100)


def test_a_chosen_level_on_a_coefficient_is_proved():
    """x = 12/(1 + level), and x + 4·level is greatest at an end: 12 at level 0, and 10 at 1."""
    m = pyo.ConcreteModel()
    m.x, m.level = pyo.Var(bounds=(0, 20)), pyo.Var(bounds=(0, 1), initialize=1)
    m.use = pf.FuzzyParam(initialize=(0.5, 1, 2))
    m.fits = pyo.Constraint(expr=m.use * m.x <= 12)
    m.gain = pyo.Objective(expr=m.x + 4 * m.level, sense=pyo.maximize)
    result = pf.solve(m, constraints=pf.Necessity(m.level))
    assert (result.status, result.ranked_objective) == ("optimal", approx(12))


def test_a_chosen_level_on_a_fuzzy_bound_is_written_as_a_row():
    m = cover()
    m.del_component(m.enough)
    m.make.setlb(m.demand)
    m.level = pyo.Var(bounds=(0, 1))
    m.cost.expr = m.make - 60 * m.level
    rank(m, constraints=pf.Necessity(m.level))
    assert plain_optimum(m) == approx(80) and m.make.value == approx(140)


def test_a_chosen_level_goes_with_rules():
    """A full level of safety costs 20·13 here, so a reward of 300 buys it."""
    m = shop()
    m.level = pyo.Var(bounds=(0.5, 1))
    m.cost.expr += 300 * (1 - m.level)
    result = pf.solve(m, constraints=pf.Necessity(m.level), **by_past(m))
    assert result.ranked_objective == approx(3302.5) and m.level.value == approx(1)  # see `shop`


@pytest.mark.parametrize("unit", [1, 1e6])
def test_a_chosen_level_goes_with_rules_and_set_ups(unit):
    """One set-up makes 3·120 at level 1. Each tenth of a level costs 78 there, and earns 100."""
    m = shop()
    for t in m.T:
        m.demand[t] = (90 * unit, 100 * unit, 120 * unit)
    m.make.setub(400 * unit)
    m.level, m.on = pyo.Var(bounds=(0.5, 1)), pyo.Var(m.T, within=pyo.Binary)
    m.needs = pyo.Constraint(m.T, rule=lambda m, t: m.make[t] <= 400 * unit * m.on[t])
    m.cost.expr = m.cost.expr / unit + 2000 * sum(m.on.values()) + 1000 * (1 - m.level)
    result = pf.solve(m, constraints=pf.Necessity(m.level), **by_past(m))
    assert (result.status, result.ranked_objective) == ("optimal", approx(5600 + 1080 - 615))


def test_levels_that_cannot_be_chosen_are_refused():
    m = cover()
    m.level = pyo.Var(bounds=(0, 1))
    with refused(m, pf.OptionError, "Only the level of Necessity"):
        pf.solve(m, constraints=pf.Possibility(m.level))
    with refused(m, pf.OptionError, "one crisp Param"):
        pf.solve(m, constraints=pf.Necessity(m.demand))
    m.demand = pf.LR(90, 10, 50, "power")
    with refused(m, pf.UnsupportedModelError, "demand is neither"):
        pf.solve(m, constraints=pf.Necessity(m.level))
