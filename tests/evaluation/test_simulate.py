import math
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy import stats

import pyomo_fuzzy as pf
from pyomo_fuzzy.evaluation import reader
from tests.support.adapting import by_past, shop, stall, workshop
from tests.support.states import rank, refused, state
from tests.support.trials import history, one_limit

MANY = 200_000  # a rate's standard error is then at most 0.0011


def near(rate, count=MANY):
    """Within four standard errors."""
    return approx(rate, abs=4 * math.sqrt(rate * (1 - rate) / count))


@pytest.mark.parametrize(("make", "rate", "shortfall"), [(100, 0.4, 8), (130, 0.1, 0.5)])
def test_one_limit_fails_as_its_credibility_says(make, rate, shortfall):
    """Half of the draws are uniform from 90 to 140."""
    m = one_limit()
    before = state(m)
    found = pf.simulate(m, {"make": make}, MANY)
    assert found.failure_rate == found.failures[m.enough] == found.failures["enough"] == near(rate)
    assert found.shortfalls[m.enough] == approx(shortfall, rel=0.03)
    assert found.failure_rate_error == approx(math.sqrt(rate * (1 - rate) / MANY), rel=0.03)
    row = found.to_frame().loc["enough"]
    deviation = math.sqrt(rate * (140 - make) ** 2 / 3 - shortfall**2)
    assert row.shortfall_error == approx(deviation / math.sqrt(MANY), rel=0.03)
    assert row.worst == approx(140 - make, abs=0.01)
    assert (found.objective == 2 * make).all() and state(m) == before
    assert "convention" in found.message and "convention" in str(found)


def test_the_shop_runs_short_less_often_if_its_demands_move_apart():
    """Two demands pass 236 in the corner of area 8 of a square with the density 1/1600."""
    m = shop()
    plan = pf.solve(m, states=[m.stock], constraints=pf.Necessity(0.9))
    apart, together = (pf.simulate(m, plan, MANY, correlation=c) for c in (0, 1))
    assert [apart.failures[m.stock[t]] for t in (0, 1)] == [near(0.05), near(0.005)]
    assert [together.failures[m.stock[t]] for t in m.T] == [near(0.05)] * 3
    assert {key.name for key in apart.failures} == {k.name for k in pf.feasibility(m, plan=plan)}
    own = pf.simulate(m, {m.make: dict.fromkeys(m.T, 118)}, MANY, states=[m.stock])
    assert own.failure_rate == apart.failure_rate and own.objective == approx(apart.objective)


def test_the_workshops_adaptive_plan_never_fails_and_costs_its_rank(solver):
    m = workshop()
    plan = pf.solve(m, constraints=pf.Necessity(1), solver=solver, **by_past(m, m.Month))
    for correlation in (1, 0):
        found = pf.simulate(m, plan, 20_000, correlation=correlation)
        assert found.failure_rate == 0
    assert found.mean == approx(98894.25, abs=3 * found.mean_error)  # the LP written by hand


def test_rules_with_pieces_are_played_as_decide_applies_them():
    m = stall()
    plan = pf.solve(m, adaptive=[(m.sales, m.demand)], pieces=4)
    demands = np.linspace(200, 650, 19)
    sales = np.array([plan.decide({"demand": own})["sales"] for own in demands])
    found = pf.simulate(m, plan, {"demand": demands})
    assert found.objective == approx(38 * sales - 10 * plan.point["order"])
    assert found.failure_rate == 0


def one_entry(number):
    m = pyo.ConcreteModel()
    m.p = pf.FuzzyParam(initialize=number)
    m.value = pyo.Objective(expr=m.p)
    return m


@pytest.mark.parametrize(
    "number",
    [
        pf.Triangular(1, 2, 7),
        pf.Trapezoidal(1, 2, 4, 7),
        pf.LR(5, 1, 2, ("gaussian", "power")),
        pf.LR(5, 1, 2, lambda t: 1 - t**3),
        pf.PiecewiseLinear([(0, 0), (1, 0), (2, 0.6), (3, 0.6), (4, 1), (5, 1), (6, 0.3), (9, 0)]),
        pf.Triangular(1, 2, 3) * pf.Triangular(2, 3, 5),
    ],
    ids=repr,
)
def test_draws_fall_in_each_cut_as_often_as_its_level_leaves(number):
    found = pf.simulate(one_entry(number), {}, 4000)
    for level in (0.1, 0.5, 0.8):
        low, high = number.alpha_cut(level)
        assert (found.objective < low).mean() == near(level / 2, 4000)
        assert (found.objective > high).mean() == near(level / 2, 4000)
    assert found.mean == approx(number.rank(), abs=4 * found.mean_error)


