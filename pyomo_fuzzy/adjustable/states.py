"""States: variables that the data settle after the plan is made, as stock follows demand.

Equalities E·s + R(x, data) = 0 with a crisp, invertible E give s = −E⁻¹R. Put in the place of s,
that makes the states' bounds fuzzy, and the rows and costs that use them. A `Substitution` puts it
there, and serves for decision rules as well.

To solve, s keeps its column and stands for its own rank: the state is s + (φ − rank φ), where φ is
the fuzzy part of −E⁻¹R. The equalities then lose their fuzziness, stay sparse, and keep their
duals.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import null_space, qr

from pyomo_fuzzy.arrays import (
    Floats,
    Ints,
    Mask,
    Matrix,
    assemble,
    distinct_pairs,
    net_product,
    sums,
)
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.programs.linear_forms import is_function, whole_quadratics, whole_squares
from pyomo_fuzzy.programs.terms import Curve, Kind, Terms
from pyomo_fuzzy.runtime.deadline import check, checked
from pyomo_fuzzy.runtime.worker import dense

MOST_STATES = 3000
"""The most states in one connected system of equalities, which is inverted as a dense matrix."""
MOST_SUMMANDS = 10_000_000
"""The most summands that one substitution may make."""

_ROUNDING = 1e-12  # an element of E⁻¹ below this share of its row's largest is 0
_SINGULAR = 1e-9  # a scaled pivot below this makes the equalities dependent
_PREFERRED = 1e3  # the weight by which a fuzzy equality is chosen before a crisp one
_TOO_LARGE = (
    "states: putting {variables} in terms of the data is past the limit of "
    f"{MOST_STATES:,} states in one system, or {MOST_SUMMANDS:,} terms. Use fewer periods."
)


@dataclass(frozen=True, eq=False)
class Substitution:
    """Variable columns[k] becomes expression k of `values`.

    Attributes:
        too_large: What to raise if that would make more than `MOST_SUMMANDS`.
    """

    columns: Ints
    values: Summands
    too_large: Unsupported

    def require_size(self, count: int) -> None:
        """Raise `too_large` if `count` summands are more than may be made."""
        if count > MOST_SUMMANDS:
            raise self.too_large

    def expanded(self, summands: Summands, terms: Terms) -> tuple[Summands, Ints]:
        """Put `values` in for the variables `columns`, and leave out the summands that have none.

        A summand weight·a·v, where v is such a variable and a an atom, becomes weight times each
        summand of v's value. `terms` numbers the terms of `summands`.

        Returns:
            The new summands; and for each, the atom a, which still has to multiply it.
        """
        place = terms.places_of(self.columns, summands.term)
        outer, place, values = summands.only(place >= 0), place[place >= 0], self.values
        owner, factor, row = distinct_pairs(outer.owner, outer.atom)
        term, atom, column = distinct_pairs(values.term, values.atom)
        sizes = sums(row, values.sizes(place), len(owner))
        self.require_size(int(np.minimum(sizes, len(term)).sum()))
        check()
        left = assemble(row, place, outer.weight, (len(owner), len(self.columns)))
        right = assemble(values.owner, column, values.weight, (len(self.columns), len(term)))
        cells = Summands.of(net_product(left, right))
        made = Summands(owner[cells.owner], term[cells.term], atom[cells.term], cells.weight)
        return made, factor[cells.owner]

    def applied(self, summands: Summands, terms: Terms) -> Summands:
        """Return the expressions `summands` with `values` put in for the variables `columns`.

        The coefficients of those variables must be crisp.
        """
        others = summands.only(terms.places_of(self.columns, summands.term) < 0)
        return others.plus(self.expanded(summands, terms)[0])


def single_terms(terms: Ints) -> Summands:
    """Return the expressions of which number k is just the term terms[k]."""
    return Summands.crisp(np.arange(len(terms)), terms, np.ones(len(terms)))


def substituted(
    program: FuzzyProgram, sides: Ints, alone: Substitution, in_products: Substitution
) -> FuzzyProgram:
    """Return `program` with values put for some variables, in the sides numbered `sides`.

    `alone` is used where a variable is a term by itself, and `in_products` where it is multiplied
    by a variable. The two have the same columns. A product whose values are crisp is left as it is.
    """
    summands, terms, values = program.sides, program.terms, in_products.values
    fuzzy = in_products.columns[np.unique(values.owner[values.atom > 0])]
    chosen = np.isin(summands.owner, sides)
    single = chosen & (terms.places_of(alone.columns, summands.term) >= 0)
    paired = chosen & terms.nonlinear_in(fuzzy)[summands.term]
    if len(functions := summands.term[paired & is_function(terms)[summands.term]]):
        raise Unsupported(
            "states: the term {term} is a function of a state. A state may be multiplied or "
            "squared. Give the function's argument a decision of its own, or leave the state out.",
            term=int(functions[0]) - terms.first_nonlinear,
        )
    inner, factor = alone.expanded(summands.only(single), terms)
    atoms, atom = program.atoms.with_products(factor, inner.atom)
    changed = summands.only(~single & ~paired).plus(replace(inner, atom=atom))
    result = replace(program, atoms=atoms, sides=changed)
    return _with_products(result, in_products, summands.only(paired)) if paired.any() else result


def factors_of(terms: Terms, numbers: Ints) -> tuple[Summands, Summands]:
    """Factor each of the quadratic terms `numbers` into a left and a right linear form.

    A term that was read whole, such as (stock − 1e7)², keeps its digits if values are put into its
    factors before those are multiplied.
    """
    is_pair, whole = numbers < terms.first_nonlinear, whole_quadratics(terms)
    pairs, first = np.flatnonzero(is_pair), terms.first_variable

    def side(which: int) -> Summands:
        """Return the left (`which` = 0) or right (1) linear factor of each term of `numbers`.

        For a product of two variables (those at the places `pairs`) it is one variable. For a term
        that was kept whole, `whole` has its weights by column and its constant.
        """
        parts = []
        for k in np.flatnonzero(~is_pair).tolist():
            weights, constant = whole[numbers[k]][which]
            parts += [(k, 0, constant), *((k, first + j, w) for j, w in weights.items())]
        owner, term, weight = np.reshape(parts, (-1, 3)).T
        columns = terms.pairs[numbers[pairs] - 1, which]
        single = single_terms(first + columns).moved(pairs)
        return single.plus(Summands.crisp(owner.astype(int), term.astype(int), weight))

    return side(0), side(1)


def multiplied(left: Summands, right: Summands) -> tuple[Summands, Summands]:
    """Multiply out expression k of `left` with expression k of `right`, for each k.

    Returns:
        Two arrays of summands of equal length: the left and the right factor of each product.
    """
    right = right.gathered(left.owner)
    return left.only(right.owner), right


def _with_products(program: FuzzyProgram, change: Substitution, products: Summands) -> FuzzyProgram:
    """Add the quadratic summands `products` to the program's sides, with `change` put in.

    Each is split into its two linear factors, which get the substitution and are multiplied out.
    The program gains the new products of variables and of atoms.
    """
    terms, first = program.terms, program.terms.first_variable
    forms, count = factors_of(terms, products.term), np.arange(len(products.term))
    left, right = (change.applied(form, terms) for form in forms)
    change.require_size(int(left.sizes(count) @ right.sizes(count)))
    crisp = left.only(left.atom == 0)
    left, right = multiplied(left, right)
    # The crisp part of a square that was read whole stays whole. Under a fuzzy weight it cannot,
    # since the weight is ranked together with the data that it multiplies.
    is_square = np.isin(products.term, list(whole_squares(terms))) & (products.atom == 0)
    squares = _crisp_squares(terms, crisp, is_square)
    is_kept = ~np.isin(left.owner, list(squares)) | (left.atom > 0) | (right.atom > 0)
    left, right = left.only(is_kept), right.only(is_kept)
    outer = products.only(left.owner)
    if any(((side.term > 0) & (side.term < first)).any() for side in (left, right)):
        raise Unsupported(
            "states: a state that is multiplied by a variable must have linear equalities. "
            "Leave {variables} out of states=.",
            columns=np.intersect1d(terms.columns_of(products.term), change.columns).tolist(),
        )
    both = (left.term > 0) & (right.term > 0)
    pairs = np.sort(np.column_stack([left.term, right.term])[both] - first, axis=1)
    wider, moved, numbers = terms.with_pairs(pairs)
    term = moved[np.maximum(left.term, right.term)]
    term[both] = numbers
    atoms, atom = program.atoms.with_products(left.atom, right.atom)
    atoms, atom = atoms.with_products(outer.atom, atom)
    added = Summands(outer.owner, term, atom, outer.weight * left.weight * right.weight)
    program = program.renumbered(wider, moved)
    program = replace(program, atoms=atoms, sides=program.sides.plus(added))
    wider, moved, numbers = wider.with_nonlinear(list(squares.values()))
    program = program.renumbered(wider, moved) if squares else program
    whole = replace(products.only(np.array(list(squares), int)), term=numbers)
    return replace(program, sides=program.sides.plus(whole))


def _crisp_squares(terms: Terms, forms: Summands, is_square: Mask) -> dict[int, Curve]:
    """Return the square of forms[k] as one term, by k, wherever `is_square`.

    A form that is not linear, or has no variable, is left out.
    """
    squares, first = {}, terms.first_variable
    for k in np.flatnonzero(is_square).tolist():
        form = forms.gathered(np.array([k]))
        linear, offset = form.only(form.term > 0), float(form.weight[form.term == 0].sum())
        if len(linear.term) and linear.term.min() >= first:
            columns, weights = (linear.term - first).tolist(), linear.weight.tolist()
            squares[k] = Curve(Kind.POWER, 2.0, tuple(columns), tuple(weights), offset)
    return squares


@dataclass(frozen=True, eq=False)
class States:
    """State variables, each solved for in terms of the data and the decisions.

    Attributes:
        equalities: The numbers of the relations that define them.
        values: Expression k is −E⁻¹R for the state columns[k], written in `terms`.
    """

    columns: Ints
    equalities: Ints
    values: Summands
    terms: Terms

    @classmethod
    def of(cls, program: FuzzyProgram, columns: Ints) -> States:
        """Solve the equalities for the variables `columns`, one connected system at a time.

        The equalities are E·s + R = 0, for the states s and a crisp matrix E. In each system, as
        many independent rows as states are chosen, fuzzy ones first, and give s = −E⁻¹R. It raises
        `Unsupported` if a state is not determined, or a system is too large to invert.
        """
        from scipy.sparse.csgraph import connected_components  # slow to import

        equalities, matrix, rest = _usable_equalities(program, columns)
        fuzzy = np.bincount(rest.owner, rest.atom > 0, len(equalities)) > 0
        label = connected_components(abs(matrix).T @ abs(matrix))[1]
        row_label = label[matrix.indices[matrix.indptr[:-1]]]
        groups = (_groups(k, label.max() + 1) for k in (label, row_label))
        too_large = Unsupported(_TOO_LARGE, columns=columns.tolist())
        parts, chosen, free = [], [], list[int]()
        for states, rows in checked(zip(*groups, strict=True)):
            if len(states) > MOST_STATES:
                raise Unsupported(_TOO_LARGE, columns=columns[states].tolist())
            block = matrix[rows][:, states].toarray()
            if (pivots := _independent_rows(block, fuzzy[rows])) is None:
                moves = null_space(block, _SINGULAR) if len(rows) else np.ones((len(states), 1))
                free += columns[states[abs(moves).max(axis=1, initial=0) > _SINGULAR]].tolist()
                continue
            inverse = dense(np.linalg.inv, block[pivots], speed=4)
            i, k = np.nonzero(abs(inverse) > _ROUNDING * abs(inverse).max(axis=1, keepdims=True))
            parts.append((states[i], rows[pivots][k], -inverse[i, k]))
            chosen.append(rows[pivots])
        if len(parts) <= label.max():
            raise Unsupported(
                "states: the equalities do not determine {variables}. Each state needs an "
                "equality in which it is linear, with a crisp coefficient. Leave out of states= "
                "what is decided in advance.",
                columns=free,
            )
        state, row, weight = map(np.concatenate, zip(*parts, strict=True))
        solved = Substitution(np.arange(len(equalities)), rest, too_large)
        # −E⁻¹ is written over a variable for each equality, and the rows of R are put in for those.
        values = solved.applied(Summands.crisp(state, 1 + row, weight), Terms(len(equalities)))
        return cls(columns, equalities[np.concatenate(chosen)], values, program.terms)

    def follow(self, columns: Ints) -> Mask:
        """Return a mask of the states whose values have one of the variables `columns`."""
        return self.values.has(self.terms.have(columns, self.values.term), len(self.columns))

    def varying(self, adaptive: Ints) -> Ints:
        """The columns of the states whose values have fuzzy data or an adaptive variable."""
        is_fuzzy = self.values.has(self.values.atom > 0, len(self.columns))
        return self.columns[is_fuzzy | self.follow(adaptive)]

    def at(self, program: FuzzyProgram, x: Floats) -> list[FuzzyNumber]:
        """Return the fuzzy value of each state at the point `x`, for a plan with no rules."""
        values = self.substitution(program.terms).values
        atoms, atom, weights = program.evaluated(values, x)
        rows = assemble(values.owner, atom, weights, (len(self.columns), len(atoms)))
        return atoms.combinations(rows)

    def only(self, keep: Mask) -> States:
        """Return the states of the mask `keep`. The equalities stay those of all."""
        if keep.all():
            return self
        values = self.values.gathered(np.flatnonzero(keep))
        return replace(self, columns=self.columns[keep], values=values)

    def substitution(self, terms: Terms) -> Substitution:
        """Return the substitution of the states' values, with their terms renumbered for `terms`.

        Those may have gained products, nonlinear terms and variables since the states were solved
        for. Products are kept sorted, and the other two kinds are added after their like.
        """
        term = self.values.term
        is_variable = term >= self.terms.first_variable
        if not np.array_equal(terms.pairs, self.terms.pairs):
            term = self.terms.with_pairs(terms.pairs)[1][term]
        added = len(terms.nonlinear) - len(self.terms.nonlinear)
        values = replace(self.values, term=term + added * is_variable)
        too_large = Unsupported(_TOO_LARGE, columns=self.columns.tolist())
        return Substitution(self.columns, values, too_large)


def _groups(labels: Ints, count: int) -> list[Ints]:
    """Return, for each label from 0 to count − 1, the indices that have it."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(1, count)))


