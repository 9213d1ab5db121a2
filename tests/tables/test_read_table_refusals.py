"""What is wrong or ambiguous gets a message that says where."""

import datetime
import re
import sys
import tracemalloc
import zipfile

import openpyxl
import pytest

from pyomo_fuzzy import FuzzyDataError, FuzzyError, OptionError, Triangular, read_table
from pyomo_fuzzy.tables import grid

HEAD = "unit,low,mode,high\n"
SEMI = "unit;low;mode;high\n"


def refusal(path, *arguments, **options):
    with pytest.raises(FuzzyDataError) as caught:
        read_table(path, *arguments, **options)
    assert str(caught.value).startswith(str(path))
    return str(caught.value)


@pytest.mark.parametrize(
    ("text", "options", "where", "why"),
    [
        (HEAD + 'A,1,"1,234",2000', {}, "row 2, column C ('mode')", "decimal="),
        (SEMI + "A;1;1,234;2000", {}, "row 2, column C", "decimal="),
        (SEMI + "A;1;1.234;2000", {}, "row 2, column C", "decimal="),
        ('i,a,b,c,buses\nA,1,1.234,2000,"1,2"', {}, "row 2, column C", "decimal="),
        (SEMI + "A;1,5;2;3\nB;1;2.5;3", {}, "row 3, column C", "'1,5' in row 2, column B"),
        (SEMI + "A;1,5;2;3", {"decimal": "."}, "row 2, column B", "decimal point"),
        (HEAD + "A,1,2,3\n\nA,1,2,3", {}, "row 4, column A", "index of row 2"),
        (HEAD + "A,1,,3", {}, "row 2, column C", "empty"),
        (HEAD + "A,1,2,3\n*B,1,2,", {}, "row 3, column D", "empty"),
        (HEAD + "A,1,2", {}, "row 2, column D", "empty"),
        (HEAD + "A,1,2,3\n\nB", {}, "row 4, column B", "empty"),
        (HEAD + ",1,2,3", {"index": "unit"}, "row 2, column A", "empty"),
        (HEAD + "#REF!,1,2,3", {}, "row 2, column A", "#REF!"),
        ("Title\n" + HEAD + "A,5,2,3", {}, "row 3, columns B ('low'), C", "not ordered"),
        ("i,mode,left,right\nA,5,-2,3", {}, "row 2, columns B", "negative spread"),
        (HEAD + "A,1,=1+1,3", {}, "row 2, column C", "'=1+1' is not"),
        (HEAD + "A,1,nan,3", {}, "row 2, column C", "'nan' is not"),
        (HEAD + "A,1,2,1_000", {}, "row 2, column D", "'1_000' is not"),
        (HEAD + "A,1,2,1e999", {}, "row 2, column D", "too large"),
        (HEAD + "A,-5%,100,200%", {}, "row 2, columns B", "percentages"),
        (HEAD + "A,$1,€2,$3", {}, "row 2, column C", "currency"),
        (HEAD + "A,1,5,7,9", {}, "row 2, column E", "quotation marks"),
        ("i,a,b,c,note\nA,1,2,3,\nB,1,5,7,9,", {}, "row 3, column F", "quotation marks"),
        ('i,a,b,c,note\nA,1,2,3,"x\nB,1,2,3,y\n', {}, "row 2", "quotation mark"),
        (HEAD + "A,1,2,3\nB,1,2,3\nTotal,3,6,9", {}, "row 4, column A", "not the sum"),
        ('i,c\nA,"100,200,300"', {"columns": "c"}, "row 2, column B", "one number or several"),
        ('i,c\nA,"(1,2, 3, 4)"', {"columns": "c"}, "row 2, column B", "is not a number"),
        ('i,c\nA,"(1, 2, 3)"', {"columns": "c", "crisp": True}, "row 2", "not a plain number"),
        ("i,left,mode,right\nA,1,2,3", {}, "row 1", "spreads or ends"),
        (HEAD + "A,1,2,3", {"form": "lr"}, "row 1", "not spreads"),
        ("i,low,mode,high,max\nA,1,2,3,4", {}, "row 1", "more than one set"),
        ("i,a,b,c,x_a,x_b,x_c\nA,1,2,3,1,2,3", {}, "row 1", "['x_a', 'x_b', 'x_c']"),
        ("i,c,c\nA,1,2", {"columns": "c"}, "row 1", "columns B and C"),
        ("i,fuel,fuel_high\nA,1,2", {"columns": "fuel"}, "row 1", "not a full set"),
        ("i,low (kW),mode (MW),high (MW)\nA,1,2,3", {}, "Row 1", "columns="),
        (",unit,low,mode,high\n0,A,1,2,3", {}, "row 1", "index="),
        ("low,mode,high\n1,2,3", {}, "row 1", "index="),
        (SEMI + "A;1;2;3", {"index": "plant"}, "'unit', 'low'", "no column is named 'plant'"),
        ('A,"(1, 2, 3)"\nB,"(1, 2, 3)"', {}, "Row 1", "no headers"),
        (HEAD, {}, "row 1", "no rows"),
        ("", {}, "", "is empty"),
        (HEAD + "A\0,1,2,3", {}, "row 2", "NUL"),
        (HEAD + "Köln,1,2,3\n\udcff,1,2,3", {"encoding": "utf-8"}, "row 3", "encoding="),
        (HEAD + "\udc81,1,2,3", {}, "garbled", "encoding="),
        (HEAD + "\udc81,1,2,3\n", {}, "not UTF-8", "encoding="),
    ],
)
def test_a_fault_is_named_with_its_place(tmp_path, text, options, where, why):
    path = tmp_path / "units.csv"
    path.write_bytes(text.encode(errors="surrogateescape"))
    message = refusal(path, **options)
    assert where in message and why in message


