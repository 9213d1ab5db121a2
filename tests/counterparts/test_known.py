"""A reduction assumes only what every plan keeps."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pytest import approx

import pyomo_fuzzy as pf
from tests.support.states import plain_optimum, rank, taylor_lp


@pytest.mark.parametrize(("satisfaction", "least"), [(0, -math.log(5) / 2), (1, 0)])
def test_a_soft_row_gives_a_sign_only_as_far_as_it_holds(satisfaction, least):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(bounds=(-10, 10)), pf.FuzzyParam(initialize=(0.5, 1, 2))
    m.wish, m.safe = pyo.Constraint(expr=m.x >= 0), pyo.Constraint(expr=pyo.exp(-m.p * m.x) <= 5)
    m.least = pyo.Objective(expr=m.x)
    rows = {m.wish: pf.Soft(8), m.safe: pf.Necessity(1)}
    found = pf.solve(m, constraints=rows, satisfaction=satisfaction).ranked_objective
    assert found == approx(least, abs=1e-9)


def test_a_soft_row_gives_the_variance_no_false_sign():
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(bounds=(-10, 10)), pf.FuzzyParam(initialize=(0, 1, 2))
    m.wish, m.cost = pyo.Constraint(expr=m.x >= 0), pyo.Objective(expr=m.p * m.x)
    options = {"ranking": pf.MeanVariance(3), "constraints": pf.Soft(8), "satisfaction": 0}
    assert pf.solve(m, **options).ranked_objective == approx(-0.5)  # x + 3·(2x)²/24 at x = −1


def test_an_sos_takes_its_ranges_from_a_soft_row_with_its_tolerance(solver):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var([1, 2], bounds=(0, None)), pf.FuzzyParam(initialize=(2, 3, 4))
    m.cap, m.one = pyo.Constraint(expr=m.x[1] + m.x[2] <= 10), pyo.SOSConstraint(var=m.x, sos=1)
    m.gain = pyo.Objective(expr=m.p * m.x[1] + m.x[2], sense=pyo.maximize)
    table = pf.sweep(m, values=[0, 1], constraints=pf.Soft(5), solver=solver)
    assert [result.ranked_objective for result in table] == approx([45, 30])
    assert pf.compromise(m, constraints=pf.Soft(5), solver=solver).satisfaction == approx(0.5)


@pytest.mark.parametrize("beside", ["sos", "cancelled root"])
def test_the_bound_of_a_state_stays_as_its_treatment_makes_it(beside):
    m = pyo.ConcreteModel()
    m.make, m.stock = pyo.Var([1, 2], bounds=(0, 200)), pyo.Var(bounds=(0, None))
    m.demand = pf.FuzzyParam(initialize=(80, 100, 120))
    m.flow = pyo.Constraint(expr=m.make[1] + m.make[2] - m.stock == m.demand)
    m.cost = pyo.Objective(expr=2 * m.make[1] + m.make[2])
    if beside == "sos":
        m.one = pyo.SOSConstraint(var=m.make, sos=1)
    else:
        m.cost.expr += pyo.sqrt(m.make[1]) * pyo.sqrt(m.make[1])
    found = pf.solve(m, states=[m.stock], constraints=pf.Possibility(0.5))
    assert found.ranked_objective == approx(90)


@pytest.mark.parametrize("zero", ["from a row", "written"])
def test_a_bound_of_minus_zero_is_zero(zero):
    m = pyo.ConcreteModel()
    m.time, m.y = pyo.Var(initialize=1), pyo.Var(bounds=(0, 1))
    m.p = pf.FuzzyParam(initialize=(1, 2, 4))
    if zero == "written":
        m.time.setlb(-0.0)
    else:
        m.order = pyo.Constraint(expr=m.y <= m.time)
    m.rate, m.least = pyo.Constraint(expr=pyo.exp(-m.p / m.time) >= 0.5), pyo.Objective(expr=m.time)
    assert pf.solve(m, constraints=pf.Necessity(1)).ranked_objective == approx(4 / math.log(2))


@pytest.mark.parametrize("expansion", ["gdp.bigm", "gdp.hull"])
def test_a_row_of_a_disjunct_gives_no_sign(expansion):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(bounds=(-10, 10)), pf.FuzzyParam(initialize=(1, 2, 4))
    m.floor = pyo.Constraint(expr=m.p * m.x >= -8)
    m.either = Disjunction(expr=[[m.x >= 1], [m.p * m.x <= 3]])
    m.least = pyo.Objective(expr=m.x)
    rank(m, constraints=pf.Necessity(1))
    pyo.TransformationFactory(expansion).apply_to(m)
    assert plain_optimum(m) == approx(-8 / 4)


def either(row):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(bounds=(-10, 10)), pf.FuzzyParam(initialize=(1, 2, 4))
    m.wide, m.narrow = Disjunct(), Disjunct()
    m.wide.row, m.narrow.row = pyo.Constraint(expr=row(m)), pyo.Constraint(expr=m.x <= 1)
    m.one = Disjunction(expr=[m.wide, m.narrow])
    m.most = pyo.Objective(expr=m.x, sense=pyo.maximize)
    return m


@pytest.mark.parametrize("expansion", ["gdp.bigm", "gdp.hull"])
@pytest.mark.parametrize(("treatment", "most"), [(pf.Adamo(0), 3), (pf.Possibility(1 / 2), 8)])
def test_what_ties_down_a_disjuncts_row_is_copied_with_it(expansion, treatment, most):
    m = either(lambda m: m.p * m.x <= 12)
    rank(m, constraints=treatment)
    pyo.TransformationFactory(expansion).apply_to(m)
    for run in (pf.solve, taylor_lp, taylor_lp):
        assert run(m).ranked_objective == approx(most) == plain_optimum(m)


@pytest.mark.parametrize("key", [lambda m: m.wide.row, lambda m: "wide.row"])
def test_a_treatment_reaches_the_copies_that_bigm_made_of_its_row(key):
    m = either(lambda m: m.p * m.x <= 12)
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=100)
    assert pf.solve(m, constraints={key(m): pf.Necessity(1)}).ranked_objective == approx(3)
