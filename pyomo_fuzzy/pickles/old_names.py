"""A pickle names each class by its module. These are the names that have moved or gone since.

Importing this module puts each one back where an old pickle looks for it.
"""

from __future__ import annotations

import sys
from dataclasses import MISSING, fields
from types import ModuleType
from typing import Any

from pyomo.core.expr import EqualityExpression, InequalityExpression

from pyomo_fuzzy.modeling import param
from pyomo_fuzzy.modeling.reading import reader, symbols
from pyomo_fuzzy.pickles import first_lps
from pyomo_fuzzy.programs import nonlinear, terms
from pyomo_fuzzy.results.result import Iteration, Result
from pyomo_fuzzy.taylor import products
from pyomo_fuzzy.taylor.definitions import problem, run
from pyomo_fuzzy.taylor.relaxations.knots import Knots
from pyomo_fuzzy.taylor.separable.scaling import Scaling


def _with_new_fields(kind: type, **others: Any) -> type:
    """Stands for `kind` in a pickle from before it had all its fields. It opens as a `kind`."""

    def restore(self: Any, state: dict[str, Any]) -> None:
        object.__setattr__(self, "__class__", kind)
        new = fields(kind) if hasattr(kind, "__dataclass_fields__") else ()
        made = {f.name: f.default_factory() for f in new if f.default_factory is not MISSING}
        vars(self).update(made | {name: make() for name, make in others.items()} | state)

    return type(kind.__name__, (kind,), {"__setstate__": restore})


class _Unused:
    """Stands for a cache that a pickle holds, and that nothing reads."""


_OLD_NAMES: dict[str | ModuleType, dict[str, Any]] = {
    # Commit 78c6df4
    "analysis.result": {"Result": _with_new_fields(Result), "Iteration": Iteration},
    "modeling.reader": {"Reading": _with_new_fields(reader.Reading)},
    "modeling.symbols": {
        "Symbols": _with_new_fields(symbols.Symbols, order=list, roots=dict),
        "Base": symbols.Base,
    },
    terms: {"Kind": nonlinear.Kind},
    "taylor.knots": {"Knots": Knots},
    "taylor.problem": {
        "Curves": problem.Curves,
        "Expansion": problem.Expansion,
        "Problem": _with_new_fields(problem.Problem),
    },
    products: {"Envelope": first_lps.Envelope},
    "taylor.relaxation": {"relax": first_lps.relax},
    "taylor.run": {"Status": run.Status, "Step": run.Step},
    "taylor.scaling": {"Scaling": Scaling},
    # That, and commit b55b2e6
    param: {
        "_FuzzyInequality": InequalityExpression,
        "_FuzzyEquality": EqualityExpression,
    },
    "numbers.monomials": {"Monomials": _Unused},
}


def _put_back() -> None:
    for place, names in _OLD_NAMES.items():
        if isinstance(place, str):  # the module itself has gone
            path = f"pyomo_fuzzy.{place}"
            place = sys.modules[path] = ModuleType(path)
        vars(place).update(names)


_put_back()
