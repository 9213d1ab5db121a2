"""Tables as workbooks."""

import csv

import openpyxl


def sheet_of(text):
    sheet = openpyxl.Workbook().active
    for row in csv.reader(text.splitlines()):
        sheet.append([float(c) if c.replace(".", "").isdigit() else c or None for c in row])
    return sheet


def saved(sheet, folder):
    sheet.parent.save(folder / "t.xlsx")
    return folder / "t.xlsx"
