"""The laws `rows` and `empirical`, and facts about the probabilities of their scenarios."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from droc.ambiguity.scenarios import confidence, divergences
from droc.ambiguity.scenarios.divergences import DIVERGENCES, Divergence, DivergenceBall
from droc.ambiguity.scenarios.structure import Scenarios
from droc.frontend.site import Fact, Site, probabilities, samples
from droc.frontend.values import Value, finite, numeric, scalar, shown
from droc.ir.arrays import Array
from droc.ir.constraints import nonnegative, zero
from droc.ir.derivation import Step
from droc.ir.errors import ModelError
from droc.ir.expr import Expr
from droc.ir.program import Guarantee
from droc.ir.symbols import DISTRIBUTION


def _rows(site: Site, Y: Value) -> None:
    points = samples(Y, len(site.target))
    site.add(Scenarios.new(site.evaluator.symbols, site.target, points, None, site.span))


def _empirical(site: Site, Y: Value, weights: Value | None = None) -> None:
    points = samples(Y, len(site.target))
    q = probabilities(weights, len(points))
    site.add(Scenarios.new(site.evaluator.symbols, site.target, points, q, site.span))


def _prob(site: Site, z: Value) -> Expr:
    return site.evaluator.symbols.expr(_scenarios_of(site, z).probabilities)


def _named(site: Site, z: Value, q: Value | None = None) -> Expr | None:
    return _divergence(site, z, q, DIVERGENCES[site.word])


def _with_theta(
    site: Site, z: Value, q: Value | None = None, theta: Value | None = None
) -> Expr | None:
    if theta is None:
        raise ModelError(f"`{site.word}` needs the argument `theta`")
    family = divergences.chi if site.word == "chi" else divergences.cressie_read
    return _divergence(site, z, q, family(scalar(theta, "theta")))


def _divergence(site: Site, z: Value, q: Value | None, divergence: Divergence) -> Expr | None:
    scenarios = _scenarios_of(site, z)
    centre = _centre(site, q, len(scenarios.points))
    if site.radius and site.radius < np.inf and centre.is_constant:
        ball = DivergenceBall(divergence, centre.constant, site.radius, site.span)
        scenarios.divergence_balls += (ball,) * (scenarios in site.regime.structures)
    return _distance(site, scenarios, centre, lambda: _total(site, scenarios, divergence, centre))


def _ks(site: Site, z: Value, q: Value | None = None, by: Value | None = None) -> Expr | None:
    scenarios = _scenarios_of(site, z)
    centre, order = _centre(site, q, len(scenarios.points)), _order(scenarios, by, site.word)
    root = centre if site.word in ("ks", "kuiper") else None
    return _distance(site, scenarios, root, lambda: _statistic(site, scenarios, centre, order))


def _fit_to_equal_weights(site: Site, z: Value, by: Value | None = None) -> Expr | None:
    return _ks(site, z, None, by)


def _confidence(
    site: Site, level: Value, samples: Value | None = None, dof: Value | None = None
) -> Array:
    ball = replace(site, call=confidence.bounded_distance(site))
    args, keywords = site.evaluator.arguments(ball.call)
    given = dict(zip(("z", "q", "theta"), args, strict=False)) | keywords
    if "z" not in given:
        raise ModelError(f"`{ball.word}` needs the argument `z`", ball.call.span)
    count = len(_scenarios_of(ball, given["z"]).points)
    return np.asarray(confidence.radius(ball.word, given.get("theta"), level, count, samples, dof))


def _scenarios_of(site: Site, z: Value) -> Scenarios:
    visible, ids = site.visible(), set(site.outcomes(z).tolist())
    for own in visible:
        if isinstance(own, Scenarios) and ids == set(own.ids.tolist()):
            return own
    raise ModelError(
        f"`{site.word}` needs a finite support for its random variable",
        hint="add the fact z in rows(Y)",
    )


def _distance(
    site: Site, scenarios: Scenarios, root: Expr | None, value: Callable[[], Expr]
) -> Expr | None:
    """The value, or else the ball that bounds it. `root` holds the only weights at distance 0."""
    site.evaluator.mark(site.call.span)
    if site.radius is None:
        return value()
    if site.radius == np.inf:
        return None
    if site.radius != 0 or root is None:
        site.require(nonnegative(site.radius - value()))
    elif root.is_constant and scenarios.weights is None and scenarios in site.regime.structures:
        scenarios.weights = root.constant
        scenarios.possible &= scenarios.weights > 0
    else:
        site.require(zero(site.evaluator.symbols.expr(scenarios.probabilities) - root))
    return None


def _centre(site: Site, q: Value | None, count: int) -> Expr:
    given = None if q is None else numeric(q)
    if not isinstance(given, Expr):
        return Expr.of(probabilities(given, count))
    if given.shape != (count,) or site.evaluator.symbols.varies_with(given) != DISTRIBUTION:
        raise ModelError(
            f"the centre must be {count} constants or unknowns of the set, but has shape "
            f"{shown(given.shape)}"
        )
    return given


def _total(site: Site, scenarios: Scenarios, divergence: Divergence, q: Expr) -> Expr:
    symbols = site.evaluator.symbols
    if site.radius is not None and (quadratic := divergence.expanded(q, site.radius)):
        condition = f"the radius {site.radius:g} is tiny, and solving checks the error"
        step = Step(divergences.EXPANSION, site.span, condition, Guarantee.EXACT)
        site.evaluator.model.steps.append(step)
        error, noted = divergence.expansion_error(q, site.radius), site.regime.expansions
        noted[site.span] = max(error, noted.get(site.span, 0))
        divergence = quadratic
    p = symbols.expr(scenarios.probabilities)
    seen, unseen = q.counts.nonzero()[0], (q.counts == 0).nonzero()[0]
    total = divergence.total(symbols, p.take(seen), q.take(seen))
    if np.isfinite(divergence.slope):
        return total + p.take(unseen).sum() * divergence.slope
    if scenarios in site.regime.structures and scenarios.weights is None:
        scenarios.possible[unseen] = False
    elif len(unseen):
        site.regime.moments.append(replace(zero(p.take(unseen)), span=site.span))
    return total


def _order(scenarios: Scenarios, by: Value | None, name: str) -> Array:
    count, size = scenarios.points.shape
    if by is None and size > 1:
        raise ModelError(
            f"`{name}` of a vector needs `by =`, a number for each scenario to rank them by",
            hint=f"for example {name}(z, by = mean(Y, axis = 1))",
        )
    rank = scenarios.points[:, 0] if by is None else finite(by, "`by`")
    if rank.shape != (count,):
        raise ModelError(f"`by` has shape {shown(rank.shape)}, but there are {count} scenarios")
    return rank.argsort(kind="stable")


def _statistic(site: Site, scenarios: Scenarios, centre: Expr, order: Array) -> Expr:
    """The gaps between the distribution functions are unknowns, which keeps the size linear."""
    symbols, count = site.evaluator.symbols, len(order)

    def unknown(*shape: int) -> Expr:
        made = symbols.variable(*shape, depends=DISTRIBUTION)
        site.regime.auxiliaries.append(made)
        return made

    gaps = Expr.concat([Expr.zeros(1), unknown(count - 1), Expr.zeros(1)])
    steps = (symbols.expr(scenarios.probabilities) - centre).take(order[:-1])
    site.regime.moments.append(
        replace(zero(gaps.part(1, count) - gaps.part(0, count - 1) - steps), span=site.span)
    )
    return divergences.fit_statistic(symbols, site.word, gaps.part(1, count + 1), unknown)


_DISTANCE = "ball", "value", "penalty"
FACTS = {
    "rows": Fact(_rows, ("in",)),
    "empirical": Fact(_empirical, ("~",)),
    "prob": Fact(_prob, ("value",)),
    **dict.fromkeys(DIVERGENCES, Fact(_named, _DISTANCE)),
    **dict.fromkeys(("chi", "cressie_read"), Fact(_with_theta, _DISTANCE)),
    "confidence": Fact(_confidence, ("value",), confidence.USAGE),
    "ks": Fact(_ks, _DISTANCE),
    **dict.fromkeys(
        ("kuiper", "cramer_von_mises", "watson"), Fact(_fit_to_equal_weights, _DISTANCE)
    ),
    "anderson_darling": Fact(_fit_to_equal_weights, _DISTANCE, is_signed=True),
}
