"""A report as one HTML file, which has no script and needs no network."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from html import escape
from typing import Any

from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.reporting.document import (
    NARROW,
    WIDE,
    Document,
    Headline,
    Picture,
    Rough,
    Section,
    Share,
    Variable,
)
from pyomo_fuzzy.reporting.words import figure, most_likely, percent
from pyomo_fuzzy.storage.export import PathLike, Table, replace_file

_MOST_PLAN_ROWS = 120
_MOST_COLUMNS, _MOST_LETTERS = 8, 120  # in the labels of an index that runs across the top
_LONG_TEXT = 14  # letters, from which a column may break its words
_MOST_VARIABLES = 40
_UNPRINTABLE = dict.fromkeys([*range(9), 11, 12, *range(14, 32)], " ")

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 46rem; margin: 0 auto; padding: 1rem; overflow-wrap: break-word }
h1 { margin: .25rem 0 .75rem; line-height: 1.2 }
h2 { margin: 2.5rem 0 .5rem; border-bottom: 2px solid #08519c }
h3 { margin: 1.5rem 0 .25rem } a { color: #08519c }
.summary { background: #f0f5fa; padding: .25rem 1rem; border-radius: 6px }
.summary a { font-weight: 600; text-decoration: none }
.summary p { margin: .6rem 0 } .summary table { margin: 0 0 .25rem; line-height: 1.3 }
nav { margin: .75rem 0; font-size: .9em } nav a { margin-right: .75rem; white-space: nowrap }
.sentence { font-size: 1.1em } .note, footer, small { color: #555; font-size: .875em }
footer { margin-top: 2.5rem } img { display: block; width: 100%; height: auto; margin: .5rem 0 }
.scrolls { overflow-x: auto }
table { border-collapse: collapse; width: 100%; font-size: .9em; margin: .5rem 0 }
th, td { padding: .2rem .4rem; border-bottom: 1px solid #ddd; text-align: left }
th { border-color: #888; vertical-align: bottom; font-size: .9em }
th.text { white-space: normal }
.text { white-space: nowrap } .long { overflow-wrap: anywhere; min-width: 8.5em }
td small { display: block; white-space: nowrap }
.number { text-align: right; font-variant-numeric: tabular-nums }
img.narrow { display: none }
@media screen and (max-width: 520px) {
  body { padding: .6rem } table { font-size: .8em } th, td { padding: .2rem .25rem }
  h1, h2 { font-size: 1.3em } .sentence { font-size: 1em } .long { min-width: 6.5em }
  th { font-size: .78em }
  .summary { padding: .1rem .5rem; font-size: .875em; line-height: 1.35 }
  img.narrow { display: block } img.wide { display: none }
}
@page { margin: 18mm }
@media print {
  body { font-size: 10.5pt; max-width: none; padding: 0 } a { color: inherit }
  h2, h3 { break-after: avoid } p, tr, img, .whole { break-inside: avoid }
  .scrolls { overflow: visible } .summary { border: 1px solid #888 } nav { display: none }
}
"""


def write_page(document: Document, path: PathLike) -> None:
    summary = "".join(map(_headline, document.headlines))
    summary += _note(document.caution) * bool(document.caution)
    links = " ".join(_link(section.tab, section.title) for section in document.sections)
    text = (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<link rel="icon" href="data:,">\n'
        f"<title>{escape(document.title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        f'<h1>{escape(document.title)}</h1>\n<div class="summary">\n{summary}</div>\n'
        f"<nav>{links}</nav>\n"
        + "".join(map(_section, document.sections))
        + f"<footer>{escape(document.basis)}</footer>\n</body>\n</html>\n"
    )
    replace_file(path, text.translate(_UNPRINTABLE).encode("utf-8", "replace"))


def _anchor(tab: str) -> str:
    return tab.lower().replace(" ", "-")


def _link(tab: str, text: str) -> str:
    return f'<a href="#{_anchor(tab)}">{escape(text)}</a>'


def _headline(headline: Headline) -> str:
    text = f"<p>{_link(headline.tab, f'{headline.title}.')} {escape(headline.sentence)}</p>\n"
    return text + (_table(headline.table, _MOST_PLAN_ROWS) if headline.table else "")


def _section(section: Section) -> str:
    parts = [f"<h2>{escape(section.title)}</h2>"]
    parts += [f'<p class="sentence">{escape(section.sentence)}</p>', _image(section.picture)]
    parts += (_table(table, section.most_rows) for table in section.tables)
    parts += map(_note, section.notes)
    for variable in section.variables[:_MOST_VARIABLES]:
        family = variable.family
        heading = family.name + (f": {family.doc}" if family.doc else "")
        parts += [f"<h3>{escape(heading)}</h3>", _image(variable.picture)]
        parts.append(f'<div class="whole">{_variable(variable)}</div>')
    if len(section.variables) > _MOST_VARIABLES:
        parts.append(_left_out(_MOST_VARIABLES, len(section.variables), "variables"))
    kind = "" if section.variables else ' class="whole"'
    return f'<section id="{_anchor(section.tab)}"{kind}>\n' + "\n".join(parts) + "\n</section>\n"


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


