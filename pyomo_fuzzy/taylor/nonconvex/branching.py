"""The branching method: a global optimum of a non-convex quadratic program, by LPs.

Each product gets a column, and cuts tie it to its factors. Every LP's value is then a lower bound
on its box. Each node adds cuts while they pay, searches locally from the LP's point, and splits its
box on the variable whose products are most wrong. The node with the least bound goes next.
"""

import heapq
import itertools
import math
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from pyomo_fuzzy.arrays import Floats, Mask, sums
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.runtime.deadline import OutOfTime
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.functions import objective_hessian
from pyomo_fuzzy.taylor.nonconvex.cuts import Cuts
from pyomo_fuzzy.taylor.nonconvex.heuristics import Heuristics, Noise
from pyomo_fuzzy.taylor.nonconvex.lifting import Ranged, Split, lift
from pyomo_fuzzy.taylor.nonconvex.subproblems import Budget, Pool, Solved, in_program_units
from pyomo_fuzzy.taylor.run import (
    Bridge,
    Candidate,
    Run,
    Step,
    Termination,
    relative_gap,
    why_cut_short,
)

_ROOT_ROUNDS, _NODE_ROUNDS = 60, 12  # the most rounds of cuts at the root, and at any other node
# Cutting ends once a round gains less than this share of the node's gap.
_ROOT_GAIN, _NODE_GAIN = 0.02, 0.1
_REPORTED = 0.8  # an iteration ends when the gap has shrunk to this share
_CLOSE = 1e-3  # about the width, in the LP's units, at which a box is scaled anew
_DEEPEST = 5  # the most times that a box is scaled anew


@dataclass(order=True)
class _Node:
    """A box of the search, in the LP's units. Nodes sort by their bound, and then newest first."""

    bound: float
    order: int
    pool: Pool = field(compare=False)
    lower: Floats = field(compare=False)
    upper: Floats = field(compare=False)


def globally_minimise(
    bridge: Bridge, start: Floats, run: Run, products: Ranged, noise: Noise
) -> Candidate:
    """Find a global optimum by spatial branch and bound, taking the node of least bound first.

    Args:
        bridge: Holds the program.
        start: A first point to try, with NaN for no value.
        run: The LP solver and the limits.
        products: The program split into a convex part and products xᵢ·xⱼ, with lower and upper
            bounds on their factors. Its cones may be written as norms.
        noise: Gives the gap that the verifier will accept at a point, whatever the tolerance.
    """
    (split, low, high), program = products, bridge.program
    tree = _Tree(program, split, run, Heuristics(bridge.functions, run, noise))
    tree.add_root(low, high, -math.inf, depth=0)
    tree.primal.offer(start := np.nan_to_num(start))
    if not tree.primal.only_bounds and tree.may_be_feasible():
        tree.primal.search_from(start, thorough=True)
    while tree.has_gap() and not tree.limit():
        node = heapq.heappop(tree.waiting)
        try:
            tree.explore(node)
        except OutOfTime:
            heapq.heappush(tree.waiting, node)
    return tree.candidate()


def _two_valued(program: CrispProgram) -> Mask:
    """Return which variables are at a bound in some optimum, shape (n,).

    Such a variable is in no row and no other nonlinear term, and its own square is not convex.
    """
    terms, squares = program.terms, objective_hessian(program).diagonal()
    others = np.arange(terms.first_nonlinear, terms.first_variable)
    at_bound = np.asarray(squares <= 0)
    at_bound[terms.columns_of(np.append(program.rows.indices, others))] = False
    return at_bound


