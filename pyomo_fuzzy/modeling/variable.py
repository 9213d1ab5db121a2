"""`FuzzyVar`: a non-negative triangular decision, made of three ordered crisp variables."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.component import ModelComponentFactory
from pyomo.core.base.indexed_component import UnindexedComponent_set
from pyomo.dae import ContinuousSet

from pyomo_fuzzy.errors import FuzzyDataError, FuzzyEvaluationError, ModelError, OptionError
from pyomo_fuzzy.modeling import internals
from pyomo_fuzzy.numbers.base import FuzzyNumber
from pyomo_fuzzy.numbers.kinds import Triangular, as_fuzzy

_ENDS = ("low", "mode", "high")

Triangle = FuzzyNumber | float | Sequence[float]
"""A non-negative triangle, as a fuzzy number, a plain number or (low, mode, high)."""


def _not_for_solvers(entry: Any, *ignored: Any, **more: Any) -> Any:
    """Raise, because a solver or a function has asked a fuzzy variable for a crisp property."""
    raise FuzzyEvaluationError(
        f"{entry.name} is a fuzzy variable, which a solver or a function cannot take as it is. "
        'Use pyomo_fuzzy.solve or the transformations "fuzzy.taylor_lp" and "fuzzy.rank"; its '
        "value is in .value, and that of an expression is fuzzy_value(expr)."
    )


def _end(name: str) -> property:
    """Return the property that gives an entry's crisp variable "low", "mode" or "high"."""

    def variable(entry: Any) -> Any:
        return entry.parent_component().ends.component(name)[entry.index()]

    return property(variable, doc=f"The crisp variable for the {name} of this decision.")


class FuzzyVarData(internals.Leaf):
    """One fuzzy decision. `low`, `mode` and `high` are ordinary Pyomo variables.

    Attributes:
        value: The decision as a `Triangular`, or None before it has one. It can be assigned.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pf.FuzzyVar(["a", "b"])
        >>> m.x["a"].fix((1, 2, 4))
        >>> m.x["a"].value.support, m.x["a"].mode.fixed, m.x["b"].value
        ((1.0, 4.0), True, None)
    """

    __slots__ = ()

    low, mode, high = map(_end, _ENDS)
    lb = ub = bounds = domain = fixed = property(_not_for_solvers)
    __call__ = _not_for_solvers

    @property
    def value(self) -> Triangular | None:
        """The decision, or None before it has one."""
        ends = [self.low.value, self.mode.value, self.high.value]
        return None if None in ends else Triangular(*sorted(ends))  # a solver may be off by 1e-16

    @value.setter
    def value(self, value: Triangle | None) -> None:
        self.set_value(value)

    def set_value(self, value: Triangle | None, skip_validation: bool = False) -> None:
        """Set the three ends of the decision.

        Args:
            value: A non-negative triangle, or None for no value.
            skip_validation: Whether to skip Pyomo's check of each end against its bounds.
        """
        ends: Any = (None,) * 3 if value is None else self._checked(value)
        for var, end in zip((self.low, self.mode, self.high), ends, strict=True):
            var.set_value(end, skip_validation)

    def _checked(self, value: Any) -> tuple[float, float, float]:
        """Return the low, mode and high of `value`, which must be a non-negative triangle."""
        try:
            corners = as_fuzzy(value)._corners
        except FuzzyDataError as error:
            raise FuzzyDataError(f"{self.name}: {error}") from None
        if corners is None or corners[1] != corners[2] or corners[0] < 0:
            raise FuzzyDataError(f"{self.name}: {value!r} is not a non-negative triangle.")
        return corners[0], corners[1], corners[3]

    def fix(self, value: Triangle | None = None) -> None:
        """Fix the three ends of the decision.

        Args:
            value: A non-negative triangle. With None, the decision keeps its value.
        """
        if value is not None:
            self.set_value(value)
        for end in (self.low, self.mode, self.high):
            end.fix()

    def unfix(self) -> None:
        """Free the three ends of the decision."""
        for end in (self.low, self.mode, self.high):
            end.unfix()


