"""A report in a form that a page and a workbook can both show."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from pyomo_fuzzy.io.export import Table
from pyomo_fuzzy.reporting.pictures import Picture
from pyomo_fuzzy.results.indices import Family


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
