"""Treatments: the ways in which a fuzzy constraint can be asked to hold, other than by a ranking.

Also `Lexicographic` and `MeanVariance`, which order fuzzy values by more than one figure.
"""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple, SupportsFloat

import numpy as np

from pyomo_fuzzy.arrays import Floats, Ints, Matrix
from pyomo_fuzzy.errors import FuzzyDataError, OptionError
from pyomo_fuzzy.numbers.atoms import Atoms
from pyomo_fuzzy.numbers.base import FuzzyNumber, finite, fraction
from pyomo_fuzzy.numbers.kinds import Triangular, as_fuzzy
from pyomo_fuzzy.numbers.rankings import Ranking, RankingLike, as_ranking

Weights = tuple[float, float, float]
Measure = Ranking | Weights

ENDS: dict[str, Weights] = {"low": (1, 0, 0), "mode": (0, 1, 0), "high": (0, 0, 1)}
_NAMED: dict[str, Measure] = {**ENDS, "spread": (-1, 0, 1), "rank": as_ranking("expected")}
_DIRECTIONS = {"min": 1, "minimize": 1, 1: 1, "max": -1, "maximize": -1, -1: -1}
_PROBES = [(1.0, 1.0, 1.0), (0.0, 1.0, 1.0), (0.0, 0.0, 1.0), (-7.0, -3.0, 2.0), (2.0, 3.0, 11.0)]

Budget = float | Callable[[int], float]
Criterion = str | Callable[..., float] | Sequence[Any]
"""A name, a ranking, a function, three weights, or a pair of one of those and a direction."""


def linear_weights(function: Callable[[float, float, float], float]) -> Weights:
    """Return the weights of a linear function of (low, mode, high), by probing it.

    Raises `OptionError` if the function is not linear.

    `_PROBES` are triangles. The first three, (1, 1, 1), (0, 1, 1) and (0, 0, 1), give the weights,
    and the others test them.
    """
    values = np.array([function(*probe) for probe in _PROBES], float)
    weights = (values[0] - values[1], values[1] - values[2], values[2])
    if not np.allclose(np.array(_PROBES) @ weights, values, 1e-9, 1e-12):
        raise OptionError(
            "A criterion, or a ranking of fuzzy variables, must be linear in (low, mode, high)."
        )
    return weights


def weights_of(ranking: Ranking) -> Weights:
    """Return the weights that a linear ranking gives to a triangle's (low, mode, high)."""
    return linear_weights(lambda *ends: ranking(Triangular(*ends)))


@dataclass(frozen=True)
class EndPoints:
    """The treatment `"endpoints"`: a constraint holds for the lows, the modes and the highs."""


@dataclass(frozen=True)
class Lexicographic:
    """Compare by one criterion, and by the next only on a tie.

    As `ranking`, it optimises the criteria in turn. In `constraints`, it orders the two sides of
    an inequality.

    Attributes:
        criteria: Each is `"rank"`, `"low"`, `"mode"`, `"high"` or `"spread"` (high − low); a
            ranking; or three weights on, or a linear function of, (low, mode, high). A criterion
            follows the objective's sense unless given as a pair such as `("spread", "min")`.
            In a constraint, `"min"` makes the side with less of it the greater.
        margin: In a constraint, the least difference that counts as no tie.

    Examples:
        Two returns have the same mode, so the one with the better low end is chosen.

        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 1))
        >>> m.safe = pf.FuzzyParam(initialize=(4, 5, 6))
        >>> m.risky = pf.FuzzyParam(initialize=(1, 5, 12))
        >>> m.gain = pyo.Objective(expr=m.safe * (1 - m.x) + m.risky * m.x, sense=pyo.maximize)
        >>> _ = pf.solve(m, ranking=pf.Lexicographic(["mode", "low"]))
        >>> round(abs(m.x.value), 6)
        0.0
    """

    criteria: tuple[tuple[Measure, int | None], ...]
    margin: float

    def __init__(
        self, criteria: Iterable[Criterion] = ("rank", "mode", "spread"), margin: float = 1e-4
    ) -> None:
        """Parse each criterion into a measure and a direction, and check the margin for ties."""
        given = [criteria] if isinstance(criteria, str) else list(criteria)
        object.__setattr__(self, "criteria", tuple(map(_criterion, given)))
        object.__setattr__(self, "margin", finite(margin, "The margin"))
        if not given or margin <= 0:
            raise OptionError("Lexicographic needs at least one criterion, and a positive margin.")


