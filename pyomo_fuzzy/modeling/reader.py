"""Read a model, once, into a `FuzzyProgram`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression

from pyomo_fuzzy.arrays import has_cents, largest, sums
from pyomo_fuzzy.errors import (
    FuzzyDataError,
    FuzzyError,
    ModelError,
    UnsupportedModelError,
)
from pyomo_fuzzy.modeling import nodes
from pyomo_fuzzy.modeling.collector import Collector
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.contents import Contents
from pyomo_fuzzy.modeling.expansion import LOPSIDED, LopsidedSquare, crisp_value, shortened
from pyomo_fuzzy.modeling.nodes import definition_of
from pyomo_fuzzy.modeling.references import top_of
from pyomo_fuzzy.modeling.symbol_table import FIXED
from pyomo_fuzzy.programs.fuzzy import NOT_ZERO, ZERO, FuzzyProgram, Relations
from pyomo_fuzzy.runtime.deadline import checked


def read(
    contents: Contents,
    objectives: Sequence[Any],
    to_solve: bool = True,
    also: Sequence[Any] = (),
    open_entry: Any = None,
    watched: Sequence[Any] = (),
    whole_squares: bool = False,
) -> CompiledModel:
    """Read `objectives` and the constraints, with the bounds of their variables and of `also`.

    Of a fixed variable in `also`, only the fuzzy bounds are read.
    An objective may be a bare expression. Only a model `to_solve` has its SOS constraints read.
    A crisp `open_entry` is read as an atom, so that it can be given its values afterwards.
    With `whole_squares` no square of a crisp sum is multiplied out, whatever its numbers are.
    """
    with PauseGC():
        wanted = objectives, also, watched
        try:
            return _Reader(contents, to_solve, Collector(open_entry, whole_squares)).read(*wanted)
        except LopsidedSquare:
            return _Reader(contents, to_solve, Collector(open_entry, True)).read(*wanted)


class _Reader:
    def __init__(self, contents: Contents, to_solve: bool, collector: Collector) -> None:
        self._contents, self._to_solve = contents, to_solve
        self._collector = collector
        self._owners: dict[int, Any] = {}
        self._relations: list[tuple[int, int, int, int]] = []
        self._origins = list(contents.constraints)
        self._fuzzy_bounds: dict[int, tuple[int, Any]] = {}
        self._domains: dict[int, tuple[float, float, bool]] = {}

    def read(
        self, objectives: Sequence[Any], also: Sequence[Any], watched: Sequence[Any]
    ) -> CompiledModel:
        symbols = self._collector.symbols
        for objective in objectives:
            self._side(objective, objective)
        for origin, constraint in checked(enumerate(self._contents.constraints)):
            self._constraint(constraint, origin)
        watched = [(entry, self._side(entry, entry)) for entry in watched]
        ends = self._collector.end_sides()
        ordered_sets = self._contents.ordered_sets if self._to_solve else []
        members = [(sos.level, self._members(sos)) for sos in ordered_sets]
        for var in also:
            if symbols.column(var) == FIXED:
                self._fixed_variable(var)
        box = np.array([self._variable(var) for var in symbols.variables], float).reshape(-1, 3)

        terms, summands = self._collector.finish()
        for side in summands.owner[~np.isfinite(summands.weight)][:1]:
            name = _name(self._owners.get(side, "A term with a fuzzy variable"))
            raise FuzzyDataError(
                f"{name}: a coefficient or constant is nan or infinite. "
                "Check the data that it uses. Infinity means no limit only where it is a whole "
                "bound or a whole side; elsewhere, skip the constraint."
            )
        declared = self._contents.declared(pyo.Var) if self._to_solve else ()
        fixed = [(var, var.value) for var in declared if var.fixed and var.value is not None]
        atoms = symbols.as_atoms()
        limits = summands.only((summands.term == 0) & (summands.owner >= len(objectives)))
        program = FuzzyProgram(
            terms,
            atoms,
            summands.merged(),
            tuple(int(getattr(objective, "sense", 1)) for objective in objectives),
            np.pad(ends, ((0, self._collector.count - len(ends)), (0, 0)), constant_values=-1),
            Relations(*np.array(self._relations, int).reshape(-1, 4).T),
            *(box[:, 0].copy(), box[:, 1].copy(), box[:, 2] > 0),
            ordered_sets=tuple(members),
            roots=tuple(symbols.cancelled_roots()) if self._to_solve else (),
            conditional=tuple(self._contents.conditional()),
            constant_sizes=sums(
                summands.owner,
                abs(summands.weight) * (summands.term == 0) * (summands.atom == 0),
                self._collector.count,
            ),
            has_fixed=any(value % 1 for _, value in fixed),
            has_round_data=bool(
                has_cents(limits.weight[:, None] * atoms.corners[limits.atom]).all()
            ),
        )
        if symbols.has_squared_sums and _has_large_numbers(program):
            raise LopsidedSquare
        top = next(map(top_of, self._contents.blocks), None)
        parts = program, objectives, self._origins, self._fuzzy_bounds, symbols, top
        return CompiledModel(*parts, watched=watched, ordered_sets=ordered_sets, fixed=fixed)

    def _members(self, sos: Any) -> list[int]:
        """The columns of an SOS constraint, in the order of their weights."""
        members = []
        for var, _ in sorted(sos.get_items(), key=lambda item: item[1]):
            column = self._collector.symbols.column(var)
            members.append(column if column != FIXED else NOT_ZERO if var.value else ZERO)
        return members

    def _side(self, expression: Any, owner: Any) -> int:
        self._owners[self._collector.count] = owner
        try:
            return self._collector.add(expression)
        except FuzzyError as error:
            raise type(error)(f"{_name(owner)}: {error}") from None

    def _constraint(self, constraint: Any, origin: int) -> None:
        """Pick the body as Pyomo does, so that shadow prices have Pyomo's signs."""
        relation = constraint.expr
        if isinstance(relation, RangedExpression):
            low, body, high = relation.args
            limits = [(low, -1), (high, 1)]
        elif isinstance(relation, (InequalityExpression, EqualityExpression)):
            body, limit = relation.args
            sense = int(isinstance(relation, InequalityExpression))
            if _may_vary(limit) and not _may_vary(body):
                body, limit, sense = limit, body, -sense
            limits = [(limit, sense)]
        elif relation is None:
            raise ModelError(f"{constraint.name} has no expression.")
        else:  # Constraint.Feasible or Constraint.Infeasible
            body, limits = float(not pyo.value(relation)), [(0.0, 1)]
        side = self._side(body, constraint)
        for limit, sense in limits:
            if limit is not None and not _is_endless(limit, sense):
                self._relations.append((side, self._side(limit, constraint), sense, origin))

    def _variable(self, var: Any) -> tuple[float, float, bool]:
        if id(var.domain) not in self._domains:
            self._domains[id(var.domain)] = self._domain(var)
        lower, upper, integer = self._domains[id(var.domain)]
        low, high = self._contents.bounds(var)
        if low is not None:
            lower = max(lower, self._bound(var, 0, low))
        if high is not None:
            upper = min(upper, self._bound(var, 1, high))
        return lower, upper, integer

    def _fixed_variable(self, var: Any) -> None:
        for end, bound in enumerate(self._contents.bounds(var)):
            if bound is not None and nodes.leaves(bound, nodes.FUZZY):
                self._bound(var, end, bound)

    def _domain(self, var: Any) -> tuple[float, float, bool]:
        if self._to_solve and not (var.is_continuous() or var.is_integer() or var.is_binary()):
            raise UnsupportedModelError(
                f"The domain of {var.name} is neither an interval nor a run of integers. "
                "Model the choice among its values with binaries."
            )
        low, high = var.domain.bounds()
        lower, upper = -math.inf if low is None else low, math.inf if high is None else high
        return lower, upper, not var.is_continuous()

    def _bound(self, var: Any, end: int, bound: Any) -> float:
        """A crisp bound's value. A fuzzy one becomes a relation, and is no bound on the column."""
        if type(bound) not in (int, float) and nodes.leaves(bound, nodes.FUZZY):
            origin = len(self._origins)
            self._origins.append(var)
            self._fuzzy_bounds[origin] = end, bound
            self._relations.append(
                (self._side(var, var), self._side(bound, var), 2 * end - 1, origin)
            )
            return math.inf if end else -math.inf
        try:
            value = bound if type(bound) in (int, float) else crisp_value(bound)
        except FuzzyDataError as error:
            raise FuzzyDataError(f"A bound of {var.name}: {error}") from None
        if math.isnan(value):
            raise FuzzyDataError(f"A bound of {var.name} is nan. Give a number, or None.")
        return value


