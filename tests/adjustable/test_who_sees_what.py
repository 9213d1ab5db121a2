"""`Past` on the ways in which models are indexed, and bad input."""

import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction

import pyomo_fuzzy as pf
from tests.support.adapting import by_past, shop
from tests.support.states import rank, refused


def sets():
    m = pyo.ConcreteModel()
    m.P, m.T = pyo.Set(initialize=[1, 2, 3]), pyo.Set(initialize=[3, 1, 2])
    m.d = pf.FuzzyParam(m.T, m.P, default=(0, 1, 2))
    return m


def seen(m, variables, member, past):
    m.cover = pyo.Constraint(expr=sum(variables.values()) >= sum(m.d.values()))
    m.cost = pyo.Objective(expr=sum(variables.values()))
    rule = pf.solve(m, adaptive={variables: past}).rules[member]
    return [reaction.entry.index() for reaction in rule.reactions]


@pytest.mark.parametrize(
    ("options", "entries"),
    [
        ({}, [(3, 1), (1, 1)]),
        ({"delay": 0}, [(3, 1), (1, 1), (2, 1)]),
        ({"delay": 2}, [(3, 1)]),
        ({"delay": 3}, []),
        ({"last": 1}, [(1, 1)]),
        ({"last": 1, "match": False}, [(1, 1), (1, 2), (1, 3)]),
    ],
)
def test_the_past_goes_by_the_order_of_the_set(options, entries):
    m = sets()
    m.y = pyo.Var(m.P, m.T)
    assert seen(m, m.y, m.y[1, 2], pf.Past(m.d, m.T, **options)) == entries


def test_subsets_sparse_sets_and_blocks_have_their_periods():
    m = sets()
    m.TimedOut = pyo.Set(within=m.T, initialize=[1, 2])
    m.Pairs = pyo.Set(within=m.P * m.TimedOut, initialize=[(2, 1), (3, 2)])
    m.y = pyo.Var(m.Pairs)
    assert seen(m, m.y, m.y[2, 1], pf.Past(m.d, m.T)) == [(3, 2)]
    m = sets()
    m.month = pyo.Block(m.T, rule=lambda b, t: b.add_component("y", pyo.Var(b.model().P)))
    every = pyo.Reference(m.month[:].y[:])
    assert seen(m, every, m.month[1].y[2], pf.Past(m.d, m.T)) == [(3, 2)]


def test_a_set_with_the_same_members_is_not_taken_for_the_periods():
    m = sets()
    m.y = pyo.Var(m.P)
    with pytest.raises(pf.OptionError, match=r"y\[1\] has T nowhere"):
        seen(m, m.y, m.y[1], pf.Past(m.d, m.T))


def test_plain_lists_that_could_both_be_the_periods_are_refused():
    m = sets()
    m.y = pyo.Var([1, 2, 3], [0, 1, 2, 3])
    with pytest.raises(pf.OptionError, match="more than one place"):
        seen(m, m.y, m.y[3, 0], pf.Past(m.d, m.T))


def test_two_parts_of_one_set_need_not_match():
    m = sets()
    m.Plants, m.Depots = (pyo.Set(within=m.P, initialize=own) for own in ([1], [2, 3]))
    m.del_component(m.d)
    m.d, m.y = pf.FuzzyParam(m.T, m.Depots, default=(0, 1, 2)), pyo.Var(m.Plants, m.T)
    assert seen(m, m.y, m.y[1, 1], pf.Past(m.d, m.T)) == [(3, 2), (3, 3)]


def test_periods_may_be_pairs():
    m = sets()
    m.When = m.T * m.P
    m.y = pyo.Var(["a"], m.When)
    assert seen(m, m.y, m.y["a", 1, 2], pf.Past(m.d, m.When, last=2)) == [(3, 3), (1, 1)]


@pytest.mark.parametrize(
    ("data", "entries"),
    [
        (lambda m: pf.Past(m.d[:, 2], m.T, match=False), [(3, 2), (1, 2)]),
        (lambda m: (m.d[3, p] for p in (1, 2)), [(3, 1), (3, 2)]),
        (lambda m: lambda p, t: m.d[t, p], [(2, 1)]),
        (lambda m: lambda index: m.d[index[::-1]], [(2, 1)]),
        (lambda m: lambda model, p, t: model.d[t, p], [(2, 1)]),
    ],
)
def test_slices_iterators_and_functions(data, entries):
    m = sets()
    m.y = pyo.Var(m.P, m.T)
    assert seen(m, m.y, m.y[1, 2], data(m)) == entries


