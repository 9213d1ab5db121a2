"""Components by name: the mappings that results hold, the lookup of names, and a member's indices.

A member such as `make[Chairs,Feb]` has the *family* `make`, and the indices Chairs and Feb.
"""

import ast
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeVar

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.component_namer import index_repr

from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.modeling.references import model_of, referent, top_of

Row = TypeVar("Row")

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_PART = re.compile(rf"({_QUOTED}|[^.\[]+)(?:\[((?:{_QUOTED}|[^\]])*)\])?")
_INDEX = re.compile(rf"({_QUOTED}|[^,]*),")


class ByComponent(ComponentMap):
    """A `ComponentMap` that also takes as a key a component's name, or a `Reference` to it.

    It keeps the model alive, since a component knows its name only through its parents.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.demand = pyo.Var(), pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.met, m.cost = pyo.Constraint(expr=m.x >= m.demand), pyo.Objective(expr=2 * m.x)
        >>> point = pf.solve(m).point
        >>> point[m.x] == point["x"]
        True
    """

    __slots__ = ("_model",)

    def __init__(self, pairs: Iterable[tuple[Any, Any]] = (), model: Any = None) -> None:
        """Hold (component, value) `pairs`, and the `model` in which names are looked up."""
        with PauseGC():
            super().__init__(pairs)
        self._model = model

    def _component(self, key: Any) -> Any:
        """The component that `key` names or refers to; the key itself if there is none."""
        if not isinstance(key, str) or not len(self):
            return referent(key)
        component = Finder(self._model).find(key)
        return referent(key if component is None else component)

    def __getitem__(self, key: Any) -> Any:
        return super().__getitem__(self._component(key))

    def __contains__(self, key: Any) -> bool:
        return super().__contains__(self._component(key))

    def get(self, key: Any, default: Any = None) -> Any:
        return super().get(self._component(key), default)

    def __repr__(self) -> str:
        return repr({key.name: value for key, value in self.items()})

    __str__ = __repr__


class Name(str):
    """Stands for a component in a result that has no model.

    Examples:
        >>> pf.Name("make[Jan]").name
        'make[Jan]'
    """

    __slots__ = ()

    @property
    def name(self) -> str:
        return str(self)


class ByName(Mapping[Any, Any]):
    """A mapping from names, which also takes as a key a component of that name.

    Examples:
        >>> m = pyo.ConcreteModel()
        >>> m.x, m.demand = pyo.Var(), pf.FuzzyParam(initialize=(80, 90, 140))
        >>> m.met, m.cost = pyo.Constraint(expr=m.x >= m.demand), pyo.Objective(expr=2 * m.x)
        >>> _ = pf.solve(m).to_json("plan.json")
        >>> round(pf.read_result("plan.json").point[m.x])
        100
    """

    def __init__(self, pairs: Iterable[tuple[str, Any]]) -> None:
        self._values = {key if type(key) is Name else Name(key): value for key, value in pairs}

    def __getitem__(self, key: Any) -> Any:
        return self._values[getattr(referent(key), "name", key)]

    def __iter__(self) -> Iterator[Name]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __repr__(self) -> str:
        return repr(self._values)


def keyed(pairs: Iterable[tuple[Any, Any]], model: Any) -> Any:
    """A `ByComponent` of the `pairs`; or with no `model`, as in a stored result, a `ByName`."""
    return ByName(pairs) if model is None else ByComponent(pairs, model)


class KeyedRows(Mapping[Any, Row]):
    """One row for each of some components. A key is a component or its name."""

    def __init__(self, rows: Iterable[tuple[Any, Row]] = (), model: Any = None) -> None:
        """With no `model`, the components are names."""
        self._rows: Any = keyed(rows, model)

    def __getitem__(self, component: Any) -> Row:
        return self._rows[component]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)


def pairs_of(given: Any) -> list[tuple[Any, Any]] | None:
    """Return the (key, value) pairs of a dict, a Series or a list of pairs; else None.

    A list of pairs is taken because a single Pyomo variable or entry cannot be the key of a dict.
    """
    if hasattr(given, "items") and not hasattr(given, "parent_block"):
        return list(given.items())
    is_list = isinstance(given, (list, tuple))
    if is_list and all(isinstance(pair, (list, tuple)) and len(pair) == 2 for pair in given):
        return [(key, value) for key, value in given]
    return None


