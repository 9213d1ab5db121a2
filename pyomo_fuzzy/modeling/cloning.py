"""A clone that a transformation may change freely, and options that point into it."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from pyomo_fuzzy.modeling import nodes
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.modeling.references import lies_in

_OWNER = "_fuzzy_owner"


def cloned(
    block: Any, options: Mapping[str, Any], changes_variables: bool
) -> tuple[Any, dict[str, Any]]:
    """A clone of `block`, and `options` with the clone's components in place of the original's.

    Pyomo's clone of a block shares what lies outside the block with the original. If the
    transformation would change any of that, the whole model is cloned, and this is its block.
    """
    memo: dict[Any, Any] = {}
    if _would_reach_outside(block, changes_variables):
        whole = block.model().clone(memo)
        clone = copy.deepcopy(block, memo)
        setattr(clone, _OWNER, (whole,))  # a block alone does not keep its model alive
    else:
        clone = block.clone(memo)

    def followed(value: Any) -> Any:
        if isinstance(value, Mapping):  # of any kind, some of which cannot be copied
            return ComponentMap((followed(key), followed(own)) for key, own in value.items())
        is_function = callable(value) and not hasattr(value, "parent_block")
        return value if is_function else copy.deepcopy(value, memo)

    return clone, {name: followed(value) for name, value in options.items()}


def _would_reach_outside(block: Any, changes_variables: bool) -> bool:
    """Any transformation switches rows off and replaces fuzzy bounds. Some change variables."""
    contents = contents_of(block)
    if block.model() in (None, block):
        return False
    relations = [*contents.objectives, *contents.constraints]
    if not all(lies_in(relation, block) for relation in relations):
        return True
    used = [var for own in relations for var in nodes.leaves(own.expr, nodes.VARIABLE)]
    used += [var for sos in contents.ordered_sets for var in sos.get_variables()]
    decisions = [own for row in relations for own in nodes.leaves(row.expr, nodes.DECISION)]
    variables = [*used, *decisions, *contents.declared(pyo.Var)]
    outside = [var for var in variables if not lies_in(var, block)]
    if changes_variables:
        return bool(outside)
    bounds = (bound for var in outside if var.ctype is pyo.Var for bound in contents.bounds(var))
    return any(bound is not None and nodes.leaves(bound, nodes.FUZZY) for bound in bounds)
