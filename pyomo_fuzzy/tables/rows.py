"""Which rows under a header are data, and the index of each.

Comments, notes, a forecast's history, a second table and totals are no data. For a total, the label
raises the question and the numbers answer it. A label alone is not enough: Total is an oil company,
and Average is a harvest.
"""

from __future__ import annotations

import math
import re
from array import array
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, pairwise, takewhile
from typing import Any

from pyomo_fuzzy.tables.cells import MISSING, as_text, is_numeric, quoted, readings, several, typed
from pyomo_fuzzy.tables.grid import AmbiguousTable, Layout, Row, Rows, column_letter

_COMMENT = re.compile(r"#\s*[^\W\d]")
_SWITCHED_OFF = re.compile(r"#\s+(?!of\b)")  # "#A12" and "# of staff" may be labels
_FOOTNOTE = re.compile(r"[*†¹²³]|```|(notes?|sources?|remarks?|nb|quelle|hinweis) ?:", re.I)
_SENTENCE_WORDS = 3  # fewer are taken for a label


@dataclass
class _Survey:
    """The rows under the header, sorted.

    Attributes:
        last: The number of the last row of data.
        history: The rows at the top that have no forecast yet.
        marked: Rows of data whose label starts with #.
        notes: The rows after `last`, up to any `other` table.
        shapes: The first row of each length, and the first that is longer than the header.
    """

    last: int = 0
    history: list[Row] = field(default_factory=list)
    comments: list[Row] = field(default_factory=list)
    marked: list[Row] = field(default_factory=list)
    notes: list[Row] = field(default_factory=list)
    other: list[Row] = field(default_factory=list)
    shapes: dict[tuple[int, bool], Row] = field(default_factory=dict)


def data_rows(layout: Layout) -> Rows:
    """Return a function that yields the table's rows of data anew on each call.

    They are those under the header, without comments, a forecast's history, closing notes or the
    next table. Group labels are repeated in each row. Warnings of skipped rows go to `layout`.
    """
    grid, top = layout.grid, layout.header.number
    grid.check_size()

    def under_header() -> Iterator[Row]:
        return (row for row in grid.rows() if row.number > top and row.within(layout.span))

    # A workbook is too slow to parse twice.
    rows: Rows = under_header if grid.delimiter else list(under_header()).__iter__
    survey = _survey(layout, filter(None, (row.within(layout.span) for row in rows())))
    if not survey.last:
        problem = f"there are no rows of data under the header in row {top}."
        raise AmbiguousTable(f"{grid.name}: {problem}")
    if grid.delimiter:
        _check_widths(layout, [row for row in survey.shapes.values() if row.number <= survey.last])
    _account_for(layout, survey)
    comments = {row.number for row in survey.comments}
    first = survey.history[-1].number if survey.history else 0

    def data() -> Iterator[Row]:
        """Yield the rows after the history (row `first`) to the last of data, but no comments."""
        table = takewhile(lambda row: row.number <= survey.last, rows())
        return (row for row in table if row.number > first and row.number not in comments)

    return partial(_filled_down, data, _grouped_columns(layout, data), max(layout.index, default=0))


def is_comment(row: Row) -> bool:
    """Whether the row starts with "# ", or with "#" and a word and has no numbers."""
    text = row.first_text
    if not text.startswith("#") or not _COMMENT.match(text):
        return False
    return bool(_SWITCHED_OFF.match(text)) or not any(map(is_numeric, row.cells))