@dataclass(frozen=True)
class MeanVariance:
    """As `ranking`: the objective's graded mean, worsened by `aversion` times its variance.

    The variance is Carlsson and Fullér's, ½∫α·(high − low)² dα, which for a triangle is
    (high − low)²/24. Constraints are ranked by the graded mean.

    Attributes:
        aversion: The cost of one unit of variance, in the objective's units. At least 0.

    Examples:
        The mean is 5 + x and the variance 6x², so 5 + x − 0.25·6x² is greatest at x = 1/3.

        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var(bounds=(0, 1))
        >>> m.safe = pf.FuzzyParam(initialize=5)
        >>> m.risky = pf.FuzzyParam(initialize=(0, 6, 12))
        >>> m.gain = pyo.Objective(expr=m.safe * (1 - m.x) + m.risky * m.x, sense=pyo.maximize)
        >>> _ = pf.solve(m, ranking=pf.MeanVariance(0.25))
        >>> round(m.x.value, 3)
        0.333
    """

    aversion: float

    def __post_init__(self) -> None:
        if finite(self.aversion, "The aversion") < 0:
            raise OptionError(f"The aversion cannot be negative, and {self.aversion:g} is.")


def _criterion(given: Any) -> tuple[Measure, int | None]:
    """Parse one criterion of `Lexicographic` into its measure and its direction.

    The direction is 1 to minimise, −1 to maximise, or None to follow the objective.

    `given` is a measure, which is a name, a ranking, a function or three weights on (low, mode,
    high); or a pair of one and a direction such as "min".
    """
    if not (isinstance(given, (tuple, list)) and len(given) == 2):
        return _measure(given), None
    direction = _DIRECTIONS.get(given[1] if isinstance(given[1], str) else int(given[1]))
    if direction is None:
        raise OptionError(f'The direction of a criterion is "min" or "max", not {given[1]!r}.')
    return _measure(given[0]), direction


def _measure(given: Any) -> Measure:
    """Parse a name, a ranking, a function or three weights into a ranking or three weights.

    The weights are on (low, mode, high). `_NAMED` has the names "low", "mode", "high", "spread" and
    "rank".
    """
    is_triple = isinstance(given, (tuple, list)) and len(given) == 3
    if is_triple and all(isinstance(weight, Real) for weight in given):
        low, mode, high = (finite(weight, "A weight") for weight in given)
        return low, mode, high
    if callable(given) and not isinstance(given, Ranking):
        try:
            return linear_weights(given)
        except TypeError:  # it takes one fuzzy number, as a ranking does
            return as_ranking(given)
    if isinstance(given, str) and given in _NAMED:
        return _NAMED[given]
    try:
        return as_ranking(given)
    except OptionError:
        raise OptionError(
            f"Unknown criterion {given!r}. Use one of {', '.join(map(repr, _NAMED))}, a ranking, "
            "or three weights on (low, mode, high)."
        ) from None


class VariableLevel(NamedTuple):
    """A level that is a variable of the program."""

    column: int
    name: str

    def __str__(self) -> str:
        return self.name


Level = SupportsFloat | VariableLevel
"""A number from 0 to 1, or a Pyomo component that stands for one."""


def is_in_model(value: Any) -> bool:
    """Whether it is a Pyomo component or expression, which a call reads when it begins."""
    return hasattr(value, "is_expression_type") or hasattr(value, "parent_block")


