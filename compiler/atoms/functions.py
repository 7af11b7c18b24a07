"""The nonlinear functions that have a value at each outcome."""

from dataclasses import replace
from functools import cache, partial
from itertools import combinations
from math import comb, isqrt

import numpy as np

from droc import limits
from droc.atoms import forms
from droc.ir.arrays import Array
from droc.ir.atom import CONCAVE, CONVEX, Atom, Trend
from droc.ir.constraints import exponential, power
from droc.ir.events import holds
from droc.ir.expr import Expr

_UP, _DOWN, _OUT, _NONE = Trend.UP, Trend.DOWN, Trend.OUTWARD, Trend.NONE
_XY = ("x", "y")
_convex, _concave = partial(Atom, curvature=CONVEX), partial(Atom, curvature=CONCAVE)


def _huber(x: Array, delta: Array) -> Array:
    inside = np.minimum(np.abs(x), delta)
    return np.asarray(inside * (np.abs(x) - inside / 2))[..., 0]


def _rel_entr(x: Array, y: Array) -> Array:
    return np.where(y < 0, np.nan, np.where(x == 0, 0.0, x * np.log(x / y)))[..., 0]


def _over(top: Array, y: Array, order: float = 1.0) -> Array:
    return np.where(y < 0, np.nan, np.where(top == 0, 0.0, top / y**order))[..., 0]


def _quad_form(x: Array, matrix: Array) -> Array:
    square = matrix.reshape(*x.shape, x.shape[-1])
    return np.asarray(np.einsum("...i,...ij,...j->...", x, square, x))


def _eigenvalues(x: Array) -> Array:
    """In rising order, of each row as a symmetric matrix. NaN for one that is not finite."""
    order, is_finite = isqrt(x.shape[-1]), np.isfinite(x).all(axis=-1, keepdims=True)
    matrices = np.where(is_finite, x, 0.0).reshape(*x.shape[:-1], order, order)
    return np.where(is_finite, np.linalg.eigvalsh(matrices), np.nan)


@cache
def _sum_largest(sizes: tuple[int, int]) -> Atom:
    """Of k among n entries. With few subsets it is also a maximum, which more rules cover."""
    k, n = sizes

    def subset_sums(x: Expr) -> Expr:
        return x.take(x.index[:, np.array(list(combinations(range(n), k)))]).sum(axis=-1)

    return replace(
        SUM_LARGEST.specialised(
            sizes, lambda x: np.sort(x)[..., n - k :].sum(axis=-1), partial(forms.sum_largest, k)
        ),
        arguments=("x",),
        reduces=True,
        curvature=CONVEX,
        trends=(_UP,),
        degree=1,
        pieces=subset_sums if min(k, n - k) < 7 and comb(n, k) <= limits.PIECES else None,
        is_sublinear=True,
        is_piecewise=True,
    )


@cache
def _power(p: float) -> Atom:
    return replace(
        POWER.specialised(p, lambda x: x[..., 0] ** p, partial(forms.raised, p)),
        curvature=CONCAVE if 0 <= p < 1 else CONVEX,
        trends=(_DOWN if p < 0 else _UP if p < 1 else _OUT if p % 2 == 0 else Trend.UP_FROM_ZERO,),
        degree=p,
        least=-np.inf if p % 2 == 1 else 0.0,
        slopes=(lambda: (-np.inf, np.inf)) if p > 1 and p % 2 == 0 else None,
        conjugate=(lambda x: (Expr.of(np.ones(x.size)), None)) if p == 2 else None,
        is_sum_of_squares=p == 2,
    )