@ModelComponentFactory.register("A non-negative triangular fuzzy decision.")
class FuzzyVar(internals.LeafContainer):
    """A non-negative triangular decision, used in expressions as a `Var` is.

    Its entries have `value` (a `Triangular`), `fix`, `unfix`, and the crisp variables `low`,
    `mode` and `high`, which live on a block named `<name>_ends` beside it.

    Args:
        *sets: The index sets, if any.
        bounds: (lower, upper) on the whole support, or a rule or dict that gives them.
        initialize: A triangle, or a dict of them.
        **keywords: `doc` and `name`.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.need = pf.FuzzyParam(initialize=(2, 4, 8))
        >>> m.x = pf.FuzzyVar(bounds=(0, 10))
        >>> m.cost = pyo.Objective(expr=m.x)
        >>> m.meet = pyo.Constraint(expr=2 * m.x == m.need)
        >>> result = pf.solve(m)
        >>> [round(end.value, 6) for end in (m.x.low, m.x.mode, m.x.high)]
        [1.0, 2.0, 4.0]
    """

    entry_class = FuzzyVarData

    def __new__(cls, *sets: Any, **keywords: Any) -> Any:
        """Make the scalar or the indexed subclass, by whether index sets are given."""
        if cls is FuzzyVar:
            scalar = not sets or (sets[0] is UnindexedComponent_set and len(sets) == 1)
            cls = ScalarFuzzyVar if scalar else IndexedFuzzyVar
        return super().__new__(cls)

    def __init__(
        self,
        *sets: Any,
        bounds: tuple[Any, Any] | Mapping[Any, Any] | Callable[..., Any] | None = None,
        initialize: Triangle | Mapping[Any, Triangle] | None = None,
        **keywords: Any,
    ) -> None:
        """Declare a fuzzy variable over `sets`, and refuse the keywords that it does not take.

        `bounds` enclose the whole support, and `initialize` is a first triangle. Both are kept
        until the entries are built.
        """
        for name in ("within", "domain"):
            if keywords.get(name) is pyo.NonNegativeReals:  # it is that in any case
                del keywords[name]
        if unknown := keywords.keys() - {"doc", "name", "ctype"}:  # Reference gives ctype
            raise OptionError(
                f"FuzzyVar does not take {unknown.pop()}=. It takes bounds= and initialize=."
            )
        self._given: dict[str, Any] = {"bounds": bounds, "initialize": initialize}
        internals.LeafContainer.__init__(self, *sets, **{**keywords, "ctype": FuzzyVar})

    def populate(self) -> None:
        """Add the block of crisp variables beside this component. Construction calls this.

        It has the variables `low`, `mode` and `high`, and the rows `ordered` that keep them so.
        `_given`, the declared bounds and first values, is kept only if discretising may add
        indices.
        """
        sets = [self.index_set()] if self.is_indexed() else []
        block = self.parent_block()

        self.ends = ends = pyo.Block(concrete=True)
        block.add_component(unique_component_name(block, f"{self.local_name}_ends"), ends)
        for name in _ENDS:
            ends.add_component(name, pyo.Var(*sets, within=pyo.NonNegativeReals))
        ends.ordered = pyo.ConstraintList()
        for entry in self.values():
            self._start(entry)
        if not any(isinstance(factor, ContinuousSet) for factor in self.index_set().subsets()):
            self._given = {}  # a rule would keep the model from being pickled

    def populate_later(self, entry: Any) -> None:
        """Set up an entry whose index joined its set later, which only a `ContinuousSet` may do.

        Args:
            entry: The new entry.
        """
        if not self._given:
            raise ModelError(
                f"{entry.name}: that index joined its set after {self.name} was declared. "
                "Fill the set first."
            )
        self._start(entry)

    def _start(self, entry: Any) -> None:
        """Bound and order the ends of an entry, and give it its first value.

        `_given` has the `bounds=` and `initialize=` of the declaration. `ends.ordered` gets the
        rows low ≤ mode ≤ high.
        """
        index, bounds, start = entry.index(), self._given["bounds"], self._given["initialize"]
        limits = bounds.get(index) if isinstance(bounds, Mapping) else bounds
        if callable(bounds):
            parts = index if isinstance(index, tuple) else [index] if self.is_indexed() else []
            limits = bounds(self.parent_block(), *parts)
        if any(isinstance(limit, (tuple, list, FuzzyNumber)) for limit in limits or ()):
            raise OptionError(
                f"{entry.name}: bounds are two numbers that enclose the whole support. "
                'Write a fuzzy limit as a constraint, under constraints="endpoints".'
            )
        for end in (entry.low, entry.mode, entry.high):
            end.bounds = limits or (None, None)
        self.ends.ordered.add(entry.low <= entry.mode)
        self.ends.ordered.add(entry.mode <= entry.high)
        entry.set_value(start.get(index) if isinstance(start, Mapping) else start)


class ScalarFuzzyVar(FuzzyVarData, FuzzyVar):
    """A `FuzzyVar` with no index.

    `FuzzyVar()` makes one, and it is its own only entry.

    Attributes:
        value: The decision as a `Triangular`, or None before it has one.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pf.FuzzyVar(initialize=(1, 2, 4))
        >>> isinstance(m.x, pf.ScalarFuzzyVar), m.x.value.support
        (True, (1.0, 4.0))
    """

    def __init__(self, *sets: Any, **keywords: Any) -> None:
        FuzzyVarData.__init__(self, self)
        FuzzyVar.__init__(self, *sets, **keywords)


class IndexedFuzzyVar(FuzzyVar):
    """A `FuzzyVar` with a member for each index.

    `FuzzyVar(*sets)` makes one.

    Args:
        *sets: The index sets.
        **keywords: As for `FuzzyVar`.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x = pf.FuzzyVar([1, 2])
        >>> m.x.fix((0, 1, 3))
        >>> isinstance(m.x, pf.IndexedFuzzyVar), m.x[2].value.support
        (True, (0.0, 3.0))
    """

    def fix(self, value: Triangle | None = None) -> None:
        """Fix every decision.

        Args:
            value: One non-negative triangle for all. With None, each keeps its value.
        """
        for entry in self.values():
            entry.fix(value)

    def unfix(self) -> None:
        """Free every decision."""
        for entry in self.values():
            entry.unfix()


internals.exempt_from_unit_check(FuzzyVar)
