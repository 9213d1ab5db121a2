"""What worked on a `Param` works on a `FuzzyParam`, or the error says what to write."""

import math
import pickle

import pyomo.environ as pyo
import pytest
from pyomo import dae
from pyomo.core.base.units_container import UnitsError
from pyomo.gdp import Disjunct, Disjunction
from pyomo.util.check_units import assert_units_consistent
from pytest import approx

import pyomo_fuzzy as pf
from pyomo_fuzzy import FuzzyDataError, FuzzyEvaluationError, FuzzyParam, fuzzy_value
from tests.support.states import printed

T = pf.Triangular


@pytest.mark.parametrize(
    ("rule", "bad"),
    [
        (lambda m, v, i: 0 < v < 10, (1, 2, 11)),
        (lambda m, v, i: v >= i, (0.5, 2, 3)),
        (lambda m, v, i: v != 0, (0, 2, 3)),
        (lambda m, v, i: v in (1, 3), (1, 2, 4)),
        (lambda m, v, i: math.sqrt(v) < 2, (1, 2, 5)),
        (lambda m, v, i: v.is_integer(), (1, 2, 3.5)),
        (lambda m, v, i: v.core[0] == 2, (1, 3, 3)),
        (lambda m, v, i: isinstance(v, T), (1, 2, 3, 4)),
        (lambda m, v, i: v != T(0, 0, 0), 0),
    ],
)
def test_validate_may_be_for_plain_or_for_fuzzy_numbers(rule, bad):
    m = pyo.ConcreteModel()
    m.p = FuzzyParam([1], initialize=(1, 2, 3), validate=rule)
    with pytest.raises(FuzzyDataError, match=r"p\[1\]: .*validate="):
        m.p[1] = bad
    assert m.p[1].number == T(1, 2, 3)
    with pytest.raises(FuzzyDataError, match=r"q\[1\]"):
        m.q = FuzzyParam([1], initialize={1: bad}, validate=rule)
    assert m.component("q") is None


@pytest.mark.parametrize("keyword", ["initialize", "default"])
@pytest.mark.parametrize(
    "within",
    [
        lambda m: pyo.RangeSet(m.n),
        lambda m: m.S,
        lambda m: m.S & pyo.PositiveReals,
        lambda m: [1, 3, 5],
    ],
)
def test_within_takes_any_set(within, keyword):
    model = pyo.AbstractModel()
    model.n, model.S = pyo.Param(initialize=5), pyo.Set(initialize=[1, 3, 5])
    model.p = FuzzyParam(within=within(model), **{keyword: (1, 3, 5)})
    m = model.create_instance()
    assert m.p.number == T(1, 3, 5)
    with pytest.raises(FuzzyDataError, match="not within"):
        m.p = (1, 3, 6)


def fares():
    m = pyo.ConcreteModel()
    m.rate = FuzzyParam(initialize=(1, 2, 3))
    m.fare = FuzzyParam([1, 5], initialize=lambda m, km: km * m.rate)
    m.x = pyo.Var()
    m.margin = pyo.Constraint(expr=m.x + m.fare[1] <= m.fare[5])  # x ≤ 4·rate
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    return m


@pytest.mark.parametrize(
    "copy", [lambda m: m, lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))]
)
def test_a_computed_entry_is_the_same_quantity_as_its_source(copy):
    m = pyo.ConcreteModel()
    m.p, m.q, m.r = FuzzyParam(initialize=(1, 2, 3)), FuzzyParam([1]), FuzzyParam()
    m.q[1] = 2 * m.p + 1
    m.r = m.q[1] * m.p
    m = copy(m)
    assert fuzzy_value(m.q[1] - 2 * m.p) == T(1, 1, 1)
    assert m.r.number.support == approx((3, 21))
    m.p = (2, 3, 4)
    assert m.q.extract_values() == {1: T(5, 7, 9)}
    assert "2*p + 1" in printed(m)


def test_analyses_see_through_a_computed_entry():
    m = fares()
    assert pf.solve(m, constraints=pf.Necessity(1)).ranked_objective == approx(4)
    cut = pf.optimal_value(m).cuts[0]
    assert (cut.low, cut.high) == approx((4, 12))
    assert [r.ranked_objective for r in pf.sweep(m, m.rate, [1, 10])] == approx([4, 40])
    assert [r.ranked_objective for r in pf.sweep(m, m.fare[5], [3, 7])] == approx([1, 5])
    assert m.fare[5].number == T(5, 10, 15)


