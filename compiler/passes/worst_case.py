"""The worst case of any expression: its outcomes over the support, its functionals over the set."""

import numpy as np

from droc import limits
from droc.algebra import build
from droc.algebra.intervals import signs
from droc.algebra.pieces import multiply_out
from droc.algebra.substitution import replace, unwrap
from droc.atoms.functions import INDICATOR, POWER
from droc.atoms.risk import CE, SHARPE, E
from droc.ir.arrays import Array, distinct
from droc.ir.atom import CONVEX, Trend
from droc.ir.errors import DrocError, ModelError, NoRuleError
from droc.ir.expr import Expr
from droc.ir.symbols import DECISION, DISTRIBUTION, OUTCOME, Application, Symbols
from droc.passes import registry
from droc.passes.analysis.slater import check_outcomes
from droc.passes.blocks import by_block
from droc.passes.cones.convexity import blame
from droc.passes.context import Context
from droc.passes.penalties import is_penalty, worst_net_of
from droc.passes.risk import as_expectation
from droc.passes.robust import require_surely
from droc.passes.rule import (
    Declined,
    Match,
    Verdict,
    applied,
    conservative,
    exact,
    first_match,
    rule,
)
from droc.passes.scope import Scope
from droc.passes.spectral import merge_cvars

_ONLY_AS = {
    CE: "as CE(X, U) <= constant, or alone as the objective",
    SHARPE: "as sharpe(R) >= positive constant",
}


def worst(ctx: Context, rows: Expr) -> Expr:
    """A convex expression of the decisions that bounds each entry, and is tight at the optimum."""
    rows = rows.flat
    depends = ctx.symbols.depends[rows.right]
    of_distribution = depends & DISTRIBUTION != 0
    total = rows.select(~of_distribution)
    if not total.is_certain:
        level = ctx.variable(rows.size)
        check_outcomes(ctx, total)
        require_surely(ctx, total - level)
        total = level
    if of_distribution.any():
        total += _over_distributions(ctx, rows.select(of_distribution))
    return total


def _over_distributions(ctx: Context, rows: Expr) -> Expr:
    symbols = ctx.symbols
    if (both := symbols.depends[rows.right] & OUTCOME != 0).any():
        raise _refusal(ctx, rows.right[both][0], "mixes an outcome with a functional")
    if not (_is_functional(symbols, rows.right) | is_penalty(symbols, rows.right)).all():
        return _through_functions(ctx, rows)
    total = Expr.zeros(rows.size)
    if any(registry.rules("functionals", block.root.structures) for block in ctx.model.blocks):
        for block, own in by_block(ctx.model, rows):
            table = registry.rules("functionals", block.root.structures)
            if isinstance(found := first_match(ctx, table, own, Scope.of(block)), Match):
                total, rows = total + found.apply(), rows - own
    return total + as_one_expectation(ctx, rows)


def as_one_expectation(ctx: Context, rows: Expr) -> Expr:
    """The worst case of a sum of functionals, each risk measure taken as a minimum."""
    symbols = ctx.symbols
    penalised = is_penalty(symbols, rows.right)
    is_mean = symbols.is_op(rows.right, E)
    integrands = unwrap(symbols, rows.select(is_mean), E)
    _refuse_moving_events(ctx, integrands)
    measures = rows.select(~is_mean & ~penalised)
    _check_weights(ctx, measures)
    total, merged, measures = merge_cvars(ctx, measures)
    integrands += merged
    for atom in symbols.batches(distinct(measures.right)):
        own = measures.select(np.isin(measures.right, atom.ids))
        certain, integrand = as_expectation(ctx, atom, bool((rows.counts[own.row] == 1).all()))
        integrands += replace(symbols, own, atom.ids, integrand)
        total += replace(symbols, own, atom.ids, certain)
    return total + worst_net_of(ctx, integrands, rows.select(penalised))


def _refuse_moving_events(ctx: Context, integrands: Expr) -> None:
    symbols, ids = ctx.symbols, integrands.right
    if symbols.is_op(ids[symbols.depends[ids] & DECISION != 0], INDICATOR).any():
        raise NoRuleError(
            "the probability of an event that depends on decisions is not convex in them, so it "
            "can only be compared with a constant level",
            ctx.span,
            "write P[event] >= level with a `param` as the level, and solve for several levels; "
            "or minimise VaR(loss, eps)",
        )


