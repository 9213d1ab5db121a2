"""What a pickle of a model or a result holds, so that it does not depend on this package's layout.

A public class is pickled under the name `pyomo_fuzzy.Name`, wherever it is defined. Any other
object is pickled as a call of `from_stored`: a tag from `STORED`, and its constructor's arguments.
Those are a dataclass's fields in order, but for any that start with an underscore; or else what
`__getnewargs__` returns.

So a class in `STORED` may be moved or renamed. Its tag and the order of its arguments are the
format. A new argument goes last, with a default.
"""

import copyreg
import inspect
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from functools import partial
from typing import Any, get_type_hints

from pyomo_fuzzy.adjustable import outcome, policy
from pyomo_fuzzy.errors import FuzzyDataError
from pyomo_fuzzy.evaluation.simulation import ViolationStats
from pyomo_fuzzy.formulas import nodes
from pyomo_fuzzy.modeling.compiled import ModelNames
from pyomo_fuzzy.modeling.nodes import Definition
from pyomo_fuzzy.modeling.rewrites import Rewrite
from pyomo_fuzzy.modeling.symbol_table import PyomoFunction
from pyomo_fuzzy.numbers import arithmetic, rankings, shapes
from pyomo_fuzzy.numbers.atoms import Atoms
from pyomo_fuzzy.numbers.basis import Basis
from pyomo_fuzzy.numbers.combinations import Combination
from pyomo_fuzzy.numbers.tabulated import Tabulated
from pyomo_fuzzy.programs import fuzzy, terms
from pyomo_fuzzy.programs.crisp import CrispProgram
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.solving.iteration import IterationData
from pyomo_fuzzy.taylor.run import Step

STORED: dict[str, type] = {
    "Atoms": Atoms,
    "Basis": Basis,
    "Budgeted": policy.Budgeted,
    "Call": nodes.Call,
    "Centroid": rankings.CentroidRanking,
    "Combination": Combination,
    "Coverage": policy.Coverage,
    "CrispProgram": CrispProgram,
    "Curve": terms.Curve,
    "Custom": rankings.CustomRanking,
    "Decay": shapes.DecayCurve,
    "Definition": Definition,
    "Formula": arithmetic.Formula,
    "Function": PyomoFunction,
    "FuzzyProgram": fuzzy.FuzzyProgram,
    "FuzzyTerm": terms.FuzzyTerm,
    "InverseDecay": shapes.InverseDecayCurve,
    "InversePower": shapes.InversePowerCurve,
    "IterationData": IterationData,
    "Kind": terms.Kind,
    "LinearProgram": LinearProgram,
    "ModelNames": ModelNames,
    "Opaque": terms.Opaque,
    "Ordinary": rankings.OrdinaryRanking,
    "Outcome": outcome.Outcome,
    "PartlyDefined": arithmetic.PartlyDefined,
    "Power": shapes.PowerCurve,
    "Product": nodes.Product,
    "Range": policy.Range,
    "Relations": fuzzy.Relations,
    "Rewrite": Rewrite,
    "Smooth": terms.Smooth,
    "Step": Step,
    "Sum": arithmetic.Sum,
    "Summands": fuzzy.Summands,
    "Tabulated": Tabulated,
    "Terms": terms.Terms,
    "Total": nodes.Total,
    "ViolationStats": ViolationStats,
}


def from_stored(tag: str, *arguments: Any) -> Any:
    """Rebuild a part of a pickled model or result. Pickles call this, and programs need not.

    Args:
        tag: The kind of object.
        *arguments: What it is made of.

    Returns:
        The object.

    Examples:
        >>> pf.from_stored("Tabulated", ((0.0, 1.0, 5.0), (1.0, 2.0, 2.0))).support
        (1.0, 5.0)
    """
    if tag not in STORED:
        raise FuzzyDataError(f"The pickle has a {tag}, which came with a later release. Upgrade.")
    return STORED[tag](*arguments)


def stored_form(tag: str, thing: Any) -> tuple[Any, ...]:
    """What `__reduce__` would return for `thing`: a call of `from_stored`.

    That call has the `tag` of its class and its constructor's arguments: a dataclass's public
    fields, or else what `__getnewargs__` returns.
    """
    if isinstance(thing, Rewrite):  # its blocks refer to it, so it must exist before they do
        return from_stored, (tag,), vars(thing)
    if isinstance(thing, IterationData):
        thing = replace(thing, step=_with_lp_as_arrays(thing.step))
    if not is_dataclass(thing):
        return from_stored, (tag, *thing.__getnewargs__())
    names = [field.name for field in fields(thing) if not field.name.startswith("_")]
    return from_stored, (tag, *(getattr(thing, name) for name in names))


def _with_lp_as_arrays(step: Step) -> Step:
    """The step with its LP worked out, since what builds it holds the engine's own objects."""
    _, arguments = stored_form("LinearProgram", replace(step.lp(), series=None, start=None))
    return replace(step, lp=partial(from_stored, *arguments))


def register(public: Mapping[str, Any]) -> None:
    """Make pickle write the `public` classes under the package's name, and all others by tag."""
    from_stored.__module__ = "pyomo_fuzzy"
    for kind in filter(inspect.isclass, public.values()):
        hints = get_type_hints(kind)  # while the names in them can be looked up
        kind.__annotations__ = {name: hints[name] for name in kind.__annotations__}
        kind.__module__ = "pyomo_fuzzy"
    for tag, kind in STORED.items():
        copyreg.pickle(kind, partial(stored_form, tag))
