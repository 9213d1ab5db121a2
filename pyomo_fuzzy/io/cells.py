"""What the text of one cell can mean. Text is matched against patterns, never evaluated."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.io.grid import Cell, as_text, quoted
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.kinds import as_fuzzy

SYMBOLS = "$€£¥₹%"
_PLAIN = str.maketrans("−–\u00a0\u202f\u2009’０１２３４５６７８９．－", "--   '0123456789.-")
_DRESSED = re.compile(r"([-+]?)(?:[$€£¥₹] ?)?(.*?)(?: ?([$€£¥₹%]))?", re.DOTALL)
_NUMBERS = {  # by decimal mark; a grouped number has one separator, and threes after the first
    mark: re.compile(
        rf"([-+]?)(?:([1-9]\d{{0,2}}([{other} '])\d{{3}}(?:\3\d{{3}})*|\d+)|(?=[{mark}]\d))"
        rf"(?:[{mark}](\d*))?([eE][-+]?\d+)?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_BRACKETED = re.compile(r"(triangular|trapezoidal|lr|) ?(?:\((.*)\)|\[(.*)\])", re.IGNORECASE)
_WHOLE = re.compile(r"0|-?[1-9]\d{0,30}", re.ASCII)
# 7.0 and 7E+00, but not 7.000, which may be thousands, nor a long code that Excel has rounded
_FORMATTED_WHOLE = re.compile(r"-?(0|[1-9]\d*)[.,]00?|-?\d([.,]\d+)?[eE]\+0[0-3]", re.ASCII)


def readings(cell: Cell) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it a number.

    "1,5" has one reading, "1,234" has two that differ, and "n/a" has none.
    """
    if not isinstance(cell, str) or _WHOLE.fullmatch(cell):
        return dict.fromkeys(".,", float(cell))
    dressed = _DRESSED.fullmatch(cell.translate(_PLAIN))
    assert dressed is not None  # every part of the pattern is optional
    values = {}
    for mark, pattern in _NUMBERS.items():
        if match := pattern.fullmatch(dressed[1] + dressed[2]):
            sign, whole, separator, decimals, exponent = match.groups("")
            if separator and exponent:  # 1,234E+05 is never a thousand
                continue
            value = float(f"{sign}0{whole.replace(separator, '')}.{decimals}{exponent}")
            values[mark] = value / 100 if dressed[3] == "%" else value
    return values


def bracketed(cell: Cell) -> tuple[list[str], str | None] | None:
    """The entries of a cell such as `(1, 2, 3)`, and its form if it names one: `LR(2, 1, 1)`."""
    match = _BRACKETED.fullmatch(cell) if isinstance(cell, str) else None
    if match is None:
        return None
    inside = (match[2] or match[3] or "").strip()
    if ";" in inside:
        entries = inside.split(";")
    elif inside.count(",") > 3:  # some of the commas are inside numbers
        entries = inside.split(", ")
    elif inside.count(",") == 3 and 0 < inside.count(", ") < 3:
        return None  # (1,5, 2, 3) has three entries or four
    else:
        entries = inside.split("," if "," in inside else None)
    entries = [entry.strip() for entry in entries]
    if len(entries) not in (3, 4) or not all(map(readings, entries)):
        return None
    return entries, {"": None, "lr": "lr"}.get(match[1].lower(), "triangular")


def is_numeric(cell: Cell) -> bool:
    return bool(readings(cell) or bracketed(cell))


def from_text(text: str, form: str) -> FuzzyNumber:
    """The number written as `(1, 2.5, 3)`, with decimal points, as DataPortal passes it on."""
    entries, named = bracketed(text.strip()) or ([], None)
    if not entries or any("," in entry for entry in entries):
        raise FuzzyDataError(
            f"{quoted(text)} is text. Give a number, or three or four in brackets: (1, 2.5, 3)."
        )
    return as_fuzzy([readings(entry)["."] for entry in entries], named or form)


def column_labels(cells: Iterable[Cell]) -> list[int | str]:
    """Index labels: an int for 7, as in Pyomo's data files, but text for 007 and 1.10."""
    texts = [unicodedata.normalize("NFC", as_text(cell)) for cell in cells]
    plain = [text.translate(_PLAIN) for text in texts]
    if all(_WHOLE.fullmatch(text) or _FORMATTED_WHOLE.fullmatch(text) for text in plain):
        values = [Decimal(text.replace(",", ".")) for text in plain]
        if all(value == int(value) for value in values):
            return [int(value) for value in values]
    return [int(p) if _WHOLE.fullmatch(p) else text for text, p in zip(texts, plain, strict=True)]
