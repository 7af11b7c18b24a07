"""The mean of a convex quadratic sees only the mean and the covariance.

In: losses with terms c e'e / y, where e = A z + b and c >= 0, and a set with just a mean and a
covariance S, or a bound on it.
Out: each such term at the mean, plus a trace; and the worst case of the other terms.
Formula: E[e'e] = (A mu + b)'(A mu + b) + trace(A S A').
Theorem: the definition of the covariance.
Exact when: S is the covariance itself; or else the other terms are convex, since independent noise
then raises any covariance to S and lowers no mean.
"""

from dataclasses import replace

import numpy as np

from droc.algebra import build
from droc.algebra.compositions import joined_squares
from droc.algebra.curvature import curvature
from droc.algebra.intervals import signs
from droc.algebra.substitution import replace as replace_symbols
from droc.atoms.functions import QUAD_OVER_LIN
from droc.ir.arrays import any_by, distinct
from droc.ir.atom import CONVEX
from droc.ir.expr import Expr
from droc.ir.symbols import Application, Symbols
from droc.passes.analysis.covariance import Covariance, mean_and_covariance
from droc.passes.context import Context
from droc.passes.duality.projection import loadings_of
from droc.passes.rule import Declined, Verdict, exact, rule
from droc.passes.scope import Scope


@rule(
    "a square's mean is its value at the mean plus a trace",
    "the definition of the covariance",
    r"\mathbb{E}\|A z + b\|^2 = \|A \mu + b\|^2 + \operatorname{tr}(A \Sigma A^\top)",
    hides_distribution=True,
)
def mean_of_squares(ctx: Context, losses: Expr, scope: Scope) -> Verdict[tuple[Expr, Expr]]:
    """Applying it gives the squares' means, and the other terms."""
    symbols = ctx.symbols
    is_square = symbols.where(losses.right, lambda atom: atom.op.is_sum_of_squares)
    if not is_square.any() or not scope.only() or scope.support:
        return Declined()
    if (moments := mean_and_covariance(symbols, scope.regime, scope.ids)) is None:
        return Declined()
    squares, others = losses.select(is_square), losses.select(~is_square)
    atoms = symbols.batches(distinct(squares.right))
    if not all(_has_affine_base(symbols, atom) for atom in atoms):
        return Declined()
    is_convex = (signs(symbols, squares.coefficients()[2]) > 0).all()
    if not is_convex or not (moments.is_exact or (curvature(symbols, others) & CONVEX).all()):
        return Declined()

    def apply() -> tuple[Expr, Expr]:
        total = squares
        for atom in atoms:
            total = replace_symbols(symbols, total, atom.ids, _mean(symbols, atom, moments, scope))
        return joined_squares(symbols, total), others

    return exact("the facts are a mean and a covariance, and the squares are convex", apply)


def _has_affine_base(symbols: Symbols, atom: Application) -> bool:
    base, *divisor = atom.args
    is_bent = (symbols.owner[base.left] >= 0) | (symbols.owner[base.right] >= 0)
    return not is_bent.any() and all(y.is_certain for y in divisor)


def _mean(symbols: Symbols, atom: Application, moments: Covariance, scope: Scope) -> Expr:
    base, count = atom.args[0], len(atom.ids)
    at_mean = replace_symbols(symbols, base, scope.ids, Expr.of(moments.mean))
    loadings = loadings_of(base, scope.ids, moments.root)
    vectors = Expr.side_by_side(at_mean, loadings.reshape(count, loadings.size // count))
    filled = any_by(vectors.row % vectors.shape[1], vectors.val != 0, vectors.shape[1])
    filled[0] = True
    divisor = atom.args[1] if len(atom.args) > 1 else Expr.of(np.ones((count, 1)))
    squares = replace(atom, op=QUAD_OVER_LIN, param=None)
    return build.rebuild(symbols, squares, (vectors[:, filled], divisor))
