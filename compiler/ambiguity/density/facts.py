"""The law `z ~ sos_density(reference, degree, steps)`, and the fact `marginals(z)`."""

from dataclasses import replace

from droc.ambiguity.density.references import REFERENCES, support_of
from droc.ambiguity.density.structure import SquaresDensity
from droc.frontend.calls import call
from droc.frontend.evaluator import placed
from droc.frontend.site import Fact, Site
from droc.frontend.values import Value, whole
from droc.ir.errors import ModelError, did_you_mean
from droc.ir.sets import Reference
from droc.syntax import tree


def _density(site: Site) -> None:
    evaluator, ids, law = site.evaluator, site.target, site.call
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
    if site.regime.first(SquaresDensity):
        raise ModelError("a regime can have only one density", hint="give one to concat(a, b)")
    site.add(SquaresDensity(ids, reference, degree, steps, site.span))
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


def _marginals(site: Site, z: Value) -> None:
    site.visible()  # the density may be stated further down
    density = site.regime.first(SquaresDensity)
    if density is None or set(site.outcomes(z).tolist()) != set(density.ids.tolist()):
        raise ModelError(
            "`marginals` needs an `sos_density` of the same random variable, in the same regime"
        )
    if density.reference.name in ("simplex", "ellipsoid"):
        raise ModelError("`marginals` needs a reference with independent components")
    density.marginals = site.span
    site.evaluator.model.warnings.append(
        f"line {site.span.line}: with a sum-of-squares density, exact marginals force "
        "independence: only the reference itself is left"
    )


FACTS = {
    "sos_density": Fact(_density, ("~",), takes_syntax=True),
    "marginals": Fact(_marginals, ("statement",)),
}
