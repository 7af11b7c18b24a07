"""Curvature in the decisions, as far as the composition rules show it without a reformulation."""

import numpy as np

from droc.algebra.curvature import directions, times
from droc.algebra.intervals import signs
from droc.atoms.risk import CVAR, EVAR, OCE, SHORTFALL, SUP, E
from droc.ir.arrays import Array
from droc.ir.atom import AFFINE, CONVEX, NEITHER
from droc.ir.constraints import Constraint, nonnegative
from droc.ir.expr import Expr
from droc.ir.model import Objective
from droc.ir.symbols import DECISION, Application, Symbols
from droc.passes.cones.lowering import Lowering


def check_convexity(symbols: Symbols, statement: Constraint | Objective) -> None:
    """Raise the compiler's own error for a fault in the terms that are not random."""
    if isinstance(statement, Objective):
        span, statement = statement.span, nonnegative(-statement.sense * statement.expr.flat)
        statement.span = span
    expr = statement.expr
    certain, random = expr.select(expr.right == 0), expr.select(expr.right != 0)
    if not (symbols.owner[certain.left] >= 0).any():
        return
    if not expr.is_certain:
        # Such terms may yet cancel against what a worst case makes of the others.
        inside = [atom.ids for atom in symbols.closure(random.symbols())]
        is_shared = inside and np.isin(certain.left, np.concatenate(inside)).any()
        if is_shared or not statement.cone.is_linear:
            return
    lowering = Lowering(symbols.fork(), lambda atom, _: (Expr.zeros(len(atom.ids)), []))
    lowering.add([Constraint(statement.cone, certain, span=statement.span)])


def curvature_in_decisions(symbols: Symbols, expr: Expr) -> Array:
    """CONVEX, CONCAVE, AFFINE (both bits) or NEITHER for each entry, with the outcomes fixed."""
    known = np.full(symbols.count, AFFINE, dtype=np.int8)

    def of_expr(expr: Expr) -> Array:
        result = np.full(expr.size, AFFINE, dtype=np.int8)
        for row, ids, factor in (expr.coefficients(), expr.left_coefficients()):
            if len(bent := (known[ids] != AFFINE).nonzero()[0]):
                by_term = times(known[ids[bent]], signs(symbols, factor.take(bent)))
                np.bitwise_and.at(result, row[bent], by_term)
        return result.reshape(expr.shape)

    for atom in symbols.closure(expr.symbols(), lambda ids: symbols.depends[ids] & DECISION != 0):
        known[atom.ids] = _of_atom(symbols, atom, [of_expr(arg) for arg in atom.args])
    return of_expr(expr)


def _of_atom(symbols: Symbols, atom: Application, inner: list[Array]) -> Array:
    op, args = atom.op, atom.args
    if op.is_product:
        # At most one factor holds decisions, unless the product is one of `outer`.
        if op.name == "outer":
            return np.full(len(atom.ids), NEITHER)
        own, sign = AFFINE, [signs(symbols, arg) for arg in args[::-1]]
    elif atom.is_op(E):
        own, sign = AFFINE, [np.ones(1)]
    elif atom.is_op(SUP, CVAR, EVAR, OCE, SHORTFALL):
        own, sign = CONVEX, [np.ones(1)]
    elif op.is_functional:
        own, sign = CONVEX if op.as_minimum else NEITHER, [np.zeros(1)]
    else:
        own = op.curvature
        sign = [directions(symbols, t, arg) for t, arg in zip(op.trends, args, strict=False)]
    result = np.full(len(atom.ids), own, dtype=np.int8)
    for curvature, direction in zip(inner, sign, strict=False):
        result &= np.bitwise_and.reduce(times(curvature, direction), axis=1)
    return result
