"""From a CSV, TSV or xlsx file to grids of cells.

A workbook's formula gives the value that was saved with it. A sheet's size, merged cells and
uncalculated formulas come from a search of its XML, which takes seconds where parsing it would take
minutes.
"""

import codecs
import csv
import datetime
import io
import math
import posixpath
import re
import warnings
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from itertools import islice
from typing import Any

from pyomo_fuzzy.errors import FuzzyDataError, FuzzyError, OptionError, require
from pyomo_fuzzy.tables.cells import CURRENCIES, Cell, Formatted, is_numeric
from pyomo_fuzzy.tables.grid import (
    MAX_CELLS,
    MAX_FILE_BYTES,
    MAX_UNPACKED_BYTES,
    AmbiguousTable,
    Grid,
    Range,
    Row,
    check_cell_count,
    column_number,
    filled_rows,
    parse_range,
)

_PIECE_BYTES = 1_000_000


def read_grids(name: str, sheet: str | None, cells: str | None, encoding: str | None) -> list[Grid]:
    """Open the file `name`, and return a grid of cells for its text, or for each sheet to search.

    `sheet`, `cells` (a range, outside which all is empty) and `encoding` are as in `read_table`.
    """
    data = _bytes(name)
    if data.startswith((_ZIP, _OLD_OFFICE)):
        return _sheet_grids(data, name, sheet, cells)
    if sheet is not None:
        raise OptionError(f"{name} is a text file and has no sheets. Leave out sheet=.")
    grid = _text_grid(data, name, encoding)
    if cells is None:
        return [grid]
    if (chosen := parse_range(cells)) is None or chosen.sheet is not None:
        raise OptionError(
            f'{name} is a text file, so cells must be a range such as "D1:G20", not {cells!r}.'
        )
    return [grid.within(chosen.areas)]


