"""Pictures with membership up the side: fuzzy numbers, and the fuzzy optimal value.

An indexed variable or parameter over its index, with a band for what is fuzzy.

Variables that lines do not suit: many rows as a grid of colours, and arcs as bars.
"""

from __future__ import annotations

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_fuzzy.arrays import Floats
from pyomo_fuzzy.errors import FuzzyDataError, OptionError
from pyomo_fuzzy.evaluation.values import fuzzy_value
from pyomo_fuzzy.modeling.maps import Family, families
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.kinds import as_fuzzy
from pyomo_fuzzy.plotting.canvas import (
    axes,
    brief,
    drawable,
    expect,
    label_columns,
    label_rows,
    letters_across,
    literal,
    plain_numbers,
)
from pyomo_fuzzy.solving.result import Result
from pyomo_fuzzy.storage.exportable import Exportable

_CURVED = np.union1d(np.linspace(0, 1, 51), [0.002, 0.005, 0.01, 0.99, 0.995, 0.999])
_PAST_A_KINK = 1e-9  # where membership is level, the cut jumps just above that level
_MOST_LABELS = 12
_SHORT_LABEL = 28  # characters, for two to fit side by side


def membership(numbers: Any, ax: Any = None) -> Any:
    """Draw membership functions. A component with more than 12 entries goes to `over_index`.

    Args:
        numbers: A fuzzy number; a `FuzzyParam`, `FuzzyVar`, objective or expression, at its
            current value; a list of these; or a dict of them by label.
        ax: The matplotlib `Axes` to draw on. By default, those of a new figure.

    Returns:
        The `Axes`.
    """
    if getattr(numbers, "is_indexed", bool)() and len(numbers) > _MOST_LABELS:
        return over_index(numbers, ax=ax)
    curves = [(label, _outline(number)) for label, number in _labelled(numbers)]
    ax = axes(ax)
    for label, (x, levels) in curves:
        (line,) = ax.plot(x, levels, label=literal(label))
        ax.fill(x, levels, color=line.get_color(), alpha=0.12, linewidth=0)
    ax.set(xlabel="value", ylabel="membership", ylim=(0, 1.05))
    if 0 < len(curves) <= _MOST_LABELS:
        columns = 2 if max(len(str(label)) for label, _ in curves) <= _SHORT_LABEL else 1
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False)
    return ax


def _labelled(given: Any, label: Any = None) -> list[tuple[Any, FuzzyNumber]]:
    if isinstance(given, Exportable):
        raise OptionError(
            f"plotting.membership draws fuzzy numbers, not a {type(given).__name__}. Pass "
            "result.objective, or use plotting.optimal_value, sweep or feasibility."
        )
    if hasattr(given, "is_indexed") and given.is_indexed():
        return [pair for entry in given.values() for pair in _labelled(entry)]
    if hasattr(given, "is_expression_type"):
        return [(given if label is None else label, fuzzy_value(given))]
    if hasattr(given, "items"):
        return [pair for key, item in given.items() for pair in _labelled(item, key)]
    if isinstance(given, Iterable) and not isinstance(given, (FuzzyNumber, str)):
        given = list(given)
        if not (given and all(isinstance(item, Real) for item in given)):
            return [pair for item in given for pair in _labelled(item)]
    if given is None:
        raise FuzzyDataError("There is no fuzzy number to draw: a result with no plan has none.")
    number = as_fuzzy(given)
    return [(number if label is None else label, number)]


def _outline(number: FuzzyNumber) -> tuple[Floats, Floats]:
    """Up the left side and down the right. A tail without end stops near membership 0."""
    levels = np.array([0.0, 1.0])
    if number._corners is None:
        kinks = np.array(number._kinks)
        levels = np.union1d(_CURVED, np.minimum(np.append(kinks, kinks + _PAST_A_KINK), 1))
    low, high = np.array([number.alpha_cut(alpha) for alpha in levels]).T
    x, levels = np.append(low, high[::-1]), np.append(levels, levels[::-1])
    return x[np.isfinite(x)], levels[np.isfinite(x)]


MOST_LINES = 8
_MOST_MARKERS = 40
_FAR_OUT = 0.01  # the level of the band's edge, where a support has no end
_LONGEST_LABEL = 32  # letters
_LONG_KEY = 1e7

MOST_ROWS, MOST_BARS = 24, 15
_MOST_COLUMNS = 400


def over_index(component: Any, result: Result | None = None, ax: Any = None) -> Any:
    """Draw an indexed variable or parameter over its index, with bands for what is fuzzy.

    The last index runs along the axis, and the others tell the lines apart; the 8 largest are
    drawn. A line is the most likely value, and its band goes from the least to the greatest.
    A single index of names gets bars with whiskers.

    Args:
        component: An indexed `Var`, `FuzzyVar`, `Param`, `FuzzyParam` or `Expression`, at its
            current values; or a dict from index to number, as `read_table` gives.
        result: A `Result` to take a variable's values from. It has the fuzzy values of states,
            and the variable may then be given by name.
        ax: The matplotlib `Axes` to draw on. By default, those of a new figure.

    Returns:
        The `Axes`.
    """
    return draw_family(_family(component, result), ax)


