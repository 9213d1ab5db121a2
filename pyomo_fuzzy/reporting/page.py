"""A report as one HTML file, which has no script and needs no network."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from html import escape
from typing import Any

from pyomo_fuzzy.io.export import PathLike, Table
from pyomo_fuzzy.io.files.writing import replace_file
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.reporting.pictures import NARROW, WIDE, Picture
from pyomo_fuzzy.reporting.sections import Document, Section
from pyomo_fuzzy.reporting.sentences import figure, most_likely
from pyomo_fuzzy.results.indices import Family

_MOST_ROWS, _MOST_PLAN_ROWS = 8, 120
_MOST_COLUMNS = 8  # labels of one index, which then runs across the top
_MOST_VARIABLES = 40

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 46rem; margin: 0 auto; padding: 1rem; overflow-wrap: break-word }
h1 { margin: 1rem 0 } h2 { margin: 2.5rem 0 .5rem; border-bottom: 2px solid #08519c }
h3 { margin: 1.5rem 0 .25rem } a { color: #08519c }
.summary { background: #f0f5fa; padding: .25rem 1rem; border-radius: 6px }
.summary a { font-weight: 600; text-decoration: none }
.sentence { font-size: 1.1em } .note, footer, small { color: #555; font-size: .875em }
footer { margin-top: 2.5rem } img { display: block; width: 100%; height: auto; margin: .5rem 0 }
.scrolls { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-size: .9em; margin: .5rem 0 }
th, td { padding: .2rem .4rem; border-bottom: 1px solid #ddd; text-align: left }
th { border-color: #888 } td small { display: block; white-space: nowrap }
.number { text-align: right; font-variant-numeric: tabular-nums }
img.narrow { display: none }
@media screen and (max-width: 520px) {
  body { padding: .6rem } table { font-size: .8em } th, td { padding: .2rem .25rem }
  img.narrow { display: block } img.wide, #risks .number { display: none }
}
@page { margin: 18mm }
@media print {
  body { font-size: 10.5pt; max-width: none; padding: 0 } a { color: inherit }
  h2, h3 { break-after: avoid } p, tr, img, .whole { break-inside: avoid }
  .scrolls { overflow: visible } .summary { border: 1px solid #888 }
}
"""


def write_page(document: Document, path: PathLike) -> None:
    summary = "".join(
        f'<p><a href="#{_anchor(section)}">{escape(section.title)}.</a> '
        f"{escape(section.sentence)}</p>\n"
        for section in document.sections
    )
    text = (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<link rel="icon" href="data:,">\n'
        f"<title>{escape(document.title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        f'<h1>{escape(document.title)}</h1>\n<div class="summary">\n{summary}</div>\n'
        + "".join(map(_section, document.sections))
        + f"<footer>{escape(document.basis)}</footer>\n</body>\n</html>\n"
    )
    replace_file(path, text.encode("utf-8", "replace"))


def _anchor(section: Section) -> str:
    return section.tab.lower().replace(" ", "-")


def _section(section: Section) -> str:
    parts = [f"<h2>{escape(section.title)}</h2>"]
    parts += [f'<p class="sentence">{escape(section.sentence)}</p>', _image(section.picture)]
    if section.table:
        parts.append(
            _table(section.table, _MOST_PLAN_ROWS if section.tab == "Plan" else _MOST_ROWS)
        )
    parts += map(_note, section.notes)
    for family, picture in section.variables[:_MOST_VARIABLES]:
        heading = family.name + (f": {family.doc}" if family.doc else "")
        parts += [f"<h3>{escape(heading)}</h3>", _image(picture)]
        parts.append(f'<div class="whole">{_variable(family)}</div>')
    if len(section.variables) > _MOST_VARIABLES:
        parts.append(_left_out(_MOST_VARIABLES, len(section.variables), "variables"))
    kind = "" if section.variables else ' class="whole"'
    return f'<section id="{_anchor(section)}"{kind}>\n' + "\n".join(parts) + "\n</section>\n"


def _note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def _left_out(shown: int, count: int, things: str) -> str:
    return _note(f"The first {shown} of {count:,} {things}. A report in .xlsx has them all.")


