"""Rows that sum up other rows. The label raises the question, and the numbers answer it.

A label alone is not enough: Total is an oil company, and Average is a harvest.
"""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from pyomo_fuzzy.tables.cells import readings, several
from pyomo_fuzzy.tables.grid import Row, as_text, quoted
from pyomo_fuzzy.tables.layout import Layout, Rows, of_rows

_SUM = (
    r"(?:sub|grand|sous|zwischen|gesamt|ins|end)?(?:totals?|totale|totaux|totaal|totalt|sums?|"
    r"summe|summa|somme|somma|suma|soma|gesamt|ergebnis)|razem|celkem|toplam|итого|всего|"
    r"[合小总總][计計]|합계|[σ∑]"
)
_MEAN = r"averages?|avg|mean|median|mittelwert|durchschnitt|moyenne|promedio|gemiddelde|平均"
_SUMMARY = re.compile(rf"(?<![^\W_])(?:{_SUM}|(?P<mean>{_MEAN}))(?![^\W_])", re.IGNORECASE)
_QUALIFIER = re.compile(r"\b(grand|sub|sous|weighted|overall|général|general)\b|\W", re.IGNORECASE)
_HINT = re.compile(r"(all|alle|overall|combined|annual|full year|ytd|q[1-4])\b|year$|fy\b|$", re.I)
_ROUNDED = 0.03  # a sum of figures that are shown to two digits can be off by this share
_EXACT = 1e-6  # for weaker evidence: a vague label, or a column that is not read
_FEWEST_UNNAMED = 3  # of rows to add up: one of three figures is often the sum of the other two
_NESTED = 50  # how many blocks of rows a subtotal may span


@dataclass
class _Tally:
    """The count of some rows, and their sums by column and decimal mark."""

    count: int = 0
    sums: dict[tuple[int, str], float] = field(default_factory=lambda: defaultdict(float))

    def add(self, other: _Tally) -> None:
        self.count += other.count
        for place, value in other.sums.items():
            self.sums[place] += value


@dataclass
class _Suspect:
    """A row whose label suggests a summary.

    Attributes:
        label: That label. It is empty if the row has none.
        others: The row's other labels, by column: the month in (Total, Jan).
    """

    row: Row
    label: str
    others: tuple[tuple[int, str], ...]


def is_summary_among(label: str, labels: Sequence[str]) -> bool:
    """Whether a label says total or average, or is a quarter among months."""
    is_rare_hint = _HINT.match(label) and 2 * sum(bool(_HINT.match(x)) for x in labels) < len(
        labels
    )
    return bool(_SUMMARY.search(label) or is_rare_hint)


def without_totals(layout: Layout, rows: Rows, choice: str | None) -> Rows:
    """The rows that are data. `choice` is the option `totals`."""
    if choice == "keep":
        return rows
    suspects = {row.number: found for row in rows() if (found := _suspect(layout, row))}
    if not suspects:
        return rows
    blocks, alike, largest = _tallies(layout, rows, suspects)
    whole = _running(blocks)[-1]
    skipped, kept = [], []
    for position, suspect in enumerate(suspects.values()):
        above = _running(blocks[max(0, position - _NESTED) : position + 1][::-1])
        below = _running(blocks[position + 1 : position + 1 + _NESTED])
        is_inside = bool(above[-1].count and below[-1].count)
        groups = [*above, *below, alike[suspect.others]]
        word = _SUMMARY.search(suspect.label)
        if not (is_inside and word and word["mean"]):  # Average lies between Poor and Good
            groups.append(whole)
        if (word and choice) or _sums_up(layout, suspect, groups, whole.count):
            skipped.append(suspect)
        elif word:
            if whole.count and not _may_be_data(layout, suspect, is_inside, largest):
                raise layout.fault(
                    suspect.row.number,
                    layout.index,
                    f"{quoted(suspect.label)} is not the sum or the mean of other rows. Pass "
                    'totals="skip" if it sums them up anyway, and totals="keep" if it is data.',
                )
            kept.append(suspect)
    fate = 'skipped as a total or an average. If it is data, pass totals="keep".'
    of_rows(layout, [own.row for own in skipped], fate)
    advice = 'Pass totals="keep" if that is right, and totals="skip" if it is not.'
    fate = f"read as data, since it does not add up. {advice}"
    of_rows(layout, [own.row for own in kept], fate)
    numbers = {suspect.row.number for suspect in skipped}
    return lambda: (row for row in rows() if row.number not in numbers)


