"""The reduction by ranking. Each side is ranked where it is written.

A ranking that leans to one end of the cuts ranks the side as a whole. Any other ranks it term by
term, as the paper does: each coefficient becomes its rank.
"""

from __future__ import annotations

import numpy as np

from pyomo_fuzzy.numbers.rankings import Ranking
from pyomo_fuzzy.programs.arrays import Ints, Matrix
from pyomo_fuzzy.programs.criteria import weights_of
from pyomo_fuzzy.programs.fuzzy import FuzzyProgram, Summands, starts
from pyomo_fuzzy.programs.reductions.blends import Blend
from pyomo_fuzzy.programs.reductions.draft import Draft
from pyomo_fuzzy.programs.reductions.ends import blended
from pyomo_fuzzy.programs.reductions.tangles import untangled
from pyomo_fuzzy.programs.refusal import Refusal

_NOT_LINEAR = (
    "{place} has fuzzy data inside a function, which takes a ranking that is linear in the cuts, "
    'such as "expected", "graded_mean", Optimism or CutPoint.'
)


def leans(ranking: Ranking) -> bool:
    return (blend := Blend.of_ranking(ranking)) is not None and not blend.is_term_by_term


def ranked_sides(
    draft: Draft, sides: Ints, ranking: Ranking, wanted: Ints, origin: Ints
) -> Summands:
    """The sides as crisp expressions. A term in fuzzy variables is ranked as the triangle it is.

    `wanted` is 1 for a side that is wanted low, −1 if high, and 0 if its rank must be exact.
    """
    program = draft.program
    summands = program.sides.gathered(sides)
    inside = program.fuzzy_terms[summands.term]
    if not (summands.atom.any() or inside.any()):
        ranked = summands
    elif (blend := Blend.of_ranking(ranking)) is not None and not blend.is_term_by_term:
        ranked = blended(draft, summands, wanted, origin, blend)
    elif not inside.any():
        ranked = coefficients_ranked(program, summands, ranking)
    elif blend is None:
        raise Refusal(_NOT_LINEAR, origin[summands.owner[inside][0]])
    else:
        functions = untangled(draft, summands.only(inside), wanted, origin, blend, apart=True)
        ranked = coefficients_ranked(program, summands.only(~inside), ranking).plus(functions)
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
    return Summands.crisp(summands.owner[first], summands.term[first], ranks)
