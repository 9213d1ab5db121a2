"""The one rule: nothing is passed over in silence.

The rest of the reader guesses where the table is, and which rows and columns are its own. Whatever
it guesses, a row of numbers that is not read, and a column that may be an end of the number that
is, are named here in a warning. So a wrong guess is never a silent one.
"""

from __future__ import annotations

from collections.abc import Sequence

from pyomo_fuzzy.errors import first_names
from pyomo_fuzzy.io import ends
from pyomo_fuzzy.io.cells import MISSING, is_numeric
from pyomo_fuzzy.io.grid import Cell, Row, as_text, quoted
from pyomo_fuzzy.io.headers import Quantity, listing
from pyomo_fuzzy.io.tables.layout import Layout, of_uncalculated

_MOST_SHOWN = 5


def is_figure(cell: Cell) -> bool:
    """A number, or what stands in for one that is missing, as #REF! does."""
    return cell != "" and bool(is_numeric(cell) or MISSING.fullmatch(as_text(cell)))


def has_numbers(layout: Layout, row: Row) -> bool:
    """In half of the columns that are read, or in any two. A year in a note makes no such row."""
    own = sum(is_figure(row.at(column)) for column in layout.values)
    return 2 * own >= len(layout.values) or sum(map(is_figure, row.cells)) > 1


def of_rows(layout: Layout, skipped: Sequence[Row], fate: str) -> None:
    """Name the rows, as in "row 3 ('B') is {fate}"."""
    if not skipped:
        return
    shown = [f"row {row.number} ({quoted(row.first_text)})" for row in skipped]
    verb = "is" if len(skipped) == 1 else "are each"
    layout.doubt(f"{first_names(shown, _MOST_SHOWN)} {verb} {fate}")


def of_skipped(layout: Layout, skipped: Sequence[Row], fate: str) -> None:
    """Name those of the rows that have numbers."""
    of_rows(layout, [row for row in skipped if has_numbers(layout, row)], f"skipped {fate}")


def of_columns(layout: Layout, read: Quantity, rows: Sequence[Row]) -> None:
    """Name the columns that may be ends of what is read. `rows` are the first under the header."""
    headers = layout.header.texts
    if not (found := ends.possible_ends(read, headers, rows, layout.index)):
        return
    advice = f"If that is right, pass columns={listing(read.columns, headers)}."
    if (
        len(read.columns) == 1
        and len(found) == 2
        and (order := ends.in_order(rows, [*found, *read.columns]))
    ):
        advice = f"To read them too, pass columns={listing(order, headers)}. {advice}"
    layout.doubt(f"{ends.doubt_of(read, found, headers)} {advice}")


def of_formulas(layout: Layout, rows: Sequence[int]) -> None:
    """Name the formulas among the cells that are read which may never have been calculated."""
    if not (suspects := layout.grid.uncalculated()):
        return
    used, columns = {layout.header.number, *rows}, {*layout.index, *layout.values}
    if cells := [(row, column) for row, column in suspects if row in used and column in columns]:
        layout.doubt(of_uncalculated(cells))
