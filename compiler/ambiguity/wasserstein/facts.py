"""`wasserstein(z, Y, norm, order, weights, scale, groups)`, as a ball and as a penalty."""

import numpy as np

from droc.algebra.quadratics import is_affine
from droc.ambiguity.scenarios.structure import Scenarios
from droc.ambiguity.wasserstein.metric import Metric
from droc.ambiguity.wasserstein.structure import ConfinedBall, WassersteinBall
from droc.frontend.site import Fact, Site, probabilities, samples
from droc.frontend.values import Value, constant, finite, numeric, scalar, shown
from droc.ir.arrays import Array
from droc.ir.errors import ModelError, NoRuleError
from droc.ir.expr import Expr
from droc.ir.penalties import TransportCost
from droc.ir.symbols import OUTCOME


def _distance(
    site: Site,
    z: Value,
    Y: Value,
    norm: Value | None = None,
    order: Value | None = None,
    weights: Value | None = None,
    scale: Value | None = None,
    groups: Value | None = None,
) -> TransportCost | None:
    of = _subject(site, z)
    points = samples(Y, of.size)
    p = 2.0 if norm is None else scalar(norm, "`norm`")
    power = 1.0 if order is None else scalar(order, "`order`")
    if not (p >= 1 and power >= 1):
        raise ModelError("`wasserstein` needs norm >= 1 and order >= 1, either of which may be inf")
    factors = _scale(scale, of.size)
    metric = Metric.of(p, factors, _groups(groups, len(factors)))
    q = probabilities(weights, len(points))
    points, q = points if q.all() else points[q > 0], q[q > 0]
    kind = ConfinedBall if power == np.inf or metric.fixed.any() else WassersteinBall
    ball = kind(of, points, q, metric, power, site.radius or 0.0, site.span)
    if site.radius is not None:
        _add(site, ball)
        return None
    if power == np.inf:
        raise NoRuleError(
            "a distance of order inf cannot be a penalty, since it is not convex in the "
            "distribution",
            hint="use a finite order, or bound the distance in the `random` block",
        )
    return TransportCost(ball, ball.priced, power)


def _add(site: Site, ball: WassersteinBall) -> None:
    """With a radius of 0 nothing moves, and with an infinite one only what is fixed is known."""
    if 0 < ball.radius < np.inf and not ball.metric.fixed.all():
        site.add(ball)
        return
    known = (ball.metric.fixed | (ball.radius == 0)).nonzero()[0]
    if not len(known):
        return
    of, points = ball.of.take(known), ball.samples[:, known]
    is_plain = len(of.val) == of.size and (of.val == 1).all()
    if is_plain and not any(isinstance(own, Scenarios) for own in site.visible()):
        ids = site.outcomes(of)
        site.add(Scenarios.new(site.evaluator.symbols, ids, points, ball.weights, site.span))
    elif ball.is_plain:
        site.add(ball)
    else:
        metric = Metric.plain(1.0, of.size)
        site.add(WassersteinBall(of, points, ball.weights, metric, 1.0, 0.0, site.span))


def _subject(site: Site, z: Value) -> Expr:
    symbols, of = site.evaluator.symbols, Expr.of(numeric(z)).flat
    if (
        symbols.varies_with(of) != OUTCOME
        or not is_affine(symbols, of).all()
        or not np.isin(of.symbols(), site.ids).all()
    ):
        raise ModelError(
            "`wasserstein` takes a random variable of its block, or an affine expression of one"
        )
    return of


def _scale(scale: Value | None, size: int) -> Array:
    given = np.ones(size) if scale is None else constant(scale, "`scale`")
    given = np.full(size, given) if not given.shape else given
    if given.ndim > 2 or given.shape[-1] != size:
        raise ModelError(
            f"`scale` has shape {shown(given.shape)}, but must be {size} numbers or a matrix "
            f"with {size} columns"
        )
    if given.ndim == 1:
        if not (given > 0).all():
            raise ModelError(
                f"`scale` must be positive, but one entry is {given.min():g}",
                hint="inf fixes a component; to let one move freely, leave it out of the distance",
            )
        return given
    matrix = finite(given, "a matrix `scale`")
    balanced = matrix / np.abs(matrix).max(axis=0, initial=1e-300)
    balanced /= np.abs(balanced).max(axis=1, keepdims=True, initial=1e-300)
    if (rank := np.linalg.matrix_rank(balanced) if len(matrix) else 0) < size:
        raise ModelError(
            f"a matrix `scale` must have full column rank, but has rank {rank} and {size} columns",
            hint="otherwise some moves would cost nothing",
        )
    return matrix


def _groups(groups: Value | None, size: int) -> Array:
    given = np.zeros(size) if groups is None else finite(groups, "`groups`")
    if given.shape != (size,) and (given.shape or size > 1):
        raise ModelError(
            f"`groups` has shape {shown(given.shape)}, but must give the group of each of {size} "
            "components"
        )
    if (given != given.round()).any():
        raise ModelError("`groups` must be whole numbers")
    return given.ravel().astype(np.int64)


FACTS = {"wasserstein": Fact(_distance, ("ball", "penalty"), "wasserstein(z, Y) <= radius")}
