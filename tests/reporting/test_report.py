import html
import os
import re
import shutil
import subprocess
import sys

import openpyxl
import pyomo.environ as pyo
import pytest
from pytest import approx

import pyomo_fuzzy as pf
from pyomo_fuzzy.reporting import analyses
from pyomo_fuzzy.reporting.words import figure
from tests.support import models
from tests.support.reports import words
from tests.support.states import rank, refused, state
from tests.support.trials import one_limit

NASTY = "<script>alert(1)</script> & $x$"


@pytest.fixture(scope="module")
def inventory_page(tmp_path_factory):
    m, page = models.inventory(), tmp_path_factory.mktemp("report") / "plan.html"
    pf.report(m, page, states=[m.stock])
    return page


def test_each_part_has_its_figures_and_the_model_is_as_it_was(path):
    """The figures are those of Clarabel on the dispatch, written out by hand."""
    m = models.dispatch(at_least=True)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    before = state(m)
    assert pf.report(m, path).ranked_objective == approx(805.53033)
    assert state(m) == before and not m.dual
    with pytest.raises(pf.ModelError, match="no result yet"):
        pf.last_result(m)
    text = words(path)
    assert "proved to be the best plan" in text and "is 805.53." in text
    assert "most likely 783.37, and could be anywhere from 723.01 to 932.37" in text
    assert "balance, holds for data up to 12.4% of the way" in text  # 4.55 of 36.6
    assert "matters most is demand" in text and "from 727.4 to 923.08" in text
    if path.suffix == ".xlsx":
        assert sum(len(sheet._images) for sheet in openpyxl.load_workbook(path)) == 4


def test_the_page_has_the_range_and_needs_nothing_else(inventory_page):
    assert "between 12,567 and 17,732" in words(inventory_page)
    source = inventory_page.read_text("utf-8")
    assert source.count('<img class="wide"') == 6 and "<script" not in source
    assert all(
        link[0] == "#" or link[:5] == "data:" for link in re.findall('(?:src|href)="(.*?)"', source)
    )


def test_names_stay_text(path):
    m, names = pyo.ConcreteModel(name=NASTY), ["=1+1", NASTY, "日本"]
    m.add_component("=a/b", x := pyo.Var(names, bounds=(0, 5), doc="@SUM(1)"))
    m.need = pf.FuzzyParam(names, default=(1, 2, 3))
    m.enough = pyo.Constraint(names, rule=lambda m, k: x[k] >= m.need[k])
    m.cost = pyo.Objective(expr=sum(x.values()))
    pf.report(m, path)
    assert all(name in words(path) for name in [*names, "@SUM(1)"])
    assert "could not" not in words(path)
    if path.suffix == ".html":
        assert "<script" not in path.read_text("utf-8")
    else:
        book = openpyxl.load_workbook(path)
        assert not [c for sheet in book for row in sheet.rows for c in row if c.data_type == "f"]


def test_a_name_is_not_read_as_a_field_of_the_pages_template(page):
    m = one_limit()
    m.name = "$style ${footer} $"
    pf.report(m, page)
    assert "<h1>$style ${footer} $</h1>" in page.read_text("utf-8")


def test_a_model_with_no_plan_gets_a_report_that_says_why(path):
    m = models.dispatch()
    m.grid = pyo.Constraint(expr=sum(m.P.values()) <= 200)
    assert pf.report(m, path).status == "infeasible"
    assert "These cannot hold together: grid, balance" in words(path)
    path.unlink()
    with refused(m, pf.InfeasibleError):
        pf.report(m, path, raise_on_failure=True)
    assert path.exists()


@pytest.mark.parametrize("standing", [False, True])
def test_a_margin_is_named_and_the_range_is_that_of_known_data(tmp_path, standing):
    m, options = one_limit((80, 90, 110)), {"constraints": pf.Necessity(0.5)}
    if standing:
        rank(m, **options)
    pf.report(m, page := tmp_path / "plan.html", **({} if standing else options))
    assert "with a margin for data up to 50% of the way from likely to worst." in words(page)
    assert "no margin, the best cost would lie between 160 and 220" in words(page)


def test_a_margin_that_is_out_of_reach_is_not_blamed_on_the_data(tmp_path):
    pf.report(one_limit((80, 90, 170)), page := tmp_path / "a.html", constraints=pf.Necessity(1))
    assert "at once with a margin for all data within the estimates" in words(page)
    assert "There is a plan up to Necessity(0.75)." in words(page)  # 150 is 75% from 90 to 170
    assert "as good as 160, but some data leave no plan" in words(page)


