"""With a sum-of-squares density, the extreme distributions are the squares of polynomials.

In: integrands that are piecewise polynomials in the outcomes, and a reference measure.
Out: for each, the matrix inequality t I >= M(f), where M(f) integrates f b b' for the basis b that
is orthonormal for the reference. With no decision in f, the least t is an eigenvalue.
Formula: sup {<M(f), X> : X >= 0, trace X = 1} = min {t : t I - M(f) >= 0}.
Theorem: de Klerk, Kuhn and Postek, sections 4 to 6.
Exact when: the quadrature is within its tolerance, which is checked.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from droc.ambiguity.density import coefficients, histograms, limits, members, spectra, squares
from droc.ambiguity.density.reweighting import Reweighted
from droc.ambiguity.density.space import Space, plain_space
from droc.ambiguity.density.structure import SquaresDensity
from droc.ir.arrays import Array, Sparse, distinct
from droc.ir.cones import Cone, Kind, unpack_triangle
from droc.ir.constraints import Constraint, nonnegative
from droc.ir.derivation import DE_KLERK
from droc.ir.errors import NoRuleError
from droc.ir.expr import Expr
from droc.ir.measures import Density, Duals
from droc.limits import enforce
from droc.passes.context import Context
from droc.passes.rule import Declined, Match, Verdict, applied, exact, first_match, identity, rule
from droc.passes.scope import Scope

# The part of X that is this small is the solver's distance from the boundary of the cone.
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False)
class DensityTrace:
    """X is the square of an eigenvector, or the dual of a matrix inequality over its trace."""

    space: Space
    source: Constraint | Array

    @property
    def count(self) -> int:
        """How many worst cases it stands for."""
        if not isinstance(self.source, Constraint):
            return 1
        return self.source.cone.count

    def vectors(self, duals: Duals) -> Array:
        """V with X = V V'."""
        if not isinstance(self.source, Constraint):
            return self.source[:, None]
        values, vectors = np.linalg.eigh(unpack_triangle(duals(self.source), self.space.order))
        used = values > _NEGLIGIBLE * abs(values[-1])
        if not used.any():  # a regime with no weight
            return np.eye(self.space.order, 1)
        return np.asarray(vectors[:, used] * np.sqrt(values[used] / values[used].sum()))

    def recover(self, duals: Duals, mass: float) -> Density:
        return self.space.density(self.vectors(duals))


@rule(
    "integrate against the orthonormal polynomials of the reference",
    f"{DE_KLERK}, section 4",
    r"\int f \, b^\top X b \, d\mu = \langle X, \int f \, b b^\top d\mu \rangle",
)
def _integrate(ctx: Context, integrands: Expr, scope: Scope) -> Verdict[Expr]:
    if (space := _space(ctx, scope)) is None:
        return Declined()
    condition = f"{space.order} orthonormal polynomials, integrated to {limits.TOLERANCE:g}"
    return exact(condition, _bound, ctx, integrands.flat, scope, space)


@rule(
    "drop the components whose marginal a histogram fixes",
    "a polynomial with more roots than its degree is zero",
)
def _fixed_marginals(ctx: Context, integrands: Expr, scope: Scope) -> Verdict[Expr]:
    space = _space(ctx, scope)
    if space is None or len(space.free) == len(space.fact.ids):
        return Declined()

    def apply() -> Expr:
        ctx.warn(f"line {space.fact.span.line}: {histograms.WARNING}")
        return _integrate(ctx, integrands, scope)

    return exact("more bins than the degree have the reference's probability", apply)


RULES = (_fixed_marginals, _integrate)


def _space(ctx: Context, scope: Scope) -> Space | None:
    """None unless a density is the only structure. Reweighting puts its own space in the cache."""
    fact = scope.first(SquaresDensity)
    if fact is None or not scope.only(SquaresDensity):
        return None
    if scope.regime.first(SquaresDensity) is None:
        hint = "state it inside each regime"
        raise NoRuleError("no rule covers a density of a whole mixture", fact.span, hint)

    def restricted() -> Space:
        plain = plain_space(ctx.symbols, scope.block, fact)
        free = histograms.free_axes(plain, scope.regime, ctx.span)
        return plain if len(free) == len(plain.free) else Reweighted(plain, np.ones((1, 1)), free)

    return ctx.cached(fact, restricted)


