"""Opens the pickles of layouts 1 to 3, which commits 78c6df4, b55b2e6 and cb8858a wrote.

They name each class by the module that it was in, and hold its fields by name. `_OLD_PATHS` lists
all of those, and `restore_old_paths` puts today's class, or a stand-in, at each. Later pickles name
no module (see `pickling.py`), so the table is complete. Renaming a field of a class that it lists
takes a stand-in here.

An old `Iteration` holds the engine's objects that build its LP, and those are in the table too.
"""

from __future__ import annotations

import copyreg
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import MISSING, fields, is_dataclass
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core.expr import EqualityExpression, InequalityExpression

from pyomo_fuzzy.arrays import Floats, Ints, Matrix, assemble, stacked
from pyomo_fuzzy.modeling.compiled import ModelNames
from pyomo_fuzzy.modeling.maps import keyed
from pyomo_fuzzy.pickling import STORED, stored_form
from pyomo_fuzzy.programs.linear import LinearProgram, Series
from pyomo_fuzzy.solving.iteration import IterationData
from pyomo_fuzzy.taylor import standard_form
from pyomo_fuzzy.taylor.nonconvex.lifting import Lifted
from pyomo_fuzzy.taylor.nonconvex.subproblems import in_program_units
from pyomo_fuzzy.taylor.presolve import unshifted_lp
from pyomo_fuzzy.taylor.relaxations.tangents import ConeCuts, Knots, Perspectives, relax
from pyomo_fuzzy.taylor.separable.scaling import Scaling
from pyomo_fuzzy.taylor.standard_form import Norms

_OLD_PATHS = {
    "analysis.feasibility": "Degrees FeasibilityReport",
    "analysis.optimal_value": "OptimalValue ValueCut",
    "analysis.result": "Iteration Result",
    "analysis.sweep": "Sweep",
    "formulas.batches": "Batch",
    "formulas.nodes": "Call Product Total",
    "modeling.definitions": "Definition",
    "modeling.maps": "ByComponent ByName Name",
    "modeling.param": "FuzzyParam FuzzyParamData IndexedFuzzyParam ScalarFuzzyParam "
    "_FuzzyEquality _FuzzyInequality",
    "modeling.past": "Past",
    "modeling.reader": "Reading",
    "modeling.reading.reader": "Reading",
    "modeling.reading.reading": "Reading",
    "modeling.reading.symbols": "Base Symbols _Function",
    "modeling.rewrites": "Rewrite",
    "modeling.symbols": "Base Symbols _Function",
    "modeling.variable": "FuzzyVar FuzzyVarData IndexedFuzzyVar ScalarFuzzyVar",
    "numbers.atoms": "Atoms",
    "numbers.basis": "Basis",
    "numbers.combinations": "Combination",
    "numbers.formula": "Formula PartlyDefined",
    "numbers.kinds": "LR PiecewiseLinear Trapezoidal Triangular",
    "numbers.monomials": "Monomials",
    "numbers.outcome": "Outcome",
    "numbers.ranges": "Product Total",
    "numbers.rankings": "Adamo Average CutPoint Optimism _Centroid _Custom _Ordinary",
    "numbers.shapes": "Shape _Decay _InverseDecay _InversePower _Power",
    "numbers.sums": "Sum",
    "numbers.tabulated": "Tabulated",
    "programs.crisp": "CrispProgram",
    "programs.criteria": "Lexicographic MeanVariance",
    "programs.fuzzy": "FuzzyProgram Relations Summands",
    "programs.linear": "LinearProgram Series",
    "programs.nonlinear": "Curve Evaluator FuzzyTerm Kind Opaque Smooth",
    "programs.reductions.rules": "Adapting",
    "programs.reductions.states": "States",
    "programs.terms": "Curve Kind Opaque Terms",
    "programs.treatments": "Credibility Feasibility Necessity Possibility Soft",
    "results.comparison": "Compared Comparison",
    "results.coverage": "Budgeted Coverage Range",
    "results.feasibility": "Degrees FeasibilityReport",
    "results.objectives": "Achieved Objectives Payoff _Ranks",
    "results.optimal_value": "OptimalValue ValueCut",
    "results.result": "Iteration Result",
    "results.rules": "PlanRules Reaction Rule",
    "results.sensitivity": "Sensitivity Swing",
    "results.simulation": "Fate Simulation",
    "results.stored": "_StoredIteration",
    "results.suffixes": "reduced_costs",
    "results.sweep": "Sweep",
    "taylor.definitions.norms": "Norms",
    "taylor.definitions.problem": "Curves Expansion Problem",
    "taylor.definitions.run": "Status Step",
    "taylor.forms.measured": "_unshifted",
    "taylor.knots": "Knots",
    "taylor.problem": "Curves Expansion Problem",
    "taylor.products": "Envelope",
    "taylor.products.lifting": "Lifted",
    "taylor.products.pool": "in_own_units",
    "taylor.relaxations.cones": "ConeCuts",
    "taylor.relaxations.knots": "Knots",
    "taylor.relaxations.perspectives": "Perspectives",
    "taylor.relaxations.relaxation": "relax",
    "taylor.run": "Status Step",
    "taylor.scaling": "Scaling",
    "taylor.separable.scaling": "Scaling",
}

