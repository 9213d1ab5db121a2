"""The optimal value as a fuzzy quantity, by the extension principle.

An objective in which each square of a fuzzy sum, as (x − p)², has a variable for the sum.

Multiplied out, p stands in two terms that pull it apart, and a range by intervals can make the
square negative. With r == x − p and r², p only shifts an equality.

The ends of a range in the user's own sense and names.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property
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
from pyomo_fuzzy.parametric.outer_bounds import Bracket, Brackets, extremes, quick_extremes
from pyomo_fuzzy.parametric.value_cuts import OptimalValue, ValueCut
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.runtime.deadline import Deadline, OutOfTime
from pyomo_fuzzy.runtime.worker import one_worker
from pyomo_fuzzy.solving.confirmation import warn_of
from pyomo_fuzzy.solving.context import SolveContext
from pyomo_fuzzy.solving.options import WITH_HINDSIGHT, SolveOptions, require_no_copies, showing
from pyomo_fuzzy.solving.series import TimedOut, as_levels, each
from pyomo_fuzzy.solving.treatments import level_variables, treatments_for
from pyomo_fuzzy.taylor.engine import Solver

_FAR_OUT = 1e-3  # the level whose cut is searched, where the support has no end
_ENDLESS = Unsupported("Some data have unbounded support.")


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
    """
    alphas = sorted(set(as_levels(levels, "levels")))
    return optimal_value_of(SolveContext.of(model, options | WITH_HINDSIGHT), alphas, executor)


@one_worker()
def optimal_value_of(
    context: SolveContext, alphas: Sequence[float], executor: Any = None
) -> OptimalValue:
    context.require_crisp_decisions("optimal_value")
    require_no_copies(context.model, "optimal_value", lambda treatment: True)
    try:
        with context.run.deadline.enforced():
            question = _RangeProblem.of(context)
    except OutOfTime:
        names = Names(context.compiled)
        return OptimalValue(
            tuple(names.value_cut(alpha, *_unknown(TimedOut())) for alpha in alphas)
        )
    ends, names = _nested(question.ends(alphas, executor)), question.names
    unhurried = replace(context.run, deadline=Deadline())
    later = replace(question, context=replace(question.context, run=unhurried))

    def compute(more: Sequence[float]) -> list[ValueCut]:
        found = _nested(ends | later.ends(more))
        return [names.value_cut(alpha, *found[alpha]) for alpha in more]

    return OptimalValue(tuple(names.value_cut(a, *ends[a]) for a in alphas), compute)


class _Untreated:
    """Stands in a plan for the constraints that follow the extension principle."""


