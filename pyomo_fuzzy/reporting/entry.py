"""The way into the package."""

from __future__ import annotations

import math
import os
from pathlib import Path
from typing import Any

from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.io.export import PathLike
from pyomo_fuzzy.io.optional import require
from pyomo_fuzzy.reporting.findings import find
from pyomo_fuzzy.reporting.page import write_page
from pyomo_fuzzy.reporting.sections import document_of
from pyomo_fuzzy.reporting.workbook import write_workbook
from pyomo_fuzzy.results.result import Result

_WRITERS = {".html": write_page, ".htm": write_page, ".xlsx": write_workbook}
_ROWS_A_SECOND = 11_000  # of a workbook, which has them all


def report(model: Any, path: PathLike, **options: Any) -> Result:
    """Write the plan, its cost and its risks to one `.html` or `.xlsx` file, in plain words.

    The parts are the plan, its fuzzy cost, the riskiest constraints, the range of the optimum, and
    the entries that matter most. A part that fails or runs out of time says so, and the rest is
    still written. The model is not changed, and the plan is not loaded into it.

    Args:
        model: A Pyomo model with one objective. Its name is the report's title.
        path: The file. One that exists is replaced, unless the write fails.
        **options: As for `solve`. `time_limit` is for the whole report. A model with no plan
            gets a report that says why; it raises too only if `raise_on_failure=True` is given.

    Returns:
        The `Result` of the plan.
    """
    if not isinstance(path, (str, os.PathLike)) or Path(path).suffix.lower() not in _WRITERS:
        raise OptionError(f"report writes a path that ends in .html or .xlsx, not {path!r}.")
    if not Path(path).absolute().parent.is_dir():
        raise OptionError(f"{path} cannot be written, since its folder does not exist.")
    write = _WRITERS[Path(path).suffix.lower()]
    if write is write_workbook:
        require("openpyxl", "tables")  # before the solves, and not after them
    findings = find(model, options, _ROWS_A_SECOND if write is write_workbook else math.inf)
    write(document_of(findings), path)
    if options.get("raise_on_failure"):
        findings.plan.raise_unless_optimal()
    return findings.plan
