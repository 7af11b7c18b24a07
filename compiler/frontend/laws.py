"""Facts that name a kind of distribution: scenarios, balls, shapes and densities."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from droc.algebra.boxes import single_terms
from droc.algebra.quadratics import is_affine
from droc.ambiguity.density.references import REFERENCES, support_of
from droc.ambiguity.density.structure import SquaresDensity
from droc.ambiguity.scenarios.structure import Scenarios
from droc.ambiguity.symmetry.structure import Symmetry
from droc.ambiguity.unimodal.structure import Unimodality
from droc.ambiguity.wasserstein.structure import WassersteinBall
from droc.frontend.calls import call
from droc.frontend.evaluator import Evaluator, placed
from droc.frontend.values import Value, finite, numeric, scalar, shown, whole
from droc.ir.arrays import Array
from droc.ir.errors import ModelError, NoRuleError, did_you_mean
from droc.ir.expr import Expr
from droc.ir.sets import Reference, Regime
from droc.ir.source import Span
from droc.ir.symbols import DISTRIBUTION, OUTCOME
from droc.syntax import tree


@dataclass(frozen=True, eq=False)
class Site:
    """The fact being read: where it stands, and in which regime of which outcomes."""

    evaluator: Evaluator
    ids: Array
    regime: Regime
    span: Span

    def outcomes(self, z: Value) -> Array:
        """The symbols of random variables of this block, or of a choice of their entries."""
        given = Expr.of(numeric(z))
        entry, ids, factor = single_terms(given)
        plain = len(entry) == given.size == len(given.val) and (factor == 1).all()
        if not plain or not np.isin(ids, self.ids).all() or len(np.unique(ids)) < max(len(ids), 1):
            raise ModelError("this fact is about a random variable of its block, not an expression")
        return ids


def probabilities(weights: Value | None, count: int, what: str = "the weights") -> Array:
    if weights is None:
        return np.full(count, 1 / count)
    given = finite(weights, what)
    given = np.full(count, given.item()) if not given.shape else given
    if given.size != count or max(given.shape) != count:
        raise ModelError(f"{what} have shape {shown(given.shape)}, but there are {count} scenarios")
    if (given < 0).any():
        raise ModelError(f"{what} must not be negative, but one is {given.min():g}")
    if abs(given.sum() - 1) > 1e-6:
        raise ModelError(
            f"{what} must sum to 1, but sum to {given.sum():.9g}", hint="divide them by their sum"
        )
    result: Array = given.ravel() / given.sum()
    return result


def _rows(Y: Value, size: int) -> Array:
    data = finite(Y, "the samples")
    if size == 1 and data.ndim <= 1:
        data = data.reshape(-1, 1)
    if data.ndim < 2 or not len(data) or data[0].size != size:
        raise ModelError(
            f"the samples have shape {shown(data.shape)}, but must have one row of {size} "
            "numbers for each sample",
            hint="transpose them with .T" if data.shape[:1] == (size,) and data.ndim == 2 else None,
        )
    return data.reshape(len(data), size)


def add_scenarios(site: Site, ids: Array, points: Array, weights: Array | None) -> None:
    symbols = site.evaluator.symbols
    own = symbols.variable(len(points), depends=DISTRIBUTION, lower=0.0).right
    possible = np.ones(len(points), dtype=bool) if weights is None else weights > 0
    site.regime.structures.append(Scenarios(ids, points, own, possible, weights, site.span))


def membership(site: Site, node: tree.Membership) -> None:
    evaluator, law = site.evaluator, node.law
    with placed(node.target.span):
        ids = site.outcomes(evaluator.evaluate(node.target))
    known = {"in": ["rows"], "~": ["empirical", "sos_density"]}[node.operator]
    name = law.function.id if isinstance(law, tree.Call) else ""
    if not isinstance(law, tree.Call) or name not in known:
        hint = "write z in rows(Y), z ~ empirical(Y) or z ~ sos_density(reference, degree = 8)"
        raise ModelError(f"`{law.span.excerpt}` cannot follow `{node.operator}`", law.span, hint)
    if name == "sos_density":
        _density(site, ids, law)
        return
    form: Callable[..., tuple[Array, Array | None]] = (
        _empirical if name == "empirical" else _support
    )
    add_scenarios(site, ids, *call(name, form, len(ids), *evaluator.arguments(law)))


def _support(size: int, Y: Value) -> tuple[Array, None]:
    return _rows(Y, size), None


def _empirical(size: int, Y: Value, weights: Value | None = None) -> tuple[Array, Array]:
    points = _rows(Y, size)
    return points, probabilities(weights, len(points))


def _density(site: Site, ids: Array, law: tree.Call) -> None:
    evaluator = site.evaluator
    inner = law.args[0] if law.args else None
    name = inner.function.id if isinstance(inner, tree.Call) else ""
    if not isinstance(inner, tree.Call) or name not in REFERENCES:
        hint = did_you_mean(name, REFERENCES) or f"the references are {', '.join(REFERENCES)}"
        raise ModelError("`sos_density` takes a reference measure first", (inner or law).span, hint)
    with placed(inner.span):
        reference = Reference(
            name, call(name, REFERENCES[name], len(ids), *evaluator.arguments(inner))
        )
    rest = evaluator.arguments(replace(law, args=law.args[1:]))
    degree, steps = call("sos_density", _degree_and_steps, None, *rest)
    if site.regime.density:
        raise ModelError("a regime can have only one density", hint="give one to concat(a, b)")
    site.regime.structures.append(SquaresDensity(ids, reference, degree, steps, site.span))
    for constraint in support_of(evaluator.symbols, reference, evaluator.symbols.expr(ids)):
        site.regime.support.append(replace(constraint, span=site.span))


def _degree_and_steps(_: None, degree: Value, steps: Value | None = None) -> tuple[int, int | None]:
    order, rounds = whole(degree, "the degree"), None if steps is None else whole(steps, "`steps`")
    if order < 0 or order % 2:
        raise ModelError(
            f"a sum of squares has an even degree of 0 or more, but the degree is {order}"
        )
    if rounds is not None and rounds < 1:
        raise ModelError("`steps` must be at least 1")
    return order, rounds


def ball(
    site: Site,
    z: Value,
    Y: Value,
    norm: Value | None = None,
    order: Value | None = None,
    weights: Value | None = None,
) -> WassersteinBall:
    """A ball of radius 0."""
    symbols, of = site.evaluator.symbols, Expr.of(numeric(z)).flat
    if (
        symbols.varies_with(of) != OUTCOME
        or not is_affine(symbols, of).all()
        or not np.isin(of.symbols(), site.ids).all()
    ):
        raise ModelError(
            "`wasserstein` takes a random variable of its block, or an affine expression of one"
        )
    samples = _rows(Y, of.size)
    p, power = (
        2.0 if norm is None else scalar(norm, "`norm`"),
        1.0 if order is None else scalar(order, "`order`"),
    )
    if p < 1 or not 1 <= power < np.inf:
        raise ModelError("`wasserstein` needs norm >= 1 (or inf) and a finite order >= 1")
    q = probabilities(weights, len(samples))
    return WassersteinBall(
        of, samples if q.all() else samples[q > 0], q[q > 0], p, power, 0.0, site.span
    )


def _point(value: Value, size: int, name: str) -> Array:
    point = finite(value, f"`{name}`")
    if point.size not in (1, size):
        raise ModelError(
            f"`{name}` has shape {shown(point.shape)}, for a random variable of size {size}"
        )
    return np.broadcast_to(point.ravel(), size).copy()


def _symmetric(site: Site, z: Value, center: Value) -> None:
    ids = site.outcomes(z)
    if site.regime.symmetry:
        raise NoRuleError(
            "no rule covers two symmetries", hint="state one, of concat(a, b) if need be"
        )
    order = ids.argsort()
    site.regime.structures.append(
        Symmetry(ids[order], _point(center, len(ids), "center")[order], site.span)
    )


def _radial(site: Site, z: Value, mode: Value, alpha: float | None, gamma: int) -> None:
    ids = site.outcomes(z)
    if site.regime.radial:
        raise NoRuleError(
            "no rule covers two facts about a mode",
            hint="state one, or use regimes for several modes",
        )
    order, power = ids.argsort(), len(ids) if alpha is None else alpha
    site.regime.structures.append(
        Unimodality(ids[order], _point(mode, len(ids), "mode")[order], power, gamma, site.span)
    )


def _unimodal(site: Site, z: Value, mode: Value, alpha: Value | None = None) -> None:
    power = None if alpha is None else scalar(finite(alpha, "`alpha`"), "`alpha`")
    if power is not None and power <= 0:
        raise ModelError(f"`alpha` must be positive, but is {power:g}")
    _radial(site, z, mode, power, 1)


def _monotone(site: Site, z: Value, mode: Value, gamma: Value) -> None:
    if (order := whole(gamma, "`gamma`")) < 1:
        raise ModelError(f"`gamma` must be at least 1, but is {order}")
    _radial(site, z, mode, None, order)


def _marginals(site: Site, z: Value) -> None:
    density = site.regime.density
    if density is None or set(site.outcomes(z).tolist()) != set(density.ids.tolist()):
        raise ModelError(
            "`marginals` needs an `sos_density` of the same random variable, in the same regime"
        )
    if density.reference.name in ("simplex", "ellipsoid"):
        raise ModelError("`marginals` needs a reference with independent components")
    density.marginals = site.span
    site.evaluator.model.warnings.append(
        f"line {site.span.line}: with a sum-of-squares density, exact marginals force "
        "independence: "
        "only the reference itself is left"
    )


SHAPES: dict[str, Callable[..., None]] = {
    "symmetric": _symmetric,
    "unimodal": _unimodal,
    "monotone": _monotone,
    "marginals": _marginals,
}
