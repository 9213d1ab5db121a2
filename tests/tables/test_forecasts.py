"""What forecasting tools write is read, from files and from frames alike."""

import datetime
import io
import re
import zipfile

import openpyxl
import pandas as pd
import pyomo.environ as pyo
import pytest
from openpyxl.workbook.defined_name import DefinedName
from openpyxl.worksheet.table import Table

from pyomo_fuzzy import FuzzyDataError, FuzzyParam, Trapezoidal, read_table
from pyomo_fuzzy import Triangular as T
from tests.support.sheets import saved, sheet_of

pytestmark = pytest.mark.filterwarnings("error")

ONE = {"Jan": T(80, 100, 140)}
HEAD = "item,low,mode,high\n"
BOTH = {"A": T(1, 2, 4), "B": T(3, 6, 8)}


def from_frame(text, index=0):
    frame, m = pd.read_csv(io.StringIO(text), index_col=index), pyo.ConcreteModel()
    m.d = FuzzyParam(list(dict.fromkeys(frame.index)), initialize=frame)
    return {key: own.number for key, own in m.d.items()}


@pytest.mark.parametrize(
    ("headers", "cells", "name"),
    [
        ("Month,Forecast,Lower 95%,Upper 95%", "100,80,140", "Forecast"),
        ("Month,Forecast (t),95% CI low,95% CI high", "100,80,140", "Forecast"),
        ("Month,Forecast,Low,High", "100,80,140", "Forecast"),
        (",Point Forecast,Lo 95,Hi 95", "100,80,140", "Point Forecast"),
        (",Point.Forecast,Lo.80,Hi.80", "100,80,140", "Point Forecast"),
        (",fit,lwr,upr", "100,80,140", "fit"),
        ("ds,trend,trend_lower,trend_upper,yhat_lower,yhat_upper,yhat", "1,0,2,80,140,100", "yhat"),
        (",mean,mean_se,mean_ci_lower,mean_ci_upper", "100,9,80,140", None),
        ("ds,AutoARIMA,AutoARIMA-lo-90,AutoARIMA-hi-90", "100,80,140", "AutoARIMA"),
        ("Month,demand P10,demand P50,demand P90", "80,100,140", "demand"),
        ("Month,P90,P50,P10", "80,100,140", None),  # as the chance of being exceeded
        (
            "ds,HistoricAverage,HistoricAverage-lo-90,HistoricAverage-hi-90",
            "100,80,140",
            "HistoricAverage",
        ),
        ("Month,Base,Forecast,Lo 95,Hi 95", "95,100,80,140", None),
        (
            "Month,Forecast(Max temp),Lower Bound(Max temp),Upper Bound(Max temp)",
            "100,80,140",
            "Max temp",
        ),
        ("Month,Sales,Lower Bound(Sales),Upper Bound(Sales)", "100,80,140", "Sales"),
        ("Job,Low estimate (min),Best estimate (min),High estimate (min)", "80,100,140", None),
        ("Month,0.9,0.5,0.1", "140,100,80", None),
        ("Month,2.5%,Median,97.5%", "80,100,140", None),
        ("Job,Optimistic (a),Most likely (m),Pessimistic (b)", "80,100,140", None),
        (
            "Job,Optimistic time (to),Most likely time (tm),Pessimistic time (tp)",
            "80,100,140",
            "time",
        ),
        ("Month,low,central,high,confidence", "80,100,140,400", None),
    ],
)
def test_a_forecast_is_read_with_its_limits(read, headers, cells, name):
    text = f"{headers}\nJan,{cells}\n"
    assert read(text) == read(text, columns=name) == from_frame(text) == ONE


def test_of_several_limits_the_widest_are_read_and_the_others_named(read):
    text = '"","Point Forecast","Lo 80","Hi 80","Lo 95","Hi 95"\n"Jan",100,90,110,80,140\n'
    for reader in (read, from_frame):
        with pytest.warns(UserWarning, match=r"without \['Lo 80', 'Hi 80'\]"):
            assert reader(text) == ONE
    assert read(text, columns=["Lo 80", "Point Forecast", "Hi 80"]) == {"Jan": T(90, 100, 110)}


