import csv
import math
import sys
from html.parser import HTMLParser

import openpyxl
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx

from pyomo_fuzzy import (
    FuzzyParam,
    FuzzyVar,
    OptionError,
    Triangular,
    feasibility,
    optimal_value,
    read_table,
    solve,
    sweep,
)
from pyomo_fuzzy.storage import export

AWKWARD = ["=1+1", "+sum", "-x", "@cell", "<b>bold<b> & more", "#NUM!", "Süd"]


def shortfall():
    """Minimise p·x with d ≤ x ≤ −1: x = R(d) = −3, and the cost is −3·(1, 2, 3)."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(None, -1))
    m.p = FuzzyParam(initialize=(1, 2, 3))
    m.d = FuzzyParam(initialize=(-6, -3, 0))
    m.cost = pyo.Objective(expr=m.p * m.x)
    m.need = pyo.Constraint(expr=m.x >= m.d)
    return m


def named(names):
    m = pyo.ConcreteModel()
    for name in names:
        m.add_component(name, pyo.Var(bounds=(-2.5, 0)))
    m.d = pyo.Param(mutable=True, initialize=1)
    m.cost = pyo.Objective(expr=m.d * sum(m.component_data_objects(pyo.Var)))
    return m


def csv_rows(path):
    with open(path, encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts = set(), []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def kinds():
    m = shortfall()
    return {
        "result": solve(m),
        "optimal_value": optimal_value(m, [0, 1]),
        "feasibility": feasibility(m),
        "sweep": sweep(m, m.d, [(-5, -4, -3), Triangular(-3, -2, -1), 5]),
    }


def test_the_frame_of_each_kind(kinds):
    assert kinds["result"].to_frame().to_dict() == {"value": {"x": -3}}
    cuts = kinds["optimal_value"].to_frame()
    assert cuts.loc[0, ["low", "high"]].tolist() == [-18, math.inf]
    assert cuts.loc[1, ["low", "high"]].tolist() == [-6, -6]
    risk = kinds["feasibility"].to_frame()
    assert risk.loc["need"].to_dict() == approx({"possibility": 1, "necessity": 0}, abs=1e-8)
    table = kinds["sweep"].to_frame()
    assert table.index.name == "d"
    assert table.index.tolist() == ["(-5, -4, -3)", "Triangular(-3, -2, -1)", 5]
    assert table.iloc[0].tolist() == ["optimal", -8, -12, -8, -8, -4, -4, ""]
    assert table["status"].iloc[2] == "infeasible"
    assert table["x"].dtype == float and math.isnan(table["x"].iloc[2])


@pytest.mark.parametrize("kind", ["result", "optimal_value", "feasibility", "sweep"])
def test_pandas_reads_the_frame_back_from_csv_and_xlsx(kinds, kind, tmp_path):
    result = kinds[kind]
    result.to_csv(tmp_path / "point.csv")
    result.to_csv(tmp_path / "comma.csv", decimal=",")
    result.to_excel(tmp_path / "book.xlsx")
    expected = result.to_frame().select_dtypes("number")
    for back in (
        pd.read_csv(tmp_path / "point.csv"),
        pd.read_csv(tmp_path / "comma.csv", sep=";", decimal=","),
        pd.read_excel(tmp_path / "book.xlsx"),
    ):
        assert back[expected.columns].to_numpy(float) == approx(expected.to_numpy(), nan_ok=True)


def test_a_workbook_has_the_whole_result(kinds, tmp_path):
    kinds["result"].to_excel(tmp_path / "result.xlsx")
    book = openpyxl.load_workbook(tmp_path / "result.xlsx")
    assert book.sheetnames == ["plan", "summary", "duals", "iterations"]
    summary = dict(book["summary"].values)
    assert (summary["status"], summary["objective_low"]) == ("optimal", -9)
    assert dict(book["duals"].values)["need"] == 2
    kinds["optimal_value"].to_excel(tmp_path / "range.xlsx")
    plans = list(openpyxl.load_workbook(tmp_path / "range.xlsx")["plans"].values)
    assert plans[:3] == [("alpha", "end", "x"), (0, "low", -6), (0, "high", None)]


def test_names_stay_text_and_negative_numbers_stay_numbers(tmp_path):
    m = named(AWKWARD)
    names = [var.name for var in m.component_data_objects(pyo.Var)]
    assert names[0] == "=1+1"
    result, table = solve(m), sweep(m, m.d, [1])

    result.to_csv(tmp_path / "plan.csv")
    guarded = [f"'{name}" for name in names[:4]] + names[4:]
    assert csv_rows(tmp_path / "plan.csv")[1:] == [[name, "-2.5"] for name in guarded]
    table.to_csv(tmp_path / "sweep.csv")
    assert csv_rows(tmp_path / "sweep.csv")[0][7:] == guarded

    result.to_excel(tmp_path / "plan.xlsx")
    rows = list(openpyxl.load_workbook(tmp_path / "plan.xlsx")["plan"].rows)[1:]
    found = [(a.value, a.data_type, b.value, b.data_type) for a, b in rows]
    assert found == [(name, "s", -2.5, "n") for name in names]

    for page in (Page(result._repr_html_()), Page(table._repr_html_())):
        assert page.tags == {"table", "thead", "tbody", "tr", "th", "td"}
        assert set(names) <= set(page.texts)


def test_a_control_character_does_not_spoil_a_workbook(tmp_path):
    export.write_excel([export.Table("plan", ["a\x07b"], [])], tmp_path / "plan.xlsx")
    assert openpyxl.load_workbook(tmp_path / "plan.xlsx")["plan"]["A1"].value == "a\ufffdb"


def test_a_variable_may_share_its_name_with_a_column():
    m = named(["status"])
    row = sweep(m, m.d, [1]).to_frame().loc[1]
    assert (row["status"], row["model.status"]) == ("optimal", -2.5)


def test_fuzzy_decisions_get_three_columns_that_read_table_takes(tmp_path):
    m = pyo.ConcreteModel()
    m.x = FuzzyVar()
    m.b = FuzzyParam(initialize=(1, 2, 4))
    m.cost = pyo.Objective(expr=m.x)
    m.row = pyo.Constraint(expr=m.x == m.b)
    solve(m).to_csv(tmp_path / "plan.csv")
    assert read_table(tmp_path / "plan.csv") == {"x": Triangular(1, 2, 4)}
    frame = sweep(m, m.b, [(2, 3, 5)]).to_frame()
    assert frame[["x.low", "x.mode", "x.high"]].iloc[0].tolist() == [2, 3, 5]


def test_a_result_with_no_plan_is_an_empty_table_with_a_status(tmp_path):
    m = shortfall()
    m.d = 5
    result = solve(m, raise_on_failure=False)
    assert result.to_frame().shape == (0, 1)
    assert "infeasible" in Page(result._repr_html_()).texts
    result.to_excel(tmp_path / "plan.xlsx")
    assert dict(openpyxl.load_workbook(tmp_path / "plan.xlsx")["summary"].values)["gap"] == "inf"


def test_a_notebook_gets_a_corner_of_a_large_table():
    text = solve(named([f"x{k}" for k in range(100)]))._repr_html_()
    assert "x59" in text and "x60" not in text and "100 rows" in text


def test_only_frames_and_workbooks_need_a_library(kinds, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    for result in kinds.values():
        result.to_csv(tmp_path / "table.csv")
        assert "<table" in result._repr_html_() and result.to_json()
        with pytest.raises(ImportError, match="pip install pandas"):
            result.to_frame()
        with pytest.raises(ImportError, match="pip install openpyxl"):
            result.to_excel(tmp_path / "table.xlsx")


def test_a_refused_export_leaves_the_old_file(kinds, tmp_path):
    (path := tmp_path / "old").write_text("old")
    with pytest.raises(OptionError, match="decimal"):
        kinds["result"].to_csv(path, decimal=";")
    with pytest.raises(OptionError, match="does not fit"):
        export.write_excel([export.Table("wide", ["x"] * 16_385, [])], path)
    assert path.read_text() == "old"
