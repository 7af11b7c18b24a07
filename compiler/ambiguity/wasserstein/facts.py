"""The fact `wasserstein(z, Y, norm, order, weights) <= radius`."""

import numpy as np

from droc.algebra.quadratics import is_affine
from droc.ambiguity.scenarios.structure import Scenarios
from droc.ambiguity.wasserstein.structure import WassersteinBall
from droc.frontend.site import Fact, Site, probabilities, samples
from droc.frontend.values import Value, numeric, scalar
from droc.ir.errors import ModelError
from droc.ir.expr import Expr
from droc.ir.symbols import OUTCOME


def _ball(
    site: Site,
    z: Value,
    Y: Value,
    norm: Value | None = None,
    order: Value | None = None,
    weights: Value | None = None,
) -> None:
    assert site.radius is not None
    symbols, of = site.evaluator.symbols, Expr.of(numeric(z)).flat
    if (
        symbols.varies_with(of) != OUTCOME
        or not is_affine(symbols, of).all()
        or not np.isin(of.symbols(), site.ids).all()
    ):
        raise ModelError(
            "`wasserstein` takes a random variable of its block, or an affine expression of one"
        )
    points = samples(Y, of.size)
    p = 2.0 if norm is None else scalar(norm, "`norm`")
    power = 1.0 if order is None else scalar(order, "`order`")
    if p < 1 or not 1 <= power < np.inf:
        raise ModelError("`wasserstein` needs norm >= 1 (or inf) and a finite order >= 1")
    q = probabilities(weights, len(points))
    points, q = points if q.all() else points[q > 0], q[q > 0]
    is_plain = len(of.val) == of.size and (of.val == 1).all()
    if site.radius == 0 and is_plain and not any(isinstance(s, Scenarios) for s in site.visible()):
        site.add(Scenarios.new(symbols, site.outcomes(of), points, q, site.span))
    elif site.radius < np.inf:
        site.add(WassersteinBall(of, points, q, p, power, site.radius, site.span))


FACTS = {"wasserstein": Fact(_ball, ("ball",), "wasserstein(z, Y) <= radius")}
