"""What `sensitivity` returns.

Which fuzzy entries matter most: the optimum with one entry at a time at its ends.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base.block import BlockData
from typing_extensions import Unpack

from pyomo_fuzzy.arrays import Floats, sums
from pyomo_fuzzy.errors import OptionError, Unsupported, UnsupportedModelError
from pyomo_fuzzy.numbers.atoms import DataBox
from pyomo_fuzzy.numbers.base import fraction
from pyomo_fuzzy.numbers.kinds import as_fuzzy
from pyomo_fuzzy.parametric.inner_bounds import with_multipliers
from pyomo_fuzzy.parametric.sweep import substituted
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.runtime.worker import one_worker
from pyomo_fuzzy.solving.confirmation import Attempt, attempt, confirmed
from pyomo_fuzzy.solving.context import SolveContext
from pyomo_fuzzy.solving.options import SolveOptions, require_no_copies, showing
from pyomo_fuzzy.solving.series import TimedOut, each
from pyomo_fuzzy.storage.columns import summary
from pyomo_fuzzy.storage.export import Table, table
from pyomo_fuzzy.storage.exportable import ExportableMapping, Record, attributes, read_rows
from pyomo_fuzzy.taylor.engine import Solver
from pyomo_fuzzy.taylor.run import TIMED_OUT, Solution, Status

_SHOWN = 20
_FIGURES = "ranked_objective alpha message"

ALL_SOLVED = 200
"""Up to this many entries, each is solved for. Past it, only the `LEADING` ones are."""
LEADING = 50

_ORDERED, _FINEST, _MOST_SOLVES = 25, 1e-4, 600  # in ordering the entries that leave no plan
_LOCAL = "These are local optima, and better ones may exist."


class Swing(NamedTuple):
    """What one entry does to the optimum. It is ±inf with no plan, and NaN if it was not found.

    Attributes:
        low: The optimum with the entry at the low end of its cut. It may be the greater one.
        high: The optimum with the entry at the high end.
        swing: Their distance.
        estimated: Whether they come from shadow prices, and not from solves.
    """

    low: float
    high: float
    swing: float
    estimated: bool

    @classmethod
    def between(cls, ends: list[float], estimated: bool) -> Swing:
        low, high = ends
        return cls(low, high, 0.0 if low == high else abs(high - low), estimated)


class Sensitivity(ExportableMapping[Swing]):
    """Each fuzzy entry's effect on the optimum, largest swing first.

    A key is an entry of a `FuzzyParam`, or its name.

    Attributes:
        ranked_objective: The optimum with every entry ranked.
        alpha: The level of the cuts.
        message: Why some optima are missing or only local; else empty.
    """

    _format = "sensitivity"

    def __init__(
        self,
        swings: Iterable[tuple[Any, Swing]],
        model: Any,
        ranked_objective: float,
        alpha: float,
        message: str,
    ) -> None:
        def order(pair: tuple[Any, Swing]) -> float:
            return 1.0 if math.isnan(pair[1].swing) else -pair[1].swing

        super().__init__(sorted(swings, key=order), model)
        self.ranked_objective, self.alpha, self.message = ranked_objective, alpha, message

    def _tables(self) -> list[Table]:
        rows = [(entry.name, *swing) for entry, swing in self.items()]
        figures = summary(attributes(self, _FIGURES))
        return [Table("sensitivity", ["entry", *Swing._fields], rows), figures]

    def _record(self) -> dict[str, Any]:
        entries = [{"name": key.name, **swing._asdict()} for key, swing in self.items()]
        return attributes(self, _FIGURES) | {"entries": entries}

    @classmethod
    def _from_record(cls, record: Record) -> Sensitivity:
        rows = read_rows(record["entries"], Swing)
        swings = [(name, swing._replace(estimated=bool(swing.estimated))) for name, swing in rows]
        centre, alpha = float(record["ranked_objective"]), float(record["alpha"])
        return cls(swings, None, centre, alpha, str(record["message"]))

    def __repr__(self) -> str:
        shown = [pair for _, pair in zip(range(_SHOWN), self.items(), strict=False)]
        rows = [(key.name, *swing[:3], "estimate" * swing.estimated) for key, swing in shown]
        lines = [table(["entry", "at its low", "at its high", "swing", ""], rows)]
        if len(self) > _SHOWN:
            lines.append(f"The first {_SHOWN} of {len(self)} entries; to_frame() has them all.")
        if estimates := sum(swing.estimated for swing in self.values()):
            lines.append(f"{estimates} of them are estimated from shadow prices, and not solved.")
        if any(math.isinf(swing.low) or math.isinf(swing.high) for swing in self.values()):
            lines.append("An infinite optimum means that the end leaves no plan, or no limit.")
        return "\n".join([*lines, self.message]).rstrip()


@showing(SolveOptions)
def sensitivity(
    model: BlockData,
    alpha: float = 0,
    executor: Executor | None = None,
    **options: Unpack[SolveOptions],
) -> Sensitivity:
    """The optimum with each fuzzy entry at each end of its cut, and all others ranked.

    The model is not changed. With more than 200 entries, the 50 that the shadow prices put first
    are solved for, and the others are estimated from those prices. Entries that leave no optimum
    come first, in the order of how soon they do.

    Args:
        model: A Pyomo model with one objective.
        alpha: The level of the cut; 0 is the whole support.
        executor: A `concurrent.futures` executor to spread the solves over.
        **options: As for `solve`.
    """
    alpha = fraction(alpha, "alpha")
    return sensitivity_of(SolveContext.of(model, options), alpha, executor)


@one_worker()
def sensitivity_of(context: SolveContext, alpha: float, executor: Any = None) -> Sensitivity:
    context.require_crisp_decisions("sensitivity")
    require_no_copies(context.model, "sensitivity", lambda treatment: True)
    written, level = context.written, context.options.satisfaction
    box = DataBox(*written.program.atoms.cuts(alpha), written.program.atoms.formulas)
    for entry in box.free[np.isinf((box.high - box.low)[box.free])][:1]:
        name = written.symbols.entries[entry].name
        raise OptionError(f"{name} has unbounded support, and so no ends. Pass an alpha above 0.")
    once = partial(attempt, satisfaction=level)
    base = confirmed(once(context), once)
    context, crisp, solution = base.context, base.crisp, base.solution
    if solution.x is None or context.options.raise_on_failure:
        context.result(crisp, base.caveats, solution, level).raise_unless_optimal()

    # Estimates cost little, so under a time limit they go first, and put the leaders first.
    ends, chosen = np.full((len(box.low), 2), math.nan), box.free
    is_many = len(chosen) > ALL_SOLVED
    if is_many or (context.run.deadline.is_finite and solution.duals is not None):
        ends = _estimates(context, crisp, solution, box)
        leaders = np.argsort(-abs(ends[chosen, 1] - ends[chosen, 0]), kind="stable")
        chosen = chosen[leaders[:LEADING] if is_many else leaders]
    entries = written.symbols.entries
    trials = [(entries[k], value) for k in chosen for value in (box.low[k], box.high[k])]
    found = _optima(context, trials, executor)
    optima = np.reshape([math.nan if _is_open(own) else own.value for own in found], (-1, 2))
    # An entry whose solves ran out of time keeps its estimate, and so its place among the leaders.
    is_late = np.reshape([own.termination is TIMED_OUT.termination for own in found], (-1, 2)).any(
        axis=1
    )
    keeps = np.isnan(optima).any(axis=1) & ~np.isnan(ends[chosen]).any(axis=1) & (is_many | is_late)
    ends[chosen[~keeps]] = optima[~keeps]

    solved, values = set(chosen[~keeps].tolist()), (crisp.sense * ends + 0.0).tolist()
    soon = _how_soon(context, box, ends, executor)
    order = sorted(
        box.free.tolist(), key=lambda k: (soon[k], entries[k].name) if k in soon else (1, "")
    )
    swings = [(entries[k], Swing.between(values[k], k not in solved)) for k in order]
    notes = " ".join(filter(None, dict.fromkeys(map(_note, found))))
    return Sensitivity(swings, written.model, float(crisp.sense * solution.value), alpha, notes)


def _how_soon(context: SolveContext, box: DataBox, ends: Floats, executor: Any) -> dict[int, float]:
    """For each entry with an infinite optimum: a share of the way from its rank to that end which
    still has a finite one. It is found by halving, for as long as two of the first entries tie."""
    entry, end = np.nonzero(np.isinf(ends))
    shares, step, spent = np.zeros(len(entry)), 1.0, 0
    if len(set(entry.tolist())) > 1:
        ranks = context.written.program.atoms.ranks_of_entries(context.options.ranking)[entry]
        reach = np.where(end, box.high[entry], box.low[entry]) - ranks
        while (step := step / 2) >= _FINEST and not context.run.deadline.has_passed:
            values, counts = np.unique(shares, return_counts=True)
            is_first = np.cumsum(counts) - counts < _ORDERED
            tied = np.flatnonzero(np.isin(shares, values[(counts > 1) & is_first]))
            if not len(tied) or (spent := spent + len(tied)) > _MOST_SOLVES:
                break
            at = ranks[tied] + (shares[tied] + step) * reach[tied]
            entries = (context.written.symbols.entries[k] for k in entry[tied])
            found = _optima(context, list(zip(entries, at.tolist(), strict=True)), executor)
            shares[tied] += step * np.isfinite([own.value for own in found])
    return {k: float(shares[entry == k].min()) for k in entry.tolist()}


def _is_open(solution: Solution) -> bool:
    return solution.status in (Status.LIMIT, Status.CYCLING)


def _note(solution: Solution) -> str:
    if _is_open(solution):
        return solution.message
    return _LOCAL if solution.status is Status.LOCALLY_OPTIMAL else ""


def _optima(
    context: SolveContext, trials: list[tuple[Any, float]], executor: Any
) -> list[Solution]:
    """The solution with each entry at each value."""
    level, unconfirmed = context.options.satisfaction, {}

    def programs() -> Iterator[CrispProgram | str]:
        for number, (entry, value) in enumerate(trials):
            try:
                changed = context.of_data(substituted(context.written, entry, as_fuzzy(value)))
                crisp, caveats = changed.reduced(level)
            except UnsupportedModelError as error:
                yield str(error)
                continue
            # Others are not kept, to spare the memory.
            if caveats.integrals or caveats.poles or caveats.restrictions:
                unconfirmed[number] = partial(Attempt, changed, crisp, caveats)
            yield crisp

    labels = [f"{entry.name} = {value:g}" for entry, value in trials]
    solutions = []
    with closing(each(context, _solution, programs(), labels, executor)) as outcomes:
        for number, own in enumerate(outcomes):
            if isinstance(own, TimedOut):
                own = replace(TIMED_OUT, message=own.message)
            elif tried := unconfirmed.pop(number, None):
                own = confirmed(tried(own), partial(attempt, satisfaction=level)).solution
            solutions.append(own)
    return solutions


def _solution(program: CrispProgram | str, solver: Solver) -> Solution:
    if isinstance(program, str):
        return Solution(Status.LIMIT, program)
    try:
        return replace(solver.solve(program), steps=(), duals=None)
    except Unsupported:
        return Solution(Status.LIMIT, "At some ends the model is of a class that is refused.")


def _estimates(
    context: SolveContext, crisp: CrispProgram, solution: Solution, box: DataBox
) -> Floats:
    """Each atom's two optima to first order: the slope of the Lagrangian times the distance."""
    priced = with_multipliers(crisp, solution, context.solver())
    if priced.x is None or (priced.duals is None and priced.termination is TIMED_OUT.termination):
        return np.full((len(box.low), 2), math.nan)
    program, origins = context.compiled.dual_program, len(context.compiled.origins)
    relations, x = program.relations, priced.x[: program.terms.variables]
    duals = np.zeros(len(crisp.origin)) if priced.duals is None else priced.duals
    prices = sums(crisp.origin + 1, duals, origins + 1)[1:][relations.origin]
    prices[prices * relations.sense > 0] = 0.0  # the other side of a range is the tight one
    rows = program.differences(np.arange(len(relations)))
    lagrangian = replace(rows, owner=0 * rows.owner, weight=-prices[rows.owner] * rows.weight)
    atoms, atom, weights = program.evaluated(lagrangian.plus(program.side(0).times(crisp.sense)), x)
    wider = DataBox(*atoms.cuts(1.0), atoms.formulas)
    ranks = wider.completed(atoms.ranks_of_entries(context.options.ranking))
    slopes = sums(atom, np.nan_to_num(weights), len(atoms))
    slopes = wider.slopes_by_entry(slopes, ranks)[: len(box.low)]
    distances = np.column_stack([box.low, box.high]) - ranks[: len(box.low), None]
    return solution.value + slopes[:, None] * distances