def _survey(layout: Layout, rows: Iterator[Row]) -> _Survey:
    """Sort the `rows` under the header into data, history, comments, notes and another table.

    History is the rows at the top that have no forecast yet. Another table starts where a blank row
    is followed by something like a header, and then by numbers.
    """
    survey, width, above = _Survey(), len(layout.header.cells), 0
    words: list[Row] = []  # the rows with no number since a blank one
    last_before = 0  # the last row of data above those
    for row in rows:
        follows_blank, above = row.number > above + 1, row.number
        if is_comment(row):
            above -= follows_blank  # so that the next row follows it too
            survey.comments.append(row)
            continue
        if layout.is_forecast and not survey.last and _is_history(layout, row):
            survey.history.append(row)
            continue
        if survey.last and (words or follows_blank) and not layout.is_figures(row):
            last_before = last_before if words else survey.last
            words.append(row)
        elif any(map(_may_be_header, words)):
            survey.last, survey.notes, survey.other = last_before, [], [row, *rows]
            break
        else:
            words = []
        if _is_note(row, layout, set_apart=row.number > survey.last + 1):
            survey.notes.append(row)
            continue
        survey.last, survey.notes = row.number, []
        survey.shapes.setdefault((len(row.cells), any(row.cells[width:])), row)
        if _COMMENT.match(row.first_text):
            survey.marked.append(row)
    return survey


def _may_be_header(row: Row) -> bool:
    """Whether a row with no numbers is more than a title or a comment."""
    return len(row.cells) - row.cells.count("") > 1 and row.first_text[0] != "#"


def _is_history(layout: Layout, row: Row) -> bool:
    """Whether the row has observations but no forecast, as at the top of Excel's forecast sheet."""
    others = (cell for column, cell in enumerate(row.cells) if column not in layout.index)
    return all(row.at(column) == "" for column in layout.values) and any(map(is_numeric, others))


def _account_for(layout: Layout, survey: _Survey) -> None:
    """Add warnings to `layout` of the rows in `survey` that may have been classed wrongly.

    Those are the rows that are skipped and may be data, or are read and may be comments.
    """
    layout.doubt_skipped(
        survey.other, "as a part of another table. To say which table is meant, pass cells=."
    )
    layout.doubt_skipped(survey.comments, "as a comment. If it is data, mend its cells.")
    layout.doubt_rows(survey.history, "skipped, since it has no forecast.")
    layout.doubt_rows(survey.marked, 'read as data. A comment has a space after its "#".')
    touching = [row for row in survey.notes[:1] if row.number == survey.last + 1]
    unmarked = [row for row in touching if not _FOOTNOTE.match(row.first_text)]
    layout.doubt_rows(unmarked, "skipped as a note.")  # it may be a row that is not filled in
    layout.doubt_skipped(survey.notes[len(unmarked) :], "as a note.")


def _is_note(row: Row, layout: Layout, set_apart: bool) -> bool:
    """Whether the row reads like "Source: ..." or a sentence, and not like a label.

    It must also lack numbers. A sentence is a note only if it is `set_apart` from the row of data
    above, or leaves empty one of the columns that are read (`layout.values`).
    """
    text = row.first_text
    if footnote := _FOOTNOTE.match(text):
        # The comma in "Source: sales, 2026" puts a number in a column. "*A" may be a label.
        columns = [max(layout.values)] if footnote[0].endswith(":") else layout.values
        return not any(is_numeric(row.at(column)) for column in columns)
    if ": " in text:
        has_numbers = any(is_numeric(row.at(column)) for column in layout.values)
    elif len(text.split()) >= _SENTENCE_WORDS:
        has_numbers = any(map(is_numeric, row.cells))
    else:
        return False
    return not has_numbers and (set_apart or "" in map(row.at, layout.values))


def _check_widths(layout: Layout, rows: list[Row]) -> None:
    """Refuse any of the `rows` of a text file that is longer than the header.

    A delimiter inside a cell shifts every later cell under the wrong header.
    """
    width = len(layout.header.cells)
    named = max(i for i, cell in enumerate(layout.header.cells) if cell != "") + 1
    spare = named > max(layout.values) + 1  # an empty column there would hide the shift
    usual = max(width, min(len(row.cells) for row in rows))
    for row in rows:
        if any(row.cells[width:]) or (spare and len(row.cells) > usual):
            problem = (
                f"the row has {len(row.cells)} cells and the header has {width}. Put quotation "
                f"marks around any cell that holds a {layout.grid.delimiter!r}."
            )
            # Words right after the numbers are remarks. Anywhere else, they may be a shift.
            if named == max(layout.values) + 1 and Row(0, row.cells[width:]).is_textual:
                problem += f' If the last are remarks, pass cells="A:{column_letter(width - 1)}".'
            raise layout.fault(row.number, [width], problem)