def _bytes(name: str) -> bytes:
    """Return a file's content, unless it is past the limit on size."""
    with open(name, "rb") as file:
        # In pieces, since one read would reserve the whole limit for the smallest file.
        pieces = iter(partial(file.read, _PIECE_BYTES), b"")
        data = b"".join(islice(pieces, MAX_FILE_BYTES // _PIECE_BYTES + 1))
    if len(data) > MAX_FILE_BYTES:
        raise FuzzyDataError(
            f"{name} is larger than the limit of {MAX_FILE_BYTES / 1e6:.0f} MB. Save the table "
            "alone, or load it with pandas and pass the DataFrame to initialize=."
        )
    return data


# UTF-32 is only ever taken with its byte-order mark. Among more code pages than one,
# charset-normalizer misreads most short Western files.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_BYTE_ORDER_MARKS = codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE

_ENCODING_ADVICE = "Pass the file's encoding as encoding=, or save it again as CSV UTF-8."

_DELIMITERS = "\t;|,"
_SAMPLE_LINES, _SAMPLE_SIZE = 200, 20_000  # what CleverCSV sees; it is slow on a whole file
_DECLARED = re.compile(r'"?sep=(.)"?[\r\n]', re.IGNORECASE)  # a first line that Excel obeys
_OPENS = re.compile(r"[A-Za-z]*[(\[]\s*[-+−]?[\d.][\d.eE+-]*")
_FUZZY_CELL = re.compile(r"[(\[][-+\d.,; ]+[)\]]")  # the commas in (1, 2, 3) are no delimiters
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_PADDING = " \t\r\n\u00a0\u202f\u200b\ufeff"


def _decode(data: bytes, name: str, encoding: str | None) -> tuple[str, bool]:
    """Return a file's text, and whether its encoding is only guessed to be cp1252.

    A byte-order mark overrules the user's `encoding`.
    """
    from charset_normalizer import from_bytes

    if encoding and not data.startswith(_BYTE_ORDER_MARKS):
        try:
            return data.decode(encoding), False
        except LookupError:
            raise OptionError(f'encoding={encoding!r} is unknown. Try "cp1252".') from None
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            raise FuzzyDataError(
                f"{name}, row {line}: the text is not valid {encoding}. {_ENCODING_ADVICE}"
            ) from None
    # The library scores how much the text is like prose, and a table is not. So no score rules an
    # encoding out, and valid UTF-8 comes first: by its score, a lone "€" is "â‚¬" in cp1252.
    matches = from_bytes(data, cp_isolation=_ENCODINGS, threshold=math.inf)
    if not matches:
        raise FuzzyDataError(f"{name} is not UTF-8, UTF-16 or cp1252 text. {_ENCODING_ADVICE}")
    best = max(matches, key=lambda match: match.encoding == "utf_8" and not data.isascii())
    return str(best), best.encoding == "cp1252"


def _text_grid(data: bytes, name: str, encoding: str | None) -> Grid:
    """Decode a CSV or TSV file and find its delimiter. The rows are split when they are read."""
    from clevercsv import Detector

    text, is_guess = _decode(data, name, encoding)
    text = text.lstrip("\ufeff").rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise FuzzyDataError(
            f"{name}, row {line}: there is a NUL character, so the file is damaged or is not "
            "text. Save it again as CSV or xlsx."
        )
    if declared := _DECLARED.match(text):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        sample = "".join(_LINE.findall(text, 0, _SAMPLE_SIZE)[:_SAMPLE_LINES])
        dialect = Detector().detect(_FUZZY_CELL.sub("0", sample), delimiters=_DELIMITERS)
        delimiter = (dialect and dialect.delimiter) or ","  # a single column has none
    # Counting takes milliseconds, where splitting up to the limit takes seconds.
    check_cell_count(name, text.count(delimiter) + text.count("\n"))
    return Grid(
        name, lambda: filled_rows(name, _text_records(text, name, delimiter)), delimiter, is_guess
    )


def _text_records(text: str, name: str, delimiter: str) -> Iterator[tuple[int, list[Cell]]]:
    """Yield the line number and the trimmed cells of each record in the CSV `text`.

    `name` is the file's, for messages.
    """
    lines: list[str] = []  # those of the current record

    def remembered() -> Iterator[str]:
        """Yield the lines of `text`, and keep each in `lines`, since a record may span several."""
        for line in map(re.Match.group, _LINE.finditer(text)):  # StringIO would copy the text
            lines.append(line)
            yield line

    split = partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for fields in split(remembered()):
            if len(lines) > 1:  # a stray quotation mark would swallow the rows below it
                list(split(lines, strict=True))
            cells = [field.strip(_PADDING) for field in fields]
            if "(" in lines[0] or "[" in lines[0]:
                cells = _rejoined(cells, delimiter)
            yield number, list(cells)
            number += len(lines)
            lines.clear()
    except csv.Error as error:
        raise FuzzyDataError(
            f"{name}, row {number}: the row cannot be split into cells ({error}). "
            "Look for a quotation mark that is not closed."
        ) from None


def _rejoined(cells: list[str], delimiter: str) -> list[str]:
    """Join the `cells` into which `delimiter` has split an unquoted `(1, 2, 3)`."""
    joined, start = [], 0
    while start < len(cells):
        size = 1
        if _OPENS.fullmatch(cells[start].replace(",", ".")):
            ends = [cell.endswith((")", "]")) for cell in cells[start : start + 4]]
            size = ends.index(True) + 1 if True in ends else 1
        joined.append(delimiter.join(cells[start : start + size]))
        start += size
    return joined


_PREAMBLE_BYTES = 4096  # a sheet declares its extent before its first cell
_ZIP = b"PK\x03\x04"
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"  # an .xls file, or an .xlsx with a password
_BOOK = "xl/workbook.xml"
_STRICT = re.compile(rb"purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument|drawingml)")
_CALCULATE = re.compile(rb"""fullCalcOnLoad=["'](1|true)|calcOnSave=["'](0|false)""")
_ESCAPE = re.compile(r"_x(00[0-7][0-9A-F])_", re.IGNORECASE)  # as _x000D_ for a return
_TIME_ALONE, _DAY_0 = re.compile(r"h+:mm(:ss)?"), datetime.datetime(1899, 12, 31)
_DRIFT = datetime.timedelta(milliseconds=10)  # of times that were filled down by adding 1/24
# In a number format: a space as wide as a character, a fill, and [Red] or a locale such as [$-409]
_UNSEEN = re.compile(r"[_*].|\[(?!\$[^-\]])[^\]]*\]")
_LITERAL = re.compile(r'"[^"]*"|\\.')
_CURRENCY = re.compile(rf'\[\$([^-\]]+)|([{CURRENCIES}])|" ?([A-Z]{{3}}) ?"')

_DATA = re.compile(rb"<(\w+:|)sheetData")  # with the prefix that every tag of the sheet has
_COLUMN = re.compile(rb"""[^>]*?\br=["']([A-Z]{1,3})""")
_MERGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})(\d+):[A-Z]{1,3}(\d+)""")
_ZERO_FORMULA = re.compile(
    rb"""<(?:\w+:)?c\b[^>]*? r=["']([A-Z]{1,3})(\d+)[^>]*>\s*"""
    rb"<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*<[^>]*>)\s*<(?:\w+:)?v>0(?:\.0*)?<"
)


