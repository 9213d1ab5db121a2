"""An option does what it says or is refused, and what it gives can be shown anywhere."""

import datetime as dt
import itertools

import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fuzzy as pf
from tests.support.adapting import by_past, shop
from tests.support.states import refused


@pytest.fixture
def m():
    """Each need is 10, plus the shocks so far."""
    m = pyo.ConcreteModel()
    m.T, m.base = pyo.RangeSet(2), pyo.Param(initialize=10, mutable=True)
    m.shock = pf.FuzzyParam(m.T, default=(-2, 0, 2))
    m.need = pf.FuzzyParam(m.T, initialize=lambda m, t: m.base + m.shock[1] + (t - 1) * m.shock[2])
    m.x = pyo.Var(m.T)
    m.enough = pyo.Constraint(m.T, rule=lambda m, t: m.x[t] >= m.need[t])
    m.cost = pyo.Objective(expr=sum(m.x.values()) + m.shock[2])
    return m


def test_a_computed_parameter_has_no_correlation_of_its_own(m):
    with refused(m, pf.OptionError, r"need\[1\] is computed.*correlation to shock"):
        pf.simulate(m, {"x": {1: 9, 2: 9}}, correlation={m.need: 1})


def test_a_history_of_computed_entries_settles_their_sources(m):
    plan = {"x": {1: 10, 2: 10}}
    played = pf.simulate(m, plan, {"need": [[11, 12.5], [9, 8]]})
    assert played.objective == approx([21.5, 19]) and played.shortfalls[m.enough[2]] == 1.25
    with refused(m, pf.OptionError, r"does not settle those"):
        pf.simulate(m, plan, {"need[2]": [11]})


def test_a_sweep_that_would_reach_nothing_is_refused(m):
    m.unused = pyo.Param(initialize=1, mutable=True)
    with refused(m, pf.OptionError, r"need\[1\] took its value.*Expression"):
        pf.sweep(m, m.base, [10, 20])
    with refused(m, pf.OptionError, "no active constraint"):
        pf.sweep(m, m.unused, [1, 2])


class AtCut(pf.Graded):
    def __init__(self, level, alpha):
        super().__init__(level)
        self.alpha = alpha

    def intervals(self, atoms):
        return atoms.cuts(self.alpha)

    def weight(self, equality):
        return self.level


class InSlots(AtCut):
    __slots__ = ("alpha",)


@pytest.mark.parametrize("AtCut", [AtCut, InSlots])
def test_a_subclass_keeps_its_own_attributes(m, AtCut):
    m.level = pyo.Param(initialize=1, mutable=True)
    pf.solve(m, constraints={m.enough[1]: AtCut(1, 0), m.enough[2]: AtCut(1, 0.75)})
    assert [m.x[1].value, m.x[2].value] == approx([12, 11])
    assert pf.solve(m, constraints=AtCut(m.level, 0.5)).ranked_objective == approx(23)
    assert pf.sweep(m, "level", [1], constraints=AtCut(0, 0.5))[0].ranked_objective == approx(23)


def test_a_name_with_a_date_is_a_key_everywhere():
    m, day = pyo.ConcreteModel(), dt.date(2027, 1, 1)
    m.site = b = pyo.Block([day])
    b[day].d, b[day].x = pf.FuzzyParam([day], default=(1, 2, 5)), pyo.Var([day])
    d, x = b[day].d[day], b[day].x[day]
    b[day].row, m.cost = pyo.Constraint([day], rule=lambda *_: x >= d), pyo.Objective(expr=x)
    row = b[day].row[day].name
    assert pf.solve(m, constraints={row: pf.Necessity(1)}).duals[row] == 1 and x.value == 5
    plan = pf.solve(m, adaptive={x.name: d.name})
    assert pf.simulate(m, plan, {d.name: [3]}).mean == approx(3)
    b[day].d[day] = 4
    assert pf.fuzzy_value(m.cost, plan).support == approx((4, 4))


@pytest.mark.parametrize(
    "call",
    [
        lambda m: pf.simulate(m, {"x": {1: 9, 2: 9}}, 10**10),
        lambda m: pf.optimal_value(m, 10**9),
        lambda m: pf.sweep(m, pf.Necessity, 10_001),
        lambda m: pf.sweep(m, m.shock[1], itertools.count()),
        lambda m: pf.pareto(m, 10**9, [pf.CutPoint(1), pf.Necessity(1)]),
    ],
)
def test_a_count_past_its_limit_is_refused(m, call):
    with refused(m, pf.OptionError, "more than the limit of"):
        call(m)


def test_results_print_their_figures_in_ascii():
    m = shop()
    plan = pf.solve(m, pieces=2, **by_past(m))
    shown = [plan, plan.rules, plan.point, plan.duals, pf.simulate(m), pf.compare(m, {"a": plan})]
    shown += [pf.feasibility(m), pf.sensitivity(m, **by_past(m)), pf.optimal_value(m, 2)]
    for text in (form(own) for own in shown for form in (str, repr)):
        assert text.isascii() and " at 0x" not in text
    assert repr(plan.duals).startswith("{'flow[0]': ")


def test_highs_writes_the_files_that_it_is_asked_for(m, tmp_path):
    log, model = tmp_path / "highs.log", tmp_path / "model.mps"
    options = {"log_file": str(log), "write_model_file": str(model)}
    assert pf.solve(m, solver_options=options).ranked_objective == approx(20)
    assert "Optimal" in log.read_text() and "ROWS" in model.read_text()


@pytest.mark.parametrize("option", ["solution_file", "write_model_file"])
def test_an_option_that_makes_highs_fail_is_named(m, option, tmp_path):
    m.x.domain = pyo.Integers
    with refused(m, pf.FuzzyError, option):
        pf.solve(m, solver_options={option: str(tmp_path / "no folder" / "file.mps")})