def _check_weights(ctx: Context, measures: Expr) -> None:
    symbols = ctx.symbols
    for op, where in _ONLY_AS.items():
        if (found := symbols.is_op(measures.right, op)).any():
            raise _refusal(ctx, measures.right[found][0], f"may stand only {where}")
    if (wrong := (measures.val < 0) | (measures.left != 0)).any():
        name, span, notes = blame(symbols.atom_of(measures.right[wrong][0]), ctx.span)
        raise ModelError(
            f"the model is not convex: {name} may only be minimised or bounded above, with a "
            "constant weight",
            span,
            "a risk measure takes a loss; for a return, pass its negative",
            notes,
        )


def _through_functions(ctx: Context, rows: Expr) -> Expr:
    """`sup` passes through a maximum, and through a monotone function of one argument."""
    symbols = ctx.symbols
    if isinstance(found := through_maxima.match(ctx, rows), Match):
        return found.apply()
    plain = _is_functional(symbols, rows.right) | is_penalty(symbols, rows.right)
    wrong = ~plain & ((rows.counts[rows.row] > 1) | (rows.val < 0) | (rows.left != 0))
    wrong |= ~plain & ~symbols.where(rows.right, _is_convex_of_one)
    if wrong.any():
        raise _refusal(ctx, rows.right[wrong][0], "is a function of functionals with no rule")
    total, outer = worst(ctx, rows.select(plain)), rows.select(~plain)
    for atom in symbols.batches(distinct(outer.right)):
        own = outer.select(np.isin(outer.right, atom.ids))
        bound = applied(ctx, first_match(ctx, (through_monotone, positive_part), atom))
        total += replace(symbols, own, atom.ids, bound)
    return total


def _is_functional(symbols: Symbols, ids: Array) -> Array:
    return symbols.where(ids, lambda atom: atom.op.is_functional)


def _is_convex_of_one(atom: Application) -> bool:
    single = len(atom.args) == 1 and atom.args[0].shape[-1] == 1 and not atom.op.is_maximum
    return single and atom.op.curvature == CONVEX and Trend.NONE not in atom.op.trends


@rule("exchange the worst case with a maximum", "", r"\sup \max_k f_k = \max_k \sup f_k")
def through_maxima(ctx: Context, rows: Expr) -> Verdict[Expr]:
    def apply(parent: Array, pieces: Expr) -> Expr:
        level = ctx.variable(rows.size)
        ctx.at_most_zero(worst(ctx, pieces) - level.take(parent))
        return level

    opened = multiply_out(ctx.symbols, rows, limits.PIECES * rows.size, lambda ids: ids > 0)
    if opened is None or opened[1].size <= rows.size:
        return Declined()
    return exact("its weight is positive", apply, *opened)


@rule("move the worst case inside a monotone function", "", r"\sup g(f) = g(\sup f)")
def through_monotone(ctx: Context, atom: Application) -> Verdict[Expr]:
    if _is_odd_power_of_any_sign(ctx.symbols, atom):
        return Declined()
    return exact("g is monotone in f, or in abs(f)", _of_worst_argument, ctx, atom)


@rule("bound an odd power by that of the positive part", "", r"y^p \le (y_+)^p")
def positive_part(ctx: Context, atom: Application) -> Verdict[Expr]:
    if not _is_odd_power_of_any_sign(ctx.symbols, atom):
        return Declined()
    return conservative("the base of an odd power may be negative", _of_worst_argument, ctx, atom)


def _is_odd_power_of_any_sign(symbols: Symbols, atom: Application) -> bool:
    is_odd = atom.is_op(POWER) and atom.param > 0 and atom.param % 2 == 1
    return bool(is_odd and (signs(symbols, atom.args[0]) <= 0).any())


def _of_worst_argument(ctx: Context, atom: Application) -> Expr:
    symbols, arg, (trend,) = ctx.symbols, atom.args[0].flat, atom.op.trends
    if trend is Trend.DOWN:
        extreme = -worst(ctx, -arg)
    elif trend is Trend.UP:
        extreme = worst(ctx, arg)
    else:
        extreme = ctx.nonnegative_variable(arg.size)
        is_rising = trend is Trend.UP_FROM_ZERO or (signs(symbols, arg) > 0).all()
        ctx.at_most_zero(worst(ctx, arg if is_rising else build.absolute(symbols, arg)) - extreme)
    return build.rebuild(symbols, atom, (extreme.reshape(arg.size, 1),))


def _refusal(ctx: Context, symbol: Array, fault: str) -> DrocError:
    name, span, notes = blame(ctx.symbols.atom_of(int(symbol)), ctx.span)
    hint = "put `sup` or `inf` directly around each functional, or add functionals with weights"
    return NoRuleError(f"{name} {fault}", span, hint, notes)
