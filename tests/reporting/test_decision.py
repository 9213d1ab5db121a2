"""What a report says of a plan's cost and risk, and of the plans beside it."""

import math
import operator
import re

import openpyxl
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fuzzy as pf
from pyomo_fuzzy.parametric import sensitivity
from pyomo_fuzzy.reporting.breakdown import parts_of
from pyomo_fuzzy.reporting.words import percent
from tests.support.adapting import by_past, shop, stall
from tests.support.reports import first_screen, rows, words
from tests.support.states import rank, refused, state
from tests.support.trials import one_limit, project, two_modes


def shares(cells):
    return [float(cell.removesuffix("%")) / 100 for cell in cells]


def test_the_first_screen_has_the_cost_the_shortfalls_and_the_price_of_the_margin(page):
    """Making 118 a month, and not 102.5, costs 558 more. The first month then runs short in 5% of
    draws, by 1 on average; and the second in 0.5%, or in 5% if the demands move together."""
    m = shop()
    pf.report(m, page, states=[m.stock], constraints=pf.Necessity(0.9))
    text, by_name = first_screen(page), {row[0]: row[1:] for row in reversed(rows(page))}
    assert "most likely 3,648, and could be anywhere from 3,528 to 3,708" in text
    assert "is 558 (18%) above the 3,075 of the best plan with no margin" in text
    assert "The riskiest limit, stock[0] ≥ 0, fails in about" in text and "estimates" in text
    assert shares(by_name["stock[0] ≥ 0"][:2]) == approx([0.05, 0.05], abs=0.009)
    assert float(by_name["stock[0] ≥ 0"][2]) == approx(1, abs=0.11)
    assert shares(by_name["stock[1] ≥ 0"][:2]) == [
        approx(0.005, abs=0.003),
        approx(0.05, abs=0.009),
    ]
    titles = re.findall("<h2>(.*?)</h2>", page.read_text("utf-8"))
    assert titles[:2] == ["What can fail", "Its cost"] and titles[-1] == "The plan"


def test_a_stored_plan_is_reported_by_todays_data_and_is_not_solved_for(path, monkeypatch):
    m = shop()
    pf.solve(m, **by_past(m)).to_json(stored := path.with_suffix(".json"))
    m.demand[2] = (90, 100, 130)
    monkeypatch.setattr("pyomo_fuzzy.reporting.planner.optimise", None)
    before, plan = state(m), pf.read_result(stored)
    own = {"make": dict.fromkeys(m.T, 130)}
    assert pf.report(m, path, plan=plan, compare={"flat out": own}, states=[m.stock]) is plan
    text = words(path)
    assert state(m) == before and "not proved best" in text and "could not" not in text
    assert "stock[2] ≥ 0, which holds for data up to 66.7% of the way" in text
    assert "Add 1 for each unit of demand[0] above 100." in text
    assert re.search(r"about 76\d(\.\d)? \(19%\) below that of “flat out”", text)  # 4062.5 − 3300


def test_the_planners_own_figures_are_set_beside_the_ranked_plan(page):
    pf.report(one_limit(), page, plan={"make": 130})
    assert "about 60 (30%) above that of the best plan with no margin" in first_screen(page)
    assert ["make", "130"] in rows(page)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"plan": {}}, pf.ModelError, "no value for make"),
        ({"compare": {"none": {}}}, pf.ModelError, "'none': The plan has no value for make"),
        ({"compare": [{"make": 1}]}, pf.OptionError, "dict from names to plans"),
        ({"data": {"demnad": [1]}}, pf.OptionError, "Did you mean demand"),
        ({"replan": "nothing"}, pf.OptionError, "is not a variable"),
    ],
)
def test_bad_plans_and_data_are_refused_and_nothing_is_written(page, options, error, message):
    with refused(m := one_limit(), error, message):
        pf.report(m, page, **options)
    assert not page.exists()


def test_a_history_is_not_called_an_estimate(page):
    pf.report(one_limit(), page, data={"demand": [80, 104, 112, 90]})
    assert "fails in 50% of the 4 sets of data given, typically by 8." in first_screen(page)
    assert "random draws" not in words(page)


