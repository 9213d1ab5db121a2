"""Every use of a private Pyomo name, so that an upgrade of Pyomo has one file to check.

Importing the package must not depend on any of them. Where a hook into one of Pyomo's tools cannot
be set, that tool alone stops knowing about fuzzy components.
"""

import sys
import weakref
from collections.abc import Callable
from enum import Enum, auto
from functools import wraps
from importlib import import_module
from typing import Any

from pyomo.common.errors import PyomoException
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core.base.component import Component, ComponentData
from pyomo.core.base.global_set import UnindexedComponent_index
from pyomo.core.base.indexed_component import IndexedComponent
from pyomo.core.base.param import Param, ParamData
from pyomo.core.base.var import Var, VarData
from pyomo.core.expr.numvalue import NumericValue


class ConvertingParam(Param):
    """A mutable `Param` whose entries have a class of their own, and go through `convert`.

    `Param` ignores `_ComponentDataClass`, and evaluates whatever it is given, so entries are made
    and filled here. A subclass supplies:

    Attributes:
        convert: From an index and a value, what the entry is to hold.
        check: From an index and what its entry was just given; raises if it may not keep that.
        value_for_new_index: Gives the value for an index that joins its set later, or None.
    """

    entry_class: type
    convert: Callable[..., Any]
    check: Callable[..., None]
    value_for_new_index: Callable[..., Any]

    def _setitem_impl(self, index: Any, entry: Any, value: Any) -> Any:
        """Assign to an existing entry through its own `set_value`, which converts the value."""
        entry.set_value(value)
        return entry

    def _setitem_when_not_present(self, index: Any, value: Any, *rest: Any) -> Any:
        """Make the entry for a new index, and store the converted value in it."""
        held = self.convert(index, value)
        entry = self.entry_class(self) if self.is_indexed() else self
        entry._index = index
        store(entry, held)
        return entry

    def _getitem_when_not_present(self, index: Any) -> Any:
        """Make the entry for an index that has none, from `value_for_new_index` or the default.

        The first is the one value that `initialize=` gave to all indices, if any. An entry that
        Pyomo makes from the default is a plain `ParamData`, and is given `entry_class`.
        """
        if (value := self.value_for_new_index()) is not None:
            return self._setitem_when_not_present(index, value)
        entry = super()._getitem_when_not_present(index)
        if type(entry) is ParamData:
            entry.__class__ = self.entry_class
        return entry


def existing_entry(param: Any, index: Any) -> Any:
    """The entry at `index`, or None. Unlike `param[index]`, it makes none."""
    return param._data.get(index)


def validation_rule(param: Any, index: Any) -> Callable[[Any], Any] | None:
    """The `validate=` rule of one entry, as a function of the value alone."""
    if not param._validate:
        return None
    parts = () if index is None else index if type(index) is tuple else (index,)
    return lambda value: param._validate(param.parent_block(), value, *parts)


def construct_implicit_sets(component: Any) -> None:
    """Build the sets that were written in the component's own declaration."""
    for implicit in component._anonymous_sets or ():
        implicit.construct()


def _find(module: str, name: str) -> Any:
    """A name in one of Pyomo's modules; None if this version has no such thing."""
    try:
        return getattr(import_module(module), name, None)
    except ImportError:
        return None


def exempt_from_unit_check(ctype: type) -> None:
    """Have Pyomo's unit check pass over a kind of component, which it would otherwise refuse.

    The component's uses in expressions are still checked.
    """
    if (handlers := _find("pyomo.util.check_units", "_component_data_handlers")) is not None:
        handlers[ctype] = None


def exempt_from_discretisation(ctype: type) -> None:
    """Have `pyomo.dae` pass over a kind of component, as it does a `Param`. It has no hook."""
    module, name = "pyomo.dae.misc", "update_contset_indexed_component"
    if (update := _find(module, name)) is None:
        return

    @wraps(update)
    def update_others(component: Any, *rest: Any, **keywords: Any) -> None:
        """Call Pyomo's `update` of a component for a discretised set, unless it is a `ctype`."""
        if component.ctype is not ctype:
            update(component, *rest, **keywords)

    setattr(import_module(module), name, update_others)


def allow_in_disjuncts(ctype: type) -> None:
    """Have `gdp.bigm` and its kin pass over a kind of component, as they do a `Param`."""
    base = _find("pyomo.gdp.plugins.gdp_to_mip_transformation", "GDP_to_MIP_Transformation")
    if base is None:
        return
    start = base.__init__

    @wraps(start)
    def start_knowing(self: Any, *rest: Any, **keywords: Any) -> None:
        """Run the GDP transformation's own `__init__`, and then have it skip each `ctype`."""
        start(self, *rest, **keywords)
        getattr(self, "handlers", {})[ctype] = False

    base.__init__ = start_knowing


def on_undecided_comparison(explain: Callable[[Any], None]) -> None:
    """Let `explain` raise first, where Pyomo refuses to call a comparison true or false."""
    if (base := _find("pyomo.core.expr.relational_expr", "RelationalExpression")) is None:
        return
    truth = base.__bool__

    @wraps(truth)
    def explained(relation: Any) -> bool:
        """Call Pyomo's `__bool__`. If that fails, let `explain` raise a better error first."""
        try:
            return bool(truth(relation))
        except PyomoException:
            explain(relation)
            raise

    base.__bool__ = explained


