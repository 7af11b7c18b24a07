"""The worst mean of a convex loss is convex in the mean, and so is largest at an extreme one.

In: one loss f.
Out: the largest of its worst cases at a few fixed means: the two ends of the one direction that it
sees, or the corners of a box. The probability of a half-space needs one end.
Formula: sup E[f(z)] = max_k sup E[f(m_k + d)].
Theorem: for each deviation d, E[f(m + d)] is convex in m, and a supremum keeps that.
Exact when: the means are bounded, and no support or other fact ties the deviation to the mean.
"""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from droc.algebra import build
from droc.algebra.boxes import read_box
from droc.algebra.curvature import curvature
from droc.algebra.quadratics import is_affine, variables_of
from droc.algebra.substitution import replace as replace_symbols
from droc.algebra.substitution import substitute
from droc.ambiguity.uncertain_mean.means import (
    apart,
    are_bounded,
    as_support,
    extreme_mean,
    is_about_means,
    largest_means,
)
from droc.ambiguity.uncertain_mean.reading import MeanTrace
from droc.ambiguity.uncertain_mean.structure import UncertainMean, over
from droc.atoms.functions import INDICATOR
from droc.ir.arrays import Array
from droc.ir.atom import CONVEX, Trend
from droc.ir.events import Leaf
from droc.ir.expr import Expr
from droc.ir.symbols import OUTCOME, Application, Symbols
from droc.passes.context import Context
from droc.passes.duality.expectations import worst_expectation
from droc.passes.duality.projection import on_one_line
from droc.passes.rule import Declined, Verdict, rule
from droc.passes.scope import Scope

_NAME = "take the worst of the extreme means"
_REFERENCE = "a convex function is largest at an extreme point"
_FORMULA = r"\sup \mathbb{E}[f(z)] = \max_k \sup \mathbb{E}[f(m_k + z - \mathbb{E}[z])]"
_MOST_SIDES = 5  # of a box of means, each of whose corners has a worst case of its own


@dataclass(frozen=True, eq=False)
class _Form:
    """A loss that sees the outcomes only through multiples of one affine `direction`."""

    atoms: list[Application]  # arguments first
    factors: list[Array]  # the multiple in each entry of each argument, and last in the loss
    direction: Expr


@rule(_NAME, _REFERENCE, _FORMULA, hides_distribution=True)
def two_ends(ctx: Context, loss: Expr, scope: Scope) -> Verdict[Expr]:
    """The direction may depend on the decisions, and so the ends are variables."""
    symbols, (own,) = ctx.symbols, scope.every(UncertainMean)
    if not _is_convex_everywhere(symbols, loss, own) or (form := _one_form(symbols, loss)) is None:
        return Declined()
    terms = Expr.concat([loss, *(arg for atom in form.atoms for arg in atom.args)])
    has_factor = (terms.left != 0) & (symbols.owner[terms.right] >= 0)
    if has_factor.any() or not are_bounded(ctx, scope, loss):
        return Declined()

    def apply() -> Expr:
        # Ends that lie too far out only raise a convex function's maximum.
        ends, level, sides = ctx.variable(2), ctx.variable(1), np.array([1.0, -1.0])
        ctx.at_most_zero(largest_means(ctx, scope, form.direction * sides) - ends * sides)
        losses = Expr.concat([_at_end(symbols, loss, form, own, ends[k]) for k in (0, 1)])
        with over(ctx, own.deviations):
            ctx.at_most_zero(worst_expectation(ctx, losses) - level)
        return level

    return apart(ctx, scope, loss, "the loss is convex, and sees one direction", apply)


@rule(_NAME, _REFERENCE, _FORMULA)
def listed_means(ctx: Context, loss: Expr, scope: Scope) -> Verdict[Expr]:
    symbols, (own,) = ctx.symbols, scope.every(UncertainMean)
    means: list[Array | None] = [None]
    if (direction := _half_space(symbols, loss)) is not None:
        means, condition = [extreme_mean(ctx, scope, direction)], "the event is a half-space"
    elif _is_convex_everywhere(symbols, loss, own):
        form, condition = _one_form(symbols, loss), "the loss is convex, and such means are few"
        if form and not form.direction.left.any():
            means = [extreme_mean(ctx, scope, form.direction * side) for side in (1, -1)]
        else:
            means = _corners(symbols, scope, loss)
    found = [mean for mean in means if mean is not None]
    if len(found) < len(means):
        return Declined()
    return apart(ctx, scope, loss, condition, lambda: _at_means(ctx, loss, scope, found))


