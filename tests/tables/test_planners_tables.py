"""Tables as planners keep them are read rightly or refused, as text and as workbooks alike."""

import pandas as pd
import pyomo.environ as pyo
import pytest

from pyomo_fuzzy import FuzzyDataError, FuzzyParam, read_table
from pyomo_fuzzy import Triangular as T
from tests.support.sheets import saved, sheet_of

pytestmark = pytest.mark.filterwarnings("error")

HEAD = "item,low,mode,high\n"
ROWS = "A,1,2,4\nB,3,6,8\n"
BOTH = {"A": T(1, 2, 4), "B": T(3, 6, 8)}
MONTHS = "Product,Jan,,,Feb,,\n,low,likely,high,low,likely,high\nA,1,2,4,3,6,8\n"
BY_MONTH = {("A", "Jan"): T(1, 2, 4), ("A", "Feb"): T(3, 6, 8)}


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("d optimistic,d most likely,d pessimistic", "12,10,8"),
        ("d optimistic,d most likely,d pessimistic", "8,10,12"),
        ("d (worst case),d (base case),d (best case)", "12,10,8"),
        ("d,d optimistic,d pessimistic", "10,12,8"),
        ("d min,d expected,d max", "8,10,12"),
        ("d min,d likely,d max,d expected", "8,10,12,11"),
        ("d,d ±", "10,2"),
        ("d (kg),d +/-", "10,20%"),
        ("d,d ± (%)", "10,20"),
        ("d,±", "10,2"),
        ("d,\n,,±", "10,2"),
        ("d", "10 ± 2"),
        ("d", "$10+/-20%"),
        ("d low,d mode,d high\n,kg,kg,kg", "8,10,12"),
        ("d low,d mode,d high\n[-],[t],[t],[t]", "8,10,12"),
        ("d,d ±\n,kg,%", "10,20"),
        ("d,,,price\n,low,mode,high,", "8,10,12,99"),
        ("d,d,d\n,low,mode,high\n,kg,kg,kg", "8,10,12"),
    ],
)
def test_each_way_to_write_a_range_gives_the_same_triangle(read, headers, cells):
    text = f"item,{headers}\nA,{cells}\n"
    assert read(text) == read(text, "item", "d") == {"A": T(8, 10, 12)}


@pytest.mark.parametrize(
    ("headers", "cells", "options", "why"),
    [
        ("demand,demand optimistic", "2,3", {"columns": "demand"}, "not a full set"),
        ("demand,demand σ", "2,3", {"columns": "demand"}, "not a full set"),
        ("demand,demand -,demand +", "2,1,1", {"columns": "demand"}, "not a full set"),
        ("Bedarf,Bedarfsabweichung", "2,1", {"columns": "Bedarf"}, "not a full set"),
        ("Bedarf,Mindestbedarf,Höchstbedarf", "2,1,3", {"columns": "Bedarf"}, "not a full set"),
        ("需求,需求下限", "2,1", {"columns": "需求"}, "not a full set"),
        ("demand,min,max", "2,1,3", {"columns": "demand"}, "not a full set"),
        ("demand,\n,value,sd", "2,1", {"columns": "demand"}, "header in two rows"),
        ("Product A,Product B,Product C", "1,2,3", {}, "separate things"),
        ("plant_a,plant_b,plant_c", "1,2,3", {"columns": "plant"}, "separate things"),
        ("Oven A,Oven B,Oven C", "1,2,3", {}, "separate things"),
        ("a,b,c,d,e", "1,2,3,4,5", {}, "separate things"),
        ("Product,,\n,A,B,C", "1,2,3", {}, "separate things"),
        ("mode,left (%),right (%)", "100,10,20", {}, "one unit"),
        ("low,mode,high\n,kg,t,t", "1,2,3", {}, "one unit"),
        ("d", "95% ± 2%", {}, "percentage points"),
        ("d", "10 ± -2", {}, "negative"),
        ("best,base,worst", "1,5,3", {}, "not ordered"),
        ("best,base,worst", "3,2,1", {"form": "lr"}, "not spreads"),
        ("high,mode,low", "3,2,1", {"columns": ["high", "mode", "low"], "form": "lr"}, "spreads"),
        ("hoch,mittel,tief", "3,2,1", {"columns": ["hoch", "mittel", "tief"]}, "to highest"),
        (",Jan,,,Feb,\n,low,mode,high,low,mode,high", "1,2,4,2,3,5", {"columns": "Jan"}, "Jan"),
        ("Jan,,,Feb,\n,low,mode,high,low,mode", "1,2,4,2,3", {"across": True}, "not a full set"),
    ],
)
def test_what_might_be_misread_is_refused(read, headers, cells, options, why):
    with pytest.raises(FuzzyDataError, match=why) as caught:
        read(f"item,{headers}\nA,{cells}\n", **options)
    assert 'pass form="lr"' not in str(caught.value)


