"""A program's non-convex products as columns of their own, which leaves a convex problem.

Each variable of such a product is measured as t = (x − low)/width, from 0 to 1, and each product
gets a column T that stands for tᵢ·tⱼ. Then xᵢ·xⱼ = lowᵢ·xⱼ + lowⱼ·xᵢ − lowᵢ·lowⱼ + widthᵢ·widthⱼ·T.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse as sp

from pyomo_fuzzy.arrays import Floats, Ints, Mask, Matrix, assemble, largest, row_numbers
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.programs.linear_forms import multiplied_out, whole_quadratics
from pyomo_fuzzy.programs.propagation import implied_box
from pyomo_fuzzy.programs.terms import Kind
from pyomo_fuzzy.runtime.deadline import checked
from pyomo_fuzzy.taylor import tolerances as tol
from pyomo_fuzzy.taylor.run import Run
from pyomo_fuzzy.taylor.separable.extents import variable_ranges
from pyomo_fuzzy.taylor.separable.scaling import choose_scaling
from pyomo_fuzzy.taylor.separable.separation import separate
from pyomo_fuzzy.taylor.separable.squares import factor_products, least_eigenvalue
from pyomo_fuzzy.taylor.standard_form import Curves, Norms, NotConvex, origin_of, rows_of, sides_of

# A block with a unit diagonal is nearly convex if no eigenvalue is below minus this.
_NEARLY_CONVEX = 1e-2
# Every pair gets a column among this many variables: always, and if products are dense.
_ALWAYS_COMPLETE, _MOST_COMPLETE = 12, 130
_MOST_TIED = 24  # as `_ALWAYS_COMPLETE`, where rows tie the variables together
_DENSE_SHARE = 0.15  # products are dense if this share of all pairs occurs
# Units in the range of a variable that is in no product; fewer make its cuts coarse.
_UNITS_IN_A_RANGE = 32
_IN_SIGHT = 300  # the most by which its unit may grow for that


@dataclass(frozen=True, eq=False)
class Split:
    """A program as its convex part, and the products that are left.

    Attributes:
        columns: The variables of those products. `pairs` are numbers among them.
        weights: Of each pair, in the objective and then in each row.
    """

    convex: CrispProgram
    columns: Ints
    pairs: Ints
    weights: Matrix

    @classmethod
    def of(cls, program: CrispProgram, all_products: bool = False) -> Split:
        """Take out of each of a program's functions the products that make it non-convex.

        With `all_products`, such a function gives up its convex products too. A row can then be
        multiplied by all its variables: x² − y² ≥ 0 follows from y ≤ x at once.

        The result has the convex program that is left, the variables of those products, their pairs
        as positions among these variables, and each pair's weight in the objective and in each row.
        """
        program = multiplied_out(program, whole_quadratics(program.terms))
        terms, functions = program.terms, program.functions
        sides = sides_of(program)
        parts = []
        for owner in checked(np.flatnonzero(np.append(True, ~program.row_is_linear)).tolist()):
            span = slice(*functions.indptr[owner : owner + 2])
            numbers, weights = functions.indices[span], functions.data[span]
            paired = (numbers > 0) & (numbers < terms.first_nonlinear)
            products = terms.pairs[numbers[paired] - 1], weights[paired]
            pairs, weights = _not_convex(*products, sides[owner])
            if all_products and len(weights):
                pairs, weights = products
            parts.append((np.full(len(weights), owner), pairs, weights))
        owners, pairs, weights = map(np.concatenate, zip(*parts, strict=True))
        wider, moved, numbers = terms.with_pairs(pairs)
        program = program.renumbered(wider, moved)
        rest = program.functions - assemble(owners, numbers, weights, program.functions.shape)
        rest.eliminate_zeros()
        convex = replace(program, objective=rest[[0]].toarray()[0], sense=1, rows=rest[1:])
        columns, local = np.unique(pairs, return_inverse=True)
        local, place = np.unique(local.reshape(-1, 2), axis=0, return_inverse=True)
        shape = len(sides), len(local)
        return cls(convex, columns, local, assemble(owners, place.ravel(), weights, shape))

    def ranges(self, program: CrispProgram, run: Run) -> tuple[Floats, Floats]:
        """Return a lower and an upper bound on each of `columns`, over the convex rows.

        `program` is the one that was split.

        `columns` are the variables of the non-convex products, and the convex rows are those with
        no such product in `weights`. The bounds come from LPs, and are widened by the solver's
        noise, or made whole for integers.
        """
        convex = self.convex.only_rows(np.diff(self.weights.indptr)[1:] == 0)
        region = separate(convex.with_objective(np.zeros(1)), run).problem
        low, high = variable_ranges(region, self.columns, run)
        lp, columns = program.linear_part, self.columns
        if lp.integer.any():  # no local method stands behind the tree, so all rows are asked
            lower, upper = implied_box(program)
            low, high = np.maximum(low, lower[columns]), np.minimum(high, upper[columns])
        margin = tol.SOLVER_NOISE * np.where(np.isfinite(high - low), abs(low) + abs(high), 0.0)
        margin += tol.RESIDUE * np.minimum((lp.upper - lp.lower)[columns], 1.0)
        low = np.where(lp.integer[columns], np.ceil(low - tol.SOLVER_FEASIBILITY), low - margin)
        high = np.where(lp.integer[columns], np.floor(high + tol.SOLVER_FEASIBILITY), high + margin)
        low = np.clip(low, lp.lower[columns], lp.upper[columns])
        return low, np.clip(high, low, lp.upper[columns])


Ranged = tuple[Split, Floats, Floats]
"""A split, and finite lower and upper bounds on its `columns`."""


def split_with_ranges(program: CrispProgram, run: Run) -> Ranged:
    """Split a program, and return the split with finite bounds on its products' variables.

    Raises `NotConvex` if one has none, or if the rest of the program is not convex.

    To split is to take out the products xᵢ·xⱼ that make it non-convex. Among few variables, a split
    that also takes the convex products of those functions is preferred, since it allows stronger
    cuts. `run` solves the LPs for the bounds.
    """
    splits = [Split.of(program)]
    rest = separate(splits[0].convex, run)  # it names whatever else is not convex
    if rest.problem.concave.any() or rest.convexified or not len(splits[0].columns):
        raise NotConvex("{place} is not convex, by little more than rounding.")
    if len(splits[0].columns) <= _MOST_TIED:
        wider = Split.of(program, all_products=True)
        if len(splits[0].columns) < len(wider.columns) <= _MOST_TIED:
            splits.insert(0, wider)
    for split in splits:
        low, high = split.ranges(program, run)
        if not (unbounded := ~np.isfinite(high - low)).any():
            return split, low, high
    owner = split.weights[:, np.flatnonzero(unbounded[split.pairs].any(axis=1))].nonzero()[0].min()
    raise NotConvex(
        "{place} is not convex, and the global method needs finite bounds on {variables}. "
        "Give them lower and upper bounds.",
        origin_of(program, owner - 1),
        columns=split.columns[unbounded].tolist(),
    )


def _not_convex(pairs: Ints, weights: Floats, side: float) -> tuple[Ints, Floats]:
    """Choose the products to take out of one function, so that `side` times the rest is convex.

    The function is Σ weight·xᵢ·xⱼ over `pairs`, shape (k, 2), and the result has the same form. A
    nearly convex block gives up only a concave diagonal.

    `side` is 1 for the objective or a ≤ row, −1 for a ≥ row, and 0 for a row with two limits, which
    gives up all its products. A block is a connected part of the Hessian, and any other indefinite
    one is taken out whole.
    """
    if not side or not len(weights):
        return pairs, weights
    used, _, blocks = factor_products(pairs, side * weights)
    taken, shifted, shifts = np.zeros(len(used), bool), [pairs[:0]], [weights[:0]]
    for block in blocks:
        diagonal = np.diag(block.matrix)
        least = -np.inf
        if len(diagonal) > _ALWAYS_COMPLETE and diagonal.min() > 0:
            unit = np.sqrt(np.outer(diagonal, diagonal))
            least = least_eigenvalue(block.matrix / unit)
        if least < -_NEARLY_CONVEX:
            taken[block.columns] = True
        else:
            shifted.append(np.repeat(used[block.columns], 2).reshape(-1, 2))
            shifts.append(side * (1.001 * least - tol.SOLVER_NOISE) * diagonal / 2)
    lifted = taken[np.searchsorted(used, pairs[:, 0])]
    return np.vstack([pairs[lifted], *shifted]), np.concatenate([weights[lifted], *shifts])


@dataclass(frozen=True, eq=False)
class Lifted:
    """An LP over (x − shift)/unit, then T, then a height for each curve and norm; without cuts.

    Attributes:
        columns: Those of the variables t. `pairs` are numbers among them.
        first_pair: The column of the first T.
        whole: Which of the problem's variables are integers, shape (n,).
        place: The number of the pair of two variables, or −1; only if nearly every pair has one.
        weights: How much each T counts in the objective and in the rows.
        curves: Over the LP's columns, each with a weight that makes it convex and of size about 1.
        norms: Over the LP's columns too, and of size about 1.
        scale: The LP's objective over the program's. `row_scales` is the same for its rows.
    """

    lp: LinearProgram
    shift: Floats
    unit: Floats
    columns: Ints
    pairs: Ints
    first_pair: int
    place: Ints | None
    weights: Matrix
    curves: Curves
    scale: float
    row_scales: Floats
    whole: Mask
    norms: Norms = field(default_factory=Norms)

    def scaled(self, x: Floats) -> Floats:
        """Convert a point of the problem to the LP's first columns."""
        return (x - self.shift) / self.unit

    def point(self, u: Floats) -> Floats:
        """Convert a point `u` of the LP to the problem's variables."""
        return self.shift + self.unit * u[: len(self.unit)]


