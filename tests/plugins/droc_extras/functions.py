"""Two functions: one works entry by entry, and one reduces along an axis."""

import numpy as np
from scipy.special import xlogy

from droc.extending import CONVEX, Atom, Trend, exponential, nonnegative


def _softramp(new, t, x):
    """log(1 + exp(x)) <= t, as exp(-t) + exp(x - t) <= 1."""
    u, v = new(t.size), new(t.size)
    return [exponential(-t, 1.0, u), exponential(x.flat - t, 1.0, v), nonnegative(1 - u - v)]


def _negentropy(new, t, x):
    terms = new(*x.shape)
    return [exponential(-terms.flat, x.flat, 1.0), nonnegative(t - terms.sum(axis=1))]


SOFTRAMP = Atom(
    "softramp",
    "log(1 + exp(x)).",
    value=lambda x: np.logaddexp(0, x[..., 0]),
    curvature=CONVEX,
    trends=(Trend.UP,),
    least=0,
    conic_form=_softramp,
)
NEGENTROPY = Atom(
    "negentropy",
    "The sum of x log(x).",
    reduces=True,
    value=lambda x: xlogy(x, x).sum(axis=-1),
    curvature=CONVEX,
    trends=(Trend.NONE,),
    conic_form=_negentropy,
)
