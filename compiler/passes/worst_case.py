"""The worst case of any expression: its outcomes over the support, its functionals over the set."""

import numpy as np

from droc import limits
from droc.algebra import build
from droc.algebra.functions import CONVEX, FUNCTIONALS, Trend, function
from droc.algebra.intervals import signs
from droc.algebra.pieces import MAXIMA, multiply_out
from droc.algebra.substitution import replace, unwrap
from droc.algebra.utilities import applied
from droc.ir.arrays import Array, distinct
from droc.ir.derivation import WIESEMANN, Theorem
from droc.ir.errors import DrocError, ModelError, NoRuleError
from droc.ir.expr import Expr
from droc.ir.symbols import DISTRIBUTION, OUTCOME, Application
from droc.passes.analysis.slater import check_outcomes
from droc.passes.chance import constraints as chance
from droc.passes.cones.convexity import bend, blame
from droc.passes.context import Context
from droc.passes.duality.expectations import worst_expectation
from droc.passes.risk import MEASURES, as_expectation
from droc.passes.robust import require_surely

SHORTFALL = Theorem(
    "shortfall as a constraint on expected disutility",
    f"{WIESEMANN}, Example 6",
    r"\min \{t : \sup \mathbb{E}[U(X - t)] \le 0\}",
)
APART = Theorem("give a threshold measure a worst case of its own", "a supremum is subadditive")
POSITIVE_PART = Theorem("bound an odd power by that of the positive part", "", r"y^p \le (y_+)^p")

_ONLY_AS = {
    "CE": "as CE(X, U) <= constant, or alone as the objective",
    "sharpe": "as sharpe(R) >= positive constant",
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
    if not symbols.is_op(rows.right, *FUNCTIONALS).all():
        return _through_functions(ctx, rows)
    is_mean = symbols.is_op(rows.right, "E")
    integrands, total = unwrap(symbols, rows.select(is_mean), "E"), Expr.zeros(rows.size)
    chance.refuse_moving_events(ctx, integrands)
    measures = rows.select(~is_mean)
    _check_weights(ctx, measures)
    for atom in symbols.batches(distinct(measures.right)):
        own = measures.select(np.isin(measures.right, atom.ids))
        if atom.op in MEASURES:
            certain, integrand = as_expectation(ctx, atom)
            integrands += replace(symbols, own, atom.ids, integrand)
        else:
            if (rows.counts[own.row] > 1).any():
                reason = f"{atom.op} shares its `sup` with other functionals, and faces its own"
                ctx.record(APART, reason + " distribution instead", exact=False)
            certain = _threshold(ctx, atom)
        total += replace(symbols, own, atom.ids, certain)
    return total + worst_expectation(ctx, integrands)


def _threshold(ctx: Context, atom: Application) -> Expr:
    """Measures that are the least threshold at which a constraint holds."""
    loss = atom.args[0].flat
    if atom.op == "VaR":
        return chance.value_at_risk(ctx, loss, atom.args[1].constant[:, 0])
    ctx.record(SHORTFALL, "U is convex and non-decreasing")
    t = ctx.variable(loss.size)
    ctx.at_most_zero(worst_expectation(ctx, applied(ctx.symbols, atom.param, loss - t)))
    return t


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
    opened = multiply_out(symbols, rows, limits.PIECES * rows.size, lambda ids: ids > 0)
    if opened is not None and opened[1].size > rows.size:
        level = ctx.variable(rows.size)
        ctx.at_most_zero(worst(ctx, opened[1]) - level.take(opened[0]))
        return level
    plain = symbols.is_op(rows.right, *FUNCTIONALS)
    wrong = ~plain & ((rows.counts[rows.row] > 1) | (rows.val < 0) | (rows.left != 0))
    wrong |= ~plain & ~symbols.where(rows.right, _is_convex_of_one)
    if wrong.any():
        raise _refusal(ctx, rows.right[wrong][0], "is a function of functionals with no rule")
    total, outer = worst(ctx, rows.select(plain)), rows.select(~plain)
    for atom in symbols.batches(distinct(outer.right)):
        own = outer.select(np.isin(outer.right, atom.ids))
        total += replace(symbols, own, atom.ids, _of_worst_argument(ctx, atom))
    return total


def _is_convex_of_one(atom: Application) -> bool:
    single = len(atom.args) == 1 and atom.args[0].shape[-1] == 1
    return single and atom.op not in MAXIMA and bend(atom) == CONVEX


def _of_worst_argument(ctx: Context, atom: Application) -> Expr:
    symbols, arg = ctx.symbols, atom.args[0].flat
    (trend,) = function(atom.op, atom.param).trends
    if trend is Trend.DOWN:
        extreme = -worst(ctx, -arg)
    elif trend is Trend.UP:
        extreme = worst(ctx, arg)
    else:
        extreme = ctx.nonnegative_variable(arg.size)
        is_positive = (signs(symbols, arg) > 0).all()
        size = arg if is_positive or trend is Trend.UP_FROM_ZERO else build.absolute(symbols, arg)
        if atom.op == "power" and atom.param % 2 == 1 and not is_positive:
            ctx.record(POSITIVE_PART, "the base of an odd power may be negative", exact=False)
        ctx.at_most_zero(worst(ctx, size) - extreme)
    return build.rebuild(symbols, atom, (extreme.reshape(arg.size, 1),))


def _refusal(ctx: Context, symbol: Array, fault: str) -> DrocError:
    name, span, notes = blame(ctx.symbols.atom_of(int(symbol)), ctx.span)
    hint = "put `sup` or `inf` directly around each functional, or add functionals with weights"
    return NoRuleError(f"{name} {fault}", span, hint, notes)
