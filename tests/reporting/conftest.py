import pytest

from pyomo_fuzzy.reporting.document import Picture


@pytest.fixture(params=["html", "xlsx"])
def path(request, tmp_path):
    return tmp_path / f"plan.{request.param}"


@pytest.fixture
def page(tmp_path, monkeypatch):
    """A page with no pictures, which take most of the time."""
    monkeypatch.setattr(Picture, "rendered", lambda *_: "")
    return tmp_path / "plan.html"
