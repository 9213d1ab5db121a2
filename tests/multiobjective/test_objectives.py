"""Every objective is shown: in a result, in a comparison and in a report."""

import pickle

import openpyxl
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fuzzy as pf
from tests.support import reports
from tests.support.adapting import by_past, shop
from tests.support.tradeoffs import box, mavrotas, two_fuels


def table(result):
    return [list(row.values()) for row in result.payoff.values()]


@pytest.mark.parametrize(
    "options", [{}, {"method": "tanaka"}, {"goal": [20, 184], "goal_tolerance": [12, 24]}]
)
def test_the_payoff_table_of_mavrotas(solver, options):
    result = pf.compromise(m := mavrotas(), solver=solver, **options)
    assert table(result) == [approx([20, 160]), approx([8, 184])]
    assert result.payoff[m.f2]["f1"] == approx(8)


def test_each_objective_has_its_value_its_goals_and_its_satisfaction():
    result = pf.compromise(m := two_fuels())  # at y = 5
    cost, co2 = result.objectives[m.cost], result.objectives["co2"]
    assert tuple(cost.value) == approx((15, 20, 35)) and cost.value == result.objective
    assert (cost.rank, cost.best, cost.worst, cost.satisfaction) == approx((22.5, 10, 35, 0.5))
    assert (co2.rank, co2.best, co2.worst, co2.satisfaction) == approx((35, 10, 60, 0.5))


def test_weights_leave_the_objectives_with_different_satisfactions():
    result = pf.compromise(mavrotas(), weights=[1, 0], compensation=1)
    assert [own.satisfaction for own in result.objectives.values()] == approx([1, 0])


def test_solve_has_its_one_objective_and_no_payoff_table():
    m = two_fuels()
    m.cost.deactivate()
    result = pf.solve(m)
    assert result.objectives["co2"].rank == approx(10) and len(result.objectives) == 1
    assert result.objectives[m.co2].satisfaction is None and not result.payoff


def test_the_worst_values_come_from_efficient_plans_of_a_curved_objective():
    """The first objective leaves x[1] free, so a plain optimum may be any distance from 0.7."""
    m = box(lambda x: [(x[0] - 0.5) ** 2, (x[1] - 0.7) ** 2 + (x[0] - 0.25) ** 2])
    assert table(pf.compromise(m)) == [approx([0, 1 / 16]), approx([1 / 16, 0])]


@pytest.mark.parametrize("second", [lambda x: -1000 * x[0], lambda x: (x[0] - 1) ** 2])
def test_a_plan_that_is_best_in_everything_is_the_compromise(second):
    m = box(lambda x: [1e-4 * (x[0] - x[1]) ** 2, second(x)], bounds=(0, 1))
    result = pf.compromise(m, objectives=["f[0]", "f[1]"])
    assert (result.status, result.satisfaction) == ("optimal", 1)
    assert [var.value for var in m.x.values()] == approx([1, 1])


def test_goals_are_still_met_where_an_objective_has_no_optimum():
    m = box(lambda x: [x[0], -x[0]], 1, (0, None))
    result = pf.compromise(m, goal=[2, -6], goal_tolerance=[4, 4])
    assert (result.status, result.satisfaction) == ("optimal", approx(0.5))
    assert table(result) == [[0, 0]] and "no row for f[1]" in result.message


@pytest.mark.parametrize(
    ("method", "status", "satisfaction"),
    [
        ("local", "locally_optimal", 0.5),
        ("direct", "optimal", 0.5),
        ("tangent", "optimal", 0.5),
        (("tanaka", "local"), "locally_optimal", 25 / 28),  # x1/20 = (200 − 2·x1)/184
    ],
)
def test_compromise_takes_the_method_of_the_engine(method, status, satisfaction):
    result = pf.compromise(mavrotas(), method=method)
    assert (result.status, result.satisfaction) == (status, approx(satisfaction))


def test_two_methods_of_one_kind_are_refused():
    with pytest.raises(pf.OptionError, match="one of each"):
        pf.compromise(mavrotas(), method=("local", "direct"))


