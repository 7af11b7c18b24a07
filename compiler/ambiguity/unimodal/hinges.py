"""A kink that moves with the decisions is a polynomial constraint in where the ray is cut.

In: pos(y - t), with y linear in the far end's distance from the mode and t affine in the decisions.
Out: a quadratic G that lies above its mean along every ray. That mean is the largest M y - P t,
where P and M are the mass and the mean of lam on [0, c] or on [c, 1], for c from 0 to 1.
Formula: for a fixed direction s, the 2 x 2 matrix of G(s) - M y + P t is semidefinite for every c.
If y holds decisions, G = u y - q(u) with a further outcome u, and q(M) <= P t for every c.
Theorem: Van Parys, Goulart and Morari, Theorem 4, extended to decisions.
Exact when: the other terms are quadratic, no support applies, and the degree is moderate.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from droc.algebra import build
from droc.algebra.quadratics import affine_rows
from droc.ambiguity.unimodal import choquet
from droc.ambiguity.unimodal.averages import moment
from droc.ambiguity.unimodal.fitting import Fitter, fit, priced
from droc.ambiguity.unimodal.profiles import Direction
from droc.ambiguity.unimodal.structure import Unimodality
from droc.ir.arrays import Array, distinct
from droc.ir.constraints import rotated, zero
from droc.ir.derivation import VAN_PARYS, Theorem
from droc.ir.expr import Expr
from droc.ir.symbols import OUTCOME
from droc.passes.context import Context
from droc.passes.elimination.polynomials import require_nonnegative

RULE = Theorem(
    "cut the ray wherever a moving kink may fall",
    f"{VAN_PARYS}, Theorem 4, extended to decisions",
    r"\mathbb{E}(\lambda y - t)_+ = \max_c \; M(c)\,y - P(c)\,t",
)

_MOST_DEGREE = 128
_STRETCHES = 256


@dataclass(frozen=True, eq=False)
class Hinge:
    """pos(slope - offset), where the slope is linear in the outcomes and zero at the mode."""

    slope: Expr
    offset: Expr

    def direction(self, radial: Unimodality) -> tuple[Direction, float] | None:
        """The coordinate s and the length with slope = length * s, unless decisions turn it."""
        if self.slope.left.any():
            return None
        variables = distinct(self.slope.right[self.slope.right != 0])
        vector = affine_rows(self.slope, variables)[0, :-1]
        direction = Direction.along(radial, variables, vector)
        return direction, float(vector @ direction.step)


def above_fixed(ctx: Context, radial: Unimodality, offset: Expr) -> tuple[Expr, Fitter | None]:
    """The coefficients of a quadratic in s above the mean of pos(s - offset)."""
    ctx.record(RULE, "the kink is affine in the decisions")
    coefficients = ctx.variable(3)
    weights, prices = priced(ctx, Expr.concat([coefficients, offset, Expr.of(1.0)]))
    require_above(ctx, radial, Expr.concat([weights, Expr.zeros(1)]).reshape(1, 6))
    if prices is None:
        return coefficients, None
    shares = np.linspace(0, 1, 101) ** (1 / max(radial.alpha, 1) ** 0.5)
    return coefficients, lambda duals: fit(
        partial(_at_cuts, radial), duals(prices), (-np.inf, np.inf), np.zeros(1), shares
    )


def require_above(ctx: Context, radial: Unimodality, rows: Expr) -> None:
    """A row (g0, g1, g2, t, a, b) says: g0 + g1 s + g2 s^2 >= E[pos(lam (a s + b) - t)]."""
    if (corners := _corners(ctx, radial)) is not None:
        mass, mean = corners
        g2, t, a, b = (rows[:, k : k + 1] * np.ones(len(mass)) for k in range(2, 6))
        # Measured from a point outside the polygon, no coefficient is tiny.
        start = ctx.variable(rows.shape[0], 2)
        shifted = Expr.side_by_side(rows[:, 0] - rows[:, 3] + rows[:, 5], rows[:, 1] + rows[:, 4])
        ctx.add(zero(start - shifted))
        constant = start[:, :1] + t * (mass + 1) - b * (mean + 1)
        ctx.add(rotated(constant.flat, 2 * g2.flat, (start[:, 1:] - a * (mean + 1)).flat))
        return
    degree = choquet.polynomial_degree(radial, 1)
    for outer in (True, False):
        require_nonnegative(ctx, rows, partial(_matrices, radial, outer), degree, 0.0, 1.0)


def above_turning(ctx: Context, radial: Unimodality, hinge: Hinge) -> Expr:
    """A quadratic in the far end and in one more outcome, whose top lies above the hinge's mean."""
    symbols = ctx.symbols
    ctx.record(RULE, "the kink and its direction are affine in the decisions")
    coefficients, share = ctx.variable(3), symbols.variable(1, depends=OUTCOME)
    weights = Expr.concat([-coefficients, hinge.offset]).reshape(1, 4)
    if (corners := _corners(ctx, radial)) is not None:
        ctx.at_most_zero(-weights.mapped(_powers(radial, *corners).T))
    else:
        degree = 2 * choquet.polynomial_degree(radial, 1)
        for outer in (True, False):
            require_nonnegative(ctx, weights, partial(_cut_powers, radial, outer), degree, 0.0, 1.0)
    tilt = build.multiply(symbols, share, hinge.slope * moment(radial, 1))
    return tilt - (coefficients * powers_of(ctx, share, 2)).sum()


