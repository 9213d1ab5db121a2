"""One reading of a model at several values of one parameter entry."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.core.base.param import ParamData

from pyomo_fuzzy.errors import OptionError
from pyomo_fuzzy.modeling import internals, nodes
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.contents import contents_of
from pyomo_fuzzy.modeling.nodes import definition_of
from pyomo_fuzzy.modeling.param import FuzzyParam, FuzzyParamData
from pyomo_fuzzy.numbers.arithmetic import Formula
from pyomo_fuzzy.numbers.atoms import ONE, Atoms
from pyomo_fuzzy.numbers.base import finite


def check_variable_entry(model: Any, entry: Any, values: list[Any]) -> list[Any]:
    """`values` as the entry would hold them, if it is one that can vary."""
    if not isinstance(entry, ParamData) or not entry.parent_component().mutable:
        raise OptionError(
            f"Cannot sweep over {getattr(entry, 'name', entry)!r}. Pass one entry of a FuzzyParam "
            "or of a Param(mutable=True)."
        )
    if entry.model() is not model.model():
        raise OptionError(f"Cannot sweep over {entry.name}: it belongs to another model.")
    if isinstance(entry, FuzzyParamData):
        return [entry.parent_component().convert(entry.index(), value) for value in values]
    _require_followed(model, entry)
    return [finite(value, f"A value of {entry.name}") for value in values]


def _require_followed(model: Any, entry: Any) -> None:
    """Refuse if the model uses a computed entry that has taken the value of this `Param` entry."""
    frozen = {
        id(computed)
        for param in model.model().component_objects(FuzzyParam)
        for computed in param.sparse_values()
        if any(leaf is entry for leaf in getattr(definition_of(computed), "frozen", ()))
    }
    if not frozen:
        return
    contents = contents_of(model)
    uses = [part.expr for part in (*contents.objectives, *contents.constraints)]
    uses += [
        bound for var in contents.variables() for bound in contents.bounds(var) if bound is not None
    ]
    for leaf in (leaf for use in uses for leaf in nodes.leaves(use, nodes.FUZZY, defined_too=True)):
        if id(leaf) in frozen:
            raise OptionError(
                f"Cannot sweep over {entry.name}: {leaf.name} took its value when it was defined, "
                f"and would not follow. Write {leaf.parent_component().name} as an Expression."
            )


@contextmanager
def holding(entry: Any, value: Any) -> Iterator[None]:
    """Give the entry a value for a while.

    None leaves a crisp entry with no value, so that any use of it that the reader cannot keep
    open raises, and does not pass for a constant.
    """
    if value is None and isinstance(entry, FuzzyParamData):
        value = ONE if definition_of(entry) else internals.stored(entry) or ONE
    before = internals.exchange(entry, value)
    try:
        yield
    finally:
        internals.exchange(entry, before)


def require_used(compiled: CompiledModel, entry: Any) -> None:
    """Refuse to vary an entry, which was left open in `compiled`, if that would change nothing."""
    is_read = id(entry) in compiled.symbols.atoms
    if is_read and not isinstance(entry, FuzzyParamData):
        is_read = (compiled.program.sides.atom == compiled.symbols.atoms[id(entry)]).any()
    if not is_read:
        raise OptionError(
            f"Cannot sweep over {entry.name}: no active constraint, bound or objective has it. A "
            "parameter that was computed from it keeps its value; write that as an Expression."
        )


def substituted(compiled: CompiledModel, entry: Any, value: Any) -> CompiledModel:
    """A reading in which `entry` was left open, at one of its values."""
    program, atom = compiled.program, compiled.symbols.atoms.get(id(entry))
    if atom is None:
        return compiled
    if isinstance(entry, FuzzyParamData):
        numbers, formulas = list(program.atoms.numbers), program.atoms.formulas
        numbers[atom] = value
        for number, formula in formulas.items():
            numbers[number] = Formula(formula, numbers)
        return replace(compiled, program=replace(program, atoms=Atoms(numbers, formulas)))
    sides, used = program.sides, program.sides.atom == atom
    sides = replace(
        sides, atom=np.where(used, 0, sides.atom), weight=np.where(used, value, 1.0) * sides.weight
    )
    return replace(compiled, program=replace(program, sides=sides.merged()))