def _sheet_grids(data: bytes, name: str, sheet: str | None, cells: str | None) -> list[Grid]:
    """Return a grid for the `sheet` that was asked for, or else for every visible one.

    `data` is the content of the xlsx file `name`. `cells` is None, or the only range to read, which
    may name its own sheet.
    """
    with _reading(name), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which play no part here
        _check_size(zipfile.ZipFile(io.BytesIO(data)), name)
        archive = zipfile.ZipFile(io.BytesIO(data := _in_usual_form(data)))
        book = require("openpyxl", "tables").load_workbook(
            io.BytesIO(data), read_only=True, data_only=True, keep_links=False
        )
        chosen = None if cells is None else _range(archive, book, name, sheet, cells)
    if chosen is not None and chosen.sheet is not None:
        if sheet is not None and not _is_same(sheet, chosen.sheet):
            raise AmbiguousTable(
                f"{name} has {cells!r} on the sheet {chosen.sheet!r}, and not on {sheet!r}. "
                "Leave out sheet=."
            )
        sheet = chosen.sheet
    if sheet is None:
        sheets = [each for each in book.worksheets if each.sheet_state == "visible"]
    else:
        sheets = [each for each in book.worksheets if _is_same(each.title, sheet)]
    if not sheets:
        missing = "visible sheet" if sheet is None else f"sheet {sheet!r}"
        titles = ", ".join(repr(each.title) for each in book.worksheets)
        raise AmbiguousTable(f"{name} has no {missing}. Pass one of these as sheet=: {titles}.")
    grids = [_sheet_grid(archive, book, each, f"{name}, sheet {each.title!r}") for each in sheets]
    return grids if chosen is None else [grid.within(chosen.areas) for grid in grids]


def _is_same(name: Any, other: Any) -> bool:
    return str(name).strip().casefold() == str(other).strip().casefold()


