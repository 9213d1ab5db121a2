"""Which fuzzy entries matter most: the optimum with one entry at a time at the ends of its cut."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base.block import BlockData
from typing_extensions import Unpack

from pyomo_fuzzy.arrays import Floats, sums
from pyomo_fuzzy.errors import OptionError, Unsupported, UnsupportedModelError
from pyomo_fuzzy.numbers.atoms import DataBox
from pyomo_fuzzy.numbers.base import fraction
from pyomo_fuzzy.numbers.kinds import as_fuzzy
from pyomo_fuzzy.parametric.inner_bounds import with_duals
from pyomo_fuzzy.parametric.sweep import substituted
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.runtime.worker import one_worker
from pyomo_fuzzy.solving.confirmation import Attempt, confirmed, first_attempt
from pyomo_fuzzy.solving.context import SolveContext
from pyomo_fuzzy.solving.options import SolveOptions, require_no_copies, showing
from pyomo_fuzzy.solving.series import TimedOut, each
from pyomo_fuzzy.storage.columns import summary
from pyomo_fuzzy.storage.export import Table, text_table
from pyomo_fuzzy.storage.exportable import ExportableMapping, Record, attributes, read_rows
from pyomo_fuzzy.taylor.engine import Solver
from pyomo_fuzzy.taylor.run import TIMED_OUT, Solution, Status

_Trial = tuple[Any, float]  # an entry, and the value that it is given

_SHOWN = 20
_FIGURES = "ranked_objective alpha message"

ALL_SOLVED = 200
"""Up to this many entries, each is solved for. Past it, only the `LEADING` ones are."""
LEADING = 50

# Limits on the bisection that orders the entries with an infinite optimum:
_ORDERED = 25  # the first entries, whose order is worked out
_FINEST = 1e-4  # the smallest step, as a share of the way to the end
_MOST_SOLVES = 600
_LOCAL = "These are local optima, and better ones may exist."


class Swing(NamedTuple):
    """What one entry does to the optimum. It is ±inf with no plan, and NaN if it was not found.

    Attributes:
        low: The optimum with the entry at the low end of its cut. It may be the greater one.
        high: The optimum with the entry at the high end.
        swing: Their distance.
        estimated: Whether they come from shadow prices, and not from solves.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.demand = pyo.Var(), pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.met, m.cost = pyo.Constraint(expr=m.x >= m.demand), pyo.Objective(expr=2 * m.x)
        >>> effect = pf.sensitivity(m)[m.demand]
        >>> round(effect.low), round(effect.high), round(effect.swing), effect.estimated
        (160, 280, 120, False)
    """

    low: float
    high: float
    swing: float
    estimated: bool

    @classmethod
    def between(cls, ends: list[float], estimated: bool) -> Swing:
        """Make a swing from the optima at the low and high `ends`. Equal infinities are 0 apart."""
        low, high = ends
        return cls(low, high, 0.0 if low == high else abs(high - low), estimated)


class Sensitivity(ExportableMapping[Swing]):
    """Each fuzzy entry's effect on the optimum, largest swing first.

    A key is an entry of a `FuzzyParam`, or its name.

    Attributes:
        ranked_objective: The optimum with every entry ranked.
        alpha: The level of the cuts.
        message: Why some optima are missing or only local; else empty.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.demand = pyo.Var(), pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.met, m.cost = pyo.Constraint(expr=m.x >= m.demand), pyo.Objective(expr=2 * m.x)
        >>> effects = pf.sensitivity(m)
        >>> round(effects.ranked_objective), round(effects["demand"].swing)
        (200, 120)
    """

    _format = "sensitivity"

    ranked_objective: float
    alpha: float
    message: str

    def __init__(
        self,
        swings: Iterable[tuple[Any, Swing]],
        model: Any,
        ranked_objective: float,
        alpha: float,
        message: str,
    ) -> None:
        """Sort `swings`, pairs of an entry of `model` and its `Swing`: largest first, NaN last."""

        def order(pair: tuple[Any, Swing]) -> float:
            return 1.0 if math.isnan(pair[1].swing) else -pair[1].swing

        super().__init__(sorted(swings, key=order), model)
        self.ranked_objective, self.alpha, self.message = ranked_objective, alpha, message

    def _tables(self) -> list[Table]:
        """Return a table with a row for each entry, and a summary of the single figures."""
        rows = [(entry.name, *swing) for entry, swing in self.items()]
        figures = summary(attributes(self, _FIGURES))
        return [Table("sensitivity", ["entry", *Swing._fields], rows), figures]

    def _record(self) -> dict[str, Any]:
        """Return the keys of its JSON: the base optimum, level and message, and each swing."""
        entries = [{"name": key.name, **swing._asdict()} for key, swing in self.items()]
        return attributes(self, _FIGURES) | {"entries": entries}

    @classmethod
    def _from_record(cls, record: Record) -> Sensitivity:
        """Build the result from its JSON record, with names in place of the entries."""
        rows = read_rows(record["entries"], Swing)
        swings = [(name, swing._replace(estimated=bool(swing.estimated))) for name, swing in rows]
        centre, alpha = float(record["ranked_objective"]), float(record["alpha"])
        return cls(swings, None, centre, alpha, str(record["message"]))

    def __repr__(self) -> str:
        """Tabulate the first entries, with notes on estimates and on infinite optima."""
        shown = islice(self.items(), _SHOWN)
        rows = [(key.name, *at[:3], "estimate" if at.estimated else "") for key, at in shown]
        lines = [text_table(["entry", "at its low", "at its high", "swing", ""], rows)]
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

    Returns:
        A `Sensitivity`, which maps each fuzzy entry to its `Swing`, largest first.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.demand = pyo.Var(), pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.met, m.cost = pyo.Constraint(expr=m.x >= m.demand), pyo.Objective(expr=2 * m.x)
        >>> effects = pf.sensitivity(m, alpha=0.5)
        >>> [(entry.name, round(at.low), round(at.high)) for entry, at in effects.items()]
        [('demand', 170, 230)]
    """
    alpha = fraction(alpha, "alpha")
    return sensitivity_of(SolveContext.of(model, options), alpha, executor)


