"""How expressions depend on each atom, and so where they are least and greatest over a cut.

An expression is Σ atom·t(x), with one crisp function t per atom. Over intervals of the atoms
its ends are Σ middle·t ∓ radius·|t|, which is free of |·| wherever the sign of t is fixed.
radius·|t| is called the atom's deviation.

Columns for the weights t(x) that rows give to the data: t itself, or its two signed parts.

With t = P − N and P, N ≥ 0, the most that entry·t can be over [low, high] is high·P − low·N. That
takes one row where |t| ≥ ±t takes two, and the simplex method is many times quicker on it.

Weights that are multiples of each other share their columns. A stock's weight on an old demand no
longer changes, so one pair serves all later periods.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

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
from pyomo_fuzzy.counterparts.builder import ModelBuilder
from pyomo_fuzzy.formulas.nodes import Quadratic
from pyomo_fuzzy.programs.fuzzy import Summands, starts
from pyomo_fuzzy.programs.terms import Terms

_LARGEST_FORM = 500  # variables in a quadratic t whose sign is worth an eigenvalue test

_LONG = 8  # terms, past which a variable for a sum spares more than it costs
_SIGNS = {1: np.array([1.0]), 2: np.array([1.0, -1.0])}  # of the columns that add up to a weight


@dataclass(frozen=True, eq=False)
class CoefficientMap:
    """One entry for each pair of an expression (`owner`) and an atom in it.

    Attributes:
        functions: t of each pair, as a row over the terms.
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
        ordered = expressions.only(np.lexsort((expressions.atom, expressions.owner)))
        first = starts(ordered.owner, ordered.atom)
        pair, pairs = np.cumsum(first) - 1, int(first.sum())
        functions = assemble(pair, ordered.term, ordered.weight, (pairs, len(terms)))
        least, most = row_ranges(functions, *terms.ranges(*box))
        curved = (ordered.term > 0) & (ordered.term < terms.first_variable)
        linear = np.bincount(pair, curved, pairs) == 0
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
        """The crisp expressions when each pair's atom takes the given value."""
        shape = (self.count, len(values))
        chosen = assemble(self.owner, np.arange(len(values)), values, shape)
        return net_product(chosen, self.functions)

    def towards(self, low: Floats, high: Floats, direction: Floats, sign: Ints) -> Floats:
        """Each pair's value that takes its expression up (`direction` 1) or down (−1) furthest."""
        share = (1 + direction * sign) / 2
        low, high = low[self.atom], high[self.atom]
        with np.errstate(invalid="ignore"):
            between = low + share * (high - low)
        return np.where(share == 0, low, np.where(share == 1, high, between))


def _sign_of_row(function: Matrix, terms: Terms) -> int:
    numbers = function.indices.tolist()
    if any(terms.first_nonlinear <= number < terms.first_variable for number in numbers):
        return 0
    first, pairs = terms.first_variable, terms.pairs
    keys = [(k - first,) if k >= first else tuple(pairs[k - 1]) if k else () for k in numbers]
    return definite_sign(dict(zip(keys, function.data.tolist(), strict=True)))


def definite_sign(quadratic: Quadratic) -> int:
    """1 or −1 if a quadratic such as (x − y)² has that sign everywhere; else 0."""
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
    builder: ModelBuilder, coefficient_map: CoefficientMap, sign: Ints, origin: Ints, bounded: bool
) -> tuple[Summands, Summands]:
    """P and N of each pair, given its `sign` and the `origin` of its row.

    If they are to be `bounded`, new columns get bounds wherever t has a range.
    """
    every = Summands.of(coefficient_map.functions)
    above = [every.only(sign[every.owner] > 0)]
    below = [every.only(sign[every.owner] < 0).times(-1)]
    room = np.full(len(sign), np.inf)
    if bounded:  # wide, so that they never bind
        room = 2 * np.maximum(-coefficient_map.least, coefficient_map.most)

    if len(pairs := np.flatnonzero((sign == 0) & coefficient_map.linear)):
        pairs = pairs[np.argsort(coefficient_map.atom[pairs], kind="stable")]
        terms, scale = _columns(
            builder, coefficient_map.functions[pairs], 2, origin[pairs], room[pairs]
        )
        terms = np.where(scale[:, None] > 0, terms, terms[:, ::-1])
        above.append(Summands.crisp(pairs, terms[:, 0], abs(scale)))
        below.append(Summands.crisp(pairs, terms[:, 1], abs(scale)))
    if len(
        pairs := np.flatnonzero((sign == 0) & ~coefficient_map.linear)
    ):  # an equality is never convex
        own, terms = np.arange(len(pairs)), builder.variables(len(pairs), 0.0, room[pairs])
        positive = Summands.crisp(own, terms, np.ones(len(own)))
        negative = positive.minus(Summands.of(coefficient_map.functions[pairs]))
        builder.define(negative, 0.0, np.inf, origin[pairs])
        above.append(positive.moved(pairs))
        below.append(negative.moved(pairs))
    return Summands.joined(above), Summands.joined(below)


