"""Independent solvers. Each returns (status, value) for a `QP`."""

import clarabel
import numpy as np
import pyscipopt
import scipy.sparse as sp
from scipy.optimize import linprog


def _inequalities(qp):
    """(E, e, G, g) with Ex = e and Gx <= g, bounds included."""
    rows = sp.csr_array(sp.vstack([qp.A, sp.eye_array(len(qp.q))]))
    low, high = np.append(qp.low, qp.lower), np.append(qp.high, qp.upper)
    equal = np.flatnonzero(low == high)
    above, below = (np.flatnonzero(np.isfinite(end) & (low != high)) for end in (high, low))
    G = sp.vstack([rows[above], -rows[below]])
    return rows[equal], low[equal], G, np.append(high[above], -low[below])


def by_clarabel(qp):
    """Feasibility and rays are settled by simplex, which is surer than an interior method."""
    E, e, G, g = _inequalities(qp)
    if linprog(0 * qp.q, G, g, E, e, bounds=(None, None)).status == 2:
        return "infeasible", np.inf
    flat = sp.vstack([E, qp.P])
    if linprog(qp.q, G, 0 * g, flat, np.zeros(flat.shape[0]), bounds=(-1, 1)).fun < -1e-7:
        return "unbounded", -np.inf
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-11
    cones = [clarabel.ZeroConeT(len(e)), clarabel.NonnegativeConeT(len(g))]
    P, A = sp.csc_matrix(sp.triu(qp.P)), sp.csc_matrix(sp.vstack([E, G]))
    found = clarabel.DefaultSolver(P, qp.q, A, np.append(e, g), cones, settings).solve()
    return "optimal" if "Solved" in str(found.status) else "unknown", found.obj_val + qp.r


def by_scip(qp, feasibility=1e-9):
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParam("numerics/feastol", feasibility)
    x = [
        model.addVar(
            lb=low if low > -np.inf else None,
            ub=high if high < np.inf else None,
            vtype="I" if whole else "C",
        )
        for low, high, whole in zip(qp.lower, qp.upper, qp.integer, strict=True)
    ]

    def quadratic(H, a):
        H = sp.coo_array(H)
        products = (v / 2 * x[i] * x[j] for i, j, v in zip(H.row, H.col, H.data, strict=True))
        return pyscipopt.quicksum(products) + pyscipopt.quicksum(
            v * x[j] for j, v in enumerate(a) if v
        )

    for row, low, high in zip(qp.A.toarray(), qp.low, qp.high, strict=True):
        body = quadratic(np.zeros((1, 1)), row)
        model.addCons(pyscipopt.ExprCons(body, lhs=max(low, -1e20), rhs=min(high, 1e20)))
    for H, a, b in qp.balls:
        model.addCons(quadratic(H, a) <= b)
    cost = model.addVar(lb=None)
    model.addCons(quadratic(qp.P, qp.q) <= cost)
    model.setObjective(cost)
    model.setParam("limits/absgap", 1e-8)
    model.setParam("limits/gap", 1e-8)
    model.optimize()
    if model.getStatus() not in ("optimal", "gaplimit"):
        return model.getStatus(), np.inf
    return "optimal", model.getObjVal() + qp.r
