"""The way into the package."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from pyomo.core.base.block import BlockData
from typing_extensions import Unpack

from pyomo_fuzzy.errors import OptionError, require
from pyomo_fuzzy.evaluation.plans import Plan
from pyomo_fuzzy.evaluation.simulate import replans
from pyomo_fuzzy.multiobjective.compromise import Goals
from pyomo_fuzzy.reporting.analyses import find
from pyomo_fuzzy.reporting.page import write_page
from pyomo_fuzzy.reporting.sections import document_of
from pyomo_fuzzy.reporting.workbook import write_workbook
from pyomo_fuzzy.scenarios.history import History
from pyomo_fuzzy.solving.options import CommonOptions, Variables, showing
from pyomo_fuzzy.storage.export import PathLike

_WRITERS = {".html": write_page, ".htm": write_page, ".xlsx": write_workbook}
_ROWS_A_SECOND = 11_000  # of a workbook, which has them all


@showing(CommonOptions)
def report(
    model: BlockData,
    path: PathLike,
    *,
    plan: Plan = None,
    compare: Mapping[Any, Plan] | None = None,
    data: int | History | None = None,
    seed: int | None = 0,
    correlation: float | Mapping[Any, float] | None = None,
    replan: Variables | bool | None = None,
    executor: Executor | None = None,
    method: str | Sequence[str] | None = None,
    goal: Goals = None,
    goal_tolerance: Goals = None,
    objectives: Sequence[Any] | None = None,
    weights: Sequence[float] | None = None,
    compensation: float | None = None,
    **options: Unpack[CommonOptions],
) -> Plan:
    """Write the plan, its cost and its risks to one `.html` or `.xlsx` file, in plain words.

    It leads with the cost, the worst shortfalls, and what the margin costs. Then come the risks,
    the parts of the cost, any rules, the entries that matter most, the range of the optimum, and
    the plan's tables. A part that fails or runs out of time says so, and the rest is still
    written. The model is not changed, and the plan is not loaded into it.

    Args:
        model: A Pyomo model. Its name is the report's title. With several objectives, the plan is
            their compromise, and the trade-off between them is shown.
        path: The file. One that exists is replaced, unless the write fails.
        plan: The plan to report, as `simulate` takes it. By default the model is solved for one.
        compare: A dict from names to other plans, to set beside it. By default that is the ranked
            plan, which has no margin. With `{}` there is none.
        data: As for `simulate`. So are `seed`, `correlation`, `replan` and `executor`. By default
            there are draws in which the data move apart, and draws in which they move together.
        method: As for `compromise`. So are `goal`, `goal_tolerance`, `objectives`, `weights` and
            `compensation`.
        **options: As for `solve`. `time_limit` is for the whole report. A
            model with no plan gets a report that says why; it raises too only if
            `raise_on_failure=True` is given.

    Returns:
        The `Result` of the solve; or `plan`, if one was given.
    """
    if not isinstance(path, (str, os.PathLike)) or Path(path).suffix.lower() not in _WRITERS:
        raise OptionError(f"report writes a path that ends in .html or .xlsx, not {path!r}.")
    if not Path(path).absolute().parent.is_dir():
        raise OptionError(f"{path} cannot be written, since its folder does not exist.")
    write = _WRITERS[Path(path).suffix.lower()]
    if write is write_workbook:
        require("openpyxl", "tables")  # before the solves, and not after them
    trial: dict[str, Any] = {"data": data, "correlation": correlation, "executor": executor}
    trial["replan"] = replan if replans(replan) else None
    trial = {name: value for name, value in trial.items() if value is not None}
    trial |= {} if seed == 0 else {"seed": seed}
    speed = _ROWS_A_SECOND if write is write_workbook else math.inf
    goals = {"goal": goal, "goal_tolerance": goal_tolerance, "objectives": objectives}
    goals |= {"weights": weights, "compensation": compensation, "method": method}
    findings = find(model, plan, compare, trial, {**options, **goals}, speed)
    write(document_of(findings), path)
    if findings.result is not None and options.get("raise_on_failure"):
        findings.result.raise_unless_optimal()
    return plan if findings.result is None else findings.result
