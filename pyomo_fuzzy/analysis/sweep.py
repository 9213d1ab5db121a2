"""One solve for each value of a satisfaction, a level or a parameter."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from pyomo_fuzzy.analysis.studies.confirmation import Attempt, attempt, confirmed, priced
from pyomo_fuzzy.analysis.studies.copied_rows import require_none
from pyomo_fuzzy.analysis.studies.series import as_levels, each
from pyomo_fuzzy.analysis.studies.study import Study
from pyomo_fuzzy.errors import OptionError, UnsupportedModelError
from pyomo_fuzzy.modeling.definitions import Definition
from pyomo_fuzzy.modeling.disjuncts import copied_rows
from pyomo_fuzzy.modeling.references import referent
from pyomo_fuzzy.modeling.variations import check_variable_entry, holding, substituted
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.reductions.draft import Caveats
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.programs.treatments import Graded, Soft
from pyomo_fuzzy.results.result import Result
from pyomo_fuzzy.results.sweep import Sweep
from pyomo_fuzzy.taylor.definitions.run import Solution, Status
from pyomo_fuzzy.taylor.methods import Solver

_SETTINGS = {"satisfaction": Soft, "level": Graded}


def sweep(
    model: Any, over: Any = "satisfaction", values: Any = 11, executor: Any = None, **options: Any
) -> Sweep:
    """Solve the model at each of `values`. A point with no optimum is a row, not an error.

    The model is not changed.

    Args:
        model: A Pyomo model with one objective.
        over: `"satisfaction"`, for `Soft` constraints; `"level"`, for the level of each treatment
            in `constraints`; a class such as `Necessity`, to treat all constraints with it; or
            an entry of a mutable `Param` or a `FuzzyParam`.
        values: A list. For a satisfaction or a level, also a count of steps from 0 to 1.
        executor: A `concurrent.futures` executor to spread the points over.
        **options: As for `solve`.
    """
    over = referent(over)
    if isinstance(over, type) and issubclass(over, Graded):
        if options.get("constraints") is not None:
            raise OptionError(
                f"over={over.__name__} treats every constraint. "
                'With constraints=, use over="level".'
            )
        over, options["constraints"] = "level", over(1.0)
    if not hasattr(over, "parent_component") and not (isinstance(over, str) and over in _SETTINGS):
        raise OptionError(
            'over must be "satisfaction", "level", a class such as Necessity, or an entry of a '
            f"mutable Param or a FuzzyParam, not {over!r}."
        )
    if isinstance(over, str):
        name, values = over, as_levels(values, "values")
        studies = _by_setting(Study.of(model, options), over, values)
    else:
        if not isinstance(values, Iterable) or not (values := list(values)):
            raise OptionError(f"values must be a list of the parameter's values, not {values!r}.")
        studies = [
            (study, study.options.satisfaction)
            for study in _by_parameter(model, options, over, values)
        ]
        name = over.name

    reductions = [_reduced(study, satisfaction) for study, satisfaction in studies]
    jobs = [own if isinstance(own, str) else own[0] for own in reductions]
    outcomes = each(studies[0][0], _point, jobs, [f"{name} = {v}" for v in values], executor)
    results, refused = [], 0
    for (study, level), reduction, found in zip(studies, reductions, outcomes, strict=True):
        if isinstance(found, Solution) and not isinstance(reduction, str):
            own = confirmed(Attempt(study, *reduction, found), partial(attempt, satisfaction=level))
            results.append(study.result(own.crisp, priced(own).solution, level))
        else:  # at one value, a refusal is a row like any other
            results.append(_refused_row(study, reduction, found, level))
            refused += 1
    if refused == len(results):
        raise UnsupportedModelError(results[0].message)
    return Sweep(name, tuple(values), tuple(results))


def _refused_row(study: Study, reduction: Any, refusal: Any, satisfaction: float) -> Result:
    program = study.reading.program
    if isinstance(reduction, str):
        box = program.lower, program.upper, program.integer
        crisp = replace(CrispProgram.of_variables(program.terms, *box), sense=program.senses[0])
    else:
        crisp, refusal = reduction[0], study.reading.explain(refusal, reduction[0].terms)
    return study.result(crisp, Solution(Status.LIMIT, refusal), satisfaction)


def _reduced(study: Study, satisfaction: float) -> tuple[CrispProgram, Caveats] | str:
    """The crisp program with its caveats, or why there is none."""
    try:
        return study.reduced(satisfaction)
    except UnsupportedModelError as error:
        return str(error)


def _point(job: CrispProgram | str, solver: Solver) -> Solution | Refusal | str:
    try:
        return job if isinstance(job, str) else solver.solve(job)
    except Refusal as refusal:
        return refusal


def _by_setting(study: Study, over: str, levels: list[float]) -> list[tuple[Study, float]]:
    kind = _SETTINGS[over]
    require_none(study.model, "sweep", lambda treatment: isinstance(treatment, kind))
    if not any(isinstance(treatment, kind) for treatment, _ in study.plan):
        example = "Soft(tolerance)" if kind is Soft else "Necessity(0.5)"
        raise OptionError(f"No constraint has a {over} to sweep. Pass constraints={example}.")
    if kind is Soft:
        return [(study, level) for level in levels]

    def at(level: float) -> Study:
        plan = [(replace(t, level=level) if isinstance(t, Graded) else t, w) for t, w in study.plan]
        return replace(study, plan=plan)

    return [(at(level), study.options.satisfaction) for level in levels]


def _by_parameter(
    model: Any, options: dict[str, Any], entry: Any, values: list[Any]
) -> list[Study]:
    """The model is read once, with the entry left open, unless it is used in a way that forbids."""
    numbers = check_variable_entry(model, entry, values)
    try:
        with holding(entry, None):
            study = Study.of(model, options, open_entry=entry)
    except ValueError:  # a real fault will show again below
        pass
    else:
        # Fuzzy variables fix their coefficients as they are read, and a copied row has done so.
        is_fixed = study.reading.symbols.decisions or any(copied_rows(model))
        if not is_fixed and not any(isinstance(number, Definition) for number in numbers):
            return [study.of_data(substituted(study.written, entry, n)) for n in numbers]
    studies = []
    for number in numbers:
        with holding(entry, number):
            studies.append(Study.of(model, options))
    return studies