def checked_budget(budget: Any, what: str = "A budget") -> float:
    """Return a budget as a float of at least 0, or raise an error that calls it `what`."""
    if isinstance(budget, bool) or not isinstance(budget, Real) or not float(budget) >= 0:
        raise FuzzyDataError(
            f"{what} must be a number of at least 0, not {budget!r}. It says how many entries of "
            "one row may be at their worst at once."
        )
    return float(budget)


@dataclass(frozen=True)
class Graded(ABC):
    """The base of treatments, to subclass: (1 − w)·low + w·high ≤ 0 for the body − limit.

    Attributes:
        level: From 0 to 1. It may be a `Param`, which each call reads anew.

    Examples:
        >>> class Hurwicz(pf.Graded):
        ...     def intervals(self, atoms):
        ...         return atoms.cuts(0.0)
        ...
        ...     def weight(self, equality):
        ...         return self.level
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var()
        >>> m.supply = pf.FuzzyParam(initialize=(80, 100, 140))
        >>> m.sales = pyo.Objective(expr=m.x, sense=pyo.maximize)
        >>> m.limit = pyo.Constraint(expr=m.x <= m.supply)
        >>> round(pf.solve(m, constraints=Hurwicz(0.75)).ranked_objective, 6)  # 0.75·80 + 0.25·140
        95.0
    """

    level: Any

    def __init__(self, level: Level) -> None:
        object.__setattr__(self, "level", level)
        self.__post_init__()

    def __post_init__(self) -> None:
        if not (is_in_model(self.level) or isinstance(self.level, VariableLevel)):
            fraction(self.level, f"The level of {type(self).__name__}")

    def parts_in_model(self) -> dict[str, Any]:
        """Each field that a call has to read from the model.

        Returns:
            The fields that hold Pyomo components, by name.
        """
        return {"level": self.level} if is_in_model(self.level) else {}

    def __deepcopy__(self, memo: Any) -> Graded:
        """Copy only the fields that hold Pyomo components, so that a model's clone uses its own.

        The rest is frozen, and what a subclass holds may not be copyable.
        """
        parts = copy.deepcopy(self.parts_in_model(), memo)
        return with_settings(self, **parts)

    @abstractmethod
    def intervals(self, atoms: Atoms) -> tuple[Floats, Floats]:
        """The low and high end that stand for each fuzzy quantity, as two arrays.

        Args:
            atoms: The quantities. `atoms.cuts(alpha)` gives their α-cuts, and
                `atoms.expected_intervals()` those intervals.

        Returns:
            The lows and the highs, each of shape (len(atoms),).
        """

    @abstractmethod
    def weight(self, equality: bool) -> float:
        """w, for an inequality or for each half of an equality.

        Args:
            equality: Whether the constraint is an equality.

        Returns:
            A weight from 0, the constraint's easy end, to 1, its hard end.
        """


class Possibility(Graded):
    """The constraint holds for some data whose membership is at least `level`.

    Args:
        level: From 0 to 1. It may be a `Param`, which each call reads anew.

    Examples:
        The cut of the supply at 0.5 is [90, 120], and one value in it is enough.

        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var()
        >>> m.supply = pf.FuzzyParam(initialize=(80, 100, 140))
        >>> m.sales = pyo.Objective(expr=m.x, sense=pyo.maximize)
        >>> m.limit = pyo.Constraint(expr=m.x <= m.supply)
        >>> round(pf.solve(m, constraints=pf.Possibility(0.5)).ranked_objective, 6)
        120.0
    """

    def intervals(self, atoms: Atoms) -> tuple[Floats, Floats]:
        return atoms.cuts(self.level)

    def weight(self, equality: bool) -> float:
        return 0.0


