"""The objectives, constraints and bounds of a model as its author wrote them.

An earlier transformation is seen through, not undone, so looking changes nothing. That goes for
this package's transformations, and for the copies of rows that `gdp.bigm` and `gdp.hull` make.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.dae import DerivativeVar, Integral
from pyomo.gdp import Disjunct, Disjunction, GDP_Error
from pyomo.gdp.util import get_src_constraint, get_transformed_constraints

from pyomo_fuzzy.backends.pyomo_solver import alone_and_quiet
from pyomo_fuzzy.errors import ModelError, UnsupportedModelError
from pyomo_fuzzy.modeling import internals, nodes
from pyomo_fuzzy.modeling.references import distinct, is_reference, lies_in, top_of
from pyomo_fuzzy.modeling.rewrites import Rewrite, rewrite_on, rewrites_in

_KNOWN = (pyo.Block, pyo.Constraint, pyo.Objective, pyo.Suffix)
_BIGM = (
    'Apply "fuzzy.rank" and then "gdp.bigm" first. For adaptive=, a report or an analysis that '
    'varies the data, apply only "gdp.bigm", with a bigM=.'
)
_EXPAND = 'Expand or deactivate it, or use "fuzzy.rank" with a solver that takes it.'
_WAY_OUT = {
    "Disjunct": _BIGM,
    "Disjunction": _BIGM,
    "LogicalConstraint": 'Apply "core.logical_to_linear" first.',
    "Arc": 'Apply "network.expand_arcs" first.',
}


@dataclass(eq=False)
class Contents:
    """What there is to read in a model.

    Attributes:
        blocks: The model and its active blocks, without those that a transformation added.
        ordered_sets: The SOS constraints.
        unsupported: Active components of kinds that are not read.
        hidden_bounds: The fuzzy bounds that a transformation replaced by numbers, by the id of the
            variable and then by 0 or 1 for lower or upper.
    """

    blocks: list[Any] = field(default_factory=list)
    objectives: list[Any] = field(default_factory=list)
    constraints: list[Any] = field(default_factory=list)
    ordered_sets: list[Any] = field(default_factory=list)
    unsupported: list[Any] = field(default_factory=list)
    hidden_bounds: dict[int, dict[int, Any]] = field(default_factory=dict)

    def bounds(self, var: Any) -> tuple[Any, Any]:
        """Return a variable's lower and upper bound as its author gave them, unevaluated.

        `hidden_bounds` has the fuzzy bounds that a transformation replaced by numbers, by the
        variable's id and then by 0 for lower or 1 for upper.
        """
        low, high = internals.raw_bounds(var)
        hidden = self.hidden_bounds.get(id(var))
        return (hidden.get(0, low), hidden.get(1, high)) if hidden else (low, high)

    def declared(self, ctype: type) -> list[Any]:
        """Every member of one kind of component, once, whether or not anything uses it."""
        by_block = (
            block.component_data_objects(ctype, descend_into=False) for block in self.blocks
        )
        return distinct(chain.from_iterable(by_block))

    def variables(self) -> list[Any]:
        """Every variable that is not fixed."""
        return [var for var in self.declared(pyo.Var) if not var.fixed]

    def conditional(self) -> list[int]:
        """The positions of the constraints that lie in a disjunct within the model."""
        disjuncts = [block for block in self.blocks[1:] if block.ctype is Disjunct]
        inside = {id(b) for disjunct in disjuncts for b in disjunct.block_data_objects(active=True)}
        rows = enumerate(self.constraints if inside else ())
        return [k for k, row in rows if id(row.parent_block()) in inside]

    def the_objective(self) -> Any:
        """Return the only active objective. Raise if there is none, or several."""
        if not self.objectives:
            raise ModelError("The model has no active objective. Add or activate one.")
        if len(self.objectives) > 1:
            names = ", ".join(objective.name for objective in self.objectives[:5])
            raise ModelError(
                f"The model has {len(self.objectives)} active objectives ({names}). Deactivate "
                "all but one, or use pyomo_fuzzy.compromise to weigh them against each other, or "
                "pyomo_fuzzy.pareto to see the trade-off."
            )
        return self.objectives[0]

    def require_supported(self) -> None:
        """Raise if the model has a component that cannot be read, such as a `Disjunct`.

        `unsupported` lists the active ones, and `_WAY_OUT` has advice for each kind. A derivative
        or an integral of `pyomo.dae` is refused if it is used before it has been discretised.
        """
        if self.unsupported:
            component = self.unsupported[0]
            kind = component.ctype.__name__
            way_out = _WAY_OUT.get(kind, _EXPAND)
            raise UnsupportedModelError(
                f"{component.name} is an active {kind}, which LPs cannot hold as it is. {way_out}"
            )
        # Discretising gives these components other kinds. Until then, they are tied to nothing.
        top = top_of(self.blocks[0])
        for ctype, kind in ((DerivativeVar, nodes.VARIABLE), (Integral, nodes.NAMED)):
            if next(top.component_objects(ctype), None) is None:
                continue
            find = nodes.leaves if kind == nodes.VARIABLE else nodes.inner_nodes
            for relation in (*self.objectives, *self.constraints):
                for part in find(relation.expr, kind):
                    if part.ctype is ctype:
                        raise UnsupportedModelError(
                            f"{relation.name} uses the {ctype.__name__} {part.name}, which has not "
                            'been discretised. Apply "dae.finite_difference" or "dae.collocation" '
                            "first."
                        )


def contents_of(model: Any) -> Contents:
    """Collect the active components of a model or block, as they were before any transformation.

    A rewrite is the record of one of this package's transformations. The components that it
    switched off (`dormant`) count as active, the blocks that it added are skipped, and the fuzzy
    bounds that it replaced are noted.
    """
    if not isinstance(model, BlockData):
        raise ModelError(f"Expected a Pyomo model or block, not {type(model).__name__}.")
    if not model.parent_component().is_constructed():
        raise ModelError("The model is abstract. Use model.create_instance(data) first.")
    contents, dormant = Contents(blocks=[model]), set[int]()
    for rewrite in rewrites_in(top_of(model)):
        dormant.update(map(id, rewrite.dormant()))
        for var, end, original in rewrite.hidden_bounds():
            contents.hidden_bounds.setdefault(id(var), {})[end] = original

    reached, has_references = {id(model)}, False
    for block in contents.blocks:  # grows as blocks are met
        for component in block.component_objects(descend_into=False):
            if not isinstance(component, ActiveComponent) or component.ctype is pyo.Suffix:
                continue
            members = component.values() if hasattr(component, "values") else [component]
            live = [member for member in members if member.active or id(member) in dormant]
            if is_reference(component):
                has_references = True
                live = [member for member in live if not rewrite_on(member.parent_block())]
            if component.ctype is pyo.Objective:
                contents.objectives += live
            elif component.ctype is pyo.Constraint:
                contents.constraints += live
            elif component.ctype is pyo.SOSConstraint:
                contents.ordered_sets += live
            elif component.active:
                for inner in live:
                    is_new_block = isinstance(inner, BlockData) and id(inner) not in reached
                    if is_new_block and not rewrite_on(inner):
                        reached.add(id(inner))
                        contents.blocks.append(inner)
                if component.ctype not in _KNOWN:
                    contents.unsupported += live[:1]
    if has_references:
        contents.objectives = distinct(contents.objectives)
        contents.constraints = distinct(contents.constraints)
    return contents


def _all_of(ctype: type, block: Any) -> Iterator[Any]:
    """Yield the members of one kind of component in a block, those inside disjuncts included."""
    return block.component_data_objects(ctype, descend_into=(pyo.Block, Disjunct))


def copied_rows(model: Any) -> Iterator[tuple[Any, Any, Rewrite]]:
    """Yield (row, disjunct, rewrite) for each ranked row whose disjunct has since been expanded.

    The row is the user's constraint in a disjunct, and the rewrite is the record of the
    `fuzzy.rank` that wrote a crisp stand-in for it. A GDP transformation has then copied that.
    """
    for disjunct in _all_of(Disjunct, model):
        if disjunct.transformation_block is not None:
            for block in disjunct.component_data_objects(pyo.Block, descend_into=False):
                if rewrite := rewrite_on(block):
                    rows = (row for row, new in rewrite.replaced if new.parent_block() is block)
                    yield from ((row, disjunct, rewrite) for row in rows)


def unchosen_blocks(model: Any, values: Any) -> set[int]:
    """Return the ids of the blocks inside disjuncts that are not chosen, and of their copies.

    Their rows need not hold. A disjunct is not chosen if its indicator is 0, or if it has been
    expanded and its indicator has no value.

    `values` maps some indicator variables to values that override their current ones.
    """
    blocks = set[int]()
    for disjunct in _all_of(Disjunct, model):
        value = values.get(disjunct.binary_indicator_var, disjunct.binary_indicator_var.value)
        copies = disjunct.transformation_block
        if (value is None and copies is not None) or (value is not None and not round(value)):
            for nested in (disjunct, *_all_of(Disjunct, disjunct)):
                blocks.update(map(id, nested.block_data_objects()))
                if nested.transformation_block is not None:
                    blocks.update(map(id, nested.transformation_block.block_data_objects()))
    return blocks


def expanded_copies(component: Any) -> Iterator[tuple[Any, Any]]:
    """Yield (row, copy) for each copy that a GDP transformation made of a constraint's members."""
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
    """Return the ids of GDP's copies of rows that `fuzzy.rank` wrote, which are not the user's."""
    blocks = {id(block): block for *_, rewrite in copied_rows(model) for _, block in rewrite.blocks}
    rows = (row for block in blocks.values() for row in block.component_objects(pyo.Constraint))
    return {id(copy) for row in rows for _, copy in expanded_copies(row)}


