"""Variables in the order in which their author wrote them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import Block

from pyomo_fuzzy.modeling.references import is_reference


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