def _family(component: Any, result: Result | None) -> Family:
    if result is not None:
        expect(result, Result, "over_index", "solve")
        name, planned = getattr(component, "name", component), families(result.point.items())
        found = [family for family in planned if family.name == name]
        if not found and isinstance(component, str):
            known = ", ".join(family.name for family in planned[:20]) or "none"
            raise OptionError(f"The plan has no variable {name!r}. It has: {known}.")
        if found and found[0].sets:
            return found[0]
    if getattr(component, "is_indexed", bool)():
        values = {index: _value(member) for index, member in component.items()}
        own = families((member, None) for member in component.values() if _is_member(member))
        sets, name = own[0].sets if own else (), component.name
    elif isinstance(component, Mapping) and not hasattr(component, "to_json"):
        values, sets, name = dict(component), (), ""
    else:
        raise OptionError(
            "plotting.over_index draws an indexed component or a dict, and "
            f"{getattr(component, 'name', type(component).__name__)} is neither. For a single "
            "fuzzy number, use plotting.membership."
        )
    keyed = {k if type(k) is tuple else (k,): v for k, v in values.items() if v is not None}
    if not keyed:
        raise FuzzyDataError(f"{name or 'The dict'} has no values. Solve the model first.")
    count = max(map(len, keyed))
    return Family(name, "", sets[-count:] if len(sets) >= count else ("",) * count, keyed)


def _is_member(member: Any) -> bool:
    """An immutable `Param` holds bare numbers."""
    return hasattr(member, "parent_component")


def _value(member: Any) -> Any:
    if not _is_member(member):
        return member
    if member.is_variable_type() or hasattr(type(member), "mode"):
        return member.value
    crisp = pyo.value(member, exception=False) if member.is_parameter_type() else None
    return fuzzy_value(member) if crisp is None else crisp


def ends_of(value: Any) -> tuple[float, float, float]:
    """The least, the most likely and the greatest value."""
    if isinstance(value, Real):
        return (float(value),) * 3
    number = as_fuzzy(value)
    low, high = number.support
    if math.isinf(high - low):
        low, high = number.alpha_cut(_FAR_OUT)
    return low, sum(number.core) / 2, high


def is_quantity(label: Any) -> bool:
    """Whether a label can be a place on an axis, as a period can and an article number cannot."""
    return isinstance(label, Real) and abs(float(label)) < _LONG_KEY


def set_name(name: str) -> str:
    """Nothing for a set that was given as a list."""
    return "" if name.startswith("index") else name


def draw_family(family: Family, ax: Any = None) -> Any:
    ends = {key: drawable(ends_of(value)) for key, value in family.values.items()}
    amounts = {key: float(np.nansum(abs(own))) for key, own in ends.items()}
    rows, every_row = largest(amounts, slice(-1), MOST_LINES)
    along = list(dict.fromkeys(key[-1] for key in ends))
    places = {label: k for k, label in enumerate(along)}
    lines = {key: np.full((len(along), 3), np.nan) for key in rows}
    for key in (key for key in ends if key[:-1] in lines):
        lines[key[:-1]][places[key[-1]]] = ends[key]
    is_numeric = all(map(is_quantity, along))
    x = np.array(along if is_numeric else range(len(along)), float)

    ax = axes(ax)
    labels = brief([", ".join(map(str, key)) for key in lines], _LONGEST_LABEL)
    if len(family.sets) == 1 and not is_numeric:
        low, likely, high = lines[()].T
        ax.bar(x, likely, color="#6baed6", yerr=whiskers(low, likely, high), capsize=3)
    else:
        for line, label in zip(lines.values(), labels, strict=True):
            _draw_line(ax, x, line, literal(label))
    if not is_numeric:
        label_columns(ax, along)
    elif all(float(label).is_integer() for label in along):
        ax.locator_params(axis="x", integer=True)
    ax.set(xlabel=literal(set_name(family.sets[-1])))
    ax.set(ylabel=literal(brief([family.name], _LONGEST_LABEL)[0]))
    plain_numbers(ax.yaxis)
    if len(family.sets) > 1:
        title = f"the {MOST_LINES} largest of {every_row}" if every_row > MOST_LINES else None
        columns = max(1, int(letters_across(ax) // (max(map(len, labels)) + 7)))
        ax.legend(
            loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False, title=title
        )
    return ax


def largest(values: dict[Any, float], part: slice, most: int) -> tuple[dict[Any, int], int]:
    """The place of each of the labels with the most in them, in their order; and their count."""
    sizes: dict[Any, float] = defaultdict(float)
    for key, value in values.items():
        sizes[key[part]] += abs(value)
    kept = set(heapq.nlargest(most, sizes, key=sizes.__getitem__))
    return {label: k for k, label in enumerate(own for own in sizes if own in kept)}, len(sizes)


def whiskers(low: Floats, likely: Floats, high: Floats) -> Floats | None:
    """The error bars, as matplotlib takes them. Crisp values have none."""
    return abs(np.array([likely - low, high - likely])) if (high > low).any() else None


def _draw_line(ax: Any, x: Floats, ends: Floats, label: str) -> None:
    order = np.argsort(x)
    low, likely, high = ends[order].T
    marker = "o" if len(x) <= _MOST_MARKERS else ""
    (line,) = ax.plot(x[order], likely, marker=marker, markersize=4, label=label)
    if (high > low).any():
        ax.fill_between(x[order], low, high, color=line.get_color(), alpha=0.18, linewidth=0)


def draw_grid(family: Family, ax: Any, is_binary: bool = False) -> None:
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
    cells = ax.pcolormesh(*edges, grid, vmax=reach * (1.2 if is_binary else 1), **scale, **lines)
    label_rows(ax, [", ".join(map(str, key)) for key in rows])
    label_columns(ax, [key[0] for key in columns])
    notes = ["dark is on"] * is_binary
    notes += [f"the {len(rows)} largest of {every_row:,} rows"] * (every_row > len(rows))
    notes += [f"{len(columns)} of {every_column:,} columns"] * (every_column > len(columns))
    ax.set(xlabel=literal(set_name(family.sets[-1])))
    ax.set_title("; ".join(notes), size="small", loc="right")
    if not is_binary:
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
