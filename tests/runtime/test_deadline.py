"""Every call that has `time_limit`, under a clock that the test controls."""

import inspect
import math
import time
from types import SimpleNamespace

import numpy as np
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fuzzy as pf
from pyomo_fuzzy.backends import pyomo_solver as native
from pyomo_fuzzy.backends import symbolic
from pyomo_fuzzy.backends.highs import Highs
from pyomo_fuzzy.counterparts.builder import ModelBuilder
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.runtime import deadline
from pyomo_fuzzy.solving import context as study
from pyomo_fuzzy.taylor import direct
from pyomo_fuzzy.taylor import engine as methods
from pyomo_fuzzy.taylor import newton as kkt
from pyomo_fuzzy.taylor.separable import squares
from tests.support import models
from tests.support.adapting import by_past, shop
from tests.support.states import rank, taylor_lp
from tests.support.tradeoffs import ranks

LIMIT = 100  # seconds, on a clock that stands still until it jumps past them
WORK = [
    (study, "read"),
    (ModelBuilder, "__init__"),
    (CrispProgram, "with_comparisons"),
    (methods, "presolve"),
    (squares, "_factor_block"),
    (Highs, "_solve_here"),
    (kkt, "solve_kkt"),
    (direct, "solve_qp"),
    (symbolic, "_ipopt"),
]


class Clock:
    """The time runs out as the piece of work number `last` ends. `late` is what begins after it."""

    def __init__(self, patch, last):
        self.last, self.done, self.late = last, 0, []
        patch.setattr(deadline, "time", SimpleNamespace(monotonic=self.now, time=time.time))
        for owner, name in WORK:
            patch.setattr(owner, name, self.watched(name, getattr(owner, name)))

    def now(self):
        return 2.0 * LIMIT * (self.done >= self.last)

    def watched(self, name, function):
        def work(*arguments, **keywords):
            self.late += [name] * bool(self.now())
            try:
                return function(*arguments, **keywords)
            finally:
                self.done += 1

        return work


def planning(kind):
    m = pyo.ConcreteModel()
    least = 0 if kind == "non-convex" else -2
    m.x = pyo.Var(
        range(3), bounds=(least, 6), within=pyo.Integers if kind == "integer" else pyo.Reals
    )
    m.price = pf.FuzzyParam(range(3), initialize=[(1, 2, 4), (2, 3, 4), (0, 1, 3)])
    m.need = pf.FuzzyParam(initialize=(30, 35, 41) if kind == "infeasible" else (3, 5, 8))
    m.cover = pyo.Constraint(expr=sum(m.x.values()) >= m.need)
    use = m.price[0] if kind == "convex" else 2  # an entry that is used twice widens a range
    m.cap = pyo.Constraint(expr=use * m.x[0] + m.x[2] <= 7)
    curved = {
        "non-convex": m.x[0] * m.x[1] - m.x[2] ** 2 / 2,
        "smooth": pyo.sin(m.x[0] * m.x[1]) + m.x[2] ** 2,
    }.get(kind, (m.x[0] - m.x[1]) ** 2 + (m.x[1] + m.x[2]) ** 2 / 4)
    m.cost = pyo.Objective(expr=sum(m.price[j] * m.x[j] for j in m.x) + curved)
    return m


def by_solver_factory(m, **options):
    pyo.SolverFactory("fuzzy.taylor_lp").solve(m, **options)
    return pf.last_result(m)


def replanned(call, plans):
    def play(m, time_limit, raise_on_failure):
        return call(m, plans, 4, replan=True, time_limit=time_limit)

    return play


def with_two_objectives(call):
    def weighed(m, **options):
        m.second = pyo.Objective(expr=m.x[0] - m.x[1])
        return call(m, **options)

    return weighed


# The ways in which each public call is tried.
CALLS = {
    "solve": [
        pf.solve,
        lambda m, **options: pf.solve(m, ranking=pf.Lexicographic(["mode", "high"]), **options),
        lambda m, **options: pf.solve(m, constraints=pf.Necessity(0.5), **options),
    ],
    "sweep": [
        lambda m, **options: pf.sweep(m, pf.Necessity, 3, **options),
        lambda m, **options: pf.sweep(m, m.need, [4, 5, 6], **options),
    ],
    "optimal_value": [lambda m, **options: pf.optimal_value(m, [0.8, 1], **options)],
    "sensitivity": [pf.sensitivity],
    "compromise": [lambda m, **options: pf.compromise(m, constraints=pf.Soft(2), **options)],
    "pareto": [with_two_objectives(lambda m, **options: pf.pareto(m, 3, **options))],
    "simulate": [replanned(pf.simulate, {})],
    "compare": [replanned(pf.compare, {"a": {}, "b": {}})],
    "report": [lambda m, **options: pf.report(m, "plan.html", **options)],
    "transformation fuzzy.taylor_lp": [taylor_lp],
    "solver fuzzy.taylor_lp": [by_solver_factory],
}


