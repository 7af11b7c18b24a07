"""A chance constraint holds if the CVaR of its largest row is at most zero.

In: rows g_j, and a tail eps.
Out: a bound on one worst-case expectation.
Formula: b + sup E[max(0, max_j g_j - b)] / eps <= 0.
Theorem: Hanasusanto, Roitch, Kuhn and Wiesemann, Theorem 7; for a quadratic row, the S-lemma.
Exact when: there is one row, concave in the outcomes, and the set allows pooling (see `facts`): a
tail with a positive mean can then be moved to that mean, where it fails. With first and second
moments alone, any quadratic row will do.
"""

from droc.algebra import build
from droc.algebra.curvature import curvature
from droc.algebra.quadratics import is_quadratic, is_quadratic_atom
from droc.ir.arrays import distinct
from droc.ir.atom import CONCAVE
from droc.ir.derivation import HANASUSANTO
from droc.ir.expr import Expr
from droc.passes.chance import facts
from droc.passes.chance.batches import Batch
from droc.passes.context import Context
from droc.passes.duality.expectations import worst_expectation
from droc.passes.rule import Declined, Verdict, conservative, exact, rule

FORMULA = r"\beta + \sup \mathbb{E}[(\max_j g_j - \beta)_+] / \epsilon \le 0"


@rule("a chance constraint as worst-case CVaR", f"{HANASUSANTO}, Theorem 7", FORMULA)
def concave(ctx: Context, batch: Batch) -> Verdict[None]:
    if batch.is_joint:
        return Declined("the event has several rows")
    if reason := facts.against_pooling(ctx, batch.scope):
        return Declined(reason)
    if not (curvature(ctx.symbols, batch.g) & CONCAVE).all():
        return Declined("the event is curved in the random variables")
    condition = "one row, concave in the outcomes, and only a support and expectations"
    return exact(condition, require, ctx, batch)


@rule("a quadratic chance constraint as worst-case CVaR", "the S-lemma", FORMULA)
def quadratic(ctx: Context, batch: Batch) -> Verdict[None]:
    symbols, scope = ctx.symbols, batch.scope
    if batch.is_joint or not facts.is_quadratic_set(symbols, scope):
        return Declined()
    ids = distinct(batch.g.right)
    others = symbols.batches(ids[~is_quadratic(symbols, ids)])
    if not all(is_quadratic_atom(symbols, atom).all() for atom in others):
        return Declined()
    if facts.against_pooling(ctx, scope):
        return Declined()
    return exact("one quadratic row, and only first and second moments", require, ctx, batch)


@rule("bound a chance constraint by CVaR", f"{HANASUSANTO}, section 4.2", FORMULA)
def bound(ctx: Context, batch: Batch, reason: str) -> Verdict[None]:
    return conservative(reason, require, ctx, batch)


def require(ctx: Context, batch: Batch) -> None:
    shift = ctx.variable(len(batch.tails))
    pieces = Expr.side_by_side(batch.g - shift.reshape(shift.size, 1), 0.0)
    excess = build.largest(ctx.symbols, pieces)
    ctx.at_most_zero(shift + worst_expectation(ctx, excess / batch.tails))
