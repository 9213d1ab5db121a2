"""A report as a `Document` of sentences, tables and pictures, written as a page or a workbook.

The page is one HTML file, which has no script and needs no network. Its skeleton and its style
are in `page.html` and `page.css`. A `Document` holds plain text, which may be the user's: the page
escapes all of it, and in the workbook `export.put_cell` keeps it from becoming a formula.
"""

import base64
import io
import math
import string
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from html import escape
from importlib import resources
from typing import Any

from pyomo_fuzzy.errors import require
from pyomo_fuzzy.modeling.maps import Family
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.reporting.words import figure, most_likely, percent
from pyomo_fuzzy.runtime.deadline import Deadline
from pyomo_fuzzy.storage import export
from pyomo_fuzzy.storage.columns import family_table
from pyomo_fuzzy.storage.export import PathLike, Table

_WIDE, _NARROW = 6.6, 3.7  # inches of a picture: for a desk or paper, and for a phone
_DOTS_PER_INCH = 150
_LEGEND_WIDTH = 0.92  # of the figure's, since the reader's font may be wider
_PICTURE_STYLE = {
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
class Picture:
    """A figure that is drawn only when the file is written.

    Attributes:
        description: What it shows, for a reader who cannot see it.
        draw: Draws it on a matplotlib `Axes`.
        deadline: When it is too late to begin drawing.
        height: In inches.
    """

    description: str
    draw: Callable[[Any], Any]
    deadline: Deadline
    height: float = 2.7

    def rendered(self, kind: str, width: float) -> bytes | str:
        """Return an "svg" or "png" file, `width` inches wide; or a sentence on why there is none.

        It is drawn without pyplot, so that no window or state is left.
        """
        if self.deadline.has_passed:
            return "The time ran out before the figure was drawn."
        try:
            with (
                require("matplotlib", "plot").rc_context(_PICTURE_STYLE),
                warnings.catch_warnings(),
            ):
                warnings.simplefilter("ignore", UserWarning)  # of a glyph, or a crowded layout
                figures = require("matplotlib.figure", "plot")
                ax = figures.Figure((width, self.height), layout="constrained").add_subplot()
                self.draw(ax)
                _move_legend_to_top(ax)
                ax.figure.savefig(content := io.BytesIO(), format=kind, dpi=_DOTS_PER_INCH)
                return content.getvalue()
        except Exception as error:  # the table and the sentence are still worth having
            return f"The figure could not be drawn. {error}"


def _move_legend_to_top(ax: Any) -> None:
    """Give the legend of `ax` the figure's whole width, since long names leave the axes little."""
    if (legend := ax.get_legend()) is None:
        return
    handles, labels = ax.get_legend_handles_labels()
    style = {"loc": "outside upper center", "frameon": False, "columnspacing": 1.2}
    style["title"] = legend.get_title().get_text() or None
    for columns in range(len(labels), 0, -1):
        legend.remove()
        legend = ax.figure.legend(handles, labels, ncols=columns, **style)
        if legend.get_window_extent().width <= _LEGEND_WIDTH * ax.figure.bbox.width:
            break
    legend_inches = legend.get_window_extent().height / ax.figure.dpi
    ax.figure.set_figheight(ax.figure.get_figheight() + legend_inches)


@dataclass(frozen=True)
class Headline:
    """One point of the first screen. `tab` is that of the section with more on it."""

    tab: str
    title: str
    sentence: str
    table: Table | None = None


@dataclass
class Variable:
    """A variable of the plan with its values. `is_network` if its two indices are ends of arcs."""

    family: Family
    is_binary: bool = False
    is_network: bool = False
    picture: Picture | None = None


@dataclass
class Section:
    """One question, in `title`, and its answer, in `sentence`, with what backs it up.

    Attributes:
        tab: A short name, for a sheet or a link. It is never the user's text.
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
    """A whole report. `caution` goes under the headlines, and `footer` says how it was made."""

    title: str
    headlines: list[Headline]
    caution: str
    sections: list[Section]
    footer: str


# The page

_MOST_PLAN_ROWS, _MOST_VARIABLES = 120, 40
_MOST_COLUMNS, _MOST_LETTERS = 8, 120  # in the labels of an index that runs across the top
_LONG_TEXT = 14  # letters, from which a column may break its words
_UNPRINTABLE = dict.fromkeys([*range(9), 11, 12, *range(14, 32)], " ")


def write_page(document: Document, path: PathLike) -> None:
    """Write `document` to `path` as one HTML file. Long tables are cut short, and say so."""
    summary = "".join(map(_headline_html, document.headlines))
    folder = resources.files("pyomo_fuzzy.reporting")
    text = string.Template((folder / "page.html").read_text("utf-8")).substitute(
        title=escape(document.title),
        style=(folder / "page.css").read_text("utf-8"),
        summary=summary + (_note(document.caution) if document.caution else ""),
        links=" ".join(_link(section.tab, section.title) for section in document.sections),
        sections="".join(map(_section_html, document.sections)),
        footer=escape(document.footer),
    )
    export.replace_file(path, text.translate(_UNPRINTABLE).encode("utf-8", "replace"))


def _anchor(tab: str) -> str:
    return tab.lower().replace(" ", "-")


def _link(tab: str, text: str) -> str:
    return f'<a href="#{_anchor(tab)}">{escape(text)}</a>'


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def _left_out_note(shown: int, count: int, things: str) -> str:
    return _note(f"The first {shown} of {count:,} {things}. A report in .xlsx has them all.")


def _headline_html(headline: Headline) -> str:
    """Render a point of the summary: its title as a link to its section, its text and any table."""
    text = f"<p>{_link(headline.tab, f'{headline.title}.')} {escape(headline.sentence)}</p>\n"
    return text + (_table_html(headline.table, _MOST_PLAN_ROWS) if headline.table else "")


def _section_html(section: Section) -> str:
    """Render a section. The class "whole" keeps a printer from breaking the page inside it."""
    parts = [f"<h2>{escape(section.title)}</h2>"]
    parts += [f'<p class="sentence">{escape(section.sentence)}</p>', _image_html(section.picture)]
    parts += (_table_html(table, section.most_rows) for table in section.tables)
    parts += map(_note, section.notes)
    for variable in section.variables[:_MOST_VARIABLES]:
        family = variable.family
        heading = family.name + (f": {family.doc}" if family.doc else "")
        parts += [f"<h3>{escape(heading)}</h3>", _image_html(variable.picture)]
        parts.append(f'<div class="whole">{_variable_html(variable)}</div>')
    if len(section.variables) > _MOST_VARIABLES:
        parts.append(_left_out_note(_MOST_VARIABLES, len(section.variables), "variables"))
    kind = "" if section.variables else ' class="whole"'
    return f'<section id="{_anchor(section.tab)}"{kind}>\n' + "\n".join(parts) + "\n</section>\n"


def _image_html(picture: Picture | None) -> str:
    """Embed `picture` at two widths, of which the style shows one; or say why it is missing."""
    if picture is None:
        return ""
    images = []
    for kind, width in (("wide", _WIDE), ("narrow", _NARROW)):
        if isinstance(drawn := picture.rendered("svg", width), str):
            return _note(drawn)
        source = "data:image/svg+xml;base64," + base64.b64encode(drawn).decode()
        images.append(f'<img class="{kind}" alt="{escape(picture.description)}" src="{source}">')
    return "".join(images)


def _variable_html(variable: Variable) -> str:
    """Render a variable's values as an HTML table.

    If one of several indices is short, it runs across the top of a grid. Otherwise the table is a
    list, without its zeros if it is long.
    """
    family, values = variable.family, variable.family.values
    sets = ["from", "to"] if variable.is_network else list(family.sets)
    notes = ""
    if any(isinstance(v, FuzzyNumber) and v.support[0] < v.support[1] for v in values.values()):
        notes = _note("Each figure is the most likely one, with the least and the greatest.")

    def shown(value: Any) -> Any:
        return ("–", "on")[round(value)] if variable.is_binary and value in (0, 1) else value

    if (k := _column_index(variable)) is not None:
        tops = list(dict.fromkeys(key[k] for key in values))
        rows: list[Any] = [
            [*map(str, rest), *(shown(values.get((*rest[:k], top, *rest[k:]))) for top in tops)]
            for rest in dict.fromkeys(key[:k] + key[k + 1 :] for key in values)
        ]
        sets = ["from ↓ to →"] if variable.is_network else [*sets[:k], *sets[k + 1 :]]
        header = [*sets, *map(str, tops)]
    else:
        most = _MOST_COLUMNS if variable.is_network or variable.is_binary else _MOST_PLAN_ROWS
        if len(values) > most and (zeros := sum(value == 0 for value in values.values())):
            values = {key: value for key, value in values.items() if value != 0}
            nothing = "off" if variable.is_binary else "0"
            notes += _note(f"The {zeros:,} that are {nothing} are left out.")
        rows = [[*map(str, key), shown(value)] for key, value in values.items()]
        header = [*sets, "value"]
    return _table_html(Table(family.name, header, rows), _MOST_PLAN_ROWS) + notes if rows else notes


def _column_index(variable: Variable) -> int | None:
    """Choose the index that runs across the top of a grid; None if the variable gets no grid.

    Of two it is the second, so that arcs go from row to column. Else it is the longest that fits.
    """
    labels = [set(map(str, index)) for index in zip(*variable.family.values, strict=True)]
    fitting = [
        k
        for k, texts in enumerate(labels)
        if len(texts) <= _MOST_COLUMNS and sum(map(len, texts)) <= _MOST_LETTERS
    ]
    if len(labels) == 2 and 1 in fitting:
        return 1
    if len(labels) < 2 or variable.is_network:
        return None
    return max(reversed(fitting), key=lambda k: len(labels[k]), default=None)


def _table_html(table: Table, most_rows: int) -> str:
    """Render the first `most_rows` rows of `table`, with a note if it has more."""
    rows = table.rows[:most_rows]
    columns = [[row[k] for row in rows] for k in range(len(table.header))]
    sizes = (_magnitude(cell) for row in rows for cell in row)
    scale = max(filter(math.isfinite, sizes), default=0.0)
    styles = [(_css_class(column), _number_format(column, scale)) for column in columns]

    def line(cells: Sequence[Any], tag: str) -> str:
        """Return an HTML row of `cells`, each in the `tag` "th" or "td".

        `styles` has each column's CSS class and number format. `scale` is the table's largest
        magnitude, beside which rounding noise is shown as 0.
        """
        inner = "".join(
            f'<{tag} class="{kind}">{_cell_html(cell, scale, spec)}</{tag}>'
            for cell, (kind, spec) in zip(cells, styles, strict=True)
        )
        return f"<tr>{inner}</tr>\n"

    body = "".join(line(row, "td") for row in rows)
    note = _left_out_note(most_rows, len(table.rows), "rows") if len(table.rows) > most_rows else ""
    return (
        f'<div class="scrolls"><table>\n<thead>{line(table.header, "th")}</thead>\n'
        f"<tbody>\n{body}</tbody>\n</table></div>{note}"
    )


def _css_class(column: Sequence[Any]) -> str:
    """Classify a column's cells as "number", as "text", or as "long" text that may wrap."""
    if not all(isinstance(cell, str | None) for cell in column):
        return "number"
    return "long" if any(len(cell or "") > _LONG_TEXT for cell in column) else "text"


def _number_format(column: Sequence[Any], scale: float) -> str:
    """Return a format that lines up a column's decimal points, with one or two decimals.

    It is empty if none is needed, or if a number would then keep fewer than three digits. What is
    rounding noise beside `scale`, the table's largest magnitude, counts as 0.
    """
    texts = [figure(cell, scale) for cell in column if _is_figure(cell)]
    decimals = max((len(text.partition(".")[2]) for text in texts), default=0)
    is_plain = all(text.strip("−,.0123456789") == "" for text in texts)
    is_fine = decimals > 2 and any(text.lstrip("−").startswith("0.") for text in texts)
    return f",.{min(decimals, 2)}f" if is_plain and decimals and not is_fine else ""


def _is_figure(cell: Any) -> bool:
    return isinstance(cell, float) and not isinstance(cell, (Share, Rough))


def _magnitude(cell: Any) -> float:
    """Return the largest absolute value in a cell; 0 for text, a percentage or a rough estimate."""
    if isinstance(cell, FuzzyNumber):
        return max(map(abs, cell.support))
    return abs(cell) if _is_figure(cell) else 0.0


def _cell_html(cell: Any, scale: float, spec: str) -> str:
    """Render a table's cell as HTML, in its column's number format `spec` if that is not empty.

    A fuzzy number shows its most likely value and its range. What is rounding noise beside `scale`,
    the table's largest magnitude, is shown as 0.
    """
    if isinstance(cell, Share):
        return percent(cell)
    if _is_figure(cell) and spec:
        return format(round(cell, 2) + 0.0, spec).replace("-", "−")
    if isinstance(cell, FuzzyNumber):
        low, high = (figure(end, scale) for end in cell.support)
        ends = "" if low == high else f" <small>({low} to {high})</small>"
        return most_likely(cell, scale) + ends
    return "" if cell is None else escape(cell) if isinstance(cell, str) else figure(cell, scale)


# The workbook

_PIXELS_PER_INCH = 96
_TEXT_COLUMNS, _TEXT_WIDTH = 8, 90  # that a sentence is merged over, and the letters on a line
_LINE_POINTS = 15


def write_workbook(document: Document, path: PathLike) -> None:
    """Write `document` to `path` as xlsx: a summary, then a sheet for each section and variable."""
    book = export.new_book()
    parts: list[str | Table | None] = []
    for headline in document.headlines:
        parts += [f"{headline.title}. {headline.sentence}", headline.table]
    _add_sheet(book, "Summary", document.title, [*parts, document.caution, document.footer], None)
    for section in document.sections:
        parts = [section.sentence, *section.notes]
        if section.variables:
            parts.append("Each variable has a sheet of its own, after the other parts.")
        parts += [*section.tables, *section.details()]
        _add_sheet(book, section.tab, section.title, parts, section.picture)
    for variable in (variable for section in document.sections for variable in section.variables):
        family = variable.family
        _add_sheet(
            book, family.name, family.name, [family.doc, family_table(family)], variable.picture
        )
    export.save_book(book, path)


def _add_sheet(book: Any, tab: str, title: str, parts: list[Any], picture: Picture | None) -> None:
    """Add a sheet named `tab` to an openpyxl workbook, with a title and then `parts` under it.

    A part is a sentence or a `Table`, and an empty one is skipped. The picture goes to the right
    of the tables.
    """
    sheet = export.add_sheet(book, tab)
    drawn = picture and picture.rendered("png", _WIDE)
    export.put_cell(sheet["A1"], title)
    sheet["A1"].font = export.bold(14)
    for letter in string.ascii_uppercase[:_TEXT_COLUMNS]:
        sheet.column_dimensions[letter].width = 12
    row = 2
    corners = []  # for each table, the cell to the right of its header
    for part in filter(None, [drawn if isinstance(drawn, str) else None, *parts]):
        if isinstance(part, str):
            _put_sentence(sheet, part, row)
            row += 1
        else:
            corners.append((row + 1, len(part.header) + 2))
            _put_table(sheet, part, row + 1)
            row += len(part.rows) + 3
    if isinstance(drawn, bytes):
        image = require("openpyxl.drawing.image", "tables").Image(io.BytesIO(drawn))
        width = _WIDE * _PIXELS_PER_INCH
        image.width, image.height = width, image.height * width / image.width
        top, left = (corners[0][0], max(left for _, left in corners)) if corners else (row + 1, 1)
        sheet.add_image(image, sheet.cell(top, left).coordinate)
    sheet.sheet_view.showGridLines = False
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr.fitToPage = True


def _put_sentence(sheet: Any, text: str, row: int) -> None:
    """Write `text` across the first columns of `row`, wrapped, and make the row high enough."""
    export.put_cell(sheet.cell(row, 1), text)
    sheet.merge_cells(start_row=row, end_row=row, start_column=1, end_column=_TEXT_COLUMNS)
    alignment = require("openpyxl.styles", "tables").Alignment(wrap_text=True, vertical="top")
    sheet.cell(row, 1).alignment = alignment
    sheet.row_dimensions[row].height = _LINE_POINTS * math.ceil(len(text) / _TEXT_WIDTH) + 6


def _put_table(sheet: Any, table: Table, top: int) -> None:
    """Write `table` with its header in the row `top`, and format its shares and large numbers."""
    export.put_table(sheet, table, top)
    for row, cells in enumerate(table.rows, top + 1):
        for column, value in enumerate(cells, 1):
            if isinstance(value, Share):
                sheet.cell(row, column).number_format = "0.0%"
            elif isinstance(value, float) and abs(value) >= 1:
                sheet.cell(row, column).number_format = "#,##0.00"