def as_single_terms(builder: ModelBuilder, functions: Matrix, origin: Ints) -> tuple[Ints, Floats]:
    """For each function: a variable or the constant, and the factor that makes it the function."""
    terms, scale = functions.indices[functions.indptr[:-1]], functions.data[functions.indptr[:-1]]
    is_curved = (terms > 0) & (terms < builder.program.terms.first_variable)
    if len(long := np.flatnonzero((np.diff(functions.indptr) > 1) | is_curved)):
        room = np.full(len(long), np.inf)
        own, scale[long] = _columns(builder, functions[long], 1, origin[long], room)
        terms[long] = own[:, 0]
    return terms.astype(int), scale


def shortened(builder: ModelBuilder, functions: Summands, order: Ints, origin: Ints) -> Summands:
    """The expressions, with one variable for each that is long and linear. In `order`, each is
    much like the one before."""
    first, count = builder.program.terms.first_variable, len(order)
    is_curved = functions.has((functions.term > 0) & (functions.term < first), count)
    long = order[((functions.sizes(np.arange(count)) > _LONG) & ~is_curved)[order]]
    if not len(long):
        return functions
    rows = functions.gathered(long).matrix(len(long), int(functions.term.max()) + 1)
    single = Summands.crisp(long, *as_single_terms(builder, rows, origin[long]))
    return functions.only(~np.isin(functions.owner, long)).plus(single)


def alike(rows: Matrix) -> tuple[Ints, Ints]:
    """The first of each set of equal rows, in order; and the place among those of each row."""
    probe = np.random.default_rng(0).uniform(1, 2, rows.shape[1])
    _, first, place = np.unique(rows @ probe, return_index=True, return_inverse=True)
    twin = first[place]
    differs = np.diff((rows != rows[twin]).indptr) > 0
    first, place = np.unique(np.where(differs, np.arange(len(twin)), twin), return_inverse=True)
    return first, place


def _columns(
    builder: ModelBuilder, functions: Matrix, count: int, origin: Ints, room: Floats
) -> tuple[Ints, Floats]:
    """For each function: `count` terms, and a scale. It is scale·term, or scale·(one − other)."""
    functions.sort_indices()
    owner, is_variable = row_numbers(functions), functions.indices > 0
    scale = largest(owner, functions.data * is_variable, len(origin)) * np.sign(_leads(functions))
    functions, least = refill(functions, functions.data / scale[owner]), (-np.inf, 0.0)[count - 1]

    def added(which: Ints) -> Ints:
        most = np.repeat(room[which] / abs(scale[which]), count)
        return builder.variables(count * len(which), least, most).reshape(-1, count)

    def tied(terms: Ints) -> Summands:
        own = np.repeat(np.arange(len(terms)), count)
        return Summands.crisp(own, terms.ravel(), np.tile(_SIGNS[count], len(terms)))

    if builder.program.conditional:  # a disjunct's rows and columns must be its own
        terms = added(np.arange(len(origin)))
        builder.define(Summands.of(functions).minus(tied(terms)), 0.0, 0.0, origin)
        return terms, scale

    first, place = alike(functions)
    spans = (slice(*functions.indptr[k : k + 2]) for k in first.tolist())
    indices = functions.indices.astype(np.int64)
    keys = [(count, indices[span].tobytes(), functions.data[span].tobytes()) for span in spans]
    new = np.flatnonzero([key not in builder.weights for key in keys])
    if len(new):
        terms = added(first[new])
        builder.weights.update(zip((keys[k] for k in new.tolist()), terms.tolist(), strict=True))
        own = functions[first[new]]
        rows = Summands.of(own).minus(tied(terms)).matrix(len(new), int(terms.max()) + 1)
        builder.define(Summands.of(net_product(_chain(own), rows)), 0.0, 0.0, origin[first[new]])
    return np.array([builder.weights[key] for key in keys])[place], scale


def _leads(functions: Matrix) -> Floats:
    """The weight of each one's first term that is not the constant."""
    starts = functions.indptr[:-1]
    return functions.data[starts + (functions.indices[starts] == 0)]


def _chain(functions: Matrix) -> Matrix:
    """Row operations that take the one before from a function, wherever that shortens it much.

    A stock's weight on a demand is that of the period before, and a few slopes more.
    """
    own, leads, shape = np.arange(functions.shape[0]), _leads(functions), functions.shape[:1] * 2

    def steps(later: Ints) -> Matrix:
        weights = np.append(np.ones(len(own)), -leads[later] / leads[later - 1])
        return assemble(np.append(own, later), np.append(own, later - 1), weights, shape)

    lengths = np.diff(net_product(steps(own[1:]), functions).indptr)
    return steps(np.flatnonzero(lengths + 2 < np.diff(functions.indptr)))


def scaled(parts: Summands, factors: Floats) -> Summands:
    """Each expression times its factor, without those whose factor is 0."""
    kept = parts.only(factors[parts.owner] != 0)
    return replace(kept, weight=kept.weight * factors[kept.owner])