def is_added_by_gdp(component: Any) -> bool:
    """Whether a component lies on a block that one of Pyomo's GDP transformations has added."""
    while (component := component.parent_block()) is not None:
        if component.local_name.startswith("_pyomo_gdp"):
            return True
    return False


def is_disaggregation(row: Any) -> bool:
    """Whether `gdp.hull` added a row to make a variable the sum of its copies."""
    return row.parent_component().local_name == "disaggregationConstraints" and is_added_by_gdp(row)


def as_written(component: Any) -> Any:
    """Return what the user wrote for a row that a GDP transformation added.

    That is the original constraint, or else the disjunct or the disjunction that the row serves.
    Any other component is returned as it is.
    """
    if isinstance(component, str) or not is_added_by_gdp(component):
        return component
    with suppress(GDP_Error, KeyError, AttributeError):
        source = get_src_constraint(component)
        rewrite = rewrite_on(source.parent_block())
        ranked = (row for row, new in rewrite.replaced if new is source) if rewrite else iter(())
        return as_written(next(ranked, source))
    for disjunction in _all_of(Disjunction, component.model()):
        if disjunction.algebraic_constraint is component:
            return disjunction
    for disjunct in _all_of(Disjunct, component.model()):
        if lies_in(component, disjunct.transformation_block or disjunct):
            return disjunct
    return next(_all_of(Disjunction, component.model()), component)