def _grouped_columns(layout: Layout, rows: Rows) -> list[int]:
    """Return the outer index columns that name each group once, as merged cells do in a CSV.

    In a column that repeats its labels, an empty cell is an omission.
    """
    return [
        column
        for column in sorted(layout.index)[:-1]
        if not any(
            upper == lower != "" for upper, lower in pairwise(row.at(column) for row in rows())
        )
    ]


def _filled_down(rows: Rows, grouped: list[int], innermost: int) -> Iterator[Row]:
    """Yield `rows` with each group's label repeated, until a column further left starts anew.

    `grouped` are the columns to fill. A row with no label in the `innermost` one stays as it is.
    """
    above = Row(0, [])
    for row in rows():
        if grouped and row.at(innermost) != "":
            cells = list(row.cells)
            for column in grouped:
                if cells[column] != "":
                    break
                cells[column] = above.at(column)
            row = Row(row.number, cells)
        yield (above := row)


def labels(layout: Layout, rows: Rows) -> tuple[list[Any], Sequence[int]]:
    """Return each row's index, which is one label or a tuple of them, and each row's number."""
    numbers = array("q")
    texts: list[list[str]] = [[] for _ in layout.index]
    for row in rows():
        numbers.append(row.number)
        for column, seen in zip(layout.index, texts, strict=True):
            seen.append(text := as_text(row.at(column)))
            if MISSING.fullmatch(text):
                problem = (
                    f"the cell is {repr(text) if text else 'empty'}. Give every row a label of its "
                    "figures, or name the column that has the labels in index=."
                )
                raise layout.fault(row.number, [column], problem)
    by_column = list(map(typed, texts)) or [list(range(1, len(numbers) + 1))]
    keys: list[Any] = list(zip(*by_column, strict=True)) if len(by_column) > 1 else by_column[0]
    _refuse_repeats(layout, keys, numbers)
    _warn_of_code_page(layout, keys, numbers)
    return keys, numbers


def _refuse_repeats(layout: Layout, keys: list[Any], numbers: Sequence[int]) -> None:
    """Raise if two rows have one index. `numbers` are the rows of `keys`."""
    seen = set()
    for key, number in zip(keys, numbers, strict=True):
        if key in seen:
            problem = (
                f"{key!r} is already the index of row {numbers[keys.index(key)]}. Remove one of "
                "the rows, or list all the columns that tell rows apart in index=."
            )
            raise layout.fault(number, layout.index, problem)
        seen.add(key)


def _warn_of_code_page(layout: Layout, keys: list[Any], numbers: Sequence[int]) -> None:
    """Warn of the first label whose spelling rests on a guessed encoding."""
    if layout.grid.is_encoding_guessed:
        across = ((field.label, layout.header.number) for field in layout.fields)
        for key, number in chain(zip(keys, numbers, strict=True), across):
            if not str(key).isascii():
                layout.doubt(
                    "the file does not state its encoding. Read as cp1252, the "
                    f'label in row {number} is {key!r}. Pass encoding="cp1252" if that is '
                    "right, and the file's code page if it is not.",
                    UnicodeWarning,
                )
                return


