"""What `sweep` and `pareto` return.

One solve for each value of a satisfaction, a level or a parameter.

One reading of a model at several values of one parameter entry.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.base.param import ParamData
from typing_extensions import Unpack

from pyomo_fuzzy.counterparts.builder import Caveats
from pyomo_fuzzy.errors import OptionError, Unsupported, UnsupportedModelError
from pyomo_fuzzy.modeling import internals, nodes
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.contents import contents_of, copied_rows
from pyomo_fuzzy.modeling.nodes import Definition, definition_of
from pyomo_fuzzy.modeling.param import FuzzyParam, FuzzyParamData
from pyomo_fuzzy.modeling.references import referent
from pyomo_fuzzy.numbers.arithmetic import Formula
from pyomo_fuzzy.numbers.atoms import ONE, Atoms
from pyomo_fuzzy.numbers.base import FuzzyNumber, finite
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.treatments import DefaultNecessity, Graded, Soft
from pyomo_fuzzy.runtime.worker import one_worker
from pyomo_fuzzy.solving.confirmation import Attempt
from pyomo_fuzzy.solving.context import SolveContext
from pyomo_fuzzy.solving.options import SolveOptions, require_no_copies, showing
from pyomo_fuzzy.solving.result import Result
from pyomo_fuzzy.solving.series import as_levels, as_list, each
from pyomo_fuzzy.solving.solve import finished
from pyomo_fuzzy.storage import columns
from pyomo_fuzzy.storage.columns import as_cell, corners, distinct_header, with_plans
from pyomo_fuzzy.storage.export import Table, table
from pyomo_fuzzy.storage.exportable import Exportable, Record, attributes, read_number
from pyomo_fuzzy.taylor.engine import Solver
from pyomo_fuzzy.taylor.run import Solution, Status

_SHOWN = 6  # variables in a printed table

FRONT = "plan"
"""The name of a sweep from `pareto`, whose values are the places of its plans."""

_SETTINGS = {"satisfaction": Soft, "level": Graded}


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Exportable, Sequence[Result]):
    """The `Result` at each value, in order. `print` gives a table.

    Attributes:
        name: What was varied; `"plan"` for the front that `pareto` returns.
        values: The values that it took. A front's plans are numbered from 0.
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
        header, results = ["ranked_objective", *columns.OBJECTIVE], self.results
        name = distinct_header(self.name, ["status", *header])
        names, objectives = columns.objective_columns(results, [name, "status", *header])
        rows = [
            (
                (as_cell(v), str(r.status), *ranks, r.ranked_objective, *corners(r.objective)),
                r.point,
            )
            for v, r, ranks in zip(self.values, results, objectives, strict=True)
        ]
        plans = with_plans("sweep", [name, "status", *names, *header], rows)
        if all(result.status == "optimal" for result in results):
            return [plans]
        reasons = [(*row, r.message) for row, r in zip(plans.rows, results, strict=True)]
        names = [distinct_header(name, ["message"]) for name in plans.header]
        return [Table("sweep", [*names, "message"], reasons)]

    def _record(self) -> dict[str, Any]:
        results = [result._record() for result in self.results]
        return attributes(self, "name values") | {"results": results}

    @classmethod
    def _from_record(cls, record: Record) -> Sweep:
        def value(given: Any) -> Any:
            if isinstance(given, list):
                return tuple(map(value, given))
            is_text = isinstance(given, str) and given not in ("Infinity", "-Infinity", "NaN")
            return given if is_text or isinstance(given, int) else read_number(given)

        values = tuple(map(value, record["values"]))
        results = tuple(map(Result._from_record, record["results"]))
        if len(values) != len(results) or not values:
            raise ValueError(f"it has {len(values)} values and {len(results)} results.")
        return cls(str(record["name"]), values, results)

    def _version(self) -> int:
        return max(result._version() for result in self.results)

    def __repr__(self) -> str:
        shown = next((list(r.point)[:_SHOWN] for r in self.results if r.point), [])
        keys = columns.objectives_of(self.results)
        names = [key.name for key in keys] if len(keys) > 1 else ["ranked", "objective"]

        def figures(r: Result) -> list[Any]:
            if len(keys) < 2:
                return [r.ranked_objective, r.objective]
            return [own.rank for own in r.objectives.values()] or [None] * len(keys)

        def brief(value: Any) -> Any:
            """A front has many columns, so a variable that follows the data shows its range."""
            if len(keys) < 2 or not isinstance(value, FuzzyNumber):
                return value
            return " to ".join(dict.fromkeys(f"{end:.6g}" for end in value.support))

        rows = [
            (value, r.status, *figures(r), *(brief(r.point.get(var)) for var in shown))
            for value, r in zip(self.values, self.results, strict=True)
        ]
        lines = [table([self.name, "status", *names, *(var.name for var in shown)], rows)]
        if (count := max(len(result.point) for result in self.results)) > len(shown):
            lines.append(f"The first {len(shown)} of {count} variables; to_frame() has them all.")
        reasons: dict[str, list[str]] = {}
        for value, result in zip(self.values, self.results, strict=True):
            if result.status != "optimal" and result.message:
                cell = as_cell(value)
                label = f"{cell:g}" if isinstance(cell, float) else str(cell)
                reasons.setdefault(result.message, []).append(label)
        lines += [f"At {self.name} {', '.join(at)}: {reason}" for reason, at in reasons.items()]
        return "\n".join(lines)