def two_families():
    m = pyo.ConcreteModel()
    m.a, m.b = (pf.FuzzyParam([1, 2], default=(-1, 0, 1)) for _ in "ab")
    m.both_a = pyo.Constraint(expr=m.a[1] * m.a[2] <= 0)
    m.both_b = pyo.Constraint(expr=m.b[1] * m.b[2] <= 0)
    m.across = pyo.Constraint(expr=m.a[1] * m.b[1] <= 0)
    m.value = pyo.Objective(expr=m.a[2])
    return m


def test_correlation_ties_the_entries_of_one_component_and_keeps_their_own_draws():
    """Two normals of correlation r have one sign with the chance 1/2 + asin(r)/π (Sheppard)."""
    m = two_families()
    found = pf.simulate(m, {}, MANY, correlation={m.a: 0.5})
    assert dict(zip(("both_a", "both_b", "across"), (2 / 3, 0.5, 0.5), strict=True)) == approx(
        {key.name: rate for key, rate in found.failures.items()}, abs=0.005
    )
    assert stats.kstest(found.objective, stats.uniform(-1, 2).cdf).pvalue > 1e-3


def test_a_reference_gathers_entries_of_several_blocks_to_move_together():
    m = pyo.ConcreteModel()
    m.month = pyo.Block(
        [1, 2], rule=lambda b, t: b.add_component("p", pf.FuzzyParam(initialize=(-1, 0, 1)))
    )
    m.alike = pyo.Constraint(expr=m.month[1].p * m.month[2].p >= 0)
    m.every = pyo.Reference(m.month[:].p)
    assert pf.simulate(m, {}, correlation={m.every: 1}).failure_rate == 0


def test_a_seed_gives_the_same_draws_in_batches_of_any_size(monkeypatch):
    m = two_families()
    whole = pf.simulate(m, {}, 500, correlation=0.3)
    monkeypatch.setattr("pyomo_fuzzy.evaluation.simulate._VALUES", 1)
    assert (pf.simulate(m, {}, 100, correlation=0.3).objective == whole.objective[:100]).all()
    assert (pf.simulate(m, {}, 500, 1, 0.3).objective != whole.objective).all()


def curved(kind):
    """Every kind of term, with fuzzy entries or with crisp ones in their place."""
    m = pyo.ConcreteModel()
    if kind is pf.FuzzyParam:
        m.p = pf.FuzzyParam(range(3), initialize=[(1, 2, 4), (2, 3, 4), (0.5, 1, 3)])
        m.q = pf.FuzzyParam(initialize=m.p[0] * m.p[1] + 1)
    else:
        m.p = pyo.Param(range(3), initialize=1, mutable=True)
        m.q = pyo.Expression(expr=m.p[0] * m.p[1] + 1)
    m.x, m.s = pyo.Var(range(2), initialize=1.5), pyo.Var(bounds=(3, 7), initialize=1)
    m.defines = pyo.Constraint(expr=2 * m.s == m.q * m.x[0] + m.x[1] ** 3 / m.p[2] - 2)
    m.rows = pyo.ConstraintList()
    m.rows.add(pyo.exp(-m.p[0] * m.x[0]) + pyo.log(m.s + m.p[1]) <= 2.2)
    m.rows.add(pyo.inequality(10, m.p[2] * m.s * m.x[1] + abs(m.s - 5), 20))
    m.rows.add(m.q * m.s**2 <= (m.x[0] - m.p[0]) ** 2 + 300)
    m.value = pyo.Objective(expr=m.p[0] * m.s * m.s + pyo.sin(m.s * m.x[0]) + m.q, sense=-1)
    return m


