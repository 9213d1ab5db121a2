"""`report`, and the order of its parts: the decision, its reasons, and the plan's tables last."""

import datetime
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
from pyomo_fuzzy.reporting import optimum, outcome, risks, rules, words
from pyomo_fuzzy.reporting.analyses import Analysis
from pyomo_fuzzy.reporting.document import Document, write_page, write_workbook
from pyomo_fuzzy.reporting.plan import plan_headline, plan_section
from pyomo_fuzzy.scenarios.history import History
from pyomo_fuzzy.solving.options import CommonOptions, Variables, showing
from pyomo_fuzzy.storage.export import PathLike

_WRITERS = {".html": write_page, ".htm": write_page, ".xlsx": write_workbook}
_ROWS_A_SECOND = 11_000  # of a workbook, which has them all
_NO_RISKS = (
    "Failure rates, and the effects of single estimates, have no meaning for a model with fuzzy "
    "variables. So they are left out."
)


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
    the parts of the cost, how decisions follow the data, the entries that matter most, the range of
    the optimum, and the plan's tables. A part that fails or runs out of time says so, and the rest
    is still written. The model is not changed, and the plan is not loaded into it.

    Args:
        model: A Pyomo model. Its name is the report's title. With several objectives, the plan is
            their compromise, and the trade-off between them is shown.
        path: The file. One that exists is replaced, unless the write fails.
        plan: The plan to report, as `simulate` takes it. By default the model is solved for one.
        compare: A dict from names to other plans, to set beside it. By default that is the ranked
            plan, which has no margin. With `{}` there is none.
        data: The number of draws, or a history, as for `simulate`. By default there are 10,000
            draws, or 1,000 for a large model or with `replan`.
        seed: The seed of the draws.
        correlation: How far the data move together, as for `simulate`. By default there are draws
            in which they move apart, and draws in which they move together.
        replan: The variables that are decided again for each set of data, as for `simulate`.
        executor: Runs the simulations' solves and those of the trade-off in parallel.
        method: As for `solve`; or the kind of compromise, as for `compromise`.
        goal: The value that satisfies each objective fully, as for `compromise`.
        goal_tolerance: How far from its goal an objective is not satisfied at all.
        objectives: The objectives to weigh. By default, all the active ones.
        weights: The weight of each objective, as for `compromise`.
        compensation: How far one objective may make up for another, as for `compromise`.
        **options: As for `solve`. `time_limit` is for the whole report. A
            model with no plan gets a report that says why; it raises too only if
            `raise_on_failure=True` is given.

    Returns:
        The `Result` of the solve; or `plan`, if one was given.

    Examples:
        The demand is ranked (80 + 2·90 + 140) / 4 = 100, so the plan costs 200.

        >>> m = pyo.ConcreteModel()
        >>> m.make = pyo.Var()
        >>> m.demand = pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.enough = pyo.Constraint(expr=m.make >= m.demand)
        >>> m.cost = pyo.Objective(expr=2 * m.make)
        >>> round(pf.report(m, "plan.html").ranked_objective, 6)
        200.0
        >>> from pathlib import Path
        >>> "proved to be the best plan" in Path("plan.html").read_text("utf-8")
        True
    """
    if not isinstance(path, (str, os.PathLike)) or Path(path).suffix.lower() not in _WRITERS:
        raise OptionError(f"report writes a path that ends in .html or .xlsx, not {path!r}.")
    if not Path(path).absolute().parent.is_dir():
        raise OptionError(f"{path} cannot be written, since its folder does not exist.")
    write = _WRITERS[Path(path).suffix.lower()]
    if write is write_workbook:
        require("openpyxl", "tables")  # before the solves, and not after them
    simulating: dict[str, Any] = {"data": data, "correlation": correlation, "executor": executor}
    simulating = {name: value for name, value in simulating.items() if value is not None}
    if replans(replan):
        simulating["replan"] = replan
    if seed != 0:
        simulating["seed"] = seed
    speed = _ROWS_A_SECOND if write is write_workbook else math.inf
    goals = {"goal": goal, "goal_tolerance": goal_tolerance, "objectives": objectives}
    goals |= {"weights": weights, "compensation": compensation, "method": method}
    analysis = Analysis.run(model, plan, compare, simulating, {**options, **goals}, speed)
    write(_document(analysis), path)
    if analysis.result is not None and options.get("raise_on_failure"):
        analysis.result.raise_unless_optimal()
    return plan if analysis.result is None else analysis.result


def _document(analysis: Analysis) -> Document:
    """Put the results of `analysis` into words, and choose and order the headlines and sections."""
    name = analysis.context.model.name
    title = "Plan" if name == "unknown" else name.strip("'")
    footer = _footer(analysis)
    if not analysis.plans:
        sections = [plan_section(analysis), optimum.range_section(analysis)]
        return Document(title, [plan_headline(analysis)], "", sections, footer)

    if len(analysis.plan.objectives) > 1 or analysis.plan.objectives.have_goals:
        headlines = [optimum.objectives_headline(analysis.plan.objectives)]
        sections = [optimum.tradeoff_section(analysis)]
    else:
        headlines, sections = [outcome.cost_headline(analysis)], []
    if analysis.has_fuzzy_variables:
        sections += [outcome.cost_section(analysis), plan_section(analysis)]
        return Document(title, [*headlines, plan_headline(analysis)], _NO_RISKS, sections, footer)

    ranked = risks.ranked_risks(analysis)
    is_compared = len(analysis.plans) > 1 or analysis.baseline_error is not None
    headlines.append(risks.headline(analysis, ranked))
    if is_compared:
        headlines.append(outcome.comparison_headline(analysis, ranked))
    headlines.append(plan_headline(analysis))
    sections += [risks.section(analysis, ranked), outcome.cost_section(analysis)]
    if not analysis.plan.given.is_static:
        sections.append(rules.section(analysis.plan.given))
    sections += [optimum.sensitivity_section(analysis), optimum.range_section(analysis)]
    sections.append(plan_section(analysis))
    is_quoted = risks.can_fail(analysis) or analysis.is_replanned or analysis.is_history
    caution = risks.simulation_note(analysis) if is_quoted or is_compared else ""
    return Document(title, headlines, caution, sections, footer)


def _footer(analysis: Analysis) -> str:
    """Say when the report was made, and with what status, solver and ranking."""
    text = f"Made by pyomo_fuzzy on {datetime.date.today().isoformat()}."
    if (result := analysis.result) is not None:
        text += f" Status: {result.status.replace('_', ' ')}, on {result.solver}."
    if (ranking := analysis.options.get("ranking")) is not None:
        text += f" Plans are ranked with {words.describe_treatment(ranking, analysis.is_linear)}."
    return text
