"""The reduction by ranking: each coefficient becomes its rank, on the side where it is written."""

from __future__ import annotations

import numpy as np

from pyomo_fuzzy.numbers.rankings import Ranking
from pyomo_fuzzy.programs.arrays import Floats, Ints, Matrix
from pyomo_fuzzy.programs.criteria import weights_of
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands, starts


def ranked_sides(program: FuzzyProgram, sides: Ints, ranking: Ranking) -> Summands:
    """The sides as crisp expressions. A term in fuzzy variables is ranked as the triangle it is."""
    summands = program.sides.gathered(sides)
    ranked = coefficients_ranked(program, summands, ranking) if summands.atom.any() else summands
    if (program.ends[sides] < 0).all():
        return ranked
    return ranked.plus(program.decided(sides, weights_of(ranking)))


def coefficients_ranked(program: FuzzyProgram, summands: Summands, ranking: Ranking) -> Summands:
    first = starts(summands.owner, summands.term)
    indptr = np.append(np.flatnonzero(first), len(first))
    shape = (len(indptr) - 1, len(program.atoms))
    ranks = program.atoms.rank(
        Matrix((summands.weight, summands.atom, indptr), shape=shape), ranking
    )
    return Summands(summands.owner[first], summands.term[first], np.zeros(len(ranks), int), ranks)


def ranked_objective(program: FuzzyProgram, ranking: Ranking, number: int = 0) -> Floats:
    """One coefficient per term."""
    ranked = ranked_sides(program, np.array([number]), ranking)
    if program.penalties is not None:
        ranked = ranked.plus(program.penalties.gathered(np.array([number])))
    objective = np.zeros(len(program.terms))
    objective[ranked.term] = ranked.weight
    return objective


def ranked_rows(program: FuzzyProgram, which: Ints, ranking: Ranking) -> Matrix:
    """rank(body) − rank(limit) of the relations `which`."""
    body, limit = program.relations.body[which], program.relations.limit[which]
    rows = ranked_sides(program, body, ranking).minus(ranked_sides(program, limit, ranking))
    return rows.matrix(len(which), len(program.terms))
