"""A chance constraint holds if the CVaR of its largest row is at most zero.

In: rows g_j, and a tail eps.
Out: a bound on one worst-case expectation.
Formula: b + sup E[max(0, max_j g_j - b)] / eps <= 0.
Theorem: Hanasusanto, Roitch, Kuhn and Wiesemann, Theorems 7 and 9; for a quadratic row, the
S-lemma.
Exact when: there is one row, concave in the outcomes, and the set allows pooling (see `facts`): a
tail with a positive mean can then be moved to that mean, where it fails. Under symmetry the mirror
image is pooled too, which takes an affine row and eps < 1/2. With first and second moments alone,
any quadratic row will do.
"""

import numpy as np

from droc.algebra import build
from droc.algebra.curvature import curvature
from droc.algebra.functions import CONCAVE
from droc.algebra.quadratics import is_affine, is_quadratic
from droc.ir.arrays import Array, distinct
from droc.ir.derivation import HANASUSANTO, Theorem
from droc.ir.expr import Expr
from droc.ir.symbols import Symbols
from droc.passes.chance import facts
from droc.passes.chance.batches import Batch
from droc.passes.context import Context
from droc.passes.duality.expectations import worst_expectation

_FORMULA = r"\beta + \sup \mathbb{E}[(\max_j g_j - \beta)_+] / \epsilon \le 0"
EXACT = Theorem("a chance constraint as worst-case CVaR", f"{HANASUSANTO}, Theorem 7", _FORMULA)
MIRRORED = Theorem("a chance constraint as worst-case CVaR", f"{HANASUSANTO}, Theorem 9", _FORMULA)
QUADRATIC = Theorem(
    "a quadratic chance constraint as worst-case CVaR",
    "the S-lemma",
    _FORMULA,
)
BOUND = Theorem("bound a chance constraint by CVaR", f"{HANASUSANTO}, section 4.2", _FORMULA)


def where_exact(ctx: Context, batch: Batch) -> str | None:
    if batch.scope.radial:
        return ""
    verdict = _verdict(ctx, batch)
    if isinstance(verdict, str):
        return verdict
    ctx.record(*verdict)
    require(ctx, batch.g, batch.tails)
    return None


def as_asked(ctx: Context, batch: Batch) -> None:
    verdict = _verdict(ctx, batch)
    if isinstance(verdict, str):
        ctx.record(BOUND, f"`using cvar` is safe but not exact, since {verdict}", exact=False)
    else:
        ctx.record(*verdict)
    require(ctx, batch.g, batch.tails)


def for_want_of_better(ctx: Context, batch: Batch, reasons: list[str]) -> None:
    others = "`using bonferroni` or `using descent`" if batch.is_joint else "`using descent`"
    why = "; and ".join(reasons)
    condition = f"no exact form applies, since {why}. CVaR stands in for it; {others} may do better"
    ctx.record(BOUND, condition, exact=False)
    require(ctx, batch.g, batch.tails)


def require(ctx: Context, g: Expr, tails: Array) -> None:
    """For each row of the matrix g."""
    shift = ctx.variable(len(tails))
    excess = build.largest(ctx.symbols, Expr.side_by_side(g - shift.reshape(len(tails), 1), 0.0))
    step = ctx.step
    bound = shift + worst_expectation(ctx, excess / tails)
    ctx.step = step
    ctx.at_most_zero(bound)


def _verdict(ctx: Context, batch: Batch) -> tuple[Theorem, str] | str:
    """The theorem by which CVaR is exact and what was checked; or else why none applies."""
    symbols, scope, g = ctx.symbols, batch.scope, batch.g
    if batch.is_joint:
        return "the event has several rows"
    if scope.radial:
        return "the distribution has a mode"
    if reason := facts.against_pooling(ctx, scope):
        return reason
    if scope.symmetry:
        if not np.isin(g.right, np.append(scope.symmetry.ids, 0)).all():
            curved = not is_affine(symbols, g).all()
            return "the event is curved" if curved else "only some of its variables are symmetric"
        if (batch.tails >= 0.5).any():
            return "the tail is 1/2 or more, under symmetry"
        return MIRRORED, "one affine row, symmetry, convex facts and a tail below 1/2"
    if (curvature(symbols, g) & CONCAVE).all():
        return EXACT, "one row, concave in the outcomes, and only a support and expectations"
    if _is_quadratic(symbols, g) and facts.is_quadratic_set(symbols, scope):
        return QUADRATIC, "one quadratic row, and only first and second moments"
    return "the event is curved in the random variables"


def _is_quadratic(symbols: Symbols, g: Expr) -> bool:
    """In the outcomes, once the decisions are fixed."""
    ids = distinct(g.right)
    for atom in symbols.batches(ids[~is_quadratic(symbols, ids)]):
        square = (atom.op, atom.param) == ("power", 2.0)
        if not square and not (atom.op == "quad_over_lin" and atom.args[1].is_certain):
            return False
        if not is_affine(symbols, atom.args[0]).all():
            return False
    return True
