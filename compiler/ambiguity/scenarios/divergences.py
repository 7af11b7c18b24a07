"""Divergences and goodness-of-fit statistics, as convex functions of scenario probabilities.

Being ordinary expressions, they meet unknown centres and each other with no rule of their own.
The statistics are those of Postek, den Hertog and Melenberg, Table 3.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from droc.algebra import build
from droc.atoms.functions import LOG, POWER_OVER, QUAD_OVER_LIN, REL_ENTR, WEIGHTED_MEAN
from droc.ir.arrays import Array
from droc.ir.derivation import Theorem
from droc.ir.errors import ModelError
from droc.ir.expr import Expr
from droc.ir.source import Span
from droc.ir.symbols import Symbols
from droc.ir.tolerances import TINY_RADIUS

EXPANSION = Theorem(
    "replace a tiny divergence by its quadratic expansion",
    "Taylor's theorem",
    r"\sum_n q_n \phi(p_n/q_n) \approx \tfrac12 \phi''(1) \sum_n (p_n - q_n)^2/q_n",
)


@dataclass(frozen=True)
class Divergence:
    """`total` is sum(q * phi(p/q)), `slope` the limit of phi(t)/t, and `curvature` phi''(1).

    phi''(t) is that times t to the `power`.
    """

    total: Callable[[Symbols, Expr, Expr], Expr]
    slope: float
    curvature: float | None = None
    power: float = 0

    def expanded(self, q: Expr, radius: float) -> "Divergence | None":
        """In a tiny ball, its quadratic expansion: the cones lose more to cancellation there."""
        weight = (self.curvature or 0) / 2
        if not weight or not q.is_constant or radius > weight * min(TINY_RADIUS, q.val.min() / 100):
            return None
        return Divergence(partial(_weighted_pearson, weight), self.slope)

    def expansion_error(self, q: Expr, radius: float) -> float:
        """The ball lies inside that of the expansion, with the radius larger by this share."""
        assert self.curvature
        farthest = np.sqrt(2 * radius / (self.curvature * q.val.min()))  # of p/q from 1
        # The third-order term gives two thirds of this; the rest covers those of higher order.
        return float(abs(self.power) * farthest / 2)


@dataclass(frozen=True, eq=False)
class DivergenceBall:
    """The divergence from the constant probabilities `centre` is at most `radius`."""

    divergence: Divergence
    centre: Array
    radius: float
    span: Span


def _kl(symbols: Symbols, p: Expr, q: Expr) -> Expr:
    return (build.elementwise(symbols, REL_ENTR, p, q) - p + q).sum()


def _pearson(symbols: Symbols, p: Expr, q: Expr) -> Expr:
    if q.is_constant:
        return build.sum_squares(symbols, ((p - q) / np.sqrt(q.constant)).reshape(1, p.size)).sum()
    return build.elementwise(symbols, QUAD_OVER_LIN, p - q, q).sum()


def _hellinger(symbols: Symbols, p: Expr, q: Expr) -> Expr:
    return (p + q - 2 * build.elementwise(symbols, WEIGHTED_MEAN, p, q, param=0.5)).sum()


def _weighted_pearson(weight: float, symbols: Symbols, p: Expr, q: Expr) -> Expr:
    return _pearson(symbols, p, q) * weight


def _reversed(
    total: Callable[[Symbols, Expr, Expr], Expr], symbols: Symbols, p: Expr, q: Expr
) -> Expr:
    return total(symbols, q, p)


def _variation(symbols: Symbols, p: Expr, q: Expr) -> Expr:
    return build.absolute(symbols, p - q).sum()


def _chi(theta: float, symbols: Symbols, p: Expr, q: Expr) -> Expr:
    return build.elementwise(symbols, POWER_OVER, p - q, q, param=theta).sum()


def _cressie_read(theta: float, symbols: Symbols, p: Expr, q: Expr) -> Expr:
    if 0 < theta < 1:
        mixed = build.elementwise(symbols, WEIGHTED_MEAN, p, q, param=theta)
    elif theta > 1:
        mixed = build.elementwise(symbols, POWER_OVER, p, q, param=theta)
    else:
        mixed = build.elementwise(symbols, POWER_OVER, q, p, param=1 - theta)
    return ((1 - theta) * q + theta * p - mixed).sum() / (theta * (1 - theta))


# Named functions, since a compiled program is pickled with its model.
DIVERGENCES = {
    "kl": Divergence(_kl, np.inf, 1, -1),
    "burg": Divergence(partial(_reversed, _kl), 1, 1, -2),
    "chi2": Divergence(partial(_reversed, _pearson), 1, 2, -3),
    "pearson": Divergence(_pearson, np.inf),
    "hellinger": Divergence(_hellinger, 1, 0.5, -1.5),
    "variation": Divergence(_variation, 1),
}


def chi(theta: float) -> Divergence:
    if not 1 < theta < np.inf:
        raise ModelError(f"`chi` needs theta > 1, but theta is {theta:g}")
    return Divergence(partial(_chi, theta), np.inf)


def cressie_read(theta: float) -> Divergence:
    if theta in (0, 1) or not np.isfinite(theta):
        raise ModelError(
            "`cressie_read` takes any theta but 0 and 1", hint="those limits are `burg` and `kl`"
        )
    total = partial(_cressie_read, theta)
    return Divergence(
        total, np.inf if theta > 1 else 1 / (1 - theta), 1 if abs(theta) < 10 else None, theta - 2
    )


def fit_statistic(symbols: Symbols, name: str, gaps: Expr, free: Callable[[], Expr]) -> Expr:
    """Of the gaps F_n - Q_n between the two distribution functions, whose last is 0."""
    count = gaps.size
    if name == "ks":
        return build.norm(symbols, gaps.reshape(1, count), np.inf).sum()
    if name == "kuiper":
        return build.largest(symbols, Expr.concat([gaps, -gaps]).reshape(2, count)).sum()
    if name == "anderson_darling":
        return _anderson_darling(symbols, gaps)
    # Watson's statistic centres the gaps, which is to minimise over a common shift.
    shifted = gaps + (free() if name == "watson" else 1 / (2 * count))
    return build.sum_squares(symbols, shifted.reshape(1, count)).sum() + 1 / (12 * count)


def _anderson_darling(symbols: Symbols, gaps: Expr) -> Expr:
    """Logarithms of F_n/(n/N), which stay near 0, in place of those of F_n."""
    count = gaps.size
    n: Array = np.arange(1, count)
    share, weight = n / count, (2 * n - 1) / count
    below = build.elementwise(symbols, LOG, 1 + gaps.take(n - 1) / share)
    above = build.elementwise(symbols, LOG, 1 - gaps.take(count - n - 1) / share)
    terms: Expr = (below + above + 2 * np.log(share)) * weight
    return -count - terms.sum()
