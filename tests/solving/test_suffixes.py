import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fuzzy as pf


def blend(sense=pyo.minimize):
    """x[1] stops at its bound 2, x[2] meets the rest at the price 3, and x[3] is too dear."""
    m = pyo.ConcreteModel()
    m.cap = pf.FuzzyParam(initialize=(1, 2, 3))
    m.x = pyo.Var([1, 2, 3], bounds=lambda m, i: (0, m.cap if i == 1 else None))
    m.cost = pyo.Objective(expr=sense * (m.x[1] + 3 * m.x[2] + 7 * m.x[3]), sense=sense)
    m.need = pyo.Constraint(expr=pyo.sum_product(m.x) >= 5)
    for name in ("dual", "rc", "slack"):
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    return m


def load_later(m):
    m.solutions.load_from(pyo.SolverFactory("fuzzy.taylor_lp").solve(m, load_solutions=False))


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(
    "run", [pf.solve, pyo.TransformationFactory("fuzzy.taylor_lp").apply_to, load_later]
)
def test_reduced_costs_include_the_price_of_a_fuzzy_bound(run, sense):
    m = blend(sense)
    m.slack[m.need] = 99
    run(m)
    assert [sense * m.rc[x] for x in m.x.values()] == approx([-2, 0, 4], abs=1e-8)
    assert not m.slack


@pytest.mark.parametrize("method", ["tangent", "direct"])
def test_reduced_costs_of_a_quadratic_are_taken_at_the_plan(method):
    m = blend()
    m.cost.expr += m.x[2] ** 2 / 2  # at x[2] = 3 its slope, and the price, is 6
    pf.solve(m, method=method)
    assert [m.rc[x] for x in m.x.values()] == approx([-5, 0, 1], abs=1e-6)


def test_a_result_with_no_prices_leaves_none_behind():
    for spoil in (lambda m: m.x.fix(0), lambda m: setattr(m.x[2], "domain", pyo.Integers)):
        m = blend()
        pf.solve(m)
        spoil(m)
        pf.solve(m, raise_on_failure=False)
        assert not m.dual and not m.rc


def test_an_error_leaves_the_suffixes_as_they_were():
    m = blend()
    pf.solve(m)
    m.x.fix(0)
    with pytest.raises(pf.InfeasibleError):
        pf.solve(m)
    assert m.dual[m.need] == approx(3)


def test_inner_blocks_get_their_own_prices_and_exports_stay():
    m = blend()
    m.b = pyo.Block()
    m.b.least = pyo.Constraint(expr=m.x[3] >= 1)
    m.b.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    m.priority = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.b.dual[m.b.least] = m.priority[m.x[1]] = 99
    pf.solve(m)
    assert list(m.b.dual.values()) == approx([4]) and m.priority[m.x[1]] == 99
