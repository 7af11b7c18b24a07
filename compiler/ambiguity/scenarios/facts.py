"""Facts about the probabilities of scenarios."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from droc.ambiguity.scenarios import divergences
from droc.ambiguity.scenarios.divergences import DIVERGENCES, Divergence
from droc.ambiguity.scenarios.structure import Scenarios
from droc.frontend.calls import call
from droc.frontend.laws import Site, probabilities
from droc.frontend.values import Value, finite, numeric, scalar, shown
from droc.ir.arrays import Array
from droc.ir.constraints import zero
from droc.ir.errors import ModelError
from droc.ir.expr import Expr
from droc.ir.symbols import DISTRIBUTION
from droc.syntax import tree

_STATISTICS = ("ks", "kuiper", "cramer_von_mises", "watson", "anderson_darling")
NAMES = (*DIVERGENCES, "chi", "cressie_read", *_STATISTICS)


@dataclass(frozen=True, eq=False)
class Distance:
    """How far the probabilities are from a centre. `centre` is None unless it is 0 just there."""

    scenarios: Scenarios
    centre: Expr | None
    value: Callable[[float], Expr]  # given the radius that bounds it


def scenarios_of(site: Site, visible: list[Scenarios], z: Value, name: str) -> Scenarios:
    ids = set(site.outcomes(z).tolist())
    for scenarios in visible:
        if ids == set(scenarios.ids.tolist()):
            return scenarios
    raise ModelError(
        f"`{name}` needs a finite support for its random variable", hint="add the fact z in rows(Y)"
    )


def distance(site: Site, visible: list[Scenarios], node: tree.Call) -> Distance:
    name = node.function.id
    form: Callable[..., tuple[Value, Value | None, Value | None]] = _centred
    if name in ("chi", "cressie_read"):
        form = _with_theta
    elif name in _STATISTICS:
        form = _ordered_and_centred if name == "ks" else _ordered
    z, q, extra = call(name, form, name, *site.evaluator.arguments(node))
    site.evaluator.mark(node.span)
    scenarios = scenarios_of(site, visible, z, name)
    centre = _centre(site, q, len(scenarios.points))
    if name in _STATISTICS:
        order = _order(scenarios, extra, name)
        vanishes = centre if name in ("ks", "kuiper") else None
        return Distance(
            scenarios, vanishes, lambda _: _statistic(site, scenarios, name, centre, order)
        )
    if extra is None:
        divergence = DIVERGENCES[name]
    else:
        divergence = (divergences.chi if name == "chi" else divergences.cressie_read)(
            scalar(extra, "theta")
        )
    return Distance(
        scenarios,
        centre,
        lambda radius: _divergence(site, scenarios, divergence.near(centre, radius), centre),
    )


def _centred(_: str, z: Value, q: Value | None = None) -> tuple[Value, Value | None, None]:
    return z, q, None


def _with_theta(
    name: str, z: Value, q: Value | None = None, theta: Value | None = None
) -> tuple[Value, Value | None, Value]:
    if theta is None:
        raise ModelError(f"`{name}` needs the argument `theta`")
    return z, q, theta


def _ordered(_: str, z: Value, by: Value | None = None) -> tuple[Value, None, Value | None]:
    return z, None, by


def _ordered_and_centred(
    _: str, z: Value, q: Value | None = None, by: Value | None = None
) -> tuple[Value, Value | None, Value | None]:
    return z, q, by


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


def _divergence(site: Site, scenarios: Scenarios, divergence: Divergence, q: Expr) -> Expr:
    symbols = site.evaluator.symbols
    p = symbols.expr(scenarios.probabilities)
    seen, unseen = q.counts.nonzero()[0], (q.counts == 0).nonzero()[0]
    total = divergence.total(symbols, p.take(seen), q.take(seen))
    if np.isfinite(divergence.slope):
        return total + p.take(unseen).sum() * divergence.slope
    if scenarios in site.regime.scenarios and scenarios.weights is None:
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


def _statistic(site: Site, scenarios: Scenarios, name: str, centre: Expr, order: Array) -> Expr:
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
    return divergences.fit_statistic(symbols, name, gaps.part(1, count + 1), unknown)