def _image(picture: Picture | None) -> str:
    if picture is None:
        return ""
    images = []
    for kind, width in (("wide", WIDE), ("narrow", NARROW)):
        if isinstance(drawn := picture.rendered("svg", width), str):
            return _note(drawn)
        source = "data:image/svg+xml;base64," + base64.b64encode(drawn).decode()
        images.append(f'<img class="{kind}" alt="{escape(picture.description)}" src="{source}">')
    return "".join(images)


def _variable(family: Family) -> str:
    """A grid if one of several indices is short; else a list, without zeros if it is long."""
    values, notes = family.values, ""
    if any(isinstance(v, FuzzyNumber) and v.support[0] < v.support[1] for v in values.values()):
        notes = _note("Each figure is the most likely one, with the least and the greatest.")
    labels = [list(dict.fromkeys(key[k] for key in values)) for k in range(len(family.sets))]
    short = [k for k, own in enumerate(labels) if len(own) <= _MOST_COLUMNS]
    rows: list[Any]
    if len(labels) > 1 and short:
        k = max(short, key=lambda k: len(labels[k]))
        rows = [
            [*map(str, rest), *(values.get((*rest[:k], top, *rest[k:])) for top in labels[k])]
            for rest in dict.fromkeys(key[:k] + key[k + 1 :] for key in values)
        ]
        header = [*family.sets[:k], *family.sets[k + 1 :], *map(str, labels[k])]
    else:
        if len(values) > _MOST_PLAN_ROWS and any(value == 0 for value in values.values()):
            values = {key: value for key, value in values.items() if value != 0}
            notes += _note(f"The {len(family.values) - len(values):,} that are 0 are left out.")
        rows = [[*map(str, key), value] for key, value in values.items()]
        header = [*family.sets, "value"]
    return _table(Table(family.name, header, rows), _MOST_PLAN_ROWS) + notes


def _table(table: Table, most_rows: int) -> str:
    rows = table.rows[:most_rows]
    is_text = [all(isinstance(row[k], str) for row in rows) for k in range(len(table.header))]
    sizes = [_size(cell) for row in rows for cell in row]
    scale = max((size for size in sizes if size < float("inf")), default=0.0)

    formats = [_format_for([row[k] for row in rows], scale) for k in range(len(table.header))]

    def line(cells: Sequence[Any], tag: str) -> str:
        kinds = ("" if text else ' class="number"' for text in is_text)
        texts = (_cell(cell, scale, own) for cell, own in zip(cells, formats, strict=True))
        inner = "".join(f"<{tag}{k}>{text}</{tag}>" for k, text in zip(kinds, texts, strict=True))
        return f"<tr>{inner}</tr>\n"

    body = "".join(line(row, "td") for row in rows)
    note = _left_out(most_rows, len(table.rows), "rows") if len(table.rows) > most_rows else ""
    return (
        f'<div class="scrolls"><table>\n<thead>{line(table.header, "th")}</thead>\n'
        f"<tbody>\n{body}</tbody>\n</table></div>{note}"
    )


def _format_for(column: Sequence[Any], scale: float) -> str:
    """One that lines up the decimal points, if that leaves each figure three digits; else empty."""
    texts = [figure(cell, scale) for cell in column if isinstance(cell, float)]
    decimals = max((len(text.partition(".")[2]) for text in texts), default=0)
    is_plain = all(text.strip("−,.0123456789") == "" for text in texts)
    is_fine = decimals > 2 and any(text.lstrip("−").startswith("0.") for text in texts)
    return f",.{min(decimals, 2)}f" if is_plain and decimals and not is_fine else ""


def _size(cell: Any) -> float:
    if isinstance(cell, FuzzyNumber):
        return max(map(abs, cell.support))
    return abs(cell) if isinstance(cell, float) else 0.0


def _cell(cell: Any, scale: float, spec: str) -> str:
    if isinstance(cell, float) and spec:
        return format(round(cell, 2) + 0.0, spec).replace("-", "−")
    if isinstance(cell, FuzzyNumber):
        low, high = (figure(end, scale) for end in cell.support)
        return most_likely(cell, scale) + (f" <small>({low} to {high})</small>") * (low != high)
    return "" if cell is None else escape(cell) if isinstance(cell, str) else figure(cell, scale)
