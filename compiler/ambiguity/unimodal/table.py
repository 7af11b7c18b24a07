"""Which rule bounds a part whose mean along a ray is no expression in the far end."""

from collections.abc import Callable
from dataclasses import replace

from droc.ambiguity.unimodal import choquet, directions, gauss_bound, line, quadrature, remote
from droc.ambiguity.unimodal.events import prizes_of
from droc.ambiguity.unimodal.parts import Bound, Part, at_far_ends
from droc.ir.derivation import VAN_PARYS, Theorem

NESTING = Theorem(
    "weaken the shape",
    f"{VAN_PARYS}, section 3",
    r"\mathcal{M}_\gamma \subseteq \mathcal{U}_n, \quad"
    r" \mathcal{U}_\alpha \subseteq \mathcal{U}_\beta \text{ for } \alpha \le \beta",
)
DROP = Theorem("do without the shape", "a larger set has a larger worst case")

# A rule adds nothing to the program unless it returns a bound.
PartRule = Callable[[Part], Bound | None]


def _with_simple_alpha(rule: PartRule) -> PartRule:
    """Polynomials need a fraction for alpha."""

    def rounded(part: Part) -> Bound | None:
        radial = choquet.rounded_up(part.radial)
        if radial is None:
            return rule(part)
        simple = part.under(radial)
        # Terms that were bounded by tangents are no longer in `rest`, and must keep their law.
        found = rule(simple) if len(simple.rest.val) == len(part.rest.val) else None
        if found:
            reason = (
                f"alpha = {part.radial.alpha:.9g} is no simple fraction, and is rounded up to "
                f"{choquet.as_fraction(radial.alpha)}"
            )
            part.ctx.record(NESTING, reason, exact=False)
        return found

    return rounded


def _as_unimodal(part: Part) -> Bound | None:
    if part.radial.gamma == 1 or prizes_of(part, part.rest) is None:
        return None
    found = gauss_bound.safe(part.under(replace(part.radial, gamma=1)))
    if found:
        reason = "this event has no rule for gamma above 1, so only unimodality is used"
        part.ctx.record(NESTING, reason, exact=False)
    return found


# A part goes to the first rule that takes it.
_EXACT: list[PartRule] = [
    gauss_bound.exact,
    _with_simple_alpha(line.bound),
    _with_simple_alpha(directions.exact),
]
_SAFE: list[PartRule] = [
    _with_simple_alpha(remote.bound),
    quadrature.chords,
    _with_simple_alpha(directions.in_stretches),
    gauss_bound.safe,
    _as_unimodal,
    _with_simple_alpha(directions.apart),
]


def bound_part(part: Part) -> Bound:
    found = _first([*_EXACT, _with_simple_alpha(quadrature.beside_a_profile)], part)
    if found:
        return found
    relaxed = quadrature.without_concave(part)
    if not len(relaxed.rest.val):
        return at_far_ends(part.ctx, part.cells, relaxed.averaged)
    found = _first([gauss_bound.exact, *_SAFE], relaxed)
    if found:
        return found
    reason = (
        f"no rule follows this loss and these facts along rays from the mode, so "
        f"`{part.radial.span.excerpt}` is not used"
    )
    part.ctx.record(DROP, reason, exact=False)
    return Bound(at_far_ends(part.ctx, part.cells, part.integrand).level, None)


def _first(rules: list[PartRule], part: Part) -> Bound | None:
    return next((found for rule in rules if (found := rule(part))), None)