@pytest.mark.parametrize("replan", [None, True])
def test_a_projects_deadline_is_among_its_risks(page, replan):
    pf.report(project(), page, replan=replan)
    pattern = r"deadline, fails in about (\d+)%" if replan else r"about (\d+)% .{,50}: deadline is"
    assert int(re.search(pattern, first_screen(page))[1]) == approx(19.8, abs=5)


def test_only_a_plan_that_cannot_fail_is_sure_of_its_figure(page):
    pf.report(one_limit(), page)
    assert "cost is 200, if the data let it be carried out." in first_screen(page)
    pf.report(one_limit(), page, constraints=pf.Necessity(1))
    assert "cost is 280, for all data within the estimates." in first_screen(page)
    assert "Every uncertain limit holds" in first_screen(page)


def test_equal_risks_of_one_component_share_a_row(page):
    m = pyo.ConcreteModel()
    m.x, m.need = pyo.Var(range(40)), pf.FuzzyParam(range(40), default=(1, 2, 4))
    m.served = pyo.Constraint(range(39), rule=lambda m, j: m.x[j] >= m.need[j])
    m.last, m.cost = (
        pyo.Constraint(expr=m.x[39] >= m.need[39]),
        pyo.Objective(expr=sum(m.x.values())),
    )
    pf.report(m, page, constraints=pf.Necessity(0.8))
    names = {re.sub(r"\[\d+\]", "", row[0]) for row in rows(page) if row[-1] == "80%"}
    assert names == {"served and 38 like it", "last"}


def test_costs_are_broken_down_by_expression(path):
    m = shop()
    m.making = pyo.Expression(m.T, rule=lambda m, t: 5 * m.make[t])
    m.holding, m.output = pyo.Expression(expr=sum(m.stock.values())), pyo.Expression(expr=m.make[0])
    m.cost.expr = 2 * sum(m.making.values()) + m.holding + 7
    pf.report(m, path, states=[m.stock], constraints=pf.Necessity(0.9))
    expected = {"making": [3540] * 3, "holding": [-12, 108, 168], "everything else": [7] * 3}
    if path.suffix == ".html":
        found = {
            r[0]: [float(c.replace(",", "").replace("−", "-")) for c in r[1:]]
            for r in rows(path)
            if r[0] in expected
        }
    else:
        sheet = openpyxl.load_workbook(path)["Outcome"].iter_rows(max_col=4, values_only=True)
        found = {row[0]: approx(list(row[1:])) for row in sheet if row[0] in expected}
    assert found == expected and "output" in words(path)


def test_parts_keep_their_signs_and_a_lone_total_is_opened():
    m = pyo.ConcreteModel()
    m.x, m.rate = pyo.Var(initialize=10), pyo.Param(initialize=4, mutable=True)
    m.sales, m.wages = pyo.Expression(expr=3 * m.x), pyo.Expression(expr=m.x)
    m.total = pyo.Expression(expr=m.sales - m.wages / m.rate)
    m.profit = pyo.Objective(expr=-(2 * m.total))
    found = {name: pyo.value(own) for name, own in parts_of(m.profit).items()}
    assert found == {"sales": -60, "wages": 5}


def test_a_rule_with_pieces_says_where_each_step_begins(page):
    m = stall((200, 400, 400))
    m.order.fix(300)
    pf.report(m, page, adaptive=[(m.sales, m.demand)], pieces=4)  # sales are min(demand, 300)
    above = "For each unit of demand above 400, change nothing."
    below = "For each below, change nothing down to 300, then take off 1."
    assert ["sales", "300", f"{above} {below}"] in rows(page)


@pytest.mark.parametrize(
    "options",
    [
        {"constraints": {"enough": pf.Necessity(0.8, budget=math.sqrt)}},
        {"constraints": pf.Credibility(0.9), "ranking": pf.Optimism(0.7)},
        {"constraints": pf.Soft(5), "satisfaction": 0.5, "ranking": pf.Adamo(0.5)},
        {"constraints": pf.Possibility(0.5), "ranking": pf.MeanVariance(1)},
        {"ranking": pf.Necessity(0.8, budget=1)},
        {"ranking": pf.Lexicographic(), "constraints": pf.Feasibility(0.7)},
        {"ranking": lambda number: number.support[1]},
    ],
)
def test_no_option_is_shown_as_code(page, options):
    pf.report(one_limit(), page, **options)
    text = words(page).partition("}\n \n \n")[2]
    assert "Its cost" in text and "could not" not in text
    assert not re.search(r"[A-Z]\w+\(|level=|lambda|function", text)


