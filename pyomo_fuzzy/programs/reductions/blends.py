"""A weighted sum of the two ends of an expression's cut.

That is what a graded treatment asks to be at most 0, what a ranking such as `Adamo` or `Optimism`
is, and what the low end, the high end and the spread of a side are.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyomo_fuzzy.numbers.atoms import Atoms
from pyomo_fuzzy.numbers.rankings import Average, Ranking
from pyomo_fuzzy.programs.arrays import Floats, Ints, Matrix
from pyomo_fuzzy.programs.treatments import Feasibility, Graded

Intervals = Callable[[Atoms], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class Blend:
    """low·(the low end) + high·(the high end), of one cut or as a mean over several.

    Attributes:
        name: How a message refers to it, after the name of the row.
        widest: For each atom, the interval of all the data that count.
        ranking: If the blend is this ranking. Its levels are then the ranking's.
        some_data_suffice: Whether a row is met if it is for the most favourable data alone.
        needs_ranges: Whether it refuses a choice of sign that has no finite range to go with.
    """

    low: float
    high: float
    name: str
    widest: Intervals
    ranking: Ranking | None = None
    some_data_suffice: bool = False
    needs_ranges: bool = True

    @classmethod
    def of_ranking(cls, ranking: Ranking) -> Blend | None:
        """None for a ranking that is not linear in the ends of the cuts."""
        if (rule := ranking.quadrature([])) is None:
            return None
        lowest = 0.0 if isinstance(ranking, Average) else float(rule.levels.min())
        name = f"under {ranking!r}" if rule.share != 0.5 else "under its ranking"
        widest = partial(Atoms.cuts, alpha=lowest)
        return cls(1 - rule.share, rule.share, name, widest, ranking, needs_ranges=False)

    @classmethod
    def of_treatment(cls, treatment: Graded, equality: bool) -> Blend:
        """For an expression that is to be at most 0."""
        share, name = treatment.weight(equality), f"under {treatment!r}"
        if isinstance(treatment, Feasibility):  # its intervals are means, which no data attain
            mean = cls.of_ranking(Average(share))
            assert mean is not None
            return replace(mean, name=name, needs_ranges=True)
        return cls(1 - share, share, name, treatment.intervals, some_data_suffice=not share)

    @classmethod
    def of_cut(cls, alpha: float, low: float, high: float) -> Blend:
        return cls(low, high, "by its end points", partial(Atoms.cuts, alpha=alpha))

    @property
    def leans(self) -> bool:
        """If it does not, the blend of −a is minus that of a."""
        return self.low != self.high

    def of_atoms(self, atoms: Atoms, which: Ints, sign: int) -> Floats:
        """The number that stands for each atom where it multiplies something of this sign."""
        if self.ranking is not None:
            own, place = np.unique(which, return_inverse=True)
            parts = np.full(len(own), float(sign)), own, np.arange(len(own) + 1)
            return sign * atoms.rank(Matrix(parts, (len(own), len(atoms))), self.ranking)[place]
        low, high = (end[which] for end in self.widest(atoms)[::sign])
        with np.errstate(invalid="ignore"):
            ends = [weight * end for weight, end in ((self.low, low), (self.high, high)) if weight]
            return np.where(low == high, (self.low + self.high) * low, sum(ends))
