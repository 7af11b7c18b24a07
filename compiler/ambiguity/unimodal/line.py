"""In one dimension, the transform of a piecewise polynomial is a polynomial on each piece.

In: a piecewise polynomial f of the distance s from the mode, with coefficients that are affine in
the variables, and a range for the endpoint. Losses and facts about one outcome have this form
if they are built from maxima, absolute values, whole powers, `huber` and events.
Out: for each piece, a polynomial that is not negative on an interval.
Formula: beyond a break b, with alpha = v/k and f of degree d there, (b/s)^d E[f(lam s)] is a
polynomial of degree v + k (d + gamma - 1) in (b/s)^(1/k).
Theorem: Van Parys, Goulart and Morari, Theorems 1 and 4.
Exact when: alpha is a simple fraction, and no break moves with the decisions.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.polynomial.polynomial import polyval

from droc.ambiguity.unimodal import choquet
from droc.ambiguity.unimodal.averages import moment
from droc.ambiguity.unimodal.fitting import Fitter, fit, with_duals
from droc.ambiguity.unimodal.parts import Bound, Part
from droc.ambiguity.unimodal.piecewise import Piecewise, degree_of, on_common_breaks
from droc.ambiguity.unimodal.profiles import ONE, Direction, Profile, functions_along
from droc.ambiguity.unimodal.structure import Unimodality
from droc.ir.arrays import Array, distinct
from droc.ir.derivation import VAN_PARYS
from droc.ir.expr import Expr
from droc.ir.measures import Atoms, Duals
from droc.passes.context import Context
from droc.passes.elimination.polynomials import require_nonnegative
from droc.passes.rule import Declined, Verdict, exact, rule

# A piece whose ends differ by more than this factor is badly scaled at one of them.
_WIDEST = 8.0
_BESIDE_THE_MODE = 1e-7


@rule(
    "transform a piecewise polynomial along the ray",
    f"{VAN_PARYS}, Theorems 1 and 4",
    r"\int_0^1 f(m + \lambda s)\,\frac{\lambda^{\alpha - 1} (1 - \lambda)^{\gamma - 1}}"
    r"{B(\alpha, \gamma)}\,d\lambda \le t \quad \forall s",
)
def transform(ctx: Context, part: Part) -> Verdict[Bound]:
    """`part.averaged` may be a vector, which stands for its largest entry."""
    if (profile := _profile(part)) is None:
        return Declined()
    condition = "there is one outcome, and no kink or jump moves with the decisions"
    return exact(condition, _bound, ctx, part, profile)


def _bound(ctx: Context, part: Part, profile: Profile) -> Bound:
    level, direction, support = ctx.variable(1), profile.direction, part.cells.support
    weights = Expr.side_by_side(-level.broadcast((part.averaged.size,)), profile.weights)
    functions = [ONE, *profile.functions]
    fitter = require_mean(ctx, part.radial, functions, weights, direction.extent(support))
    return Bound(level, fitter and partial(_endpoints, fitter, direction, support.ids))


def is_affordable(radial: Unimodality, degree: int) -> bool:
    """Whether alpha is a simple fraction, for which this degree transforms to a moderate one."""
    is_simple = choquet.rounded_up(radial) is None
    return is_simple and choquet.polynomial_degree(radial, degree) <= choquet.MOST_DEGREE


def require_mean(
    ctx: Context,
    radial: Unimodality,
    functions: list[Piecewise],
    weights: Expr,
    extent: tuple[float, float],
) -> Fitter | None:
    """Each row's weighted sum of the functions has a transform of at most 0 within `extent`."""
    weights, equality = with_duals(ctx, weights) if weights.shape[0] == 1 else (weights, None)
    breaks, table = on_common_breaks(functions)
    at_zero, zero_at = np.array([f.at_zero for f in functions]), breaks.searchsorted(0.0)
    jumps = np.abs(table[:, zero_at : zero_at + 2, 0] - at_zero[:, None]).max() > 1e-9
    if extent[0] <= 0 <= extent[1] and (jumps or extent[0] == extent[1]):
        ctx.at_most_zero((weights * at_zero).sum(axis=1))
    for side in (1, -1):
        near, far = sorted(max(side * end, 0.0) for end in extent)
        ahead = np.sort(side * breaks[side * breaks > 0])
        outward = table[:, zero_at + 1 :] if side > 0 else table[:, zero_at::-1]
        outward = outward * float(side) ** np.arange(table.shape[2])
        knots = _knots(ahead, near, far).tolist() if near < far else []
        for low, high in zip(knots, knots[1:], strict=False):
            crossed = ahead[ahead <= low]
            pieces = outward[:, : len(crossed) + 1]
            _require_piece(ctx, radial, -weights, crossed, pieces, low, high)
    if equality is None:
        return None
    ends = [end for end in extent if np.isfinite(end)]
    marks = np.concatenate([breaks, ends, [-_BESIDE_THE_MODE, _BESIDE_THE_MODE]])
    means = partial(choquet.transform, radial, functions)
    return lambda duals: fit(lambda points: means(points[:, 0]), duals(equality), extent, marks)