def start_scalar(param: Any) -> None:
    """Make a scalar parameter its own only entry."""
    ParamData.__init__(param, component=param)
    param._index = UnindexedComponent_index


def store(entry: Any, held: Any) -> None:
    """Put a converted value into an entry. It is checked in place, where a rule can read it.

    `held` is what the parameter's `convert` gave. If the `validate=` rule refuses it, the entry is
    put back as it was.
    """
    param, index, before = entry.parent_component(), entry._index, entry._value
    is_new = index not in param._data
    param._data[index], entry._value = entry, held
    try:
        param.check(index, held)
    except BaseException:
        entry._value = before
        if is_new:
            del param._data[index]
        raise


def stored(entry: Any) -> Any:
    """What a parameter entry holds, unevaluated; None if it holds nothing."""
    if entry._value is Param.NoValue and entry.parent_component() is entry and entry._constructed:
        entry[None]  # fills in the default
    return None if entry._value is Param.NoValue else entry._value


class Asker(Enum):
    """What in Pyomo wants a single value."""

    BOUND_CHECK = auto()  # a variable compares a new value with its bounds, only to warn
    PPRINT = auto()  # it lists a variable's bounds
    UNIT_CHECK = auto()  # it passes over a limit of 0
    VARIABLE = auto()  # for its own value
    PARAM = auto()  # for its own value
    BIG_M = auto()
    OTHER = auto()


def asker() -> Asker:
    """Return which part of Pyomo is evaluating a parameter, from the call stack: it has no hook."""
    frame: Any = sys._getframe(2)
    while frame is not None and (module := frame.f_globals.get("__name__", "")).startswith("pyomo"):
        if frame.f_code is VarData.set_value.__code__:
            has_number = type(frame.f_locals.get("val")) in native_numeric_types
            return Asker.BOUND_CHECK if has_number else Asker.VARIABLE
        if frame.f_code is Component.pprint.__code__:
            return Asker.PPRINT
        if module == "pyomo.util.check_units":
            return Asker.UNIT_CHECK
        if module == Param.__module__ and "set" in frame.f_code.co_name:
            return Asker.PARAM
        if module.startswith("pyomo.gdp") and "bigm" in module:
            return Asker.BIG_M
        frame = frame.f_back
    return Asker.OTHER


def raw_bounds(var: Any) -> tuple[Any, Any]:
    """A variable's bounds as they were given: unevaluated, and without its domain's."""
    return var._lb, var._ub


def value_state(var: Any) -> tuple[Any, Any]:
    """Return a variable's value and staleness, for `restore_value`."""
    return var._value, var._stale


def restore_value(var: Any, state: tuple[Any, Any]) -> None:
    var._value, var._stale = state


def activity(component: Any) -> Any:
    """Return a component's raw active flag: True, False or `PARKED`."""
    return component._active


def set_activity(component: Any, state: Any) -> None:
    component._active = state


PARKED = 0
"""The activity of a component that this library switched off.

It is as false as False, but a later `deactivate()` by the user overwrites it, and that is the
only way to learn that the user wants the component to stay off.
"""


def is_parked(component: Any) -> bool:
    """Whether this library switched a component off, and the user has not deactivated it since."""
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
        """Attach the leaf to the `component` that owns it, with no index yet."""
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


class LeafContainer(Var):
    """A component with one `entry_class` for each index, and a `value` column in `pprint`.

    It derives from `Var` because NumPy, `sum_product` and `pyomo.dae` go by that class. Solvers
    and transformations go by `ctype`, which differs. A subclass supplies:

    Attributes:
        populate: Called once the entries exist.
        populate_later: Called with the entry of an index that joined its set after construction.
    """

    entry_class: type
    populate: Callable[..., None]
    populate_later: Callable[..., None]
    _constructed: bool
    _units = None

    def __init__(self, *sets: Any, **keywords: Any) -> None:
        IndexedComponent.__init__(self, *sets, **keywords)

    def construct(self, data: Any = None) -> None:
        """Make an entry for each index, and then let the subclass `populate` them.

        Pyomo calls this. `data` is not used.
        """
        if self._constructed:
            return
        self._constructed = True
        construct_implicit_sets(self)
        for index in self.index_set():
            self._data[index] = self._new_entry(index)
        self.populate()

    def _new_entry(self, index: Any) -> Any:
        """Make the entry for `index`. A scalar component is its own only entry."""
        entry = self.entry_class(self) if self.is_indexed() else self
        entry._index = index
        return entry

    def _getitem_when_not_present(self, index: Any) -> Any:
        """Make the entry for an index that joined its set after construction.

        The subclass sets it up in `populate_later`. If that raises, the entry is removed again.
        """
        entry = self._data[index] = self._new_entry(index)
        try:
            self.populate_later(entry)
        except BaseException:
            del self._data[index]
            raise
        return entry

    def _setitem_when_not_present(self, index: Any, value: Any) -> Any:
        return self._setitem_impl(index, self._getitem_when_not_present(index), value)

    def _pprint(self) -> Any:
        """Give Pyomo's `pprint` the header, the entries, the column names and a row's cells."""
        header = [("Size", len(self)), ("Index", self.index_set() if self.is_indexed() else None)]
        return header, self._data.items(), ("Value",), lambda index, entry: [entry.value]
