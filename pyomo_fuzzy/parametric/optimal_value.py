"""The optimal value as a fuzzy quantity, by the extension principle.

At each level, the data range over their α-cuts, which make an `IntervalProgram`. `outer_bounds.py`
brackets its best and its worst optimum. This module prepares the model, runs the levels, lets each
profit from the others, and writes the ends in the user's sense and names.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr.visitor import ExpressionReplacementVisitor
from typing_extensions import Unpack

from pyomo_fuzzy.adjustable.preparation import eliminated, with_dependent_variables
from pyomo_fuzzy.arrays import Ints
from pyomo_fuzzy.counterparts.integrals import Meshes
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.modeling import nodes
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.modeling.expansion import shortened
from pyomo_fuzzy.modeling.maps import ByComponent
from pyomo_fuzzy.modeling.reader import read
from pyomo_fuzzy.numbers.atoms import DataBox
from pyomo_fuzzy.parametric.inner_bounds import ScenarioOptimum
from pyomo_fuzzy.parametric.interval_program import IntervalProgram
from pyomo_fuzzy.parametric.outer_bounds import Bracket, Brackets, extremes
from pyomo_fuzzy.parametric.value_cuts import OptimalValue, ValueCut
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.propagation import tightened_box
from pyomo_fuzzy.runtime.deadline import Deadline, OutOfTime
from pyomo_fuzzy.runtime.worker import one_worker
from pyomo_fuzzy.solving.confirmation import warn_of
from pyomo_fuzzy.solving.context import SolveContext
from pyomo_fuzzy.solving.options import WITH_HINDSIGHT, SolveOptions, require_no_copies, showing
from pyomo_fuzzy.solving.series import TimedOut, as_levels, each
from pyomo_fuzzy.solving.treatments import level_variables, treatments_for
from pyomo_fuzzy.taylor.run import OUT_OF_TIME

_FAR_OUT = 1e-3  # the level whose cut is searched, where the support is unbounded
_UNBOUNDED_DATA = Unsupported("Some data have unbounded support.")


@showing(SolveOptions)
def optimal_value(
    model: BlockData,
    levels: int | Iterable[float] = 11,
    executor: Executor | None = None,
    **options: Unpack[SolveOptions],
) -> OptimalValue:
    """The range of the optimum at each level, as the data range over their α-cuts.

    Each end is found from both sides: as a bound that no data can pass, and as the optimum of
    actual data. The model is not changed. A constraint with a treatment in `constraints` is made
    crisp by it first, and so does not vary with the level.

    Args:
        model: A Pyomo model with one objective.
        levels: A count of evenly spaced levels, or a list of them.
        executor: A `concurrent.futures` executor to spread the levels over.
        **options: As for `solve`. `adaptive` has no effect, since the data are taken as known.

    Returns:
        An `OptimalValue`, with a `ValueCut` for each level.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.demand = pyo.Var(), pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.met, m.cost = pyo.Constraint(expr=m.x >= m.demand), pyo.Objective(expr=2 * m.x)
        >>> optimum = pf.optimal_value(m, levels=[0, 0.5, 1])
        >>> [(round(cut.low), round(cut.high)) for cut in optimum.cuts]
        [(160, 280), (170, 230), (180, 180)]
    """
    alphas = sorted(set(as_levels(levels, "levels")))
    return optimal_value_of(SolveContext.of(model, options | WITH_HINDSIGHT), alphas, executor)


@one_worker()
def optimal_value_of(
    context: SolveContext, alphas: Sequence[float], executor: Executor | None = None
) -> OptimalValue:
    """Find the range of the optimum at each of the rising levels `alphas`.

    This is `optimal_value` for a model that `context` has already read. If the time runs out while
    the model is prepared, every range is (−inf, inf).
    """
    context.require_crisp_decisions("optimal_value")
    require_no_copies(context.model, "optimal_value", lambda treatment: True)
    try:
        with context.run.deadline.enforced():
            problem = _RangeProblem.of(context)
    except OutOfTime:
        sense = context.compiled.program.senses[0]
        unknown = ValueCut(0.0, -math.inf, math.inf, None, None, False, OUT_OF_TIME, sense=sense)
        return OptimalValue(tuple(replace(unknown, alpha=alpha) for alpha in alphas))
    ends = _nested(problem.ends(alphas, executor))
    unhurried = replace(problem.context, run=replace(context.run, deadline=Deadline()))
    later = replace(problem, context=unhurried)

    def cut_at(alpha: float) -> ValueCut:
        """Find the range at a level that is asked for after the call has returned.

        `later` is the problem with no time limit. The `ends` found at the other levels tighten the
        answer, since the cuts are nested.
        """
        return later.value_cut(alpha, _nested(ends | later.ends([alpha]))[alpha])

    return OptimalValue(tuple(problem.value_cut(alpha, ends[alpha]) for alpha in alphas), cut_at)


@dataclass(frozen=True, eq=False)
class _RangeProblem:
    """A model that is ready for the range of its optimum to be found at any level.

    Attributes:
        base: The variables, with the rows that are crisp or were made so by a treatment.
        varying: The numbers of the relations that vary with the data.
        named: The plan and the data of each scenario so far, by component. Cuts share scenarios.
    """

    context: SolveContext
    base: CrispProgram
    varying: Ints
    named: dict[ScenarioOptimum, tuple[Any, Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, context: SolveContext) -> _RangeProblem:
        """Make crisp the constraints that have a treatment or no fuzzy data, and leave the rest.

        The crisp ones become the rows of `base`, and the rest are `varying` with the data. Among
        those are the equalities that define residuals: the variables added for squared fuzzy sums.
        """
        model, options = context.model, context.options
        untreated: Any = object()  # as a treatment: the constraint stays fuzzy
        compiled = with_dependent_variables(model, _with_residuals(context), options.states)
        groups = treatments_for(model, compiled, untreated, options.constraints)
        added = [k for k, origin in enumerate(compiled.origins) if not compiled.is_own(origin)]
        free = np.isin(compiled.program.relations.origin, added)  # a residual takes no treatment
        groups = [(untreated, np.flatnonzero(free)), *((t, w[~free[w]]) for t, w in groups)]
        treated = np.concatenate([which[:0] if t is untreated else which for t, which in groups])
        compiled = eliminated(compiled, treated)
        fuzzy = compiled.program.fuzzy_relations()
        varying = np.concatenate([w[fuzzy[w]] for t, w in groups if t is untreated])
        groups = [(options.ranking, w[~fuzzy[w]]) if t is untreated else (t, w) for t, w in groups]
        meshes = Meshes(unchecked=True)
        context = replace(context, compiled=compiled, treatments=groups, meshes=meshes)
        builder = context.constraints_built(options.satisfaction)
        warn_of(context, builder.caveats)
        compiled = replace(compiled, program=builder.renumbered_program())
        return cls(replace(context, compiled=compiled), builder.crisp(), varying)

    def ends(self, alphas: Sequence[float], executor: Any = None) -> dict[float, Brackets]:
        """Bracket the best and the worst optimum at each of the levels `alphas`.

        Under a time limit, the cheap parts go first: level 1, whose data lie in every cut; then a
        quick pass from the lowest level, whose bounds hold for all; then a full pass over the
        levels that are still inexact. Raises if the model is refused and no data could be solved.
        """
        deadline = self.context.run.deadline
        if deadline.is_finite:
            ends = self._one_pass(sorted(alphas, key=lambda a: a < 1), executor, is_quick=True)
            inexact = [alpha for alpha in alphas if any(map(_may_improve, ends[alpha]))]
            for alpha, (best, worst) in self._one_pass(inexact, executor).items():
                quick = ends[alpha]
                ends[alpha] = best.tightened_by(quick[0], -1), worst.tightened_by(quick[1], 1)
        else:
            ends = self._one_pass(alphas, executor)
        every = [end for pair in ends.values() for end in pair]
        refusals = [end.doubt for end in every if end.refused and end.doubt]
        if refusals and not (any(end.scenario for end in every) or deadline.has_passed):
            with self.context.compiled.naming_errors():  # the model's class is at fault
                raise refusals[-1]
        return ends

    def _one_pass(
        self, alphas: Sequence[float], executor: Any, is_quick: bool = False
    ) -> dict[float, Brackets]:
        """Bracket the best and the worst optimum once at each of the levels `alphas`, in order.

        `is_quick` enumerates little and splits no box. Where an α-cut is unbounded, the finite cut
        at the small level `_FAR_OUT` is searched in its place, and no bound is claimed.
        """
        unbounded, ends = set(), {}

        def programs() -> Iterator[IntervalProgram]:
            """Yield the program over the box of α-cuts at each of `alphas`.

            Each is `_widest`, the program at a level near 0, with another box. A level whose cut is
            infinite keeps the widest box, and is added to `unbounded`.
            """
            widest = self._widest
            for alpha in alphas:
                box = self._box(alpha)
                if not np.isfinite(box.high - box.low).all():
                    box = widest.box
                    unbounded.add(alpha)
                if (interval := replace(widest, box=box)).unsigned.any():
                    # The fuzzy rows and bounds may fix a sign that the crisp ones leave open.
                    program, bounds = self.context.compiled.program, interval.implied_bounds()
                    interval = IntervalProgram.of(program, self.base, self.varying, box, bounds)
                yield interval

        task = partial(extremes, is_quick=is_quick)
        labels = [f"the level {alpha:g}" for alpha in alphas]
        with closing(each(self.context, task, programs(), labels, executor)) as outcomes:
            for alpha, outcome in zip(alphas, outcomes, strict=True):
                best, worst = _untried(outcome) if isinstance(outcome, TimedOut) else outcome
                if alpha in unbounded:
                    best, worst = _without_bound(best, -1), _without_bound(worst, 1)
                ends[alpha] = best, worst
                for end in ends[alpha]:  # now, since naming takes time too
                    self._plan_and_data(end.scenario)
        return ends

    def _box(self, alpha: float) -> DataBox:
        """The α-cuts of all atoms."""
        atoms = self.context.compiled.program.atoms
        return DataBox(*atoms.cuts(alpha), atoms.formulas)

    @cached_property
    def _widest(self) -> IntervalProgram:
        """The program over the cuts at `_FAR_OUT`, a level near 0, as a template for every level.

        The signs of its functions t(x) come from the crisp rows alone, so they hold for any box.
        """
        compiled, box = self.context.compiled, self._box(_FAR_OUT)
        with compiled.naming_errors():
            bounds = tightened_box(self.base)
            return IntervalProgram.of(compiled.program, self.base, self.varying, box, bounds)

    def _plan_and_data(self, scenario: ScenarioOptimum | None) -> tuple[Any, Any]:
        """A scenario's solution by variable, and its data by entry; None for what it lacks.

        The keys are the user's components. The pair is cached in `named`, since levels share
        scenarios.
        """
        if scenario is None:
            return None, None
        if scenario not in self.named:
            compiled = self.context.compiled
            pairs = zip(compiled.symbols.entries, (scenario.data + 0.0).tolist(), strict=False)
            data = ((key, v) for key, v in pairs if key is not None and compiled.is_own(key))
            plan = None if scenario.x is None else compiled.names.by_variable(scenario.x)
            self.named[scenario] = plan, ByComponent(data, compiled.model)
        return self.named[scenario]

    def value_cut(self, alpha: float, brackets: Brackets) -> ValueCut:
        """Write the (best, worst) `brackets` at level `alpha` in the user's sense and names.

        The brackets are of a minimisation, so for a maximised objective they are negated and
        swapped. The cut is exact if neither has a `doubt`, which is the reason for a gap.
        """
        sense = self.context.compiled.program.senses[0]
        ends = brackets[::sense]
        doubts = [self.context.compiled.explain(end.doubt) for end in ends if end.doubt]
        low, high = (float(sense * end.bound) + 0.0 for end in ends)
        least, most = (sense * e.scenario.value + 0.0 if e.scenario else math.nan for e in ends)
        plans, data = zip(*(self._plan_and_data(end.scenario) for end in ends), strict=True)
        figures = (float(least), float(most), data[0], data[1], sense)
        reason = " ".join(dict.fromkeys(doubts))
        return ValueCut(alpha, low, high, plans[0], plans[1], not reason, reason, *figures)


def _may_improve(end: Bracket) -> bool:
    """Whether a full pass may close a bracket that the quick pass left open."""
    return end.doubt not in (None, _UNBOUNDED_DATA) and not end.untried


def _without_bound(end: Bracket, side: int) -> Bracket:
    """Drop the bound of a bracket that was found on a finite part of an unbounded cut.

    It becomes +inf for the worst case (`side` 1), and −inf for the best (−1).
    """
    return replace(end, bound=side * math.inf, doubt=end.doubt if end.refused else _UNBOUNDED_DATA)


def _untried(late: TimedOut) -> Brackets:
    """The infinite brackets of a level that there was no time for."""
    worst = Bracket(math.inf, None, Unsupported.plain(late.message), untried=True)
    return replace(worst, bound=-math.inf), worst


def _nested(ends: dict[float, Brackets]) -> dict[float, Brackets]:
    """Tighten the (best, worst) brackets at each level in `ends` by those at the other levels.

    The α-cuts are nested, so a bound holds at every higher level, and data found at a level lie in
    every lower one.
    """
    alphas = sorted(ends)
    best = _nested_side([ends[alpha][0] for alpha in alphas], -1)
    worst = _nested_side([ends[alpha][1] for alpha in alphas], 1)
    return dict(zip(alphas, zip(best, worst, strict=True), strict=True))


def _nested_side(ends: list[Bracket], side: int) -> list[Bracket]:
    """Tighten in place the brackets of the worst (`side` 1) or best (−1) case at rising levels.

    A cut's data lie in every cut below it, so bounds carry upwards and scenarios downwards.
    """
    for k in range(1, len(ends)):
        if side * ends[k].bound > side * ends[k - 1].bound:
            ends[k] = replace(ends[k], bound=ends[k - 1].bound)
    for k in reversed(range(len(ends))):
        if scenarios := [end.scenario for end in ends[k : k + 2] if end.scenario]:
            extreme = max(scenarios, key=lambda scenario: side * scenario.value)
            met = side * extreme.value >= side * ends[k].bound and not extreme.local
            ends[k] = Bracket(extreme.value, extreme) if met else replace(ends[k], scenario=extreme)
    return ends


def _with_residuals(context: SolveContext) -> CompiledModel:
    """Read the model again with a variable for each fuzzy sum that its objective squares.

    If (x − p)² is multiplied out, p stands in two terms that pull it apart, and a range by
    intervals can make the square negative. With r == x − p and r², p only shifts an equality.
    A model with no such square is returned as it was read.
    """
    written, objective = context.written, context.written.objectives[0]
    if not np.isin(written.program.side(0).atom, list(written.program.atoms.formulas)).any():
        return written
    block = pyo.ConcreteModel()
    block.residual, block.square_of = pyo.Var(pyo.Any, dense=False), pyo.Constraint(pyo.Any)
    replacements: dict[int, Any] = {}
    for kind in (nodes.POWER, nodes.PRODUCT):
        for node in nodes.inner_nodes(objective.expr, kind):
            base, other = node.args
            is_square = base is other if kind == nodes.PRODUCT else _is_even(other)
            if is_square and nodes.leaves(base, nodes.FUZZY) and _is_linear_sum(base):
                name = shortened(base)
                key = name if name not in block.residual else f"{name} #{len(replacements)}"
                block.square_of[key] = block.residual[key] == base
                power = 2 if kind == nodes.PRODUCT else other
                replacements[id(node)] = block.residual[key] ** power
    if not replacements:
        return written
    changed = ExpressionReplacementVisitor(replacements).walk_expression(objective.expr)
    block.add_component(objective.name, pyo.Objective(expr=changed, sense=objective.sense))
    contents = contents_of(context.model)
    contents.constraints += block.square_of.values()
    levels = level_variables(context.model, context.options.constraints)
    compiled = read(contents, list(block.component_data_objects(pyo.Objective)), also=levels)
    return replace(compiled, objectives=written.objectives, scratch=block)


def _is_even(exponent: Any) -> bool:
    return nodes.kind_of(exponent) == nodes.NUMBER and exponent > 0 and exponent % 2 == 0


def _is_linear_sum(base: Any) -> bool:
    return bool(nodes.inner_nodes(base, nodes.SUM)) and base.polynomial_degree() == 1