def test_any_class_of_model_is_played_as_pyomo_evaluates_it():
    m, crisp = curved(pf.FuzzyParam), curved(pyo.Param)
    data, objective, misses = history(m.p, 200), [], []
    for values in zip(*data.values(), strict=True):
        crisp.p.store_values(dict(enumerate(values)))
        crisp.s.set_value(pyo.value(crisp.defines.expr.args[1]) / 2, skip_validation=True)
        objective.append(pyo.value(crisp.value))
        own = [max(-row.slack(), 0) for row in crisp.rows.values()]
        misses.append([*own, max(3 - crisp.s.value, crisp.s.value - 7, 0)])
    found, misses = pf.simulate(m, None, data, states=[m.s]), np.array(misses)
    limits = [*m.rows.values(), m.s]
    assert found.objective == approx(objective) and len(found.failures) == 4
    assert [found.failures[key] for key in limits] == approx((misses > 0).mean(axis=0))
    assert [found.shortfalls[key] for key in limits] == approx(misses.mean(axis=0))
    assert 0 < found.failure_rate == (misses > 0).any(axis=1).mean() < 1


def test_a_limit_with_no_value_fails():
    m = one_limit()
    m.root = pyo.Constraint(expr=pyo.sqrt(m.make - m.demand) <= 100)
    found = pf.simulate(m, {"make": 100}, {"demand": [90, 110]})
    assert found.failures[m.root] == 0.5 and math.isnan(found.shortfalls[m.root])


HISTORY = [[100, 130, 90], [119, 100, 120], [118, 118, 118]]


@pytest.mark.parametrize(
    "table",
    [
        lambda m: {f"demand[{t}]": [row[t] for row in HISTORY] for t in m.T},
        lambda m: pd.DataFrame(HISTORY, columns=[f"demand[{t}]" for t in m.T]),
        lambda m: pd.concat({"demand": pd.DataFrame(HISTORY)}, axis=1),
        lambda m: {m.demand: pd.DataFrame(HISTORY)},
        lambda m: {"demand": np.array(HISTORY)},
        lambda m: [(m.demand[t], [row[t] for row in HISTORY]) for t in m.T],
    ],
)
def test_a_history_is_played_row_by_row(table):
    """The stocks are (18, 6, 34), (−1, 17, 15) and (0, 0, 0)."""
    m = shop()
    plan = pf.solve(m, states=[m.stock], constraints=pf.Necessity(0.9))
    found = pf.simulate(m, plan, table(m))
    assert found.objective == approx([3540 + 58, 3540 + 31, 3540])
    assert found.failure_rate == found.shortfalls[m.stock[0]] == approx(1 / 3)
    assert "convention" not in found.message


def test_entries_that_a_history_leaves_out_stay_at_their_ranks():
    m = shop(2)
    found = pf.simulate(m, {"make": {0: 110, 1: 100}}, {"demand[0]": 109}, states="stock")
    assert found.shortfalls[m.stock[1]] == approx(1.5)  # the rank is 102.5
    assert "leave out demand[1]: those stay at their ranks" in found.message


def test_a_history_may_move_an_entry_that_is_crisp_in_the_model():
    m = shop(2)
    m.demand[0] = 100
    found = pf.simulate(m, pf.solve(m, **by_past(m)), {"demand[0]": [100, 104]})
    assert found.shortfalls[m.stock[0]] == approx(2)


@pytest.mark.parametrize("unit", [1e-7, 1, 1e9])
def test_a_plan_on_its_limit_does_not_fail_in_any_units(solver, unit):
    m = shop()
    m.make.setub(150 * unit / 3)
    for t in m.T:
        m.demand[t] = np.array([90, 100, 120]) * unit / 3
    plan = pf.solve(m, solver=solver, **by_past(m))
    worst = {entry.name: [120 * unit / 3, 120.001 * unit / 3] for entry in m.demand.values()}
    assert pf.simulate(m, plan, worst).failure_rate == 0.5


def test_a_narrow_spread_on_a_large_figure_is_not_taken_for_rounding():
    m = one_limit((1e9 - 10, 1e9, 1e9 + 40))
    m.make.setub(None)
    assert pf.simulate(m, {"make": 1e9 + 8}, MANY).failure_rate == approx(0.4, abs=0.006)


def test_a_big_m_gives_no_room():
    m = one_limit()
    m.off = pyo.Var(within=pyo.Binary)
    m.enough = m.make >= m.demand - 1e12 * (1 - m.off)
    assert pf.simulate(m, {"make": 100, "off": 1}, MANY).failure_rate == near(0.4)