_State = dict[str, Any]


class _Fields:
    """Stands for a class that has gone. It only holds the fields that were pickled."""

    def __new__(cls, *values: Any) -> _Fields:  # a named tuple passes its values
        return super().__new__(cls)


class _Reading(ModelNames):
    """Stands for the model as it was read, which an `Iteration` held in place of its names.

    It looks nothing up while it is unpickled, since its parts may not be whole by then.
    """

    variables: Any = property(lambda self: self.symbols.variables)
    decisions: Any = property(lambda self: list(self.symbols.decisions.values()))
    order: Any = property(
        lambda self: vars(self.symbols).get("order") or range(len(self.variables))
    )


def _upgraded(kind: type, upgrade: Callable[[_State], _State] = dict) -> type:
    """Return a stand-in class whose old pickles open as the class `kind`.

    `upgrade` turns the pickled fields into today's. Fields that are newer get their defaults.
    """

    def restore(self: Any, state: _State) -> None:
        """Unpickle `self` as a `kind`: set its default fields, and then `upgrade(state)`."""
        object.__setattr__(self, "__class__", kind)
        for field in fields(kind) if is_dataclass(kind) else ():
            if field.default_factory is not MISSING:
                vars(self)[field.name] = field.default_factory()
        vars(self).update(upgrade(state))

    return type(kind.__name__, (kind,), {"__setstate__": restore})


def _iteration(state: _State) -> _State:
    """Upgrade an old `Iteration`'s pickled fields, by gathering three of them into `_data`."""
    reading, crisp, step = (state.pop(name) for name in ("_reading", "_crisp", "_step"))
    return state | {"_data": IterationData(reading, reading.program, crisp, step)}


def _feasibility(state: _State) -> _State:
    """Upgrade an old `FeasibilityReport`'s pickled fields, in which `_rows` was `_degrees`."""
    return {"_rows": state["_degrees"], "equalities": ()} if "_degrees" in state else state


def _payoff(state: _State) -> _State:
    """Upgrade an old `Payoff`'s pickled fields, in which each row was an object with `_rows`."""
    rows = [(key, ranks._rows) for key, ranks in state["_rows"].items()]
    return {"_rows": keyed(rows, getattr(state["_rows"], "_model", None))}


