"""A convex function of the decisions may multiply a function whose matrix is semidefinite.

In: integrands with terms u(x) f(z), where u is not affine.
Out: the same with a variable v for u(x), and v >= u(x); or v <= u(x) for a negative matrix.
Formula: E[u(x) f] = u(x) <M(f), X>, and <M(f), X> >= 0 for every X if M(f) is semidefinite.
Theorem: de Klerk, Kuhn and Postek, Theorem 1.
Exact when: M(f) is semidefinite, which is checked.
"""

import numpy as np

from droc.ambiguity.density.space import Space
from droc.ambiguity.density.spectra import sign_of
from droc.ir.derivation import DE_KLERK
from droc.ir.errors import NoRuleError
from droc.ir.expr import Expr
from droc.passes.cones.convexity import blame
from droc.passes.context import Context
from droc.passes.rule import Declined, Verdict, exact, rule


@rule(
    "bound a convex coefficient by a variable",
    f"{DE_KLERK}, Theorem 1",
    r"v \ge u(x) \implies v M(f) \succeq u(x) M(f)",
)
def epigraphs(ctx: Context, integrands: Expr, space: Space) -> Verdict[Expr]:
    symbols = ctx.symbols
    curved = symbols.owner[integrands.left] >= 0
    if not curved.any():
        return Declined()
    row, left, functions = integrands.select(curved).left_coefficients()
    signs = np.array(
        [sign_of(space.dense(f, ctx.span)[0]) for f in functions.split([1] * functions.size)]
    )
    if not signs.all():
        name, span, notes = blame(symbols.atom_of(left[signs == 0][0]), ctx.span)
        raise NoRuleError(
            f"{name} is not affine in the decisions, and the mean of what it multiplies is "
            "positive under some densities and negative under others",
            span,
            "let it multiply only what keeps one sign on the reference's support",
            notes,
        )

    def apply() -> Expr:
        level = ctx.variable(len(left))
        ctx.at_most_zero((symbols.expr(left) - level) * signs)
        return integrands.select(~curved) + (functions * level).scatter(row, integrands.size)

    return exact("the matrix of what it multiplies is semidefinite", apply)
