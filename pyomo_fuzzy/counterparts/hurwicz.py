"""The Hurwicz combination: a weighted sum of the two ends of an expression's α-cut.

That is what a graded treatment asks to be at most 0, what a ranking such as `Adamo` or `Optimism`
is, and what the low end, the high end and the spread of a side are.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints, Matrix
from pyomo_fuzzy.errors import Unsupported
from pyomo_fuzzy.numbers.atoms import Atoms
from pyomo_fuzzy.numbers.rankings import Average, Ranking
from pyomo_fuzzy.programs.treatments import Feasibility, Graded


@dataclass(frozen=True, eq=False)
class Hurwicz:
    """low·(the low end) + high·(the high end), of one cut or as a mean over several.

    Attributes:
        name: How a message refers to it, after the name of the row.
        widest: For each atom, the interval of all the data that count.
        ranking: The ranking that it stands for, if any. Its levels are then the ranking's.
        some_data_suffice: Whether a row is met if it is for the most favourable data alone.
        needs_ranges: Whether to refuse a max that needs binaries but has no finite big-M.
        is_term_by_term: Whether it is a ranking that leans to neither end, and so takes each term
            of a side by itself.
    """

    low: float
    high: float
    name: str
    widest: Callable[[Atoms], tuple[Floats, Floats]]
    ranking: Ranking | None = None
    some_data_suffice: bool = False
    needs_ranges: bool = True
    is_term_by_term: bool = False

    @classmethod
    def of_ranking(cls, ranking: Ranking) -> Hurwicz | None:
        """Return the combination that equals a ranking; None if that is not linear in the cuts.

        The ranking's quadrature has `share`, its weight on the high ends, and its levels, of which
        the lowest gives the widest data. At a share of ½ it is symmetric, and ranks term by term.
        """
        if (rule := ranking.quadrature([])) is None:
            return None
        lowest = 0.0 if isinstance(ranking, Average) else float(rule.levels.min())
        widest = partial(Atoms.cuts, alpha=lowest)
        even = rule.share == 0.5
        name = "under its ranking" if even else f"under {ranking!r}"
        weights = 1 - rule.share, rule.share
        return cls(*weights, name, widest, ranking, needs_ranges=False, is_term_by_term=even)

    @classmethod
    def of_treatment(cls, treatment: Graded, equality: bool) -> Hurwicz:
        """Return the combination that must be at most 0 for "expression ≤ 0" to meet a treatment.

        `equality` says whether that row is one half of an equality.
        """
        share, name = treatment.weight(equality), f"under {treatment!r}"
        if isinstance(treatment, Feasibility):  # its intervals are means, which no data attain
            mean = cls.of_ranking(Average(share))
            assert mean is not None
            return replace(mean, name=name, needs_ranges=True, is_term_by_term=False)
        return cls(1 - share, share, name, treatment.intervals, some_data_suffice=not share)

    @classmethod
    def of_cut(cls, alpha: float, low: float, high: float) -> Hurwicz:
        """Return the combination with the weights `low` and `high` on the ends of one α-cut."""
        return cls(low, high, "by its end points", partial(Atoms.cuts, alpha=alpha))

    @property
    def has_many_levels(self) -> bool:
        """Whether this weighted sum of the cuts' ends is a mean over several α-levels."""
        rule = None if self.ranking is None else self.ranking.quadrature([])
        return rule is not None and len(rule.levels) > 1

    def unbounded_support(self, origin: int) -> Unsupported:
        """Return the error for a row whose data have an infinite end at the level asked for."""
        reason = "its data has unbounded support. Use a level inside (0, 1)."
        return Unsupported(f"{{place}} {self.name}: {reason}", origin)

    def of_atoms(self, atoms: Atoms, which: Ints, sign: int) -> Floats:
        """Return the crisp number that stands for each atom in `which`, in a summand atom·t(x).

        `sign` is that of t: where it is −1, the atom's low end gives the summand's high end. The
        number is sign × the rank of sign·atom under `ranking`, if there is one. Otherwise it weighs
        the ends of the atom's interval, from `widest`, by `self.low` and `self.high`.
        """
        if self.ranking is not None:
            used, place = np.unique(which, return_inverse=True)
            parts = np.full(len(used), float(sign)), used, np.arange(len(used) + 1)
            return sign * atoms.rank(Matrix(parts, (len(used), len(atoms))), self.ranking)[place]
        low, high = (end[which] for end in self.widest(atoms)[::sign])
        with np.errstate(invalid="ignore"):
            ends = [weight * end for weight, end in ((self.low, low), (self.high, high)) if weight]
            return np.where(low == high, (self.low + self.high) * low, sum(ends))