def test_they_are_printed_stored_and_exported(tmp_path):
    result = pf.compromise(two_fuels())
    assert "co2 35 10 60 0.5" in " ".join(str(result).split())
    result.to_json(tmp_path / "plan.json")
    for again in (pf.read_result(tmp_path / "plan.json"), pickle.loads(pickle.dumps(result))):
        assert str(again) == str(result) and again.to_json() == result.to_json()
        assert again.objectives["co2"] == result.objectives["co2"]
    result.to_excel(tmp_path / "plan.xlsx")
    book = openpyxl.load_workbook(tmp_path / "plan.xlsx")
    assert list(book["payoff"].values)[1:] == [("cost", 10, 60), ("co2", 35, 10)]
    assert list(book["objectives"].values)[1][1:] == approx((22.5, 15, 20, 20, 35, 10, 35, 0.5))


def test_a_comparison_has_every_objective_of_every_plan(tmp_path):
    m = two_fuels()
    found = pf.compare(m, {"both": pf.compromise(m), "clean": {"x": 0, "y": 10}}, data=10)
    assert tuple(found["clean"].objectives[m.cost].value) == (20, 30, 60)
    assert found.to_frame()[["cost", "co2"]].values.tolist() == [approx([22.5, 35]), [35, 10]]
    found.to_json(tmp_path / "plans.json")
    assert repr(pf.read_result(tmp_path / "plans.json")) == repr(found)
    assert "ranked co2" in repr(found)


@pytest.mark.parametrize("adapts", [False, True])
def test_a_comparison_ranks_a_plan_as_the_solve_did(adapts):
    m = shop(3)
    m.price = pf.FuzzyParam(initialize=(1, 2, 6))
    m.cost.expr += m.price * m.stock[2] + m.demand[0] * m.make[2] / 50
    m.rough = pyo.Objective(expr=m.price * (m.make[2] - m.make[1]) ** 2 + m.price**2 * m.make[0])
    options = by_past(m) if adapts else {"states": [m.stock], "constraints": pf.Necessity(1)}
    result = pf.compromise(m, **options)
    row = pf.compare(m, {"plan": result}, data=10)["plan"]
    assert [own.rank for own in row.objectives.values()] == approx(
        [own.rank for own in result.objectives.values()]
    )


def test_a_replan_says_which_objective_it_serves():
    played = pf.simulate(two_fuels(), {}, 5, replan=True)
    assert played.mean == approx(10) and "best for cost alone" in played.message


@pytest.fixture
def page(tmp_path, monkeypatch):
    monkeypatch.setattr("pyomo_fuzzy.reporting.document.Picture.rendered", lambda *_: "")
    return tmp_path / "plan.html"


def test_a_report_shows_the_compromise_and_the_front(tmp_path):
    result = pf.report(m := two_fuels(), page := tmp_path / "plan.html")
    assert result.satisfaction == approx(0.5) and m.x.value is None
    assert "the cost is 20 and the co2 is 35" in reports.first_screen(page)
    rows = reports.rows(page)
    assert ["Best for co2", "35", "10"] in rows and ["5", "22.5", "35"] in rows
    assert "could not" not in reports.words(page)


def test_a_report_takes_the_options_of_compromise(page):
    m = two_fuels()
    m.cost.deactivate()
    result = pf.report(m, page, objectives=[m.co2, m.cost], goal=[10, 10], goal_tolerance=[50, 100])
    assert result.point["y"] == approx(8)  # 1 − (50 − 5y)/50 = 1 − 2.5y/100
    assert "With this plan the co2 is 20" in reports.words(page)


def test_a_report_of_a_given_plan_sets_it_beside_the_compromise(page):
    pf.report(two_fuels(), page, plan={"x": 8, "y": 2})
    text = reports.first_screen(page)
    assert "the cost is 14 and the co2 is 50" in text
    assert "Its most likely co2 is 15 (43%) above that plan's 35" in text


def test_a_history_that_is_whole_is_not_said_to_leave_out_data(page):
    m = two_fuels()
    pf.report(m, page, data={"price": [2, 3]}, replan=True)
    assert "No limit fails" in reports.words(page) and "leave out" not in reports.words(page)