class _Envelope:
    """Layout 1's bound on a non-convex block, in t = (x − low)/width and columns w = tᵢ·tⱼ.

    Attributes:
        squares: The curves that add up to the block.
        value: The block, as a row over (1, t, w).
        cuts: Rows over (1, t, w) that are never negative.
    """

    columns: Ints
    squares: Ints
    low: Floats
    width: Floats
    pairs: Ints
    value: Floats
    cuts: Matrix

    def attached(self, lp: LinearProgram, heights: Matrix, constants: Floats) -> LinearProgram:
        """Add this bound on a non-convex quadratic to `lp`, to rebuild an old pickle's LP.

        With t = (x − low)/width, it adds a column w for each product tᵢ·tⱼ of `pairs`, the valid
        inequalities `cuts` on (1, t, w), and a column with a cost. That makes up whatever the LP's
        estimate of the curves `squares` falls short of the quadratic's `value` in (1, t, w).

        Args:
            heights: Shape (curves, columns). At the LP's point z, it estimates the curves as
                heights·z + constants.
            constants: One for each curve.
        """
        k, count, first = len(self.columns), len(self.pairs), len(lp.cost)
        size = abs(self.value[1:]).max()
        lp = lp.with_columns(count, 0.0, 0.0, 1.0).with_columns(1, size, 0.0, np.inf)
        spread = assemble(
            np.arange(k + count),
            np.append(self.columns, first + np.arange(count)),
            np.append(1 / self.width, np.ones(count)),
            (k + count, len(lp.cost)),
        )
        origin = np.concatenate([[1.0], -self.low / self.width, np.zeros(count)])
        paid = np.append(heights[self.squares].sum(axis=0), np.zeros(first - heights.shape[1]))
        surplus = np.concatenate([paid, np.zeros(count), [size]]) - self.value[1:] @ spread
        owed = self.value @ origin - constants[self.squares].sum()
        rows = stacked([self.cuts[:, 1:] @ spread, Matrix(surplus[None] / size)], len(lp.cost))
        return lp.with_rows(rows, np.append(-(self.cuts @ origin), owed / size), np.inf)


def _relax_with_envelopes(
    problem: standard_form.Problem, knots: Knots, envelopes: Sequence[_Envelope] = ()
) -> LinearProgram:
    """Rebuild the LP of an `Iteration` from a pickle of layout 1.

    It is the relaxation of `problem` by tangents at `knots`, with the columns and rows of each of
    `envelopes`, which bounded a non-convex quadratic in that release.
    """
    lp, curves = relax(problem, knots), problem.curves
    if not envelopes:
        return lp
    # After the problem's own rows, each curve has one in which its pieces have the weight −1.
    (m, n), own = problem.linear.matrix.shape, np.arange(len(lp.cost))
    heights = Matrix(-lp.matrix[m : m + len(curves)] @ sp.diags_array(lp.cost * (own >= n)))
    constants = curves.at(np.where(problem.concave, knots.low, knots.centre))
    for envelope in envelopes:
        lp = envelope.attached(lp, heights, constants)
    return lp


def restore_old_paths(public: Mapping[str, Any]) -> None:
    """Put today's class, or a stand-in, at each module and name that old pickles refer to.

    `_OLD_PATHS` lists those, and `public` maps the package's public names to their objects. A class
    that has gone is replaced by one that only holds its fields.
    """
    gone = "Adapting Base Batch Evaluator Monomials Ranks States Symbols reduced_costs"
    classes = {**public, **STORED, **dict.fromkeys(gone.split(), _Fields)} | {
        "ConeCuts": ConeCuts,
        "Curves": standard_form.Curves,
        "Envelope": _Envelope,
        "Expansion": standard_form.Expansion,
        "Fate": STORED["ViolationStats"],
        "FeasibilityReport": _upgraded(public["FeasibilityReport"], _feasibility),
        "FuzzyEquality": EqualityExpression,
        "FuzzyInequality": InequalityExpression,
        "Iteration": _upgraded(public["Iteration"], _iteration),
        "Knots": Knots,
        "Lifted": Lifted,
        "Norms": Norms,
        "Payoff": _upgraded(public["Payoff"], _payoff),
        "Perspectives": Perspectives,
        "PlanRules": public["Policy"],
        "Problem": _upgraded(standard_form.Problem),
        "Reading": _Reading,
        "Result": _upgraded(public["Result"]),
        "Scaling": Scaling,
        "Series": Series,
        "StoredIteration": public["Iteration"],
        "in_own_units": in_program_units,
        "relax": relax,
        "unshifted": unshifted_lp,
    }
    for path, names in _OLD_PATHS.items():
        for name in names.split():  # a name that is still in its place stays as it is
            _module(path).setdefault(name, classes[name.lstrip("_")])
    _module("taylor.relaxation")["relax"] = _relax_with_envelopes
    copyreg.pickle(_Reading, partial(stored_form, "ModelNames"))


def _module(path: str) -> dict[str, Any]:
    """The names in a module of the package, which is made if it no longer exists."""
    name = f"pyomo_fuzzy.{path}"
    return vars(sys.modules.setdefault(name, ModuleType(name)))
