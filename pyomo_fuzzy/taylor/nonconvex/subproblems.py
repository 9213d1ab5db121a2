"""The LPs of a branching search: a pool of cuts, solved under each node's bounds, and a budget."""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyomo_fuzzy.arrays import Floats, row_numbers, row_ranges, stacked, sums
from pyomo_fuzzy.backends.protocol import Answer, LpStatus
from pyomo_fuzzy.programs.linear import LinearProgram, Series
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.nonconvex.cuts import Cuts, Separator
from pyomo_fuzzy.taylor.nonconvex.lifting import Lifted
from pyomo_fuzzy.taylor.proof.diagnosis import is_infeasible
from pyomo_fuzzy.taylor.proof.incumbent import lp_bound
from pyomo_fuzzy.taylor.run import Run

_SMALL, _LARGE = 2000, 200_000  # the two budgets, in LPs
_LPS_PER_ITERATION = 10  # so a larger `max_iterations` raises either budget
_LP_ENTRIES = 10_000  # an LP with this many nonzeros counts as two
_REVIEWS = (1 / 16, 1 / 8)  # shares of the small budget at which the gap is noted
# A search gives up on a relative gap above the first that has kept more than the second share.
_HOPELESS_GAP, _HOPELESS_SHARE = 0.1, 0.75

_ZOOM = 1e3  # the factor on the objective, so that a solver's tolerance on costs counts for less
_IDLE_ROUNDS = 3  # LPs in a row in which a cut is slack, after which it is dropped
_FEW_INTEGERS = 12  # up to this many, the tree branches on the integers itself
_WIDEST_FOR_A_MILP = 1e7  # the widest ratio of costs, or of entries, that a MILP solver is given


class Budget:
    """Counts the LPs of a branching search against the most that it may solve.

    The small budget is for continuous models with nonlinear rows, whose proof is often out of reach
    while a local optimum is at hand. Any other search gets all of a `time_limit`.
    """

    def __init__(self, run: Run, is_small: bool) -> None:
        """Allow `_SMALL` LPs if `is_small`; else `_LARGE`, or any number under a time limit.

        A large `max_iterations` raises the budget. `_gaps` will have the relative gap at each
        review.
        """
        self.is_small, self._spent, self._gaps = is_small, 0.0, list[float]()
        usual = _SMALL if is_small else math.inf if run.deadline.is_finite else _LARGE
        self._most = max(usual, _LPS_PER_ITERATION * run.max_iterations)

    def spend(self, lp: LinearProgram, gap: float) -> None:
        """Charge for one LP by its size, and note the relative `gap` if a review is due.

        A small budget is reviewed when the shares `_REVIEWS` of its `_most` LPs are spent, to see
        whether the gap is still closing.
        """
        self._spent += 1 + lp.matrix.nnz / _LP_ENTRIES
        reviews = _REVIEWS[len(self._gaps) :]
        if self.is_small and reviews and self._spent >= reviews[0] * self._most:
            self._gaps.append(gap)

    @property
    def is_spent(self) -> bool:
        """Whether the budget is used up, or a wide gap has hardly moved between the reviews.

        The rest of the budget would not close such a gap.
        """
        if len(self._gaps) == len(_REVIEWS):
            before, after = self._gaps
            if max(_HOPELESS_GAP, _HOPELESS_SHARE * before) < after < math.inf:
                return True
        return self._spent >= self._most


@dataclass(frozen=True, eq=False)
class Solved:
    """One LP's answer. The `bound` is on the program, and is +inf if the node has no point."""

    answer: Answer
    bound: float
    lp: LinearProgram

    @property
    def u(self) -> Floats | None:
        return self.answer.x


