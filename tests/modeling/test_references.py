import io

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fuzzy as pf

SURE = pf.Necessity(1)


def depots():
    """Each depot ships up to its stock: 4k as expected, 2k for sure. A unit from k earns k."""
    m = pyo.ConcreteModel()
    m.depot = pyo.Block([1, 2])
    for k, b in m.depot.items():
        b.ship = pyo.Var()
        b.stock = pf.FuzzyParam(initialize=(4 * k, 2 * k, 2 * k), form="lr")
        b.limit = pyo.Constraint(expr=b.ship <= b.stock)
    m.gain = pyo.Objective(expr=m.depot[1].ship + 2 * m.depot[2].ship, sense=pyo.maximize)
    return m


ALIASES = {
    "constraints": lambda m: m.depot[:].limit,
    "a constraint twice": lambda m: [m.depot[1].limit, m.depot[1].limit],
    "variables": lambda m: m.depot[:].ship,
    "objective": lambda m: m.gain,
    "blocks": lambda m: m.depot,
    "parameters": lambda m: m.depot[:].stock,
}


@pytest.mark.parametrize("alias", ALIASES)
def test_a_component_reached_twice_is_read_once(alias):
    m, plain, shown = depots(), io.StringIO(), io.StringIO()
    pf.display(m, plain)
    m.alias = pyo.Reference(ALIASES[alias](m))
    pf.display(m, shown)
    assert sorted(shown.getvalue().splitlines()) == sorted(plain.getvalue().splitlines())
    result = pf.solve(m)
    assert result.ranked_objective == approx(20)
    assert [result.duals[b.limit] for b in m.depot.values()] == approx([1, 2])
    assert len(pf.feasibility(m)) == 2
    pyo.TransformationFactory("fuzzy.rank").apply_to(m)
    assert len(m.fuzzy_rank.rows) == 2
    assert pf.solve(m).ranked_objective == approx(20)


@pytest.mark.parametrize("on_clone", [False, True])
@pytest.mark.parametrize(
    ("key", "gain"),
    [
        (lambda m: m.limits, 10),
        (lambda m: "limits", 10),
        (lambda m: "limits[2]", 12),
        (lambda m: pyo.Reference(m.depot[:].limit), 10),
        (lambda m: pyo.Reference(m.depot[1].limit), 18),
    ],
)
def test_a_reference_is_a_key_for_a_treatment(key, gain, on_clone):
    m = depots()
    m.limits = pyo.Reference(m.depot[:].limit)
    options = {"constraints": {key(m): SURE}}
    if on_clone:
        clone = pyo.TransformationFactory("fuzzy.taylor_lp").create_using(m, **options)
    result = pf.last_result(clone) if on_clone else pf.solve(m, **options)
    assert result.ranked_objective == approx(gain)


def test_a_reference_treats_fuzzy_bounds():
    m = depots()
    for b in m.depot.values():
        b.limit.deactivate()
        b.ship.setub(b.stock)
    m.ships = pyo.Reference(m.depot[:].ship)
    assert pf.solve(m, constraints={m.ships: SURE}).ranked_objective == approx(10)


def test_references_that_disagree_need_a_key_for_the_member():
    m = depots()
    keys = {pyo.Reference(m.depot[:].limit): SURE, pyo.Reference([m.depot[2].limit]): "expected"}
    with pytest.raises(pf.OptionError, match=r"two References give depot\[2\].limit"):
        pf.solve(m, constraints=keys)
    keys[m.depot[2].limit] = "expected"
    assert pf.solve(m, constraints=keys).ranked_objective == approx(18)


def test_a_reference_into_another_model_is_no_key():
    other = depots()
    with pytest.raises(pf.OptionError, match="not a constraint of this model"):
        pf.solve(depots(), constraints={pyo.Reference(other.depot[:].limit): SURE})


def test_a_block_may_refer_to_a_constraint_outside_it():
    m = depots()
    m.part = pyo.Block()
    m.part.limit = pyo.Reference(m.depot[1].limit)
    m.part.gain = pyo.Objective(expr=m.depot[1].ship, sense=pyo.maximize)
    run = pyo.TransformationFactory("fuzzy.taylor_lp").apply_to
    assert run(m.part, constraints={m.part.limit: SURE}).ranked_objective == approx(2)


def test_a_reference_to_one_component_stands_for_it():
    m = depots()
    b = m.depot[2]
    m.ship, m.limit, m.stock, m.goal = map(pyo.Reference, (b.ship, b.limit, b.stock, m.gain))
    result = pf.solve(m)
    assert (result.point[m.ship], result.point["ship"], result.duals[m.limit]) == approx((8, 8, 2))
    assert pf.feasibility(m)[m.limit] == approx((1, 0), abs=1e-8)
    assert pf.fuzzy_value(m.stock) == pf.Triangular(4, 8, 12)
    assert [r.ranked_objective for r in pf.sweep(m, m.stock, [1, 3])] == approx([6, 10])
    assert pf.compromise(m, objectives=pyo.Reference(m.gain)).ranked_objective == approx(20)


def test_an_entry_set_through_a_reference_keeps_its_own_form():
    m = depots()
    m.stocks = pyo.Reference(m.depot[:].stock)
    m.stocks[1] = (5, 1, 2)
    m.stocks.store_values({2: (7, 1, 2)})
    assert [tuple(b.stock.number.support) for b in m.depot.values()] == [(4, 7), (6, 9)]


def test_a_fuzzy_variable_has_references():
    m = pyo.ConcreteModel()
    m.z = pf.FuzzyVar([1, 2], bounds=(1, 5))
    m.alias = pyo.Reference(m.z)
    m.gain = pyo.Objective(expr=pyo.sum_product(m.alias), sense=pyo.maximize)
    assert pf.solve(m).point[m.alias[2]].support == approx((5, 5))
    shown = io.StringIO()
    pf.display(m, shown)
    assert shown.getvalue().count("FuzzyVar") == 2
