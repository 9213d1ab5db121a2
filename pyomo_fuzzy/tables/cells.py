"""What the text of one cell can mean. Text is matched against patterns, never evaluated.

How the values in a row make a fuzzy number.

Beside "triangular" and "lr", headers and cells can show these forms:

- "either way": two ends around a mode. The best case is the low end of a cost, and the high end of
  a profit.
- "P10 or P90": the same, but one way for the whole table. `settled` turns it into "triangular" or
  "descending".
- "±": a mode and one spread.
- "±%": a mode and a spread in percent of it, such as 5.
- "interval": a low and a high end, with all between them equally plausible.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.numbers.base import FuzzyNumber, listed
from pyomo_fuzzy.numbers.kinds import as_fuzzy

Cell = str | float


class Formatted(float):
    """A number that a workbook shows with a `symbol`: "%" or a currency. 5% is 0.05."""

    __slots__ = ("symbol",)
    symbol: str


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def quoted(text: str) -> str:
    """`text` for a message, cut short if it is long."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


CURRENCIES = "$€£¥₹"
PLUS_MINUS = re.compile(r"±|\+ ?/? ?[-−]")
MISSING = re.compile(r"|nan|#?n/a|#(div/0|ref|value|num|null)!|#name\?", re.IGNORECASE)
_SYMBOL = re.compile(f"[{CURRENCIES}%]")
PLAIN = str.maketrans("−–\u00a0\u202f\u2009’０１２３４５６７８９．－", "--   '0123456789.-")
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
WHOLE = re.compile(r"0|-?[1-9]\d{0,30}", re.ASCII)
_POINTED = re.compile(r"-?\d+\.(\d\d?|\d{4,})", re.ASCII)  # the usual case, read by a short cut

POINTS_OR_SHARE = (
    "the spread may be in percentage points or a share of the value. Give the low end, the mode "
    "and the high end instead."
)


def readings(cell: Cell) -> dict[str, float]:
    """The cell's value under each decimal mark that makes it a number.

    "1,5" has one reading, "1,234" has two that differ, and "n/a" has none.
    """
    if not isinstance(cell, str) or WHOLE.fullmatch(cell):
        return dict.fromkeys(".,", float(cell))
    if _POINTED.fullmatch(cell):
        return {".": float(cell)}
    dressed = _DRESSED.fullmatch(cell.translate(PLAIN))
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


def several(cell: Cell) -> tuple[list[str], str | None] | None:
    """As `bracketed`, and also the two entries of `10 ± 2`, whose form is "±"."""
    if isinstance(cell, str) and len(entries := PLUS_MINUS.split(cell)) == 2:
        entries = [entry.strip() for entry in entries]
        return (entries, "±") if all(map(readings, entries)) else None
    return bracketed(cell)


def is_numeric(cell: Cell) -> bool:
    return bool(readings(cell) or several(cell))


def symbol(cell: Cell) -> str:
    """The percent sign or currency that a cell shows, if any."""
    if isinstance(cell, str):
        return found[0] if (found := _SYMBOL.search(cell)) else ""
    return cell.symbol if isinstance(cell, Formatted) else ""


def from_text(text: str, form: str) -> FuzzyNumber:
    """The number written as `(1, 2.5, 3)`, with decimal points, as DataPortal passes it on."""
    entries, named = bracketed(text.strip()) or ([], None)
    if not entries or any("," in entry for entry in entries):
        raise FuzzyDataError(
            f"{quoted(text)} is text. Give a number, or three or four in brackets: (1, 2.5, 3)."
        )
    return as_fuzzy([readings(entry)["."] for entry in entries], named or form)


def settled(form: str, values: list[Any]) -> str:
    """Return the form for a row of `values`, and for all the rows after it.

    P10 is the low end as a quantile, and the high end as a chance of being exceeded. The first row
    whose ends differ decides, so that a later row with its ends swapped is refused.
    """
    is_open = form == "P10 or P90" and all(isinstance(value, Real) for value in values)
    if not is_open or values[0] == values[2]:
        return form
    return "descending" if values[0] > values[2] else "triangular"


def plain(values: list[Any], form: str) -> Any:
    """`values` as `as_fuzzy` takes them under `plain_form(form)`, which also finds their faults."""
    if len(values) == 1:
        return values[0]
    if not all(isinstance(value, (float, Real)) for value in values):
        return values
    if form == "descending" or (form == "either way" and values[0] > values[2]):
        return values[::-1]
    if form == "interval":
        return [values[0], *values, values[1]]
    if form in ("±", "±%"):
        mode, spread = values
        if form == "±%":
            spread = abs(mode) * spread / 100
        return [mode - spread, mode, mode + spread]
    return values


def plain_form(form: str) -> str:
    return "lr" if form == "lr" else "triangular"


def number(values: list[float], percentages: list[bool], form: str) -> FuzzyNumber:
    """The number in a table's row. `percentages` tells which values were written as 5%."""
    if form in ("±", "±%"):
        if values[1] < 0:
            raise FuzzyDataError("the spread after ± is negative. Leave out its sign.")
        if percentages[0]:
            raise FuzzyDataError(POINTS_OR_SHARE)
        if percentages[1]:
            values, form = [values[0], 100 * values[1]], "±%"
    elif any(percentages) and not all(percentages):
        raise FuzzyDataError(
            "only some of these are percentages. Write them all alike, in the quantity's own unit."
        )
    corners = plain(values, form)
    # The number's own message suggests form="lr", which would misread ends in the wrong order.
    if (len(values) == 3 or form == "interval") and form != "lr" and corners != sorted(corners):
        raise FuzzyDataError(
            f"({listed(*values)}) is not ordered low <= mode <= high. Correct the cells, or list "
            "the columns in columns= from lowest to highest. Name spreads mode, left spread and "
            "right spread."
        )
    return as_fuzzy(corners, plain_form(form))


_FORMATTED_WHOLE = re.compile(r"-?(0|[1-9]\d*)[.,]00?|-?\d([.,]\d+)?[eE]\+0[0-3]", re.ASCII)


_DATE = re.compile(r"\d{4}-\d\d-\d\d")


_TIMED = re.compile(rf"{_DATE.pattern} \d\d:\d\d:\d\d(\.\d+)?")


def typed(texts: Sequence[str]) -> list[int] | list[str]:
    """Ints if every label is a whole number, as in Pyomo's data files; else text, such as 007."""
    wholes = []
    for text in texts:
        plain = text.translate(PLAIN)
        is_number = WHOLE.fullmatch(plain) or _FORMATTED_WHOLE.fullmatch(plain)
        if not is_number or (value := Decimal(plain.replace(",", "."))) != int(value):
            return _as_times([unicodedata.normalize("NFC", text) for text in texts])
        wholes.append(int(value))
    return wholes


def _as_times(texts: list[str]) -> list[str]:
    """Among times of day, a date alone is its midnight."""
    if not any(map(_TIMED.fullmatch, texts)):
        return texts
    return [f"{text} 00:00:00" if _DATE.fullmatch(text) else text for text in texts]
