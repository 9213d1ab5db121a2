"""From the bytes of a text file to its characters.

The cells of a CSV or TSV file.
"""

from __future__ import annotations

import codecs
import csv
import math
import re
from collections.abc import Iterator
from functools import partial

from pyomo_fuzzy.errors import FuzzyDataError, OptionError
from pyomo_fuzzy.tables.grid import Cell, Grid, check_cell_count, filled_rows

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


def text_grid(data: bytes, name: str, encoding: str | None) -> Grid:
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
        name, lambda: filled_rows(name, _records(text, name, delimiter)), delimiter, is_guess
    )


def _records(text: str, name: str, delimiter: str) -> Iterator[tuple[int, list[Cell]]]:
    lines: list[str] = []  # those of the current record

    def remembered() -> Iterator[str]:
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
    """Put together each `(1, 2, 3)` that was typed without quotation marks."""
    joined, start = [], 0
    while start < len(cells):
        size = 1
        if _OPENS.fullmatch(cells[start].replace(",", ".")):
            ends = [cell.endswith((")", "]")) for cell in cells[start : start + 4]]
            size = ends.index(True) + 1 if True in ends else 1
        joined.append(delimiter.join(cells[start : start + size]))
        start += size
    return joined
