"""Recognising a set whose only facts are a mean and a covariance."""

from dataclasses import dataclass

import numpy as np

from droc.algebra.boxes import single_terms
from droc.algebra.quadratics import is_affine
from droc.algebra.substitution import unwrap
from droc.ir.arrays import Array
from droc.ir.cones import Kind, triangle, triangle_index
from droc.ir.constraints import Constraint
from droc.ir.sets import Regime
from droc.ir.symbols import OUTCOME, Symbols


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
        inside = Constraint(fact.cone, unwrap(symbols, fact.expr, "E"))
        if not is_affine(symbols, inside.expr).all():
            others.append(inside)
        elif fact.cone.kind is not Kind.ZERO:
            return None
    matrix = _matrix(symbols, others[0], ids, regime.mean) if len(others) == 1 else None
    root = None if matrix is None else _root(matrix)
    return None if root is None else Covariance(regime.mean, root, others[0].cone.kind is Kind.ZERO)


def _matrix(symbols: Symbols, fact: Constraint, ids: Array, mean: Array) -> Array | None:
    row, column, weight = triangle(len(ids))
    rows, entries, factor = single_terms(fact.expr)
    if not len(rows) == fact.expr.size == len(row) or symbols.owner[entries[0]] < 0:
        return None
    atom = (
        symbols.atom_of(entries[0]).restricted(entries)
        if len(ids) == 1
        else symbols.atom_of(entries[0])
    )
    wanted = ("power", 2) if len(ids) == 1 else ("outer", False)
    if (atom.op, atom.param) != wanted or not np.array_equal(atom.ids, entries):
        return None
    _, variables, slope = single_terms(atom.args[0])
    if not np.array_equal(variables, ids) or (symbols.depends[entries] != OUTCOME).any():
        return None
    if np.abs(atom.args[0].constant.ravel() / slope + mean).max() > 1e-12:
        return None
    if fact.cone.kind is not Kind.ZERO:
        # Only a congruence of the semidefinite order is that order.
        diagonal = -factor[weight == 1]
        if len(ids) > 1 and fact.cone.kind is not Kind.PSD or diagonal.min() <= 0:
            return None
        if not np.allclose(-factor / weight, np.sqrt(diagonal[row] * diagonal[column]), 1e-12, 0):
            return None
    packed: Array = -fact.expr.constant / factor / (slope[row] * slope[column])
    return packed[triangle_index(len(ids))]


def _root(matrix: Array) -> Array | None:
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
    noise = 1e-12 * np.abs(values).max()
    kept = values > noise
    return None if values[0] < -1e3 * noise else vectors[:, kept] * np.sqrt(values[kept])