@dataclass(frozen=True, eq=False)
class _RangeProblem:
    """A model as its crisp rows `base`, and the relations that vary with the data."""

    context: SolveContext
    base: CrispProgram
    varying: Ints
    names: Names

    @classmethod
    def of(cls, context: SolveContext) -> _RangeProblem:
        model, options = context.model, context.options
        untreated: Any = _Untreated()
        compiled = with_dependent_variables(model, _with_residuals(context), options.states)
        plan = treatments_for(model, compiled, untreated, options.constraints)
        added = [k for k, origin in enumerate(compiled.origins) if not compiled.is_own(origin)]
        free = np.isin(compiled.program.relations.origin, added)  # a residual takes no treatment
        plan = [(untreated, np.flatnonzero(free)), *((t, w[~free[w]]) for t, w in plan)]
        treated = np.concatenate([which[:0] if t is untreated else which for t, which in plan])
        compiled = eliminated(compiled, treated)
        fuzzy = compiled.program.fuzzy_relations()
        varying = np.concatenate([w[fuzzy[w]] for t, w in plan if t is untreated])
        fixed = [(options.ranking, w[~fuzzy[w]]) if t is untreated else (t, w) for t, w in plan]
        context = replace(
            context, compiled=compiled, treatments=fixed, meshes=Meshes(unchecked=True)
        )
        builder = context.constraints_built(options.satisfaction)
        warn_of(context, builder.caveats)
        compiled = replace(compiled, program=builder.renumbered_program())
        return cls(replace(context, compiled=compiled), builder.crisp(), varying, Names(compiled))

    def ends(self, alphas: Sequence[float], executor: Any = None) -> dict[float, Brackets]:
        """The best and the worst case at each level.

        Under a time limit, the cheap parts go first: the core, whose data lie in every cut; then
        a quick pass from the lowest level, whose bounds hold for all; then what is still open.
        """
        deadline = self.context.run.deadline
        if deadline.is_finite:
            found = self._passed(quick_extremes, sorted(alphas, key=lambda a: a < 1), executor)
            open_ = [alpha for alpha in alphas if any(map(_may_improve, found[alpha]))]
            for alpha, (best, worst) in self._passed(extremes, open_, executor).items():
                quick = found[alpha]
                found[alpha] = best.with_also(quick[0], -1), worst.with_also(quick[1], 1)
        else:
            found = self._passed(extremes, alphas, executor)
        every = [end for pair in found.values() for end in pair]
        refusals = [end.doubt for end in every if end.refused and end.doubt]
        if refusals and not (any(end.scenario for end in every) or deadline.has_passed):
            with self.context.compiled.naming_errors():  # the model's class is at fault
                raise refusals[-1]
        return found

    def _passed(
        self,
        task: Callable[[IntervalProgram, Solver], Brackets],
        alphas: Sequence[float],
        executor: Any,
    ) -> dict[float, Brackets]:
        endless: set[float] = set()
        labels = [f"the level {alpha:g}" for alpha in alphas]
        cuts, ends = self._cuts(alphas, endless), []
        with closing(each(self.context, task, cuts, labels, executor)) as outcomes:
            for own in outcomes:
                ends.append(_unknown(own) if isinstance(own, TimedOut) else own)
                for end in ends[-1]:  # now, since that takes time too
                    self.names.plan_and_data(end.scenario)
        return {
            alpha: (_without_end(best, -1), _without_end(worst, 1))
            if alpha in endless
            else (best, worst)
            for alpha, (best, worst) in zip(alphas, ends, strict=True)
        }

    @cached_property
    def _widest(self) -> IntervalProgram:
        """The cut whose signs serve every level. Its box stands for one that has no end."""
        compiled, program = self.context.compiled, self.context.compiled.program
        box = DataBox(*program.atoms.cuts(_FAR_OUT), program.atoms.formulas)
        with compiled.naming_errors():
            return IntervalProgram.of(program, self.base, self.varying, box)

    def _cuts(self, alphas: Sequence[float], endless: set[float]) -> Iterator[IntervalProgram]:
        """The cut at each level. One with no end is noted in `endless`, and taken further in."""
        program, shared = self.context.compiled.program, self._widest
        for alpha in alphas:
            box = DataBox(*program.atoms.cuts(alpha), program.atoms.formulas)
            if not np.isfinite(box.high - box.low).all():
                box = shared.box
                endless.add(alpha)
            if (cut := shared.over(box)).unsigned.any():
                # The fuzzy rows and bounds may fix a sign that the crisp ones leave open.
                cut = IntervalProgram.of(program, self.base, self.varying, box, cut.region())
            yield cut


def _may_improve(end: Bracket) -> bool:
    return end.doubt not in (None, _ENDLESS) and not end.untried


def _without_end(inner: Bracket, side: int) -> Bracket:
    return replace(inner, bound=side * math.inf, doubt=inner.doubt if inner.refused else _ENDLESS)


def _unknown(late: TimedOut) -> Brackets:
    doubt = Unsupported.plain(late.message)
    return Bracket(-math.inf, None, doubt, untried=True), Bracket(
        math.inf, None, doubt, untried=True
    )


