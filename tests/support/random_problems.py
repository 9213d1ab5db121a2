"""Seeded random problems. Small whole numbers make ties, degeneracy and singularity common."""

from dataclasses import replace

import numpy as np

from tests.support.quadratic import QP


def convex(seed, most=12):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, most + 1), rng.integers(0, most)

    def sparse(*shape):
        return (rng.integers(-4, 5, shape) * (rng.random(shape) < 0.6)).astype(float)

    root, A, inside = sparse(rng.integers(0, n + 2), n), sparse(m, n), sparse(n)
    if m > 2 and rng.random() < 0.3:
        A[-1] = A[0] + A[1]

    def around(centre):
        slack = rng.choice([0, 1, 2.5, np.inf], (2, len(centre)), p=[0.3, 0.15, 0.1, 0.45])
        return centre - slack[0], centre + slack[1]

    shift = sparse(m) * 3 if rng.random() < 0.25 else 0  # often makes it infeasible
    return QP(
        root.T @ root,
        3 * sparse(n),
        float(rng.integers(-5, 5)),
        A,
        *around(A @ inside + shift),
        *around(inside),
    )


def boxed(seed, integer=False, indefinite=False, balls=0, least=2, most=8, saddles=0):
    """A bounded problem with real coefficients. Balls are convex rows, and saddles are not."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(least, most + 1), rng.integers(0, 5)
    root = rng.normal(size=(rng.integers(1, n + 1), n))
    P = root.T @ root
    if indefinite:
        P = rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.7)
        P = P + P.T
    whole = (rng.random(n) < 0.6) & integer
    lower, upper = -rng.integers(0, 4, n).astype(float), rng.integers(1, 5, n).astype(float)
    A, inside = rng.normal(size=(m, n)), np.round(rng.uniform(lower, upper))
    equal = rng.random(m) < 0.2
    high = A @ inside + np.where(equal, 0, rng.uniform(0, 2, m))
    rows = []
    for _ in range(balls):
        root, a = rng.normal(size=(rng.integers(1, n + 1), n)), rng.normal(size=n)
        rows.append(
            (root.T @ root, a, np.sum((root @ inside) ** 2) / 2 + a @ inside + rng.uniform(0.1, 3))
        )
    for _ in range(saddles):
        H, a = rng.normal(size=(n, n)) * (rng.random((n, n)) < 0.4), rng.normal(size=n)
        rows.append((H + H.T, a, inside @ H @ inside + a @ inside + rng.uniform(0.1, 2)))
    return QP(
        P,
        3 * rng.normal(size=n),
        1.0,
        A,
        np.where(equal, high, -np.inf),
        high,
        lower,
        upper,
        whole,
        rows,
    )


def bilinear(seed, integer=False, most=6):
    """Sparse products with small whole numbers, so that whole edges are often optimal."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, most + 1), rng.integers(0, 3)

    def sparse(*shape):
        return (rng.integers(-3, 4, shape) * (rng.random(shape) < 0.5)).astype(float)

    P, A, upper = np.triu(sparse(n, n), 1), sparse(m, n), rng.choice([1.0, 1.0, 3.0, 10.0], n)
    P[0, 1] = P[0, 1] or 1
    high, whole = A @ np.round(rng.uniform(0, upper)), (rng.random(n) < 0.6) & integer
    return QP(P + P.T, sparse(n), 0.0, A, np.full(m, -np.inf), high, 0 * upper, upper, whole)


def in_other_units(qp, seed, decades):
    """The problem with its variables, rows and objective rescaled; and the objective's factor."""
    rng = np.random.default_rng(seed)
    columns = 2.0 ** np.round(3.3 * rng.uniform(-decades, decades, len(qp.q)))
    rows, factor = 10 ** rng.uniform(-6, 6, len(qp.low)), 10 ** rng.uniform(-6, 6)
    return replace(
        qp,
        P=factor * qp.P.toarray() * np.outer(columns, columns),
        q=factor * qp.q * columns,
        r=factor * qp.r,
        A=qp.A.toarray() * np.outer(rows, columns),
        low=qp.low * rows,
        high=qp.high * rows,
        lower=qp.lower / columns,
        upper=qp.upper / columns,
    ), factor
