"""Pyomo's `Reference`: a container whose members belong to other components."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any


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