def _with_residuals(context: SolveContext) -> CompiledModel:
    """The model as written; or read again, if its objective has a square of a fuzzy sum."""
    written = context.written
    if not np.isin(written.program.side(0).atom, list(written.program.atoms.formulas)).any():
        return written
    if (block := with_residuals(written.objectives[0])) is None:
        return written
    contents = contents_of(context.model)
    contents.constraints += block.square_of.values()
    levels = level_variables(context.model, context.options.constraints)
    compiled = read(contents, list(block.component_data_objects(pyo.Objective)), also=levels)
    return replace(compiled, objectives=written.objectives, scratch=block)


def _nested(ends: dict[float, Brackets]) -> dict[float, Brackets]:
    """A cut's data lie in every cut below it, so bounds carry upwards and scenarios downwards."""
    alphas = sorted(ends)
    best, worst = (
        _nested_side([ends[alpha][k] for alpha in alphas], side) for k, side in enumerate((-1, 1))
    )
    return dict(zip(alphas, zip(best, worst, strict=True), strict=True))


def _nested_side(ends: list[Bracket], side: int) -> list[Bracket]:
    for k in range(1, len(ends)):
        if side * ends[k].bound > side * ends[k - 1].bound:
            ends[k] = replace(ends[k], bound=ends[k - 1].bound)
    for k in reversed(range(len(ends))):
        scenarios = [end.scenario for end in ends[k : k + 2] if end.scenario]
        if scenarios:
            found = max(scenarios, key=lambda scenario: side * scenario.value)
            met = side * found.value >= side * ends[k].bound and not found.local
            ends[k] = Bracket(found.value, found) if met else replace(ends[k], scenario=found)
    return ends


def with_residuals(objective: Any) -> Any | None:
    """A block with the new objective, variables and equalities; None if it has no such square."""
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
        return None
    changed = ExpressionReplacementVisitor(replacements).walk_expression(objective.expr)
    block.add_component(objective.name, pyo.Objective(expr=changed, sense=objective.sense))
    return block


def _is_even(exponent: Any) -> bool:
    return nodes.kind_of(exponent) == nodes.NUMBER and exponent > 0 and exponent % 2 == 0


def _is_linear_sum(base: Any) -> bool:
    return bool(nodes.inner_nodes(base, nodes.SUM)) and base.polynomial_degree() == 1


class Names:
    """Several cuts may share a scenario, which is named only once."""

    def __init__(self, compiled: CompiledModel) -> None:
        self._compiled = compiled
        self._named: dict[ScenarioOptimum, tuple[Any, Any]] = {}

    def plan_and_data(self, scenario: ScenarioOptimum | None) -> tuple[Any, Any]:
        """By variable and by entry; None where there is none."""
        if scenario is None:
            return None, None
        if scenario not in self._named:
            compiled = self._compiled
            pairs = zip(compiled.symbols.entries, (scenario.data + 0.0).tolist(), strict=False)
            own = ((key, value) for key, value in pairs if key is not None and compiled.is_own(key))
            plan = None if scenario.x is None else compiled.names.by_variable(scenario.x)
            self._named[scenario] = plan, ByComponent(own, compiled.model)
        return self._named[scenario]

    def value_cut(self, alpha: float, best: Bracket, worst: Bracket) -> ValueCut:
        sense = self._compiled.program.senses[0]
        ends = (best, worst)[::sense]
        doubts = dict.fromkeys(self._compiled.explain(end.doubt) for end in ends if end.doubt)
        low, high = (float(sense * end.bound) + 0.0 for end in ends)
        least, most = (sense * e.scenario.value + 0.0 if e.scenario else math.nan for e in ends)
        plans, data = zip(*(self.plan_and_data(end.scenario) for end in ends), strict=True)
        figures = (float(least), float(most), data[0], data[1], sense)
        reason = " ".join(doubts)
        return ValueCut(alpha, low, high, plans[0], plans[1], not reason, reason, *figures)
