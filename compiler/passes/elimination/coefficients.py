"""Convex functions of the decisions that multiply outcomes become variables.

In: a term f(x) * s(z) with f convex, or quad_form(x, S(z)) with S affine.
Out: u * s(z) with u >= f(x); or trace(G S(z)) with G >> x x'.
Theorem: Wiesemann, Kuhn and Sim, Proposition 4.
Exact when: s is non-negative, or S positive semidefinite, on the support. That is checked, since
the result is unsafe without it.
"""

from dataclasses import replace

import numpy as np

from droc.algebra import build
from droc.algebra.intervals import bounds, signs
from droc.algebra.quadratics import affine_rows, is_affine, variables_of
from droc.algebra.substitution import replace as replace_symbols
from droc.atoms.functions import QUAD_FORM
from droc.ir.arrays import Array, distinct
from droc.ir.cones import triangle_index
from droc.ir.constraints import nonnegative, semidefinite
from droc.ir.derivation import WIESEMANN, Theorem
from droc.ir.errors import ModelError
from droc.ir.expr import Expr
from droc.ir.semi_infinite import SemiInfinite
from droc.ir.symbols import Application
from droc.passes.cones.convexity import blame, is_semidefinite
from droc.passes.context import Context
from droc.passes.elimination.job import Job, Terms
from droc.passes.geometry.regions import vertices
from droc.passes.rule import (
    Match,
    exact,
    rule,
)

_LIFTING = Theorem(
    "lift a convex coefficient",
    f"{WIESEMANN}, Proposition 4",
    r"x^\top S(z)\,x \le \operatorname{tr}(\Gamma S(z)), \quad \Gamma \succeq x x^\top",
)


def lift_factors(job: Job, batch: SemiInfinite) -> SemiInfinite:
    is_atom = job.symbols.owner[batch.rows.left] >= 0
    if not (is_atom & (batch.rows.right != 0)).any():
        return batch
    return replace(batch, rows=_factors(job.ctx, batch.rows, is_atom))


@rule(_LIFTING)
def _factors(ctx: Context, rows: Expr, is_atom: Array) -> Match[Expr]:
    row, left, factor = rows.select(is_atom).left_coefficients()
    sign = signs(ctx.symbols, factor)
    if not sign.all():
        raise _not_convex(ctx, ctx.symbols.atom_of(left[sign == 0][0]), "a factor of unknown sign")

    def lifted() -> Expr:
        terms = factor.times_keys(_epigraph_variables(ctx, left, sign))
        return rows.select(~is_atom) + terms.scatter(row, rows.size)

    return exact("each factor keeps one sign on the support", lifted)


def _epigraph_variables(ctx: Context, left: Array, sign: Array) -> Array:
    """The key of a variable above each atom, or below it where the sign is negative."""
    symbols = ctx.symbols
    (ids, side), inverse = np.unique([left, sign], axis=1, return_inverse=True)
    stand_in, atoms = ctx.variable(len(ids)), symbols.expr(ids)
    lower, upper = bounds(symbols, atoms)
    symbols.lower[stand_in.key[side > 0]] = lower[side > 0]
    symbols.upper[stand_in.key[side < 0]] = upper[side < 0]
    ctx.add(nonnegative((stand_in - atoms) * side))
    keys: Array = stand_in.key[inverse.ravel()]
    return keys


def is_form(terms: Terms) -> Array:
    return terms.job.symbols.is_op(terms.symbol, QUAD_FORM)


@rule(_LIFTING)
def lift_forms(ctx: Context, terms: Terms) -> Match[list[SemiInfinite]]:
    ids, forms = distinct(terms.symbol[is_form(terms)]), []
    for symbol in ids.tolist():
        atom = ctx.symbols.atom_of(symbol).restricted(np.array([symbol]))
        vector, order = atom.args[0].flat, atom.args[0].size
        side = terms.sign[terms.symbol == symbol]
        matrix = atom.args[1].reshape(order, order)
        if not vector.is_certain or (side != side[0]).any():
            raise _not_convex(ctx, atom, "a random vector")
        if not _always_semidefinite(terms.job, (matrix + matrix.T) * side[0]):
            raise _not_convex(ctx, atom, "a matrix that is not known to be positive semidefinite")
        forms.append((vector, matrix))
    checked = "the matrix is positive semidefinite on the whole support"
    return exact(checked, _with_gram_matrices, ctx, terms, ids, forms)


def _with_gram_matrices(
    ctx: Context, terms: Terms, ids: Array, forms: list[tuple[Expr, Expr]]
) -> list[SemiInfinite]:
    symbols, values = ctx.symbols, []
    for vector, matrix in forms:
        order = vector.size
        gram = ctx.variable(order * (order + 1) // 2).take(triangle_index(order))
        ctx.add(semidefinite(gram - build.symmetric_matrix(build.outer(symbols, vector), order)))
        values.append((gram * matrix).sum())
    rows = replace_symbols(symbols, terms.batch.rows, ids, Expr.concat(values))
    return [replace(terms.batch, rows=rows)]


def _always_semidefinite(job: Job, matrix: Expr) -> bool:
    """Exact at the corners of a small polytope; otherwise a sufficient test on a box."""
    symbols, order = job.symbols, matrix.shape[0]
    if is_affine(symbols, matrix).all():
        region = job.cells.region(frozenset(), variables_of(symbols, matrix))
        corners = vertices(region) if len(region.variables) <= 30 else None
        if corners is not None:
            values = affine_rows(matrix, region.variables) @ np.vstack(
                [corners.T, np.ones(len(corners))]
            )
            return is_semidefinite(values.T.reshape(-1, order, order))
    ids = matrix.symbols()
    slopes = affine_rows(matrix, ids).T.reshape(-1, order, order)
    floor = slopes[-1]
    for slope, low, high in zip(slopes, *bounds(symbols, symbols.expr(ids)), strict=False):
        values, vectors = np.linalg.eigh(slope)
        used = np.abs(values) > 1e-12 * np.abs(values).max()
        least = values[used] * np.where(values[used] > 0, low, high)
        if not np.isfinite(least).all():
            return False
        floor = floor + vectors[:, used] * least @ vectors[:, used].T
    return is_semidefinite(floor)


def _not_convex(ctx: Context, atom: Application, what: str) -> ModelError:
    name, span, notes = blame(atom, ctx.span)
    return ModelError(
        f"the model is not convex in its decisions for every outcome: {name} meets {what}",
        span,
        "state a support on which the factor is non-negative or positive semidefinite",
        notes,
    )
