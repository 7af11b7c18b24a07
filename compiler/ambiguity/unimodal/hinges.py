"""A hinge whose kink moves with the decisions gives polynomial constraints in a cut c of lam.

In: pos(y - t), with y linear in the endpoint less the mode, and t affine in the decisions.
Out: a quadratic majorant G of its transform. The transform is the largest M y - P t, where P and M
are the mass and the partial mean of lam on [0, c] or on [c, 1], for c from 0 to 1.
Formula: for a fixed direction s, the 2 x 2 matrix of G(s) - M y + P t is semidefinite for every c.
If y holds decisions, G = u y - q(u) with a further outcome u, and q(M) <= P t for every c.
Theorem: Van Parys, Goulart and Morari, Theorem 4, extended to decisions.
Exact when: the other terms are quadratic, no support applies, and the degree is moderate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from droc.algebra import build
from droc.algebra.quadratics import affine_rows
from droc.ambiguity.unimodal import choquet
from droc.ambiguity.unimodal.averages import moment
from droc.ambiguity.unimodal.fitting import Fitter, fit, with_duals
from droc.ambiguity.unimodal.profiles import Direction
from droc.ambiguity.unimodal.structure import Unimodality
from droc.ir.arrays import Array, distinct
from droc.ir.constraints import rotated, zero
from droc.ir.derivation import VAN_PARYS
from droc.ir.expr import Expr
from droc.ir.symbols import OUTCOME
from droc.passes.context import Context
from droc.passes.elimination.polynomials import require_nonnegative
from droc.passes.rule import Match, conservative, exact, rule

_MOST_DEGREE = 128
_INTERVALS = 256


@dataclass(frozen=True, eq=False)
class Hinge:
    """pos(slope - offset), where the slope is linear in the outcomes and zero at the mode."""

    slope: Expr
    offset: Expr

    def direction(self, radial: Unimodality) -> tuple[Direction, float] | None:
        """The coordinate s and the length with slope = length * s, if it holds no decision."""
        if self.slope.left.any():
            return None
        variables = distinct(self.slope.right[self.slope.right != 0])
        vector = affine_rows(self.slope, variables)[0, :-1]
        direction = Direction.along(radial, variables, vector)
        return direction, float(vector @ direction.step)


def above_fixed_slope(
    ctx: Context, radial: Unimodality, offset: Expr
) -> tuple[Expr, Fitter | None]:
    """The coefficients of a quadratic in s above the transform of pos(s - offset)."""
    coefficients = ctx.variable(3)
    weights, equality = with_duals(ctx, Expr.concat([coefficients, offset, Expr.of(1.0)]))
    require_above(ctx, radial, Expr.concat([weights, Expr.zeros(1)]).reshape(1, 6))
    if equality is None:
        return coefficients, None
    shares = np.linspace(0, 1, 101) ** (1 / max(radial.alpha, 1) ** 0.5)
    means, line = partial(_at_cuts, radial), (-np.inf, np.inf)
    return coefficients, lambda duals: fit(means, duals(equality), line, np.zeros(1), shares)


def require_above(ctx: Context, radial: Unimodality, rows: Expr) -> None:
    """A row (g0, g1, g2, t, a, b) says: g0 + g1 s + g2 s^2 >= E[pos(lam (a s + b) - t)]."""

    def at_vertices(mass: Array, mean: Array) -> None:
        g2, t, a, b = (rows[:, k : k + 1] * np.ones(len(mass)) for k in range(2, 6))
        # Measured from a point outside the polygon, no coefficient is tiny.
        start = ctx.variable(rows.shape[0], 2)
        shifted = Expr.side_by_side(rows[:, 0] - rows[:, 3] + rows[:, 5], rows[:, 1] + rows[:, 4])
        ctx.add(zero(start - shifted))
        constant = start[:, :1] + t * (mass + 1) - b * (mean + 1)
        ctx.add(rotated(constant.flat, 2 * g2.flat, (start[:, 1:] - a * (mean + 1)).flat))

    _for_every_cut(ctx, radial, rows, _matrices, 1, at_vertices)


def above_variable_slope(ctx: Context, radial: Unimodality, hinge: Hinge) -> Expr:
    """A quadratic in the endpoint and a new outcome u, whose maximum in u bounds the transform."""
    symbols = ctx.symbols
    coefficients, share = ctx.variable(3), symbols.variable(1, depends=OUTCOME)
    weights = Expr.concat([-coefficients, hinge.offset]).reshape(1, 4)

    def at_vertices(mass: Array, mean: Array) -> None:
        ctx.at_most_zero(-weights.mapped(_powers(radial, mass, mean).T))

    _for_every_cut(ctx, radial, weights, partial(_powers, radial), 2, at_vertices)
    bilinear = build.multiply(symbols, share, hinge.slope * moment(radial, 1))
    return bilinear - (coefficients * powers_of(ctx, share, 2)).sum()


def powers_of(ctx: Context, s: Expr, degree: int) -> Expr:
    """1, s and its square, up to this degree."""
    square = [build.square(ctx.symbols, s)] if degree == 2 else []
    return Expr.concat([Expr.of(1.0), s, *square])


@rule(
    "transform a hinge by a maximum over the place of its kink",
    f"{VAN_PARYS}, Theorem 4, extended to decisions",
    r"\mathbb{E}(\lambda y - t)_+ = \max_c \; M(c)\,y - P(c)\,t",
)
def _for_every_cut(
    ctx: Context,
    radial: Unimodality,
    weights: Expr,
    terms: Callable[[Array, Array], Array],
    power: int,
    at_vertices: Callable[[Array, Array], None],
) -> Match[None]:
    """The weighted terms are not negative on the curve (P, M), or else on a polygon around it."""
    degree = choquet.polynomial_degree(radial, 1)

    def at(outer: bool, t: Array) -> Array:
        return terms(*_cut(radial, outer, t ** choquet.as_fraction(radial.alpha).denominator))

    def on_curve() -> None:
        for outer in (True, False):
            require_nonnegative(ctx, weights, partial(at, outer), power * degree, 0.0, 1.0)

    if degree <= _MOST_DEGREE:
        return exact("the kink is affine in the decisions", on_curve)
    reason = (
        f"a kink that moves with the decisions needs polynomials of degree {degree} under "
        f"`{radial.span.excerpt}`, so each ray is cut into {_INTERVALS} intervals instead"
    )
    knots, shares = choquet.chord_weights(radial, _INTERVALS)
    sums = shares.cumsum(), (shares * knots).cumsum()
    return conservative(reason, at_vertices, *(np.append(s, s[-1] - s) for s in sums))


def _cut(radial: Unimodality, outer: Array | bool, at: Array) -> tuple[Array, Array]:
    """The mass and the mean of lam on the outer or the inner side of each cut."""
    mass, mean = (choquet.head(radial, degree, at) for degree in (0, 1))
    return np.where(outer, 1 - mass, mass), np.where(outer, moment(radial, 1) - mean, mean)


def _matrices(mass: Array, mean: Array) -> Array:
    corner, across, last = np.diag([1.0, 0]), (1 - np.eye(2)) / 2, np.diag([0, 1.0])
    sizes = np.array([*np.ones((3, len(mass))), mass, -mean, -mean])
    places = np.array([corner, across, last, corner, across, corner])
    return np.asarray(sizes[..., None, None] * places[:, None])


def _powers(radial: Unimodality, mass: Array, mean: Array) -> Array:
    share = mean / moment(radial, 1)
    return np.array([np.ones(len(mass)), share, share**2, mass])


def _at_cuts(radial: Unimodality, points: Array) -> Array:
    s, at = points.T
    mass, mean = _cut(radial, s >= 0, at)
    return np.array([-np.ones(len(s)), -s, -s * s, -mass, mean * s])