def _usable_equalities(program: FuzzyProgram, columns: Ints) -> tuple[Ints, Matrix, Summands]:
    """Find the equalities that have states `columns`, all linear and with crisp coefficients.

    Returns:
        Their numbers; their matrix E, of shape (equalities, states); and the rest R of each.
    """
    terms, which = program.terms, np.flatnonzero(program.relations.sense == 0)
    rows = program.differences(which)
    is_state = terms.places_of(columns, rows.term) >= 0
    is_nonlinear = (terms.nonlinear_in(columns) | program.fuzzy_terms)[rows.term]
    unusable = rows.owner[is_nonlinear | (is_state & (rows.atom > 0))]
    which = which[np.setdiff1d(rows.owner[is_state], unusable)]
    rows = program.differences(which)
    state = terms.places_of(columns, rows.term)
    matrix = replace(rows, term=state).only(state >= 0).matrix(len(which), len(columns))
    return which, matrix, rows.only(state < 0)


def _independent_rows(block: Floats, fuzzy: Mask) -> Ints | None:
    """Choose as many independent rows of `block` as it has columns; None if there are too few.

    Rows in the mask `fuzzy` are preferred. The method is QR with pivoting.
    """
    count = block.shape[1]
    if len(block) < count:
        return None
    block = block / abs(block).max(axis=0)
    weights = np.where(fuzzy, _PREFERRED, 1.0)
    triangle, pivots = qr(block.T / abs(block).max(axis=1) * weights, mode="r", pivoting=True)
    pivots = pivots[:count]
    return pivots if (abs(np.diag(triangle)) > _SINGULAR * weights[pivots]).all() else None