def _violated_cuts(node: _Node, u: Floats, best: Floats | None) -> list[Cuts]:
    """Return the cuts of every family that the node's LP point `u` violates.

    They include tangents at the `best` feasible point: if that is optimal they close the gap at
    once, where those at `u` only near it.

    `u` has the scaled variables and a column for each product. The families are McCormick,
    triangle, RLT and eigenvector cuts, and tangents of the convex terms. `best` is in the program's
    variables.
    """
    separator, lifted, columns = node.pool.separator, node.pool.lifted, node.pool.lifted.columns
    cuts = [
        separator.mccormick(u, node.lower[columns], node.upper[columns]),
        separator.triangles(u),
        separator.dense(u),
        *separator.convex(u, u),
        *(() if best is None else separator.convex(lifted.scaled(best), u)),
    ]
    return [part for part in cuts if part]


class _Tree:
    """A branch-and-bound search: the open nodes, and the least bound of the closed ones."""

    def __init__(self, program: CrispProgram, split: Split, run: Run, primal: Heuristics) -> None:
        """Start a search with no node.

        `split` is the program as a convex part plus products, and `primal` keeps the best feasible
        point. `waiting` is the heap of open nodes, `_closed` the least bound of the closed ones,
        `_reported` the value and gap last logged, and `_last` the last LP solved.
        """
        self.program, self.split, self.run, self.primal = program, split, run, primal
        self.waiting: list[_Node] = []
        self.steps: list[Step] = []
        self._closed, self._reported = math.inf, (math.inf, math.inf)
        self._order, self._nodes = itertools.count(), 0
        self._last: tuple[Pool, Solved] | None = None
        is_small = not (program.row_is_linear.all() or program.integer.any())
        self._budget = Budget(run, is_small)
        self._two_valued = _two_valued(program)

    def add_root(
        self, low: Floats, high: Floats, bound: float, depth: int, within: _Node | None = None
    ) -> None:
        """Add a node with a new LP, scaled to the box [low, high] of the products' variables.

        `bound` is already known for it, and `depth` counts such rescalings. The other variables
        take their bounds from the node `within`, if given.

        `low` and `high` are in the program's units, with one entry for each variable of a product.
        The first root also tells the heuristics (`primal`) the size of the LP's objective.
        """
        lifted = lift(self.split, low, high, self.run.inner())
        lower, upper = np.array([lifted.lp.lower, lifted.lp.upper])[:, : lifted.first_pair]
        if within is not None:
            others = ~np.isin(np.arange(len(lower)), lifted.columns)
            lower[others], upper[others] = within.lower[others], within.upper[others]
        else:
            self.primal.lp_size = float(abs(lifted.lp.cost).sum()) / lifted.scale
        self._wait(_Node(bound, 0, Pool(lifted, self.run, depth), lower, upper))

    def may_be_feasible(self) -> bool:
        """Return False if the root's LP is infeasible. That one LP can save a long local search."""
        root = self.waiting[0]
        return bool(self.primal.best or root.pool.solve(root.lower, root.upper).bound < math.inf)

    def _wait(self, node: _Node) -> None:
        """Put a node among the open ones."""
        heapq.heappush(self.waiting, replace(node, order=-next(self._order)))

    def _cutoff(self) -> float:
        """Return the bound from which a node cannot hold a point that counts as better."""
        return self.primal.value - self.primal.allowed

    def has_gap(self) -> bool:
        return bool(self.waiting) and self.waiting[0].bound < self._cutoff()

    def limit(self) -> Termination | None:
        """Return why the search must stop, or None if it may go on.

        The causes are a limit that stopped the last LP (`_last`), the run's time or iterations, and
        the budget of LPs.
        """
        if self._last and (answer := self._last[1].answer).cut_short:
            return why_cut_short(answer)[0]
        if limit := self.run.exhausted(self.steps):
            return limit
        return Termination.BUDGET if self._budget.is_spent else None

    def _bound(self, current: float = math.inf) -> float:
        """Return the global lower bound. `current` is that of the node being worked on."""
        return min(current, self._closed, self.primal.value, *(n.bound for n in self.waiting[:1]))

    def explore(self, node: _Node) -> None:
        """Bound a node by cuts, and then prune it, branch on it, or at a limit put it back.

        An open node also gets a smaller box by reduced costs, and now and then a local search from
        the LP's point `u`. `primal` keeps the best feasible point, `_cutoff` is its value less the
        allowed gap, and `_closed` is the least bound of the pruned nodes.
        """
        self._nodes += 1
        solved = self._cut(node)
        if solved.u is not None and node.bound < self._cutoff() and not self.limit():
            if self._nodes.bit_count() == 1 and not self.primal.only_bounds:  # 1, 2, 4, …
                self.primal.search_from(node.pool.lifted.point(solved.u))
            self._tighten(node, solved)
        if node.bound >= self._cutoff():
            self._closed = min(self._closed, node.bound)
        elif self.limit():
            self._wait(node)
        else:
            self._branch(node, solved)
        self._report(math.inf, always=False)

    def _cut(self, node: _Node) -> Solved:
        """Solve the node's LP and add cuts, in turns, for as long as the bound gains enough.

        It raises `node.bound`, offers the LP's points `u` to the heuristics (`primal`), and returns
        the last LP's result. If some integers are left to the MILP solver (`for_solver`), the
        rounds then begin again with MILPs.
        """
        pool, is_root, integers = node.pool, self._nodes == 1, False
        rounds, least_gain = (_ROOT_ROUNDS, _ROOT_GAIN) if is_root else (_NODE_ROUNDS, _NODE_GAIN)
        history: list[float] = []
        while True:
            solved = pool.solve(node.lower, node.upper, integers)
            node.bound, u = max(node.bound, solved.bound), solved.u
            self._last = pool, solved
            self._budget.spend(solved.lp, relative_gap(self.primal.value, self._bound(node.bound)))
            if u is None:
                return solved
            if is_root or not history or integers or not self.primal.only_bounds:
                self.primal.offer(pool.lifted.point(u))
            self._report(node.bound, always=is_root and not history)
            if node.bound >= self._cutoff() or self.limit():
                return solved
            history.append(solved.bound)
            cuts = _violated_cuts(node, u, self.primal.polished_point())
            gap = min(self.primal.value - node.bound, abs(node.bound) + abs(history[0]))
            tailing = len(history) > 2 and not history[-1] - history[-3] > 2 * least_gain * gap
            done = not cuts or tailing or len(history) >= rounds
            if cuts:
                pool.add(Cuts.joined(cuts))
            if done and (integers or not pool.for_solver.any()):
                return solved
            if done:
                integers, history = True, []

    def _report(self, current: float, always: bool) -> None:
        """Log an iteration if the best value or the gap has improved enough, or `always`.

        `current` is the bound of the node being worked on.

        Enough is more than the allowed gap in the value, or a gap below `_REPORTED` times the one
        last logged. The entry shows the last LP (`_last`), in the program's units.
        """
        value, bound = self.primal.value, self._bound(current)
        last_value, last_gap = self._reported
        is_news = last_value - value > self.primal.allowed or value - bound < _REPORTED * last_gap
        if not (always or is_news) or not self._last or len(self.steps) >= self.run.max_iterations:
            return
        self._reported = value, value - bound
        pool, solved = self._last
        u = 0 * solved.lp.cost if solved.u is None else solved.u
        centre = pool.lifted.point(u)[: self.program.terms.variables]
        point = centre if self.primal.best is None else self.primal.best.x
        lp = partial(in_program_units, pool.lifted, solved.lp)
        nodes = f"{self._nodes} nodes" if self._nodes > 1 else f"{self._nodes} node"
        remark = f"gap {relative_gap(value, bound):.1e} after {nodes}"
        self.run.record(self.steps, Step(centre, point, value, bound, lp, remark))

    def _tighten(self, node: _Node, solved: Solved) -> None:
        """Shrink the node's box by reduced costs.

        Each says how far a variable can move before the bound passes the best value.

        `solved` is the node's last LP. Only variables of products (`lifted.columns`) are tightened,
        and they are scaled to [0, 1], where an integer (`whole`) moves in steps of 1/unit. One that
        is at a bound in some optimum (`_two_valued`) is fixed if it cannot reach its other bound.
        """
        costs, lifted = node.pool.reduced_costs(solved), node.pool.lifted
        if costs is None or not math.isfinite(gap := self.primal.value - solved.bound):
            return
        reach = gap * (1 + tol.SOLVER_FEASIBILITY) / np.maximum(abs(costs), tol.TINY)
        reach += tol.SOLVER_NOISE
        watched = np.isin(np.arange(len(costs)), lifted.columns)
        watched &= reach < 0.9 * (node.upper - node.lower)
        grid = np.where(lifted.whole, lifted.unit, 1.0)
        on_grid = np.floor(np.minimum(reach, 1.0) * grid + tol.INTEGRAL) / grid
        reach = np.where(lifted.whole, on_grid, reach)
        reach[: len(self._two_valued)][self._two_valued & (node.pool.depth == 0)] = 0.0
        lower, upper = node.lower, node.upper
        node.lower = np.where(watched & (costs < 0), upper - reach, lower)
        node.upper = np.where(watched & (costs > 0), lower + reach, upper)

    def _branch(self, node: _Node, solved: Solved) -> None:
        """Split a node on a fractional integer, or else on the worst factor of products.

        `solved` is the node's last LP, and `u` its point in scaled variables, where an integer
        (`whole`) moves in steps of 1/unit. The worst factor is the one whose product columns are
        furthest from the true products. It is split near its value, or into its two bounds if an
        optimum has it at one (`_two_valued`). With nothing to split, the node is queued again for
        more tangents, or narrowed.
        """
        pool, lifted = node.pool, node.pool.lifted
        width = node.upper - node.lower
        if solved.u is None:
            if node.bound == -math.inf:  # the LP is unbounded, and so would its parts be
                self._closed = node.bound
            else:  # the solver failed, and may not on a smaller box
                self._zoom_in(node, None)
            return
        u = np.clip(solved.u[: len(width)], node.lower, node.upper)
        off_grid = abs(u * lifted.unit - np.round(u * lifted.unit)) * lifted.whole
        errors = self._errors(pool, solved) * (width > tol.INTEGRAL / 10)
        if off_grid.max() > tol.INTEGRAL:
            scores = errors + tol.SOLVER_FEASIBILITY * off_grid
            j = int(np.argmax((off_grid > tol.INTEGRAL) * scores))
        elif errors.max() > 0:
            j = int(errors.argmax())
        elif pool.separator.convex(solved.u, solved.u):
            return self._wait(node)
        else:
            return self._zoom_in(node, u)
        if j < len(self._two_valued) and self._two_valued[j] and not pool.depth:
            below, above = node.lower[j], node.upper[j]
        elif lifted.whole[j]:
            grid = lifted.unit[j]
            step = min(np.floor(u[j] * grid + tol.INTEGRAL), np.round(node.upper[j] * grid) - 1)
            below, above = step / grid, (step + 1) / grid
        else:
            middle = (node.lower[j] + node.upper[j]) / 2
            reach = 0.4 * width[j]
            below = above = np.clip(0.75 * u[j] + 0.25 * middle, middle - reach, middle + reach)
        self._split(node, j, below, above)

    def _errors(self, pool: Pool, solved: Solved) -> Floats:
        """Return a branching score for each variable: the errors |T − tᵢ·tⱼ| of its products.

        Each counts by its weight in the objective and rows, and the sum by the variable's width.

        At the point of the LP `solved`, t are the scaled variables and T the column that stands for
        a product. A row's weights are multiplied by its dual. The result has one entry for each of
        the LP's columns before the first T (`first_pair`).
        """
        lifted, u, duals = pool.lifted, solved.u, solved.answer.duals
        assert u is not None
        (i, j), count = lifted.columns[lifted.pairs].T, lifted.weights.shape[0] - 1
        wrong = abs(u[lifted.first_pair : lifted.first_pair + len(i)] - u[i] * u[j])
        multipliers = np.ones(count)
        if duals is not None:
            multipliers = abs(duals[:count]) / abs(solved.lp.cost).max(initial=tol.TINY)
        wrong *= (wrong > tol.VIOLATED) * (np.append(1.0, multipliers + 0.01) @ lifted.weights)
        width = (solved.lp.upper - solved.lp.lower)[: lifted.first_pair]
        total = sums(np.append(i, j), np.tile(wrong, 2), lifted.first_pair)
        return total * np.sqrt(np.minimum(width, 1.0))

    def _split(self, node: _Node, j: int, below: float, above: float) -> None:
        """Open two children of `node`: one with column j ≤ `below`, and one with it ≥ `above`."""
        lower, upper = node.lower.copy(), node.upper.copy()
        upper[j], lower[j] = below, above
        self._wait(replace(node, upper=upper))
        self._wait(replace(node, lower=lower))

    def _zoom_in(self, node: _Node, u: Floats | None) -> None:
        """Narrow or rescale a node whose gap is open, though there is nothing to branch on.

        The LP's point `u` is exact to the solver's tolerance, or None if the solver failed.

        The gap then comes from that tolerance. The widest continuous factor of a product is split
        at `_CLOSE` from `u`, or in the middle. Once all are that narrow, the box gets a new LP that
        is scaled to it. After `_DEEPEST` rescalings, the node is closed with the bound that it has.
        """
        lifted = node.pool.lifted
        if u is not None:
            self.primal.search_from(lifted.point(u))
        columns = lifted.columns[~lifted.whole[lifted.columns]]
        width = (node.upper - node.lower)[columns]
        if node.bound >= self._cutoff() or node.pool.depth >= _DEEPEST or not width.any():
            self._closed = min(self._closed, node.bound)
        elif width.max() > 4 * _CLOSE:
            j = int(columns[width.argmax()])
            middle = (node.lower[j] + node.upper[j]) / 2
            at = middle if u is None else u[j] + np.copysign(_CLOSE, middle - u[j])
            self._split(node, j, at, at)
        else:
            low, high = (lifted.point(ends)[lifted.columns] for ends in (node.lower, node.upper))
            integer = lifted.whole[lifted.columns]
            low, high = (np.where(integer, np.round(ends), ends) for ends in (low, high))
            self.add_root(low, high, node.bound, node.pool.depth + 1, node)

    def candidate(self) -> Candidate:
        """Polish the best point, and return it with the global bound and the termination.

        `primal` has the best point, and in `polished` the local search that ended there, which
        gives the duals. With the gap still open, the point is claimed as a local optimum, unless a
        limit cut short a search that had the large budget of LPs.
        """
        primal, limit = self.primal, self.limit() if self.has_gap() else None
        if primal.best is not None and primal.polished is None:
            primal.search_from(primal.best.x, thorough=True)
        self._report(math.inf, always=not self.steps or self.steps[-1].bound < self._bound())
        finished = Termination.EMPTY if self._bound() == math.inf else Termination.CLOSED
        is_stopped = limit is Termination.SOLVER_LIMIT
        local = None if self.program.integer.any() else primal.polished
        has_had_its_time = self._budget.is_small or limit in (None, Termination.BUDGET)
        return Candidate(
            termination=limit or finished,
            note=self._last[1].answer.reason if self._last and is_stopped else "",
            x=primal.best.x if primal.best else None,
            bound=self._bound(),
            duals=local.duals if local else None,
            is_local=local is not None and has_had_its_time and self._bound() < self._cutoff(),
            steps=tuple(self.steps),
            needs_fixing=local is None,
            method="branching",
        )
