"""The risk report agrees with the solve."""

import warnings

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct, Disjunction
from pytest import approx

import pyomo_fuzzy as pf
from tests.support.states import rank


def plant(made, opened, elsewhere=30):
    m = pyo.ConcreteModel()
    m.made, m.opened = pyo.Var(initialize=made), pyo.Var(initialize=opened)
    m.elsewhere, m.hours = pyo.Var(initialize=elsewhere), pf.FuzzyParam(initialize=(0.9, 1, 1.2))
    m.room = pyo.Constraint(expr=m.hours * m.made <= 100 * m.opened)
    m.other = pyo.Constraint(expr=m.hours * m.elsewhere <= 1e12)
    return m


@pytest.mark.parametrize(("made", "opened"), [(1e-29, 0), (3e-10, 0), (0, -1e-12)])
def test_a_residue_does_not_make_a_shut_plant_fail(made, opened):
    m = plant(made, opened)
    assert pf.feasibility(m)[m.room] == (1, 1)


@pytest.mark.parametrize(("made", "elsewhere"), [(1e-4, 1e8), (1e-9, 2e-9)])
def test_a_small_value_that_is_meant_still_does(made, elsewhere):
    m = plant(made, 0, elsewhere)
    assert pf.feasibility(m)[m.room] == (0, 0)


@pytest.mark.parametrize(("miss", "necessity"), [(2e-9, 1), (1e-7, 0)])
def test_nor_do_the_last_digits_where_the_data_make_no_difference(miss, necessity):
    m = plant(100 * (1 + miss), 1)
    m.hours = (0.9, 1, 1)
    assert pf.feasibility(m)[m.room].necessity == necessity
    m.room.set_value(m.hours * (m.made - 100 * m.opened) + m.elsewhere == 30)
    assert pf.feasibility(m)[m.room].necessity == necessity


def test_a_small_value_beside_other_terms_is_taken_as_it_is():
    m = plant(5e-9, 0.06)
    m.hours = (1e9, 2e9, 4e9)  # 5e-9 of them are 6 at 1.2e9
    assert pf.feasibility(m)[m.room] == approx((0.2, 0), abs=1e-6)


def test_a_narrow_spread_on_large_numbers_keeps_its_level():
    m = plant(1e9 + 800, 1)
    m.hours = (1e9 - 1000, 1e9, 1e9 + 1000)
    m.room.set_value(m.made >= m.hours)
    assert pf.feasibility(m)[m.room].necessity == approx(0.8, abs=1e-6)


@pytest.mark.parametrize("big", [1e3, 1e9, 1e10])
def test_a_big_m_that_its_binary_cancels_gives_no_room(big):
    m = plant(1.1, 1)
    m.opened.domain = pyo.Binary
    m.room.set_value(m.made >= m.hours - big * (1 - m.opened))
    assert pf.feasibility(m)[m.room].necessity == approx(0.5, abs=1e-3)


@pytest.mark.parametrize("route", ["gdp.bigm", "gdp.hull", "own M"])
def test_rows_under_a_disjunct_that_is_not_chosen_are_left_out(route):
    m = pyo.ConcreteModel()
    m.size = pyo.Var(bounds=(0, 30))
    m.need = pf.FuzzyParam(range(4), initialize=[(k, k + 1, k + 2) for k in (11, 10, 10, 7)])
    m.site = Disjunct([0, 1])
    for k, site in m.site.items():
        site.design = Disjunct([0, 1])
        for j, design in site.design.items():
            design.enough = pyo.Constraint(expr=m.size >= m.need[2 * k + j])
        site.one = Disjunction(expr=list(site.design.values()))
    m.one, m.cost = Disjunction(expr=list(m.site.values())), pyo.Objective(expr=m.size)
    if route == "own M":
        pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=100)
    else:
        rank(m, constraints=pf.Necessity(0.5))
        pyo.TransformationFactory(route).apply_to(m)
    assert pf.solve(m, constraints=pf.Necessity(0.5)).ranked_objective == approx(8.5)
    assert list(pf.feasibility(m).values()) == [approx((1, 0.5))]


def test_the_range_on_many_free_variables_gives_its_true_reason_and_no_warning():
    m, J = pyo.ConcreteModel(), range(11)
    m.x, m.rate = pyo.Var(J), pf.FuzzyParam(J, initialize=lambda m, j: (0.9 + j, 1 + j, 1.2 + j))
    m.enough = pyo.Constraint(J, rule=lambda m, j: m.rate[j] * m.x[j] >= 1)
    m.use = pyo.Objective(expr=sum(m.x.values()))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        optimum = pf.optimal_value(m, levels=[0])
    assert optimum.attained(0) == approx([sum(1 / (end + j) for j in J) for end in (1.2, 0.9)])
    assert "term of either sign" in optimum.reason and "curve" not in optimum.reason
