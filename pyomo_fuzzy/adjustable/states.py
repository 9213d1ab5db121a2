"""Put expressions in the place of variables, as a state's value or a rule is put.

States: variables that the data settle after the plan is made, as stock follows demand.

Equalities E·s + R(x, data) = 0 with a crisp, invertible E give s = −E⁻¹R. Put in the place of s,
that makes the states' bounds fuzzy, and the rows and costs that use them.

To solve, s keeps its column and stands for its own rank: the state is s + (φ − rank φ), where φ is
the fuzzy part of −E⁻¹R. The equalities then lose their fuzziness, stay sparse, and keep their
shadow prices.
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

Crisp = Callable[[Summands], Summands]
"""Makes expressions crisp."""

MOST_STATES = 3000
"""In one connected system of equalities, which is inverted as a dense matrix."""
MOST_SUMMANDS = 10_000_000
"""That one substitution may make."""

_ROUNDING = 1e-12  # of the largest entry in a row of E⁻¹
_SINGULAR = 1e-9
_PREFERRED = 1e3  # the weight by which a fuzzy equality is chosen before a crisp one
_TOO_LARGE = (
    "states: putting {variables} in terms of the data is past the limit of "
    f"{MOST_STATES:,} states in one system, or {MOST_SUMMANDS:,} terms. Use fewer periods."
)


@dataclass(frozen=True, eq=False)
class Substitution:
    """Variable columns[k] becomes expression k of `values`.

    Attributes:
        require_room: Is told how many summands are about to be made, and may refuse.
    """

    columns: Ints
    values: Summands
    require_room: Callable[[int], None]

    def expanded(self, summands: Summands, terms: Terms) -> tuple[Summands, Ints]:
        """What the summands that are one of the variables become, and the atom that multiplies
        each of the new ones. The other summands are left out."""
        place = terms.places_of(self.columns, summands.term)
        outer, place, values = summands.only(place >= 0), place[place >= 0], self.values
        owner, factor, row = distinct_pairs(outer.owner, outer.atom)
        term, atom, column = distinct_pairs(values.term, values.atom)
        sizes = sums(row, values.sizes(place), len(owner))
        self.require_room(int(np.minimum(sizes, len(term)).sum()))
        check()
        left = assemble(row, place, outer.weight, (len(owner), len(self.columns)))
        right = assemble(values.owner, column, values.weight, (len(self.columns), len(term)))
        found = Summands.of(net_product(left, right))
        made = Summands(owner[found.owner], term[found.term], atom[found.term], found.weight)
        return made, factor[found.owner]

    def applied(self, summands: Summands, terms: Terms) -> Summands:
        """The expressions, in which the variables have crisp coefficients, with the values in."""
        others = summands.only(terms.places_of(self.columns, summands.term) < 0)
        return others.plus(self.expanded(summands, terms)[0])


def substituted(
    program: FuzzyProgram, sides: Ints, alone: Substitution, in_products: Substitution
) -> FuzzyProgram:
    """`program` with values in `sides`: for a variable that stands `alone`, and in a product.

    The two have the same columns. A product of variables whose values are crisp is left as it is.
    """
    summands, terms, values = program.sides, program.terms, in_products.values
    curved = terms.nonlinear_in(in_products.columns[np.unique(values.owner[values.atom > 0])])
    chosen = np.isin(summands.owner, sides)
    single = chosen & (terms.places_of(alone.columns, summands.term) >= 0)
    paired = chosen & curved[summands.term]
    for term in summands.term[paired & is_function(terms)[summands.term]][:1]:
        raise Unsupported(
            "states: the term {term} is a function of a state. A state may be multiplied or "
            "squared. Give the function's argument a decision of its own, or leave the state out.",
            term=int(term) - terms.first_nonlinear,
        )
    inner, factor = alone.expanded(summands.only(single), terms)
    atoms, atom = program.atoms.with_products(factor, inner.atom)
    changed = summands.only(~single & ~paired).plus(replace(inner, atom=atom))
    result = replace(program, atoms=atoms, sides=changed)
    return _with_products(result, in_products, summands.only(paired)) if paired.any() else result


def factors_of(terms: Terms, numbers: Ints) -> tuple[Summands, Summands]:
    """Each of these quadratic terms as a product of two linear forms.

    A term that was read whole, such as (stock − 1e7)², keeps its digits if values are put into its
    factors before those are multiplied.
    """
    is_pair, whole = numbers < terms.first_nonlinear, whole_quadratics(terms)
    pairs, first = np.flatnonzero(is_pair), terms.first_variable

    def side(which: int) -> Summands:
        parts = []
        for k in np.flatnonzero(~is_pair).tolist():
            weights, constant = whole[numbers[k]][which]
            parts += [(k, 0, constant), *((k, first + j, w) for j, w in weights.items())]
        owner, term, weight = np.reshape(parts, (-1, 3)).T
        columns = terms.pairs[numbers[pairs] - 1, which]
        single = Summands.crisp(pairs, first + columns, np.ones(len(pairs)))
        return single.plus(Summands.crisp(owner.astype(int), term.astype(int), weight))

    return side(0), side(1)


def multiplied(left: Summands, right: Summands) -> tuple[Summands, Summands]:
    """Each summand of an expression of `left`, beside each of the same expression of `right`."""
    right = right.gathered(left.owner)
    return left.only(right.owner), right


def _with_products(program: FuzzyProgram, change: Substitution, products: Summands) -> FuzzyProgram:
    """`program` with `products` added to its sides, multiplied out in the values."""
    terms, first = program.terms, program.terms.first_variable
    forms, count = factors_of(terms, products.term), np.arange(len(products.term))
    left, right = (change.applied(form, terms) for form in forms)
    change.require_room(int(left.sizes(count) @ right.sizes(count)))
    crisp = left.only(left.atom == 0)
    left, right = multiplied(left, right)
    # The crisp part of a square that was read whole stays whole. Under a fuzzy weight it cannot,
    # since the weight is ranked together with the data that it multiplies.
    is_wanted = np.isin(products.term, list(whole_squares(terms))) & (products.atom == 0)
    squares = _crisp_squares(terms, crisp, is_wanted)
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


def _crisp_squares(terms: Terms, forms: Summands, is_wanted: Mask) -> dict[int, Curve]:
    """The square of each wanted form that is linear and has a variable, by its number."""
    squares, first = {}, terms.first_variable
    for k in np.flatnonzero(is_wanted).tolist():
        form = forms.gathered(np.array([k]))
        linear, offset = form.only(form.term > 0), float(form.weight[form.term == 0].sum())
        if len(linear.term) and linear.term.min() >= first:
            columns, weights = (linear.term - first).tolist(), linear.weight.tolist()
            squares[k] = Curve(Kind.POWER, 2.0, tuple(columns), tuple(weights), offset)
    return squares


@dataclass(frozen=True, eq=False)
class States:
    """The states' columns, the relations that settle them, and each one's −E⁻¹R as `values`.

    `terms` are those that the values are written in.
    """

    columns: Ints
    equalities: Ints
    values: Summands
    terms: Terms

    @classmethod
    def of(cls, program: FuzzyProgram, columns: Ints) -> States:
        from scipy.sparse.csgraph import connected_components

        equalities, matrix, rest = _usable_equalities(program, columns)
        fuzzy = np.bincount(rest.owner, rest.atom > 0, len(equalities)) > 0
        label = connected_components(abs(matrix).T @ abs(matrix))[1]
        row_label = label[matrix.indices[matrix.indptr[:-1]]]
        groups = (_groups(k, label.max() + 1) for k in (label, row_label))
        parts, chosen, loose = [], [], list[int]()
        for states, rows in checked(zip(*groups, strict=True)):
            if len(states) > MOST_STATES:
                raise Unsupported(_TOO_LARGE, columns=columns[states].tolist())
            block = matrix[rows][:, states].toarray()
            if (pivots := _independent_rows(block, fuzzy[rows])) is None:
                moves = null_space(block, _SINGULAR) if len(rows) else np.ones((len(states), 1))
                loose += columns[states[abs(moves).max(axis=1, initial=0) > _SINGULAR]].tolist()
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
                columns=loose,
            )
        state, row, weight = map(np.concatenate, zip(*parts, strict=True))
        solved = Substitution(np.arange(len(equalities)), rest, _room_for(columns))
        inverse_rows = Summands.crisp(state, 1 + row, weight)
        values = solved.applied(inverse_rows, Terms(len(equalities)))
        return cls(columns, equalities[np.concatenate(chosen)], values, program.terms)

    def follow(self, columns: Ints) -> Mask:
        """Which of the states have one of these variables in their values."""
        return self.values.has(self.terms.have(columns, self.values.term), len(self.columns))

    def varying(self, adaptive: Ints) -> Ints:
        """The columns of the states whose values have fuzzy data or an adaptive variable."""
        is_fuzzy = self.values.has(self.values.atom > 0, len(self.columns))
        return self.columns[is_fuzzy | self.follow(adaptive)]

    def at(self, program: FuzzyProgram, x: Floats) -> list[FuzzyNumber]:
        """The fuzzy value of each state at a plan with no rules."""
        values = self.substitution(program.terms).values
        atoms, atom, weights = program.evaluated(values, x)
        rows = assemble(values.owner, atom, weights, (len(self.columns), len(atoms)))
        return atoms.combinations(rows)

    def only(self, keep: Mask) -> States:
        """Some of the states. The equalities stay those of all."""
        if keep.all():
            return self
        values = self.values.gathered(np.flatnonzero(keep))
        return replace(self, columns=self.columns[keep], values=values)

    def substitution(self, terms: Terms) -> Substitution:
        """Of their values, over `terms`, which may have gained products and variables."""
        values = self.values
        if len(terms.pairs) != len(self.terms.pairs):
            values = replace(values, term=self.terms.with_pairs(terms.pairs)[1][values.term])
        return Substitution(self.columns, values, _room_for(self.columns))


def _groups(labels: Ints, count: int) -> list[Ints]:
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(1, count)))


def _room_for(columns: Ints) -> Callable[[int], None]:
    def require_room(count: int) -> None:
        if count > MOST_SUMMANDS:
            raise Unsupported(_TOO_LARGE, columns=columns.tolist())

    return require_room


def _usable_equalities(program: FuzzyProgram, columns: Ints) -> tuple[Ints, Matrix, Summands]:
    """The equalities that have states, all linear with crisp coefficients; and their E and R."""
    terms = program.terms
    state, curved = terms.places_of(columns, np.arange(len(terms))), terms.nonlinear_in(columns)
    which = np.flatnonzero(program.relations.sense == 0)
    rows = program.differences(which)
    linear = state[rows.term] >= 0
    spoilt = rows.owner[
        curved[rows.term] | program.fuzzy_terms[rows.term] | (linear & (rows.atom > 0))
    ]
    which = which[np.setdiff1d(rows.owner[linear], spoilt)]
    rows = program.differences(which)
    linear = state[rows.term] >= 0
    own = rows.only(linear)
    matrix = assemble(own.owner, state[own.term], own.weight, (len(which), len(columns)))
    return which, matrix, rows.only(~linear)


def _independent_rows(block: Floats, fuzzy: Mask) -> Ints | None:
    """As many independent rows as there are columns, fuzzy ones first; None if there are not."""
    count = block.shape[1]
    if len(block) < count:
        return None
    block = block / abs(block).max(axis=0)
    weights = np.where(fuzzy, _PREFERRED, 1.0)
    triangle, pivots = qr(block.T / abs(block).max(axis=1) * weights, mode="r", pivoting=True)
    pivots = pivots[:count]
    return pivots if (abs(np.diag(triangle)) > _SINGULAR * weights[pivots]).all() else None


def eliminated(
    program: FuzzyProgram, states: States, which: Ints, objectives: bool
) -> FuzzyProgram:
    """The program in which the relations `which`, and perhaps the objectives, have the data and
    decisions in place of states."""
    change = states.substitution(program.terms)
    sides = program.sides_of(np.setdiff1d(which, states.equalities))
    sides = np.append(sides, np.arange(len(program.senses) if objectives else 0))
    return substituted(program, sides, change, change)


def at_ranks(program: FuzzyProgram, states: States, ranked: Crisp) -> FuzzyProgram:
    """The program to solve, in which each state's column is its rank. `ranked` gives that of φ.

    The settling equalities become crisp, since the fuzzy parts of E·φ and R cancel.
    """
    crisp, terms = _less_ranks(program, states, ranked), program.terms
    return _settled(
        program, states, crisp, lambda own: crisp.applied(own.only(own.atom == 0), terms)
    )


def at_means(program: FuzzyProgram, states: States, mean: Crisp) -> FuzzyProgram:
    """The same with means. Those add up, so `states` may be only some of those that are settled."""
    return _settled(program, states, _less_ranks(program, states, mean), mean)


def _less_ranks(program: FuzzyProgram, states: States, ranked: Crisp) -> Substitution:
    """s − rank φ."""
    whole, own = states.substitution(program.terms), np.arange(len(states.columns))
    itself = Summands.crisp(own, program.terms.first_variable + states.columns, np.ones(len(own)))
    return replace(whole, values=itself.minus(ranked(whole.values.only(whole.values.atom > 0))))


def _settled(
    program: FuzzyProgram, states: States, crisp: Substitution, equalities: Crisp
) -> FuzzyProgram:
    settling, sides = program.sides_of(states.equalities), program.sides
    is_settling = np.isin(sides.owner, settling)
    program = replace(
        program, sides=sides.only(~is_settling).plus(equalities(sides.only(is_settling)))
    )
    whole = states.substitution(program.terms)
    alone = replace(crisp, values=crisp.values.plus(whole.values.only(whole.values.atom > 0)))
    return substituted(program, np.setdiff1d(np.arange(len(program.ends)), settling), alone, whole)
