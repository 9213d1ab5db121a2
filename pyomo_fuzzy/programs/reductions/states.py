"""States: variables that the data settle after the plan is made, as stock follows demand.

Equalities E·s + R(x, data) = 0 with a crisp, invertible E give s = −E⁻¹R. Put in the place of s,
that makes the states' bounds fuzzy, and the rows and costs that use them.

To solve, s keeps its column and stands for its own rank: the state is s + (φ − rank φ), where φ is
the fuzzy part of −E⁻¹R. The equalities then lose their fuzziness, stay sparse, and keep their
shadow prices.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import null_space, qr

from pyomo_fuzzy.limits.deadline import checked
from pyomo_fuzzy.limits.effort import dense
from pyomo_fuzzy.numbers.rankings import Ranking
from pyomo_fuzzy.programs.arrays import Floats, Ints, Mask, Matrix, assemble
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.programs.reductions.ranking import coefficients_ranked
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.programs.residuals import as_sums, whole_quadratics

MOST_STATES = 3000
"""In one connected system of equalities, which is inverted as a dense matrix."""
MOST_SUMMANDS = 5_000_000
"""That the substitution may make."""

_ROUNDING = 1e-12  # of the largest entry in a row of E⁻¹
_SINGULAR = 1e-9
_PREFERRED = 1e3  # the weight by which a fuzzy equality is chosen before a crisp one
_TOO_LARGE = (
    "states: putting {variables} in terms of the data is past the limit of "
    f"{MOST_STATES:,} states in one system, or {MOST_SUMMANDS:,} terms. Use fewer periods."
)


@dataclass(frozen=True, eq=False)
class States:
    """The states' columns, the relations that settle them, and each one's −E⁻¹R as `values`."""

    columns: Ints
    equalities: Ints
    values: Summands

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
                raise Refusal(_TOO_LARGE, columns=columns[states].tolist())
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
            raise Refusal(
                "states: the equalities do not determine {variables}. Each state needs an "
                "equality in which it is linear, with a crisp coefficient. Leave out of states= "
                "what is decided in advance.",
                columns=loose,
            )
        state, row, weight = map(np.concatenate, zip(*parts, strict=True))
        _require_room(rest.sizes(row).sum(), columns)
        taken = rest.gathered(row)
        values = replace(taken, owner=state[taken.owner], weight=weight[taken.owner] * taken.weight)
        return cls(columns, equalities[np.concatenate(chosen)], values.merged())

    def themselves(self, program: FuzzyProgram) -> Summands:
        own, terms = np.arange(len(self.columns)), program.terms.first_variable + self.columns
        return Summands(own, terms, 0 * own, np.ones(len(own)))

    def around_ranks(self, program: FuzzyProgram, ranking: Ranking) -> Summands:
        """s + φ − rank φ of each state."""
        fuzzy, itself = self.values.only(self.values.atom > 0), self.themselves(program)
        return itself.plus(fuzzy).minus(coefficients_ranked(program, fuzzy, ranking))


def _groups(labels: Ints, count: int) -> list[Ints]:
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(1, count)))


def _require_room(count: int, columns: Ints) -> None:
    if count > MOST_SUMMANDS:
        raise Refusal(_TOO_LARGE, columns=columns.tolist())


def _state_of(program: FuzzyProgram, columns: Ints) -> tuple[Ints, Mask]:
    """For each term: the state that it is, or −1; and whether it is nonlinear in a state."""
    terms, own = program.terms, set(columns.tolist())
    state = np.full(len(terms), -1)
    state[terms.first_variable + columns] = np.arange(len(columns))
    curved = np.zeros(len(terms), bool)
    curved[1 : terms.first_nonlinear] = np.isin(terms.pairs, columns).any(axis=1)
    inside = [not own.isdisjoint(term.columns) for term in terms.nonlinear]
    curved[terms.first_nonlinear : terms.first_variable] = inside
    return state, curved


def _usable_equalities(program: FuzzyProgram, columns: Ints) -> tuple[Ints, Matrix, Summands]:
    """The equalities that have states, all linear with crisp coefficients; and their E and R."""
    state, curved = _state_of(program, columns)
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


def substituted(
    program: FuzzyProgram, states: States, linear: Summands, sides: Ints
) -> FuzzyProgram:
    """`program`, with `linear` in the place of each state in `sides`, and its value in products."""
    follows = np.unique(states.values.owner[states.values.atom > 0])
    state = _state_of(program, states.columns)[0]
    curved = _state_of(program, states.columns[follows])[1]
    summands, terms = program.sides, program.terms
    chosen = np.isin(summands.owner, sides)
    single, paired = chosen & (state[summands.term] >= 0), chosen & curved[summands.term]
    for term in summands.term[paired & (summands.term >= terms.first_nonlinear)][:1]:
        raise Refusal(
            "states: the term {term} is a function of a state. A state may be multiplied or "
            "squared. Give the function's argument a decision of its own, or leave the state out.",
            term=int(term) - terms.first_nonlinear,
        )
    outer = summands.only(single)
    _require_room(linear.sizes(state[outer.term]).sum(), states.columns)
    inner = linear.gathered(state[outer.term])
    outer = outer.only(inner.owner)
    atoms, atom = program.atoms.with_products(outer.atom, inner.atom)
    kept = summands.only(~single & ~paired)
    changed = kept.plus(Summands(outer.owner, inner.term, atom, outer.weight * inner.weight))
    result = replace(program, atoms=atoms, sides=changed)
    return _with_products(result, states, summands.only(paired)) if paired.any() else result


def with_plain_products(program: FuzzyProgram, states: States) -> FuzzyProgram:
    """A square or product that was read whole takes a state's data only if multiplied out."""
    columns = set(states.columns[states.values.owner[states.values.atom > 0]].tolist())
    whole = whole_quadratics(program.terms).items()
    which = {k: (a, b) for k, (a, b) in whole if not columns.isdisjoint([*a[0], *b[0]])}
    if not which:
        return program
    terms, change = as_sums(program.terms, which)
    inner = Summands.of(change).gathered(program.sides.term)
    outer = program.sides.only(inner.owner)
    sides = replace(outer, term=inner.term, weight=outer.weight * inner.weight)
    return replace(program, terms=terms, sides=sides.merged())


