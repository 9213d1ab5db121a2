"""Files as people save them give the numbers of a clean file."""

import datetime
import subprocess
import sys

import openpyxl
import pytest

from pyomo_fuzzy import LR, Trapezoidal, Triangular, read_table

CLEAN = "unit,low,mode,high\nG1,0.5,1200.25,1500\nG2,-2,3,4.5\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
NUMBERS = {"G1": Triangular(0.5, 1200.25, 1500), "G2": Triangular(-2, 3, 4.5)}
ONE = {"G1": Triangular(1, 2, 4)}


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, *arguments, **options):
        path = tmp_path / "units.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, *arguments, **options)

    return write_and_read


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 big-endian": ("\ufeff" + CLEAN).encode("utf-16-be"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "code page": ("Kosten in €, Köln\n" + EUROPEAN).encode("cp1252"),
    "semicolons and decimal commas": EUROPEAN,
    "semicolons and decimal points": CLEAN.replace(",", ";"),
    "declared delimiter": "sep=;\r\n" + EUROPEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "quoted decimal commas": 'unit,low,mode,high\nG1,"0,5","1200,25",1500\nG2,-2,3,"4,5"',
    "thousands by comma": CLEAN.replace("1200.25,1500", '"1,200.25","1,500"'),
    "thousands by point": EUROPEAN.replace("1200,25;1500", "1.200,25;1.500"),
    "thousands by space": EUROPEAN.replace("1200,25;1500", "1\u00a0200,25;1\u202f500"),
    "thousands by apostrophe": CLEAN.replace("1200.25,1500", "1'200.25,1’500"),
    "exponents and signs": CLEAN.replace("0.5", "+.5").replace("1500", "1.5E+03"),
    "typographic minus": CLEAN.replace("-", "−"),
    "full-width digits": CLEAN.replace("0.5", "０．５"),
    "currency": EUROPEAN.replace("1500", "1.500,00 €").replace("-2", "-€2"),
    "header case and spacing": CLEAN.replace("unit,low,mode,high", " UNIT , Low,MODE ,  high"),
    "units in headers": CLEAN.replace("low,mode,high", "Min (MW),Most likely (MW),Max (MW)"),
    "title": "Costs, low and high, 2026\n\n" + CLEAN,
    "title with padding": "Kosten;;;\n;;;\n" + EUROPEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,,\n \n"),
    "comment": CLEAN.replace("G2", "# retired, for now\nG2"),
    "comment under the header": CLEAN.replace("G1", "# one, two, three, four, five\nG1"),
    "footnote": CLEAN + "\nSource: operator\n",
    "extra columns": 'unit,x,low,mode,high,note\nG1,7,0.5,1200.25,1500,"a;\nb"\nG2,,-2,3,4.5\n',
    "other order": "unit,high,low,mode\nG1,1500,0.5,1200.25\nG2,4.5,-2,3\n",
    "margin": "," + CLEAN.replace("\n", "\n,"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "doubled CR": CLEAN.replace("\n", "\r\r\n"),
    "bracketed": 'unit,cost\nG1,"(0.5, 1200.25, 1500)"\nG2,"[-2,3,4.5]"\n',
    "bracketed without quotes": "unit,cost\nG1,(0.5, 1200.25, 1500)\nG2,(-2,3,4.5)\n",
    "bracketed between tabs": "Costs, 2026\nunit\tcost\nG1\t(0.5, 1200.25, 1500)\nG2\t(-2, 3, 4.5)",
    "bracketed in Europe": 'unit;cost\nG1;"(0,5; 1.200,25; 1500)"\nG2;(-2; 3; 4,5)\n',
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_file_gives_the_same_numbers(read, form):
    assert read(FORMS[form]) == read(FORMS[form], "unit") == NUMBERS


@pytest.mark.parametrize(
    ("headers", "cells", "number"),
    [
        ("min,likely,max", "1,2,4", Triangular(1, 2, 4)),
        ("a,b,c", "1,2,4", Triangular(1, 2, 4)),
        ("l,m,u", "1,2,4", Triangular(1, 2, 4)),
        ("d,c,b,a", "5,4,2,1", Trapezoidal(1, 2, 4, 5)),
        ("mode,left,right", "2,3,4", LR(2, 3, 4)),
        ("left spread,mode,right spread", "1,2,4", LR(2, 1, 4)),
        ("CostLow,CostMode,CostHigh", "1,2,4", Triangular(1, 2, 4)),
        ("cost,min cost,max cost", "2,1,4", Triangular(1, 2, 4)),
        ("cost (low),cost (mode),cost (high)", "1,2,4", Triangular(1, 2, 4)),
        ("low,mode,high", "50%,100%,125 %", Triangular(0.5, 1, 1.25)),
        ("cost", '"LR(2, 3, 4)"', LR(2, 3, 4)),
        ("cost", "(1 2 4 5)", Trapezoidal(1, 2, 4, 5)),
    ],
)
def test_the_usual_headers_and_cells_are_recognised(read, headers, cells, number):
    assert read(f"unit,{headers}\nG1,{cells}\n") == {"G1": number}


@pytest.mark.filterwarnings("error")
def test_one_sheet_gives_several_quantities(read):
    text = "Unit;P min (MW);Fuel low;Fuel likely;Fuel high;pmax;co2_a;co2_b;co2_c\n"
    text += "G1;1.200;1;2;4;2000;0,5;1;2\n"
    assert read(text, "unit", "fuel") == ONE
    assert read(text, "unit", "CO2") == {"G1": Triangular(0.5, 1, 2)}
    assert read(text, "unit", "pmax") == {"G1": Triangular(2000, 2000, 2000)}
    pmin = read(text, "unit", "pmin", crisp=True)  # co2_a shows that 1.200 is in thousands
    assert pmin == {"G1": 1200} and type(pmin["G1"]) is float


def test_listed_columns_are_read_in_the_given_order_and_form(read):
    text = "unit,z,y,x\nG1,4,2,1\n"
    assert read(text, columns=["x", "y", "z"]) == ONE
    assert read(text, columns=["z", "y", "x"], form="lr") == {"G1": LR(4, 2, 1)}
    spreads = "unit,left,mode,right\nG1,1,2,4\n"
    assert read(spreads, columns=["mode", "left", "right"]) == {"G1": LR(2, 1, 4)}
    assert read(spreads, form="lr") == {"G1": LR(2, 1, 4)}
    assert read(spreads, form="triangular") == ONE


def test_an_exact_header_beats_a_loose_one(read):
    assert read("i,q,Q\n1,2,3\n", "i", "Q", crisp=True) == {1: 3}


def test_several_index_columns_give_tuples(read):
    text = "hour,plant,low,mode,high\n1,A,1,2,4\n2,A,1,2,4\n"
    assert list(read(text, ["plant", "hour"])) == [("A", 1), ("A", 2)]


@pytest.mark.parametrize(
    ("written", "labels"),
    [
        ("7 -1 007 NA 1.10", ["7", "-1", "007", "NA", "1.10"]),
        ("08 09 10", ["08", "09", "10"]),
        ("7 -1", [7, -1]),
        ("1.0 2E+00 3", [1, 2, 3]),
        ("1.0 1.1", ["1.0", "1.1"]),
        ("Ko\u0308ln", ["Köln"]),
    ],
)
def test_labels_are_ints_if_all_are_whole_numbers_and_else_text(read, written, labels):
    assert list(read("i,a,b,c\n" + "".join(f"{i},1,2,4\n" for i in written.split()))) == labels


def test_decimal_settles_what_the_file_leaves_open(read):
    text = "unit;cost\nG1;1,234\n"
    assert read(text, columns="cost", crisp=True, decimal=",") == {"G1": 1.234}
    assert read(text, columns="cost", crisp=True, decimal=".") == {"G1": 1234}
    assert read("unit,cost\nG1,1.234\n", columns="cost", crisp=True) == {"G1": 1.234}


@pytest.mark.parametrize("labels", [["Köln"], ["Besançon", "Orléans", "São Paulo"]])
def test_a_label_that_rests_on_a_guessed_code_page_warns(read, labels):
    data = ("i;a;b;c\n" + "".join(f"{i};1;2;4\n" for i in labels)).encode("cp1252")
    with pytest.warns(UnicodeWarning, match='row 2.*encoding="cp1252"'):
        assert list(read(data)) == labels


@pytest.mark.parametrize(
    "data", ["Москва;1;2;4".encode("cp1251"), "Köln;1;2;4\n".encode() + b"\xff;1;2;4"]
)
def test_another_code_page_or_damaged_utf8_is_not_read_in_silence(read, data):
    with pytest.warns(UnicodeWarning, match="row 2.*encoding="):
        read(b"i;a;b;c\n" + data)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("label", ["G€1", "α", "A−B", "需求"])
def test_valid_utf8_is_never_taken_for_a_code_page(read, label):
    assert list(read(f"i,a,b,c\n{label},1,2,4\n")) == [label]


@pytest.mark.filterwarnings("error")
def test_encoding_settles_the_code_page(read):
    assert list(read("i;a;b;c\nŁódź;1;2;4".encode("cp1250"), encoding="cp1250")) == ["Łódź"]
    assert list(read("i;a;b;c\nŁódź;1;2;4".encode("utf-8-sig"), encoding="cp1250")) == ["Łódź"]


def test_a_workbook_is_searched_for_the_sheet_with_the_table(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Units")
    for row in [["Costs"], [], [None, "Unit", "Low", "Mode", "High"]]:
        sheet.append(row)
    sheet.append([None, "G1", 0.5, "1.200,25", 1500])
    sheet.append([None, "G2", -2, 3, 4.5, "a note beside the table"])
    book.copy_worksheet(sheet).sheet_state = "hidden"
    days = book.create_sheet("Days")
    for row in [["day", 2026], [datetime.date(2026, 1, 31), 1.234], [7, 2]]:
        days.append(row)
    book.save(path := tmp_path / "units.xlsx")
    assert read_table(path) == read_table(str(path), sheet="units") == NUMBERS
    assert read_table(path, "day", "2026", crisp=True) == {"2026-01-31": 1.234, "7": 2}


def test_csv_needs_no_optional_library(tmp_path):
    (tmp_path / "units.csv").write_text(EUROPEAN)
    script = (
        "import sys; sys.modules.update(pandas=None, openpyxl=None);"
        "import pyomo_fuzzy; print(pyomo_fuzzy.read_table('units.csv')['G2'])"
    )
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert run.stdout.decode().strip() == "Triangular(-2, 3, 4.5)", run.stderr
