"""Recognising a set whose only facts are a mean and a covariance."""

from dataclasses import dataclass

import numpy as np

from droc.algebra.boxes import single_terms
from droc.algebra.matrices import balanced
from droc.algebra.quadratics import is_affine
from droc.algebra.substitution import unwrap
from droc.atoms.functions import OUTER, SQUARE
from droc.atoms.risk import E
from droc.ir.arrays import Array
from droc.ir.cones import Kind, triangle, triangle_index
from droc.ir.constraints import Constraint
from droc.ir.expr import Expr
from droc.ir.sets import Regime
from droc.ir.symbols import DISTRIBUTION, OUTCOME, Symbols
from droc.ir.tolerances import ROUND_OFF


@dataclass(frozen=True, eq=False)
class Covariance:
    """Of all the standardised outcomes of a block. `root @ root.T` is the matrix."""

    mean: Array
    root: Array
    is_exact: bool  # or else an upper bound


def mean_and_covariance(symbols: Symbols, regime: Regime, ids: Array) -> Covariance | None:
    """None unless the regime's `moments` say just this, of a semidefinite constant matrix."""
    if regime.mean is None or np.isnan(regime.mean).any() or regime.unknowns:
        return None
    others = []
    for fact in regime.moments:
        inside = unwrap(symbols, fact.expr, E) if fact.cone.is_linear else None
        if inside is None or not is_affine(symbols, inside).all():
            others.append(fact)
        elif not _holds_at(symbols, Constraint(fact.cone, inside), ids, regime.mean):
            return None
    found = second_moments(symbols, others[0]) if len(others) == 1 else None
    if found is None:
        return None
    vector, matrix = found
    _, variables, slope = single_terms(vector)
    if vector.size != len(ids) or not np.array_equal(variables, ids):
        return None
    matrix = matrix / np.outer(slope, slope)
    size = np.sqrt(np.abs(np.diag(matrix))) + np.abs(regime.mean)
    if (np.abs(vector.constant / slope + regime.mean) > ROUND_OFF * size).any():
        return None
    root = factorised(matrix)[0]
    return None if root is None else Covariance(regime.mean, root, others[0].cone.kind is Kind.ZERO)


def second_moments(symbols: Symbols, fact: Constraint) -> tuple[Expr, Array] | None:
    """The e and S of a fact that says E[outer(e)] << S or E[outer(e)] == S."""
    key = "second moments", fact.expr, fact.cone
    if key not in symbols.memo:
        inside = Constraint(fact.cone, unwrap(symbols, fact.expr, E))
        symbols.memo[key] = _second_moments(symbols, inside)
    found: tuple[Expr, Array] | None = symbols.memo[key]
    return found


def _second_moments(symbols: Symbols, fact: Constraint) -> tuple[Expr, Array] | None:
    rows, entries, factor = single_terms(fact.expr)
    if not 0 < len(rows) == fact.expr.size or (symbols.depends[entries] != OUTCOME).any():
        return None
    if symbols.owner[entries[0]] < 0:
        return None
    atom = symbols.atom_of(entries[0])
    if len(entries) == 1 and atom.is_op(SQUARE):
        atom = atom.restricted(entries)
    elif not atom.is_op(OUTER) or fact.cone.kind is Kind.NONNEGATIVE:
        return None
    vector = atom.args[0].flat
    if not np.array_equal(atom.ids, entries) or not is_affine(symbols, vector).all():
        return None
    if fact.cone.kind is not Kind.ZERO:
        # Only a congruence of the semidefinite order is that order.
        row, column, weight = triangle(vector.size)
        diagonal = -factor[weight == 1]
        if diagonal.min() <= 0:
            return None
        congruent = np.sqrt(diagonal[row] * diagonal[column])
        if (np.abs(factor / weight + congruent) > ROUND_OFF * congruent).any():
            return None
    return vector, (-fact.expr.constant / factor)[triangle_index(vector.size)]


def factorised(matrix: Array) -> tuple[Array | None, Array]:
    """A root of a semidefinite matrix, or else None; and rows that span its null space."""
    try:
        root = np.linalg.cholesky(matrix)
        if (np.diag(root) ** 2 > 1e3 * ROUND_OFF * np.diag(matrix)).all():
            return root, matrix[:0]
    except np.linalg.LinAlgError:
        pass
    correlation, unit = balanced(matrix)
    values, vectors = np.linalg.eigh(correlation)
    noise = ROUND_OFF * np.abs(values).max()
    if values[0] < -1e3 * noise:
        return None, matrix[:0]
    kept = values > noise
    return unit[:, None] * vectors[:, kept] * np.sqrt(values[kept]), vectors[:, ~kept].T / unit


def _holds_at(symbols: Symbols, fact: Constraint, ids: Array, mean: Array) -> bool:
    if (symbols.depends[fact.expr.right] & DISTRIBUTION).any():
        return False
    point = np.zeros(symbols.count)
    point[0], point[ids] = 1, mean
    slack = fact.expr.evaluate(point)
    slack = -np.abs(slack) if fact.cone.kind is Kind.ZERO else slack
    return bool((slack >= -1e3 * ROUND_OFF * fact.expr.magnitudes()).all())