def test_a_function_gets_the_index_of_a_block_that_a_slice_runs_through():
    m = sets()
    m.month = pyo.Block(
        m.T, rule=lambda b, t: b.add_component("y", pyo.Var(b.model().P, bounds=(0, 1)))
    )
    m.cost = pyo.Objective(expr=sum(m.month[:].y[:]) + sum(m.d.values()))
    rules = pf.solve(m, adaptive={m.month[:].y[:]: lambda t, p: m.d[t, p]}).rules
    assert rules[m.month[3].y[1]].reactions[0].entry is m.d[3, 1]


def test_a_variable_that_sees_nothing_is_named():
    m = shop()
    assert "No fuzzy data are seen by make" in pf.solve(m, **by_past(m, delay=9)).message


def test_a_variable_of_an_abstract_model_is_refused():
    abstract = pyo.AbstractModel()
    abstract.make = pyo.Var([0, 1, 2])
    with pytest.raises(pf.OptionError, match="make is of an abstract model"):
        pf.solve(shop(), adaptive={abstract.make: "demand"})


def test_a_period_that_is_missing_from_the_set_is_named():
    m = shop()
    m.Early = pyo.Set(within=m.T, initialize=[0, 1])
    with refused(m, pf.OptionError, r"period 2 of demand\[2\] is not in Early"):
        pf.solve(m, **by_past(m, m.Early))


@pytest.mark.parametrize(
    "arguments",
    [
        lambda m: (m.make, m.T),
        lambda m: (m.demand, {0, 1, 2}),
        lambda m: (m.demand, m.T, -1),
        lambda m: (m.demand, m.T, 1, 1.5),
    ],
)
def test_past_checks_its_arguments(arguments):
    with pytest.raises(pf.OptionError, match="Past"):
        pf.Past(*arguments(shop()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (lambda m: {"adaptive": [m.make]}, "must be a dict"),
        (lambda m: {"adaptive": {"demand": m.demand}}, "'demand' is not a variable"),
        (lambda m: {"adaptive": {m.make: m.stock}}, r"make\[0\] cannot see stock"),
        (lambda m: {"adaptive": {m.make: shop().demand}}, "another model"),
        (
            lambda m: {"adaptive": {m.make: lambda t: m.demand[t - 1]}},
            r"make\[0\] sees was given \(0\)",
        ),
        (lambda m: {"states": [m.stock, m.make[1]]}, r"make\[1\] is in both"),
        (lambda m: {"pieces": 3}, "1 or an even number"),
        (lambda m: {"ranking": "centroid"}, "takes the default ranking"),
        (lambda m: {"ranking": pf.MeanVariance(1)}, "takes the default ranking"),
    ],
)
def test_bad_options_are_named(options, message):
    m = shop()
    with refused(m, pf.OptionError, message):
        pf.solve(m, **by_past(m) | options(m))


@pytest.mark.parametrize(
    "treatment", [pf.Possibility(1), pf.Feasibility(1), pf.Credibility(0.5), "expected"]
)
def test_a_row_with_a_rule_takes_only_necessity(treatment):
    m = shop()
    with refused(m, pf.UnsupportedModelError, r"stock\[0\].*Necessity\(level\)"):
        pf.solve(m, constraints=treatment, **by_past(m))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: setattr(m.make[1], "domain", pyo.Integers), r"make\[1\] is an integer"),
        (lambda m: m.cost.set_value(pyo.exp(m.make[1])), r"cost has make\[1\].*inside"),
        (lambda m: m.cost.set_value(abs(m.stock[1])), r"cost has stock\[1\].*inside"),
        (lambda m: m.add_component("c", pyo.Constraint(expr=m.make[1] ** 2 <= 9)), r"c multiplies"),
        (lambda m: m.add_component("c", pyo.SOSConstraint(var=m.make, sos=1)), "SOS"),
    ],
)
def test_what_cannot_adapt_is_refused_by_name(change, message):
    m = shop()
    change(m)
    with refused(m, pf.UnsupportedModelError, message):
        pf.solve(m, **by_past(m))


def test_the_worst_of_a_quadratic_cost_is_refused():
    m = shop()
    m.cost.expr = m.make[1] ** 2
    with refused(m, pf.UnsupportedModelError, r"make\[1\].*default ranking"):
        pf.solve(m, ranking=pf.Necessity(1), **by_past(m))


def test_a_rule_in_a_disjunct_is_not_made_crisp():
    m = shop()
    m.either = Disjunction(expr=[[m.make[1] <= 0], [m.make[1] >= 50]])
    with refused(m, pf.UnsupportedModelError, r"disjunct and has make\[1\].*bigM="):
        rank(m, **by_past(m))
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=500)
    assert pf.solve(m, **by_past(m)).ranked_objective == pytest.approx(3302.5)  # see `shop`


def test_too_many_slopes_are_refused_before_they_are_made():
    m = shop(1100)
    with refused(m, pf.UnsupportedModelError, "make are past the limit of 500,000 slopes.*last=4"):
        pf.solve(m, **by_past(m))
