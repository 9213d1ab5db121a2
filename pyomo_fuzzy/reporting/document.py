"""A report in a form that a page and a workbook can both show.

A report's figures as image files, drawn without pyplot, so that no window or state is left.
"""

from __future__ import annotations

import io
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from pyomo_fuzzy.errors import require
from pyomo_fuzzy.modeling.maps import Family
from pyomo_fuzzy.runtime.deadline import Deadline
from pyomo_fuzzy.storage.export import Table

WIDE, NARROW = 6.6, 3.7
"""Inches, for a desk or paper, and for a phone."""
_DOTS_PER_INCH = 150
_LEGEND_WIDTH = 0.92  # of the figure's, since the reader's font may be wider

_STYLE = {
    "svg.fonttype": "none",  # the reader's own fonts then show names in any script
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


class Share(float):
    """A cell that is shown as a percentage."""


class Rough(float):
    """A cell with few true digits, which gets no more to line up with its column."""


@dataclass(frozen=True)
class Headline:
    """One point of the first screen. `tab` is that of the section with more on it."""

    tab: str
    title: str
    sentence: str
    table: Table | None = None


@dataclass(frozen=True)
class Variable:
    """One of the plan's.

    Attributes:
        is_switch: Whether it is on or off.
        is_network: Whether its two indices are the ends of arcs.
    """

    family: Family
    picture: Picture | None = None
    is_switch: bool = False
    is_network: bool = False


@dataclass(frozen=True)
class Section:
    """One question and its answer.

    Attributes:
        tab: A short name, for a sheet.
        most_rows: Of each of its `tables`, on a page.
        details: Makes more tables, for a workbook alone.
    """

    tab: str
    title: str
    sentence: str
    notes: list[str] = field(default_factory=list)
    picture: Picture | None = None
    tables: list[Table] = field(default_factory=list)
    most_rows: int = 8
    details: Callable[[], list[Table]] = list
    variables: list[Variable] = field(default_factory=list)


@dataclass(frozen=True)
class Document:
    """A whole report. `caution` goes under the headlines, and `basis` says how it was made."""

    title: str
    headlines: list[Headline]
    caution: str
    sections: list[Section]
    basis: str


@dataclass(frozen=True)
class Picture:
    """What a figure shows in words, how it is drawn on an `Axes`, by when, and its inches."""

    description: str
    draw: Callable[[Any], Any]
    deadline: Deadline
    height: float = 2.7

    def rendered(self, kind: str, width: float) -> bytes | str:
        """An "svg" or "png" file; or a sentence on why there is none."""
        if self.deadline.has_passed:
            return "The time ran out before the figure was drawn."
        try:
            with require("matplotlib", "plot").rc_context(_STYLE), warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # of a glyph, or a crowded layout
                size, content = (width, self.height), io.BytesIO()
                figure = require("matplotlib.figure", "plot").Figure(size, layout="constrained")
                self.draw(ax := figure.add_subplot())
                _with_legend_on_top(ax)
                figure.savefig(content, format=kind, dpi=_DOTS_PER_INCH)
                return content.getvalue()
        except Exception as error:  # the table and the sentence are still worth having
            return f"The figure could not be drawn. {error}"


def _with_legend_on_top(ax: Any) -> None:
    """Give the legend the whole width, since long names can leave the axes little of it."""
    if (legend := ax.get_legend()) is None:
        return
    (handles, labels), figure = ax.get_legend_handles_labels(), ax.figure
    style = {"loc": "outside upper center", "frameon": False, "columnspacing": 1.2}
    style["title"] = legend.get_title().get_text() or None
    for columns in range(len(labels), 0, -1):
        legend.remove()
        legend = figure.legend(handles, labels, ncols=columns, **style)
        if legend.get_window_extent().width <= _LEGEND_WIDTH * figure.bbox.width:
            break
    figure.set_figheight(figure.get_figheight() + legend.get_window_extent().height / figure.dpi)
