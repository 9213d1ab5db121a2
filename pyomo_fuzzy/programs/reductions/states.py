"""States: variables that the data settle after the plan is made, as stock follows demand.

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

from pyomo_fuzzy.limits.deadline import checked
from pyomo_fuzzy.limits.effort import dense
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.programs.arrays import Floats, Ints, Mask, Matrix, assemble
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands
from pyomo_fuzzy.programs.reductions.substitution import Substitution, substituted
from pyomo_fuzzy.programs.refusal import Refusal
from pyomo_fuzzy.programs.terms import Terms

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
            raise Refusal(_TOO_LARGE, columns=columns.tolist())

    return require_room


def _usable_equalities(program: FuzzyProgram, columns: Ints) -> tuple[Ints, Matrix, Summands]:
    """The equalities that have states, all linear with crisp coefficients; and their E and R."""
    terms = program.terms
    state, curved = terms.places_of(columns, np.arange(len(terms))), terms.curved_in(columns)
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
