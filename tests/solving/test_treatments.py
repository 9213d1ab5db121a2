import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fuzzy import (
    LR,
    Adamo,
    Average,
    Credibility,
    CutPoint,
    Feasibility,
    FuzzyError,
    FuzzyParam,
    InfeasibleError,
    Necessity,
    OptionError,
    Possibility,
    Soft,
    UnsupportedModelError,
    feasibility,
    solve,
)
from tests.support import models, vignette


def test_the_ranked_dispatch_is_hardly_necessary_and_necessity_mends_it(solver):
    m = models.dispatch(at_least=True)
    solve(m, solver=solver)
    # The plan makes the rank, 287.95, and (287.95 − 283.4)/(320 − 283.4) = 0.124317.
    assert feasibility(m)[m.balance] == approx((1, 0.124317), abs=1e-6)
    result = solve(m, solver=solver, constraints=Necessity(0.9))
    assert sum(models.values(m.P)) == approx(316.34)  # 283.4 + 0.9·(320 − 283.4)
    # By equal marginal costs, on SciPy.
    assert result.ranked_objective == approx(908.90280, abs=1e-5)
    assert feasibility(m)[m.balance].necessity == approx(0.9)


def capacity(sense=pyo.maximize, equality=False, bounds=(0, None)):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=bounds)
    m.a = FuzzyParam(initialize=(1, 2, 4))
    m.b = FuzzyParam(initialize=(6, 10, 12))
    m.use = pyo.Constraint(expr=m.a * m.x == m.b if equality else m.a * m.x <= m.b)
    m.goal = pyo.Objective(expr=m.x, sense=sense)
    return m


@pytest.mark.parametrize(
    ("treatment", "most"),
    [
        (Possibility(0.5), 11 / 1.5),
        (Necessity(0.5), 8 / 3),
        (Necessity(1), 6 / 4),
        (Credibility(0.25), 11 / 1.5),
        (Credibility(0.75), 8 / 3),
        (Feasibility(0.5), 9.5 / 2.25),
        (Feasibility(0.8), (0.8 * 8 + 0.2 * 11) / (0.2 * 1.5 + 0.8 * 3)),
        (Adamo(0), 12 / 4),
        ("endpoints", 12 / 4),
        ("centroid", 28 / 7),
    ],
)
def test_each_treatment_gives_its_formula_through_every_entry_point(treatment, most):
    m = capacity()
    assert solve(m, constraints={m.use: treatment}).ranked_objective == approx(most)
    for name in ("fuzzy.rank", "fuzzy.taylor_lp"):
        crisp = pyo.TransformationFactory(name).create_using(m, constraints={m.use: treatment})
        pyo.SolverFactory("highs").solve(crisp)
        assert crisp.x.value == approx(most)


@pytest.mark.parametrize(
    ("treatment", "ends"),
    [
        (Possibility(0.5), (8 / 3, 11 / 1.5)),
        (Feasibility(0.4), (8.6 / 2.7, 10.4 / 1.8)),
        (Soft(2), (8 / 2.25, 11 / 2.25)),
    ],
)
def test_an_equality_gives_way_on_both_sides(treatment, ends):
    found = [
        solve(capacity(sense, True), constraints=treatment, satisfaction=0.25).ranked_objective
        for sense in (pyo.minimize, pyo.maximize)
    ]
    assert found == approx(ends)


@pytest.mark.parametrize(
    ("treatment", "least"), [(Necessity(1), -6 / 4), (Possibility(0), -12 / 1)]
)
def test_a_variable_of_either_sign_meets_the_end_that_its_sign_calls_for(treatment, least, solver):
    m = capacity(pyo.minimize, bounds=(-50, 50))
    m.use.set_value(m.a * m.x >= -m.b)
    assert solve(m, solver=solver, constraints=treatment).ranked_objective == approx(least)


def test_possibility_on_a_free_variable_asks_for_bounds():
    with pytest.raises(UnsupportedModelError, match=r"use .* x, of either sign"):
        solve(capacity(bounds=(None, None)), constraints=Possibility(0.5))


