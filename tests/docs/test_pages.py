import contextlib
import io
import logging
import re
import shutil
from pathlib import Path

import pytest

import pyomo_fuzzy

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)


@pytest.fixture
def logger_restored():
    logger = logging.getLogger("pyomo_fuzzy")
    handlers, level = logger.handlers[:], logger.level
    yield
    logger.handlers[:] = handlers
    logger.setLevel(level)


@pytest.mark.usefixtures("logger_restored", "in_empty_folder")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=lambda p: p.name
)
def test_the_code_of_a_page_runs_and_prints_what_the_page_shows(page):
    names = {"__name__": "page"}
    shutil.copy(ROOT / "examples" / "workshop.xlsx", ".")
    for code, shown in BLOCK.findall(page.read_text("utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(code, page.name, "exec"), names)
        if shown:
            assert _steady(printed.getvalue()) == _steady(shown)


def _steady(text):
    """A gap of the size of rounding differs between machines."""
    return re.sub(r"gap \d\.\de(-1\d|\+00)", "gap 0", text)


def test_the_reference_has_every_public_name_with_the_first_line_of_its_docstring():
    page = (ROOT / "docs/reference.md").read_text("utf-8")
    assert sorted(re.findall(r"^::: pyomo_fuzzy\.(\w+)", page, re.M)) == sorted(pyomo_fuzzy.__all__)
    for name in pyomo_fuzzy.__all__:
        assert f"| `{name}` | {getattr(pyomo_fuzzy, name).__doc__.splitlines()[0]} |" in page


def test_the_readme_links_to_every_page():
    linked = set(re.findall(r"\]\((?!http)([^)#]+)", (ROOT / "README.md").read_text("utf-8")))
    assert all((ROOT / link).exists() for link in linked)
    assert {f"docs/{page.name}" for page in PAGES[1:]} <= linked