@one_worker()
def sensitivity_of(context: SolveContext, alpha: float, executor: Any = None) -> Sensitivity:
    """Find the optimum with each entry at each end of its cut at `alpha`, and all others ranked.

    This is `sensitivity` for a model that `context` has already read. With more than `ALL_SOLVED`
    entries, all are estimated from the duals, and only the `LEADING` largest are solved for.
    """
    context.require_crisp_decisions("sensitivity")
    require_no_copies(context.model, "sensitivity", lambda treatment: True)
    written, level = context.written, context.options.satisfaction
    entries = written.symbols.entries
    box = DataBox(*written.program.atoms.cuts(alpha), written.program.atoms.formulas)
    if len(unbounded := box.free[np.isinf((box.high - box.low)[box.free])]):
        name = entries[unbounded[0]].name
        raise OptionError(f"{name} has unbounded support, and so no ends. Pass an alpha above 0.")
    once = partial(first_attempt, satisfaction=level)
    base = confirmed(once(context), once)
    context, crisp, solution = base.context, base.crisp, base.solution
    if solution.x is None or context.options.raise_on_failure:
        context.result(crisp, base.caveats, solution, level).raise_unless_optimal()

    # Estimates cost little, so under a time limit they go first, and put the leaders first.
    ends, chosen = np.full((len(box.low), 2), math.nan), box.free
    is_many = len(chosen) > ALL_SOLVED
    if is_many or (context.run.deadline.is_finite and solution.duals is not None):
        ends = _estimates(base, box)
        leaders = np.argsort(-abs(ends[chosen, 1] - ends[chosen, 0]), kind="stable")
        chosen = chosen[leaders[:LEADING] if is_many else leaders]
    trials = [(entries[k], value) for k in chosen for value in (box.low[k], box.high[k])]
    solutions = _optima(context, trials, executor)
    optima = np.reshape([math.nan if _is_stopped(s) else s.value for s in solutions], (-1, 2))
    # An entry whose solves ran out of time keeps its estimate, and so its place among the leaders.
    late = [s.termination is TIMED_OUT.termination for s in solutions]
    may_estimate = is_many | np.reshape(late, (-1, 2)).any(axis=1)
    keeps = np.isnan(optima).any(axis=1) & ~np.isnan(ends[chosen]).any(axis=1) & may_estimate
    ends[chosen[~keeps]] = optima[~keeps]

    solved = set(chosen[~keeps].tolist())
    values = (crisp.sense * ends + 0.0).tolist()
    soon = _how_soon(context, box, ends, executor)
    order = sorted(box.free, key=lambda k: (soon[k], entries[k].name) if k in soon else (1, ""))
    swings = [(entries[k], Swing.between(values[k], k not in solved)) for k in order]
    notes = " ".join(filter(None, dict.fromkeys(map(_note, solutions))))
    return Sensitivity(swings, written.model, float(crisp.sense * solution.value), alpha, notes)