@pytest.mark.parametrize(
    ("plan", "limit", "miss"),
    [
        ({"make": 160}, "make", 10),
        ({"trucks": 2}, "carried", 40),
        ({"trucks": 3.25}, "trucks", 0.25),
    ],
)
def test_a_crisp_limit_that_a_plan_breaks_always_fails(plan, limit, miss):
    m = one_limit()
    m.trucks = pyo.Var(within=pyo.NonNegativeIntegers)
    m.carried = pyo.Constraint(expr=m.make <= 50 * m.trucks)
    sound = {"make": 140, "trucks": 4}
    assert [key.name for key in pf.simulate(m, sound).failures] == ["enough"]
    found = pf.simulate(m, sound | plan)
    assert found.failure_rate == found.failures[limit] == 1
    assert found.shortfalls[limit] == approx(miss)
    assert pf.feasibility(m, plan=sound | plan)[limit] == (0, 0)


def test_the_options_of_a_ranked_model_stand():
    m = shop()
    rank(m, states=[m.stock], constraints=pf.Necessity(0.9))
    pf.solve(m)
    assert pf.simulate(m, data=MANY).failures[m.stock[0]] == near(0.05)


def test_a_stored_plan_plays_as_the_one_that_was_stored(tmp_path):
    m = shop()
    plan = pf.solve(m, constraints=pf.Necessity(0.7), pieces=2, **by_past(m))
    plan.to_json(path := tmp_path / "plan.json")
    live = pf.simulate(m, plan)
    for stored in (pf.read_result(path), pickle.loads(pickle.dumps(plan))):
        found = pf.simulate(shop(), stored)
        assert found.objective == approx(live.objective) and found.failure_rate == live.failure_rate


def test_the_means_of_rules_are_not_taken_for_the_plan_in_silence():
    m = shop()
    pyo.TransformationFactory("fuzzy.rank").apply_to(m, **by_past(m))
    pyo.SolverFactory("highs").solve(m)
    with pytest.warns(UserWarning, match="only the means"):
        pf.simulate(m)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"plan": {"make[0]": 1}}, pf.ModelError, r"no value for make\[1\], make\[2\]\."),
        ({"plan": {"mkae[0]": 1, "a b[": 2}}, pf.ModelError, r"no single variable mkae\[0\], a b"),
        ({"data": 0}, pf.OptionError, "count of draws above 0"),
        ({"data": True}, pf.OptionError, "count of draws above 0"),
        ({"data": {"demnd[0]": [1]}}, pf.OptionError, r"Did you mean demand\[0\]"),
        ({"data": {"week of": [1]}}, pf.OptionError, "column of labels"),
        ({"data": {"demand": [1, 2]}}, pf.OptionError, "demand is indexed"),
        ({"data": {"demand[0]": [1], "demand[1]": [1, 2]}}, pf.OptionError, r"demand\[1\] has 2"),
        ({"data": {"demand[0]": [1], "demand": {0: [1]}}}, pf.OptionError, "twice"),
        ({"data": {"demand[0]": []}}, pf.OptionError, "at least one"),
        ({"data": {"demand[0]": [1, None]}}, pf.FuzzyDataError, r"number 2 of demand\[0\] is nan"),
        ({"data": {"demand[0]": ["high"]}}, pf.FuzzyDataError, "must be numbers"),
        ({"data": {"twice": [1], "demand[0]": [1]}}, pf.FuzzyDataError, "twice does not agree"),
        ({"data": {"demand[0]": [1]}, "correlation": 1}, pf.OptionError, "history has its own"),
        ({"correlation": -0.5}, pf.FuzzyDataError, r"correlation must lie in \[0, 1\]"),
        ({"correlation": {"make": 1}}, pf.OptionError, "no whole FuzzyParam"),
        ({"seed": -1}, pf.OptionError, "seed must be"),
        ({"replan": "demand"}, pf.OptionError, "replan: 'demand' is not a variable"),
        ({"constraints": pf.Necessity(1)}, pf.OptionError, "Unknown option 'constraints'"),
    ],
)
def test_bad_input_is_named(options, error, message):
    m = shop()
    m.twice = pf.FuzzyParam(initialize=2 * m.demand[0])
    with refused(m, error, message):
        pf.simulate(m, **{"plan": {"make": dict.fromkeys(m.T, 118)}, "states": "stock"} | options)


