"""Variables that lines do not suit: many rows as a grid of colours, and arcs as bars."""

from __future__ import annotations

import heapq
from typing import Any

import numpy as np

from pyomo_fuzzy.plotting.canvas import label_columns, label_rows, literal, plain_numbers
from pyomo_fuzzy.plotting.profiles import ends_of, largest, set_name, whiskers
from pyomo_fuzzy.results.indices import Family

MOST_ROWS, MOST_BARS = 24, 15
_MOST_COLUMNS = 400


def draw_grid(family: Family, ax: Any, is_switch: bool = False) -> None:
    """The last index runs across. A switch is on or off, and else a colour is the likely value."""
    likely = {key: ends_of(value)[1] for key, value in family.values.items()}
    rows, every_row = largest(likely, slice(-1), MOST_ROWS)
    columns, every_column = largest(likely, slice(-1, None), _MOST_COLUMNS)
    grid = np.full((len(rows), len(columns)), np.nan)
    for key, value in likely.items():
        if key[:-1] in rows and key[-1:] in columns:
            grid[rows[key[:-1]], columns[key[-1:]]] = value

    reach = np.nanmax(abs(grid)) or 1.0
    scale = (
        {"cmap": "RdBu", "vmin": -reach}
        if (grid < -1e-9 * reach).any()
        else {"cmap": "Blues", "vmin": 0}
    )
    edges = np.arange(len(columns) + 1) - 0.5, np.arange(len(rows) + 1) - 0.5
    lines = (
        {"edgecolors": "white", "linewidth": 0.8} if len(columns) <= 60 else {"rasterized": True}
    )
    ax.set_facecolor("white")
    cells = ax.pcolormesh(*edges, grid, vmax=reach * (1.2 if is_switch else 1), **scale, **lines)
    label_rows(ax, [", ".join(map(str, key)) for key in rows])
    label_columns(ax, [key[0] for key in columns])
    notes = ["dark is on"] * is_switch
    notes += [f"the {len(rows)} largest of {every_row:,} rows"] * (every_row > len(rows))
    notes += [f"{len(columns)} of {every_column:,} columns"] * (every_column > len(columns))
    ax.set(xlabel=literal(set_name(family.sets[-1])))
    ax.set_title("; ".join(notes), size="small", loc="right")
    if not is_switch:
        plain_numbers(ax.figure.colorbar(cells, ax=ax, aspect=30).ax.yaxis)


def draw_largest(family: Family, ax: Any, between: str = ", ") -> None:
    """A bar for each of the largest members. `between` joins the parts of a key."""
    ends = {key: ends_of(value) for key, value in family.values.items() if value != 0}
    shown = heapq.nlargest(MOST_BARS, ends, key=lambda key: abs(ends[key][1]))
    low, likely, high = np.reshape([ends[key] for key in shown], (-1, 3)).T
    ax.barh(range(len(shown)), likely, color="#6baed6", xerr=whiskers(low, likely, high), capsize=3)
    label_rows(ax, [between.join(map(str, key)) for key in shown])
    note = f" (the {len(shown)} largest of {len(ends):,})" * (len(ends) > len(shown))
    ax.set(xlabel=literal(family.name) + note)
    ax.locator_params(axis="x", nbins=5 if ax.figure.get_figwidth() > 5 else 3)
    plain_numbers(ax.xaxis)