def _how_soon(context: SolveContext, box: DataBox, ends: Floats, executor: Any) -> dict[int, float]:
    """Find how soon each entry with an infinite optimum gets there, to order those entries.

    `ends` has the optima at each atom's low and high end, shape (atoms, 2). Returns, by atom, a
    share of the way from its rank to that end at which the optimum is still finite. The shares are
    bisected for as long as two of the first entries tie.
    """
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
            solutions = _optima(context, list(zip(entries, at.tolist(), strict=True)), executor)
            shares[tied] += step * np.isfinite([s.value for s in solutions])
    return {k: float(shares[entry == k].min()) for k in entry.tolist()}


def _is_stopped(solution: Solution) -> bool:
    """Whether the solve ended with no answer: no optimum, and no proof that there is none."""
    return solution.status in (Status.LIMIT, Status.CYCLING)


def _note(solution: Solution) -> str:
    """What the user must be told of one solve: why it stopped, that it is local, or nothing."""
    if _is_stopped(solution):
        return solution.message
    return _LOCAL if solution.status is Status.LOCALLY_OPTIMAL else ""


def _optima(context: SolveContext, trials: list[_Trial], executor: Any) -> list[Solution]:
    """Solve the model once for each (entry, value) of `trials`, with all other entries ranked."""
    level, unconfirmed = context.options.satisfaction, {}

    def programs() -> Iterator[CrispProgram | str]:
        """Yield the crisp program of each trial (entry, value), or why it cannot be built.

        If the reduction assumed something that must be checked at the solution, what that check
        needs is kept in `unconfirmed`, under the trial's number.
        """
        for number, (entry, value) in enumerate(trials):
            try:
                changed = context.of_data(substituted(context.written, entry, as_fuzzy(value)))
                crisp, caveats = changed.reduced(level)
            except UnsupportedModelError as error:
                yield str(error)
                continue
            # Only a program with caveats to confirm is kept, to spare the memory.
            if caveats.integrals or caveats.poles or caveats.restrictions:
                unconfirmed[number] = partial(Attempt, changed, crisp, caveats)
            yield crisp

    labels = [f"{entry.name} = {value:g}" for entry, value in trials]
    solutions = []
    with closing(each(context, _solution, programs(), labels, executor)) as outcomes:
        for number, outcome in enumerate(outcomes):
            if isinstance(outcome, TimedOut):
                outcome = replace(TIMED_OUT, message=outcome.message)
            elif tried := unconfirmed.pop(number, None):
                outcome = confirmed(
                    tried(outcome), partial(first_attempt, satisfaction=level)
                ).solution
            solutions.append(outcome)
    return solutions


def _solution(program: CrispProgram | str, solver: Solver) -> Solution:
    """Solve one trial, and keep only what `sensitivity` needs. This may run on an executor.

    A string in place of the program says why it could not be built.
    """
    if isinstance(program, str):
        return Solution(Status.LIMIT, program)
    try:
        return replace(solver.solve(program), steps=(), duals=None)
    except Unsupported:
        return Solution(Status.LIMIT, "At some ends the model is of a class that is refused.")


def _estimates(base: Attempt, box: DataBox) -> Floats:
    """Estimate the optimum at each atom's two ends in `box`, from the duals of the `base` solve.

    The estimate is of first order: the slope of the Lagrangian times the distance from the atom's
    rank. Returns shape (atoms, 2), as a minimisation; all NaN if there was no time for duals.
    """
    context, crisp = base.context, base.crisp
    dual = with_duals(crisp, base.solution, context.solver())
    if dual.x is None or (dual.duals is None and dual.termination is TIMED_OUT.termination):
        return np.full((len(box.low), 2), math.nan)
    program, origins = context.compiled.dual_program, len(context.compiled.origins)
    relations, x = program.relations, dual.x[: program.terms.variables]
    row_duals = np.zeros(len(crisp.origin)) if dual.duals is None else dual.duals
    duals = sums(crisp.origin + 1, row_duals, origins + 1)[1:][relations.origin]
    duals[duals * relations.sense > 0] = 0.0  # the other side of a range is the tight one
    rows = program.differences(np.arange(len(relations)))
    lagrangian = replace(rows, owner=0 * rows.owner, weight=-duals[rows.owner] * rows.weight)
    atoms, atom, weights = program.evaluated(lagrangian.plus(program.side(0).times(crisp.sense)), x)
    wider = DataBox(*atoms.cuts(1.0), atoms.formulas)
    ranks = wider.completed(atoms.ranks_of_entries(context.options.ranking))
    slopes = sums(atom, np.nan_to_num(weights), len(atoms))
    slopes = wider.slopes_by_entry(slopes, ranks)[: len(box.low)]
    distances = np.column_stack([box.low, box.high]) - ranks[: len(box.low), None]
    return base.solution.value + slopes[:, None] * distances