def _variable(variable: Variable) -> str:
    """A grid if one of several indices is short; else a list, without zeros if it is long."""
    family, notes = variable.family, ""
    values, sets = family.values, ["from", "to"] if variable.is_network else list(family.sets)
    if any(isinstance(v, FuzzyNumber) and v.support[0] < v.support[1] for v in values.values()):
        notes = _note("Each figure is the most likely one, with the least and the greatest.")

    def shown(value: Any) -> Any:
        return ("–", "on")[round(value)] if variable.is_switch and value in (0, 1) else value

    rows: list[Any]
    if (k := _across(variable)) is not None:
        tops = list(dict.fromkeys(key[k] for key in values))
        rows = [
            [*map(str, rest), *(shown(values.get((*rest[:k], top, *rest[k:]))) for top in tops)]
            for rest in dict.fromkeys(key[:k] + key[k + 1 :] for key in values)
        ]
        sets = ["from ↓ to →"] if variable.is_network else [*sets[:k], *sets[k + 1 :]]
        header = [*sets, *map(str, tops)]
    else:
        is_long = len(values) > (
            _MOST_COLUMNS if variable.is_network or variable.is_switch else _MOST_PLAN_ROWS
        )
        if is_long and any(value == 0 for value in values.values()):
            values = {key: value for key, value in values.items() if value != 0}
            nothing = "off" if variable.is_switch else "0"
            notes += _note(
                f"The {len(family.values) - len(values):,} that are {nothing} are left out."
            )
        rows = [[*map(str, key), shown(value)] for key, value in values.items()]
        header = [*sets, "value"]
    return _table(Table(family.name, header, rows), _MOST_PLAN_ROWS) * bool(rows) + notes


def _across(variable: Variable) -> int | None:
    """The index to run across the top: the longest that fits. Arcs go from row to column."""
    labels = [set(map(str, own)) for own in zip(*variable.family.values, strict=True)]
    fitting = [
        k
        for k, own in enumerate(labels)
        if len(own) <= _MOST_COLUMNS and sum(map(len, own)) <= _MOST_LETTERS
    ]
    if len(labels) == 2 and 1 in fitting:
        return 1
    if len(labels) < 2 or variable.is_network:
        return None
    return max(reversed(fitting), key=lambda k: len(labels[k]), default=None)


def _table(table: Table, most_rows: int) -> str:
    rows = table.rows[:most_rows]
    kinds = [_kind([own[k] for own in rows]) for k in range(len(table.header))]
    sizes = [_size(cell) for row in rows for cell in row]
    scale = max((size for size in sizes if size < float("inf")), default=0.0)

    formats = [_format_for([row[k] for row in rows], scale) for k in range(len(table.header))]

    def line(cells: Sequence[Any], tag: str) -> str:
        texts = (_cell(cell, scale, own) for cell, own in zip(cells, formats, strict=True))
        inner = "".join(
            f'<{tag} class="{k}">{text}</{tag}>' for k, text in zip(kinds, texts, strict=True)
        )
        return f"<tr>{inner}</tr>\n"

    body = "".join(line(row, "td") for row in rows)
    note = _left_out(most_rows, len(table.rows), "rows") if len(table.rows) > most_rows else ""
    return (
        f'<div class="scrolls"><table>\n<thead>{line(table.header, "th")}</thead>\n'
        f"<tbody>\n{body}</tbody>\n</table></div>{note}"
    )


def _kind(column: Sequence[Any]) -> str:
    if not all(isinstance(cell, str | None) for cell in column):
        return "number"
    return "long" if any(len(cell or "") > _LONG_TEXT for cell in column) else "text"


def _format_for(column: Sequence[Any], scale: float) -> str:
    """One that lines up the decimal points, if that leaves each figure three digits; else empty."""
    texts = [figure(cell, scale) for cell in column if _is_figure(cell)]
    decimals = max((len(text.partition(".")[2]) for text in texts), default=0)
    is_plain = all(text.strip("−,.0123456789") == "" for text in texts)
    is_fine = decimals > 2 and any(text.lstrip("−").startswith("0.") for text in texts)
    return f",.{min(decimals, 2)}f" if is_plain and decimals and not is_fine else ""


def _is_figure(cell: Any) -> bool:
    return isinstance(cell, float) and not isinstance(cell, (Share, Rough))


def _size(cell: Any) -> float:
    if isinstance(cell, FuzzyNumber):
        return max(map(abs, cell.support))
    return abs(cell) if _is_figure(cell) else 0.0


def _cell(cell: Any, scale: float, spec: str) -> str:
    if isinstance(cell, Share):
        return percent(cell)
    if _is_figure(cell) and spec:
        return format(round(cell, 2) + 0.0, spec).replace("-", "−")
    if isinstance(cell, FuzzyNumber):
        low, high = (figure(end, scale) for end in cell.support)
        return most_likely(cell, scale) + (f" <small>({low} to {high})</small>") * (low != high)
    return "" if cell is None else escape(cell) if isinstance(cell, str) else figure(cell, scale)