class Pool:
    """A lifted LP and its cuts, which are added when violated and dropped when long slack.

    Attributes:
        for_solver: The integers that are left to the MILP solver, in the LP's columns.
    """

    def __init__(self, lifted: Lifted, run: Run, depth: int = 0) -> None:
        """Start the pool with the first cuts for the LP `lifted`.

        They are the McCormick cuts of the unit box, and a spread of tangents under the curves and
        norms. `depth` counts how often the box was rescaled. Each cut has a key for warm starts,
        and a count of the LPs in which it was slack (`_idle`). Keys below `_permanent` are never
        dropped.
        """
        self.lifted, self._run, self.depth = lifted, run, depth
        self.separator, lp = Separator(lifted), lifted.lp
        count = len(lifted.columns)
        first = [self.separator.mccormick(None, np.zeros(count), np.ones(count))]
        if len(curves := lifted.curves):
            low, high = row_ranges(curves.forms, lp.lower, lp.upper)
            centre = np.clip(0.0, low, high) + curves.offset
            for steps in (-1e3, -10, -1, 0, 1, 10, 1e3):
                y = np.clip(centre + steps * curves.unit, low + curves.offset, high + curves.offset)
                first.append(self.separator.curves(y))
        if len(norms := lifted.norms):
            even = 1 / np.sqrt(np.bincount(norms.group))[norms.group]
            turns = (-1.0) ** np.arange(len(even))
            first += [self.separator.norms(sign * even) for sign in (1, -1, turns, -turns)]
        self.for_solver = self._integers_for_solver()
        if not self.for_solver.any() and not len(lp.row_lower):  # the costs tell which are needed
            of_products = lp.cost * (np.arange(len(lp.cost)) >= lifted.first_pair)
            first[0] = first[0].only(np.flatnonzero(first[0].rows @ of_products > 0))
        self._cuts = Cuts.joined(first)
        self._keys = np.arange(len(self._cuts))
        self._idle, self._next_key = np.zeros(len(self._cuts)), len(self._cuts)
        self._permanent = len(self._cuts) if self.for_solver.any() or len(first) > 1 else 0
        self._token = object()

    def _integers_for_solver(self) -> np.ndarray:
        """Return which columns to leave to the MILP solver as integers.

        Among many integers and rows, it branches far better. Its bound cannot be checked, though,
        so it gets neither a few integers nor numbers of a wide range.

        The result is a mask over the LP's columns. Only the integers (`whole`) that scaling has
        left with the unit 1 qualify.
        """
        lifted, lp = self.lifted, self.lifted.lp
        integer = np.zeros(len(lp.cost), bool)
        integer[: lifted.first_pair] = lifted.whole & (lifted.unit == 1)
        sizes = [abs(values[values != 0]) for values in (lp.cost, lp.matrix.data)]
        wide = any(len(size) and size.max() > _WIDEST_FOR_A_MILP * size.min() for size in sizes)
        return integer & bool(len(lp.row_lower) and not wide and integer.sum() > _FEW_INTEGERS)

    def add(self, cuts: Cuts) -> None:
        """Add `cuts`, and drop the old ones that have been slack for a while.

        `_idle` counts the LPs in a row in which each cut was slack. `_keys` identify the cuts for
        warm starts, and those below `_permanent` always stay.
        """
        kept = np.flatnonzero((self._idle < _IDLE_ROUNDS) | (self._keys < self._permanent))
        self._cuts = Cuts.joined([self._cuts.only(kept), self._without_tiny_entries(cuts)])
        self._keys = np.append(self._keys[kept], self._next_key + np.arange(len(cuts)))
        self._idle = np.append(self._idle[kept], np.zeros(len(cuts)))
        self._next_key += len(cuts)

    def _without_tiny_entries(self, cuts: Cuts) -> Cuts:
        """Drop the entries of the size of rounding from `cuts`, since they mislead MILP solvers.

        A column of 0 to 1 can spare them, if the limit gives way by the most that they could add.
        """
        rows, lp = cuts.rows.copy(), self.lifted.lp
        is_unit = (lp.lower >= 0) & (lp.upper <= 1)
        is_tiny = (abs(rows.data) < tol.TINY_ENTRY) & is_unit[rows.indices]
        dropped = sums(row_numbers(rows), is_tiny * np.maximum(rows.data, 0.0), len(cuts))
        rows.data[is_tiny] = 0.0
        rows.eliminate_zeros()
        return replace(cuts, rows=rows, limits=cuts.limits - dropped)

    def solve(self, lower: Floats, upper: Floats, with_integers: bool = False) -> Solved:
        """Solve the LP with the pool's cuts in one node; return the answer and a safe lower bound.

        The objective is multiplied by `_ZOOM` against the solver's tolerance, and the bound is
        returned in the program's units, or as +inf for an empty node. An LP's bound is recomputed
        from its duals. Cuts that hold only in other nodes get no limit, and `_idle` counts how long
        each cut has been slack.

        Args:
            lower: The node's lower bounds on the scaled variables, which are the LP's columns
                before those of the products.
            upper: Its upper bounds on them.
            with_integers: Whether to solve a MILP, with the integers `for_solver`.
        """
        lifted, base, cuts, n = self.lifted, self.lifted.lp, self._cuts, len(lower)
        holds = cuts.hold_in(lower[lifted.columns], upper[lifted.columns])
        keys = np.append(np.arange(-len(base.row_lower), 0), self._keys)
        is_loose = with_integers and self._run.tolerance >= tol.LOOSE_GAP
        lp = LinearProgram(
            _ZOOM * base.cost,
            _ZOOM * base.constant,
            stacked([base.matrix, cuts.rows], len(base.cost)),
            np.append(base.row_lower, np.where(holds, cuts.limits, -np.inf)),
            np.append(base.row_upper, np.full(len(cuts), np.inf)),
            np.append(lower, base.lower[n:]),
            np.append(upper, base.upper[n:]),
            self.for_solver & with_integers,
            series=None if with_integers else Series(self._token, keys),
            fine=True,
            relative_gap=self._run.tolerance / 4 if is_loose else 0.0,
        )
        answer = self._run.solve_lp(lp)
        for attempt in (1, 2):  # a node is dropped only if other settings agree that it is empty
            if answer.x is not None or answer.cut_short:
                break
            before, answer = answer, self._run.solve_lp(replace(lp, series=None), attempt)
            if before.status is answer.status is LpStatus.INFEASIBLE:
                is_whole_box = (lower == base.lower[:n]).all() and (upper == base.upper[:n]).all()
                if with_integers and is_whole_box:
                    self.for_solver[:] = False  # infeasibility is for LPs to prove
                    return self.solve(lower, upper)
                return Solved(answer, math.inf, lp)
        has_failed = answer.x is None and not (answer.cut_short or with_integers)
        if has_failed and is_infeasible(replace(lp, series=None), self._run):
            return Solved(answer, math.inf, lp)
        bound = answer.bound - tol.RESIDUE * _ZOOM * with_integers
        if answer.x is not None and answer.duals is not None:
            bound = lp_bound(lp, answer.x, answer.duals, self._run.backend.precision / 1e3)
            if bound == -math.inf:
                bound = lp_bound(lp, answer.x, answer.duals, self._run.backend.precision)
        if answer.x is not None:  # in a wide box, the terms are far larger than their sum
            bound -= tol.ROUNDING * float(abs(lp.constant) + abs(lp.cost) @ abs(answer.x))
        if answer.x is not None and not with_integers:
            slack = ~holds | (cuts.rows @ answer.x > cuts.limits + tol.INTEGRAL)
            self._idle = np.where(slack, self._idle + 1, 0)
        return Solved(answer, bound / (_ZOOM * lifted.scale), lp)

    def reduced_costs(self, solved: Solved) -> Floats | None:
        """Return the reduced cost of each scaled variable in the LP `solved`; None without duals.

        The columns of products, from `first_pair` on, are left out. The LP's objective is
        `_ZOOM`·scale times the program's, and that factor is undone.
        """
        duals, lp = solved.answer.duals, solved.lp
        if duals is None:
            return None
        duals = np.where(np.isfinite(np.where(duals > 0, lp.row_lower, lp.row_upper)), duals, 0.0)
        return (lp.cost - duals @ lp.matrix)[: self.lifted.first_pair] / (_ZOOM * self.lifted.scale)


def in_program_units(lifted: Lifted, lp: LinearProgram) -> LinearProgram:
    """Convert a node's `lp` back to the program's variables, rows and objective, for the log.

    `lifted` has the scaling: the variables are (x − shift)/unit, the rows are times `row_scales`,
    and the objective is times `_ZOOM`·scale. The added columns of products and rows of cuts keep
    theirs.
    """
    extra, rows = len(lp.cost) - len(lifted.unit), np.ones(len(lp.row_lower))
    unit, shift = np.append(lifted.unit, np.ones(extra)), np.append(lifted.shift, np.zeros(extra))
    rows[: len(lifted.row_scales)] = 1 / lifted.row_scales
    return lp.rescaled(1 / unit, rows, 1 / (_ZOOM * lifted.scale)).shifted(-shift)