def test_prophets_dates_are_the_labels_beside_the_row_numbers(read):
    text = ",ds,yhat,yhat_lower,yhat_upper\n365,Jan,100,80,140\n"
    assert read(text) == ONE


@pytest.mark.parametrize(
    ("limits", "cells"),
    [
        ("Lower Confidence Bound(Sales),Upper Confidence Bound(Sales)", "80,120"),
        ("Confidence Interval(Sales)", "20"),
    ],
)
def test_excels_forecast_sheet_is_read_without_its_history(read, limits, cells):
    text = f"Month,Sales,Forecast(Sales),{limits}\nNov,90\nDec,95\nJan,,100,{cells}\n"
    for name in (None, "Sales"):
        with pytest.warns(UserWarning, match="row 2.*row 3.*has no forecast"):
            assert read(text, columns=name) == {"Jan": T(80, 100, 120)}


@pytest.mark.parametrize(
    ("headers", "name"),
    [
        ("demand,Lower 95%,Upper 95%", "demand"),
        ("demand,P5,P95", "demand"),
        ("demand,Std dev (t),n", "demand"),
        ("demand,95% CI,n", "demand"),
        ("mean,sd,n", "mean"),
        ("likely,low,high", "likely"),
        ("Ennuste,Alaraja,Yläraja", "Ennuste"),
    ],
)
def test_a_column_that_may_be_an_end_is_named(read, headers, name):
    text = f"Month,{headers}\nJan,100,80,140\nFeb,120,90,150\n"
    with pytest.warns(
        UserWarning, match=re.escape(f"as crisp, without ['{headers.split(',')[1]}'")
    ):
        read(text, columns=name)
    assert read(text, columns=[name])["Jan"] == T(100, 100, 100)


@pytest.mark.parametrize("columns", [["low", "x", "high", "score"], ["low", "high", "score"]])
def test_a_frame_is_not_read_in_an_order_that_its_names_deny(columns):
    with pytest.raises(FuzzyDataError, match="not the columns of a fuzzy number"):
        from_frame(f"i,{','.join(columns)}\nA,{','.join('1234'[: len(columns)])}")


@pytest.mark.parametrize(
    "cases", ["low base high", "Best Expected Worst", "P10 P50 P90", "min mean max"]
)
def test_a_long_table_has_a_row_for_each_case(read, cases):
    rows = zip("AAABBB", cases.split() * 2, [1, 2, 4, 3, 6, 8], strict=True)
    text = "item,scenario,demand\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows)
    assert read(text) == read(text, "item", "demand") == from_frame(text) == BOTH


def test_a_long_table_may_have_months_across_and_must_have_each_case(read):
    text = "case,item,Jan,Feb\nlow,A,1,3\nhigh,A,4,8\nbase,A,2,6\n"
    assert read(text, ["item", "case"], ["Jan"])["A", "high"] == T(4, 4, 4)
    assert read(text, across=True) == {("A", "Jan"): T(1, 2, 4), ("A", "Feb"): T(3, 6, 8)}
    with pytest.raises(FuzzyDataError, match="has no row for 'high'"):
        read(text + "low,B,1,1\nbase,B,2,2\n", across=True)


def test_a_low_and_a_high_are_an_interval_if_they_are_listed(read):
    text = "item,Low,High\nA,1,4\n"
    with pytest.raises(FuzzyDataError, match=r"columns=.*read as an interval"):
        read(text)
    assert read(text, columns=["Low", "High"]) == from_frame(text) == {"A": Trapezoidal(1, 1, 4, 4)}


@pytest.mark.parametrize("row", ["#REF!,#REF!,#REF!,#REF!", "#N/A,#N/A,#N/A,#N/A", "# C,2,3,4"])
def test_a_row_that_starts_with_a_hash_is_named_if_it_has_figures(read, row):
    with pytest.warns(UserWarning, match="row 3 .* is skipped as a comment"):
        assert read(f"{HEAD}A,1,2,4\n{row}\nB,3,6,8\n") == BOTH