MAX = _convex(
    "max",
    "The largest entry, or the largest of several arrays entry by entry.",
    reduces=True,
    value=lambda x: x.max(axis=-1),
    trends=(_UP,),
    degree=1,
    pieces=lambda x: x,
    is_sublinear=True,
    is_piecewise=True,
)
ABS = _convex(
    "abs",
    "The absolute value.",
    value=lambda x: np.abs(x[..., 0]),
    trends=(_OUT,),
    degree=1,
    least=0,
    slopes=lambda: (-1.0, 1.0),
    pieces=lambda x: Expr.side_by_side(x.flat, -x.flat),
    is_sublinear=True,
    is_piecewise=True,
)
POWER = Atom("power", "x^p, for a constant p.", member=_power)
SQUARE = POWER.at(2.0)
NORM: Atom = _convex(
    "norm",
    "The p-norm, by default the Euclidean one.",
    reduces=True,
    trends=(_OUT,),
    degree=1,
    least=0,
    is_sublinear=True,
    member=cache(
        lambda p: NORM.specialised(
            p, lambda x: np.linalg.norm(x, p, axis=-1), partial(forms.norm, p)
        )
    ),
)
EUCLIDEAN_NORM = NORM.at(2.0)
HUBER = _convex(
    "huber",
    "x^2/2 where abs(x) <= delta, and linear beyond.",
    ("x", "delta"),
    value=_huber,
    trends=(_OUT, _NONE),
    degree=2,
    least=0,
    slopes=lambda delta: (-delta, delta),
    conic_form=forms.huber,
    conjugate=lambda x, delta: (Expr.of(np.full(x.size, 2.0)), delta.constant[:, 0] / 2),
    is_piecewise=True,
)
QUAD_OVER_LIN = _convex(
    "quad_over_lin",
    "sum_squares(x) / y, for a scalar y > 0.",
    _XY,
    reduces=True,
    value=lambda x, y: _over((x * x).sum(axis=-1, keepdims=True), y),
    trends=(_OUT, _DOWN),
    degree=1,
    least=0,
    conic_form=forms.quad_over_lin,
    conjugate=lambda _, y: (y.flat, None),
    is_sum_of_squares=True,
)
EXP = _convex(
    "exp",
    "The exponential.",
    value=lambda x: np.exp(x[..., 0]),
    trends=(_UP,),
    least=0,
    slopes=lambda: (0.0, np.inf),
    conic_form=lambda _, t, x: [exponential(x, 1.0, t)],
)
SOFTPLUS = _convex(
    "softplus",
    "log(1 + exp(x)), the logistic loss.",
    value=lambda x: np.logaddexp(0, x[..., 0]),
    trends=(_UP,),
    least=0,
    slopes=lambda: (0.0, 1.0),
    conic_form=lambda new, t, x: forms.logsumexp(new, t, Expr.side_by_side(x, 0.0)),
)
LOG = _concave(
    "log",
    "The natural logarithm.",
    value=lambda x: np.log(x[..., 0]),
    trends=(_UP,),
    conic_form=lambda _, t, x: [exponential(t, 1.0, x)],
)
LOGSUMEXP = _convex(
    "logsumexp",
    "log(sum(exp(x))).",
    reduces=True,
    value=lambda x: np.logaddexp.reduce(x, axis=-1),
    trends=(_UP,),
    conic_form=forms.logsumexp,
)
GEO_MEAN = _concave(
    "geo_mean",
    "The geometric mean.",
    reduces=True,
    value=lambda x: np.exp(np.log(x).mean(axis=-1)),
    trends=(_UP,),
    degree=1,
    least=0,
    conic_form=forms.geo_mean,
)
REL_ENTR = _convex(
    "rel_entr",
    "The relative entropy x log(x/y).",
    _XY,
    value=_rel_entr,
    trends=(_NONE, _DOWN),
    degree=1,
    conic_form=lambda _, t, x, y: [exponential(-t, x.flat, y.flat)],
)
ENTROPY = _concave(
    "entropy",
    "The sum of -x log(x).",
    reduces=True,
    value=lambda x: -np.where(x == 0, 0.0, x * np.log(x)).sum(axis=-1),
    trends=(_NONE,),
    conic_form=forms.entropy,
)
SUM_LARGEST = Atom(
    "sum_largest", "The sum of the k largest entries.", ("x", "k"), member=_sum_largest
)
# The argument of these two is a symmetric matrix, flattened.
LOG_DET = _concave(
    "log_det",
    "The logarithm of the determinant of a symmetric positive definite matrix.",
    ("X",),
    reduces=True,
    value=lambda x: np.log(_eigenvalues(x)).sum(axis=-1),
    trends=(_NONE,),
    conic_form=forms.log_det,
)
LAMBDA_MAX = _convex(
    "lambda_max",
    "The largest eigenvalue of a symmetric matrix.",
    ("X",),
    reduces=True,
    value=lambda x: _eigenvalues(x)[..., -1],
    trends=(_NONE,),
    degree=1,
    conic_form=forms.lambda_max,
)
EXP_OVER = _convex(
    "exp_over",
    "y exp(x/y).",
    _XY,
    value=lambda x, y: (y * np.exp(x / y))[..., 0],
    trends=(_UP, _NONE),
    degree=1,
    least=0,
    conic_form=lambda _, t, x, y: [exponential(x.flat, y.flat, t)],
)
POWER_OVER: Atom = _convex(
    "power_over",
    "abs(x)^p / y^(p - 1).",
    _XY,
    trends=(_OUT, _DOWN),
    degree=1,
    least=0,
    member=cache(
        lambda p: POWER_OVER.specialised(
            p,
            lambda x, y: _over(np.abs(x) ** p, y, p - 1),
            lambda _, t, x, y: [power(t, y.flat, x.flat, 1 / p)],
        )
    ),
)
WEIGHTED_MEAN: Atom = _concave(
    "weighted_mean",
    "x^a y^(1 - a).",
    _XY,
    trends=(_UP, _UP),
    degree=1,
    least=0,
    member=cache(
        lambda a: WEIGHTED_MEAN.specialised(
            a, lambda x, y: (x**a * y ** (1 - a))[..., 0], partial(forms.weighted_mean, a)
        )
    ),
)
PRODUCT = Atom("product", "x y.", _XY, value=lambda x, y: (x * y)[..., 0], is_product=True)
OUTER = replace(PRODUCT, name="outer", summary="The outer product of two vectors, or of one twice.")
QUAD_FORM = Atom("quad_form", "x' Q x.", ("x", "Q"), reduces=True, value=_quad_form)
RAISE = Atom("raise", "x^y.", _XY, value=lambda x, y: (x**y)[..., 0])
SIN = Atom("sin", "The sine, of data or of outcomes.", value=lambda x: np.sin(x[..., 0]))
COS = Atom("cos", "The cosine, of data or of outcomes.", value=lambda x: np.cos(x[..., 0]))
INDICATOR: Atom = Atom(
    "indicator",
    "The payoff where an event about the vector g holds, and else 0.",
    ("g", "payoff"),
    reduces=True,
    is_piecewise=True,
    member=lambda p: INDICATOR.specialised(p, lambda g, y: holds(p.event, g) * y[..., 0]),
)
UNION = Atom("union", "Marks a row that must hold on a union of cells.")

# A model calls these by name, with no code of their own in the front end.
ORDINARY = (ABS, EXP, SOFTPLUS, LOGSUMEXP, GEO_MEAN, REL_ENTR, ENTROPY, SIN, COS)


def has_two_branches(op: Atom) -> bool:
    """Whether it is an even negative power, which is convex on either side of zero."""
    return bool(op.family and op.family[0] is POWER and op.family[1] < 0 and op.family[1] % 2 == 0)
