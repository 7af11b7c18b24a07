"""Risk measures become new decisions and one expectation.

In: a batch of one measure of losses X, with a positive weight.
Out: a certain part a and an integrand b, such that the measure is the least a + E[b] over the new
decisions. Under `sup` the two orders agree, since the set of distributions is convex.
Formula: the atom's own. VaR and shortfall are the least threshold at which a constraint holds.
Theorem: Postek, den Hertog and Melenberg, Table 2; Wiesemann, Kuhn and Sim, Example 6.
Exact when: always; but a threshold only if no other functional shares its `sup`, or the set fixes
the law of its loss.
"""

from functools import partial

import numpy as np

from droc.algebra import build, utilities
from droc.algebra.quadratics import variables_of
from droc.atoms.risk import OCE, SHORTFALL, VAR
from droc.atoms.table import BUILT_IN
from droc.ir.atom import Atom
from droc.ir.derivation import POSTEK, WIESEMANN
from droc.ir.expr import Expr
from droc.ir.sets import FiniteSupport
from droc.ir.symbols import Application
from droc.passes.context import Context
from droc.passes.duality.expectations import worst_expectation
from droc.passes.rule import Declined, Verdict, applied, conservative, exact, first_match, rule

Parts = tuple[Expr, Expr]


def as_expectation(ctx: Context, atom: Application, is_alone: bool) -> Parts:
    """`is_alone` says that no other functional shares the measure's worst case."""
    return applied(ctx, first_match(ctx, RULES, atom, is_alone))


class _Builder:
    def __init__(self, ctx: Context) -> None:
        self.variable, self.nonnegative_variable = ctx.variable, ctx.nonnegative_variable
        self.symbols = ctx.symbols

    def apply(self, op: Atom, *args: Expr) -> Expr:
        rows = (arg if arg.ndim == 2 else arg.reshape(arg.size, 1) for arg in args)
        return build.apply(self.symbols, op, *rows)


def _minimum(op: Atom, ctx: Context, atom: Application, _: bool) -> Verdict[Parts]:
    def apply() -> Parts:
        assert op.as_minimum is not None
        with ctx.symbols.originating(atom.origin):
            return op.as_minimum(_Builder(ctx), *(arg.flat for arg in atom.args))

    return exact("its weight is positive", apply) if atom.is_op(op) else Declined()


@rule(
    "OCE as a minimum over scalars", f"{WIESEMANN}, Example 6", r"\min_t t + \mathbb{E}[U(X - t)]"
)
def optimised_certainty_equivalent(ctx: Context, atom: Application, _: bool) -> Verdict[Parts]:
    return exact("its weight is positive", _oce, ctx, atom) if atom.is_op(OCE) else Declined()


def _oce(ctx: Context, atom: Application) -> Parts:
    symbols, loss, utility = ctx.symbols, atom.args[0].flat, atom.param
    with symbols.originating(atom.origin):
        offset = utilities.offset_from_identity(symbols, utility)
        if offset is None:
            t = ctx.variable(loss.size)
            return t, utilities.applied(symbols, utility, loss - t)
        # The best t is infinite, so `sup` does not commute with the minimum. The limit in t is the
        # mean, but only where E[U(X - t)] is finite, which heavy tails may undo.
        outcomes = variables_of(symbols, loss)
        is_bounded = np.isfinite([symbols.lower[outcomes], symbols.upper[outcomes]]).all()
        if not is_bounded and not utilities.has_bounded_slope(symbols, utility):
            disutility = utilities.applied(symbols, utility, loss - ctx.variable(loss.size))
            ctx.at_most_zero(worst_expectation(ctx, disutility) - ctx.variable(loss.size))
        return Expr.of(np.full(loss.size, offset)), loss


@rule(
    "shortfall as a constraint on expected disutility",
    f"{WIESEMANN}, Example 6",
    r"\min \{t : \sup \mathbb{E}[U(X - t)] \le 0\}",
)
def shortfall(ctx: Context, atom: Application, is_alone: bool) -> Verdict[Parts]:
    def apply() -> Parts:
        t = ctx.variable(len(atom.ids))
        disutility = utilities.applied(ctx.symbols, atom.param, atom.args[0].flat - t)
        ctx.at_most_zero(worst_expectation(ctx, disutility))
        return t, Expr.zeros(t.size)

    accepted = is_alone and atom.is_op(SHORTFALL)
    return exact("U is convex and non-decreasing", apply) if accepted else Declined()


@rule("VaR as a chance constraint", "", r"\min \{t : \sup \mathbb{P}[X > t] \le \epsilon\}")
def value_at_risk(ctx: Context, atom: Application, is_alone: bool) -> Verdict[Parts]:
    def apply() -> Parts:
        from droc.passes.chance import table

        loss, tail = atom.args
        return table.value_at_risk(ctx, loss.flat, tail.constant[:, 0]), Expr.zeros(loss.size)

    return exact("its weight is positive", apply) if is_alone and atom.is_op(VAR) else Declined()


@rule("give a threshold measure a worst case of its own", "a supremum is subadditive")
def separate_worst_case(ctx: Context, atom: Application, is_alone: bool) -> Verdict[Parts]:
    if is_alone or not atom.is_op(VAR, SHORTFALL):
        return Declined()
    if _has_one_law(ctx, atom.args[0]):
        return exact("the set fixes the law of its loss", as_expectation, ctx, atom, True)
    reason = f"{atom.op.name} shares its `sup` with other functionals, and faces its own"
    return conservative(f"{reason} distribution instead", as_expectation, ctx, atom, True)


def _has_one_law(ctx: Context, loss: Expr) -> bool:
    outcomes = variables_of(ctx.symbols, loss)
    roots = (block.root for block in ctx.model.blocks if not block.root.regimes)
    fixed = (own for root in roots for own in root.every(FiniteSupport) if own.weights is not None)
    return any(np.isin(outcomes, own.ids).all() for own in fixed)


_MINIMA = [
    rule(f"{name} as a minimum over scalars", f"{POSTEK}, Table 2", op.formula)(
        partial(_minimum, op)
    )
    for name, op in BUILT_IN.items()
    if op.as_minimum
]
RULES = (*_MINIMA, optimised_certainty_equivalent, shortfall, value_at_risk, separate_worst_case)
