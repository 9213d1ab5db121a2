"""The crisp function t(x) that multiplies each atom of an expression, and variables for it.

An expression is Σ atom·t(x). Over intervals of the atoms its ends are Σ middle·t ∓ radius·|t|,
which is free of |·| wherever the sign of t is fixed.

Elsewhere t is split as P − N with P, N ≥ 0, and the most that atom·t can be over [low, high] is
high·P − low·N. That takes one row where |t| ≥ ±t takes two, and the simplex method is many times
quicker on it. Functions that are multiples of each other share their columns. A stock's weight on
an old demand no longer changes, so one pair of columns serves all later periods.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pyomo_fuzzy.arrays import (
    CANCELLATION,
    Floats,
    Ints,
    Mask,
    Matrix,
    assemble,
    largest,
    net_product,
    refill,
    row_numbers,
    row_ranges,
)
from pyomo_fuzzy.counterparts.builder import ModelBuilder, single_terms
from pyomo_fuzzy.formulas.nodes import Quadratic
from pyomo_fuzzy.programs.fuzzy import Summands, starts
from pyomo_fuzzy.programs.terms import Terms

_LARGEST_FORM = 500  # the most variables in a quadratic whose sign gets an eigenvalue test

_LONG = 8  # a sum of more terms is worth a variable of its own


@dataclass(frozen=True, eq=False)
class CoefficientMap:
    """Expressions gathered as Σ atom·t(x). Each array has an element per (expression, atom) pair.

    Attributes:
        count: The number of expressions.
        owner: The expression of each pair.
        functions: Shape (pairs, terms): t of each pair.
        least: A lower bound on t at every feasible point. `most` is an upper one.
        linear: Whether t is affine. `constant` says whether it has no variable at all.
    """

    count: int
    owner: Ints
    atom: Ints
    functions: Matrix
    least: Floats
    most: Floats
    linear: Mask
    constant: Mask

    @classmethod
    def of(
        cls, expressions: Summands, count: int, terms: Terms, box: tuple[Floats, Floats]
    ) -> CoefficientMap:
        """Write each of `count` `expressions` as Σ atom·t(x), and bound each crisp function t.

        There is one t for each pair of an expression and an atom, as a row over `terms`. Its bounds
        come from interval arithmetic over the variables' `box`, (lower, upper). An eigenvalue test
        also finds the sign of a quadratic such as (x − y)².
        """
        ordered = expressions.only(np.lexsort((expressions.atom, expressions.owner)))
        first = starts(ordered.owner, ordered.atom)
        pair, pairs = np.cumsum(first) - 1, int(first.sum())
        functions = assemble(pair, ordered.term, ordered.weight, (pairs, len(terms)))
        least, most = row_ranges(functions, *terms.ranges(*box))
        nonlinear = (ordered.term > 0) & (ordered.term < terms.first_variable)
        linear = np.bincount(pair, nonlinear, pairs) == 0
        atom = ordered.atom[first]
        for k in np.flatnonzero((least < 0) & (most > 0) & ~linear & (atom > 0)):
            sign = _sign_of_row(functions[[k]], terms)
            least[k], most[k] = 0 if sign > 0 else least[k], 0 if sign < 0 else most[k]
        constant = np.bincount(pair, ordered.term > 0, pairs) == 0
        return cls(count, ordered.owner[first], atom, functions, least, most, linear, constant)

    @property
    def sign(self) -> Ints:
        """The sign of each t; 0 where it is not fixed."""
        return np.where(self.least >= 0, 1, np.where(self.most <= 0, -1, 0))

    def at(self, values: Floats) -> Matrix:
        """Return the expressions Σ atom·t(x) with numbers for the atoms, shape (count, terms).

        `values` has a number for each pair of an expression and an atom. `owner` is each pair's
        expression, and `functions` has its t as a row over the terms.
        """
        shape = (self.count, len(values))
        chosen = assemble(self.owner, np.arange(len(values)), values, shape)
        return net_product(chosen, self.functions)

    def towards(self, low: Floats, high: Floats, direction: Floats, sign: Ints) -> Floats:
        """Return the atoms' values that take each expression Σ atom·t(x) furthest up or down.

        The result has a value for each pair of an expression and an atom.

        Args:
            low: The low end of each atom's interval, shape (atoms,).
            high: Its high end.
            direction: For each pair, 1 for up or −1 for down. A value between those interpolates.
            sign: The sign of each pair's t. Where it is 0, the atom gets its middle.
        """
        share = (1 + direction * sign) / 2
        low, high = low[self.atom], high[self.atom]
        with np.errstate(invalid="ignore"):
            between = low + share * (high - low)
        return np.where(share == 0, low, np.where(share == 1, high, between))


def _sign_of_row(function: Matrix, terms: Terms) -> int:
    """Return 1 or −1 if a row over the terms is a quadratic with that sign everywhere; else 0."""
    numbers = function.indices.tolist()
    if any(terms.first_nonlinear <= number < terms.first_variable for number in numbers):
        return 0
    first, pairs = terms.first_variable, terms.pairs
    keys = [(k - first,) if k >= first else tuple(pairs[k - 1]) if k else () for k in numbers]
    return definite_sign(dict(zip(keys, function.data.tolist(), strict=True)))


def definite_sign(quadratic: Quadratic) -> int:
    """Return 1 or −1 if a quadratic such as (x − y)² has that sign everywhere; else 0.

    The test is on the eigenvalues of its matrix over (x, 1), scaled to a unit diagonal.

    `quadratic` maps (), (i,) and (i, j) to the weights of 1, x_i and x_i·x_j. One with more than
    `_LARGEST_FORM` variables is not tested, and gives 0.
    """
    one = max((key for keys in quadratic for key in keys), default=0) + 1  # stands for the 1
    factors = np.array([(*keys, one, one)[:2] for keys in quadratic])
    weights = np.array(list(quadratic.values()))
    used, local = np.unique(factors, return_inverse=True)
    if len(used) > _LARGEST_FORM:
        return 0
    form = np.zeros((len(used), len(used)))
    np.add.at(form, tuple(local.reshape(-1, 2).T), weights)
    form += form.T
    if not np.diag(form).all():
        return 0
    unit = np.sqrt(abs(np.diag(form)))
    eigenvalues = np.linalg.eigvalsh(form / np.outer(unit, unit))
    noise = len(used) * CANCELLATION * abs(eigenvalues).max()
    return int(eigenvalues[0] >= -noise) - int(eigenvalues[-1] <= noise)


def signed_parts(
    builder: ModelBuilder, coefficients: CoefficientMap, sign: Ints, origin: Ints, bounded: bool
) -> tuple[Summands, Summands]:
    """Split each function t(x) as P − N with P, N ≥ 0, and return the expressions P and N.

    Args:
        builder: Gets the variables and rows that this takes.
        coefficients: Expressions as Σ atom·t(x), with a t for each pair of an expression and an
            atom. The results are numbered by pair.
        sign: The sign of each t. Only where it is 0 are variables added.
        origin: The constraint that each pair belongs to.
        bounded: Whether the added variables get bounds, wherever t has a finite range.
    """
    functions, every = coefficients.functions, Summands.of(coefficients.functions)
    above = [every.only(sign[every.owner] > 0)]
    below = [every.only(sign[every.owner] < 0).times(-1)]
    upper = np.full(len(sign), np.inf)
    if bounded:  # wide, so that they never bind
        upper = 2 * np.maximum(-coefficients.least, coefficients.most)

    if len(pairs := np.flatnonzero((sign == 0) & coefficients.linear)):
        pairs = pairs[np.argsort(coefficients.atom[pairs], kind="stable")]
        terms, scale = _columns(builder, functions[pairs], 2, origin[pairs], upper[pairs])
        terms = np.where(scale[:, None] > 0, terms, terms[:, ::-1])
        above.append(Summands.crisp(pairs, terms[:, 0], abs(scale)))
        below.append(Summands.crisp(pairs, terms[:, 1], abs(scale)))
    # A nonlinear equality is never convex, so there N is the expression P − t, kept at least 0.
    if len(pairs := np.flatnonzero((sign == 0) & ~coefficients.linear)):
        positive = single_terms(builder.variables(len(pairs), 0.0, upper[pairs]))
        negative = positive.minus(Summands.of(functions[pairs]))
        builder.define(negative, 0.0, np.inf, origin[pairs])
        above.append(positive.moved(pairs))
        below.append(negative.moved(pairs))
    return Summands.joined(above), Summands.joined(below)


def as_single_terms(builder: ModelBuilder, functions: Matrix, origin: Ints) -> tuple[Ints, Floats]:
    """Write each row of `functions` as factor·term, and return the terms and the factors.

    The term is the constant or a variable. A longer or nonlinear function gets a new variable,
    defined by a row that serves its `origin`.
    """
    terms, scale = functions.indices[functions.indptr[:-1]], functions.data[functions.indptr[:-1]]
    is_nonlinear = (terms > 0) & (terms < builder.program.terms.first_variable)
    if len(long := np.flatnonzero((np.diff(functions.indptr) > 1) | is_nonlinear)):
        upper = np.full(len(long), np.inf)
        added, scale[long] = _columns(builder, functions[long], 1, origin[long], upper)
        terms[long] = added[:, 0]
    return terms.astype(int), scale


def with_short_terms(
    builder: ModelBuilder, functions: Summands, order: Ints, origin: Ints
) -> Summands:
    """Replace each long linear expression in `functions` by a multiple of one new variable.

    Long is more than `_LONG` terms. `order` lists the expressions so that each is much like the one
    before, which keeps the defining rows short. `origin` has the constraint that each serves.
    """
    first, count = builder.program.terms.first_variable, len(order)
    is_nonlinear = functions.has((functions.term > 0) & (functions.term < first), count)
    long = order[((functions.sizes(np.arange(count)) > _LONG) & ~is_nonlinear)[order]]
    if not len(long):
        return functions
    rows = functions.gathered(long).matrix(len(long), int(functions.term.max()) + 1)
    single = Summands.crisp(long, *as_single_terms(builder, rows, origin[long]))
    return functions.only(~np.isin(functions.owner, long)).plus(single)


def equal_rows(rows: Matrix) -> tuple[Ints, Ints]:
    """Group equal rows. Return the first row of each group, in order, and the group of each row.

    Rows are hashed by their product with a random vector, and then compared exactly.
    """
    probe = np.random.default_rng(0).uniform(1, 2, rows.shape[1])
    _, first, place = np.unique(rows @ probe, return_index=True, return_inverse=True)
    twin = first[place]
    differs = np.diff((rows != rows[twin]).indptr) > 0
    first, place = np.unique(np.where(differs, np.arange(len(twin)), twin), return_inverse=True)
    return first, place


def _columns(
    builder: ModelBuilder, functions: Matrix, count: int, origin: Ints, upper: Floats
) -> tuple[Ints, Floats]:
    """Define variables for each function: it is scale·y if `count` is 1, or scale·(P − N) if 2.

    y is free, and P, N ≥ 0. Multiples of a function that already has variables share them, through
    the cache `builder.weights`.

    Args:
        builder: Gets the variables, and the equalities that define them.
        functions: A row over the terms for each function.
        count: The number of variables for each function.
        origin: The constraint that each function serves.
        upper: For each function, an upper bound on |scale|·variable.

    Returns:
        The variables' terms, shape (functions, count), and the scale of each function.
    """
    functions.sort_indices()
    owner, is_variable = row_numbers(functions), functions.indices > 0
    scale = largest(owner, functions.data * is_variable, len(origin)) * np.sign(_leads(functions))
    functions = refill(functions, functions.data / scale[owner])
    least = 0.0 if count == 2 else -np.inf

    def added(which: Ints) -> Ints:
        """Add `count` variables for each function in `which`, and return a row of terms for each.

        They lie from `least` up to the function's bound `upper` divided by its |scale|.
        """
        most = np.repeat(upper[which] / abs(scale[which]), count)
        return builder.variables(count * len(which), least, most).reshape(-1, count)

    def tied(terms: Ints) -> Summands:
        """Return y for each row (y,) of `terms` if `count` is 1, or P − N for each (P, N) if 2."""
        rows = np.repeat(np.arange(len(terms)), count)
        return Summands.crisp(rows, terms.ravel(), np.tile([1.0, -1.0][:count], len(terms)))

    if builder.program.conditional:  # a disjunct's rows and columns must not be shared
        terms = added(np.arange(len(origin)))
        builder.define(Summands.of(functions).minus(tied(terms)), 0.0, 0.0, origin)
        return terms, scale

    first, place = equal_rows(functions)
    spans = (slice(*functions.indptr[k : k + 2]) for k in first.tolist())
    indices = functions.indices.astype(np.int64)
    keys = [(count, indices[span].tobytes(), functions.data[span].tobytes()) for span in spans]
    new = np.flatnonzero([key not in builder.weights for key in keys])
    if len(new):
        terms = added(first[new])
        builder.weights.update(zip((keys[k] for k in new.tolist()), terms.tolist(), strict=True))
        defined = functions[first[new]]
        rows = Summands.of(defined).minus(tied(terms)).matrix(len(new), int(terms.max()) + 1)
        rows = net_product(_differencing(defined), rows)
        builder.define(Summands.of(rows), 0.0, 0.0, origin[first[new]])
    return np.array([builder.weights[key] for key in keys])[place], scale


def _leads(functions: Matrix) -> Floats:
    """Return each function's coefficient on its first term that is not the constant."""
    first = functions.indptr[:-1]
    return functions.data[first + (functions.indices[first] == 0)]


def _differencing(functions: Matrix) -> Matrix:
    """Return the row operations that subtract from a function a multiple of the one before it.

    That is done only where it shortens the function much. A stock's weight on a demand, for one, is
    that of the period before and a few terms more.

    `functions` has a row over the terms for each, and the result is a square matrix to multiply it
    by. The multiple is the ratio of the two leading coefficients.
    """
    n, leads = functions.shape[0], _leads(functions)

    def subtracting(later: Ints) -> Matrix:
        """Return the n × n matrix that takes a multiple of row k − 1 from each row k in `later`.

        The multiple is the ratio of their leading coefficients, `leads`.
        """
        weights = np.append(np.ones(n), -leads[later] / leads[later - 1])
        return assemble(np.r_[:n, later], np.r_[:n, later - 1], weights, (n, n))

    lengths = np.diff(net_product(subtracting(np.arange(1, n)), functions).indptr)
    return subtracting(np.flatnonzero(lengths + 2 < np.diff(functions.indptr)))


def scaled(parts: Summands, factors: Floats) -> Summands:
    """Multiply each expression by its factor, and drop those whose factor is 0."""
    return parts.only(factors[parts.owner] != 0).times_each(factors)
