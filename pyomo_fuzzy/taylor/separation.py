"""From a `CrispProgram` to the separable form, refusing whatever has no known curvature."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pyomo_fuzzy.programs.arrays import Floats, Ints, Matrix, assemble, row_numbers, row_ranges
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.programs.terms import Curve, Kind
from pyomo_fuzzy.taylor.concave import split
from pyomo_fuzzy.taylor.extents import extents
from pyomo_fuzzy.taylor.problem import OBJECTIVE, Curves, Problem
from pyomo_fuzzy.taylor.run import Run
from pyomo_fuzzy.taylor.squares import Indefinite, factor, spread

_FEW_DIRECTIONS = 8  # slight negative curvature in no more than these is solved exactly
_WHOLE = 1e-9  # an integer's bound this near a whole number is that number
_RANK = 'TransformationFactory("fuzzy.rank") gives the crisp model for a nonlinear solver.'


@dataclass(frozen=True, eq=False)
class Separated:
    """A problem, and whether curvature that was negative only by rounding was left out of it."""

    problem: Problem
    convexified: bool


def linear_part(program: CrispProgram) -> LinearProgram:
    """The program's linear terms, as a minimisation with whole bounds on its integers."""
    first, whole = program.terms.first_variable, program.integer
    return LinearProgram(
        cost=program.sense * program.objective[first:],
        constant=program.sense * program.objective[0],
        matrix=program.rows[:, first:],
        row_lower=program.row_lower,
        row_upper=program.row_upper,
        lower=np.where(whole, np.ceil(program.lower - _WHOLE), program.lower),
        upper=np.where(whole, np.floor(program.upper + _WHOLE), program.upper),
        integer=whole,
    )


def separate(program: CrispProgram, lp: LinearProgram, run: Run) -> Separated:
    """The program as a problem. Rows past the program's own keep curves in their domains."""
    terms, n = program.terms, program.terms.variables
    objective = program.sense * program.objective
    rows, straight = program.rows, program.straight

    others, smooth = (
        [],
        [
            (OBJECTIVE, term, objective[term])
            for term in _nonlinear(program, np.flatnonzero(objective))
        ],
    )
    for row in np.flatnonzero(~straight).tolist():
        span = slice(*rows.indptr[row : row + 2])
        numbers, coefficients = rows.indices[span], rows.data[span]
        others.append(_row_squares(program, row, numbers, coefficients))
        weights = dict(zip(numbers.tolist(), coefficients.tolist(), strict=True))
        smooth += [
            (row, term, weights[term]) for term in _nonlinear(program, numbers) if weights[term]
        ]
    if smooth:
        polyhedron = Problem.from_lp(linear_part(program.only_rows(straight)))
        curves, lp = _smooth_curves(program, smooth, lp, polyhedron, run)
        others.append(curves)
    region = replace(Problem.from_lp(lp), others=Curves.joined(others, n))

    numbers = np.arange(terms.first_nonlinear)
    hessian = terms.hessian(numbers, objective[numbers])
    root, blocks = _remembered_factor(hessian, run)
    squares, convexified = [Curves.squares(root, 0.5)], False
    for block in blocks:
        exact = None
        if block.nearest is None or block.negative <= _FEW_DIRECTIONS:
            exact = split(block, region, run)
        if exact and (block.nearest is None or _has_ranges(exact)):
            squares.append(exact)
        elif block.nearest is not None:
            squares.append(Curves.squares(spread(block.nearest, block.columns, n), 0.5))
            hessian, convexified = _with_nearest(hessian, block), True
    problem = replace(region, hessian=hessian, squares=Curves.joined(squares, n))
    return Separated(problem, convexified)


def _remembered_factor(hessian: Matrix, run: Run) -> tuple[Matrix, list[Indefinite]]:
    """Factor `hessian`, unless the last solve of this run had the same one."""
    key = (
        hessian.shape,
        hessian.indptr.tobytes(),
        hessian.indices.tobytes(),
        hessian.data.tobytes(),
    )
    known = run.memory.get("factor")
    if known is None or known[0] != key:
        known = run.memory["factor"] = (key, factor(hessian))
    return known[1]


def _has_ranges(squares: Curves) -> bool:
    return bool(np.isfinite((squares.high - squares.low)[squares.weight < 0]).all())


def _with_nearest(hessian: Matrix, block: Indefinite) -> Matrix:
    assert block.nearest is not None
    change, size = block.nearest.T @ block.nearest - block.matrix, len(block.columns)
    rows, columns = np.repeat(block.columns, size), np.tile(block.columns, size)
    return hessian + assemble(rows, columns, change.ravel(), hessian.shape)


def _nonlinear(program: CrispProgram, numbers: Ints) -> list[int]:
    terms = program.terms
    return numbers[(numbers >= terms.first_nonlinear) & (numbers < terms.first_variable)].tolist()


def _origin(program: CrispProgram, owner: int) -> int | None:
    return None if owner == OBJECTIVE else int(program.origin[owner])