def test_a_plan_is_not_judged_at_a_value_that_it_does_not_have():
    m = one_limit()
    m.make.fix(140)
    with refused(m, pf.ModelError, "make is fixed at 140 and not at 100"):
        pf.simulate(m, {"make": 100})


def test_what_another_solver_leaves_of_a_whole_number_or_of_0_is_no_failure():
    m = one_limit()
    m.trucks, m.spare = pyo.Var(within=pyo.NonNegativeIntegers), pyo.Var(bounds=(0, None))
    m.carried = pyo.Constraint(expr=3 * m.make + m.spare == 425 * m.trucks)
    plan = {"make": 141.66667, "trucks": 1 + 3e-9, "spare": -2e-8}  # 8 digits, as CBC prints
    assert pf.simulate(m, plan).failure_rate == 0


def test_a_day_is_no_rounding_of_a_date_and_a_small_dose_is_no_residue():
    m = pyo.ConcreteModel()
    m.start, m.end, m.dose = pyo.Var(), pyo.Var(), pyo.Var()
    m.strength = pf.FuzzyParam(initialize=(1e6, 2e6, 3e6))
    m.week, m.safe = (
        pyo.Constraint(expr=m.end - m.start >= 7),
        pyo.Constraint(expr=m.strength * m.dose <= 1),
    )
    plan = {"start": 20260101, "end": 20260107, "dose": 9e-7}
    found = pf.simulate(m, plan, {"strength": [1e6, 2e6]})
    assert found.shortfalls[m.week] == 1 and found.failures[m.safe] == 0.5


def test_an_ordered_set_that_a_plan_breaks_always_fails():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 9))
    m.pair, m.gain = pyo.SOSConstraint(var=m.x, sos=2), pyo.Objective(expr=sum(m.x.values()))
    assert pf.simulate(m, {"x": {0: 0, 1: 2, 2: 3}}).failure_rate == 0
    assert pf.simulate(m, {"x": {0: 1, 1: 2, 2: 3}}).shortfalls[m.pair] == 1


def test_a_model_indexed_by_dates_takes_plans_and_histories(tmp_path):
    m, days = pyo.ConcreteModel(), pd.date_range("2026-01-01", periods=2).date.tolist()
    m.x, m.need = pyo.Var(days), pf.FuzzyParam(days, default=(1, 2, 4))
    m.met = pyo.Constraint(days, rule=lambda m, day: m.x[day] >= m.need[day])
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    pf.solve(m).to_json(path := tmp_path / "plan.json")
    for plan in (pf.read_result(path), {m.x: dict.fromkeys(days, 2.25)}):
        found = pf.simulate(m, plan, {m.need: pd.DataFrame([[1, 3], [2, 2]], columns=days)})
        assert found.failures["met[2026-01-02]"] == found.failure_rate == 0.5


def test_columns_of_a_history_are_not_misread():
    m, plan = shop(2), {"plan": {"make": {0: 100, 1: 100}}, "states": "stock"}
    first, second = pd.Series({"a": 90, "b": 100}), pd.Series({"b": 100, "a": 110})
    assert pf.simulate(m, data={"demand[0]": first, "demand[1]": second}, **plan).failure_rate == 0
    for column, message in [
        (pd.Series({"c": 1, "a": 2}), "same labels"),
        (pd.to_timedelta([3, 4], "D"), "convert times"),
        (np.ma.array([1, 999], mask=[False, True]), "number 2 of"),
    ]:
        with refused(m, pf.FuzzyError, message):
            pf.simulate(m, data={"demand[0]": first, "demand[1]": column}, **plan)


@pytest.mark.parametrize(
    ("start", "end", "days", "rate"),
    [
        (46000, 46003.333, 10 / 3, 0),  # as CBC prints it
        (1_770_000_001, 1_770_000_120, 120, 1),
        (20260101.5, 20260107.5, 7, 1),
    ],
)
def test_a_value_is_off_by_no_more_than_its_digits_allow(start, end, days, rate):
    m = pyo.ConcreteModel()
    m.start, m.end = pyo.Var(), pyo.Var()
    m.gap = pyo.Constraint(expr=m.start + days <= m.end)
    assert pf.simulate(m, {"start": start, "end": end}).failure_rate == rate