_SUM = (
    r"(?:sub|grand|sous|zwischen|gesamt|ins|end)?(?:totals?|totale|totaux|totaal|totalt|sums?|"
    r"summe|summa|somme|somma|suma|soma|gesamt|ergebnis)|razem|celkem|toplam|итого|всего|"
    r"[合小总總][计計]|합계|[σ∑]"
)
_MEAN = r"averages?|avg|mean|median|mittelwert|durchschnitt|moyenne|promedio|gemiddelde|平均"
_SUMMARY = re.compile(rf"(?<![^\W_])(?:{_SUM}|(?P<mean>{_MEAN}))(?![^\W_])", re.IGNORECASE)
_QUALIFIER = re.compile(r"\b(grand|sub|sous|weighted|overall|général|general)\b|\W", re.IGNORECASE)
_HINT = re.compile(r"(all|alle|overall|combined|annual|full year|ytd|q[1-4])\b|year$|fy\b|$", re.I)
_ROUNDED = 0.03  # a sum of numbers that are shown to two digits can be off by this share
_EXACT = 1e-6  # for weaker evidence: a vague label, or a column that is not read
_FEWEST_UNNAMED = 3  # rows under an unlabelled total; of three, one is often the others' sum
_NESTED = 50  # how many blocks of rows a subtotal may span


@dataclass
class _Tally:
    """The count of some rows, and their sums by column and decimal mark."""

    count: int = 0
    sums: dict[tuple[int, str], float] = field(default_factory=lambda: defaultdict(float))

    def add(self, other: _Tally) -> None:
        """Add the count of rows in `other`, and its sums by column, to this tally."""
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
    """Whether `label` names a total or an average of the other `labels`.

    It does if it says so. A hint such as Q1, "all" or "year" counts if fewer than half of the
    labels have one, as with a quarter among months.
    """
    if _SUMMARY.search(label):
        return True
    return bool(_HINT.match(label)) and 2 * len(list(filter(_HINT.match, labels))) < len(labels)


def without_totals(layout: Layout, rows: Rows, choice: str | None) -> Rows:
    """Return the `rows` without totals and averages. `choice` is "keep", "skip" or None.

    A row is suspect if its label suggests a summary. By default it is skipped if it is the sum or
    the mean of the blocks of rows above or below it, of the rows that share its other labels, or of
    the whole table. One that says Total or Average and does not add up is kept with a warning if it
    may be data, and is else refused.
    """
    if choice == "keep":
        return rows
    suspects = {row.number: each for row in rows() if (each := _suspect(layout, row))}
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
            skipped.append(suspect.row)
        elif word:
            if whole.count and not _may_be_data(layout, suspect, is_inside, largest):
                problem = (
                    f"{quoted(suspect.label)} is not the sum or the mean of other rows. Pass "
                    'totals="skip" if it sums them up anyway, and totals="keep" if it is data.'
                )
                raise layout.fault(suspect.row.number, layout.index, problem)
            kept.append(suspect.row)
    fate = 'skipped as a total or an average. If it is data, pass totals="keep".'
    layout.doubt_rows(skipped, fate)
    advice = 'Pass totals="keep" if that is right, and totals="skip" if it is not.'
    layout.doubt_rows(kept, f"read as data, since it does not add up. {advice}")
    numbers = {row.number for row in skipped}
    return lambda: (row for row in rows() if row.number not in numbers)


def warn_of_unnamed_total(layout: Layout, table: dict[Any, Any]) -> None:
    """Warn if the first or last row of `table` is the exact sum of the others, under any label.

    `table` maps each index to its number, row by row, with one number for each of `layout.fields`.
    Fuzzy numbers are compared by their modes. Such a row is half of its column's sum.
    """
    width = len(layout.fields)
    modes = [each if isinstance(each, float) else each.core[0] for each in table.values()]
    if len(modes) <= _FEWEST_UNNAMED * width:
        return
    halves = [sum(modes[i::width]) / 2 for i in range(width)]
    for key, row in (next(iter(table)), modes[:width]), (next(reversed(table)), modes[-width:]):
        pairs = zip(row, halves, strict=True)
        if any(row) and all(math.isclose(mode, half, rel_tol=_EXACT) for mode, half in pairs):
            layout.doubt(
                f"the row of {key!r} is read as data, but is the sum of the "
                'others. Label it Total to have it skipped. If it is data, pass totals="keep".'
            )