@dataclass(frozen=True, init=False, repr=False)
class Necessity(Graded):
    """The constraint holds for all data whose membership is at least 1 − `level`.

    As `ranking`, it optimises the value that the objective is sure to reach for those data.

    Attributes:
        level: From 0 to 1. It may be a `Param`, or a `Var` that the solve chooses.
        budget: How many entries of one row may be at their worst at once (Bertsimas and Sim).
            Each entry's move counts as a share of the way from its core to the end of its cut.
            It is a number, or a function of the count of entries in the row, which leaves out
            those that its rules only see. None is no limit.

    Examples:
        The limit must hold down to 85, three quarters of the way from 100 to 80.

        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var()
        >>> m.supply = pf.FuzzyParam(initialize=(80, 100, 140))
        >>> m.sales = pyo.Objective(expr=m.x, sense=pyo.maximize)
        >>> m.limit = pyo.Constraint(expr=m.x <= m.supply)
        >>> round(pf.solve(m, constraints=pf.Necessity(0.75)).ranked_objective, 6)
        85.0
    """

    budget: Budget | None = field(default=None, kw_only=True)

    def __init__(self, level: Level, budget: Budget | None = None) -> None:
        """Store the level and the budget. Plain numbers are checked now, and the rest when read."""
        object.__setattr__(self, "level", level)
        object.__setattr__(self, "budget", budget)
        self.__post_init__()
        if not (budget is None or callable(budget) or is_in_model(budget)):
            checked_budget(budget, "The budget of Necessity")

    def parts_in_model(self) -> dict[str, Any]:
        budget = {"budget": self.budget} if is_in_model(self.budget) else {}
        return super().parts_in_model() | budget

    @property
    def is_plain(self) -> bool:
        """Whether its data are one fixed box: it has no budget, and its level is no variable."""
        return self.budget is None and not isinstance(self.level, VariableLevel)

    def budgets(self, counts: Ints) -> Floats:
        """The budget of each row.

        Args:
            counts: How many fuzzy entries each row has, shape (rows,).

        Returns:
            The budgets, shape (rows,); inf where there is none.
        """
        distinct, place = np.unique(counts, return_inverse=True)
        return np.array([self._budget(count) for count in distinct.tolist()], float)[place]

    def _budget(self, count: int) -> float:
        """Return the checked budget of a row with `count` fuzzy entries; inf if it has none.

        `budget` limits how many entries may be at their worst at once. It is None, a number, or the
        user's function of the count.
        """
        if not callable(self.budget):
            return math.inf if self.budget is None else float(self.budget)
        if not count:
            return math.inf
        what = f"The budget for a row of {count} entries"
        try:
            budget = self.budget(count)
        except Exception as error:
            raise FuzzyDataError(f"{what}: its function raised {error!r}.") from error
        return checked_budget(budget, what)

    def __repr__(self) -> str:
        budget = getattr(self.budget, "__name__", self.budget)
        more = "" if self.budget is None else f", budget={budget}"
        return f"{type(self).__name__}(level={self.level}{more})"

    def intervals(self, atoms: Atoms) -> tuple[Floats, Floats]:
        return atoms.cuts(1 - self.level)

    def weight(self, equality: bool) -> float:
        return 1.0


class DefaultNecessity(Necessity):
    """The treatment that the library gives when the user gave none. No sweep varies it."""

    def __repr__(self) -> str:
        return "Necessity(level=1)"


class BoundNecessity(DefaultNecessity):
    """The default treatment of a variable's own bounds, unless `constraints` names it."""


class Credibility(Graded):
    """The mean of the constraint's possibility and necessity is at least `level` (Liu and Liu).

    Up to 0.5 this is `Possibility(2·level)`, and above it `Necessity(2·level − 1)`.

    Args:
        level: From 0 to 1. It may be a `Param`, which each call reads anew.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var()
        >>> m.supply = pf.FuzzyParam(initialize=(80, 100, 140))
        >>> m.sales = pyo.Objective(expr=m.x, sense=pyo.maximize)
        >>> m.limit = pyo.Constraint(expr=m.x <= m.supply)
        >>> round(pf.solve(m, constraints=pf.Credibility(0.75)).ranked_objective, 6)
        90.0
    """

    def intervals(self, atoms: Atoms) -> tuple[Floats, Floats]:
        return atoms.cuts(2 * min(self.level, 1 - self.level))

    def weight(self, equality: bool) -> float:
        return float(self.level > 0.5)


