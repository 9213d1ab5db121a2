import pytest

from pyomo_fuzzy import read_table
from tests.support.sheets import saved, sheet_of


@pytest.fixture(params=["csv", "xlsx"])
def read(request, tmp_path):
    def write_and_read(text, *arguments, **options):
        (path := tmp_path / "t.csv").write_text(text, "utf-8")
        if request.param == "xlsx":
            path = saved(sheet_of(text), tmp_path)
        return read_table(path, *arguments, **options)

    return write_and_read