def test_no_public_call_with_a_time_limit_is_left_out():
    def may_take_it(function):
        parameters = inspect.signature(function).parameters.values()
        return any(p.name == "time_limit" or p.kind is p.VAR_KEYWORD for p in parameters)

    public = {name: getattr(pf, name) for name in pf.__all__}
    found = {name for name, own in public.items() if inspect.isfunction(own) and may_take_it(own)}
    for kind, names in ("transformation", pyo.TransformationFactory), ("solver", pyo.SolverFactory):
        found |= {f"{kind} {name}" for name in names if name.startswith("fuzzy.")}
    assert found - {"transformation fuzzy.rank"} == set(CALLS)
    with pytest.raises(pf.OptionError, match="time_limit"):
        rank(planning("convex"), time_limit=1)


def outcome_of(call, kind, last):
    with pytest.MonkeyPatch.context() as patch:
        clock = Clock(patch, last)
        try:
            return call(planning(kind), time_limit=LIMIT, raise_on_failure=False), clock
        except (pf.LimitError, pf.InfeasibleError) as error:  # sensitivity needs a plan
            return error.result, clock


def check_against(whole, cut_short):
    """What is returned early claims nothing that the whole answer refutes."""
    if isinstance(cut_short, pf.Sweep) and cut_short.name == "plan":
        assert len(cut_short) == len(whole) or "time_limit" in cut_short[-1].message
        for plan in (own for own in cut_short if own.status == "optimal"):
            assert ranks([plan])[0] in [approx(own, abs=1e-4) for own in ranks(whole)]
    elif isinstance(cut_short, pf.Sweep):
        for rows in zip(whole, cut_short, strict=True):
            check_against(*rows)
    elif isinstance(cut_short, pf.Comparison):
        assert cut_short["a"].simulation.sets == cut_short["b"].simulation.sets
        check_against(whole["a"].simulation, cut_short["a"].simulation)
    elif isinstance(cut_short, pf.Simulation):
        assert cut_short.sets == whole.sets or "time_limit" in cut_short.message
        assert cut_short.objective == approx(whole.objective[: cut_short.sets], nan_ok=True)
    elif isinstance(cut_short, pf.OptimalValue):
        for true, cut in zip(whole.cuts, cut_short.cuts, strict=True):
            assert not cut.low > true.attained[0] + 1e-5 and not cut.high < true.attained[1] - 1e-5
            assert not cut.attained[0] < true.low - 1e-5 and not cut.attained[1] > true.high + 1e-5
            assert cut.exact or "time_limit" in cut.reason or not true.exact
    elif isinstance(cut_short, pf.Sensitivity):
        for entry, swing in cut_short.items():
            if math.isnan(swing.swing) or swing.estimated:
                assert "time_limit" in cut_short.message
            elif "local" not in whole.message:
                assert swing[:2] == approx(whole[entry.name][:2], abs=1e-5)
    elif cut_short.status == "limit":
        assert "time_limit" in cut_short.message
        if isinstance(whole, pf.Result) and whole.status == "optimal" and whole.satisfaction == 1:
            assert cut_short.bound <= whole.ranked_objective + 1e-5
    elif cut_short.status != "locally_optimal":
        assert cut_short.status == whole.status
        assert cut_short.ranked_objective == approx(whole.ranked_objective, abs=1e-5)


