"""What the text of one cell can mean. Text is matched against patterns, never evaluated."""

from __future__ import annotations

import re

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.io.grid import Cell, Formatted, quoted
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.kinds import as_fuzzy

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