@pytest.mark.parametrize("expansion", ["gdp.bigm", "gdp.hull"])
@pytest.mark.parametrize("least", [0, 150])
def test_a_disjunction_goes_by_the_modellers_names(page, expansion, least):
    m = two_modes()
    m.make.setlb(least)
    rank(m)
    pyo.TransformationFactory(expansion).apply_to(m)
    assert pf.report(m, page).status == ("infeasible" if least else "optimal")
    assert "own.capacity" in words(page) and not re.search(
        "_pyomo|indicator|fuzzy_rank", words(page)
    )


def test_an_estimated_effect_is_called_one(page, monkeypatch):
    monkeypatch.setattr(sensitivity, "ALL_SOLVED", 1)
    monkeypatch.setattr(sensitivity, "LEADING", 1)
    pf.report(shop(), page, states="stock")
    assert "is estimated to matter most" in words(page)
    assert sum(row[0].endswith("(estimate)") for row in rows(page)) == 2


@pytest.mark.parametrize(
    ("share", "text"),
    [(0, "0%"), (4e-4, "under 0.1%"), (0.0512, "5.1%"), (0.996, "over 99%"), (1, "100%")],
)
def test_only_what_never_or_always_happens_is_shown_so(share, text):
    assert percent(share) == text


def shops(kind, **sizes):
    """A limit of this kind on each demand."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(list(sizes))
    m.need = pf.FuzzyParam(list(sizes), initialize={k: (0, s, 2 * s) for k, s in sizes.items()})
    for name in sizes:
        m.add_component(name, pyo.Constraint(expr=kind(m.x[name], m.need[name])))
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    return m


def test_of_equal_chances_the_largest_miss_leads(page):
    m = shops(operator.ge, stall=1, kiosk=2, factory=3000, cafe=4, shop=5)
    pf.report(m, page, constraints=pf.Necessity(0.8))
    assert ", factory, fails in about" in first_screen(page)


def test_balances_get_no_all_clear(page):
    pf.report(shops(operator.eq, small=4, large=400), page)
    text = first_screen(page)
    assert "the balance large and 1 more" in text and "off by about 200 on average" in text
    assert "No other constraint depends on uncertain data" in text


def test_a_history_that_leaves_data_out_says_so(page):
    pf.report(shops(operator.ge, seen=4, unseen=4), page, data={"need[seen]": [1, 2]})
    assert "but those leave out some" in first_screen(page) and "need[unseen]" in first_screen(page)


def test_the_rank_of_a_product_is_not_called_an_average(page):
    """Two independent entries of mean 1 have a product of mean 1, and of rank 4/3."""
    m = one_limit()
    m.p, m.q = (pf.FuzzyParam(initialize=(0, 1, 2)) for _ in "pq")
    m.cost.expr = m.p * m.q * m.make
    pf.report(m, page, constraints=pf.Necessity(1))
    gap = re.search(r"On average its cost is about ([\d.]+) \(40%\) above", first_screen(page))
    assert float(gap[1]) == approx(40, abs=1.5)


def test_a_mean_without_the_late_draws_says_that_it_is(page):
    pf.report(project(), page, replan=True, data={"days[walls]": [4, 8], "days[paint]": [2, 2]})
    assert "50% of the 2 sets of data given leave no plan" in first_screen(page)
    assert "In the others alone, it averages 6.5," in first_screen(page)


def test_a_model_that_uses_a_variable_of_another_gets_its_report(page):
    m, other = one_limit(), pyo.ConcreteModel()
    other.extra = pyo.Var(bounds=(3, 4))
    m.cost.expr += other.extra
    assert pf.report(m, page).ranked_objective == approx(203) and "could not" not in words(page)
