"""A member such as `make[Chairs,Feb]`, as its family `make` and its indices."""

from __future__ import annotations

import ast
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pyomo.core.base.component_namer import index_repr

_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_PART = re.compile(rf"({_QUOTED}|[^.\[]+)(?:\[((?:{_QUOTED}|[^\]])*)\])?")
_INDEX = re.compile(rf"({_QUOTED}|[^,]*),")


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
    """Each (member, value) in its family. A member is a Pyomo component, or the name of one."""
    found: dict[str, Family] = {}
    for member, value in pairs:
        name, indices = _of_name(member) if isinstance(member, str) else _of_component(member)
        if name not in found:
            is_live = not isinstance(member, str)
            doc = is_live and member.parent_component().doc
            found[name] = Family(name, doc or "", _set_names(member) if is_live else (), {})
        found[name].values[indices] = value
    return [_with_one_name_for_each_index(family) for family in found.values()]


def family_name(member: Any) -> str:
    return _of_component(member)[0]


def member_name(family: str, index: Any) -> str:
    """As Pyomo writes it."""
    return family if index is None else family + index_repr(index)


def _path(member: Any) -> list[Any]:
    """The blocks that hold a member, without the model, and then the member."""
    parent = member.parent_block()
    return [member] if parent is None or parent.parent_block() is None else [*_path(parent), member]


def _of_component(member: Any) -> tuple[str, tuple[Any, ...]]:
    names, indices = [], list[Any]()
    for part in _path(member):
        names.append(part.parent_component().local_name)
        if part.parent_component().is_indexed():
            indices += index if type(index := part.index()) is tuple else [index]
    return ".".join(names), tuple(indices)


def _of_name(name: str) -> tuple[str, tuple[Any, ...]]:
    """Pyomo quotes any text that could be taken for a number or for punctuation."""
    names, indices = [], list[Any]()
    for part in _PART.finditer(name):
        names.append(str(_literal(part[1])))
        if part[2] is not None:
            indices += map(_literal, _INDEX.findall(part[2] + ","))
    return ".".join(names), tuple(indices)


def _literal(text: str) -> Any:
    with suppress(ValueError, SyntaxError):
        if re.fullmatch(rf"{_QUOTED}|-?\d[\d.e+-]*", text):
            return ast.literal_eval(text)
    return text


def _set_names(member: Any) -> tuple[str, ...]:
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
    count = max(map(len, family.values))
    names = family.sets if len(family.sets) == count else ("index",) * count
    distinct = tuple(
        f"{name} {names[: k + 1].count(name)}" if names.count(name) > 1 else name
        for k, name in enumerate(names)
    )
    values = {key + (None,) * (count - len(key)): value for key, value in family.values.items()}
    return Family(family.name, family.doc, distinct, values)
