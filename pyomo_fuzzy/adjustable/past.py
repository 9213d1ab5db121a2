"""`Past`: the entries of a parameter that lie before a variable's own period.

The index of a variable or an entry is split into *axes*, one for each set that it is indexed by.
One axis is time. A `Timeline` finds that one, and pairs the others that the two have in common.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, fields
from numbers import Integral
from operator import itemgetter
from typing import Any, NamedTuple

from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.base.set import RangeSet, Set, SetOperator, SetProduct

from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.modeling.maps import full_index
from pyomo_fuzzy.modeling.nodes import FuzzyEntry
from pyomo_fuzzy.modeling.param import FuzzyParam

_BY_HAND = "Or give a function from the variable's index to the entries that it sees."


@dataclass(frozen=True, eq=False)
class Past:
    """For `adaptive=`: a variable sees the entries of `data` from before its own period.

    Attributes:
        data: An indexed `FuzzyParam`, or a slice of one.
        periods: The ordered `Set` that `data` and the variable are indexed by, in any position.
        delay: How many periods old an entry must be. With 0, a variable sees its own period too.
        last: The most periods that it sees, which are the latest. None is all.
        match: Whether it sees only the entries that agree with it in any other set that both are
            indexed by, as the output of a product sees the demand for that product.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.Month = pyo.RangeSet(3)
        >>> m.demand = pf.FuzzyParam(m.Month, initialize={t: (80, 100, 140) for t in m.Month})
        >>> m.make = pyo.Var(m.Month)
        >>> m.cost = pyo.Objective(expr=sum(m.make.values()))
        >>> m.meet = pyo.Constraint(m.Month, rule=lambda m, t: m.make[t] >= m.demand[t])
        >>> rules = pf.solve(m, adaptive={m.make: pf.Past(m.demand, m.Month)}).rules
        >>> [reaction.entry.name for reaction in rules["make[3]"].reactions]
        ['demand[1]', 'demand[2]']
    """

    data: FuzzyParam | IndexedComponent_slice
    periods: Set | RangeSet | Sequence[Hashable]
    delay: int = 1
    last: int | None = None
    match: bool = True

    def __post_init__(self) -> None:
        if not _is_fuzzy_data(self.data):
            name = getattr(self.data, "name", self.data)
            raise OptionError(f"Past takes a constructed FuzzyParam first, not {name!r:.80}.")
        if not _is_ordered(self.periods):
            name = getattr(self.periods, "name", self.periods)
            raise OptionError(f"Past takes an ordered Set of periods, and {name!r:.80} is not one.")
        for name, count in (("delay", self.delay), ("last", 0 if self.last is None else self.last)):
            if isinstance(count, bool) or not isinstance(count, Integral) or int(count) < 0:
                raise OptionError(f"Past: {name} must be a whole number from 0, not {count!r}.")
        if self.match not in (True, False):
            raise OptionError(f"Past: match must be True or False, not {self.match!r}.")

    def __repr__(self) -> str:
        options = ((f.name, getattr(self, f.name), f.default) for f in fields(self)[2:])
        changed = [f"{name}={value}" for name, value, default in options if value != default]
        return f"Past({', '.join([str(self.data), _name(self.periods), *changed])})"


def entries_of(data: Any) -> list[Any]:
    """The members of a component or a slice."""
    return list(data if hasattr(data, "expanded_items") else data.values())


def _is_fuzzy_data(data: Any) -> bool:
    """Whether `data` is a constructed component or a slice, with only fuzzy entries as members."""
    has_members = hasattr(data, "expanded_items") or getattr(data, "is_constructed", bool)()
    return has_members and all(isinstance(entry, FuzzyEntry) for entry in entries_of(data))


def _is_ordered(periods: Any) -> bool:
    """Whether `periods` is an ordered Pyomo set, or a list or the like of possible indices."""
    if isinstance(periods, (range, list, tuple)):
        return all(isinstance(period, Hashable) for period in periods)
    return bool(getattr(periods, "isordered", bool)())


class _Axis(NamedTuple):
    """One of the sets that a component is indexed by, and where its values stand in an index."""

    members: Any
    span: slice
    owner: Any  # the component, which may be a block around the one in question


_Series = dict[tuple[Any, ...], list[tuple[int, Any]]]
"""For each value of the axes that must match, the pairs (period, entry) in order of time."""


class Timeline:
    """The entries of one `Past` in the order of their periods, for many variables to look up.

    Attributes:
        remarks: Where two sets were taken for one only because they are numbered alike.
    """

    def __init__(self, past: Past) -> None:
        """Sort the entries of `past` by period, into the pairs (position, entry) of `_dated`.

        `_axes` and `_series` cache, by the id of a component, its index sets and the entries that
        its members may see.
        """
        self._past, self._place = past, {period: k for k, period in enumerate(past.periods)}
        self.remarks: list[str] = []
        self._axes: dict[int, tuple[_Axis, list[_Axis]]] = {}
        dated = ((self._period(entry), entry) for entry in entries_of(past.data))
        self._dated = sorted(dated, key=itemgetter(0))
        self._series: dict[int, tuple[list[_Axis], _Series]] = {}

    def seen_by(self, var: Any) -> list[Any]:
        """Return the entries that the variable `var` sees under this `Past`, oldest first.

        They are at least `delay` periods old, and of the latest `last` such periods. With `match`,
        they agree with `var` in the other index sets that the two share. `_series` caches, for each
        variable component, those sets and the pairs (period, entry) for each value in them.
        """
        past, end = self._past, self._period(var) - self._past.delay
        if id(var.parent_component()) not in self._series:
            self._series[id(var.parent_component())] = self._series_for(var)
        axes, series = self._series[id(var.parent_component())]
        dated, period = series.get(_values(var, axes), []), itemgetter(0)
        first = 0 if past.last is None else bisect_left(dated, end - past.last + 1, key=period)
        return [entry for _, entry in dated[first : bisect_right(dated, end, key=period)]]

    def _series_for(self, var: Any) -> tuple[list[_Axis], _Series]:
        """Group the entries by the indices, other than time, in which they must agree with `var`.

        An axis is one of the sets that a component is indexed by. A remark is noted where two sets
        of integers are paired only because their members are equal.

        Returns:
            The axes of `var` that must match; and for each value on them, the pairs (period, entry)
            of `_dated` that have it, in order of time.
        """
        pairs = self._shared(var, self._dated[0][1]) if self._past.match and self._dated else []
        for axis, other in pairs:
            is_numbered = all(isinstance(member, Integral) for member in axis.members)
            if is_numbered and not _is_nested(axis.members, other.members):
                self.remarks.append(
                    f"Past took the index {_name(axis.members)} of {axis.owner.name} and of "
                    f"{other.owner.name} for one set, so each member sees only its own entries. "
                    "If they number different things, pass match=False."
                )
        series: _Series = {}
        for period, entry in self._dated:
            key = _values(entry, [other for _, other in pairs])
            series.setdefault(key, []).append((period, entry))
        return [axis for axis, _ in pairs], series

    def _shared(self, var: Any, entry: Any) -> list[tuple[_Axis, _Axis]]:
        """Pair each axis of `var` with the axis of `entry` that has the same set, time apart.

        An axis is one of the sets that a component is indexed by. If all the entries (`_dated`)
        belong to one component, the indices of the blocks around it do not tell them apart, and are
        not paired.
        """
        var_axes, entry_axes, pairs = self._axes_of(var)[1], self._axes_of(entry)[1], []
        if all(other.parent_component() is entry.parent_component() for _, other in self._dated):
            entry_axes = [axis for axis in entry_axes if axis.owner is entry.parent_component()]
        for axis in var_axes:
            twins = [other for other in var_axes if _is_same(axis.members, other.members)]
            partners = [other for other in entry_axes if _is_same(axis.members, other.members)]
            if partners and len(partners) != len(twins):
                raise OptionError(
                    f"adaptive: {var.name} and {entry.name} are indexed by {_name(axis.members)} "
                    "a different number of times, so it is not clear which index must match. "
                    f"Pass match=False. {_BY_HAND}"
                )
            if partners:  # the second use of a set goes with the second, and so on
                pairs.append((axis, partners[[id(twin) for twin in twins].index(id(axis))]))
        return pairs

    def _period(self, member: Any) -> int:
        """Return the position among the periods of the time index of a variable or an entry."""
        (period,) = _values(member, [self._axes_of(member)[0]])
        period = period[0] if len(period) == 1 else period
        if period not in self._place:
            raise OptionError(
                f"adaptive: the period {period!r} of {member.name} is not in "
                f"{_name(self._past.periods)}. Give Past a Set that has all the periods, in order."
            )
        return self._place[period]

    def _axes_of(self, member: Any) -> tuple[_Axis, list[_Axis]]:
        """Return the time axis of a variable or an entry, and its other axes.

        An axis is one of the sets that it is indexed by. Time is the set of periods itself; or else
        one declared within it or around it; or else one that has most of the periods, if either set
        is unnamed. The answer is cached by component.
        """
        component, periods = member.parent_component(), self._past.periods
        if id(component) not in self._axes:
            axes = list(_axes(member, periods))
            candidates = (
                [axis for axis in axes if axis.members is periods]
                or [axis for axis in axes if _is_nested(axis.members, periods)]
                or [axis for axis in axes if self._may_be_time(axis.members)]
            )
            if len(candidates) != 1:
                fault = "in more than one place that it could be" if candidates else "nowhere"
                raise OptionError(
                    f"adaptive: the index of {member.name} has {_name(periods)} {fault}, so its "
                    f"period is not clear. Index it by the Set that Past is given, or declare one "
                    f"of the two within= the other. {_BY_HAND}"
                )
            self._axes[id(component)] = (
                candidates[0],
                [axis for axis in axes if axis is not candidates[0]],
            )
        return self._axes[id(component)]

    def _may_be_time(self, members: Any) -> bool:
        """Whether the set `members` may stand for the periods, though it is not declared to.

        A list, such as range(1, 12), has no name to go by. It must have most of the periods.
        """
        is_unnamed = not (_is_named(members) and _is_named(self._past.periods))
        return is_unnamed and 2 * sum(member in self._place for member in members) > len(
            self._place
        )


def _path(member: Any) -> list[Any]:
    """The indexed blocks that hold a member, and then the member if it has an index."""
    parent = member.parent_block()
    above = [] if parent is None else _path(parent)
    return [*above, member] if member.parent_component().is_indexed() else above


def _values(member: Any, axes: list[_Axis]) -> tuple[Any, ...]:
    """Return the parts of a member's full index that lie on `axes`."""
    index = full_index(member)
    return tuple(index[axis.span] for axis in axes)