def test_a_table_beside_has_its_own_labels(read):
    text = "Product,Price,,item,low,mode,high\nOak,20,,A,1,2,4\nAsh,50,,B,3,6,8\nElm,9\n"
    with pytest.warns(UserWarning, match="labels are taken from column D"):
        assert read(text) == BOTH
    assert read(text, "item") == read(text, cells="D1:G3") == read(text, cells="$D:$G") == BOTH


def test_cells_may_be_several_ranges_and_need_no_header(read):
    text = f"{HEAD}A,1,2,4\nX,9,n/a,9\nB,3,6,8\n"
    assert read(text, cells="1:2,4:4") == BOTH
    assert read(text, False, cells="B1:D2") == read(text, False, cells="B2:D2") == {1: T(1, 2, 4)}
    with pytest.warns(UserWarning, match="no header, so column A is read as labels"):
        assert read(text, cells="A2:D2, A4:D4") == BOTH
    with pytest.raises(FuzzyDataError, match="row 3"):
        read(f"{HEAD}A,1,2,4\n,,,,,B,3,6,8\n", cells="A1:D2,F3:I3")


def test_cells_may_name_a_table_or_a_range_of_any_sheet(tmp_path):
    sheet = sheet_of(f"{HEAD}A,1,2,4\nB,3,6,8\nAll,5,9,99")
    sheet.title, book = "Bob's plan", sheet.parent
    book.copy_worksheet(sheet)
    sheet.add_table(Table(displayName="Costs", ref="A1:D4", totalsRowCount=1))
    book.defined_names["First"] = DefinedName("First", attr_text="'Bob''s plan'!$A$1:$D$2")
    path = saved(sheet, tmp_path)
    assert read_table(path, cells="costs") == read_table(path, cells="'Bob''s plan'!A1:D3") == BOTH
    assert list(read_table(path, cells="First")) == ["A"]
    with pytest.raises(FuzzyDataError, match="cells= are: 'Costs', 'First'"):
        read_table(path, cells="Prices")


def rewritten(path, change):
    with (
        zipfile.ZipFile(path) as old,
        zipfile.ZipFile(new := path.with_stem("new"), "w") as archive,
    ):
        for name in old.namelist():
            archive.writestr(name, change(old.read(name)))
    return new


def test_formulas_that_were_never_calculated_are_named(tmp_path):
    """XlsxWriter saves 0 for each, and asks for a calculation on opening. Excel does not ask."""
    path = saved(sheet_of(f"{HEAD}A,=1-1,2,4"), tmp_path)
    saved_as_0 = rewritten(path, lambda xml: re.sub(rb"</f><v( ?/>|></v>)", b"</f><v>0</v>", xml))
    with pytest.warns(UserWarning, match="formulas in B2 are read as 0"):
        read_table(saved_as_0)
    by_excel = rewritten(
        saved_as_0.replace(path), lambda xml: xml.replace(b'Load="1"', b'Load="0"')
    )
    assert read_table(by_excel) == {"A": T(0, 2, 4)}
    path = saved(sheet_of(f"{HEAD}A,1,2,=2*2"), tmp_path)
    with pytest.raises(FuzzyDataError, match=r"not ordered.*formulas in D2 are read as 0"):
        read_table(
            rewritten(path, lambda xml: re.sub(rb"</f><v( ?/>|></v>)", b"</f><v>0</v>", xml))
        )


def test_a_strict_workbook_is_read(tmp_path):
    usual = rb"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006"
    path = saved(sheet_of(f"{HEAD}A,1,2,4\nB,3,6,8"), tmp_path)
    strict = rewritten(path, lambda xml: re.sub(usual, rb"purl.oclc.org/ooxml/\1", xml))
    assert read_table(strict) == BOTH