class Finder:
    """Finds components by their names: within a block, or in the whole model.

    Pyomo cannot read back every name that it writes, such as one with a date in it. So the members
    of a component are listed by name once that is needed.
    """

    def __init__(self, block: Any) -> None:
        """Search in `block` and its model. `_members` caches each component's members by name."""
        self._block, self._top = block, top_of(block)
        self._members: dict[int, dict[str, Any]] = {}

    def find(self, key: Any, slices: bool = False) -> Any:
        """Return the component or member that `key` is or names; None if there is none.

        A component of another model goes by its name. Pyomo's parser is tried in the whole model,
        `_top`, and then in `_block`. But a member whose full name is exactly `key` wins, since the
        parser misreads some names. With `slices`, a name such as "x[*]" gives Pyomo's slice, which
        is known by its `expanded_items`. A `Reference` to one member gives that member.
        """
        if hasattr(key, "model") and model_of(key) is self._top:
            return referent(key)
        name = str(getattr(key, "name", key))
        parsed = _parsed(self._top, name)
        if not hasattr(parsed, "expanded_items") and getattr(parsed, "name", None) == name:
            return referent(parsed)
        if parsed is None and self._block is not self._top:
            parsed = _parsed(self._block, name)
        written = self._by_written_name(self._top, name)
        if written is None and hasattr(parsed, "expanded_items"):
            return parsed if slices else None
        return referent(parsed if written is None else written)

    def _by_written_name(self, block: Any, name: str) -> Any:
        """Return the component or member in `block` with the full `name`; None if there is none.

        It compares the names that Pyomo writes, and descends into a block whose name is a prefix.
        """
        for component in block.component_objects(descend_into=False, active=None):
            if component.name == name:
                return component
            if not name.startswith(component.name):
                continue
            members = self._members_of(component)
            if name in members:
                return members[name]
            for end in (k for k, letter in enumerate(name) if letter == "."):
                if hasattr(inner := members.get(name[:end]), "component_objects"):
                    return self._by_written_name(inner, name)
        return None

    def _members_of(self, component: Any) -> dict[str, Any]:
        """Return a component's members by their full names. The result is cached."""
        if id(component) not in self._members:
            members = component.values() if component.is_indexed() else [component]
            self._members[id(component)] = {member.name: member for member in members}
        return self._members[id(component)]


def _parsed(block: Any, name: str) -> Any:
    """What Pyomo's own parser finds for `name` in `block`; None if it fails."""
    try:
        return block.find_component(name)
    except (OSError, ValueError, AssertionError, IndexError, TypeError):
        return None


@dataclass(frozen=True)
class Family:
    """The members of one component, or of its copies on an indexed block.

    Attributes:
        sets: A name for each index: that of its set, if it has one.
        values: A tuple of indices → that member's value.
    """

    name: str
    doc: str
    sets: tuple[str, ...]
    values: dict[tuple[Any, ...], Any]


def families(pairs: Iterable[tuple[Any, Any]]) -> list[Family]:
    """Group (member, value) `pairs` into families: one for each component, by index.

    A member is a Pyomo component, or the name of one. The copies of a component on an indexed block
    are one family, whose indices start with the block's.
    """
    by_name: dict[str, Family] = {}
    for member, value in pairs:
        name, indices = _of_name(member) if isinstance(member, str) else _of_component(member)
        if name not in by_name:
            is_live = not isinstance(member, str)
            doc = is_live and member.parent_component().doc
            by_name[name] = Family(name, doc or "", _set_names(member) if is_live else (), {})
        by_name[name].values[indices] = value
    return [_with_one_name_for_each_index(family) for family in by_name.values()]


def family_name(member: Any) -> str:
    """The name of a member's component without any indices, also those of the blocks around it."""
    return _of_component(member)[0]


def member_name(family: str, index: Any) -> str:
    """The name of the member of `family` with this `index`, as Pyomo writes it."""
    return family if index is None else family + index_repr(index)


def _path(member: Any) -> list[Any]:
    """The blocks that hold a member, without the model, and then the member."""
    parent = member.parent_block()
    return [member] if parent is None or parent.parent_block() is None else [*_path(parent), member]