@pytest.mark.parametrize("kind", ["convex", "non-convex", "integer", "smooth", "infeasible"])
@pytest.mark.parametrize("name", CALLS)
def test_no_work_begins_after_the_deadline(name, kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("pyomo_fuzzy.reporting.analyses._LEVELS", (0.9, 1.0))
    monkeypatch.setattr("pyomo_fuzzy.reporting.document.Picture.rendered", lambda *_: "")
    for call in CALLS[name]:
        whole, clock = outcome_of(call, kind, math.inf)
        assert clock.done > 3
        for last in np.unique(np.geomspace(1, clock.done - 1, 6).round()):
            cut_short, clock = outcome_of(call, kind, last)
            assert clock.late == [], last
            check_against(whole, cut_short)


@pytest.mark.parametrize("name", ["solve", "sensitivity", "compromise"])
def test_no_work_on_rules_begins_after_the_deadline(name):
    def call(_, **options):
        m, own = shop(2), {"goal": 9000} if name == "compromise" else {}
        return getattr(pf, name)(m, ranking=pf.Necessity(1), **by_past(m), **own, **options)

    whole, clock = outcome_of(call, "convex", math.inf)
    for last in np.unique(np.linspace(1, clock.done - 1, 10).round()):
        cut_short, clock = outcome_of(call, "convex", last)
        assert clock.late == [], last
        check_against(whole, cut_short)


def test_a_sweep_returns_the_rows_that_it_has_finished():
    call = CALLS["sweep"][1]
    whole, clock = outcome_of(call, "convex", math.inf)
    rows = outcome_of(call, "convex", clock.done - 3)[0]
    assert [row.status for row in rows] == ["optimal", "optimal", "limit"]
    assert rows[0].ranked_objective == approx(whole[0].ranked_objective)


def test_a_range_has_its_core_before_anything_else():
    call = CALLS["optimal_value"][0]
    whole, clock = outcome_of(call, "convex", math.inf)
    early = outcome_of(call, "convex", clock.done // 4)[0]
    assert early.cut(1).exact and not early.exact
    assert early.alpha_cut(1) == approx(whole.alpha_cut(1))


def test_entries_that_there_was_no_time_for_are_estimated():
    whole, clock = outcome_of(pf.sensitivity, "convex", math.inf)
    early = outcome_of(pf.sensitivity, "convex", clock.done // 2)[0]
    assert {swing.estimated for swing in early.values()} == {False, True}
    assert not any(math.isnan(swing.swing) for swing in early.values())
    assert not any(swing.estimated for swing in whole.values())


def test_states_are_not_worked_out_after_the_deadline():
    m = models.inventory()
    for call in (pf.solve, CALLS["sweep"][0]):
        found = call(m, states=[m.stock], time_limit=0, raise_on_failure=False)
        assert (found[0] if call is not pf.solve else found).status == "limit"


def chain(count):
    r, m = np.random.default_rng(0), pyo.ConcreteModel()
    m.x = pyo.Var(range(count), bounds=(0, 5))
    m.need = pyo.Constraint(expr=sum(m.x.values()) >= count)
    m.cost = pyo.Objective(expr=sum(r.normal() * m.x[j - 1] * m.x[j] for j in range(1, count)))
    return m


def test_a_large_non_convex_model_has_a_plan_before_its_eigenvalues(monkeypatch):
    def too_slow(*_):
        raise deadline.OutOfTime

    monkeypatch.setattr(squares, "_factor_block", too_slow)
    m = chain(300)
    result = pf.solve(m, time_limit=LIMIT, raise_on_failure=False)
    assert result.status == "limit" and pyo.value(m.need.body) >= 300 - 1e-6
    assert result.ranked_objective == approx(pyo.value(m.cost))


def test_a_term_that_is_refused_is_so_under_a_time_limit_too():
    m = chain(300)
    m.cost.expr += pyo.floor(m.x[0])
    with pytest.raises(pf.UnsupportedModelError, match="floor"):
        pf.solve(m, time_limit=LIMIT)


def test_a_sparse_non_convex_block_past_the_dense_limit_gets_a_local_optimum(monkeypatch):
    monkeypatch.setattr(squares, "DENSE_LIMIT", 110)
    assert pf.solve(chain(120)).status == "locally_optimal"


@pytest.mark.parametrize("seconds", [3e6, 1e9, 1e300, math.inf, 10**400])
def test_a_huge_limit_is_none(solver, seconds):
    result = pf.solve(models.dispatch(), solver=solver, time_limit=seconds)
    # By equal marginal costs, on SciPy.
    assert result.ranked_objective == approx(805.53033, abs=1e-5)


def test_a_huge_limit_is_none_through_pyomo():
    result = pf.solve(models.dispatch(), solver="appsi_cbc", time_limit=1e8)
    # By equal marginal costs, on SciPy.
    assert result.ranked_objective == approx(805.53033, abs=1e-4)


def test_a_solver_of_whole_programs_is_not_begun_with_no_time(monkeypatch):
    clock = Clock(monkeypatch, math.inf)
    build = native._program_as_model
    monkeypatch.setattr(
        native, "_program_as_model", lambda *a: setattr(clock, "last", 0) or build(*a)
    )
    monkeypatch.setattr(native.PyomoSolver, "run", None)
    with pytest.raises(pf.LimitError, match="time_limit"):
        pf.solve(models.knapsack(5, 0)[0], solver="cbc", method="native", time_limit=LIMIT)


def test_a_sweep_with_nothing_to_vary_is_refused_also_with_no_constraints():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 1))
    m.cost = pyo.Objective(expr=m.x)
    with pytest.raises(pf.OptionError, match="No constraint has a satisfaction"):
        pf.sweep(m, "satisfaction", 2, time_limit=LIMIT)


def test_an_optimum_that_had_no_time_for_its_prices_says_so():
    def call(m, **options):
        return pf.solve(m, constraints=pf.Possibility(0.7), **options)

    whole, clock = outcome_of(call, "convex", math.inf)
    early = [outcome_of(call, "convex", last)[0] for last in range(1, clock.done)]
    unpriced = [own for own in early if own.status == "optimal" and not own.duals]
    assert whole.duals and unpriced
    assert all("no time for shadow prices" in own.message for own in unpriced)