def centred(
    program: FuzzyProgram, states: States, centre: Callable[[Summands], Summands], is_mean: bool
) -> FuzzyProgram:
    """Return the program to solve, in which each state's column is its rank or its mean.

    The equalities E·s + R = 0 give each state a value, whose fuzzy part is φ. Elsewhere the state
    becomes s + φ − centre(φ), or in a product its whole value. The equalities become crisp.

    Args:
        centre: Gives the rank or the mean of fuzzy expressions, as crisp ones.
        is_mean: Whether it gives means. Those add up, so the equalities can be taken at their
            means, and `states` may be only some of those that they determine. With ranks, s − rank
            φ is put into their crisp part, since the fuzzy parts of E·φ and R cancel.
    """
    terms, sides = program.terms, program.sides
    whole = states.substitution(terms)
    fuzzy_part = whole.values.only(whole.values.atom > 0)
    crisp_part = single_terms(terms.first_variable + states.columns).minus(centre(fuzzy_part))
    defining = program.sides_of(states.equalities)
    is_defining = np.isin(sides.owner, defining)
    if is_mean:
        rows = centre(sides.only(is_defining))
    else:
        shift = replace(whole, values=crisp_part)
        rows = shift.applied(sides.only(is_defining & (sides.atom == 0)), terms)
    program = replace(program, sides=sides.only(~is_defining).plus(rows))
    alone = replace(whole, values=crisp_part.plus(fuzzy_part))
    return substituted(program, np.setdiff1d(np.arange(len(program.ends)), defining), alone, whole)
