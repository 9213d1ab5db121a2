"""Every use of a private Pyomo name, so that an upgrade of Pyomo has one file to check."""

from __future__ import annotations

import sys
import weakref
from typing import Any

from pyomo.common.modeling import NOTSET
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.component import Component, ComponentData
from pyomo.core.base.global_set import UnindexedComponent_index
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.param import Param, ParamData
from pyomo.core.base.var import VarData
from pyomo.core.expr.numvalue import NumericValue


class ConvertingParam(Param):
    """A mutable `Param` whose entries have a class of their own, and go through `convert`.

    `Param` ignores `_ComponentDataClass`, so entries get their class once they exist.
    """

    entry_class: type

    def convert(self, index: Any, value: Any) -> Any:
        raise NotImplementedError

    def _adopt(self, entry: Any) -> Any:
        if type(entry) is ParamData:
            entry.__class__ = self.entry_class
        return entry

    def _setitem_when_not_present(self, index: Any, value: Any, *rest: Any) -> Any:
        return self._adopt(super()._setitem_when_not_present(index, self.convert(index, value)))

    def _getitem_when_not_present(self, index: Any) -> Any:
        return self._adopt(super()._getitem_when_not_present(index))


def start_scalar(param: Any) -> None:
    """Make a scalar parameter its own only entry."""
    ParamData.__init__(param, component=param)
    param._index = UnindexedComponent_index


def store(entry: Any, value: Any, index: Any = NOTSET) -> None:
    if entry.parent_component() is entry:
        entry._data[None], index = entry, None
    ParamData.set_value(entry, value, index)


def stored(entry: Any) -> Any:
    """What a parameter entry holds, unevaluated; None if it holds nothing."""
    if entry._value is Param.NoValue and entry.parent_component() is entry and entry._constructed:
        entry[None]  # fills in the default
    return None if entry._value is Param.NoValue else entry._value


def asked_in_passing() -> str | None:
    """Why Pyomo wants a fuzzy parameter's value, if the reason has no bearing on a solve.

    "check": a variable is comparing a new value with its bounds, only to warn.
    "print": `pprint` is listing a variable's bounds.
    Pyomo offers no hook in either place, so the call stack is the only witness.
    """
    frame: Any = sys._getframe(2)
    while frame is not None and frame.f_globals.get("__name__", "").startswith("pyomo"):
        if frame.f_code is VarData.set_value.__code__:
            return "check" if type(frame.f_locals.get("val")) in native_numeric_types else None
        if frame.f_code is Component.pprint.__code__:
            return "print"
        frame = frame.f_back
    return None


def own_bounds(var: Any) -> tuple[Any, Any]:
    """A variable's bounds as they were given: unevaluated, and without its domain's."""
    return var._lb, var._ub


def value_state(var: Any) -> tuple[Any, Any]:
    return var._value, var._stale


def restore_value(var: Any, state: tuple[Any, Any]) -> None:
    var._value, var._stale = state


def activity(component: Any) -> Any:
    return component._active


def set_activity(component: Any, state: Any) -> None:
    component._active = state


PARKED = 0
"""The activity of a component that this library switched off.

It is as false as False, but a later `deactivate()` by the user overwrites it, and that is the
only way to learn that the user wants the component to stay off.
"""


def is_parked(component: Any) -> bool:
    return component._active is not False and not component._active


def exchange(entry: Any, value: Any) -> Any:
    """Put `value` into a parameter entry unchecked, and return what it held. None is no value."""
    before, entry._value = stored(entry), Param.NoValue if value is None else value
    return before


def label_by_name(solution: Any) -> None:
    """Say that a `Solution`'s labels are names. `load_from` asks, and there is no default."""
    solution._cuid = False


class Leaf(ComponentData, NumericValue):
    """A leaf of expressions that varies, but is no `Var`."""

    __slots__ = ()

    def __init__(self, component: Any) -> None:
        self._component = weakref.ref(component)  # type: ignore[misc]  # a slot of the base
        self._index = UnindexedComponent_index  # type: ignore[misc]

    def is_potentially_variable(self) -> bool:
        return True

    def is_variable_type(self) -> bool:
        return True

    @property
    def _lb(self) -> Any:  # where some solver interfaces look for `lb`
        return self.lb

    def is_fixed(self) -> bool:
        return False

    def _compute_polynomial_degree(self, result: Any) -> int:
        return 1


class LeafContainer(IndexedComponent):
    """A component with one `entry_class` for each index, and a `value` column in `pprint`."""

    entry_class: type
    _constructed: bool

    def populate(self) -> None:
        """Called once the entries exist."""

    def construct(self, data: Any = None) -> None:
        if self._constructed:
            return
        self._constructed = True
        for implicit in self._anonymous_sets or ():
            implicit.construct()
        for index in self.index_set():
            self._data[index] = self.entry_class(self) if self.is_indexed() else self
            self._data[index]._index = index
        self.populate()

    def _pprint(self) -> Any:
        header = [("Size", len(self)), ("Index", self.index_set() if self.is_indexed() else None)]
        return header, self._data.items(), ("Value",), lambda index, entry: [entry.value]
