"""Which rule bounds a part whose transform has no closed form in the endpoint."""

from dataclasses import replace

from droc.ambiguity.unimodal import choquet, directions, gauss_bound, line, quadrature, remote
from droc.ambiguity.unimodal.events import event_terms
from droc.ambiguity.unimodal.parts import Bound, Part, at_endpoints, relaxing
from droc.ir.derivation import VAN_PARYS, Theorem
from droc.ir.expr import Expr
from droc.passes.context import Context
from droc.passes.geometry.cells import Cells
from droc.passes.rule import Declined, Match, Rule, Verdict, conservative, first_match

NESTING = Theorem(
    "enlarge the class of shapes",
    f"{VAN_PARYS}, section 3",
    r"\mathcal{M}_\gamma \subseteq \mathcal{U}_n, \quad"
    r" \mathcal{U}_\alpha \subseteq \mathcal{U}_\beta \text{ for } \alpha \le \beta",
)
DROP = Theorem("do without the shape", "a larger set has a larger worst case")


def _or_rounding_alpha(inner: Rule[[Part], Bound]) -> tuple[Rule[[Part], Bound], ...]:
    """A rule that needs a simple fraction for alpha, and the same rule after rounding alpha up."""

    def rounded(ctx: Context, part: Part) -> Verdict[Bound]:
        if (radial := choquet.rounded_up(part.radial)) is None:
            return Declined()
        simple = part.under(radial)
        # Terms that were bounded by tangents are no longer in `rest`, and must keep their law.
        if len(simple.rest.val) != len(part.rest.val):
            return Declined()
        reason = (
            f"alpha = {part.radial.alpha:.9g} is no simple fraction, and is rounded up to "
            f"{choquet.as_fraction(radial.alpha)}"
        )
        return relaxing(reason, inner.match(ctx, simple))

    return inner, Rule(NESTING, rounded, never_exact=True)


def _as_unimodal(ctx: Context, part: Part) -> Verdict[Bound]:
    if part.radial.gamma == 1 or event_terms(part, part.rest) is None:
        return Declined()
    found = gauss_bound.safely.match(ctx, part.under(replace(part.radial, gamma=1)))
    return relaxing("this event has no rule for gamma above 1, so only unimodality is used", found)


def _drop(ctx: Context, cells: Cells, rows: Expr, reason: str) -> Match[Bound]:
    return conservative(reason, lambda: Bound(at_endpoints(ctx, cells, rows).level, None))


drop_shape = Rule(DROP, _drop)

_KEEPING_CONCAVE_TERMS: tuple[Rule[[Part], Bound], ...] = (
    gauss_bound.exactly,
    *_or_rounding_alpha(line.transform),
    *_or_rounding_alpha(directions.quadratic_majorants),
    *_or_rounding_alpha(quadrature.chords_of_moving_kinks),
)
_AFTER_TANGENTS: tuple[Rule[[Part], Bound], ...] = (
    gauss_bound.exactly,
    *_or_rounding_alpha(remote.without_support),
    quadrature.chords,
    *_or_rounding_alpha(directions.piecewise_majorants),
    gauss_bound.safely,
    Rule(NESTING, _as_unimodal, never_exact=True),
    *_or_rounding_alpha(directions.term_by_term),
)


def bound_part(ctx: Context, part: Part) -> Bound:
    if isinstance(found := first_match(ctx, _KEEPING_CONCAVE_TERMS, part), Match):
        return found.apply()
    if isinstance(tangents := quadrature.tangents.match(ctx, part), Match):
        part = tangents.apply()
    if not len(part.rest.val):
        return at_endpoints(ctx, part.cells, part.averaged)
    if isinstance(found := first_match(ctx, _AFTER_TANGENTS, part), Match):
        return found.apply()
    reason = (
        f"no rule follows this loss and these facts along rays from the mode, so "
        f"`{part.radial.span.excerpt}` is not used"
    )
    return drop_shape(ctx, part.cells, part.integrand, reason)
