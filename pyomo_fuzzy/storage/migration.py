"""An `Iteration` holds what builds its LP. This builds the LPs of commit 78c6df4 as it did.

A pickle names each class by its module. These are the names that have moved or gone since.

Importing this module puts each one back where an old pickle looks for it.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import MISSING, fields
from types import ModuleType
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core.expr import EqualityExpression, InequalityExpression

from pyomo_fuzzy.adjustable.outcome import Outcome
from pyomo_fuzzy.adjustable.past import Past
from pyomo_fuzzy.adjustable.policy import Budgeted, Coverage, Policy, Range, Reaction, Rule
from pyomo_fuzzy.adjustable.rules import AdjustableVariables
from pyomo_fuzzy.adjustable.states import States
from pyomo_fuzzy.arrays import Floats, Ints, Matrix, assemble, stacked
from pyomo_fuzzy.evaluation.comparison import Compared, Comparison
from pyomo_fuzzy.evaluation.feasibility import Degrees, FeasibilityReport
from pyomo_fuzzy.evaluation.simulation import Simulation, ViolationStats
from pyomo_fuzzy.formulas.batches import Batch
from pyomo_fuzzy.formulas.nodes import Call, Product, Total
from pyomo_fuzzy.modeling.compiled import CompiledModel
from pyomo_fuzzy.modeling.maps import ByComponent, ByName, Name
from pyomo_fuzzy.modeling.nodes import Definition
from pyomo_fuzzy.modeling.symbol_table import Base, SymbolTable
from pyomo_fuzzy.numbers.arithmetic import Formula, PartlyDefined, Sum
from pyomo_fuzzy.parametric.sensitivity import Sensitivity, Swing
from pyomo_fuzzy.parametric.sweep import Sweep
from pyomo_fuzzy.parametric.value_cuts import OptimalValue, ValueCut
from pyomo_fuzzy.programs.linear import LinearProgram
from pyomo_fuzzy.programs.terms import Curve, Evaluator, FuzzyTerm, Kind, Opaque, Smooth
from pyomo_fuzzy.programs.treatments import EndPoints, Lexicographic, MeanVariance
from pyomo_fuzzy.solving.objectives import Achieved, Objectives, Payoff, _Ranks
from pyomo_fuzzy.solving.result import Iteration, Result, reduced_costs
from pyomo_fuzzy.storage.stored import _StoredIteration
from pyomo_fuzzy.taylor.nonconvex.lifting import Lifted
from pyomo_fuzzy.taylor.nonconvex.subproblems import in_own_units
from pyomo_fuzzy.taylor.presolve.bounds import _unshifted
from pyomo_fuzzy.taylor.relaxations.cuts import ConeCuts, Perspectives
from pyomo_fuzzy.taylor.relaxations.tangents import Knots, relax
from pyomo_fuzzy.taylor.run import Status, Step
from pyomo_fuzzy.taylor.separable.scaling import Scaling
from pyomo_fuzzy.taylor.standard_form import Curves, Expansion, Norms, Problem


class Envelope:
    """A second bound on a non-convex block, in t = (x − low)/width and columns w = tᵢ·tⱼ.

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
        """`lp`, whose curves are `heights`·z + `constants`, with the columns w and a surcharge."""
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


def relax_with_envelopes(
    problem: Problem, knots: Knots, envelopes: Sequence[Envelope] = ()
) -> LinearProgram:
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


_OLD_PATHS: dict[str, dict[str, Any]] = {
    "analysis.feasibility results.feasibility": {
        "Degrees": Degrees,
        "FeasibilityReport": FeasibilityReport,
    },
    "analysis.optimal_value results.optimal_value": {
        "OptimalValue": OptimalValue,
        "ValueCut": ValueCut,
    },
    "analysis.result results.result": {"Iteration": Iteration, "Result": _with_new_fields(Result)},
    "analysis.sweep results.sweep": {"Sweep": Sweep},
    "formulas.batches": {"Batch": Batch},
    "formulas.nodes numbers.ranges": {"Call": Call, "Product": Product, "Total": Total},
    "modeling.definitions": {"Definition": Definition},
    "modeling.maps": {"ByComponent": ByComponent, "ByName": ByName, "Name": Name},
    "modeling.param": {
        "_FuzzyEquality": EqualityExpression,
        "_FuzzyInequality": InequalityExpression,
    },
    "modeling.past": {"Past": Past},
    "modeling.reader modeling.reading.reader modeling.reading.reading": {
        "Reading": _with_new_fields(CompiledModel)
    },
    "modeling.reading.symbols modeling.symbols": {
        "Base": Base,
        "Symbols": _with_new_fields(SymbolTable, order=list, roots=dict),
    },
    "numbers.formula numbers.sums": {
        "Formula": Formula,
        "PartlyDefined": PartlyDefined,
        "Sum": Sum,
    },
    "numbers.monomials": {"Monomials": _Unused},
    "numbers.outcome": {"Outcome": Outcome},
    "programs.criteria": {
        "EndPoints": EndPoints,
        "Lexicographic": Lexicographic,
        "MeanVariance": MeanVariance,
    },
    "programs.nonlinear": {
        "Curve": Curve,
        "Evaluator": Evaluator,
        "FuzzyTerm": FuzzyTerm,
        "Kind": Kind,
        "Opaque": Opaque,
        "Smooth": Smooth,
    },
    "programs.reductions.rules": {"Adapting": AdjustableVariables},
    "programs.reductions.states": {"States": States},
    "results.comparison": {"Compared": Compared, "Comparison": Comparison},
    "results.coverage": {"Budgeted": Budgeted, "Coverage": Coverage, "Range": Range},
    "results.objectives": {
        "Achieved": Achieved,
        "Objectives": Objectives,
        "Payoff": Payoff,
        "_Ranks": _Ranks,
    },
    "results.rules": {"PlanRules": Policy, "Reaction": Reaction, "Rule": Rule},
    "results.sensitivity": {"Sensitivity": Sensitivity, "Swing": Swing},
    "results.simulation": {"Fate": ViolationStats, "Simulation": Simulation},
    "results.stored": {"_StoredIteration": _StoredIteration},
    "results.suffixes": {"reduced_costs": reduced_costs},
    "taylor.definitions.norms": {"Norms": Norms},
    "taylor.definitions.problem taylor.problem": {
        "Curves": Curves,
        "Expansion": Expansion,
        "Problem": _with_new_fields(Problem),
    },
    "taylor.definitions.run taylor.run": {"Status": Status, "Step": Step},
    "taylor.forms.measured": {"_unshifted": _unshifted},
    "taylor.knots taylor.relaxations.knots": {"Knots": Knots},
    "taylor.products": {"Envelope": Envelope},
    "taylor.products.lifting": {"Lifted": Lifted},
    "taylor.products.pool": {"in_own_units": in_own_units},
    "taylor.relaxation": {"relax": relax_with_envelopes},
    "taylor.relaxations.cones": {"ConeCuts": ConeCuts},
    "taylor.relaxations.perspectives": {"Perspectives": Perspectives},
    "taylor.relaxations.relaxation": {"relax": relax},
    "taylor.scaling": {"Scaling": Scaling},
}


def _put_back() -> None:
    for paths, names in _OLD_PATHS.items():
        for path in (f"pyomo_fuzzy.{path}" for path in paths.split()):
            vars(sys.modules.setdefault(path, ModuleType(path))).update(names)


_put_back()
