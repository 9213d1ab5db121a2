"""Pictures of fuzzy numbers, and of indexed variables and parameters.

An indexed component gets lines over its last index, with a band for what is fuzzy. Where lines do
not suit, a report draws many rows as a grid of colours, and arcs as bars.
"""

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
    Axes,
    axes,
    brief,
    drawable,
    expect,
    label_columns,
    label_rows,
    legend_above,
    letters_across,
    literal,
    plain_numbers,
)
from pyomo_fuzzy.solving.result import Result
from pyomo_fuzzy.storage.exportable import Exportable

_NONLINEAR_LEVELS = np.union1d(np.linspace(0, 1, 51), [0.002, 0.005, 0.01, 0.99, 0.995, 0.999])
_PAST_A_KINK = 1e-9  # where membership is level, the cut jumps just above that level
_MOST_LABELS = 12
_SHORT_LABEL = 28  # characters, for two to fit side by side


def membership(numbers: Any, ax: Axes | None = None) -> Axes:
    """Draw membership functions. A component with more than 12 entries goes to `over_index`.

    Args:
        numbers: A fuzzy number; a `FuzzyParam`, `FuzzyVar`, objective or expression, at its
            current value; a list of these; or a dict of them by label.
        ax: The matplotlib `Axes` to draw on. By default, those of a new figure.

    Returns:
        The `Axes`.

    Examples:
        >>> ax = pf.plotting.membership({"demand": pf.Triangular(80, 90, 140)})
        >>> ax.lines[0].get_xydata().tolist()
        [[80.0, 0.0], [90.0, 1.0], [90.0, 1.0], [140.0, 0.0]]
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
        legend_above(ax, columns)
    return ax


def _labelled(given: Any, label: Any = None) -> list[tuple[Any, FuzzyNumber]]:
    """Flatten what `membership` was `given` into pairs of a label and a fuzzy number.

    `label` is for a single number, which by default labels itself.
    """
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
    """Return the values and levels of points up the left side of `number` and down its right.

    An unbounded tail stops near membership 0.

    A trapezoid needs only its corners. Any other number is sampled at many levels, and at and just
    above each of its kinks.
    """
    levels = np.array([0.0, 1.0])
    if number._corners is None:
        kinks = np.array(number._kinks)
        levels = np.union1d(
            _NONLINEAR_LEVELS, np.minimum(np.append(kinks, kinks + _PAST_A_KINK), 1)
        )
    low, high = np.array([number.alpha_cut(alpha) for alpha in levels]).T
    x, levels = np.append(low, high[::-1]), np.append(levels, levels[::-1])
    return x[np.isfinite(x)], levels[np.isfinite(x)]


MOST_LINES = 8
_MOST_MARKERS = 40
_TAIL_LEVEL = 0.01  # the level of the band's edge, where a support is unbounded
_LONGEST_LABEL = 32  # letters
_LONG_KEY = 1e7

MOST_ROWS, MOST_BARS = 24, 15
_MOST_COLUMNS = 400


def over_index(component: Any, result: Result | None = None, ax: Axes | None = None) -> Axes:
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

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.demand = pf.FuzzyParam([1, 2], initialize={1: (80, 90, 140), 2: (90, 110, 120)})
        >>> pf.plotting.over_index(m.demand).lines[0].get_xydata().tolist()
        [[1.0, 90.0], [2.0, 110.0]]
    """
    return draw_family(_family(component, result), ax)


def _family(component: Any, result: Result | None) -> Family:
    """Collect the values that `over_index` draws, keyed by tuples, with the names of their sets.

    They come from `result` if it has the variable `component`, and else from `component` itself.
    """
    if result is not None:
        expect(result, Result, "over_index", "solve")
        name = getattr(component, "name", component)
        planned = {family.name: family for family in families(result.point.items())}
        if isinstance(component, str) and name not in planned:
            known = ", ".join(list(planned)[:20]) or "none"
            raise OptionError(f"The plan has no variable {name!r}. It has: {known}.")
        if isinstance(name, str) and name in planned and planned[name].sets:
            return planned[name]
    if getattr(component, "is_indexed", bool)():
        values = {index: _value(member) for index, member in component.items()}
        indexed = families((member, None) for member in component.values() if _is_member(member))
        sets = indexed[0].sets if indexed else ()
        name = component.name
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
    """Whether `member` is a Pyomo object, and not a bare number as an immutable `Param` holds."""
    return hasattr(member, "parent_component")


def _value(member: Any) -> Any:
    """Return the current crisp or fuzzy value of one member of a component; None if it has none."""
    if not _is_member(member):
        return member
    if member.is_variable_type() or hasattr(type(member), "mode"):
        return member.value
    crisp = pyo.value(member, exception=False) if member.is_parameter_type() else None
    return fuzzy_value(member) if crisp is None else crisp


def _three_values(value: Any) -> tuple[float, float, float]:
    """Return the least, the most likely and the greatest value of a crisp or fuzzy number."""
    if isinstance(value, Real):
        return (float(value),) * 3
    number = as_fuzzy(value)
    low, high = number.support
    if math.isinf(high - low):
        low, high = number.alpha_cut(_TAIL_LEVEL)
    return low, sum(number.core) / 2, high


def is_quantity(label: Any) -> bool:
    """Whether a label can be a place on an axis, as a period can and an article number cannot."""
    return isinstance(label, Real) and abs(float(label)) < _LONG_KEY


def _set_name(name: str) -> str:
    """Return the name of a set as an axis label: empty for a set that was given as a list."""
    return "" if name.startswith("index") else name