def _suspect(layout: Layout, row: Row) -> _Suspect | None:
    """Return the row as a suspect if a label of it suggests a summary or is empty; else None.

    A suspect may be a total, which its numbers must confirm. It carries the label that suggests
    that, and the row's other labels.
    """
    keys = [(column, as_text(row.at(column))) for column in layout.index]
    texts = [text for column, text in keys if column != layout.case]  # a case may be the mean
    marked = [text for text in texts if _SUMMARY.search(text) or _HINT.match(text)]
    if not marked:
        return None
    candidates = marked + row.texts if "" in marked else marked  # it may stand beside the index
    label = next(filter(_SUMMARY.search, candidates), marked[0])
    if not label and row.at(max(layout.index)) != "":
        return None  # a row of data that lacks the label of its group
    return _Suspect(row, label, tuple(key for key in keys if key[1] not in marked))


def _tally(layout: Layout, row: Row) -> _Tally:
    """Return one row's numbers by (column, decimal mark), as a tally of one row.

    The columns of labels are left out. A cell such as (1, 2, 3) counts with its first entry.
    """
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
    """Add up the `rows` other than `suspects`, the possible totals, which are keyed by row number.

    Returns:
        The sums of each block of rows between suspects; the sums of the rows that share a suspect's
            other labels, as Jan in (Total, Jan), by those labels; and the largest magnitude in the
            columns that are read.
    """
    blocks, largest = [_Tally()], 0.0
    alike = {suspect.others: _Tally() for suspect in suspects.values()}
    patterns = {tuple(column for column, _ in others) for others in alike if others}
    for row in rows():
        if row.number in suspects:
            blocks.append(_Tally())
            continue
        blocks[-1].add(tally := _tally(layout, row))
        largest = max(largest, _size(layout, tally))
        for pattern in patterns:
            if group := alike.get(tuple((column, as_text(row.at(column))) for column in pattern)):
                group.add(tally)
    return blocks, alike, largest


def _running(blocks: list[_Tally]) -> list[_Tally]:
    """Return the cumulative tallies: the first block, the first two together, and so on."""
    total, totals = _Tally(), []
    for block in blocks:
        total.add(block)
        totals.append(_Tally(total.count, dict(total.sums)))
    return totals


def _size(layout: Layout, tally: _Tally) -> float:
    """Return the largest magnitude that `tally` has in the columns that are read."""
    return max((abs(v) for (c, _), v in tally.sums.items() if c in layout.values), default=0.0)


def _sums_up(layout: Layout, suspect: _Suspect, groups: list[_Tally], count: int) -> bool:
    """Whether the `suspect` row is the sum or the mean of one of `groups` of rows.

    Each group has its count of rows and their sums by column, and the table has `count` other rows
    in all. A row whose label says total or mean may match within rounding, or exactly in any one
    column. Under a vaguer label, it must be the exact sum in all the columns that are read.
    """
    figures = _tally(layout, suspect.row).sums
    read = {column for column, _ in figures if column in layout.values}
    named = _SUMMARY.search(suspect.label)
    if not read:
        return bool(named)  # a total of other columns, or a formula with no saved value

    def agreeing(group: _Tally, divisor: int, tolerance: float) -> set[int]:
        """Return the columns in which the suspect row's `figures` match the sums of `group`.

        The sums are divided by `divisor`, which is 1 for a total and the count for a mean.
        `tolerance` is relative.
        """
        return {
            column
            for (column, mark), value in figures.items()
            if math.isclose(group.sums.get((column, mark), 0) / divisor, value, rel_tol=tolerance)
        }

    nonzero = {column for (column, _), value in figures.items() if value}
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
    """Whether a row that is labelled like a total, but does not add up, may be data.

    It may if its label has other words, as "Total budget" has. A bare Average must have data on
    both sides (`is_inside`), and a bare Total be at most the `largest` value of the other rows.
    """
    if _QUALIFIER.sub("", _SUMMARY.sub("", suspect.label)):
        return True
    word = _SUMMARY.fullmatch(suspect.label)
    if word is None or suspect.label.casefold().startswith("sub"):
        return False
    return is_inside if word["mean"] else _size(layout, _tally(layout, suspect.row)) <= largest