def test_a_member_overrides_its_indexed_constraint():
    m = pyo.ConcreteModel()
    m.x = pyo.Var([1, 2, 3])
    m.b = FuzzyParam(initialize=(6, 10, 12))
    m.cap = pyo.Constraint([1, 2], rule=lambda m, j: m.x[j] <= m.b)
    m.x[3].setub(m.b)
    m.goal = pyo.Objective(expr=sum(m.x.values()), sense=pyo.maximize)
    solve(m, constraints={m.cap[2]: Possibility(0), m.cap: Necessity(1)})
    assert models.values(m.x) == approx([6, 12, 9.5])
    report = feasibility(m)
    assert [key.name for key in report] == ["cap[2]", "x[3]", "cap[1]"]
    assert [d.necessity for d in report.values()] == approx([0, 0.125, 1], abs=1e-8)
    assert str(report).splitlines()[1].split() == ["cap[2]", "0", "0"]


def test_feasibility_of_an_equality_is_its_membership():
    m = models.dispatch()
    solve(m)
    # The plan makes the rank, 287.95, and (287.95 − 283.4)/(320 − 283.4) = 0.124317.
    assert feasibility(m)[m.balance] == approx((1 - 0.124317, 0), abs=1e-6)


def test_fuzzylp_midpoint_ranking():
    m = vignette.fuzzy_costs()
    result = solve(m, ranking=CutPoint(0.5))
    assert models.values(m.x) == approx([3, 1])
    assert tuple(result.objective) == approx((1, 9, 10, 14))


@pytest.mark.parametrize(("level", "first"), [(0, 1.818182), (0.5, 1.363636), (1, 0.909091)])
def test_fuzzylp_fuzzy_tolerance(level, first):
    m = vignette.all_fuzzy()
    rows = {m.row[1]: Soft((1, 2, 2, 3), ranking=Adamo(0.5)), m.row[2]: Adamo(0.5)}
    solve(m, ranking=Average(0.5, 3), constraints=rows, satisfaction=level)
    assert models.values(m.x) == approx([first, 0], abs=1e-6)


def test_a_fuzzy_equality_has_no_necessity():
    with pytest.raises(FuzzyError, match=r"balance .*no necessity"):
        solve(models.dispatch(), constraints=Necessity(0.5))


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Necessity(1.2), r"\[0, 1\]"),
        (lambda: Possibility(-1), r"\[0, 1\]"),
        (lambda: Soft(-1), "negative"),
    ],
)
def test_bad_levels_and_tolerances_are_refused(make, words):
    with pytest.raises(FuzzyError, match=words):
        make()


@pytest.mark.parametrize("key", ["nothing", "f", "other"])
def test_a_key_that_is_no_constraint_of_the_model_is_refused(key):
    m, other = models.dispatch(), models.dispatch()
    key = {"f": m.f, "other": other.balance}.get(key, key)
    with pytest.raises(OptionError, match="not a constraint of this model"):
        solve(m, constraints={key: Soft(1)})


def test_a_tolerance_may_be_a_parameter_of_the_model():
    m = models.dispatch(fuzzy=False, at_least=True)
    m.crisp, m.vague = pyo.Param(initialize=20, mutable=True), FuzzyParam(initialize=(10, 20, 30))
    for tolerance in (m.crisp, m.vague):
        result = solve(m, constraints=Soft(tolerance), satisfaction=0)
        assert sum(result.point.values()) == approx(263.4)


def test_a_necessity_beyond_capacity_is_named_as_the_cause():
    m = models.dispatch(at_least=True)
    m.demand = (265, 283.4, 500)
    with pytest.raises(InfeasibleError, match=r"under Necessity\(level=0\.99\)"):
        solve(m, constraints=Necessity(0.99))


def test_feasibility_keeps_the_fuzzy_bounds_of_a_fixed_variable():
    m = pyo.ConcreteModel()
    m.least = FuzzyParam(initialize=(0, 4, 8))
    m.x = pyo.Var(bounds=(m.least, 10))
    m.x.fix(5)
    assert feasibility(m)[m.x] == approx((1, 0.25))


def test_feasibility_takes_a_curved_number_beside_a_product_of_entries():
    """The sides 1 − u² have the expected interval [5 − 2/3, 5 + 4/3]."""
    m = pyo.ConcreteModel()
    m.d = FuzzyParam(initialize=LR(5, 1, 2, "power"))
    m.p, m.x = FuzzyParam([0, 1], default=(1, 2, 3)), pyo.Var([0, 1], bounds=(0, 10))
    m.enough = pyo.Constraint(expr=m.x[0] >= m.d)
    m.cost = pyo.Objective(expr=m.x[0] + m.p[0] * m.p[1] * m.x[1])
    assert solve(m, constraints=Feasibility(0.8)).ranked_objective == approx(13 / 3 + 1.6)