def _axes(member: Any, periods: Any) -> Iterator[_Axis]:
    """Yield the axes of a member's full index, which starts with those of the blocks around it.

    An axis is one set that the member is indexed by, with its slice of the index. The set `periods`
    stays one axis, even if it is a product.
    """
    start = 0
    for component in (part.parent_component() for part in _path(member)):
        for factor, width in _factors(component.index_set(), periods):
            yield _Axis(factor, slice(start, start + width), component)
            start += width


def _factors(members: Any, periods: Any) -> list[tuple[Any, int]]:
    """Return the sets that `members` is a product of, each with its width in an index.

    The `periods` stay whole, and a sparse set of tuples counts as the product that it lies within.
    """
    width = members.dimen if isinstance(members.dimen, int) else 1
    if width == 1 or _is_nested(members, periods):
        return [(members, width)]
    for whole in _lineage(members):
        if isinstance(whole, SetProduct):
            parts = list(whole.subsets(expand_all_set_operators=False))
            factors = [factor for part in parts for factor in _factors(part, periods)]
            return _with_periods_joined(factors, periods)
    if _is_named(members):
        return [(members, width)]
    return [(list(dict.fromkeys(column)), 1) for column in zip(*members, strict=True)]


def _with_periods_joined(factors: list[tuple[Any, int]], periods: Any) -> list[tuple[Any, int]]:
    """Put `periods` in place of its own parts among the `factors`, which are pairs (set, width).

    Pyomo takes apart periods such as Year*Month where they stand in a longer product.
    """
    if not isinstance(periods, SetProduct):
        return factors
    parts = [id(part) for part in periods.subsets(expand_all_set_operators=False)]
    for k in range(len(factors)):
        if [id(part) for part, _ in factors[k : k + len(parts)]] == parts:
            return [*factors[:k], (periods, periods.dimen), *factors[k + len(parts) :]]
    return factors


def _lineage(members: Any) -> list[Any]:
    """A set, and the model's sets that it was declared to lie within."""
    domain = None if isinstance(members, SetOperator) else getattr(members, "domain", None)
    is_declared = domain is not None and domain is not members and domain.isfinite()
    return [members, *(_lineage(domain) if is_declared else ())]


def _is_named(members: Any) -> bool:
    """Whether a set is a component of a block, and not a list or an anonymous set."""
    block = members.parent_block() if hasattr(members, "parent_block") else None
    return block is not None and block.component(members.local_name) is members


def _is_nested(one: Any, other: Any) -> bool:
    """Whether one set is the other, or was declared to lie within it."""
    return any(parent is b for a, b in ((one, other), (other, one)) for parent in _lineage(a))


def _is_same(one: Any, other: Any) -> bool:
    """Whether two sets index the same things. Two that the model names must say so themselves."""
    is_unnamed = not (_is_named(one) and _is_named(other))
    return _is_nested(one, other) or (is_unnamed and set(one) == set(other))


def _name(members: Any) -> str:
    """Return a set's name for a message, or its first members if it has none."""
    return str(members.name) if _is_named(members) else f"{list(members)!r:.60}"