def _with_products(program: FuzzyProgram, states: States, products: Summands) -> FuzzyProgram:
    """`program` with `products` added to its sides, multiplied out in the states' values."""
    terms, values = program.terms, states.values
    first, others = terms.first_variable, np.setdiff1d(np.arange(terms.variables), states.columns)
    factors = replace(values, owner=states.columns[values.owner]).plus(
        Summands(others, first + others, 0 * others, np.ones(len(others)))
    )
    i, j = terms.pairs[products.term - 1].T
    _require_room(int(factors.sizes(i) @ factors.sizes(j)), states.columns)
    left = factors.gathered(i)
    right = factors.gathered(j[left.owner])
    left = left.only(right.owner)
    outer = products.only(left.owner)
    if any(((side.term > 0) & (side.term < first)).any() for side in (left, right)):
        raise Refusal(
            "states: a state that is multiplied by a variable must have linear equalities. "
            "Leave {variables} out of states=.",
            columns=np.intersect1d(np.append(i, j), states.columns).tolist(),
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
    return replace(program, atoms=atoms, sides=program.sides.plus(added))


def with_settled_states(program: FuzzyProgram, states: States, ranking: Ranking) -> FuzzyProgram:
    """The program to solve, in which each state's column is its rank.

    Its last sides are the states' fuzzy values, and the settling equalities are crisp.
    """
    program = program.with_sides(states.themselves(program), len(states.columns))
    linear = states.around_ranks(program, ranking)
    result = substituted(program, states, linear, np.arange(len(program.ends)))
    relations = result.relations
    settled = np.append(relations.body[states.equalities], relations.limit[states.equalities])
    cancelling = np.isin(result.sides.owner, settled) & (result.sides.atom > 0)  # as E·φ + R does
    return replace(result, sides=result.sides.only(~cancelling))
