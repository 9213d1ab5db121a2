"""A table in a random layout is read right, or warned of, or refused with a way out."""

import csv
import random
import re
import warnings
from collections import Counter
from itertools import zip_longest

import openpyxl

from pyomo_fuzzy import FuzzyDataError, Triangular, read_table

HEADERS = [  # of the low end, the mode and the high end
    ["low", "base", "high"],
    ["Demand min", "Demand likely", "Demand max"],
    ["Lower 95%", "Forecast", "Upper 95%"],
    ["Lo 80", "Point Forecast", "Hi 80"],
    ["Optimistic (a)", "Most likely (m)", "Pessimistic (b)"],
    ["P10", "P50", "P90"],
    ["alaraja", "ennuste", "yläraja"],  # unknown words
]


def table(r, labels, headers):
    numbers = {label: sorted(r.sample(range(50, 150), 3)) for label in labels}
    order = r.choice([[0, 1, 2], [1, 0, 2]])
    rows = [[label, *(own[k] for k in order)] for label, own in numbers.items()]
    head = [r.choice(["Item", "Product", ""]), *(headers[k] for k in order)]
    return [head, *rows], {label: Triangular(*own) for label, own in numbers.items()}


def layout(r):
    """The rows, the numbers of the table that is meant, and whether the layout is ordinary."""
    labels = r.sample(["Chairs", "Tables", "Big oak bed", "Desks", "Lamps"], r.randint(2, 5))
    rows, meant = table(r, labels, headers := r.choice(HEADERS))
    has = {name: r.random() < 0.3 for name in ("total", "off", "error", "below", "above", "beside")}
    total = ["Total", *(sum(column) for column in list(zip(*rows[1:], strict=True))[1:])]
    for extra, cell in r.sample(
        [("Note", "checked"), ("Weight", 0.5), ("Stock", 9000)], r.randint(0, 2)
    ):
        rows = [[*row, cell if k else extra] for k, row in enumerate(rows)]
    inserts = [["# Beds", 1, 2, 3]] * has["off"] + [["#REF!"] * 4] * has["error"]
    for row in inserts + [["# checked in May"], []] * r.randint(0, 1):
        rows.insert(r.randint(2, len(rows)), row)
    rows += [total] * has["total"] + r.choice(
        [[], [["Source: sales"]], [[], ["All in tonnes a week"]]]
    )

    def other():
        kind = r.choice([headers, ["Price", "Rate", "Size"]])
        return table(r, ["Saw", "Lathe", "Drill", "Press"][: r.randint(2, 4)], kind)[0]

    if has["beside"]:
        left, right = r.sample([rows, other()], 2)
        width, pairs = max(map(len, left)) + 1, zip_longest(left, right, fillvalue=[])
        rows = [[*a, *[""] * (width - len(a)), *b] for a, b in pairs]
    rows = [*other(), []] * has["above"] + rows
    rows += [[], *[["Machines"]] * r.randint(0, 1), *other()] * has["below"]
    rows = r.choice([[], [["Plan for 2027"], []], [["Demand"], ["Year", 2027], []]]) + rows
    return rows, meant, not any(has.values()) and headers is not HEADERS[-1]


def written(rows, folder, as_workbook):
    if not as_workbook:
        with open(path := folder / "t.csv", "w", newline="", encoding="utf-8") as file:
            width = max(map(len, rows))
            csv.writer(file).writerows([*row, *[""] * (width - len(row))] for row in rows)
        return path
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append([None if cell == "" else cell for cell in row])
    book.save(path := folder / "t.xlsx")
    return path


def fate(seed, folder):
    rows, meant, is_ordinary = layout(random.Random(seed))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            found = read_table(written(rows, folder, as_workbook=seed % 5 == 0))
        except FuzzyDataError as error:
            assert re.search("(cells|columns|index|totals)=", str(error)), (seed, str(error))
            assert not is_ordinary, (seed, str(error))
            return "refused"
    assert found == meant or said, seed
    assert not is_ordinary or (found == meant and not said), seed
    return "right" if found == meant else "warned"


def test_no_layout_is_misread_in_silence(tmp_path):
    fates = Counter(fate(seed, tmp_path) for seed in range(300))
    assert fates["right"] > fates["refused"] + fates["warned"] and fates["refused"]
