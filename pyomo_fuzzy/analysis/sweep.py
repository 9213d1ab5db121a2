"""One solve for each value of a satisfaction, a level or a parameter."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pyomo_fuzzy.analysis import records, tables
from pyomo_fuzzy.analysis.exporting import Exportable
from pyomo_fuzzy.analysis.result import Result
from pyomo_fuzzy.analysis.series import Solve, as_levels, each
from pyomo_fuzzy.analysis.study import Study
from pyomo_fuzzy.analysis.text import table
from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.io.export import Table
from pyomo_fuzzy.modeling.variations import check_variable_entry, holding, substituted
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.treatments import Graded, Soft
from pyomo_fuzzy.taylor.run import Solution

_SHOWN = 6  # variables in a printed table


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Exportable, Sequence[Result]):
    """The `Result` at each value, in order. `print` gives a table.

    Attributes:
        name: What was varied.
        values: The values that it took.
    """

    _format = "sweep"

    name: str
    values: tuple[Any, ...]
    results: tuple[Result, ...]

    def __getitem__(self, index: Any) -> Any:
        return self.results[index]

    def __len__(self) -> int:
        return len(self.results)

    def _tables(self) -> list[Table]:
        return tables.of_sweep(self)

    def _record(self) -> dict[str, Any]:
        return records.of_sweep(self)

    def __repr__(self) -> str:
        shown = next((list(r.point)[:_SHOWN] for r in self.results if r.point), [])
        rows = [
            (value, r.status, r.ranked_objective, r.objective, *map(r.point.get, shown))
            for value, r in zip(self.values, self.results, strict=True)
        ]
        return table([self.name, "status", "ranked", "objective", *(v.name for v in shown)], rows)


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
    if isinstance(over, type) and issubclass(over, Graded):
        if options.get("constraints") is not None:
            raise OptionError(
                f"over={over.__name__} treats every constraint. "
                'With constraints=, use over="level".'
            )
        over, options["constraints"] = "level", over(1.0)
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

    programs = [study.reduced(satisfaction) for study, satisfaction in studies]
    first = studies[0][0]
    with first.reading.naming_refusals():
        solutions = each(first, _point, programs, [f"{name} = {v}" for v in values], executor)
    points = zip(studies, programs, solutions, strict=True)
    return Sweep(
        name, tuple(values), tuple(s.result(p, found, level) for (s, level), p, found in points)
    )


def _point(program: CrispProgram, solve: Solve) -> Solution:
    return replace(solve(program), last_lp=None)


def _by_setting(study: Study, over: str, levels: list[float]) -> list[tuple[Study, float]]:
    kind = {"satisfaction": Soft, "level": Graded}.get(over)
    if kind is None:
        raise OptionError(
            f'over must be "satisfaction", "level", a treatment class or a parameter, not {over!r}.'
        )
    if not any(isinstance(treatment, kind) for treatment, _ in study.plan):
        example = "Soft(tolerance)" if kind is Soft else "Necessity(0.5)"
        raise OptionError(f"No constraint has a {over} to sweep. Pass constraints={example}.")
    if kind is Soft:
        return [(study, level) for level in levels]
    return [
        (
            replace(
                study,
                plan=[
                    (replace(t, level=level) if isinstance(t, Graded) else t, w)
                    for t, w in study.plan
                ],
            ),
            study.options.satisfaction,
        )
        for level in levels
    ]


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
        if not study.reading.symbols.decisions:  # their coefficients are fixed as they are read
            return [replace(study, reading=substituted(study.reading, entry, n)) for n in numbers]
    studies = []
    for number in numbers:
        with holding(entry, number):
            studies.append(Study.of(model, options))
    return studies
