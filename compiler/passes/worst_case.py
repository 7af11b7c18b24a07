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
from droc.ir.derivation import WIESEMANN, Rule
from droc.ir.errors import DrocError, ModelError, NoRuleError
from droc.ir.expr import Expr
from droc.ir.symbols import DISTRIBUTION, OUTCOME, Atom
from droc.passes.almost_sure import require_surely
from droc.passes.builder import Builder
from droc.passes.chance import constraints as chance
from droc.passes.cones.convexity import bend, blame
from droc.passes.expectations import worst_expectation
from droc.passes.risk import MEASURES, as_expectation
from droc.passes.slater import check_outcomes

SHORTFALL = Rule(
    "shortfall as a constraint on expected disutility",
    f"{WIESEMANN}, Example 6",
    r"\min \{t : \sup \mathbb{E}[U(X - t)] \le 0\}",
)
APART = Rule("give a threshold measure a worst case of its own", "a supremum is subadditive")
POSITIVE_PART = Rule("bound an odd power by that of the positive part", "", r"y^p \le (y_+)^p")

_ONLY_AS = {
    "CE": "as CE(X, U) <= constant, or alone as the objective",
    "sharpe": "as sharpe(R) >= positive constant",
}


def worst(builder: Builder, rows: Expr) -> Expr:
    """A convex expression of the decisions that bounds each entry, and is tight at the optimum."""
    rows = rows.flat
    depends = builder.symbols.depends[rows.right]
    of_distribution = depends & DISTRIBUTION != 0
    total = rows.select(~of_distribution)
    if not total.is_certain:
        level = builder.variable(rows.size)
        check_outcomes(builder, total)
        require_surely(builder, total - level)
        total = level
    if of_distribution.any():
        total += _over_distributions(builder, rows.select(of_distribution))
    return total


def _over_distributions(builder: Builder, rows: Expr) -> Expr:
    symbols = builder.symbols
    if (both := symbols.depends[rows.right] & OUTCOME != 0).any():
        raise _refusal(builder, rows.right[both][0], "mixes an outcome with a functional")
    if not symbols.is_op(rows.right, *FUNCTIONALS).all():
        return _through_functions(builder, rows)
    is_mean = symbols.is_op(rows.right, "E")
    integrands, total = unwrap(symbols, rows.select(is_mean), "E"), Expr.zeros(rows.size)
    chance.refuse_moving_events(builder, integrands)
    measures = rows.select(~is_mean)
    _check_weights(builder, measures)
    for atom in symbols.batches(distinct(measures.right)):
        own = measures.select(np.isin(measures.right, atom.ids))
        if atom.op in MEASURES:
            certain, integrand = as_expectation(builder, atom)
            integrands += replace(symbols, own, atom.ids, integrand)
        else:
            if (rows.counts[own.row] > 1).any():
                reason = f"{atom.op} shares its `sup` with other functionals, and faces its own"
                builder.record(APART, reason + " distribution instead", exact=False)
            certain = _threshold(builder, atom)
        total += replace(symbols, own, atom.ids, certain)
    return total + worst_expectation(builder, integrands)


def _threshold(builder: Builder, atom: Atom) -> Expr:
    """Measures that are the least threshold at which a constraint holds."""
    loss = atom.args[0].flat
    if atom.op == "VaR":
        return chance.value_at_risk(builder, loss, atom.args[1].constant[:, 0])
    builder.record(SHORTFALL, "U is convex and non-decreasing")
    t = builder.variable(loss.size)
    builder.at_most_zero(worst_expectation(builder, applied(builder.symbols, atom.param, loss - t)))
    return t


def _check_weights(builder: Builder, measures: Expr) -> None:
    symbols = builder.symbols
    for op, where in _ONLY_AS.items():
        if (found := symbols.is_op(measures.right, op)).any():
            raise _refusal(builder, measures.right[found][0], f"may stand only {where}")
    if (wrong := (measures.val < 0) | (measures.left != 0)).any():
        name, span, notes = blame(symbols.atom_of(measures.right[wrong][0]), builder.span)
        raise ModelError(
            f"the model is not convex: {name} may only be minimised or bounded above, with a "
            "constant weight",
            span,
            "a risk measure takes a loss; for a return, pass its negative",
            notes,
        )


def _through_functions(builder: Builder, rows: Expr) -> Expr:
    """`sup` passes through a maximum, and through a monotone function of one argument."""
    symbols = builder.symbols
    opened = multiply_out(symbols, rows, limits.PIECES * rows.size, lambda ids: ids > 0)
    if opened is not None and opened[1].size > rows.size:
        level = builder.variable(rows.size)
        builder.at_most_zero(worst(builder, opened[1]) - level.take(opened[0]))
        return level
    plain = symbols.is_op(rows.right, *FUNCTIONALS)
    wrong = ~plain & ((rows.counts[rows.row] > 1) | (rows.val < 0) | (rows.left != 0))
    wrong |= ~plain & ~symbols.where(rows.right, _is_convex_of_one)
    if wrong.any():
        raise _refusal(builder, rows.right[wrong][0], "is a function of functionals with no rule")
    total, outer = worst(builder, rows.select(plain)), rows.select(~plain)
    for atom in symbols.batches(distinct(outer.right)):
        own = outer.select(np.isin(outer.right, atom.ids))
        total += replace(symbols, own, atom.ids, _of_worst_argument(builder, atom))
    return total


def _is_convex_of_one(atom: Atom) -> bool:
    single = len(atom.args) == 1 and atom.args[0].shape[-1] == 1
    return single and atom.op not in MAXIMA and bend(atom) == CONVEX


def _of_worst_argument(builder: Builder, atom: Atom) -> Expr:
    symbols, arg = builder.symbols, atom.args[0].flat
    (trend,) = function(atom.op, atom.param).trends
    if trend is Trend.DOWN:
        extreme = -worst(builder, -arg)
    elif trend is Trend.UP:
        extreme = worst(builder, arg)
    else:
        extreme = builder.nonnegative_variable(arg.size)
        is_positive = (signs(symbols, arg) > 0).all()
        size = arg if is_positive or trend is Trend.UP_FROM_ZERO else build.absolute(symbols, arg)
        if atom.op == "power" and atom.param % 2 == 1 and not is_positive:
            builder.record(POSITIVE_PART, "the base of an odd power may be negative", exact=False)
        builder.at_most_zero(worst(builder, size) - extreme)
    return build.rebuild(symbols, atom, (extreme.reshape(arg.size, 1),))


def _refusal(builder: Builder, symbol: Array, fault: str) -> DrocError:
    name, span, notes = blame(builder.symbols.atom_of(int(symbol)), builder.span)
    hint = "put `sup` or `inf` directly around each functional, or add functionals with weights"
    return NoRuleError(f"{name} {fault}", span, hint, notes)