def is_monotone(symbols: Symbols, loss: Expr) -> bool:
    """Whether the loss evidently rises, or falls, along the one direction that it sees."""
    if _half_space(symbols, loss) is not None:
        return True
    if (form := _one_form(symbols, loss)) is None or not (curvature(symbols, loss) & CONVEX).all():
        return False
    signs = np.sign(np.concatenate(form.factors))
    return bool(np.ptp(signs) <= 1) and all(atom.op.trends == (Trend.UP,) for atom in form.atoms)


def _at_means(ctx: Context, loss: Expr, scope: Scope, means: list[Array]) -> Expr:
    (own,), level = scope.every(UncertainMean), ctx.variable(1)
    for mean in means:
        # The traces that a worst case leaves are kept by regime, so each mean gets its own.
        block = replace(own.deviations, root=replace(own.deviations.root))
        moved = substitute(ctx.symbols, loss, own.ids, own.deviation(ctx.symbols) + mean)
        with over(ctx, block):
            bound = ctx.at_most_zero(worst_expectation(ctx, moved) - level)
        ctx.trace(scope.regime, MeanTrace(Scope.of(block), mean, bound))
    return level


def _at_end(symbols: Symbols, loss: Expr, form: _Form, own: UncertainMean, end: Expr) -> Expr:
    """The loss as a function of the deviation, where its direction has the mean `end`."""
    done, factors = [(own.ids, own.deviation(symbols))], iter(form.factors)

    def moved(expr: Expr) -> Expr:
        for ids, values in done:
            expr = replace_symbols(symbols, expr, ids, values)
        return expr + end * next(factors).reshape(expr.shape)

    for atom in form.atoms:
        done.append((atom.ids, build.rebuild(symbols, atom, tuple(map(moved, atom.args)))))
    return moved(loss)


def _random_atoms(symbols: Symbols, loss: Expr) -> list[Application]:
    return symbols.closure(loss.symbols(), lambda ids: symbols.depends[ids] & OUTCOME != 0)


def _is_convex_everywhere(symbols: Symbols, loss: Expr, own: UncertainMean) -> bool:
    """Also off the support, where a moved distribution may lie."""
    ops = (atom.op for atom in _random_atoms(symbols, loss))
    if not all(op.slopes or op.is_sublinear or op.is_sum_of_squares for op in ops):
        return False
    free = substitute(symbols, loss, own.ids, symbols.variable(len(own.ids), depends=OUTCOME))
    return bool((curvature(symbols, free) & CONVEX).all())


def _one_form(symbols: Symbols, loss: Expr) -> _Form | None:
    atoms = _random_atoms(symbols, loss)
    parts = [*(arg for atom in atoms for arg in atom.args), loss]
    rows = Expr.concat([Expr.zeros(1), *parts])
    slopes = rows.select((rows.right != 0) & (symbols.owner[rows.right] < 0))
    line = on_one_line(slopes, np.zeros(rows.size, dtype=np.int64))
    if line is None or (symbols.owner[line[1].left] >= 0).any():
        return None
    return _Form(atoms, np.split(line[0][1:], np.cumsum([p.size for p in parts[:-1]])), line[1])


def _half_space(symbols: Symbols, loss: Expr) -> Expr | None:
    """For a multiple of the indicator of a fixed half-space, the direction in which it rises."""
    if len(loss.val) != 1 or loss.left.any() or not symbols.is_op(loss.right, INDICATOR).all():
        return None
    atom = symbols.atom_of(loss.right[0]).restricted(loss.right)
    (g, payoff), event = atom.args, atom.param.event
    if not isinstance(event, Leaf) or not payoff.is_constant:
        return None
    row = g.flat.part(event.index, event.index + 1)
    if row.left.any() or not is_affine(symbols, row).all():
        return None
    return row.select(row.right != 0) * float(-event.sign * loss.val[0] * payoff.constant.item())


def _corners(symbols: Symbols, scope: Scope, loss: Expr) -> list[Array | None]:
    """Of the means, as far as the loss sees them; a lone None unless they form a small box."""
    facts = [fact for fact in scope.regime.moments if is_about_means(symbols, fact)]
    lower, upper, joint = read_box(symbols, scope.ids, [as_support(symbols, f) for f in facts])
    is_seen = np.isin(scope.ids, variables_of(symbols, loss))
    is_finite = np.isfinite([lower[is_seen], upper[is_seen]]).all()
    if joint or not is_finite or np.count_nonzero(is_seen & (lower < upper)) > _MOST_SIDES:
        return [None]
    ends = np.where(is_seen, [lower, upper], np.clip(0, lower, upper))
    return [np.array(corner) for corner in product(*map(np.unique, ends.T))]