@showing(SolveOptions)
@one_worker()
def sweep(
    model: BlockData,
    over: str | type[Graded] | ParamData = "satisfaction",
    values: int | Iterable[Any] = 11,
    executor: Executor | None = None,
    **options: Unpack[SolveOptions],
) -> Sweep:
    """Solve the model at each of `values`. A point with no optimum is a row, not an error.

    The model is not changed.

    Args:
        model: A Pyomo model with one objective.
        over: `"satisfaction"`, for `Soft` constraints; `"level"`, for the level of each treatment
            in `constraints`, and of a `ranking=Necessity`; a class such as `Necessity`, to treat
            all constraints with it; or an entry of a mutable `Param` or a `FuzzyParam`.
        values: A list. For a satisfaction or a level, also a count of steps from 0 to 1.
        executor: A `concurrent.futures` executor to spread the points over.
        **options: As for `solve`.
    """
    over, varies_ranking = referent(over), not isinstance(over, type)
    if isinstance(over, type) and issubclass(over, Graded):
        if options.get("constraints") is not None:
            raise OptionError(
                f"over={over.__name__} treats every constraint. "
                'With constraints=, use over="level".'
            )
        options["constraints"], over = over(1.0), "level"
    if not hasattr(over, "parent_component") and not (isinstance(over, str) and over in _SETTINGS):
        raise OptionError(
            'over must be "satisfaction", "level", a class such as Necessity, or an entry of a '
            f"mutable Param or a FuzzyParam, not {over!r}."
        )
    contexts: Iterable[SolveContext]
    if isinstance(over, str):
        name, values = over, as_levels(values, "values")
        first = SolveContext.of(model, options)
        contexts = _by_setting(first, over, values, varies_ranking)
    else:
        given, values = values, as_list(values, "values")
        if not values:
            raise OptionError(f"values must be a list of the parameter's values, not {given!r}.")
        first, contexts = _by_parameter(model, options, over, values)
        name = over.name

    is_of_satisfaction = isinstance(over, str) and over == "satisfaction"
    levels = values if is_of_satisfaction else [first.options.satisfaction] * len(values)
    rows = _rows(first, contexts, levels, [f"{name} = {value}" for value in values], executor)
    return Sweep(name, tuple(values), tuple(rows))


def _rows(
    first: SolveContext,
    contexts: Iterable[SolveContext],
    levels: list[float],
    labels: list[str],
    executor: Any,
) -> list[Result]:
    """Each is reduced, solved and written out in its turn, so a deadline finds some finished."""
    waiting: deque[Any] = deque()  # the study and reduction of each job that has been drawn

    def jobs() -> Iterator[CrispProgram | str]:
        for context, satisfaction in zip(contexts, levels, strict=True):
            waiting.append((context, reduction := _reduced(context, satisfaction)))
            yield reduction if isinstance(reduction, str) else reduction[0]

    results, refused, blank = [], 0, first.unreduced()
    undrawn: Any = first, None
    with closing(each(first, _point, jobs(), labels, executor)) as outcomes:
        for found, level in zip(outcomes, levels, strict=False):
            context, reduction = waiting.popleft() if waiting else undrawn
            if isinstance(found, Solution):
                own = finished(Attempt(context, reduction[0], reduction[1], found), level)
                results.append(context.result(own.crisp, own.caveats, own.solution, level))
                continue
            if isinstance(found, Unsupported):  # at one value, a refusal is a row like any other
                found = context.compiled.explain(found, reduction[0].terms)
            refused += isinstance(found, str)
            message = found if isinstance(found, str) else found.message
            results.append(context.result(blank, Caveats(), Solution(Status.LIMIT, message), level))
    if refused == len(results):
        raise UnsupportedModelError(results[0].message)
    return results


def _reduced(context: SolveContext, satisfaction: float) -> tuple[CrispProgram, Caveats] | str:
    """The crisp program with its caveats, or why there is none."""
    try:
        return context.reduced(satisfaction)
    except UnsupportedModelError as error:
        return str(error)


def _point(job: CrispProgram | str, solver: Solver) -> Solution | Unsupported | str:
    try:
        return job if isinstance(job, str) else solver.solve(job)
    except Unsupported as refusal:
        return refusal


def _by_setting(
    context: SolveContext, over: str, levels: list[float], varies_ranking: bool
) -> list[SolveContext]:
    kind = _SETTINGS[over]
    require_no_copies(context.model, "sweep", lambda treatment: isinstance(treatment, kind))
    is_unprepared = not context.treatments and context.run.deadline.has_passed
    given = [
        context.order,
        *(own for own, _ in context.treatments if not isinstance(own, DefaultNecessity)),
    ]
    if not is_unprepared and not any(isinstance(treatment, kind) for treatment in given):
        example = "Soft(tolerance)" if kind is Soft else "Necessity(0.5)"
        raise OptionError(f"No constraint has a {over} to sweep. Pass constraints={example}.")

    return [
        context if kind is Soft else context.at_level(level, varies_ranking) for level in levels
    ]


