"""How the values in a row make a fuzzy number.

Beside "triangular" and "lr", headers and cells can show these forms:

- "either way": two ends around a mode. The best case is the low end of a cost, and the high end of
  a profit.
- "±": a mode and one spread.
- "±%": a mode and a spread in percent of it, such as 5.
- "interval": a low and a high end, with all between them equally plausible.
"""

from __future__ import annotations

from numbers import Real
from typing import Any

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.numbers.base import FuzzyNumber, listed
from pyomo_fuzzy.numbers.kinds import as_fuzzy

POINTS_OR_SHARE = (
    "the spread may be in percentage points or a share of the value. Give the low end, the mode "
    "and the high end instead."
)


def plain(values: list[Any], form: str) -> Any:
    """`values` as `as_fuzzy` takes them under `plain_form(form)`, which also finds their faults."""
    if len(values) == 1:
        return values[0]
    if not all(isinstance(value, (float, Real)) for value in values):
        return values
    if form == "either way" and values[0] > values[2]:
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
            "the columns from lowest to highest. Name spreads mode, left spread and right spread."
        )
    return as_fuzzy(corners, plain_form(form))