def lift(split: Split, low: Floats, high: Floats, run: Run) -> Lifted:
    """Build the scaled LP of a split, without cuts, with `split.columns` within [low, high].

    `split` is a convex program plus products xᵢ·xⱼ of the variables `split.columns`. Each of those
    becomes t = (x − low)/width in [0, 1], and each product a column T for tᵢ·tⱼ plus linear terms.
    Each convex curve and norm becomes a column for its value, its height. The LP's columns are the
    variables, then T, then the heights, and each row is divided by its largest entry.
    """
    problem, columns, k = separate(split.convex, run).problem, split.columns, len(split.columns)
    base, (m, n) = problem.linear, problem.linear.matrix.shape
    width = np.where(high > low, np.maximum(high - low, tol.NARROW * abs(high)), 1.0)
    shift, unit = np.zeros(n), choose_scaling(problem).columns
    spans = (base.upper - base.lower) / _UNITS_IN_A_RANGE
    unit = np.where(~base.integer & (spans > unit) & (spans < _IN_SIGHT * unit), spans, unit)
    shift[columns], unit[columns] = low, width
    tied = (np.diff(base.matrix[:, columns].indptr) == np.diff(base.matrix.indptr)).any()
    pairs, place, numbers = _all_pairs(split.pairs, k, _MOST_TIED if tied else _ALWAYS_COMPLETE)

    # The objective is row 0 of these.
    i, j = split.pairs.T
    given = Matrix(sp.vstack([split.weights, Matrix((m + 1 - split.weights.shape[0], len(i)))]))
    slopes = rows_of([columns[j], columns[i]], [low[i], low[j]], n)
    linear = Matrix(sp.vstack([Matrix(base.cost[None]), base.matrix]) + given @ slopes)
    constants = linear @ shift - given @ (low[i] * low[j])
    products = given @ rows_of([numbers], [width[i] * width[j]], len(pairs))
    curves = problem.curves
    forms = Matrix(curves.forms @ sp.diags_array(unit))
    curves = replace(curves, forms=forms, offset=curves.arguments(shift))
    side = np.where(np.append(base.row_upper, 0.0)[curves.owner] < np.inf, 1.0, -1.0)
    y = np.where(curves.kind == Kind.POWER, abs(curves.offset) + curves.unit, 1.0)
    sizes = np.maximum(abs(curves.at(y, 1)) * curves.unit, tol.VANISHED)
    norms, lengths = problem.norms.in_units(shift, unit)
    owners, tall = np.append(curves.owner, norms.owner) + 1, len(curves) + len(norms)
    entries = np.append(side * sizes, norms.weight * lengths)
    heights = assemble(owners, np.arange(tall), entries, (m + 1, tall))
    matrix = Matrix(sp.hstack([linear @ sp.diags_array(unit), products, heights], format="csr"))

    scales = largest(row_numbers(matrix), matrix.data, m + 1)
    scales = 1 / np.where(scales > 0, scales, 1.0)
    matrix = Matrix(sp.diags_array(scales) @ matrix)
    lower, upper = (base.lower - shift) / unit, (base.upper - shift) / unit
    lower[columns], upper[columns] = 0.0, (high - low) / width
    floors = np.append(np.where(curves.is_square, 0.0, -np.inf), np.zeros(len(norms)))
    lp = LinearProgram(
        matrix[[0]].toarray()[0],
        float(scales[0] * (base.constant + constants[0])),
        matrix[1:],
        scales[1:] * (base.row_lower - constants[1:]),
        scales[1:] * (base.row_upper - constants[1:]),
        np.concatenate([lower, np.zeros(len(pairs)), floors]),
        np.concatenate([upper, np.ones(len(pairs)), np.full(tall, np.inf)]),
        np.zeros(matrix.shape[1], bool),
    )
    weights = Matrix(abs(matrix[:, n : n + len(pairs)]))
    curves = replace(curves, weight=side * curves.weight / sizes)
    figures = (curves, float(scales[0]), scales[1:], base.integer, norms)
    return Lifted(lp, shift, unit, columns, pairs, n, place, weights, *figures)


def _all_pairs(pairs: Ints, count: int, always: int) -> tuple[Ints, Ints | None, Ints]:
    """Choose which products of `count` variables get columns: the given `pairs`, or all.

    All do if the given ones are dense, or if `count` is at most `always`. Returns those pairs,
    their numbers as a matrix (count, count) or None, and the numbers of the given ones.
    """
    dense = len(pairs) >= _DENSE_SHARE * count * (count + 1) / 2 and count <= _MOST_COMPLETE
    if not dense and count > always:
        return pairs, None, np.arange(len(pairs))
    i, j = np.triu_indices(count)
    place = np.empty((count, count), int)
    place[i, j] = place[j, i] = np.arange(len(i))
    return np.column_stack([i, j]), place, place[pairs[:, 0], pairs[:, 1]]
