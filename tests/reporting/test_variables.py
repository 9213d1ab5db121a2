"""The tables and pictures of real models' variables."""

import base64
import re
import tracemalloc
from xml.dom import minidom

import openpyxl
import pyomo.environ as pyo
import pytest
from matplotlib.figure import Figure

import pyomo_fuzzy as pf
from pyomo_fuzzy.plotting.canvas import brief
from tests.support.reports import rows, words


def model_of(*sets, **options):
    """Every other member of x is 1, and the rest 0."""
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(*sets, bounds=(0, 1), **options), pf.FuzzyParam(initialize=(1, 2, 4))
    m.cost = pyo.Objective(expr=m.p * sum((-1) ** k * x for k, x in enumerate(m.x.values(), 1)))
    return m


LONG = [f"Regional distribution centre number {k}, with a cold store" for k in range(4)]


@pytest.mark.parametrize(
    "sets",
    [
        (["Leeds", "Gdansk"], [f"SKU-{k}" for k in range(6)], range(12)),
        (LONG, range(5)),
        (LONG,),
        (["North\x0bplant", "South"], range(3)),
        ([340123450000000017, 340123450000000024],),
    ],
)
def test_all_of_a_picture_lies_inside_it(tmp_path, monkeypatch, sets):
    save, outside = Figure.savefig, []

    def watched(figure, *arguments, **options):
        save(figure, *arguments, **options)
        drawn, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
        outside.append(max(-drawn.x0, -drawn.y0, drawn.x1 - width, drawn.y1 - height))
        assert figure.axes[0].get_position().width > 0.3

    monkeypatch.setattr(Figure, "savefig", watched)
    pf.report(model_of(*sets), page := tmp_path / "plan.html")
    assert max(outside) < 0.02 and "could not" not in words(page)
    for picture in re.findall('base64,([^"]*)', page.read_text("utf-8")):
        minidom.parseString(base64.b64decode(picture))


def test_shortened_names_stay_apart():
    assert len(set(brief(LONG, 30))) == 4 and max(map(len, brief(LONG, 30))) <= 30


def test_arcs_go_from_row_to_column(page):
    arcs = [
        ("mill", "port"),
        ("mill", "town"),
        ("farm", "mill"),
        ("mine", "mill"),
        ("well", "mill"),
    ]
    pf.report(model_of(arcs), page)
    assert ["from ↓ to →", "port", "town", "mill"] in rows(page)
    assert ["mill", "1", "0", ""] in rows(page) and ["farm", "", "", "1"] in rows(page)


def test_a_binary_is_on_or_off(page):
    pf.report(model_of(["a", "b"], range(3), within=pyo.Binary), page)
    assert ["a", "on", "–", "on"] in rows(page)


def test_the_picture_of_a_network_needs_memory_for_its_arcs_alone():
    arcs = {(k, (7 * k + 1) % 3000): 1.0 for k in range(3000)}
    ax = Figure().add_subplot()
    tracemalloc.start()
    pf.plotting.over_index(arcs, ax=ax)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6  # a value for each pair of nodes would take 72 MB


def test_a_long_key_keeps_its_digits_in_a_workbook(tmp_path):
    keys = [340123450000000017, 340123450000000024]
    pf.solve(model_of(keys)).to_excel(path := tmp_path / "plan.xlsx", by_variable=True)
    assert [int(cell.value) for cell in openpyxl.load_workbook(path)["x"]["A"][1:]] == keys