def _bound(ctx: Context, rows: Expr, scope: Scope, space: Space) -> Expr:
    for make_affine in (squares.lift, coefficients.epigraphs):
        if isinstance(found := make_affine.match(ctx, rows, space), Match):
            rows = found.apply()
    if members.rules_out_mass(ctx, scope, space):
        return ctx.variable(rows.size)  # any level bounds the mean over no densities
    level, source = applied(ctx, first_match(ctx, (_eigenvalue, _matrix_inequality), rows, space))
    ctx.trace(scope.regime, DensityTrace(space, source))
    return level


@rule(
    "the worst density is the square of an eigenvector",
    f"{DE_KLERK}, section 2",
    r"\sup_h \int f h \, d\mu = \lambda_{\max} \left( \int f \, b b^\top d\mu \right)",
)
def _eigenvalue(
    ctx: Context, row: Expr, space: Space, /
) -> Verdict[tuple[Expr, Constraint | Array]]:
    """Only where the density itself is wanted: a compiled program keeps its matrix inequality."""
    if not ctx.witness or row.size != 1 or row.left.any():
        return Declined()
    varying, constant = row.select(row.key != 0), (0.0, np.eye(1, space.order)[0])
    found = spectra.top(space.dense(varying, ctx.span)[0]) if len(varying.val) else constant
    if found is None:
        return Declined()
    value, vector = found
    return exact("the integrand holds no decision", lambda: (Expr.of(value) + row.constant, vector))


@identity(
    "one matrix inequality for all sum-of-squares densities",
    f"{DE_KLERK}, sections 4 to 6",
    r"\sup_h \int f h \, d\mu \le t \iff t I \succeq \int f \, b b^\top d\mu",
    "the matrix is affine in the decisions",
)
def _matrix_inequality(
    ctx: Context, rows: Expr, space: Space, /
) -> tuple[Expr, Constraint | Array]:
    what = "polynomials in the basis of a density that needs a matrix inequality"
    enforce(space.order, limits.ORDER, what, space.fact.span)
    level = ctx.variable(rows.size)
    return level, ctx.add(_semidefinite(ctx, level - rows, space))


def _semidefinite(ctx: Context, rows: Expr, space: Space) -> Constraint:
    """The matrix of each row is semidefinite."""
    cone = Cone(Kind.PSD, space.order, rows.size)
    row, left, functions = rows.left_coefficients()
    weights = functions.matrix()[0]
    used = distinct(functions.right).tolist()
    packed = sp.vstack([_packed(space.matrix(each, ctx.span)) for each in used], format="csr")
    entries = np.minimum((weights != 0) @ np.diff(packed.indptr).astype(float), cone.width).sum()
    enforce(entries, limits.ENTRIES, "entries in a density's matrices", ctx.span)
    total = weights @ packed
    terms = total.multiply(abs(total) > limits.NOISE * (abs(weights) @ abs(packed))).tocoo()
    place = row[terms.row] * cone.width + terms.col
    expr = Expr.from_terms((cone.rows,), place, left[terms.row], terms.data)
    return Constraint(cone, expr) if space.order > 1 else nonnegative(expr)


def _packed(matrix: Sparse) -> Sparse:
    """A symmetric matrix as one row in a PSD cone's layout."""
    upper, order = sp.triu(matrix, format="coo"), matrix.shape[0]
    row, column = upper.row.astype(np.int64), upper.col.astype(np.int64)
    values = upper.data * np.where(row == column, 1, np.sqrt(2))
    place = np.zeros_like(row), column * (column + 1) // 2 + row
    return sp.csr_array((values, place), shape=(1, order * (order + 1) // 2))
