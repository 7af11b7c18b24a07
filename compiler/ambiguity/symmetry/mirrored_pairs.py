"""Under symmetry, the extreme distributions are pairs of mirrored atoms.

In: integrands f, and outcomes that are symmetric about m.
Out: the integrands (f(z) + f(2m - z))/2, on the support cut by its mirror image. Outcomes that the
fact leaves out get a free copy in the second atom.
Theorem: Hanasusanto, Roitch, Kuhn and Wiesemann, Theorem 4.
Exact when: always.
"""

from dataclasses import dataclass, replace

import numpy as np

from droc.algebra.substitution import substitute
from droc.ir.derivation import HANASUSANTO, Theorem
from droc.ir.errors import NoRuleError
from droc.ir.expr import Expr
from droc.ir.symbols import OUTCOME
from droc.passes.context import Context
from droc.passes.scope import Family, Scope

RULE = Theorem(
    "average over mirrored pairs",
    f"{HANASUSANTO}, Theorem 4",
    r"\tfrac12 f(m + w) + \tfrac12 f(m - w) \le t \quad \forall w",
)


@dataclass(frozen=True, eq=False)
class PairsTrace:
    """Half of each atom's mass goes to `mirror`, the block's outcomes in terms of the atom's."""

    mirror: Expr


def bound(ctx: Context, integrands: Expr, scope: Scope, rest: Family) -> Expr:
    mirror, inner = mirrored(ctx, scope)
    ctx.record(RULE, "both atoms lie in the support")
    ctx.trace(scope.regime, PairsTrace(mirror))
    reflected = substitute(ctx.symbols, integrands, scope.ids, mirror)
    return rest(ctx, (integrands + reflected) / 2, inner)


def mirrored(ctx: Context, scope: Scope) -> tuple[Expr, Scope]:
    """The second atom's outcomes, and the scope in which both atoms lie in the support."""
    symbols, symmetry, radial = ctx.symbols, scope.symmetry, scope.radial
    assert symmetry is not None
    if scope.scenarios:
        hint = "state the symmetry as equalities between entries of prob(...)"
        raise NoRuleError("`symmetric` has no rule on a finite support", symmetry.span, hint)
    if radial and not (
        np.array_equal(radial.ids, symmetry.ids)
        and np.allclose(radial.mode, symmetry.centre, 0, 1e-12)
    ):
        raise NoRuleError("the centre of symmetry must be the mode", symmetry.span)
    key = "mirror", symmetry, scope.support
    if key not in ctx.cache:
        at = scope.ids.searchsorted(symmetry.ids)
        free = np.delete(np.arange(len(scope.ids)), at)
        copies = symbols.variable(len(free), depends=OUTCOME)
        symbols.lower[copies.right] = symbols.lower[scope.ids[free]]
        symbols.upper[copies.right] = symbols.upper[scope.ids[free]]
        mirror = (2 * symmetry.centre - symbols.expr(symmetry.ids)).scatter(at, len(scope.ids))
        mirror += copies.scatter(free, len(scope.ids))
        images = [
            replace(c, expr=substitute(symbols, c.expr, scope.ids, mirror)) for c in scope.support
        ]
        ctx.cache[key] = mirror, np.append(scope.ids, copies.right), (*scope.support, *images)
    mirror, ids, support = ctx.cache[key]
    return mirror, replace(scope.without(symmetry), ids=ids, support=support)
