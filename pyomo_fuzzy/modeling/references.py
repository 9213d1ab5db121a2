"""Where a Pyomo component lives, and what it stands for.

A `Reference` is a container whose members belong to other components, so a walk over a model may
meet a member twice, or away from the block that owns it.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pyomo.environ as pyo


def is_reference(component: Any) -> bool:
    return hasattr(component, "is_reference") and component.is_reference()


def referent(key: Any) -> Any:
    """Return the one member behind a scalar `Reference`, and any other `key` as it is."""
    if is_reference(key) and len(key) == 1 and next(iter(key)) is None:
        return key[None]
    return key


def distinct(components: Iterable[Any]) -> list[Any]:
    """List each component once, where it first occurs. Components are compared by identity."""
    return list({id(component): component for component in components}.values())


def model_of(member: Any) -> Any:
    """Return a member's model; None if its component was deleted, on which Pyomo may raise."""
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
    """Return the positions in `variables`, sorted by declaration in `model` and then by index.

    Variables of other models come last.
    """
    waiting = {id(var): position for position, var in enumerate(variables)}
    declared = [waiting.pop(id(var)) for var in _variables(model) if id(var) in waiting]
    return declared + list(waiting.values())


def _variables(block: Any) -> Iterator[Any]:
    """Yield the variables that a block owns, at any depth, in the order of their declaration."""
    for component in () if block is None else block.component_objects(descend_into=False):
        if is_reference(component):
            continue
        if component.ctype is pyo.Var:
            yield from component.values()
        elif isinstance(component, pyo.Block):
            for inner in component.values():
                yield from _variables(inner)