def test_other_quantities_leave_a_column_crisp(read):
    text = "item,cost,cost centre name,fixed cost,c1,c10\nA,2,north,9,5,6\n"
    with pytest.warns(UserWarning, match="without .'fixed cost'"):
        assert read(text, columns="cost") == {"A": T(2, 2, 2)}
    assert read(text, columns=["cost"]) == {"A": T(2, 2, 2)}
    assert read(text, columns="c1") == {"A": T(5, 5, 5)}
    assert read("item,week 1,week 10\nA,5,6", columns="week 1") == {"A": T(5, 5, 5)}


def test_scenarios_down_the_side_are_not_rows_of_triangles(read):
    with pytest.raises(FuzzyDataError, match="separate things"):
        read("case,A,B,C\nlow,1,2,3\nmode,2,3,4\nhigh,3,4,5")


@pytest.mark.parametrize(
    "body",
    [
        ROWS + "Total,4,8,12",
        ROWS + "Total demand,4.1,8,12",
        ROWS + "Summe,4,8,12\nAverage,2,4,6",
        ROWS + "All items,4,8,12",
        ROWS + ",4,8,12",
        ROWS + "Total,,,",
        "Grand total,4,8,12\n" + ROWS,
        "A,1,2,4\nSubtotal,1,2,4\nB,3,6,8\nSubtotal,3,6,8\nTotal,4,8,12",
    ],
)
def test_a_summary_row_is_skipped_with_a_warning(read, body):
    with pytest.warns(UserWarning, match="skipped as a total") as caught:
        assert read(HEAD + body) == BOTH
    assert caught[0].filename.endswith("conftest.py")  # which called the reader


def test_a_total_is_known_by_any_column_that_adds_up(read):
    with pytest.warns(UserWarning, match="row 4"):
        assert read("i,n,p\n1,1,8\n2,3,4\nTotal,4,5", "i", "p", crisp=True) == {1: 8, 2: 4}


def test_a_sum_under_an_unknown_label_is_pointed_out(read):
    with pytest.warns(UserWarning, match="'Yhteensä' is read as data, but is the sum"):
        read(HEAD + ROWS + "C,1,1,1\nYhteensä,5,9,13")


def test_totals_by_month_are_skipped(read):
    text = "p,m,d\nA,1,1\n,2,2\nB,1,10\n,2,20\nTotal,1,11\n,2,22"
    with pytest.warns(UserWarning, match="row 6.*row 7"):
        found = read(text, ["p", "m"], "d", crisp=True)
    assert found == {("A", 1): 1, ("A", 2): 2, ("B", 1): 10, ("B", 2): 20}


@pytest.mark.parametrize(
    "body",
    ["Shell,5\nBP,7\nTotal,6", "Poor,2\nAverage,2.5\nGood,3", "Staff,5\nRent,7\nTotal budget,90"],
)
def test_a_label_alone_makes_no_total(read, body):
    with pytest.warns(UserWarning, match="read as data"):
        assert len(read("i,x\n" + body, "i", "x")) == 3


@pytest.mark.parametrize("last", ["Total,9,19,29", "Weighted average,2.5,5,7", "Subtotal,2,3,5"])
def test_the_user_decides_on_a_summary_that_does_not_add_up(read, last):
    with pytest.raises(FuzzyDataError, match="totals="):
        read(HEAD + ROWS + last)
    assert len(read(HEAD + ROWS + last, totals="keep")) == 3
    with pytest.warns(UserWarning, match="skipped"):
        assert read(HEAD + ROWS + last, totals="skip") == BOTH


def test_a_note_may_stand_directly_under_the_table(read):
    assert read(HEAD + ROWS + "Source: sales, 2026\n* estimated") == BOTH
    with pytest.warns(UserWarning, match="'Figures in tonnes'. is skipped"):
        assert read(HEAD + ROWS + "Figures in tonnes") == BOTH