def _of_component(member: Any) -> tuple[str, tuple[Any, ...]]:
    """Return a member's name without indices, and its indices with those of its blocks.

    For b[1].x[2, 3] that is "b.x" and (1, 2, 3).
    """
    names, indices = [], list[Any]()
    for part in _path(member):
        names.append(part.parent_component().local_name)
        if part.parent_component().is_indexed():
            indices += index if type(index := part.index()) is tuple else [index]
    return ".".join(names), tuple(indices)


def _of_name(name: str) -> tuple[str, tuple[Any, ...]]:
    """Split a member's full `name`, such as "b[1].x[a,2]", into "b.x" and (1, "a", 2).

    `_PART` matches one name and its brackets, and `_INDEX` one index in those. Pyomo quotes any
    text that could be taken for a number or for punctuation.
    """
    names, indices = [], list[Any]()
    for part in _PART.finditer(name):
        names.append(str(_literal(part[1])))
        if part[2] is not None:
            indices += map(_literal, _INDEX.findall(part[2] + ","))
    return ".".join(names), tuple(indices)


def _literal(text: str) -> Any:
    """One index of a name, as the number or the unquoted text that it stands for."""
    with suppress(ValueError, SyntaxError):
        if re.fullmatch(rf"{_QUOTED}|-?\d[\d.e+-]*", text):
            return ast.literal_eval(text)
    return text


def _set_names(member: Any) -> tuple[str, ...]:
    """The name of the set behind each of a member's indices, or "index" where that has none."""
    names = []
    for part in _path(member):
        if part.parent_component().is_indexed():
            for factor in part.parent_component().index_set().subsets():
                owner, name = factor.parent_block(), factor.local_name
                if owner is None or owner.component(name) is not factor:  # it was given as a list
                    name = "index"
                names += [name] * (factor.dimen if isinstance(factor.dimen, int) else 1)
    return tuple(names)


def _with_one_name_for_each_index(family: Family) -> Family:
    """Return `family`, a component's values by index, with one distinct header for each index.

    The headers are the names of its index `sets`, or "index" if their count does not fit. Repeated
    ones are numbered. Shorter keys are padded with None.
    """
    count = max(map(len, family.values))
    names = family.sets if len(family.sets) == count else ("index",) * count
    distinct = tuple(
        f"{name} {names[: k + 1].count(name)}" if names.count(name) > 1 else name
        for k, name in enumerate(names)
    )
    values = {key + (None,) * (count - len(key)): value for key, value in family.values.items()}
    return Family(family.name, family.doc, distinct, values)


def full_index(member: Any) -> tuple[Any, ...]:
    """The indices of the blocks that hold a member, and then its own."""
    return _of_component(member)[1]


def flattened(pairs: Iterable[tuple[Any, Any]]) -> Iterator[tuple[Any, Any]]:
    """Yield (key, value) `pairs`, with a whole component's pair split into one for each member.

    That is done where the value is a dict or a Series by index. The new keys are members' names.
    """
    for key, value in pairs:
        if hasattr(value, "items") and not hasattr(value, "parent_block"):
            name = str(getattr(referent(key), "name", key))
            yield from ((member_name(name, index), item) for index, item in value.items())
        else:
            yield referent(key), value


def variables_in(model: Any, given: Any, option: str = "states") -> list[tuple[Any, Any]]:
    """Return (index, member) for each variable of `model` that the user has `given` to an option.

    `given` is a variable, a member, a slice or a name, or a list of those. `option` is the option's
    name, for errors.
    """
    members, finder = list[tuple[Any, Any]](), Finder(model)
    for key in given if isinstance(given, (list, tuple, set)) else [given]:
        var = finder.find(key, slices=True) if isinstance(key, str) else key
        is_slice = hasattr(var, "expanded_items")
        var = pyo.Reference(var) if is_slice else var
        if getattr(var, "ctype", None) is not pyo.Var:
            name = getattr(key, "name", key)
            raise OptionError(f"{option}: {name!r} is not a variable. Give Vars, or their names.")
        if not var.parent_component().is_constructed():
            raise OptionError(f"{option}: {var.name} is of an abstract model. Use the instance's.")
        every = list(var.items()) if var.is_indexed() else [(var.index(), var)]
        if is_slice:  # one that runs through blocks has their indices too
            is_one = len({id(member.parent_component()) for _, member in every}) == 1
            every = [(v.index() if is_one else full_index(v), v) for _, v in every]
        members += every
    for _, var in members:
        if var.model() is not model.model():
            raise OptionError(f"{option}: {var.name} belongs to another model.")
    return members