def test_excels_escapes_and_hours(tmp_path):
    sheet, start = openpyxl.Workbook().active, datetime.datetime(2027, 1, 1, 23)
    sheet.append(["item", "hour", "low", "Most_x0020_likely", "high"])
    for seconds in (0, 3600, 7199.997):  # hours that are filled down drift
        sheet.append(["Oak_x000D_\n", start + datetime.timedelta(seconds=seconds), 1, 2, 4])
    hours = ["2027-01-01 23:00:00", "2027-01-02 00:00:00", "2027-01-02 01:00:00"]
    assert list(read_table(saved(sheet, tmp_path), ["item", "hour"])) == [("Oak", h) for h in hours]


def test_the_labels_may_follow_the_numbers(read):
    assert read("Hi 95,Point Forecast,Lo 95,\n140,100,80,Jan\n") == ONE
    assert read("d,case,month\n80,low,Jan\n100,base,Jan\n140,high,Jan\n") == ONE


def test_words_such_as_low_in_a_column_of_its_own_make_no_long_table(read):
    text = "Region,Item,Priority,Demand\nN,A,low,10\n,B,medium,20\n,C,high,40\nS,A,high,5\n"
    assert read(text, ["Region", "Item"], "Demand")["S", "A"] == T(5, 5, 5)
    text = "Item,Size,Jan\nLow,S,1\nMedium,M,2\nHigh,L,9\n"
    assert list(read(text, across=["Jan"])) == [(own, "Jan") for own in ("Low", "Medium", "High")]


def test_ordinary_neighbours_of_a_crisp_column_give_no_warning(read):
    text = "Item,Price,Margin %,P1,Max\nA,100,5,1,900\nB,120,7,2,900\n"
    assert read(text, columns="Price")["A"] == T(100, 100, 100)


def test_a_case_that_is_no_part_of_the_number_is_named(read):
    for reader in (read, from_frame):
        with pytest.warns(UserWarning, match="rows for .'stress'. are skipped"):
            found = reader("m,case,d\nJan,Low,80\nJan,base,100\nJan,high,140\nJan,stress,9\n")
        assert found == ONE


def test_the_hour_that_ends_a_day_is_a_time_too(tmp_path):
    sheet = sheet_of(f"{HEAD}0.5,1,2,4\n1,1,2,4")
    sheet["A2"].number_format = sheet["A3"].number_format = "hh:mm"
    assert list(read_table(saved(sheet, tmp_path))) == ["12:00:00", "24:00:00"]


ENDS = [
    "low,mode,high",
    "lb,nominal,ub",
    "lwr,typical,upr",
    "Lo 95,best guess,Hi 95",
    "q10,q50,q90",
]


@pytest.mark.parametrize("headers", [*ENDS, "Lower 95%,Forecast,Upper 95%", "P10,P50,P90"])
def test_any_words_mix_and_swapped_ends_are_refused(read, headers):
    text = f"item,{headers}\nA,1,2,4\nB,3,6,8\n"
    for reader in (read, from_frame):
        assert reader(text) == BOTH
        with pytest.raises(FuzzyDataError, match="not ordered"):
            reader(text + "C,9,5,4\n")


@pytest.mark.parametrize("headers", ENDS)
def test_ends_that_are_swapped_in_every_row_are_refused(read, headers):
    with pytest.raises(FuzzyDataError, match="not ordered"):
        read(f"item,{headers}\nA,4,2,1\n")


@pytest.mark.parametrize(
    "headers",
    [
        "x low,x mode,x high,y lb,y fit,y ub",
        "x low,x mode,x high,y min,y mean,y max",
        "low,mode,high,lb,ub,n",
        "x_lb,x,x_ub,x_pred,m,n",
    ],
)
def test_no_word_wins_by_its_spelling(read, headers):
    with pytest.raises(FuzzyDataError, match="more than one set"):
        read(f"item,{headers}\nA,1,2,4,1,2,4\n")


def test_known_words_may_be_part_of_a_name(read):
    names = ["Stock level", "Stock value", "Max temp"]
    headers = ",".join(f"{name} {word}" for name in names for word in ("low", "mode", "high"))
    text = f"item,{headers}\nA{',1,2,4' * 3}\n"
    assert read(text, across=True) == {("A", name): T(1, 2, 4) for name in names}
    assert read("item,Weight (lb)\nA,2", columns="Weight") == {"A": T(2, 2, 2)}
