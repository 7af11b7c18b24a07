"""The check that each atom is used in the direction in which it may be relaxed."""

from collections.abc import Callable

import numpy as np

from droc.algebra.matrices import is_semidefinite as is_semidefinite
from droc.atoms.functions import OUTER
from droc.atoms.risk import E
from droc.ir.arrays import Array
from droc.ir.atom import CONCAVE, CONVEX, NEITHER
from droc.ir.cones import Kind, triangle, triangle_index
from droc.ir.constraints import Constraint
from droc.ir.errors import ModelError
from droc.ir.expr import Expr
from droc.ir.source import Span
from droc.ir.symbols import DECISION, Application, Symbols


def nonlinear(symbols: Symbols, ids: Array) -> Array:
    """Which symbols need a conic form. A mean counts as a variable of its ambiguity set."""
    result: Array = symbols.owner[ids] >= 0
    if result.any():
        result[result] = ~symbols.is_op(ids[result], E)
    return result


def check_constraint(symbols: Symbols, constraint: Constraint) -> None:
    expr, cone = constraint.expr, constraint.cone
    if cone.kind is Kind.PSD:
        expr = expr.select(~valid_outer_terms(symbols, constraint))
        wanted = np.tile(triangle(cone.size)[2] == 1, cone.count) * -1
    else:
        wanted = np.full(expr.size, -1 if cone.kind is Kind.NONNEGATIVE else 0)
    check(symbols, expr, wanted, constraint.span)


def check(symbols: Symbols, expr: Expr, wanted: Array, span: Span | None) -> None:
    """Require each entry to be convex (1), concave (-1) or affine (0) in its own terms."""
    ids = expr.left + expr.right
    terms = nonlinear(symbols, ids).nonzero()[0]
    if not len(terms):
        return
    ids = ids[terms]
    direction = wanted.ravel()[expr.row[terms]] * np.sign(expr.val[terms])
    convex = symbols.where(ids, lambda atom: atom.op.curvature == CONVEX)
    concave = symbols.where(ids, lambda atom: atom.op.curvature == CONCAVE)
    wrong = ~np.where(direction > 0, convex, concave & (direction < 0))
    if wrong.any():
        wrong &= ~_convex_forms(symbols, ids, expr.row[terms], direction * np.abs(expr.val[terms]))
    if wrong.any():
        raise _fault(symbols, int(ids[wrong][0]), bool(direction[wrong][0]), span)


def _convex_forms(symbols: Symbols, ids: Array, row: Array, weight: Array) -> Array:
    """The terms that add up to trace(C outer(x)) in their row, with C positive semidefinite."""
    valid = np.zeros(len(ids), dtype=bool)
    terms = (symbols.is_op(ids, OUTER) & (weight != 0)).nonzero()[0]
    group = row[terms] * len(symbols.atoms) + symbols.owner[ids[terms]]
    for own in np.split(terms, np.diff(group).nonzero()[0] + 1) if len(terms) else ():
        atom = symbols.atom_of(ids[own[0]])
        order, packed = atom.args[0].size, np.zeros(len(atom.ids))
        packed[ids[own] - atom.ids[0]] = weight[own]
        valid[own] = is_semidefinite((packed / triangle(order)[2] ** 2)[triangle_index(order)])
    return valid


def valid_outer_terms(symbols: Symbols, constraint: Constraint) -> Array:
    """The terms of a PSD constraint that subtract C * outer(x), entry by entry, with C PSD."""
    expr, cone = constraint.expr, constraint.cone
    ids = expr.left + expr.right
    valid = np.zeros(len(ids), dtype=bool)
    terms = symbols.is_op(ids, OUTER).nonzero()[0]
    number, place = np.divmod(expr.row[terms], cone.width)
    group = symbols.owner[ids[terms]].astype(np.int64) * cone.count + number
    for code in np.unique(group).tolist():
        own, atom = group == code, symbols.atoms[code // cone.count]
        if len(atom.ids) == cone.width and (ids[terms[own]] - atom.ids[0] == place[own]).all():
            factors = np.zeros(cone.width)
            factors[place[own]] = -expr.val[terms[own]]
            matrix = (factors / triangle(cone.size)[2])[triangle_index(cone.size)]
            valid[terms[own]] = is_semidefinite(matrix)
    return valid


def explain_curvature(symbols: Symbols, call: Span, cause: Callable[[], str]) -> None:
    """Give the cause to report, should the call's curvature turn out to be at fault."""
    symbols.memo["curvature", call.start, call.end] = cause


def blame(atom: Application, statement: Span | None) -> tuple[str, Span | None, list[str]]:
    """An atom's name in a message, the place to point at, and a note if that is elsewhere."""
    span = atom.origin.span
    if span is None:
        return "this expression", statement, []
    name = f"`{span.excerpt}`"
    if statement is None or statement.contains(span):
        return name, span, []
    if atom.origin.reused:
        return name, span, [f"used on line {statement.line}: {statement.excerpt}"]
    return name, statement, []


def _fault(symbols: Symbols, symbol: int, has_direction: bool, span: Span | None) -> ModelError:
    atom = symbols.atom_of(symbol)
    name, place, notes = blame(atom, span)
    if symbols.depends[symbol] == DECISION:
        subject = "the model is not convex in its decisions"
    else:
        subject = "this fact does not describe a convex set"
    call = atom.origin.span
    if cause := call and symbols.memo.get(("curvature", call.start, call.end)):
        reason, hint = cause(), f"so {name} is neither convex nor concave"
    elif atom.is_op(OUTER):
        reason = f"{name} is convex only in the semidefinite order"
        hint = "write outer(x) << X, or use quad_form or sum_squares"
    elif atom.op.curvature == NEITHER:
        reason, hint = f"{name} is neither convex nor concave", None
    elif has_direction:
        reason = f"{name} bends the wrong way here"
        hint = "a convex expression may be minimised or bounded above, a concave one the reverse"
    else:
        reason = f"{name} is not affine"
        hint = "an equality, and an argument of unknown sign or trend, must be affine"
    return ModelError(f"{subject}: {reason}", place, hint, notes)