def draw_family(family: Family, ax: Axes | None = None) -> Axes:
    """Draw `family` over its last index, and return the `Axes`.

    Each of the largest combinations of the other indices gets a line. A single index of names gets
    bars instead.
    """
    ends = {key: drawable(_three_values(value)) for key, value in family.values.items()}
    amounts = {key: float(np.nansum(abs(three))) for key, three in ends.items()}
    rows, every_row = _largest(amounts, slice(-1), MOST_LINES)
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
        ax.bar(x, likely, color="#6baed6", yerr=_whiskers(low, likely, high), capsize=3)
    else:
        for line, label in zip(lines.values(), labels, strict=True):
            _draw_line(ax, x, line, literal(label))
    if not is_numeric:
        label_columns(ax, along)
    elif all(float(label).is_integer() for label in along):
        ax.locator_params(axis="x", integer=True)
    ax.set(xlabel=literal(_set_name(family.sets[-1])))
    ax.set(ylabel=literal(brief([family.name], _LONGEST_LABEL)[0]))
    plain_numbers(ax.yaxis)
    if len(family.sets) > 1:
        title = f"the {MOST_LINES} largest of {every_row}" if every_row > MOST_LINES else None
        columns = max(1, int(letters_across(ax) // (max(map(len, labels)) + 7)))
        legend_above(ax, columns, title=title)
    return ax


def _largest(values: dict[Any, float], part: slice, most: int) -> tuple[dict[Any, int], int]:
    """Choose the `most` labels `key[part]` with the largest total of absolute `values`.

    The keys of `values` are index tuples, and `part` picks some of their indices. Returns each
    chosen label with its position among those, in their original order; and the count of all
    labels.
    """
    sizes: dict[Any, float] = defaultdict(float)
    for key, value in values.items():
        sizes[key[part]] += abs(value)
    kept = set(heapq.nlargest(most, sizes, key=sizes.__getitem__))
    return {label: k for k, label in enumerate(x for x in sizes if x in kept)}, len(sizes)


def _whiskers(low: Floats, likely: Floats, high: Floats) -> Floats | None:
    """Return error bars of shape (2, n), as matplotlib takes them; None if all values are crisp."""
    return abs(np.array([likely - low, high - likely])) if (high > low).any() else None


def _draw_line(ax: Any, x: Floats, ends: Floats, label: str) -> None:
    """Draw the most likely values over `x` as a line, in a band from the least to the greatest.

    `ends` has shape (len(x), 3): least, most likely and greatest.
    """
    order = np.argsort(x)
    low, likely, high = ends[order].T
    marker = "o" if len(x) <= _MOST_MARKERS else ""
    (line,) = ax.plot(x[order], likely, marker=marker, markersize=4, label=label)
    if (high > low).any():
        ax.fill_between(x[order], low, high, color=line.get_color(), alpha=0.18, linewidth=0)


def draw_grid(family: Family, ax: Any, is_binary: bool = False) -> None:
    """Draw `family` as a grid of colours, with its last index running across.

    A colour is the most likely value; or on and off, if the variable `is_binary`.
    """
    likely = {key: _three_values(value)[1] for key, value in family.values.items()}
    rows, every_row = _largest(likely, slice(-1), MOST_ROWS)
    columns, every_column = _largest(likely, slice(-1, None), _MOST_COLUMNS)
    grid = np.full((len(rows), len(columns)), np.nan)
    for key, value in likely.items():
        if key[:-1] in rows and key[-1:] in columns:
            grid[rows[key[:-1]], columns[key[-1:]]] = value

    reach = np.nanmax(abs(grid)) or 1.0
    scale: dict[str, Any] = {"cmap": "Blues", "vmin": 0}
    if (grid < -1e-9 * reach).any():
        scale = {"cmap": "RdBu", "vmin": -reach}
    edges = np.arange(len(columns) + 1) - 0.5, np.arange(len(rows) + 1) - 0.5
    is_coarse = len(columns) <= 60
    lines = {"edgecolors": "white", "linewidth": 0.8} if is_coarse else {"rasterized": True}
    ax.set_facecolor("white")
    cells = ax.pcolormesh(*edges, grid, vmax=reach * (1.2 if is_binary else 1), **scale, **lines)
    label_rows(ax, [", ".join(map(str, key)) for key in rows])
    label_columns(ax, [key[0] for key in columns])
    notes = ["dark is on"] if is_binary else []
    if every_row > len(rows):
        notes.append(f"the {len(rows)} largest of {every_row:,} rows")
    if every_column > len(columns):
        notes.append(f"{len(columns)} of {every_column:,} columns")
    ax.set(xlabel=literal(_set_name(family.sets[-1])))
    ax.set_title("; ".join(notes), size="small", loc="right")
    if not is_binary:
        plain_numbers(ax.figure.colorbar(cells, ax=ax, aspect=30).ax.yaxis)


def draw_largest(family: Family, ax: Any, between: str = ", ") -> None:
    """Draw a bar for each of the largest members of the indexed variable `family`.

    A fuzzy value gets whiskers. `between` joins the indices of a member in its label.
    """
    ends = {key: _three_values(value) for key, value in family.values.items() if value != 0}
    shown = heapq.nlargest(MOST_BARS, ends, key=lambda key: abs(ends[key][1]))
    low, likely, high = np.reshape([ends[key] for key in shown], (-1, 3)).T
    ax.barh(
        range(len(shown)), likely, color="#6baed6", xerr=_whiskers(low, likely, high), capsize=3
    )
    label_rows(ax, [between.join(map(str, key)) for key in shown])
    note = f" (the {len(shown)} largest of {len(ends):,})" if len(ends) > len(shown) else ""
    ax.set(xlabel=literal(family.name) + note)
    ax.locator_params(axis="x", nbins=5 if ax.figure.get_figwidth() > 5 else 3)
    plain_numbers(ax.xaxis)