class Feasibility(Graded):
    """Jiménez's degree of feasibility, from expected intervals, is at least `level`.

    0.5 is the `"expected"` ranking. An equality holds to the degree `level`/2 each way.

    Args:
        level: From 0 to 1. It may be a `Param`, which each call reads anew.

    Examples:
        The supply's expected interval is [90, 120], and 0.75·90 + 0.25·120 is 97.5.

        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var()
        >>> m.supply = pf.FuzzyParam(initialize=(80, 100, 140))
        >>> m.sales = pyo.Objective(expr=m.x, sense=pyo.maximize)
        >>> m.limit = pyo.Constraint(expr=m.x <= m.supply)
        >>> round(pf.solve(m, constraints=pf.Feasibility(0.75)).ranked_objective, 6)
        97.5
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

    Examples:
        The supply ranks as 105, and may be exceeded by a quarter of the tolerance of 20.

        >>> m = pyo.ConcreteModel()
        >>> m.x = pyo.Var()
        >>> m.supply = pf.FuzzyParam(initialize=(80, 100, 140))
        >>> m.sales = pyo.Objective(expr=m.x, sense=pyo.maximize)
        >>> m.limit = pyo.Constraint(expr=m.x <= m.supply)
        >>> round(pf.solve(m, constraints=pf.Soft(20), satisfaction=0.75).ranked_objective, 6)
        110.0
    """

    tolerance: FuzzyNumber
    ranking: Ranking | None = None

    def __init__(
        self, tolerance: FuzzyNumber | float | Sequence[float], ranking: RankingLike | None = None
    ) -> None:
        """Store the tolerance as a non-negative fuzzy number, and the ranking if given."""
        object.__setattr__(self, "tolerance", as_fuzzy(tolerance))
        object.__setattr__(self, "ranking", None if ranking is None else as_ranking(ranking))
        if self.tolerance.support[0] < 0:
            raise FuzzyDataError(f"The tolerance of Soft cannot be negative, and {tolerance} is.")


Treatment = Ranking | Graded | Soft | Lexicographic | EndPoints


def with_settings(treatment: Any, **settings: Any) -> Any:
    """Copy a treatment with these attributes changed. It keeps any that a subclass has added."""
    changed = copy.copy(treatment) if settings else treatment
    for name, value in settings.items():
        object.__setattr__(changed, name, value)
    return changed


def settings_of(treatment: Any) -> Hashable:
    """Return a hashable key that is equal for treatments of one class with equal attributes.

    `==` would overlook attributes that a subclass adds. It calls itself on each attribute, and one
    that cannot be hashed goes by its identity.
    """
    if isinstance(treatment, (Ranking, Graded, Soft)):
        classes = type(treatment).__mro__
        slots = [name for kind in classes for name in vars(kind).get("__slots__", ())]
        values = [getattr(treatment, name, None) for name in (*vars(treatment), *slots)]
        return id(type(treatment)), *map(settings_of, values)
    try:
        hash(treatment)
    except TypeError:
        return id(treatment)
    return treatment


def binding(budgets: Floats, entries: Matrix) -> Floats:
    """Return the rows' `budgets`, but inf for each that is too large to bind.

    `entries` has a row for each budget, with a stored value for each fuzzy entry in it.
    """
    return np.where(budgets < np.diff(entries.indptr), budgets, np.inf)


def as_necessity(treatment: Treatment) -> Necessity | None:
    """Return the equivalent `Necessity` if the treatment asks for all data of a cut; else None."""
    if isinstance(treatment, Credibility) and treatment.level > 0.5:
        return Necessity(2 * treatment.level - 1)
    return treatment if isinstance(treatment, Necessity) else None