def test_an_abstract_model_computes_entries_for_each_instance():
    model = pyo.AbstractModel()
    model.p = FuzzyParam()
    model.q = FuzzyParam([1], default=2 * model.p)
    m = model.create_instance({None: {"p": {None: (1, 2, 3)}}})
    assert fuzzy_value(m.q[1] - m.p) == T(1, 2, 3)


def test_crisp_values_are_taken_as_a_param_takes_them():
    m = fares()
    m.n = pyo.Param(initialize=2, mutable=True)
    m.fare[1], m.fare[5] = m.n + 1, m.n * m.rate
    m.near = FuzzyParam(initialize=(m.n / 2, m.n, 2 * m.n))
    m.n = 100
    assert m.near.number == T(1, 2, 4)
    assert m.fare.extract_values() == {1: T(3, 3, 3), 5: T(2, 4, 6)}


def test_an_entry_may_be_scaled_in_place():
    m = fares()
    m.rate = 2 * m.rate
    m.fare[5] = 2 * m.fare[5]
    assert (m.rate.number, fuzzy_value(m.fare[5] - 10 * m.rate)) == (T(2, 4, 6), T(0, 0, 0))


@pytest.mark.parametrize(
    ("value", "reason"),
    [
        (lambda m: m.rate + m.other, "both this entry and other"),
        (lambda m: pyo.floor(m.other), "stands inside"),
        (lambda m: math.inf * m.other, "not finite"),
        (lambda m: (0, m.other, 9), r"other is fuzzy.*rank\(\)"),
        (lambda m: None, r'float\("inf"\)'),
    ],
)
def test_what_cannot_define_an_entry_is_refused(value, reason):
    m = fares()
    m.other = FuzzyParam(initialize=(1, 2, 3))
    with pytest.raises(FuzzyDataError, match=f"rate: .*{reason}"):
        m.rate.set_value(value(m))
    assert m.rate.number == T(1, 2, 3)


def test_a_whole_parameter_as_the_start_is_copied():
    m = fares()
    m.twin = FuzzyParam(initialize=m.rate)
    assert fuzzy_value(m.twin - m.rate) == T(-2, 0, 2)


@pytest.mark.parametrize("as_bounds", [False, True])
def test_infinity_is_no_limit(as_bounds):
    m = pyo.ConcreteModel()
    m.low = FuzzyParam(initialize=-math.inf)
    m.high = FuzzyParam([1, 2], initialize={1: (1, 2, 3), 2: math.inf}, within=pyo.PositiveReals)
    m.x = pyo.Var([1, 2], bounds=(lambda m, i: (m.low, m.high[i])) if as_bounds else None)
    if not as_bounds:
        m.range = pyo.Constraint([1, 2], rule=lambda m, i: (m.low, m.x[i], 1 * m.high[i]))
    m.total = pyo.Constraint(expr=m.x[1] + m.x[2] <= 9)
    m.gain = pyo.Objective(expr=3 * m.x[1] + m.x[2], sense=pyo.maximize)
    assert pf.solve(m, constraints=pf.Necessity(1)).ranked_objective == approx(11)
    assert len(pf.feasibility(m)) == 1
    assert [r.ranked_objective for r in pf.sweep(m, m.high[2], [1, 2])] == approx([7, 8])
    assert [r.ranked_objective for r in pf.sweep(m, m.high[2], [1, math.inf])] == approx([7, 13])
    pyo.TransformationFactory("fuzzy.rank").apply_to(m)
    pyo.SolverFactory("appsi_highs").solve(m)
    assert m.x[2].value == approx(7)


def test_infinity_is_no_coefficient():
    m = fares()
    m.fare[1] = math.inf
    m.gain.expr = m.fare[1] * m.x
    with pytest.raises(FuzzyDataError, match=r"gain: .*infinite"):
        pf.solve(m)