@pytest.mark.parametrize("row", ["C,,,", "Big oak chair,n/a,n/a,n/a"])
def test_a_row_without_numbers_is_neither_a_note_nor_units(read, row):
    for body in (ROWS + row, f"{row}\n{ROWS}"):
        with pytest.raises(FuzzyDataError, match="column B"):
            read(HEAD + body)


@pytest.mark.parametrize(
    "text",
    [
        MONTHS,
        "Plan for 2026\n" + MONTHS,
        MONTHS.replace("Product", "").replace("\n,low", "\nProduct,low"),
        MONTHS.replace("Jan,,,Feb,,", "Jan,Jan,Jan,Feb,Feb,Feb"),
        "Product,low,,likely,,high,\n,Jan,Feb,Jan,Feb,Jan,Feb\nA,1,3,2,6,4,8",
        "Product,Jan_low,Jan_mode,Jan_high,Feb_low,Feb_mode,Feb_high\nA,1,2,4,3,6,8",
        "Product,Jan,Feb\nA,(1 2 4),(3 6 8)",
    ],
)
def test_months_across_become_the_last_index(read, text):
    assert read(text, "Product", across=True) == read(text, across=True) == BY_MONTH
    assert read(text, "Product", across=["Feb"]) == {("A", "Feb"): T(3, 6, 8)}
    assert read(text, "Product", "Feb") == {"A": T(3, 6, 8)}


def test_a_total_across_is_left_out(read):
    with pytest.warns(UserWarning, match="'Total'. are left out"):
        assert read("p,1,2,Total\nA,5,6,11", across=True, crisp=True) == {("A", 1): 5, ("A", 2): 6}


def test_an_empty_label_in_a_column_that_repeats_its_labels_is_refused(read):
    with pytest.raises(FuzzyDataError, match=r"row 4.*empty"):
        read("p,m,d\nA,1,1\nA,2,2\n,3,3", ["p", "m"], "d")


def test_merged_cells_label_all_their_rows_and_columns(tmp_path):
    sheet = sheet_of(MONTHS)
    for cells in ["A1:A2", "B1:D1", "E1:G1"]:
        sheet.merge_cells(cells)
    assert read_table(saved(sheet, tmp_path), across=True) == BY_MONTH
    sheet = sheet_of("m,p,d,shared\n1,A,5,9\n2,,6,")
    sheet.merge_cells("B2:B3")
    sheet.merge_cells("D2:D3")
    path = saved(sheet, tmp_path)
    assert read_table(path, ["p", "m"], "d", crisp=True) == {("A", 1): 5, ("A", 2): 6}
    with pytest.raises(FuzzyDataError, match="row 3, column D"):
        read_table(path, ["p", "m"], "shared")


@pytest.mark.parametrize(
    ("text", "formats", "expected"),
    [
        ("mode,left,right\nA,100,0.1,0.2", ["0", "0%", "0%"], "percentages"),
        ("low,mode,high\nA,1,2,4", ['"$"0', "0 [$€-407]", '"$"0'], "currency"),
        ("low,mode,high\nA,1,2,4", ['0 "CHF"', "[$USD] 0", "0"], "currency"),
        ("low,mode,high\nA,1,2,4", ["[$€-407]0", "[$-409]0_$", '0 "€"'], T(1, 2, 4)),
        ("low,mode,high\nA,0.5,1,150", ["0%", "0.0%", '0"%"'], T(0.5, 1, 1.5)),
        ("d,d ±\nA,200,0.25", ["0", "0%"], T(150, 200, 250)),
    ],
)
def test_a_number_format_counts_as_the_text_that_it_shows(tmp_path, text, formats, expected):
    sheet = sheet_of("item," + text)
    for cell, number_format in zip(sheet[2][1:], formats, strict=True):
        cell.number_format = number_format
    if isinstance(expected, str):
        with pytest.raises(FuzzyDataError, match=expected):
            read_table(saved(sheet, tmp_path))
    else:
        assert read_table(saved(sheet, tmp_path)) == {"A": expected}


@pytest.mark.parametrize(
    "columns", [{"best": [12], "base": [10], "worst": [8]}, {"d": [10], "d ±": [2]}]
)
def test_a_frame_knows_the_same_headers(columns):
    m = pyo.ConcreteModel()
    m.d = FuzzyParam([0], initialize=pd.DataFrame(columns))
    assert m.d[0].number == T(8, 10, 12)