def _side(program: CrispProgram, row: int) -> int:
    """1 where the function must be convex, −1 where concave, 0 in a row with no limit."""
    if row == OBJECTIVE:
        return 1
    below, above = np.isfinite(program.row_lower[row]), np.isfinite(program.row_upper[row])
    if below and above:
        raise Refusal(
            "{place} is a nonlinear equality or range, so its feasible set is not convex. "
            f"If one side is enough, write it as an inequality. {_RANK}",
            _origin(program, row),
        )
    return int(above) - int(below)


def _row_squares(program: CrispProgram, row: int, numbers: Ints, coefficients: Floats) -> Curves:
    n, side = program.terms.variables, _side(program, row)
    paired = (numbers > 0) & (numbers < program.terms.first_nonlinear)
    used, local = np.unique(program.terms.pairs[numbers[paired] - 1], return_inverse=True)
    i, j = local.reshape(-1, 2).T  # in local numbers, so that many small rows stay cheap
    values = np.tile(side * coefficients[paired], 2)
    root, blocks = factor(assemble(np.append(i, j), np.append(j, i), values, (len(used),) * 2))
    roots = [assemble(row_numbers(root), used[root.indices], root.data, (root.shape[0], n))]
    for block in blocks:
        if block.nearest is None:
            raise Refusal(
                "{place} is a non-convex quadratic constraint in {variables}: the quadratic side "
                f"must be convex where it is the smaller. {_RANK}",
                _origin(program, row),
                columns=used[block.columns].tolist(),
            )
        roots.append(spread(block.nearest, used[block.columns], n))
    return Curves.joined([Curves.squares(root, side / 2, row) for root in roots], n)


def _smooth_curves(
    program: CrispProgram,
    uses: list[tuple[int, int, float]],
    lp: LinearProgram,
    polyhedron: Problem,
    run: Run,
) -> tuple[Curves, LinearProgram]:
    """Curves for each (owner, term, weight), and `lp` with the rows that their domains need."""
    found = []
    for owner, term, _ in uses:
        curve = program.terms.nonlinear[term - program.terms.first_nonlinear]
        if not isinstance(curve, Curve):
            raise Refusal(
                "{place} has the nonlinear term {term}, which is not a power, exp or log of one "
                f"linear form. {_RANK}",
                _origin(program, owner),
                term,
            )
        found.append(curve)
    count = len(found)
    curves = Curves(
        forms=Matrix(
            (
                np.concatenate([curve.weights for curve in found]),
                np.concatenate([curve.columns for curve in found]),
                np.cumsum([0] + [len(curve.columns) for curve in found]),
            ),
            shape=(count, program.terms.variables),
        ),
        offset=np.array([curve.offset for curve in found]),
        kind=np.array([int(curve.kind) for curve in found]),
        exponent=np.array([curve.exponent for curve in found], float),
        weight=np.array([weight for _, _, weight in uses]),
        owner=np.array([owner for owner, _, _ in uses]),
        low=np.full(count, -np.inf),
        high=np.full(count, np.inf),
    )
    curves, lp = _on_positive_side(program, curves, uses, lp, polyhedron, run)
    bend = curves.at(np.ones(count), 2)
    for k, (owner, term, _) in enumerate(uses):
        if bend[k] * _side(program, owner) < 0:
            raise Refusal(
                "{place} is not convex: its term {term} curves the wrong way for the sign of its "
                f"ranked coefficient. {_RANK}",
                _origin(program, owner),
                term,
            )
    return curves.only(np.array([_side(program, owner) != 0 for owner, _, _ in uses])), lp


def _on_positive_side(
    program: CrispProgram,
    curves: Curves,
    uses: list[tuple[int, int, float]],
    lp: LinearProgram,
    polyhedron: Problem,
    run: Run,
) -> tuple[Curves, LinearProgram]:
    """Make y ≥ 0 true of the one-sided curves.

    A root or logarithm exists only there, so a row says so. An odd or negative whole power
    exists on both sides with opposite curvature, so the model must keep it to one.
    """
    low, high = (end + curves.offset for end in row_ranges(curves.forms, lp.lower, lp.upper))
    unsure = curves.one_sided & (low < 0)
    whole = unsure & (curves.kind == Kind.POWER) & (curves.exponent % 1 == 0)
    sign = np.ones(len(curves))
    for k in np.flatnonzero(whole):
        if high[k] > 0:
            (low[k],), (high[k],) = (
                end + curves.offset[k] for end in extents(polyhedron, curves.forms[[k]], run)
            )
        noise = 1e-9 * (curves.unit[k] + abs(curves.offset[k]))
        if low[k] < -noise < noise < high[k]:
            owner, term, _ = uses[k]
            raise Refusal(
                "{place} is not convex: the base of its term {term} can take either sign. Bound "
                f"{{variables}} so that it cannot. {_RANK}",
                _origin(program, owner),
                term,
                curves.forms[[k]].indices.tolist(),
            )
        sign[k] = 1 if low[k] >= -noise else -1
    forms = curves.forms.copy()
    forms.data *= sign[row_numbers(forms)]
    curves = replace(
        curves,
        forms=forms,
        offset=sign * curves.offset,
        weight=curves.weight * np.where(curves.exponent % 2 == 1, sign, 1.0),
        low=np.where(curves.one_sided, 0.0, -np.inf),
    )
    needed = np.flatnonzero(unsure & ~whole)
    return curves, lp.with_rows(forms[needed], -curves.offset[needed], np.inf)