def _in_usual_form(data: bytes) -> bytes:
    """Rewrite a Strict Open XML workbook so that openpyxl reads it; return any other as it is.

    In what is read here, the two differ only in their namespaces.
    """
    old, usual = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
    if _BOOK not in old.namelist() or b"purl.oclc.org/ooxml" not in old.read(_BOOK):
        return data
    with zipfile.ZipFile(usual, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new:
        for member in old.namelist():
            new.writestr(
                member, _STRICT.sub(rb"schemas.openxmlformats.org/\1/2006", old.read(member))
            )
    return usual.getvalue()


def _sheet_grid(archive: zipfile.ZipFile, book: Any, sheet: Any, name: str) -> Grid:
    """Wrap a `sheet` of the openpyxl workbook `book` as a `Grid`, which messages call `name`.

    `archive` is the workbook as a zip file, whose XML is searched for what openpyxl does not give.
    """

    def xml() -> bytes:
        """Return the sheet's raw XML, from the workbook's zip `archive`."""
        with _reading(name):
            return archive.read(sheet._worksheet_path)  # openpyxl has no public name for it

    def check_size() -> None:
        check_cell_count(name, _cell_count(xml()))

    def uncalculated() -> list[tuple[int, int]]:
        """Return the (row, column) of each formula whose saved 0 may be no result.

        A program that cannot calculate saves 0 for each formula, and flags the workbook as due for
        calculation (`_CALCULATE`). Without that flag the list is empty.
        """
        is_due = _BOOK in archive.namelist() and _CALCULATE.search(archive.read(_BOOK))
        zeros = _ZERO_FORMULA.findall(xml()) if is_due else []
        return [(int(row), column_number(letters.decode())) for letters, row in zeros]

    def rows() -> Iterator[Row]:
        """Yield the sheet's rows that are not blank, with merged labels repeated in each row."""
        sheet.reset_dimensions()  # some writers declare too small an extent, which would lose rows
        with _reading(name):
            yield from filled_rows(name, _sheet_records(sheet, _merged_downwards(xml())))

    return Grid(name, rows, check_size=check_size, uncalculated=uncalculated)


def _check_size(archive: zipfile.ZipFile, name: str) -> None:
    """Refuse a workbook that is past the limits, before openpyxl parses it.

    The sizes that the archive declares can be trusted: zipfile never unpacks past them.
    """
    size = sum(member.file_size for member in archive.infolist())
    if size > MAX_UNPACKED_BYTES:
        raise FuzzyDataError(
            f"{name} unpacks to {size / 1e6:,.0f} MB, and the limit is "
            f"{MAX_UNPACKED_BYTES / 1e6:.0f} MB. Save the table alone in a new workbook."
        )
    # To open a workbook, openpyxl parses the whole of each sheet that does not declare its extent.
    for member in archive.namelist():
        if member.startswith("xl/worksheets/") and member.endswith(".xml"):
            with archive.open(member) as file:
                if b"dimension " not in (start := file.read(_PREAMBLE_BYTES)):
                    check_cell_count(name, _cell_count(start + file.read()))


@contextmanager
def _reading(name: str) -> Iterator[None]:
    """Turn any failure to parse the workbook `name` into a `FuzzyDataError`."""
    try:
        yield
    except FuzzyError:
        raise
    except Exception as error:  # a damaged workbook can make openpyxl raise almost anything
        raise FuzzyDataError(
            f"{name} cannot be read as an xlsx workbook ({error}). If it is an .xls or .ods "
            "file, has a password or is damaged, save it again as plain xlsx or CSV."
        ) from error


def _sheet_records(sheet: Any, merged: dict[int, list[int]]) -> Iterator[tuple[int, list[Cell]]]:
    """Yield the number and the cells of each row of a sheet.

    `merged` has, by row, the columns that continue a merged cell from above. Text stands in each
    of its rows. A number does not, since it may be their sum.
    """
    above: list[Cell] = []
    for number, row in enumerate(sheet.iter_rows(), 1):
        cells = [_cell(cell) for cell in row]
        for column in merged.get(number, ()):
            is_label = column < len(above) and not is_numeric(above[column])
            if is_label and cells.count("") < len(cells):
                cells += [""] * (column + 1 - len(cells))
                cells[column] = above[column]
        yield number, cells
        above = cells


def _cell(cell: Any) -> Cell:
    """Convert an openpyxl cell to a number, or to text. Dates and times become ISO text."""
    value = cell.value
    if value is None:
        return ""
    # Beyond 2**53, a float would alter a label.
    if type(value) is float or (type(value) is int and abs(value) < 2**53):
        symbol, divisor = _shown_with(cell.number_format)
        if not symbol:
            return float(value)
        number = Formatted(value / divisor)
        number.symbol = symbol
        return number
    if isinstance(value, datetime.datetime) and _TIME_ALONE.fullmatch(cell.number_format):
        value = value - _DAY_0 if value.year == 1900 else value  # as 24:00 is
    if isinstance(value, datetime.timedelta) and value.days > 0:
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime.datetime):
        if abs((whole := (value + _DRIFT).replace(microsecond=0)) - value) < _DRIFT:
            value = whole
        return str(value.date() if value.time() == datetime.time() else value)
    text = str(value)
    if "_x" in text:
        text = _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text).replace("\r\n", "\n")
    return text.strip()


@lru_cache(maxsize=256)
def _shown_with(number_format: str) -> tuple[str, int]:
    """Return the symbol in a format, and what divides the stored number to give the one shown.

    The format 0% shows 0.05 as 5%, and the format 0"%" shows 5 as 5%.
    """
    seen = _UNSEEN.sub("", number_format)
    if "%" in seen:
        return "%", 1 if "%" in _LITERAL.sub("", seen) else 100
    currency = _CURRENCY.search(seen)
    return "".join(currency.groups("")) if currency else "", 1


