"""Plain tables and records, written as frames, HTML, CSV and JSON."""

from __future__ import annotations

import csv
import html
import io
import json
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.io.files.writing import replace_file
from pyomo_fuzzy.io.optional import require

Cell = str | float | bool | None
PathLike = str | os.PathLike[str]

FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")  # how text starts that a spreadsheet would run
_SHOWN_ROWS, _SHOWN_COLUMNS = 60, 20  # in a notebook


@dataclass(frozen=True)
class Table:
    """Rows of plain cells under distinct headers. The first column labels the rows."""

    name: str
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]


def as_frame(table: Table, indexed: bool = True) -> Any:
    """A DataFrame, `indexed` by the first column, with NaN for a missing number."""
    pandas = require("pandas", "tables")
    rows = [[math.nan if cell is None else cell for cell in row] for row in table.rows]
    frame = pandas.DataFrame(rows, columns=list(table.header))
    return frame.set_index(table.header[0]) if indexed else frame


def as_html(table: Table) -> str:
    """The table's top left corner, escaped, with a note of what was left out."""

    def line(cells: Sequence[Cell], tag: str) -> str:
        texts = (html.escape(shown(cell)) for cell in cells[:_SHOWN_COLUMNS])
        return f"<tr>{''.join(f'<{tag}>{text}</{tag}>' for text in texts)}</tr>\n"

    body = "".join(line(row, "td") for row in table.rows[:_SHOWN_ROWS])
    rows, columns = len(table.rows), len(table.header)
    note = ""
    if rows > _SHOWN_ROWS or columns > _SHOWN_COLUMNS:
        note = f"<p>Part of {rows} rows and {columns} columns; to_frame() has them all.</p>\n"
    return (  # the classes keep a notebook from reading $...$ in a name as mathematics
        '<table class="tex2jax_ignore mathjax_ignore">\n'
        f"<thead>{line(table.header, 'th')}</thead>\n<tbody>\n{body}</tbody>\n</table>\n{note}"
    )


def shown(cell: Cell) -> str:
    return "" if cell is None else f"{cell:.8g}" if isinstance(cell, float) else str(cell)


def write_csv(table: Table, path: PathLike, decimal: str) -> None:
    """UTF-8 with a byte-order mark, without which Excel would guess a code page."""
    if decimal not in (".", ","):
        raise OptionError(f'decimal must be "." or ",", not {decimal!r}.')

    def field(cell: Cell) -> Cell:
        if isinstance(cell, str):
            return f"'{cell}" if FORMULA.match(cell) else cell
        return repr(float(cell)).replace(".", decimal) if isinstance(cell, float) else cell

    text = io.StringIO()
    lines = csv.writer(text, delimiter=";" if decimal == "," else ",")
    lines.writerows(map(field, row) for row in (table.header, *table.rows))
    replace_file(path, text.getvalue().encode("utf-8-sig"))


def as_json(record: Mapping[str, Any]) -> str:
    """Strict JSON. What is not finite is a string that Python and JavaScript read as a number."""
    return json.dumps(_strict(record), indent=2, allow_nan=False) + "\n"


def _strict(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_strict(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value