@pytest.mark.parametrize("plan", [{"x": 5}, {"x": 5, "s": 0}])
def test_a_state_that_no_data_move_has_its_value_in_a_square(plan):
    m = pyo.ConcreteModel()
    m.x, m.s, m.p = pyo.Var(), pyo.Var(), pf.FuzzyParam(initialize=(1, 2, 3))
    m.balance = pyo.Constraint(expr=m.s == m.x - 3)
    m.cap = pyo.Constraint(expr=m.s**2 <= 3 * m.p)  # 4 <= 3p fails below p = 4/3
    m.cost = pyo.Objective(expr=m.p * m.s**2)
    assert pf.fuzzy_value(m.cost, plan, [m.s]) == pf.Triangular(4, 8, 12)
    assert pf.feasibility(m, [m.s], plan)["cap"] == approx((1, 2 / 3), abs=1e-6)
    row = pf.compare(m, {"given": plan}, states=[m.s])["given"]
    assert (row.objectives["cost"].rank, row.necessity) == approx((8, 2 / 3), abs=1e-6)


def test_compare_reads_the_model_once_for_all_its_plans(monkeypatch):
    m = shop()
    plans = {
        level: pf.solve(m, states=[m.stock], constraints=pf.Necessity(level)) for level in (0, 1)
    }
    plans["rules"] = pf.solve(
        m, states=[m.stock], adaptive={m.make: pf.Past(m.demand, m.make.index_set())}
    )
    calls, read = [], reader.read
    monkeypatch.setattr(reader, "read", lambda *a, **k: calls.append(1) or read(*a, **k))
    assert len(pf.compare(m, plans, 10)) == 3 and len(calls) == 1


@pytest.mark.parametrize("unit", [1, 1e10])
def test_a_large_factor_does_not_hide_the_data_for_which_a_root_has_no_value(unit):
    m = pyo.ConcreteModel()
    m.x, m.d = pyo.Var(), pf.FuzzyParam(initialize=(0, 0.5, 1))
    m.rate = pf.FuzzyParam(initialize=(unit, 2 * unit, 3 * unit))
    m.cap = pyo.Constraint(expr=m.rate * pyo.sqrt(m.x - m.d) <= 10 * unit)
    # The root has a value up to d = 0.7, which is 0.4 of the way from 0.5 to 1.
    assert pf.feasibility(m, plan={"x": 0.7})["cap"] == approx((1, 0.4), abs=1e-6)


def with_data(d, x):
    m = pyo.ConcreteModel()
    m.d, m.p = pf.FuzzyParam(initialize=d), pf.FuzzyParam(initialize=(1, 2, 4))
    m.x = pyo.Var(initialize=x)
    return m


@pytest.mark.parametrize("origin", [0, 1e10])
def test_a_root_has_no_value_below_its_edge_however_far_that_is_from_0(origin):
    m = with_data((origin + 2, origin + 5, origin + 9), origin + 3.5)
    m.cap = pyo.Constraint(expr=pyo.sqrt(m.d - m.x) <= 100)  # d < x below the level 0.5
    assert pf.feasibility(m)["cap"] == approx((1, 0.5), abs=1e-3)


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_a_pole_at_the_middle_cut_does_not_widen_the_tolerance(unit):
    m = with_data((2 * unit, 5 * unit, 9 * unit), 3.5 * unit)
    m.cap = pyo.Constraint(expr=1 / pyo.sqrt((m.x - m.d) / unit) <= 0.6)  # at least 1/√1.5
    assert pf.feasibility(m)["cap"].possibility == 0 and pf.simulate(m).failure_rate == 1


def test_an_entry_that_occurs_twice_has_one_value_beside_the_edge_of_a_domain():
    m = with_data((2, 5, 9), 6)
    side = pyo.sqrt((m.d - m.x) * m.p) / m.p  # at most √((3 − 4α)/(1 + α)) at the level α
    m.never, m.seldom = pyo.Constraint(expr=side >= 2.7), pyo.Constraint(expr=side >= 1)
    degrees = pf.feasibility(m)
    assert [degrees[row].possibility for row in (m.never, m.seldom)] == approx([0, 0.4], abs=1e-6)