def test_units_are_checked_and_converted():
    m, units = pyo.ConcreteModel(), pyo.units
    m.cap = FuzzyParam(initialize=(1, 2, 3), units=units.MW)
    m.half = FuzzyParam(initialize=m.cap / 2, units=units.kW)
    m.same = FuzzyParam(initialize=m.cap, units=units.kW)
    m.x = pyo.Var(units=units.kW, bounds=(0, m.cap))
    m.gain = pyo.Objective(expr=m.x, sense=pyo.maximize)
    assert pf.solve(m).ranked_objective == approx(2000)
    assert (*m.half.number.support, *m.same.number.support) == approx((500, 1500, 1000, 3000))
    m.right = pyo.Constraint(expr=m.x <= m.half)
    assert_units_consistent(m)
    with pytest.raises(FuzzyDataError, match=r"half: .*cannot be converted to kW"):
        m.half = 3 * units.kg
    m.wrong = pyo.Constraint(expr=m.x <= m.cap)
    with pytest.raises(UnitsError):
        assert_units_consistent(m)


@pytest.mark.parametrize("scheme", ["dae.finite_difference", "dae.collocation"])
@pytest.mark.parametrize(
    "given", [{"initialize": (1, 2, 7)}, {"default": lambda m, t: (1, 2, 7)}, {"default": 3}]
)
def test_a_continuous_set_is_an_index(scheme, given):
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 2))
    m.speed, m.place = FuzzyParam(m.t, **given), pyo.Var(m.t)
    m.slope = dae.DerivativeVar(m.place)
    m.motion = pyo.Constraint(m.t, rule=lambda m, t: m.slope[t] == m.speed[t])
    m.place[0].fix(1)
    m.end = pyo.Objective(expr=m.place[2])
    pyo.TransformationFactory(scheme).apply_to(m, nfe=3)
    assert pf.solve(m).ranked_objective == approx(1 + 2 * 3)


def test_bigm_names_the_routes_that_work():
    m = fares()
    m.x.bounds = 0, 10
    m.either = Disjunction(expr=[[m.rate * m.x <= 1], [m.x >= 5]])
    with pytest.raises(FuzzyEvaluationError, match=r"rate is fuzzy.*fuzzy\.rank.*bigM="):
        pyo.TransformationFactory("gdp.bigm").apply_to(m)


@pytest.mark.parametrize("ranked", [False, True])
def test_a_disjunct_may_declare_its_own_data(ranked):
    m = fares()
    m.x.bounds = 0, 10
    m.small, m.large = Disjunct(), Disjunct()
    for size, cap in ((m.small, (1, 2, 3)), (m.large, (4, 6, 8))):
        size.cap = FuzzyParam(initialize=cap)
        size.limit = pyo.Constraint(expr=m.x <= size.cap)
    m.either = Disjunction(expr=[m.small, m.large])
    if ranked:
        pyo.TransformationFactory("fuzzy.rank").apply_to(m)
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=None if ranked else 100)
    assert pf.solve(m).ranked_objective == approx(6)


def test_a_copied_row_notices_that_a_computed_entry_was_replaced():
    m = fares()
    m.x.bounds = 0, 10
    m.either = Disjunction(expr=[[m.fare[5] * m.x <= 1], [m.x >= 5]])
    for name in ("fuzzy.rank", "gdp.bigm"):
        pyo.TransformationFactory(name).apply_to(m)
    assert pf.solve(m.clone()).ranked_objective == approx(8)
    m.fare[5] = 6 * m.rate
    with pytest.raises(pf.ModelError, match=r"fare\[5\] has changed"):
        pf.solve(m)


@pytest.mark.parametrize(
    ("declare", "way_out"),
    [
        (lambda m: pyo.Var(initialize=m.rate), r"variable.*rate\.number\.rank\(\)"),
        (lambda m: pyo.Var([1], initialize=lambda m, i: 2 * m.rate), r"variable.*\.rank\(\)"),
        (lambda m: pyo.Param(initialize=2 * m.rate), "Expression"),
        (lambda m: pyo.Param([1], initialize=lambda m, i: m.rate, mutable=True), "Expression"),
        (lambda m: pyo.Param(initialize=lambda m: pyo.value(m.rate)), "fuzzy_value"),
    ],
)
def test_a_crisp_component_says_what_to_write(declare, way_out):
    m = fares()
    with pytest.raises(FuzzyEvaluationError, match=way_out):
        m.crisp = declare(m)


def test_assigning_a_bare_entry_copies_it_so_that_it_can_be_saved_and_restored():
    m = pyo.ConcreteModel()
    m.p, m.saved = FuzzyParam(initialize=(1, 2, 3)), FuzzyParam([1])
    m.saved[1] = m.p
    m.p = (4, 5, 6)
    m.p = m.saved[1]
    m.saved[1] = 0
    assert tuple(m.p.number) == (1, 2, 3)
