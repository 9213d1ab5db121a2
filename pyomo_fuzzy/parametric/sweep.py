"""One solve for each value of a satisfaction, a level or a parameter entry.

`Sweep` holds the results, and also the front that `pareto` returns. To vary an entry, the model is
read once with that entry left open, and each value is substituted into the arrays.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any, overload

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
from pyomo_fuzzy.storage.export import Table, text_table
from pyomo_fuzzy.storage.exportable import Exportable, Record, attributes, read_number
from pyomo_fuzzy.taylor.engine import Solver
from pyomo_fuzzy.taylor.run import Solution, Status

_SHOWN = 6  # variables in a printed table

FRONT = "plan"
"""The name of a sweep from `pareto`, whose values are the places of its plans."""

_SETTINGS = {"satisfaction": Soft, "level": Graded}  # the kind of treatment that has each


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Exportable, Sequence[Result]):
    """The `Result` at each value, in order. `print` gives a table.

    Attributes:
        name: What was varied; `"plan"` for the front that `pareto` returns.
        values: The values that it took. A front's plans are numbered from 0.
        results: The `Result` at each value. Indexing and iterating give these.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.demand = pyo.Var(), pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.met, m.cost = pyo.Constraint(expr=m.x >= m.demand), pyo.Objective(expr=2 * m.x)
        >>> rows = pf.sweep(m, m.demand, [50, 70])
        >>> rows.name, rows.values, len(rows), round(rows[1].ranked_objective)
        ('demand', (50, 70), 2, 140)
    """

    _format = "sweep"

    name: str
    values: tuple[Any, ...]
    results: tuple[Result, ...]

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Result, ...]: ...
    def __getitem__(self, index: int | slice) -> Result | tuple[Result, ...]:
        return self.results[index]

    def __len__(self) -> int:
        return len(self.results)

    def _tables(self) -> list[Table]:
        """One table with a row for each value, and a column of messages unless all are optimal."""
        header, results = ["ranked_objective", *columns.OBJECTIVE], self.results
        name = distinct_header(self.name, ["status", *header])
        names, objectives = columns.objective_columns(results, [name, "status", *header])
        rows = []
        for value, r, ranks in zip(self.values, results, objectives, strict=True):
            cells = as_cell(value), str(r.status), *ranks, r.ranked_objective, *corners(r.objective)
            rows.append((cells, r.point))
        plans = with_plans("sweep", [name, "status", *names, *header], rows)
        if all(result.status == "optimal" for result in results):
            return [plans]
        reasons = [(*row, r.message) for row, r in zip(plans.rows, results, strict=True)]
        names = [distinct_header(name, ["message"]) for name in plans.header]
        return [Table("sweep", [*names, "message"], reasons)]

    def _record(self) -> dict[str, Any]:
        """Return the keys of its JSON: what was varied, its values, and each result's record."""
        results = [result._record() for result in self.results]
        return attributes(self, "name values") | {"results": results}

    @classmethod
    def _from_record(cls, record: Record) -> Sweep:
        """Build the sweep from its JSON record, with names in place of components."""

        def value(given: Any) -> Any:
            """Convert a swept value from JSON. A list becomes a tuple; text and integers stay.

            Anything else is a crisp or fuzzy number, as are the strings for infinities and NaN.
            """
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
        """Tabulate each value with its status, objectives and first variables; then messages."""
        shown = next((list(r.point)[:_SHOWN] for r in self.results if r.point), [])
        keys = columns.objectives_of(self.results)
        names = [key.name for key in keys] if len(keys) > 1 else ["ranked", "objective"]

        def figures(r: Result) -> list[Any]:
            """Return a result's rank and fuzzy objective; or of several (`keys`), each rank."""
            if len(keys) < 2:
                return [r.ranked_objective, r.objective]
            return [achieved.rank for achieved in r.objectives.values()] or [None] * len(keys)

        def brief(value: Any) -> Any:
            """Shorten a fuzzy value to "low to high", if several objectives (`keys`) take space."""
            if len(keys) < 2 or not isinstance(value, FuzzyNumber):
                return value
            return " to ".join(dict.fromkeys(f"{end:.6g}" for end in value.support))

        rows = [
            (value, r.status, *figures(r), *(brief(r.point.get(var)) for var in shown))
            for value, r in zip(self.values, self.results, strict=True)
        ]
        lines = [text_table([self.name, "status", *names, *(var.name for var in shown)], rows)]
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

    Returns:
        A `Sweep`, with the `Result` at each value.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.demand = pyo.Var(), pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.met, m.cost = pyo.Constraint(expr=m.x >= m.demand), pyo.Objective(expr=2 * m.x)
        >>> rows = pf.sweep(m, pf.Necessity, [0.2, 0.5, 1])
        >>> [round(result.point[m.x]) for result in rows]
        [100, 115, 140]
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
    results = _results(first, contexts, levels, [f"{name} = {value}" for value in values], executor)
    return Sweep(name, tuple(values), tuple(results))