def test_curved_data_have_no_share_of_the_way(tmp_path):
    m = one_limit(pf.LR(90, 10, 10, "power"))
    pf.report(m, page := tmp_path / "a.html", constraints=pf.Necessity(0.75))
    assert "plausibility is above 0.25" in words(page) and "of the way" not in words(page)


def test_a_balance_with_no_states_is_not_called_safe(tmp_path):
    pf.report(models.inventory(3), page := tmp_path / "a.html")
    assert "no fixed plan can meet the balance balance[" in words(page)


def test_a_part_that_fails_says_so_and_the_rest_is_written(tmp_path, monkeypatch):
    monkeypatch.setattr(analyses, "sensitivity_of", lambda *_, **__: 1 / 0)
    pf.report(models.dispatch(), page := tmp_path / "plan.html")
    assert "could not be worked out. ZeroDivisionError" in words(page)
    assert "the best cost would lie between" in words(page)


def test_no_time_is_said_in_each_part(tmp_path):
    assert pf.report(models.dispatch(), page := tmp_path / "a.html", time_limit=0).status == "limit"
    assert "stopped before it had found a plan" in words(page) and "time_limit" in words(page)


def test_fuzzy_variables_have_a_plan_and_a_cost(tmp_path):
    m = pyo.ConcreteModel()
    m.z, m.need = pf.FuzzyVar(), pf.FuzzyParam(initialize=(1, 2, 4))
    m.met, m.cost = pyo.Constraint(expr=m.z == m.need), pyo.Objective(expr=3 * m.z)
    pf.report(m, page := tmp_path / "plan.html")
    assert "from 3 to 12" in words(page) and "no meaning for a model with fuzzy var" in words(page)


def test_without_matplotlib_the_words_and_tables_are_written(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    pf.report(models.dispatch(), path)
    assert "pip install matplotlib" in words(path) and "805.53" in words(path)


def test_a_failed_write_leaves_the_old_file(path, monkeypatch):
    def half_written(self, content):
        with open(self, "wb") as file:
            file.write(content[:10])
        raise OSError(28, "No space left on device")

    path.write_text("last week's")
    monkeypatch.setattr(type(path), "write_bytes", half_written)
    with pytest.raises(OSError, match="No space"):
        pf.report(models.paper(), path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["last week's"]


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("plan.pdf", {}, r"\.html or \.xlsx"),
        ("nowhere/plan.html", {}, "folder does not exist"),
        ("plan.html", {"sovler": "cbc"}, "Did you mean 'solver'"),
    ],
)
def test_bad_input_is_refused_and_nothing_is_written(tmp_path, name, options, message):
    with pytest.raises(pf.OptionError, match=message):
        pf.report(models.dispatch(), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (18680.937, "18,681"),
        (0.0403704, "0.04037"),
        (-2.5, "−2.5"),
        (1.2e9, "1,200,000,000"),
        (1e-13, "1e−13"),
    ],
)
def test_a_figure_has_five_digits(value, text):
    assert figure(value) == text


@pytest.mark.slow
@pytest.mark.skipif(
    not shutil.which("chromium") and not os.environ.get("PYOMO_FUZZY_NO_SKIPS"),
    reason="chromium is not on PATH",
)
def test_in_a_browser_the_page_fits_a_desk_and_a_phone(inventory_page):
    """Frames give exact widths, since Chromium's window has a least one."""
    source = html.escape(inventory_page.read_text("utf-8"))
    frames = "".join(f'<iframe width="{w}" srcdoc="{source}"></iframe>' for w in (1200, 360))
    script = """onload = () => document.body.textContent = [...document.querySelectorAll("iframe")]
        .map(({contentDocument: {documentElement: page, images}}) => {
            const shown = [...images].filter(image => image.offsetWidth && image.naturalWidth);
            const tables = [...page.querySelectorAll(".scrolls")];
            const spills = [page, ...tables].filter(box => box.scrollWidth > box.clientWidth);
            return `${shown.length} ${shown[0].className}, ${spills.length} spill;`}).join(" ")"""
    host = inventory_page.with_name("host.html")
    host.write_text(f'<meta charset="utf-8"><script>{script}</script>{frames}', "utf-8")
    quiet = ["gpu", "quic", "background-networking", "component-update", "sync"]
    command = ["chromium", "--headless", "--no-first-run", *(f"--disable-{what}" for what in quiet)]
    command += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command += [f"--user-data-dir={host.parent / 'profile'}", "--dump-dom", host.as_uri()]
    seen = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert "<body>6 wide, 0 spill; 6 narrow, 0 spill;" in seen
