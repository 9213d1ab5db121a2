"""Pyomo's `Reference`: a container whose members belong to other components.

Variables in the order in which their author wrote them.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import Block


def is_reference(component: Any) -> bool:
    return hasattr(component, "is_reference") and component.is_reference()


def referent(key: Any) -> Any:
    """What a reference to one scalar or one member stands for. Anything else is itself."""
    if is_reference(key) and len(key) == 1 and next(iter(key)) is None:
        return key[None]
    return key


def distinct(components: Iterable[Any]) -> list[Any]:
    """Each component once, where it first occurs."""
    return list({id(component): component for component in components}.values())


def model_of(member: Any) -> Any:
    """None if its component has been deleted, on which Pyomo's own method may raise."""
    return None if member.parent_component() is None else member.model()


def top_of(block: Any) -> Any:
    """The model that a block lies in, or the block itself if it lies in none."""
    return block.model() or block


def lies_in(component: Any, block: Any) -> bool:
    """Whether `block` owns the component, at any depth. To refer to it is not to own it."""
    parent = component.parent_block()
    while parent is not None and parent is not block:
        parent = parent.parent_block()
    return parent is block


def declared_order(variables: Sequence[Any], model: Any) -> list[int]:
    """The positions in `variables`, by declaration and then by index set. Strangers come last."""
    waiting = {id(var): position for position, var in enumerate(variables)}
    found = [waiting.pop(id(var)) for var in _variables(model) if id(var) in waiting]
    return found + list(waiting.values())


def _variables(block: Any) -> Iterator[Any]:
    for component in () if block is None else block.component_objects(descend_into=False):
        if is_reference(component):
            continue
        if component.ctype is pyo.Var:
            yield from component.values()
        elif isinstance(component, Block):
            for inner in component.values():
                yield from _variables(inner)
