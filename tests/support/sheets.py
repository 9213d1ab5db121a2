"""Tables as files, and the calls that a refusal gives."""

import csv
import warnings

import openpyxl

from pyomo_fuzzy import read_table


def sheet_of(text):
    sheet = openpyxl.Workbook().active
    for row in csv.reader(text.splitlines()):
        sheet.append([float(c) if c.replace(".", "").isdigit() else c or None for c in row])
    return sheet


def saved(sheet, folder):
    sheet.parent.save(folder / "t.xlsx")
    return folder / "t.xlsx"


def by_calls_in(error):
    """What each call in the message reads, when it is run as it stands."""
    lines = [line.strip() for line in str(error).splitlines() if line.startswith("  read_table(")]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [eval(line, {"read_table": read_table}) for line in lines]
