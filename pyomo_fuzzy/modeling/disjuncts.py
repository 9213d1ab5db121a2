"""The rows of disjuncts, before and after `gdp.bigm` or `gdp.hull` has copied them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pyomo.environ as pyo
from pyomo.gdp import Disjunct, Disjunction, GDP_Error
from pyomo.gdp.util import get_src_constraint, get_transformed_constraints

from pyomo_fuzzy.backends.pyomo_solver import alone_and_quiet
from pyomo_fuzzy.modeling.references import lies_in
from pyomo_fuzzy.modeling.rewrites import Rewrite, rewrite_on


def copied_rows(model: Any) -> Iterator[tuple[Any, Any, Rewrite]]:
    """Each ranked row whose disjunct has since been expanded, that disjunct, and the rewrite."""
    for disjunct in model.component_data_objects(Disjunct, descend_into=(pyo.Block, Disjunct)):
        if disjunct.transformation_block is not None:
            for block in disjunct.component_data_objects(pyo.Block, descend_into=False):
                if rewrite := rewrite_on(block):
                    rows = (row for row, new in rewrite.replaced if new.parent_block() is block)
                    yield from ((row, disjunct, rewrite) for row in rows)


def unchosen_blocks(model: Any, values: Any) -> set[int]:
    """The ids of the blocks whose rows need not hold, since a disjunct around them is not chosen.

    `values` has the values of some variables in place of their own.
    """
    blocks, every = set[int](), (pyo.Block, Disjunct)
    for disjunct in model.component_data_objects(Disjunct, descend_into=every):
        value = values.get(disjunct.binary_indicator_var, disjunct.binary_indicator_var.value)
        copies = disjunct.transformation_block
        if (value is None and copies is not None) or (value is not None and not round(value)):
            for own in (disjunct, *disjunct.component_data_objects(Disjunct, descend_into=every)):
                for top in filter(lambda block: block is not None, (own, own.transformation_block)):
                    blocks.update(map(id, top.block_data_objects()))
    return blocks


def expanded_copies(component: Any) -> Iterator[tuple[Any, Any]]:
    """Each member of a constraint that was copied as it was written, with each of its copies."""
    if getattr(component, "ctype", None) is not pyo.Constraint:
        return
    for row in component.values() if component.is_indexed() else [component]:
        block = None if row.active else row.parent_block()
        while block is not None and block.ctype is not Disjunct:
            block = block.parent_block()
        if block is None or block.transformation_block is None:
            continue
        copies = []
        with alone_and_quiet(), suppress(GDP_Error, KeyError):  # it was off, or had a stand-in
            copies = get_transformed_constraints(row)
        yield from ((row, copy) for copy in copies)


def ranked_copies(model: Any) -> set[int]:
    """The ids of the copies of rows that `fuzzy.rank` wrote. They are not the modeller's limits."""
    blocks = {id(block): block for _, _, own in copied_rows(model) for _, block in own.blocks}
    rows = (row for block in blocks.values() for row in block.component_objects(pyo.Constraint))
    return {id(copy) for row in rows for _, copy in expanded_copies(row)}


def is_added_by_gdp(component: Any) -> bool:
    """Whether it lies on a block that one of Pyomo's reformulations has added."""
    while (component := component.parent_block()) is not None:
        if component.local_name.startswith("_pyomo_gdp"):
            return True
    return False


def is_disaggregation(row: Any) -> bool:
    """Whether `gdp.hull` has added it, to make a variable the sum of its copies."""
    return row.parent_component().local_name == "disaggregationConstraints" and is_added_by_gdp(row)


def as_written(component: Any) -> Any:
    """What the modeller wrote for a row that an expansion has added: a constraint, or else the
    disjunct or the disjunction that it serves. Any other component is itself."""
    if isinstance(component, str) or not is_added_by_gdp(component):
        return component
    top, every = component.model(), (pyo.Block, Disjunct)
    with suppress(GDP_Error, KeyError, AttributeError):
        source = get_src_constraint(component)
        rewrite = rewrite_on(source.parent_block())
        ranked = (row for row, new in rewrite.replaced if new is source) if rewrite else iter(())
        return as_written(next(ranked, source))
    for disjunction in top.component_data_objects(Disjunction, descend_into=every):
        if disjunction.algebraic_constraint is component:
            return disjunction
    for disjunct in top.component_data_objects(Disjunct, descend_into=every):
        if lies_in(component, disjunct.transformation_block or disjunct):
            return disjunct
    return next(top.component_data_objects(Disjunction, descend_into=every), component)
