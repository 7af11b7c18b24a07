"""Quadratics in the outcomes, as matrices."""

import numpy as np

from droc.algebra.graph import footprint
from droc.atoms.functions import QUAD_FORM, SQUARE
from droc.ir.arrays import Array, any_by, distinct, positions
from droc.ir.cones import triangle, triangle_index
from droc.ir.expr import SHIFT, Expr, term_pairs
from droc.ir.symbols import OUTCOME, Application, Symbols


def is_quadratic(symbols: Symbols, ids: Array) -> Array:
    """Whether each right symbol is 1, a variable, or a product of two affine functions of them."""
    known = distinct(ids)
    result: Array = _monomials(symbols, known)[1][known.searchsorted(ids)]
    return result


def quadratic_triangles(symbols: Symbols, rows: Expr, variables: Array) -> Expr:
    """For each quadratic row, the matrix M with row = (w, 1)' M (w, 1), in a PSD cone's layout."""
    order = len(variables) + 1
    row, right, coefficient = rows.coefficients()
    known = distinct(right)
    monomials = _monomials(symbols, known)[0].take(known.searchsorted(right))
    entry, i, j = term_pairs(coefficient, monomials)
    first, second = (
        np.where(side == 0, order - 1, positions(variables, side))
        for side in (monomials.left[j], monomials.right[j])
    )
    width = order * (order + 1) // 2
    value = coefficient.val[i] * monomials.val[j] * np.where(first == second, 1, np.sqrt(0.5))
    target = row[entry] * width + triangle_index(order)[first, second]
    return Expr.from_terms((rows.size, width), target, coefficient.key[i], value)


def pack(matrices: Array) -> Array:
    """The symmetric parts of square matrices, in a PSD cone's layout."""
    row, column, weight = triangle(matrices.shape[-1])
    result: Array = (matrices[..., row, column] + matrices[..., column, row]) * weight / 2
    return result


def affine_rows(expr: Expr, variables: Array) -> Array:
    """The matrix G with expr = G (w, 1), for an expression affine in the sorted variables w."""
    result = np.zeros((expr.size, len(variables) + 1))
    right = expr.right
    result[expr.row, np.where(right == 0, len(variables), variables.searchsorted(right))] = expr.val
    return result


def variables_of(symbols: Symbols, expr: Expr) -> Array:
    return distinct(footprint(symbols, expr)[1])


def is_affine(symbols: Symbols, expr: Expr) -> Array:
    """Whether each entry has no atom on the right."""
    return ~any_by(expr.row, symbols.owner[expr.right] >= 0, expr.size).reshape(expr.shape)


def _monomials(symbols: Symbols, ids: Array) -> tuple[Expr, Array]:
    """Each sorted symbol as terms whose key holds two variables; and whether it is such a sum."""
    valid = symbols.owner[ids] < 0
    total = Expr.units(ids[valid] << SHIFT).scatter(valid.nonzero()[0], len(ids))
    for atom in symbols.batches(ids[symbols.depends[ids] == OUTCOME]):
        if atom.op.is_product or atom.is_op(SQUARE):
            a, b = atom.args[0].flat, atom.args[-1].flat
            good = (is_affine(symbols, a) & is_affine(symbols, b)).nonzero()[0]
            a, b, at = a.take(good), b.take(good), ids.searchsorted(atom.ids[good])
            total += (Expr(a.shape, a.ptr, a.right, a.val) * b).scatter(at, len(ids))
            valid[at] = True
    return total, valid


def is_quadratic_atom(symbols: Symbols, atom: Application) -> Array:
    """Whether each entry is of degree at most 2 in the outcomes, whatever the decisions."""
    op, first, last = atom.op, atom.args[0], atom.args[-1]
    is_square = op.is_sum_of_squares and (len(atom.args) == 1 or last.is_certain)
    if not (op.is_product or is_square or atom.is_op(QUAD_FORM) and first.is_certain):
        return np.zeros(len(atom.ids), dtype=bool)
    return np.asarray(is_affine(symbols, Expr.side_by_side(*atom.args)).all(axis=1))