def powers_of(ctx: Context, s: Expr, degree: int) -> Expr:
    """1, s and its square, up to this degree."""
    square = [build.square(ctx.symbols, s)] if degree == 2 else []
    return Expr.concat([Expr.of(1.0), s, *square])


def _corners(ctx: Context, radial: Unimodality) -> tuple[Array, Array] | None:
    """Of a polygon around the curve (P, M), where its polynomials would be too large."""
    degree = choquet.polynomial_degree(radial, 1)
    if degree <= _MOST_DEGREE:
        return None
    reason = (
        f"a kink that moves with the decisions needs polynomials of degree {degree} under "
        f"`{radial.span.excerpt}`, so each ray is cut into {_STRETCHES} stretches instead"
    )
    ctx.record(RULE, reason, exact=False)
    knots, weights = choquet.chord_weights(radial, _STRETCHES)
    mass, mean = weights.cumsum(), (weights * knots).cumsum()
    return np.append(mass, mass[-1] - mass), np.append(mean, mean[-1] - mean)


def _cut(radial: Unimodality, outer: Array | bool, at: Array) -> tuple[Array, Array]:
    """The mass and the mean of lam on the outer or the inner side of each cut."""
    mass, mean = (choquet.head(radial, degree, at) for degree in (0, 1))
    return np.where(outer, 1 - mass, mass), np.where(outer, moment(radial, 1) - mean, mean)


def _matrices(radial: Unimodality, outer: bool, t: Array) -> Array:
    mass, mean = _cut(radial, outer, t ** choquet.as_fraction(radial.alpha).denominator)
    corner, across, last = np.diag([1.0, 0]), (1 - np.eye(2)) / 2, np.diag([0, 1.0])
    sizes = np.array([*np.ones((3, len(t))), mass, -mean, -mean])
    places = np.array([corner, across, last, corner, across, corner])
    result: Array = sizes[..., None, None] * places[:, None]
    return result


def _cut_powers(radial: Unimodality, outer: bool, t: Array) -> Array:
    return _powers(radial, *_cut(radial, outer, t ** choquet.as_fraction(radial.alpha).denominator))


def _powers(radial: Unimodality, mass: Array, mean: Array) -> Array:
    share = mean / moment(radial, 1)
    return np.array([np.ones(len(mass)), share, share**2, mass])


def _at_cuts(radial: Unimodality, points: Array) -> Array:
    s, at = points.T
    mass, mean = _cut(radial, s >= 0, at)
    return np.array([-np.ones(len(s)), -s, -s * s, -mass, mean * s])