def _has_large_numbers(program: FuzzyProgram) -> bool:
    """Whether a bound or a limit lets variables be so large that (x − y)² loses its digits."""
    sides, atoms = program.sides, abs(program.atoms.cuts(1.0)[0])
    sizes, count = abs(sides.weight) * atoms[sides.atom], len(program.ends)
    limits, slopes = (
        sums(sides.owner, sizes * (sides.term == 0), count),
        largest(sides.owner, sizes * (sides.term > 0), count),
    )
    body, limit = program.relations.body, program.relations.limit
    is_far = limits[body] + limits[limit] > LOPSIDED * np.minimum(slopes[body] + slopes[limit], 1.0)
    bounds = abs(np.append(program.lower, program.upper))
    return bool(is_far.any() or (np.isfinite(bounds) & (bounds > LOPSIDED)).any())


def _name(owner: Any) -> str:
    return owner.name if hasattr(owner, "parent_block") else shortened(owner)


def _may_vary(node: Any) -> bool:
    return hasattr(node, "is_potentially_variable") and node.is_potentially_variable()


def _is_endless(limit: Any, sense: int) -> bool:
    """Whether a limit is the infinity that means no limit."""
    kind = nodes.kind_of(limit)
    if kind == nodes.NUMBER:
        return limit == sense * math.inf
    if kind == nodes.FUZZY and not definition_of(limit):  # the commonest fuzzy limit
        return False
    if _may_vary(limit) or nodes.leaves(limit, nodes.FUZZY):
        return False
    return pyo.value(limit, exception=False) == sense * math.inf
