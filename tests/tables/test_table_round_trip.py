"""Random tables, written in random ways, come back as they were or are refused."""

import csv
import io
from decimal import Decimal

import openpyxl
from hypothesis import given, settings
from hypothesis import strategies as st

from pyomo_fuzzy import FuzzyDataError, Trapezoidal, Triangular, read_table

HEADERS = {3: ["low", "likely", "high"], 4: ["a", "b", "c", "d"]}
VALUES = st.builds(
    lambda digits, places: Decimal(digits).scaleb(-places),
    st.integers(-9999, 9999) | st.integers(-(10**10), 10**10),
    st.integers(0, 4),
)
NUMBERS = st.integers(-5, 3000)
NAMES = st.text('xyÄé€ ,;"', max_size=6).map(lambda text: f"G{text}1")


@st.composite
def tables(draw):
    """The rows as they will be saved, and the numbers they stand for."""
    size = draw(st.sampled_from([3, 4]))
    corners = st.lists(VALUES, min_size=size, max_size=size).map(sorted)
    data = draw(
        st.dictionaries(draw(st.sampled_from([NUMBERS, NAMES])), corners, min_size=1, max_size=5)
    )
    spell = draw(st.sampled_from([str.lower, str.upper, " Fuel {} ".format]))
    rows = [["unit", "note", *map(spell, HEADERS[size])]]
    rows += [[label, "see, also; this", *values] for label, values in data.items()]
    order = draw(st.permutations(range(size + 2)))
    rows = [[row[column] for column in order] for row in rows]
    rows.insert(draw(st.integers(0, len(rows))), [])
    title = draw(st.sampled_from([[], [["Fuel; low, high"]]]))
    kind = Triangular if size == 3 else Trapezoidal
    return title + rows, {label: kind(*map(float, values)) for label, values in data.items()}


@settings(max_examples=300)
@given(
    table=tables(),
    delimiter=st.sampled_from(",;\t"),
    marks=st.sampled_from([".", ",", ".,", ",.", ", ", ",\u00a0", ".'"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_a_text_file_comes_back(
    tmp_path_factory, table, delimiter, marks, ending, encoding, quoting
):
    rows, expected = table
    decimal, thousands = marks[0], marks[1:]
    local = str.maketrans({".": decimal, ",": thousands})
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting).writerows(
        [f"{cell:,f}".translate(local) if isinstance(cell, Decimal) else cell for cell in row]
        for row in rows
    )
    path = tmp_path_factory.getbasetemp() / "random.csv"
    path.write_bytes(text.getvalue().encode(encoding))
    options = {"encoding": encoding} if encoding == "cp1252" else {}

    assert read_table(path, "unit", decimal=decimal, **options) == expected
    if (delimiter, marks) == (",", ",."):
        return  # unless a decimal comma shows, 1.234 between commas is read as a decimal
    try:
        assert read_table(path, "unit", **options) == expected
    except FuzzyDataError as error:
        assert "nothing in the table decides" in str(error)


@settings(max_examples=30)
@given(table=tables())
def test_a_workbook_comes_back(tmp_path_factory, table):
    rows, expected = table
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path := tmp_path_factory.getbasetemp() / "random.xlsx")
    assert read_table(path, "unit") == expected