def _results(
    first: SolveContext,
    contexts: Iterable[SolveContext],
    levels: list[float],
    labels: list[str],
    executor: Any,
) -> list[Result]:
    """Solve each of `contexts`, and return a `Result` for each.

    Each is reduced, solved and written out in its turn, so a deadline finds some finished. A point
    that is refused or out of time gets the status `limit`. If all are refused, that is an error.

    Args:
        first: The context whose deadline and solver serve all the points.
        contexts: The model at each point of the sweep.
        levels: The satisfaction of the `Soft` constraints at each point.
        labels: What messages call each point.
        executor: Runs the solves in parallel, if it is not None.
    """
    pending: deque[Any] = deque()  # the context, program and caveats of each job drawn

    def jobs() -> Iterator[CrispProgram | str]:
        """Yield the crisp program of each point, or why it cannot be built.

        Each is also queued in `pending`, with its context and caveats, to make its result later.
        """
        for context, level in zip(contexts, levels, strict=True):
            try:
                pending.append((context, *context.reduced(level)))
            except UnsupportedModelError as error:
                pending.append((context, str(error), None))
            yield pending[-1][1]

    results, refused, blank = [], 0, first.unreduced()
    with closing(each(first, _solution, jobs(), labels, executor)) as outcomes:
        for outcome, level in zip(outcomes, levels, strict=False):
            context, crisp, caveats = pending.popleft() if pending else (first, blank, Caveats())
            if isinstance(outcome, Solution):
                done = finished(Attempt(context, crisp, caveats, outcome), level)
                results.append(context.result(done.crisp, done.caveats, done.solution, level))
                continue
            if isinstance(outcome, Unsupported):
                outcome = context.compiled.explain(outcome, crisp.terms)
            refused += isinstance(outcome, str)
            message = outcome if isinstance(outcome, str) else outcome.message
            results.append(context.result(blank, Caveats(), Solution(Status.LIMIT, message), level))
    if refused == len(results):
        raise UnsupportedModelError(results[0].message)
    return results


def _solution(job: CrispProgram | str, solver: Solver) -> Solution | Unsupported | str:
    """Solve one point, and return any refusal in place of raising it. This may run on an executor.

    A string in place of the program says why it could not be built, and is passed on.
    """
    try:
        return job if isinstance(job, str) else solver.solve(job)
    except Unsupported as refusal:
        return refusal


def _by_setting(
    context: SolveContext, over: str, levels: list[float], varies_ranking: bool
) -> Iterable[SolveContext]:
    """Make a context for each of `levels`, or refuse if nothing has the setting `over`.

    `over` is "satisfaction", which `Soft` treatments have, or "level", which `Graded` ones have.
    With `varies_ranking`, a `ranking=Necessity` takes each level too. A satisfaction is no part of
    a context, so all its levels share one.
    """
    kind = _SETTINGS[over]
    require_no_copies(context.model, "sweep", lambda treatment: isinstance(treatment, kind))
    is_unprepared = not context.treatments and context.run.deadline.has_passed
    given = [t for t, _ in context.treatments if not isinstance(t, DefaultNecessity)]
    if not is_unprepared and not any(isinstance(t, kind) for t in (context.order, *given)):
        example = "Soft(tolerance)" if kind is Soft else "Necessity(0.5)"
        raise OptionError(f"No constraint has a {over} to sweep. Pass constraints={example}.")
    return [context if kind is Soft else context.at_level(at, varies_ranking) for at in levels]


