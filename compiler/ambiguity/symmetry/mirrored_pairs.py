"""Under symmetry, the extreme distributions are pairs of mirrored atoms.

In: integrands f, and outcomes that are symmetric about m.
Out: the integrands (f(z) + f(2m - z))/2, on the support cut by its mirror image. Outcomes that the
fact leaves out get a free copy in the second atom.
Theorem: Hanasusanto, Roitch, Kuhn and Wiesemann, Theorem 4.
Exact when: the only other structure left is a mode at the centre.
"""

from dataclasses import dataclass, replace

import numpy as np

from droc.algebra.substitution import substitute
from droc.ambiguity.symmetry.structure import Symmetry
from droc.ambiguity.unimodal.structure import Unimodality
from droc.ir.arrays import Array
from droc.ir.constraints import Constraint
from droc.ir.derivation import HANASUSANTO
from droc.ir.errors import NoRuleError
from droc.ir.expr import Expr
from droc.ir.sets import FiniteSupport
from droc.ir.symbols import OUTCOME
from droc.ir.tolerances import ROUND_OFF
from droc.passes.context import Context
from droc.passes.duality.extreme_points import bound_over_family
from droc.passes.robust import Restricted
from droc.passes.rule import Declined, Verdict, exact, identity, rule
from droc.passes.scope import Scope


@dataclass(frozen=True, eq=False)
class PairsTrace:
    """Half of each atom's mass goes to `mirror`, the block's outcomes in terms of the atom's."""

    mirror: Expr


@rule(
    "average over mirrored pairs",
    f"{HANASUSANTO}, Theorem 4",
    r"\tfrac12 f(m + w) + \tfrac12 f(m - w) \le t \quad \forall w",
)
def mirrored_pairs(ctx: Context, integrands: Expr, scope: Scope) -> Verdict[Expr]:
    mirror, inner = mirrored(ctx, scope)
    if not scope.only(Symmetry, Unimodality):
        return Declined()
    return exact("both atoms lie in the support", _average, ctx, integrands, scope, mirror, inner)


@identity("cut the support by its mirror image", "the definition", "", "the law is symmetric")
def mirrored_support(ctx: Context, scope: Scope) -> Restricted:
    return mirrored(ctx, scope)[1], []


RULES = (mirrored_pairs,)
SUPPORT = (mirrored_support,)


def _average(ctx: Context, integrands: Expr, scope: Scope, mirror: Expr, inner: Scope) -> Expr:
    ctx.trace(scope.regime, PairsTrace(mirror))
    reflected = substitute(ctx.symbols, integrands, scope.ids, mirror)
    return bound_over_family(ctx, (integrands + reflected) / 2, inner)


def mirrored(ctx: Context, scope: Scope) -> tuple[Expr, Scope]:
    """The second atom's outcomes, and the scope in which both atoms lie in the support."""
    symbols, symmetry, shape = ctx.symbols, scope.every(Symmetry)[0], scope.first(Unimodality)
    if scope.first(FiniteSupport):
        hint = "state the symmetry as equalities between entries of prob(...)"
        raise NoRuleError("`symmetric` has no rule on a finite support", symmetry.span, hint)
    if shape and not (
        np.array_equal(shape.ids, symmetry.ids)
        and np.allclose(shape.mode, symmetry.centre, 0, ROUND_OFF)
    ):
        raise NoRuleError("the centre of symmetry must be the mode", symmetry.span)

    def reflect() -> tuple[Expr, Array, tuple[Constraint, ...]]:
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
        return mirror, np.append(scope.ids, copies.right), (*scope.support, *images)

    mirror, ids, support = ctx.cached(("mirror", symmetry, scope.support), reflect)
    return mirror, replace(scope.without(symmetry), ids=ids, support=support)
