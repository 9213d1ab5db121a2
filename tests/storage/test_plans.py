"""Plans as people read them: in their own order, by variable, and over an index."""

import matplotlib.pyplot as plt
import openpyxl
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fuzzy as pf
from tests.support import models

PRODUCTS, MONTHS = ["Tables", "Chairs, 'soft'", "7"], ["Jan", "Feb", 3]


def shop():
    m = pyo.ConcreteModel()
    m.Product, m.Month = pyo.Set(initialize=PRODUCTS), pyo.Set(initialize=MONTHS)
    m.site = pyo.Block([2, 1], rule=lambda b, k: setattr(b, "x", pyo.Var(["a"], bounds=(k, 9))))
    m.make = pyo.Var(m.Product, m.Month, bounds=lambda m, p, t: (len(p) + MONTHS.index(t), 99))
    m.total = pyo.Var(bounds=(4, 5))
    everything = list(m.component_data_objects(pyo.Var))
    m.cost = pyo.Objective(expr=sum(reversed(everything)))
    return m


@pytest.fixture
def ax():
    figure, ax = plt.subplots()
    yield ax
    plt.close(figure)


def test_a_plan_is_in_the_order_of_declaration_and_of_the_sets():
    m = shop()
    made = [m.make[p, t].name for p in PRODUCTS for t in MONTHS]
    names = ["site[2].x[a]", "site[1].x[a]", *made, "total"]
    assert list(pf.solve(m).to_frame().index) == names
    assert [var.name for var in pf.optimal_value(m, levels=[0]).plans(0)[0]] == names


def test_a_fuzzy_variable_keeps_its_place():
    m = pyo.ConcreteModel()
    m.a, m.z, m.b = pyo.Var(bounds=(0, 1)), pf.FuzzyVar([2, 1]), pyo.Var(bounds=(0, 1))
    m.cost = pyo.Objective(expr=m.b + m.z[1] + m.z[2] + m.a)
    assert [var.name for var in pf.solve(m).point] == ["a", "z[2]", "z[1]", "b"]


def test_each_variable_has_a_table_with_its_indices_as_columns(tmp_path):
    result = pf.solve(shop())
    frames = result.to_frames()
    assert list(frames) == ["site.x", "make", "total"]
    assert list(frames["make"].columns) == ["Product", "Month", "value"]
    assert list(frames["site.x"].columns) == ["index 1", "index 2", "value"]
    rows = [[p, t, len(p) + k] for p in PRODUCTS for k, t in enumerate(MONTHS)]
    assert frames["make"].values.tolist() == rows
    assert frames["site.x"].values.tolist() == [[2, "a", 2], [1, "a", 1]]

    result.to_json(tmp_path / "a.json")
    for name, frame in pf.read_result(tmp_path / "a.json").to_frames().items():
        assert frame.values.tolist() == frames[name].values.tolist()

    result.to_excel(tmp_path / "a.xlsx", by_variable=True)
    sheet = openpyxl.load_workbook(tmp_path / "a.xlsx")["make"]
    assert [list(row) for row in sheet.values][1:] == rows


def test_the_last_index_runs_along_the_axis(ax):
    pf.solve(m := shop())
    pf.plotting.over_index(m.make, ax=ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["Jan", "Feb", "3"]
    assert [line.get_label() for line in ax.lines] == PRODUCTS
    assert list(ax.lines[0].get_ydata()) == [6, 7, 8] and not ax.collections


def test_a_state_has_a_band_from_its_least_to_its_greatest_value(ax):
    m = models.inventory(3)
    result = pf.solve(m, states=[m.stock])
    (band,) = pf.plotting.over_index("stock", result, ax).collections
    at_first = [y for x, y in band.get_paths()[0].vertices if x == 0]
    made = m.make[0].value
    assert (min(at_first), max(at_first)) == approx((20 + made - 120, 20 + made - 90))


def test_many_entries_are_drawn_over_their_index_and_not_as_a_tangle(ax):
    pf.plotting.membership(models.inventory(36).demand, ax)
    assert len(ax.lines) == len(ax.collections) == 1 and ax.lines[0].get_ydata()[3] == 130


def test_what_has_no_index_or_no_values_is_refused(ax):
    m = shop()
    with pytest.raises(pf.OptionError, match="total is neither"):
        pf.plotting.over_index(m.total, ax=ax)
    with pytest.raises(pf.FuzzyDataError, match="make has no values"):
        pf.plotting.over_index(m.make, ax=ax)
