"""What a transformation changed in a model, so that it can be seen through, and undone."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.modeling import unique_component_name

from pyomo_fuzzy.errors import ModelError
from pyomo_fuzzy.modeling import internals, nodes
from pyomo_fuzzy.modeling.references import distinct

_RECORD = "_fuzzy_rewrite"


@dataclass(eq=False)
class Rewrite:
    """The changes of one transformation. It lives on the model, so clones and pickles keep it.

    Attributes:
        blocks: Each added block, with the block that hosts it. The first is on the model.
        replaced: Each component that was switched off, with the one that stands in for it.
        bounds: For each fuzzy bound: the variable, 0 or 1 for lower or upper, the bound as the
            user gave it, and the number written in its place.
        options: Those given to `fuzzy.rank`. They stand for later calls, until it is reversed.
        data: For each row in a disjunct: its text, and the parameters and fixed variables that it
            was ranked with, each with its value.
        written: Each row and objective on the blocks, with its contents as they were written. It
            is empty in a model that was pickled before this was kept.
    """

    blocks: list[tuple[Any, Any]] = field(default_factory=list)
    replaced: list[tuple[Any, Any]] = field(default_factory=list)
    bounds: list[tuple[Any, int, Any, Any]] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)
    data: Any = field(default_factory=ComponentMap)
    written: tuple[tuple[Any, Any, Any], ...] = ()

    def note_written(self) -> None:
        """Record what the added rows and objectives now say, so that `edited` can tell a change."""
        self.written = tuple((part, *_contents(part)) for part in self._parts())

    def _parts(self) -> Iterator[Any]:
        """Yield the objectives and constraints on the blocks that the transformation added."""
        for _, block in self.blocks:
            yield from block.component_data_objects((pyo.Objective, pyo.Constraint), sort=False)

    def edited(self) -> Any | None:
        """Return an added row or objective that the user has changed, added or removed; or None.

        To switch off all the stand-ins of a component is to switch that off, and is no edit.

        `written` has each added row or objective with its expression and sense as they were
        written. `replaced` pairs each of the user's components with its crisp stand-in. For a
        deleted row, the result is the component that it stood for, or else the added block.
        """
        if not self.written or not self.blocks[0][1].active:
            return None
        original_of = {id(stand_in): original for original, stand_in in self.replaced}
        dormant, known = set(map(id, self.dormant())), {id(part) for part, _, _ in self.written}
        for part, expression, sense in self.written:
            original = original_of.get(id(part))
            if original is not None and id(original) not in dormant:
                continue
            if part.parent_block() is None:  # it was deleted, and has lost its name
                return self.blocks[0][1] if original is None else original
            now, sense_now = _contents(part)
            if not part.active or now is not expression or sense_now != sense:
                return part
        return next((part for part in self._parts() if part.active and id(part) not in known), None)

    def changed_data(self, row: Any) -> list[Any]:
        """List the parameters and fixed variables of `row` that changed since it was ranked.

        `row` is a constraint in a disjunct, and `data` has its text and those values as they were.
        If only its text has changed, the result is the row itself.
        """
        text, data = self.data[row]
        changed = [leaf for leaf, value in data if _datum(leaf) != value]
        return changed if changed or str(row.expr) == text else [row]

    def note_data(self, row: Any) -> None:
        """Record a disjunct's `row` as text, with the values of its parameters and fixed variables.

        A GDP transformation may copy its crisp form, and this shows when that copy is out of date.
        """
        leaves = nodes.leaves(row.expr, nodes.FUZZY, defined_too=True)
        leaves += nodes.leaves(row.expr, nodes.PARAMETER) + nodes.leaves(row.expr, nodes.VARIABLE)
        data = [(leaf, _datum(leaf)) for leaf in leaves if _datum(leaf) is not None]
        self.data[row] = str(row.expr), data

    def note_also(self, levels: Iterable[Any]) -> None:
        """Add the parameters in the treatments' `levels` to the recorded data of every row.

        `data` has, for each row in a disjunct, the (parameter, value) pairs that it was ranked
        with. A change of a level puts the crisp row out of date too.
        """
        kinds = nodes.PARAMETER, nodes.VARIABLE
        leaves = [leaf for level in levels for kind in kinds for leaf in nodes.leaves(level, kind)]
        for _, data in self.data.values():
            data += [(leaf, _datum(leaf)) for leaf in leaves if _datum(leaf) is not None]

    def dormant(self) -> Iterator[Any]:
        """The components that are off only because of this rewrite.

        One whose stand-in was switched off, by the user or by `gdp.bigm`, is not among them.

        `replaced` pairs each with its crisp stand-in. A component is parked if this library
        switched it off, and the user has not deactivated it since.
        """
        for original, stand_in in self.replaced:
            if internals.is_parked(original) and stand_in.active:
                yield original

    def hidden_bounds(self) -> Iterator[tuple[Any, int, Any]]:
        """Yield (variable, 0 for lower or 1 for upper, fuzzy bound) for each replaced bound.

        A bound that the user has set since, so that it is no longer what was `written`, is left
        out.
        """
        for var, end, original, written in self.bounds:
            current = internals.raw_bounds(var)[end]
            if current is written or (type(current) is float and current == written):
                yield var, end, original


def _contents(part: Any) -> tuple[Any, Any]:
    return part.expr, getattr(part, "sense", None)


def _datum(leaf: Any) -> Any:
    """What a leaf of an expression holds; None for a variable that is free."""
    if nodes.kind_of(leaf) == nodes.FUZZY:
        return internals.stored(leaf)
    return pyo.value(leaf, exception=False) if leaf.is_fixed() else None


def rewrite_on(block: Any) -> Rewrite | None:
    """The rewrite that added `block`, if one did."""
    return getattr(block, _RECORD, None)


def rewrites_in(model: Any) -> list[Rewrite]:
    """List the rewrites that have added a block to `model`, each once."""
    blocks = model.component_data_objects(pyo.Block)
    return distinct(filter(None, map(rewrite_on, blocks)))


def require_unedited(model: Any) -> None:
    """Raise if the user has edited what a transformation wrote.

    A run reads the model as its author wrote it, and so would silently pass over that edit.
    """
    for rewrite in rewrites_in(model):
        if (part := rewrite.edited()) is not None:
            raise ModelError(
                f"{part.name}: what the last transformation wrote has been edited there, and a new "
                "run reads your own constraints and objective, without that edit. Give the model "
                "as it stands to a plain solver; or undo the transformation with reverse=True, "
                "and make the edit on your own components."
            )


def standing_options(model: Any) -> dict[str, Any]:
    """Return the options of an earlier `fuzzy.rank` on `model`, which hold until it is reversed."""
    return {name: value for r in rewrites_in(model) for name, value in r.options.items()}


class Changes:
    """Changes to a model that all stay, or on any exception, Ctrl-C included, are all undone."""

    def __init__(self, undo: ExitStack) -> None:
        self._undo = undo

    def set_values(self, variables: list[Any], values: list[float]) -> None:
        """Load `values` into `variables`, without checking bounds or domains."""
        # Otherwise Pyomo would take the first value as the start of a new solution.
        self.set_stale(variables)
        for var, value in zip(variables, values, strict=True):
            var.set_value(value, skip_validation=True)

    def set_stale(self, variables: list[Any]) -> None:
        """Mark `variables` as stale. Undoing this also restores their values."""
        before = [internals.value_state(var) for var in variables]
        self._undo.callback(lambda: list(map(internals.restore_value, variables, before)))
        for var in variables:
            var.stale = True

    def set_suffix(self, suffix: Any, entries: list[tuple[Any, float]]) -> None:
        """Replace the contents of a `Suffix` by `entries`, which are (component, value) pairs."""

        def fill(pairs: list[tuple[Any, float]]) -> None:
            """Replace the contents of `suffix` by these (component, value) pairs."""
            suffix.clear()
            suffix.update(pairs)

        self._undo.callback(fill, list(suffix.items()))
        fill(entries)

    def _set_activity(self, components: list[Any], state: Any) -> None:
        """Set each component's raw active flag to `state`, and note how to undo that."""
        before = [internals.activity(component) for component in components]
        self._undo.callback(lambda: list(map(internals.set_activity, components, before)))
        for component in components:
            internals.set_activity(component, state)

    def _set_bound(self, var: Any, end: int, bound: Any) -> None:
        """Set a variable's lower (`end` 0) or upper (1) bound, and note how to undo that."""
        setter = var.setub if end else var.setlb
        self._undo.callback(setter, internals.raw_bounds(var)[end])
        setter(bound)

    def revert(self, model: Any) -> None:
        """Undo every transformation of this package in `model`.

        The components that it switched off come back on, the fuzzy bounds are restored, and the
        added blocks are removed. `_undo` learns how to reverse each step, in case of an error.
        """
        for rewrite in rewrites_in(model):
            self._set_activity(list(rewrite.dormant()), True)
            for var, end, original in list(rewrite.hidden_bounds()):
                self._set_bound(var, end, original)
            for host, block in rewrite.blocks:
                # A disjunct that has been expanded still refers to its block.
                if block.parent_block() is host and (host.active or rewrite.blocks[0][1] is block):
                    self._undo.callback(_attach, host, block.local_name, block)
                    host.del_component(block)

    def apply(self, rewrite: Rewrite, name: str) -> None:
        """Add a rewrite's blocks under `name`, switch off what they replace, and set its bounds.

        Each block keeps the rewrite as its attribute `_RECORD`, where later calls find it. `PARKED`
        is an inactive state that can be told from the user's own `deactivate()`.
        """
        for host, block in rewrite.blocks:
            setattr(block, _RECORD, rewrite)
            self._undo.callback(_detach, host, block)
            host.add_component(unique_component_name(host, name), block)
        self._set_activity([original for original, _ in rewrite.replaced], internals.PARKED)
        for var, end, _, written in rewrite.bounds:
            self._set_bound(var, end, written)


def _attach(host: Any, name: str, block: Any) -> None:
    """Put `block` back on `host` under `name`, unless its removal never took place."""
    if block.parent_block() is None:
        host.add_component(name, block)


def _detach(host: Any, block: Any) -> None:
    """Take `block` off `host`, unless it was never added."""
    if block.parent_block() is host:
        host.del_component(block)


@contextmanager
def changing() -> Iterator[Changes]:
    """Yield a `Changes` that is undone if the `with` block raises, and kept otherwise."""
    with ExitStack() as undo:
        yield Changes(undo)
        undo.pop_all()