def warn_of_unnamed_total(layout: Layout, table: dict[Any, Any]) -> None:
    """A first or last row that is the exact sum of the others is suspect under any label."""
    width = len(layout.fields)
    modes = [each if isinstance(each, float) else each.core[0] for each in table.values()]
    if len(modes) <= _FEWEST_UNNAMED * width:
        return
    halves = [sum(modes[i::width]) / 2 for i in range(width)]
    for key, own in (next(iter(table)), modes[:width]), (next(reversed(table)), modes[-width:]):
        pairs = zip(own, halves, strict=True)
        if any(own) and all(math.isclose(mode, half, rel_tol=_EXACT) for mode, half in pairs):
            layout.doubt(
                f"the row of {key!r} is read as data, but is the sum of the "
                'others. Label it Total to have it skipped. If it is data, pass totals="keep".'
            )


def _suspect(layout: Layout, row: Row) -> _Suspect | None:
    keys = [(column, as_text(row.at(column))) for column in layout.index]
    own = [text for column, text in keys if column != layout.case]  # a case may be the mean
    marked = [text for text in own if _SUMMARY.search(text) or _HINT.match(text)]
    if not marked:
        return None
    candidates = marked + row.texts if "" in marked else marked  # it may stand beside the index
    label = next(filter(_SUMMARY.search, candidates), marked[0])
    if not label and row.at(max(layout.index)) != "":
        return None  # a row of data that lacks the label of its group
    return _Suspect(row, label, tuple(key for key in keys if key[1] not in marked))


def _tally(layout: Layout, row: Row) -> _Tally:
    """One row's numbers. A cell such as (1, 2, 3) counts with its first entry."""
    sums = {}
    for column, cell in enumerate(row.cells):
        if column not in layout.index:
            parts = several(cell)
            for mark, value in readings(parts[0][0] if parts else cell).items():
                sums[column, mark] = value
    return _Tally(1, sums)


def _tallies(
    layout: Layout, rows: Rows, suspects: dict[int, _Suspect]
) -> tuple[list[_Tally], dict[tuple[tuple[int, str], ...], _Tally], float]:
    """The blocks between suspects, the rows that share their other labels, and the top value."""
    blocks, largest = [_Tally()], 0.0
    alike = {suspect.others: _Tally() for suspect in suspects.values()}
    patterns = {tuple(column for column, _ in others) for others in alike if others}
    for row in rows():
        if row.number in suspects:
            blocks.append(_Tally())
            continue
        blocks[-1].add(own := _tally(layout, row))
        largest = max(largest, _size(layout, own))
        for pattern in patterns:
            if group := alike.get(tuple((column, as_text(row.at(column))) for column in pattern)):
                group.add(own)
    return blocks, alike, largest


def _running(blocks: list[_Tally]) -> list[_Tally]:
    """The first block, the first two together, and so on."""
    total, totals = _Tally(), []
    for block in blocks:
        total.add(block)
        totals.append(_Tally(total.count, dict(total.sums)))
    return totals


def _size(layout: Layout, tally: _Tally) -> float:
    return max((abs(v) for (c, _), v in tally.sums.items() if c in layout.values), default=0.0)


def _sums_up(layout: Layout, suspect: _Suspect, groups: list[_Tally], count: int) -> bool:
    """Whether the row is the sum or the mean of one of `groups`, in a table of `count` rows."""
    own = _tally(layout, suspect.row).sums
    read = {column for column, _ in own if column in layout.values}
    named = _SUMMARY.search(suspect.label)
    if not read:
        return bool(named)  # a total of other columns, or a formula with no saved value

    def agreeing(group: _Tally, divisor: int, tolerance: float) -> set[int]:
        return {
            column
            for (column, mark), value in own.items()
            if math.isclose(group.sums.get((column, mark), 0) / divisor, value, rel_tol=tolerance)
        }

    nonzero = {column for (column, _), value in own.items() if value}
    for group in groups:
        if named and group.count:
            close = agreeing(group, group.count if named["mean"] else 1, _ROUNDED)
            may_be_alone = count == 1 or "total" in suspect.label.casefold()
            if read <= close and (group.count > 1 or may_be_alone):
                return True
        if group.count > 1:
            # A total row sums the quantities, but may hold a weighted mean of the prices.
            exact = agreeing(group, 1, _EXACT)
            if exact & nonzero and (named or read <= exact):
                return True
    return False


def _may_be_data(layout: Layout, suspect: _Suspect, is_inside: bool, largest: float) -> bool:
    """For a row that does not add up: "Total budget", a small Total, or an Average amid others."""
    if _QUALIFIER.sub("", _SUMMARY.sub("", suspect.label)):
        return True
    word = _SUMMARY.fullmatch(suspect.label)
    if word is None or suspect.label.casefold().startswith("sub"):
        return False
    return is_inside if word["mean"] else _size(layout, _tally(layout, suspect.row)) <= largest
