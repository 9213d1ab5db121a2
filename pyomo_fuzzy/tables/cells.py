"""What the text of one cell can mean, and how the values in a row make a fuzzy number.

Text is matched against patterns, never evaluated. A *form* says how to take a row's values. Beside
the user's "triangular" and "lr", headers and cells can show these:

- "either way": two ends around a mode. The best case is the low end of a cost, and the high end of
  a profit.
- "P10 or P90": two ends around a mode, one way for the whole table. `settled` turns it into
  "triangular" or "descending".
- "±": a mode and one spread.
- "±%": a mode and a spread in percent of it, such as 5.
- "interval": a low and a high end, with all between them equally plausible.
"""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.numbers.base import FuzzyNumber, listed
from pyomo_fuzzy.numbers.kinds import as_fuzzy

# Trimmed text, which is empty for an empty cell, or a number that a workbook stored as one.
Cell = str | float


class Formatted(float):
    """A number that a workbook shows with a `symbol`: "%" or a currency. 5% is 0.05."""

    __slots__ = ("symbol",)
    symbol: str


def as_text(cell: Cell) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def quoted(text: str) -> str:
    """Return `text` in quotation marks for a message, cut short if it is long."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


CURRENCIES = "$€£¥₹"
PLUS_MINUS = re.compile(r"±|\+ ?/? ?[-−]")
MISSING = re.compile(r"|nan|#?n/a|#(div/0|ref|value|num|null)!|#name\?", re.IGNORECASE)
_SYMBOL = re.compile(f"[{CURRENCIES}%]")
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
WHOLE = re.compile(r"0|-?[1-9]\d{0,30}", re.ASCII)
_POINTED = re.compile(r"-?\d+\.(\d\d?|\d{4,})", re.ASCII)  # the usual case, read by a short cut

POINTS_OR_SHARE = (
    "the spread may be in percentage points or a share of the value. Give the low end, the mode "
    "and the high end instead."
)


def readings(cell: Cell) -> dict[str, float]:
    """Return the cell's value under each decimal mark, "." or ",", that makes it a number.

    "1,5" has one reading, "1,234" has two that differ, and "n/a" has none.
    """
    if not isinstance(cell, str) or WHOLE.fullmatch(cell):
        return dict.fromkeys(".,", float(cell))
    if _POINTED.fullmatch(cell):
        return {".": float(cell)}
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


def _bracketed(cell: Cell) -> tuple[list[str], str | None] | None:
    """Split a cell such as `(1, 2, 3)` or `LR(2, 1, 1)` into its three or four entries, as text.

    Also returns the form that a word before the bracket names: "lr" for a mode and spreads,
    "triangular" for corners, or None. Returns None for any other cell.
    """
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
    """Split a cell that holds a whole fuzzy number, as `(1, 2, 3)` and `10 ± 2` do.

    Returns its entries as text, and how to take them if the cell shows that: "±", "lr",
    "triangular" or None. Returns None for any other cell.
    """
    if isinstance(cell, str) and len(entries := PLUS_MINUS.split(cell)) == 2:
        entries = [entry.strip() for entry in entries]
        return (entries, "±") if all(map(readings, entries)) else None
    return _bracketed(cell)


def is_numeric(cell: Cell) -> bool:
    return bool(readings(cell) or several(cell))


def is_figure(cell: Cell) -> bool:
    """Whether the cell is a number, or stands in for one that is missing, as #REF! does."""
    return cell != "" and bool(is_numeric(cell) or MISSING.fullmatch(as_text(cell)))


def symbol(cell: Cell) -> str:
    """Return the percent sign or currency that a cell shows, or ""."""
    if isinstance(cell, str):
        return match[0] if (match := _SYMBOL.search(cell)) else ""
    return cell.symbol if isinstance(cell, Formatted) else ""


def from_text(text: str, form: str) -> FuzzyNumber:
    """Parse a number written as `(1, 2.5, 3)`, with decimal points, as DataPortal passes it on.

    `form` is "triangular" for corners or "lr" for a mode and spreads. A word before the bracket, as
    in `LR(2, 1, 1)`, overrules it.
    """
    entries, named = _bracketed(text.strip()) or ([], None)
    if not entries or any("," in entry for entry in entries):
        raise FuzzyDataError(
            f"{quoted(text)} is text. Give a number, or three or four in brackets: (1, 2.5, 3)."
        )
    return as_fuzzy([readings(entry)["."] for entry in entries], named or form)


def settled(form: str, values: list[Any]) -> str:
    """Resolve the form "P10 or P90" to "triangular" or "descending", by a row's three `values`.

    P10 is the low end as a quantile, and the high end as a chance of being exceeded. The first row
    whose ends differ decides, and the caller keeps that form, so that a later row with its ends
    swapped is refused. Until then, and for any other `form`, the form is returned as it is.
    """
    is_open = form == "P10 or P90" and all(isinstance(value, Real) for value in values)
    if not is_open or values[0] == values[2]:
        return form
    return "descending" if values[0] > values[2] else "triangular"


def plain(values: list[Any], form: str) -> Any:
    """Convert a row's `values` to what `as_fuzzy` takes: corners from the lowest, or LR values.

    `form` says how they are written: "descending" or "either way" for corners that are or may be
    reversed, "interval" for two ends, and "±" or "±%" for a mode and a spread. Under another form
    they stay as they are. So do values that are no numbers, for `as_fuzzy` to name.
    """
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
    """Return the form in which `as_fuzzy` takes the result of `plain`."""
    return "lr" if form == "lr" else "triangular"


def number(values: list[float], percentages: list[bool], form: str) -> FuzzyNumber:
    """Make the fuzzy number of a table's row, or say what is wrong with its `values`.

    `percentages` tells which of them were written as 5%, which is read as 0.05. `form` says what
    they are: corners, as under "triangular"; the ends of an "interval"; a mode and two spreads
    ("lr"); or a mode and one spread ("±", or "±%" if it is in percent).
    """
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


# 7.0 and 7E+00, but not 7.000, which may be thousands, nor a long code that Excel has rounded
_FORMATTED_WHOLE = re.compile(r"-?(0|[1-9]\d*)[.,]00?|-?\d([.,]\d+)?[eE]\+0[0-3]", re.ASCII)


_DATE = re.compile(r"\d{4}-\d\d-\d\d")


_TIMED = re.compile(rf"{_DATE.pattern} \d\d:\d\d:\d\d(\.\d+)?")


def typed(texts: Sequence[str]) -> list[int] | list[str]:
    """Return a column's labels as ints if all are whole numbers, as in Pyomo's data files.

    Otherwise all stay text. A code such as 007 is no whole number.
    """
    wholes = []
    for text in texts:
        digits = text.translate(_PLAIN)
        is_number = WHOLE.fullmatch(digits) or _FORMATTED_WHOLE.fullmatch(digits)
        if not is_number or (value := Decimal(digits.replace(",", "."))) != int(value):
            return _as_times([unicodedata.normalize("NFC", text) for text in texts])
        wholes.append(int(value))
    return wholes


def _as_times(texts: list[str]) -> list[str]:
    """Write each date as its midnight, if any of the labels `texts` has a time of day."""
    if not any(map(_TIMED.fullmatch, texts)):
        return texts
    return [f"{text} 00:00:00" if _DATE.fullmatch(text) else text for text in texts]