def _by_parameter(
    model: Any, options: Mapping[str, Any], entry: Any, values: list[Any]
) -> tuple[SolveContext, Iterator[SolveContext]]:
    """Return a context of the model, and a lazy one for each of the `values` of `entry`.

    `entry` is a member of a mutable `Param` or a `FuzzyParam`, and `options` are those of `solve`.
    The model is read once, with the entry kept as a symbol, and each value is substituted into the
    arrays. If it uses the entry in a way that forbids that, it is read again for each value.
    """
    numbers = _checked_values(model, entry, values)
    try:
        with _holding(entry, None):
            context = SolveContext.of(model, options, open_entry=entry)
    except ValueError:  # a real fault will show again below
        pass
    else:
        # Fuzzy variables fix their coefficients as they are read, and a copied row has done so.
        is_fixed = context.compiled.symbols.decisions or any(copied_rows(model))
        if not is_fixed and not any(isinstance(number, Definition) for number in numbers):
            _require_used(context.written, entry)
            models = (substituted(context.written, entry, number) for number in numbers)
            return context, map(context.of_data, models)

    def read_at(number: Any) -> SolveContext:
        """Read the model anew, with the swept `entry` set to `number` during the read."""
        with _holding(entry, number):
            return SolveContext.of(model, options)

    first = read_at(numbers[0])
    return first, chain([first], (replace(read_at(n), run=first.run) for n in numbers[1:]))


def _checked_values(model: Any, entry: Any, values: list[Any]) -> list[Any]:
    """Refuse an `entry` that cannot be swept, and convert `values` to what it would hold."""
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
    """Refuse to sweep a `Param` entry if the model uses a fuzzy entry that was computed from it.

    Such an entry took the value when it was defined (its `frozen` inputs), and would not change
    with the sweep.
    """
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
    bounds = (bound for var in contents.variables() for bound in contents.bounds(var))
    uses += [bound for bound in bounds if bound is not None]
    for leaf in (leaf for use in uses for leaf in nodes.leaves(use, nodes.FUZZY, defined_too=True)):
        if id(leaf) in frozen:
            raise OptionError(
                f"Cannot sweep over {entry.name}: {leaf.name} took its value when it was defined, "
                f"and would not follow. Write {leaf.parent_component().name} as an Expression."
            )


@contextmanager
def _holding(entry: Any, value: Any) -> Iterator[None]:
    """Set the parameter `entry` to `value` within the `with` block, and then restore it.

    None prepares the entry to be read as a symbol. A crisp entry then has no value, so that any use
    of it that the reader cannot keep symbolic raises, and does not pass for a constant. A fuzzy one
    keeps its number, or holds 1 if it has none or is computed from others.
    """
    if value is None and isinstance(entry, FuzzyParamData):
        value = ONE if definition_of(entry) else internals.stored(entry) or ONE
    before = internals.exchange(entry, value)
    try:
        yield
    finally:
        internals.exchange(entry, before)


def _require_used(compiled: CompiledModel, entry: Any) -> None:
    """Refuse to vary `entry`, which `compiled` has kept as a symbol, if nothing uses it."""
    is_read = id(entry) in compiled.symbols.atoms
    if is_read and not isinstance(entry, FuzzyParamData):
        is_read = (compiled.program.sides.atom == compiled.symbols.atoms[id(entry)]).any()
    if not is_read:
        raise OptionError(
            f"Cannot sweep over {entry.name}: no active constraint, bound or objective has it. A "
            "parameter that was computed from it keeps its value; write that as an Expression."
        )


def substituted(compiled: CompiledModel, entry: Any, value: Any) -> CompiledModel:
    """Put `value` in place of the parameter `entry`, which `compiled` has kept as an atom.

    A fuzzy entry takes a fuzzy number, and the atoms that are computed from it are rebuilt. A crisp
    one takes a float, which is multiplied into the weights of its summands.
    """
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
    weight = np.where(used, value, 1.0) * sides.weight
    sides = replace(sides, atom=np.where(used, 0, sides.atom), weight=weight)
    return replace(compiled, program=replace(program, sides=sides.merged()))
