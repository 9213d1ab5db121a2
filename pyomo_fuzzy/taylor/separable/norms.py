"""Recognise norms: the root of a sum of squares, and a quadratic row that is a cone."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigh

from pyomo_fuzzy.formulas.expansion import expanded
from pyomo_fuzzy.formulas.nodes import Node, Product, Total, as_affine, product, total
from pyomo_fuzzy.limits.effort import dense
from pyomo_fuzzy.programs.arrays import Floats, assemble
from pyomo_fuzzy.programs.nonlinear import NonlinearTerm, Smooth
from pyomo_fuzzy.programs.residuals import Form
from pyomo_fuzzy.taylor.definitions import tolerances as tol
from pyomo_fuzzy.taylor.definitions.norms import Norms
from pyomo_fuzzy.taylor.separable.squares import flat, pivoted_root

_ONE = -1  # in place of a variable
_Quadratic = dict[tuple[int, ...], float]


def as_norm(term: NonlinearTerm) -> list[Form] | None:
    """The entries of y, if the term is ‖y‖."""
    node = term.node if isinstance(term, Smooth) else None
    if not (isinstance(node, Product) and len(node.factors) == 1 and node.factors[0][1] == 0.5):
        return None
    inner = node.factors[0][0]
    inner = inner if isinstance(inner, Total) else Total(((inner, 1.0),), 0.0)
    forms, others = [], []
    for part, weight in inner.terms:  # a square that is written out keeps all its digits
        squared = isinstance(part, Product) and [power for _, power in part.factors] == [2]
        form = as_affine(part[0][0][0]) if squared and not isinstance(part, int) else None
        if form and weight > 0:
            root = weight**0.5
            forms.append(({j: root * a for j, a in form[0].items()}, root * form[1]))
        else:
            others.append((part, weight))
    if not others and inner.constant >= 0:
        return [*forms, ({}, inner.constant**0.5)] if inner.constant else forms
    parts, beyond = expanded(inner)
    if beyond or not parts:
        return None
    quadratic = {(_ONE, _ONE, *keys)[-2:]: weight for keys, weight in parts.items()}
    keys, matrix, unit = _as_matrix(quadratic)
    root = pivoted_root(matrix) if (np.diag(matrix) >= 0).all() else None
    return None if root is None else _as_forms(keys, root * unit)


def as_cone(quadratic: _Quadratic) -> tuple[list[Form], Form] | None:
    """y and r, if the quadratic is ‖y‖² − r²."""
    keys, matrix, unit = _as_matrix(quadratic)
    eigenvalues, vectors = dense(eigh, matrix)
    largest = abs(eigenvalues).max()
    if (eigenvalues < -tol.FLOAT_CURVATURE * largest).sum() != 1:
        return None
    is_kept = (eigenvalues > flat(len(keys)) * largest) | (np.arange(len(keys)) == 0)
    # Where a large constant cancels the other terms, what passes for rounding is the row's meaning.
    left_out = max(abs(eigenvalues[~is_kept]).max(initial=0.0), np.finfo(float).eps * largest)
    least = min(abs(weight) for key, weight in quadratic.items() if weight and _ONE not in key)
    if (
        left_out * abs(quadratic.get((_ONE, _ONE), 0.0)) > tol.DEFAULT_GAP * least
        and not is_kept.all()
    ):
        return None
    vectors[abs(vectors) < flat(len(keys))] = 0.0
    roots = (vectors * np.sqrt(abs(eigenvalues))).T * unit
    forms = _as_forms(keys, roots[is_kept][1:])
    return (forms, _as_forms(keys, roots[:1])[0]) if forms else None


def as_node(form: Form) -> Node:
    return total(list(form[0].items()), form[1])


def norm_of(forms: Sequence[Form]) -> Smooth:
    squares = total([(product([(as_node(form), 2)]), 1.0) for form in forms])
    return Smooth(Product(((squares, 0.5),)))


def gathered(uses: Sequence[tuple[int, float, list[Form]]], variables: int) -> Norms:
    """Norms from each (owner, weight, entries of y)."""
    forms = [form for _, _, own in uses for form in own]
    entries = [(i, j, a) for i, form in enumerate(forms) for j, a in form[0].items()]
    rows, columns, values = np.array(entries, float).reshape(-1, 3).T
    return Norms(
        assemble(rows.astype(int), columns.astype(int), values, (len(forms), variables)),
        np.array([form[1] for form in forms]),
        np.repeat(np.arange(len(uses)), [len(own) for _, _, own in uses]),
        np.array([weight for _, weight, _ in uses]),
        np.array([owner for owner, _, _ in uses]),
    )


def _as_matrix(quadratic: _Quadratic) -> tuple[list[int], Floats, Floats]:
    """The keys z, and M and units u for which the quadratic is (u·z)′M(u·z)."""
    used = {key: weight for key, weight in quadratic.items() if weight}
    keys, places = np.unique(list(used), return_inverse=True)
    matrix = np.zeros((len(keys), len(keys)))
    np.add.at(matrix, tuple(places.reshape(-1, 2).T), np.array(list(used.values())) / 2)
    matrix += matrix.T
    diagonal = abs(np.diag(matrix))
    unit = np.sqrt(np.where(diagonal > 0, diagonal, abs(matrix).max(axis=0)))
    return keys.tolist(), matrix / np.outer(unit, unit), unit


def _as_forms(keys: list[int], rows: Floats) -> list[Form]:
    forms = [{j: a for j, a in zip(keys, row, strict=True) if a} for row in rows.tolist()]
    return [(form, form.pop(_ONE, 0.0)) for form in forms]
