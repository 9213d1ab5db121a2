"""What a reader sees in a report."""

import html
import re

import openpyxl


def plain(source):
    return html.unescape(re.sub(r"<[^>]*>", " ", source)).replace("\u00a0", " ")


def words(path):
    """All of a page or a workbook."""
    if path.suffix == ".xlsx":
        cells = (c for sheet in openpyxl.load_workbook(path) for row in sheet.rows for c in row)
        return plain(html.escape(" ".join(str(c.value) for c in cells if c.value is not None)))
    return plain(path.read_text("utf-8"))


def first_screen(page):
    return plain(page.read_text("utf-8").partition("<nav>")[0].partition("<body>")[2])


def rows(page):
    """Those of all its tables, each as a list of texts."""
    found = re.findall(r"<tr>(.*?)</tr>", page.read_text("utf-8"))
    return [
        [plain(cell) for cell in re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row)] for row in found
    ]