def _by_parameter(
    model: Any, options: Mapping[str, Any], entry: Any, values: list[Any]
) -> tuple[SolveContext, Iterator[SolveContext]]:
    """A study of the model, and then one for each value, which is made when it is drawn.

    The model is read once, with the entry left open, unless it is used in a way that forbids.
    """
    numbers = check_variable_entry(model, entry, values)
    try:
        with holding(entry, None):
            context = SolveContext.of(model, options, open_entry=entry)
    except ValueError:  # a real fault will show again below
        pass
    else:
        # Fuzzy variables fix their coefficients as they are read, and a copied row has done so.
        is_fixed = context.compiled.symbols.decisions or any(copied_rows(model))
        if not is_fixed and not any(isinstance(number, Definition) for number in numbers):
            require_used(context.written, entry)
            return context, (
                context.of_data(substituted(context.written, entry, n)) for n in numbers
            )

    def read_at(number: Any) -> SolveContext:
        with holding(entry, number):
            return SolveContext.of(model, options)

    first = read_at(numbers[0])
    return first, chain([first], (replace(read_at(n), run=first.run) for n in numbers[1:]))


def check_variable_entry(model: Any, entry: Any, values: list[Any]) -> list[Any]:
    """`values` as the entry would hold them, if it is one that can vary."""
    if not isinstance(entry, ParamData) or not entry.parent_component().mutable:
        raise OptionError(
            f"Cannot sweep over {getattr(entry, 'name', entry)!r}. Pass one entry of a FuzzyParam "
            "or of a Param(mutable=True)."
        )
    if entry.model() is not model.model():
        raise OptionError(f"Cannot sweep over {entry.name}: it belongs to another model.")
    if isinstance(entry, FuzzyParamData):
        return [entry.parent_component().convert(entry.index(), value) for value in values]
    _require_followed(model, entry)
    return [finite(value, f"A value of {entry.name}") for value in values]


def _require_followed(model: Any, entry: Any) -> None:
    """Refuse if the model uses a computed entry that has taken the value of this `Param` entry."""
    frozen = {
        id(computed)
        for param in model.model().component_objects(FuzzyParam)
        for computed in param.sparse_values()
        if any(leaf is entry for leaf in getattr(definition_of(computed), "frozen", ()))
    }
    if not frozen:
        return
    contents = contents_of(model)
    uses = [part.expr for part in (*contents.objectives, *contents.constraints)]
    uses += [
        bound for var in contents.variables() for bound in contents.bounds(var) if bound is not None
    ]
    for leaf in (leaf for use in uses for leaf in nodes.leaves(use, nodes.FUZZY, defined_too=True)):
        if id(leaf) in frozen:
            raise OptionError(
                f"Cannot sweep over {entry.name}: {leaf.name} took its value when it was defined, "
                f"and would not follow. Write {leaf.parent_component().name} as an Expression."
            )


@contextmanager
def holding(entry: Any, value: Any) -> Iterator[None]:
    """Give the entry a value for a while.

    None leaves a crisp entry with no value, so that any use of it that the reader cannot keep
    open raises, and does not pass for a constant.
    """
    if value is None and isinstance(entry, FuzzyParamData):
        value = ONE if definition_of(entry) else internals.stored(entry) or ONE
    before = internals.exchange(entry, value)
    try:
        yield
    finally:
        internals.exchange(entry, before)


def require_used(compiled: CompiledModel, entry: Any) -> None:
    """Refuse to vary an entry, which was left open in `compiled`, if that would change nothing."""
    is_read = id(entry) in compiled.symbols.atoms
    if is_read and not isinstance(entry, FuzzyParamData):
        is_read = (compiled.program.sides.atom == compiled.symbols.atoms[id(entry)]).any()
    if not is_read:
        raise OptionError(
            f"Cannot sweep over {entry.name}: no active constraint, bound or objective has it. A "
            "parameter that was computed from it keeps its value; write that as an Expression."
        )


def substituted(compiled: CompiledModel, entry: Any, value: Any) -> CompiledModel:
    """A reading in which `entry` was left open, at one of its values."""
    program, atom = compiled.program, compiled.symbols.atoms.get(id(entry))
    if atom is None:
        return compiled
    if isinstance(entry, FuzzyParamData):
        numbers, formulas = list(program.atoms.numbers), program.atoms.formulas
        numbers[atom] = value
        for number, formula in formulas.items():
            numbers[number] = Formula(formula, numbers)
        return replace(compiled, program=replace(program, atoms=Atoms(numbers, formulas)))
    sides, used = program.sides, program.sides.atom == atom
    sides = replace(
        sides, atom=np.where(used, 0, sides.atom), weight=np.where(used, value, 1.0) * sides.weight
    )
    return replace(compiled, program=replace(program, sides=sides.merged()))