@pytest.mark.parametrize(
    "options",
    [
        {"decimal": ";"},
        {"form": "LR"},
        {"crisp": True},
        {"columns": ["low", "low", "mode", "high", "high"]},
        {"cells": "Units"},
        {"cells": 3},
        {"index": 0},
        {"totals": True},
        {"across": 3},
        {"across": True, "columns": "low"},
        {"encoding": "klingon"},
        {"sheet": "Units"},
    ],
)
def test_a_senseless_option_is_refused(tmp_path, options):
    (path := tmp_path / "units.csv").write_text(HEAD + "A,1,2,3")
    with pytest.raises(OptionError, match=next(iter(options))):
        read_table(path, **options)


def workbook(folder, mode=2, sheets=("Units",)):
    book = openpyxl.Workbook()
    for title in sheets:
        sheet = book.create_sheet(title)
        sheet.append(["unit", "low", "mode", "high"])
        sheet.append(["A", 0, mode, 99999])
    book.save(folder / "units.xlsx")
    return folder / "units.xlsx"


@pytest.mark.parametrize(
    ("cell", "why"),
    [("=1+1", "formula"), (True, "'True'"), (datetime.date(2026, 5, 1), "'2026-05-01'")],
)
def test_a_workbook_cell_that_is_no_number_is_named(tmp_path, cell, why):
    message = refusal(workbook(tmp_path, cell))
    assert "sheet 'Units', row 2, column C" in message and why in message


def test_the_sheet_is_never_guessed(tmp_path):
    path = workbook(tmp_path, sheets=["Summer", "Winter"])
    assert "sheet=" in refusal(path)
    assert "'Summer', 'Winter'" in refusal(path, sheet="Spring")
    assert list(read_table(path, sheet="Winter")) == ["A"]


def test_a_damaged_workbook_is_named(tmp_path):
    path = workbook(tmp_path)
    path.write_bytes(path.read_bytes()[:1000])
    assert "cannot be read as an xlsx" in refusal(path)


def test_a_missing_library_gives_the_install_command(tmp_path, monkeypatch):
    path = workbook(tmp_path)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(ImportError, match="pip install openpyxl") as caught:
        read_table(path)
    assert isinstance(caught.value, FuzzyError)


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    with open(path := tmp_path / "units.csv", "wb") as file:
        file.truncate(50_000_001)
    assert "50 MB" in refusal(path)


def test_a_workbook_that_unpacks_to_something_huge_is_refused(tmp_path):
    path = workbook(tmp_path)
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/worksheets/sheet9.xml", "w") as member,
    ):
        for _ in range(201):
            member.write(b" " * 1_000_000)
    assert "unpacks to 201 MB" in refusal(path)


def test_too_many_cells_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(grid, "MAX_CELLS", 7)
    assert "more than 7 cells" in refusal(workbook(tmp_path))


@pytest.mark.parametrize("extent", ["", '<dimension ref="A1:D2"/>'])
@pytest.mark.parametrize(
    ("row", "count"), [("<c/>" * 1000, 10_500), ('<c r="ALL1"/>', 10_500)], ids=["full", "sparse"]
)
def test_a_sheet_past_the_limit_is_refused_before_it_is_parsed(tmp_path, extent, row, count):
    """The XML is broken after the first rows, so a reader that parsed it would say so."""
    small, member = workbook(tmp_path), "xl/worksheets/sheet2.xml"
    with zipfile.ZipFile(small) as old, zipfile.ZipFile(path := tmp_path / "big.xlsx", "w") as new:
        for name in old.namelist():
            xml = old.read(name).decode()
            if name == member:
                filler = "<row><c><v>1</v></c></row>" * 2000 + "<<" + f"<row>{row}</row>" * count
                xml = re.sub("<dimension [^>]*>", extent, xml)
                xml = xml.replace("</sheetData>", filler + "</sheetData>")
            new.writestr(name, xml)
    assert "more than 10,000,000 cells" in refusal(path)


def test_a_header_too_far_down_names_the_limit(tmp_path):
    (path := tmp_path / "units.csv").write_text("title\n" * 100 + HEAD + "A,1,2,3")
    assert "first 100 rows" in refusal(path) and "cells=" in refusal(path)
    assert list(read_table(path, cells="101:102")) == ["A"]


@pytest.mark.parametrize(
    ("text", "advice", "options"),
    [
        (HEAD + "A,1,2,3,checked", 'cells="A:D"', {"cells": "A:D"}),
        ("u,t,low,mode,high\nA,1,1,2,3\nA,2,1,2,3", "index=", {"index": ["u", "t"]}),
        ("u,left,mode,right\nA,1,2,3", 'form="triangular"', {"form": "triangular"}),
        ("u,z,y,x\nA,3,2,1", "columns=", {"columns": ["x", "y", "z"]}),
        ("u,a,b,c,,v,a,b,c\nA,1,2,3,,B,4,5,6", "cells=", {"cells": "A:D"}),
    ],
)
def test_a_refusal_names_the_argument_that_settles_it(tmp_path, text, advice, options):
    (path := tmp_path / "units.csv").write_text(text)
    assert advice in refusal(path)
    assert set(read_table(path, **options).values()) == {Triangular(1, 2, 3)}


def test_the_cells_of_a_text_file_are_not_held_in_memory(tmp_path):
    """Sixty columns that are not read cost their text, and not 50 bytes for each cell."""
    rows = "".join(f"G{i},1,2,3{',10' * 60}\n" for i in range(3000))
    (path := tmp_path / "units.csv").write_text(HEAD.strip() + ",x" * 60 + "\n" + rows)
    tracemalloc.start()
    try:
        assert len(read_table(path)) == 3000
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 10 * len(rows)
