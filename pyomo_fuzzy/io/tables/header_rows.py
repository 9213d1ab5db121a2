"""Headers that take more than one row: group names above, and units below."""

from __future__ import annotations

import re
from collections.abc import Sequence

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.io import headers as names
from pyomo_fuzzy.io.cells import MISSING, is_numeric, symbol
from pyomo_fuzzy.io.grid import Row, as_text
from pyomo_fuzzy.io.tables.layout import Layout

_NO_LABEL = re.compile(r"[-–—]*|\(.*\)|\[.*\]|units?|uom|text|name|id|einheit|unité", re.IGNORECASE)


def joined(above: Row, row: Row) -> list[str] | None:
    """The headers of `row` with the group names above them, such as "Jan low".

    A group runs from its name to the next one, whether or not its cells are merged. None if the
    names do not stand over the first column of their groups.
    """
    headers, group = [], ""
    grouped: set[str] = set()
    ungrouped: set[str] = set()
    for column in range(max(len(above.cells), len(row.cells))):
        upper, lower = as_text(above.at(column)), as_text(row.at(column))
        if lower in ("", upper):  # one name for both rows
            headers.append(upper)
            group = ""
            continue
        group = upper or group
        headers.append(f"{group} {lower}".strip())
        (grouped if group else ungrouped).add(lower)
    return None if grouped & ungrouped else headers


def is_textual(row: Row) -> bool:
    return not any(map(is_numeric, row.cells))


def heads_groups(layout: Layout, below: Row) -> bool:
    """Whether the header is only the upper of two rows, with a name over several columns."""
    header = layout.header
    return is_textual(below) and any(
        header.at(column + 1) in ("", header.at(column)) and below.at(column + 1) != ""
        for column in layout.values
    )


def holds_units(layout: Layout, below: Row) -> bool:
    """Whether the row under the header has words, and nothing that could be a row's label."""
    keys = [(as_text(below.at(column)), layout.header.at(column)) for column in layout.index]
    units = [as_text(below.at(column)) for column in layout.values]
    return (
        is_textual(below)
        and all(text == title or _NO_LABEL.fullmatch(text) for text, title in keys)
        and not any(unit and MISSING.fullmatch(unit) for unit in units)
    )


def with_units(headers: Sequence[str], units: Row, columns: Sequence[int]) -> list[str]:
    """The headers with each one's unit. The `columns` of a number have one unit, or percent."""
    texts = {column: as_text(units.at(column)) for column in columns}
    own = {column: text for column, text in texts.items() if text and text not in headers[column]}
    full = [f"{name} ({own[i]})" if i in own else name for i, name in enumerate(headers)]
    if len({names.squashed(text) for text in own.values() if symbol(text) != "%"}) > 1:
        listed = names.listing(columns, full)
        raise FuzzyDataError(f"{listed} are not in one unit. Convert them to one.")
    return full