def _cell_count(xml: bytes) -> int:
    """Count the cells in a sheet's `xml`, up to the last of each row, without parsing it.

    Counting stops once it is past the limit `MAX_CELLS`.
    """
    data = _DATA.search(xml)
    if data is None:
        return 0
    cell, row_end = b"<%bc" % data[1], b"</%brow>" % data[1]
    count, start = 0, data.end()
    while count <= MAX_CELLS and (end := xml.find(row_end, start)) >= 0:
        last = _COLUMN.match(xml, max(start, xml.rfind(cell, start, end)), end)
        count += column_number(last[1].decode()) + 1 if last else xml.count(cell, start, end)
        start = end + len(row_end)
    return count


def _merged_downwards(xml: bytes) -> dict[int, list[int]]:
    """Return for each row the columns in which a merged cell continues from the row above.

    `xml` is the sheet's. Rows count from 1, and columns from 0.
    """
    merged = defaultdict(list)
    most = xml.count(b"row ") + xml.count(b"row>")  # a merge may run on far below the last row
    for letters, first, last in _MERGE.findall(xml, max(0, xml.rfind(b"sheetData"))):
        for number in range(int(first) + 1, min(int(last), int(first) + most) + 1):
            merged[number].append(column_number(letters.decode()))
    return merged


def _range(archive: zipfile.ZipFile, book: Any, name: str, sheet: str | None, cells: str) -> Range:
    """Resolve `cells`: a range such as "D1:G20", or the name of a table or of a range.

    `book` is the openpyxl workbook of the file `name`, and `archive` the same as a zip file.
    `sheet` chooses among ranges of one name. Excel's built-in names (_xlnm) do not count.
    """
    if written := parse_range(cells.removeprefix("=")):
        return written
    every = [(title, each) for title, each in _named_ranges(archive, book) if "_xlnm" not in title]
    named = [each for title, each in every if _is_same(title, cells)]
    if len(named) > 1 and sheet is not None:
        named = [each for each in named if _is_same(each.sheet, sheet)] or named
    if len(named) > 1:
        raise AmbiguousTable(
            f"{name} has a range {cells!r} on several sheets. Choose one with sheet=."
        )
    if not named:
        titles = list(dict.fromkeys(title for title, _ in every))
        raise AmbiguousTable(
            f'{name}: {cells!r} is no range like "D1:G20", and no table or name that stands for '
            f"one. The names for cells= are: {', '.join(map(repr, titles[:20])) or 'none'}."
        )
    return named[0]


def _named_ranges(archive: zipfile.ZipFile, book: Any) -> list[tuple[str, Range]]:
    """Return the name and the range of each table and each defined name of a workbook.

    A name may come once for each sheet. One that stands for a formula is left out.
    """
    scopes = [getattr(scope, "defined_names", {}) for scope in (book, *book.worksheets)]
    texts = [(name, entry.attr_text) for scope in scopes for name, entry in scope.items()]
    defined = [(name, cells) for name, text in texts if (cells := parse_range(text or ""))]
    return [*(table for sheet in book.worksheets for table in _tables(archive, sheet)), *defined]


def _tables(archive: zipfile.ZipFile, sheet: Any) -> Iterator[tuple[str, Range]]:
    """Yield the name and the range of each table on `sheet`, without its row of totals.

    openpyxl gives them only if it loads the whole workbook.
    """
    as_tree = require("openpyxl.xml.functions", "tables").fromstring
    folder, file = posixpath.split(sheet._worksheet_path)
    if (links := f"{folder}/_rels/{file}.rels") not in archive.namelist():
        return
    for link in as_tree(archive.read(links)):
        if link.get("Type", "").endswith("/table"):
            path = posixpath.normpath(posixpath.join(folder, link.get("Target"))).lstrip("/")
            table = as_tree(archive.read(path))
            for area in getattr(parse_range(table.get("ref", "")), "areas", ()):
                body = area._replace(bottom=area.bottom - int(table.get("totalsRowCount", 0)))
                yield table.get("displayName", ""), Range((body,), sheet.title)
