"""The ranges that a workbook has names for: its tables and its defined names."""

from __future__ import annotations

import posixpath
import zipfile
from collections.abc import Iterator
from typing import Any

from pyomo_fuzzy.io.areas import Range, parsed
from pyomo_fuzzy.io.optional import require


def named_ranges(archive: zipfile.ZipFile, book: Any) -> list[tuple[str, Range]]:
    """A name may come once for each sheet. One that stands for a formula is left out."""
    scopes = [getattr(own, "defined_names", {}) for own in (book, *book.worksheets)]
    texts = [(name, own.attr_text) for scope in scopes for name, own in scope.items()]
    defined = [(name, found) for name, text in texts if (found := parsed(text or ""))]
    return [*(table for sheet in book.worksheets for table in _tables(archive, sheet)), *defined]


def _tables(archive: zipfile.ZipFile, sheet: Any) -> Iterator[tuple[str, Range]]:
    """Each without its row of totals. openpyxl gives them only if it loads the whole workbook."""
    as_tree = require("openpyxl.xml.functions", "tables").fromstring
    folder, file = posixpath.split(sheet._worksheet_path)
    if (links := f"{folder}/_rels/{file}.rels") not in archive.namelist():
        return
    for link in as_tree(archive.read(links)):
        if link.get("Type", "").endswith("/table"):
            path = posixpath.normpath(posixpath.join(folder, link.get("Target"))).lstrip("/")
            table = as_tree(archive.read(path))
            for area in getattr(parsed(table.get("ref", "")), "areas", ()):
                body = area._replace(bottom=area.bottom - int(table.get("totalsRowCount", 0)))
                yield table.get("displayName", ""), Range((body,), sheet.title)