def _knots(breaks: Array, near: float, far: float) -> Array:
    """The ends of the pieces on one side of the mode, with more where that helps the scaling."""
    knots = [near]
    for end in [*breaks[(near < breaks) & (breaks < far)].tolist(), far]:
        while knots[-1] < 0.5 and end > _WIDEST * (knots[-1] or 1.0):
            knots.append(min(1.0, knots[-1] * _WIDEST / 2) or 1.0)
        knots.append(end)
    return np.array(knots)


def _require_piece(
    ctx: Context,
    radial: Unimodality,
    weights: Expr,
    crossed: Array,
    pieces: Array,
    low: float,
    high: float,
) -> None:
    """For the rays that end between `low` and `high`, having crossed these breaks."""
    degree = degree_of(pieces[:, -1])
    if len(crossed):
        root = choquet.as_fraction(radial.alpha).denominator
        means = partial(choquet.beyond, radial, crossed, pieces, low, root)
        total = choquet.polynomial_degree(radial, degree)
        require_nonnegative(ctx, weights, means, total, (low / high) ** (1 / root), 1.0)
        return
    rising = pieces[:, 0] * [moment(radial, k) for k in range(pieces.shape[2])]
    if low == 0 or np.isinf(high):
        require_nonnegative(ctx, weights, lambda s: polyval(s, rising.T), degree, low, high)
    else:
        inverted = partial(choquet.beyond, radial, crossed, pieces, low, 1)
        require_nonnegative(ctx, weights, inverted, degree, low / high, 1.0)


def _profile(part: Part) -> Profile | None:
    """With a row of weights for each alternative."""
    if len(part.variables) > 1 or not part.is_boxed:
        return None
    direction = Direction.along(part.radial, part.variables, np.ones(1))
    averaged, rest = (_read(part.ctx, rows, direction) for rows in (part.averaged, part.rest))
    if averaged is None or rest is None:
        return None
    functions = [*(_with_mean(f, part.radial) for f in averaged[0]), *rest[0]]
    weights = Expr.side_by_side(averaged[1], rest[1].broadcast((part.averaged.size, rest[1].size)))
    profile = Profile(direction, functions, weights)
    return profile if is_affordable(part.radial, profile.degree) else None


def _read(ctx: Context, rows: Expr, direction: Direction) -> tuple[list[Piecewise], Expr] | None:
    """The functions in some rows, and a matrix of their weights."""
    row, right, coefficient = rows.coefficients()
    ids = distinct(right)
    functions = functions_along(ctx.symbols, ids, direction)
    weights = coefficient.scatter(row * len(ids) + ids.searchsorted(right), rows.size, len(ids))
    return None if functions is None else (functions, weights)


def _with_mean(mean: Piecewise, radial: Unimodality) -> Piecewise:
    """The function whose transform is this one, which breaks only at the mode."""
    moments = [moment(radial, k) for k in range(mean.coefficients.shape[1])]
    return replace(mean, coefficients=mean.coefficients / moments)


def _endpoints(fitter: Fitter, direction: Direction, ids: Array, duals: Duals) -> Atoms:
    found = fitter(duals)
    points = np.zeros((len(found.points), len(ids)))
    at = ids.searchsorted(direction.variables)
    points[:, at] = direction.mode + found.points * direction.step
    return replace(found, points=points)
