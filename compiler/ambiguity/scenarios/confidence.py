"""The radius at which a ball on scenarios holds the true distribution with a given confidence.

For a smooth divergence, 2N/phi''(1) times its value tends to a chi-squared variable: Ben-Tal, den
Hertog, De Waegenaere, Melenberg and Rennen, Robust solutions of optimization problems affected by
uncertain probabilities. The Kolmogorov-Smirnov statistic has an exact distribution for each N.
"""

from functools import lru_cache

from droc.frontend.dataflow import descendants
from droc.frontend.site import Site
from droc.frontend.values import Value, scalar, whole
from droc.ir.errors import ModelError
from droc.passes import registry
from droc.syntax import tree

USAGE = "the radius in kl(z) <= confidence(0.95)"
_TUNE = "choose the radius on held-out samples instead, with `droc tune`"
# phi''(1); that of `chi` holds for theta = 2.
_CURVATURE = {
    "kl": 1,
    "burg": 1,
    "cressie_read": 1,
    "pearson": 2,
    "chi2": 2,
    "chi": 2,
    "hellinger": 0.5,
}


def bounded_distance(site: Site) -> tree.Call:
    """The distance in whose comparison this call of `confidence` is written."""
    found = [
        side
        for node in descendants(site.evaluator.model.tree.statements)
        if isinstance(node, tree.Comparison) and any(n is site.call for n in descendants([node]))
        for side in descendants(node.operands)
        if _is_distance(site, side)
    ]
    distances = {side.span.start: side for side in found if isinstance(side, tree.Call)}
    if len(distances) != 1:
        raise ModelError(
            "`confidence` must be written in a comparison with one distance, whose radius it is",
            hint="for example kl(z) <= confidence(0.95)",
        )
    distance = distances.popitem()[1]
    if distance.function.id not in ("ks", *_CURVATURE):
        raise _no_formula(f"`{distance.function.id}`")
    return distance


def radius(
    word: str, theta: Value | None, level: Value, count: int, size: Value | None, dof: Value | None
) -> float:
    """For `count` scenarios whose probabilities were estimated from `size` samples."""
    share = scalar(level, "the confidence level")
    if not 0 < share < 1:
        raise ModelError(
            f"the confidence level must lie between 0 and 1, but is {share:g}",
            hint="write 95% as 0.95" if 1 < share < 100 else None,
        )
    draws = count if size is None else whole(size, "`samples`")
    if draws < 1:
        raise ModelError(f"`samples` must be 1 or more, but is {draws}")
    if word == "ks":
        if dof is not None:
            raise ModelError("`dof` is for a divergence; `ks` has no degrees of freedom")
        return _ks_quantile(share, draws)
    if word == "chi" and (theta is None or scalar(theta, "theta") != 2):
        raise _no_formula("`chi`, unless theta is 2")
    freedom = count - 1 if dof is None else whole(dof, "`dof`")
    if dof is not None and freedom < 1:
        raise ModelError(f"`dof` must be 1 or more, but is {freedom}")
    from scipy.special import chdtri

    return _CURVATURE[word] / (2 * draws) * float(chdtri(freedom, 1 - share)) if freedom else 0.0


def _is_distance(site: Site, node: tree.Node) -> bool:
    if not isinstance(node, tree.Call) or node.function.id in site.evaluator.functions:
        return False
    return "ball" in getattr(registry.fact(node.function.id), "forms", ())


@lru_cache(maxsize=256)
def _ks_quantile(level: float, draws: int) -> float:
    from scipy.stats import kstwo

    return float(kstwo.ppf(level, draws))


def _no_formula(distance: str) -> ModelError:
    return ModelError(f"`confidence` has no formula for {distance}: {_TUNE}")
