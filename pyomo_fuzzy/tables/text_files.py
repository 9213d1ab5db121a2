"""From the bytes of a text file to its characters.

The cells of a CSV or TSV file.
"""

from __future__ import annotations

import codecs
import csv
import re
from collections.abc import Iterator
from functools import partial

from pyomo_fuzzy.errors import FuzzyDataError, OptionError
from pyomo_fuzzy.tables.grid import Cell, Grid, Row, Unclear, check_cell_count, filled_rows

_MARKS = {  # UTF-32 first, since its little-endian mark starts with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 1257, 932, 949)]

_DELIMITERS = "\t;|,"  # the comma last, since it also turns up inside names and numbers
_DECLARED = re.compile(r'"?sep=(.)"?[\r\n]', re.IGNORECASE)  # a first line that Excel obeys
_OPENS = re.compile(r"[A-Za-z]*[(\[]\s*[-+−]?[\d.][\d.eE+-]*")
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_PADDING = " \t\r\n\u00a0\u202f\u200b\ufeff"

_CODE_PAGES += ["gb18030", "cp950"]
_SAMPLE_BYTES = 4096


def decode(data: bytes, name: str, encoding: str | None) -> tuple[str, str | None]:
    """The text, and the code page if it had to be guessed. A byte-order mark always decides."""
    marked = next((codec for mark, codec in _MARKS.items() if data.startswith(mark)), None)
    codec = marked or encoding or _unmarked_utf16(data)
    guess = None
    if codec is None and _is_mostly_utf8(data):
        codec = "utf-8"
    elif codec is None:
        codec = guess = _code_page(data)
    try:
        text = data.decode(codec)
    except LookupError:
        raise OptionError(f'encoding={encoding!r} is unknown. An example is "cp1252".') from None
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(codec, "replace").count("\n") + 1
        raise Unclear(
            f"{name}, row {line}: the text is not valid {codec}. Pass the file's encoding as "
            "encoding=, or save it again as CSV UTF-8."
        ) from None
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise FuzzyDataError(
            f"{name}, row {line}: there is a NUL character, so the file is damaged or is not "
            "text. Save it again as CSV or xlsx."
        )
    return text.lstrip("\ufeff"), guess


def _is_mostly_utf8(data: bytes) -> bool:
    """UTF-8 with a stray byte is a damaged file, which no code page would read rightly."""
    text = data.decode("utf-8", "replace")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return 2 * (text.count("\ufffd") - data.count("\ufffd".encode())) <= beyond_ascii


def _unmarked_utf16(data: bytes) -> str | None:
    """Digits and delimiters have a zero byte in UTF-16, always on the same side."""
    sample = data[:_SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if abs(even - odd) * 8 <= len(sample):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _code_page(data: bytes) -> str:
    """The likeliest Windows code page: the Western one, unless it makes nonsense of the words."""
    from charset_normalizer import from_bytes

    # Digits say nothing of the language, and would drown the few words that do.
    spaced = data.translate(bytes.maketrans(b",;\t", b"   "))
    words = dict.fromkeys(word for word in spaced.split() if not word.isascii())
    matches = from_bytes(b" ".join(list(words)[:_SAMPLE_BYTES]), cp_isolation=_CODE_PAGES)
    best = matches.best()
    if best is None or _looks_western(b" ".join(words)):
        return "cp1252"
    return best.encoding


def _looks_western(words: bytes) -> bool:
    """Western words have an accent here and there; other scripts leave few ASCII letters."""
    try:
        letters = [letter for letter in words.decode("cp1252") if letter.isalpha()]
    except UnicodeDecodeError:
        return False
    return len(letters) < 3 or 2 * sum(letter.isascii() for letter in letters) >= len(letters)


def text_grids(data: bytes, name: str, encoding: str | None) -> list[Grid]:
    """The file as each delimiter would split it. The header will show which one is right."""
    text, guess = decode(data, name, encoding)
    if declared := _DECLARED.match(text):
        delimiters, text = [declared[1]], text[declared.end() - 1 :]
    else:
        delimiters = [mark for mark in _DELIMITERS if mark in text] or [","]
    return [Grid(name, partial(_rows, text, name, mark), mark, guess) for mark in delimiters]


def _rows(text: str, name: str, delimiter: str) -> Iterator[Row]:
    # Counting takes milliseconds, where splitting up to the limit takes seconds.
    check_cell_count(name, text.count(delimiter) + text.count("\n"))
    return filled_rows(name, _records(text, name, delimiter))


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
