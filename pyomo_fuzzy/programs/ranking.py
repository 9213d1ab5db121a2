"""The reduction by ranking: each coefficient becomes its rank, on the side where it is written."""

from __future__ import annotations

import numpy as np

from pyomo_fuzzy.numbers.rankings import Ranking
from pyomo_fuzzy.programs.arrays import Floats, Ints, Matrix, assemble
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands, starts


def _ranked(program: FuzzyProgram, sides: Ints, ranking: Ranking) -> Summands:
    summands = program.sides.gathered(sides)
    first = starts(summands.owner, summands.term)
    indptr = np.append(np.flatnonzero(first), len(first))
    shape = (len(indptr) - 1, len(program.atoms))
    ranks = program.atoms.rank(
        Matrix((summands.weight, summands.atom, indptr), shape=shape), ranking
    )
    return Summands(summands.owner[first], summands.term[first], np.zeros(len(ranks), int), ranks)


def ranked_objective(program: FuzzyProgram, ranking: Ranking, number: int = 0) -> Floats:
    """One coefficient per term."""
    ranked = _ranked(program, np.array([number]), ranking)
    objective = np.zeros(len(program.terms))
    objective[ranked.term] = ranked.weight
    return objective


def ranked_rows(program: FuzzyProgram, which: Ints, ranking: Ranking) -> Matrix:
    """rank(body) − rank(limit) of the relations `which`."""
    body, limit = program.relations.body[which], program.relations.limit[which]
    rows = _ranked(program, body, ranking).minus(_ranked(program, limit, ranking))
    return assemble(rows.owner, rows.term, rows.weight, (len(which), len(program.terms)))
