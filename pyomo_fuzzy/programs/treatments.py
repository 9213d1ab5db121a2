"""The ways in which a fuzzy constraint can be asked to hold, other than by a ranking."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.numbers.atoms import Atoms
from pyomo_fuzzy.numbers.base import FuzzyNumber, fraction
from pyomo_fuzzy.numbers.kinds import as_fuzzy
from pyomo_fuzzy.numbers.rankings import Ranking, as_ranking
from pyomo_fuzzy.programs.arrays import Floats
from pyomo_fuzzy.programs.criteria import EndPoints, Lexicographic


@dataclass(frozen=True)
class Graded(ABC):
    """A treatment that asks (1 − w)·low + w·high ≤ 0 of an interval of body − limit."""

    level: float

    def __post_init__(self) -> None:
        fraction(self.level, f"The level of {type(self).__name__}")

    def __deepcopy__(self, memo: Any) -> Graded:
        return self  # it is frozen, and what a subclass holds may not be copyable

    @abstractmethod
    def intervals(self, atoms: Atoms) -> tuple[Floats, Floats]:
        """The interval that stands for each atom."""

    @abstractmethod
    def weight(self, equality: bool) -> float:
        """w, for an inequality or for each half of an equality."""


class Possibility(Graded):
    """The constraint holds for some data whose membership is at least `level`."""

    def intervals(self, atoms: Atoms) -> tuple[Floats, Floats]:
        return atoms.cuts(self.level)

    def weight(self, equality: bool) -> float:
        return 0.0


class Necessity(Graded):
    """The constraint holds for all data whose membership is at least 1 − `level`."""

    def intervals(self, atoms: Atoms) -> tuple[Floats, Floats]:
        return atoms.cuts(1 - self.level)

    def weight(self, equality: bool) -> float:
        return 1.0


class Credibility(Graded):
    """The mean of the constraint's possibility and necessity is at least `level` (Liu and Liu).

    Up to 0.5 this is `Possibility(2·level)`, and above it `Necessity(2·level − 1)`.
    """

    def intervals(self, atoms: Atoms) -> tuple[Floats, Floats]:
        return atoms.cuts(2 * min(self.level, 1 - self.level))

    def weight(self, equality: bool) -> float:
        return float(self.level > 0.5)


class Feasibility(Graded):
    """Jiménez's degree of feasibility, from expected intervals, is at least `level`.

    0.5 is the `"expected"` ranking. An equality holds to the degree `level`/2 each way.
    """

    def intervals(self, atoms: Atoms) -> tuple[Floats, Floats]:
        return atoms.expected_intervals()

    def weight(self, equality: bool) -> float:
        return self.level / 2 if equality else self.level


@dataclass(frozen=True)
class Soft:
    """The ranked constraint may be missed by (1 − satisfaction)·`tolerance`.

    Attributes:
        tolerance: A number or a fuzzy number, in the constraint's own units.
        ranking: For the constraint and the tolerance. By default, the run's `ranking`.
    """

    tolerance: FuzzyNumber
    ranking: Ranking | None = None

    def __init__(self, tolerance: Any, ranking: Any = None) -> None:
        object.__setattr__(self, "tolerance", as_fuzzy(tolerance))
        object.__setattr__(self, "ranking", None if ranking is None else as_ranking(ranking))
        if self.tolerance.support[0] < 0:
            raise FuzzyDataError(f"The tolerance of Soft cannot be negative, and {tolerance} is.")


Treatment = Ranking | Graded | Soft | Lexicographic | EndPoints
